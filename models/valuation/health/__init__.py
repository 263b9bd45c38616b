"""Lifetime health-care costs by state of health (Govorun, 2013, chapters 7 and 8)."""
