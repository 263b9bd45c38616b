"""Liabilities valued on mortality scenarios and discount scenarios."""
