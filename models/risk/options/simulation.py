"""Expected payoffs from simulated paths of the factor."""

import numpy as np

from models.arrays import Floats
from models.randomness import generator
from models.risk.options.hazard import Hazard, payoffs

PAIRS_AT_ONCE = 2048


def simulated_payoffs(
    hazard: Hazard, strike: float, steps: int, draws: int, seed: int
) -> tuple[Floats, Floats]:
    """Means and their standard errors, from antithetic pairs of paths that are exact at every step."""
    step, weights = hazard.nodes(steps)
    sd = hazard.volatility * np.sqrt(step)
    later = weights[1:] * np.exp(-(sd**2) / 2 * np.arange(1, weights.size))
    random, pairs = generator(seed, "mortality option"), (draws + 1) // 2
    centre = payoffs(np.exp(-hazard.mean), strike)  # sums about it lose no digits when little is uncertain
    sums = np.zeros((2, 3))
    for first in range(0, pairs, PAIRS_AT_ONCE):
        shocks = random.normal(0, sd, (min(PAIRS_AT_ONCE, pairs - first), later.size))
        growth = np.exp(shocks.cumsum(axis=1))
        survival = np.exp(-weights[0] - np.array([growth @ later, (1 / growth) @ later]))
        paid = payoffs(survival, strike).mean(axis=0) - centre
        sums += paid.sum(axis=0), (paid**2).sum(axis=0)
    mean, square = sums / pairs
    return np.maximum(centre + mean, 0), np.sqrt(np.maximum(square - mean**2, 0) / (pairs - 1))
