"""Portfolios of long-term disability policies: exact moments, their split, and simulation."""
