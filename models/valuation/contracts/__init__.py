"""Contracts composed from payments in states and on transitions."""
