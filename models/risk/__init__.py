"""What value draws say about risk, and what can be done about it."""
