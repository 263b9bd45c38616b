"""Models that learn mortality from data. PyMC is imported only when one is sampled."""
