"""The demo: a simulated pension scheme, taken through the whole job."""
