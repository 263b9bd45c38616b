"""Calls and puts on the survival of a cohort (Iwanik, 2006, chapter 6)."""
