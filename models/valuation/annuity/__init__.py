"""Annuities and pensions: their payments, exact moments, expected values over draws, and simulation."""
