"""A trend that needs no sampler, for the tests of hedges."""

import numpy as np

from models.mortality.factors import AdjustedScenarios, BilinearFactor
from models.mortality.groups import Grouping

LAST_YEAR = 2024


def random_walk(base, draws, seed, pasts=None):
    """Log mortality walks from 2024. With `pasts`, that many posterior draws take turns to start it."""
    random, pasts = np.random.default_rng(seed), pasts or draws
    start, drift = random.normal(0, [0.001, 0.008], (pasts, 2))[np.arange(draws) % pasts].T
    steps = np.column_stack([start, drift[:, None] + random.normal(0, 0.02, (draws, 70))])
    factor = BilinearFactor(Grouping(), np.ones((1, 1, 1, 1)), steps.cumsum(axis=1)[:, None, None], LAST_YEAR)
    return AdjustedScenarios(base, factor, "trend")
