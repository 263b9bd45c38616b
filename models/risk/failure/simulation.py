"""Simulated paths of claims, each reduced to the least capital or premium with which it succeeds."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from models.arrays import Floats, draw_count
from models.blocks import draw_blocks
from models.errors import InputError
from models.randomness import generator
from models.risk.failure.claims import AnnualClaims, Claims
from models.risk.failure.surplus import Surplus

Unknown = Literal["capital", "premium"]
MOST_CLAIMS = 1e9


def needs(claims: Claims, surplus: Surplus, unknown: Unknown, draws: int, seed: int) -> Floats:
    """What each path needs. For capital, that is where the dual store ends."""
    found = []
    for times, paid in _paths(claims, surplus.horizon, draws, seed):
        paid[:, -1] += surplus.target
        if unknown == "capital":
            found.append(np.max(paid - surplus.premium * times, axis=1, initial=0))
        else:
            found.append(np.max((paid - surplus.capital) / times, axis=1, initial=0))
    return np.concatenate(found)


def _paths(claims: Claims, horizon: float, draws: int, seed: int) -> Iterator[tuple[Floats, Floats]]:
    """Blocks of times and of the claims paid by then. Every path ends at the horizon."""
    draw_count(draws, 2)
    random = generator(seed, "failure")
    each = horizon * (1 if isinstance(claims, AnnualClaims) else claims.rates.max())
    if draws * (each + 1) > MOST_CLAIMS:
        raise InputError(
            f"A simulation takes up to {MOST_CLAIMS:,.0f} claims, and a path here has {each:,.0f}. "
            "Lower `draws`, or give the yearly totals as AnnualClaims."
        )
    for block in draw_blocks(int(draws), 4 * int(each + 10)):
        paths = block.stop - block.start
        if isinstance(claims, AnnualClaims):
            times = np.arange(1.0, horizon + 1)
            sizes = claims.law.rvs(size=(paths, times.size), random_state=random)
        else:
            counts = random.poisson(horizon * random.choice(claims.rates, paths))
            real = np.arange(counts.max() + 1) < counts[:, None]
            times = horizon * np.sort(np.where(real, 1 - random.random(real.shape), 1.0), axis=1)
            sizes = np.where(real, claims.law.rvs(size=real.shape, random_state=random), 0.0)
        yield times, sizes.cumsum(axis=1)
