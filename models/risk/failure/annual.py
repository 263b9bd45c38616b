"""Failure in discrete time (De Vylder and Goovaerts, 1988; Iwanik, 2006, section 4.2)."""

from dataclasses import replace

import numpy as np

from models.arrays import Floats
from models.risk.failure.surplus import BeyondLimits, Surplus, exceeding

MOST_PRODUCTS = 2e10


def cutoff(totals: Floats, truncation: float) -> int:
    """The smallest total that is exceeded with a probability of at most `truncation`."""
    return int(np.argmax(exceeding(totals, np.arange(totals.size)) <= truncation))


def check(surplus: Surplus, largest: float) -> None:
    units = surplus.funds + 1
    if units > 1e7 or surplus.horizon * units * min(largest, units) > MOST_PRODUCTS:
        limit = f"would take too long on {units:,.0f} units, unless the totals are rounded to a larger unit"
        raise BeyondLimits("recursion", limit, "simulation")


def recursion(surplus: Surplus, totals: Floats, truncation: float) -> tuple[float, float]:
    """A lower and an upper bound, which are equal without truncation.

    Iwanik's (4.23) is run forwards, on the claims so far of the paths that have not failed. A total above
    the cutoff counts as failure, which can only add to ψ, and adds no more than the probability of the
    paths so dropped: at most T ε. Iwanik's own truncation (4.24 to 4.27) gives no bound.
    """
    largest, years = cutoff(totals, truncation), int(surplus.horizon)
    alive, failed, dropped = np.ones(1), 0.0, 0.0
    for year in range(1, years + 1):
        top = (surplus if year == years else replace(surplus, horizon=year, target=0)).top
        room = top - np.arange(alive.size)
        certain = exceeding(totals, room)
        failed += float(alive @ certain)
        dropped += float(alive @ (exceeding(totals, np.minimum(room, largest)) - certain))
        alive = np.convolve(alive, totals[: largest + 1])[: top + 1]
    return failed, failed + dropped
