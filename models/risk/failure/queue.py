"""Failure as the overflow of a store (Iwanik, 2006, theorems 3.2.2 and 3.3.1).

A store starts at w, takes in the claims in reverse order, and drains at the rate c until it is empty.
The surplus fails exactly when the store ends above u. With whole claims it is a queue of units, each served
in the time 1 / c; with constant claims, the M/D/1 queue.
"""

from functools import cache

import numpy as np

from models.arrays import Floats
from models.risk.failure.surplus import TIE, BeyondLimits, Surplus, convolutions, most_claims, poisson

MOST_UNITS = 1000


def queue(surplus: Surplus, sizes: Floats, rate: float) -> float:
    """Follow the length of the queue by N(t + 1 / c) = (N(t) − 1)⁺ + arrivals (Crommelin, 1932).

    This holds whether or not the queue empties, and replaces Iwanik's (3.14), which is wrong for w > 0.
    The store drains on without claims for the fraction of u, so that the last comparison is of whole units.
    """
    if surplus.funds > MOST_UNITS:
        raise BeyondLimits("queue", f"takes capital and premiums of up to {MOST_UNITS:,} units in all")
    allowed, longest = int(surplus.capital), int(surplus.funds * (1 + TIE))
    services, first = longest - allowed, surplus.funds * (1 + TIE) - longest

    @cache
    def arrivals(drained: float) -> Floats:
        mean = rate * drained / surplus.premium
        totals = enumerate(convolutions(sizes, longest, most_claims(mean)))
        return sum((poisson(count, mean) * total for count, total in totals), np.zeros(longest + 1))

    ends = np.minimum(first + np.arange(services + 1), surplus.premium * surplus.horizon)
    opening, *later = np.diff(ends, prepend=0).round(13).tolist()
    waiting = np.zeros(longest - surplus.top)  # what is left of w after the first, short period
    length = np.append(waiting, arrivals(opening))[: longest + 1]
    for drained in later:
        length = np.append(length[0] + length[1], length[2:])
        length = np.convolve(length, arrivals(drained))[: length.size]  # a longer queue cannot clear in time
    return float(1 - length[: allowed + 1].sum())
