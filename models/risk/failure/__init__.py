"""The probability of ruin before a date, or of less than a target at it (Iwanik, 2006, chapters 2-4)."""
