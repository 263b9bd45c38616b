"""Age-period-cohort models of a population, and the trend that they project."""
