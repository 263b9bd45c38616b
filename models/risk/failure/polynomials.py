"""Two formulas with alternating signs, for small cases (Iwanik, 2006, section 4.1)."""

import numpy as np
from scipy.special import factorial, pdtr

from models.arrays import Floats
from models.risk.failure.surplus import BeyondLimits, Surplus, exceeding

MOST_UNITS = 100
MOST_CLAIMS = 20
MOST_SEQUENCES = 20_000
MOST_CLAIMS_ON_CAPITAL = 6


def ignatov_kaishev(surplus: Surplus, sizes: Floats, rate: float) -> float:
    """Sum over each sequence of k claims that fits the room n, followed by one that does not (2000).

    Given the sequence, success has the probability Σ (−1)ʲ b_j P(N(T) ≤ k − j). The determinant b_j
    is expanded along its last row. Iwanik's (4.11) is corrected twice: the last claim need only exceed the
    room that is left, and the time from which a total x can be met is max(0, (x − u) / c).
    """
    _check_size("ignatov-kaishev", surplus, rate)
    top, possible = surplus.top, np.flatnonzero(sizes).tolist()
    if (sequences := _sequences(possible, top)) > MOST_SEQUENCES:
        limit = f"takes up to {MOST_SEQUENCES:,} sequences of claims, and this case has {sequences:,}"
        raise BeyondLimits("ignatov-kaishev", limit)
    orders = np.arange(top + 1)
    times = rate * np.maximum(orders - surplus.capital, 0) / surplus.premium
    powers = times[:, None] ** orders / factorial(orders)
    at_most, overshoot = pdtr(orders, rate * surplus.horizon), exceeding(sizes, top - orders)

    def success(total: int, signed: Floats) -> float:
        """From claims that come to `total`, whose (−1)ʲ b_j are `signed`, with the latest first."""
        found = overshoot[total] * (signed @ at_most[: signed.size])
        for size in possible:
            if total + size <= top:
                latest = -powers[total + size, 1 : signed.size + 1] @ signed
                found += sizes[size] * success(total + size, np.append(latest, signed))
        return float(found)

    return 1 - success(0, np.ones(1))


def appell(surplus: Surplus, sizes: Floats, rate: float) -> float:
    """Success is exp(−λT) Σ A_m(T) up to m = n (Picard and Lefèvre, 1997; Iwanik's 4.18 and 4.21).

    A_m = e_m up to m = u, and then Σ_j (cT − m + u) / (cT − j + u) e_j((j − u) / c) e_(m−j)(T + (u − j) / c).
    """
    _check_size("appell", surplus, rate)
    top, capital, expected = surplus.top, int(surplus.capital), rate * surplus.horizon
    if capital != surplus.capital:
        raise BeyondLimits("appell", "needs a capital that is a whole number of claim units")
    success = _polynomials(sizes, np.array([expected]), min(capital, top)).sum()
    if top > capital:
        lead = rate * (capital - np.arange(capital + 1)) / surplus.premium
        if lead[0] > MOST_CLAIMS_ON_CAPITAL:
            limit = f"loses its precision once rate × capital / premium is above {MOST_CLAIMS_ON_CAPITAL}"
            raise BeyondLimits("appell", limit)
        back, forth = _polynomials(sizes, -lead, capital), _polynomials(sizes, expected + lead, top)
        totals, j = np.arange(capital + 1, top + 1)[:, None], np.arange(capital + 1)
        success += np.sum((surplus.funds - totals) / (surplus.funds - j) * back[j, j] * forth[totals - j, j])
    return float(1 - np.exp(-expected) * success)


def _polynomials(sizes: Floats, points: Floats, degree: int) -> Floats:
    """e_m(x) = Σ xᵏ / k! P(k claims come to m), by degree and point, from m e_m = x Σ i p_i e_(m−i)."""
    weighted = np.pad(np.arange(sizes.size) * sizes, (0, degree))
    values = np.ones((degree + 1, points.size))
    for m in range(1, degree + 1):
        values[m] = points / m * (weighted[m:0:-1] @ values[:m])
    return values


def _sequences(possible: list[int], top: int) -> int:
    ways = [1]
    for total in range(1, top + 1):
        ways.append(sum(ways[total - size] for size in possible if size <= total))
    return sum(ways)


def _check_size(method: str, surplus: Surplus, rate: float) -> None:
    if surplus.top > MOST_UNITS or rate * surplus.horizon > MOST_CLAIMS:
        limit = f"keeps its precision up to {MOST_UNITS} units of room and {MOST_CLAIMS} expected claims"
        raise BeyondLimits(method, limit)
