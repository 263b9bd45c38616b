"""The formulas of Prabhu (1961) and Seal (1974), with a target (Iwanik, 2006, theorems 2.3.1 and 2.4.1).

A path fails if its claims exceed u + cT − w, or else if it climbs through zero for a last time s and then
succeeds from nothing, which has Prabhu's probability

    φ(0, t, w) = E[1 − S(t) / ct;  S(t) ≤ ct − w],    t = T − s.

Every term is positive, so a small probability keeps its digits.
"""

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln, pdtrc, xlogy

from models.arrays import Floats
from models.risk.failure.surplus import BeyondLimits, Surplus, convolutions, exceeding, most_claims, poisson

MOST_TERMS = 3e8
MOST_PRODUCTS = 2e10
MOST_GAMMA_CLAIMS = 10_000
MOST_SHAPE = 100


def check_lattice(top: int, largest: float, expected: float) -> None:
    """Refuse too much work, given the room and the largest claim in units, and the claims expected."""
    terms = (top + 1.0) * min(most_claims(expected), top + 1)
    if top > 1e6 or terms > MOST_TERMS or terms * min(largest, top) > MOST_PRODUCTS:
        limit = f"would take too long on {top:,} units with {expected:,.6g} claims expected"
        raise BeyondLimits("seal", f"{limit}, unless the sizes are rounded to a larger unit", "simulation")


def on_lattice(surplus: Surplus, sizes: Floats, rate: float) -> float:
    """ψ = P(S(T) > n) + Σ P(S(s) = j) φ(0, T − s, w), over whole j from above u to n, with s = (j − u) / c.

    The sums run over the number of claims, so that no probability is built up from exp(−λT).
    """
    top, expected = surplus.top, rate * surplus.horizon
    levels = np.arange(int(surplus.capital) + 1, top + 1)
    spare = max(surplus.funds - top, 0.0)
    income = spare + (top - levels)  # c (T − s)
    means = rate * np.array([levels - surplus.capital, income]) / (surplus.premium or 1.0)
    logs = np.log(np.maximum(means, 1e-300))
    overshoot = exceeding(sizes, top - np.arange(top + 1))
    crossing, recovery = np.zeros((2, levels.size))
    beyond = exceeded = 0.0
    for count, total in enumerate(convolutions(sizes, top, most_claims(expected))):
        before, after = np.exp(count * logs - means - gammaln(count + 1))
        crossing += before * total[top + 1 - levels.size :]
        within = np.cumsum(total[: levels.size])
        shortfall = np.append(0.0, np.cumsum(within))[:-1]  # E(i − S)⁺ at each i
        recovery += after * (spare * within + shortfall)[::-1]
        beyond += exceeded * float(poisson(count, expected))
        exceeded += float(total @ overshoot)
    success = np.divide(recovery, income, out=np.ones(levels.size), where=income > 0)
    return float(beyond + exceeded * pdtrc(count, expected) + crossing @ success)


def check_gamma(shape: float, expected: float) -> None:
    if shape > MOST_SHAPE or expected > MOST_GAMMA_CLAIMS:
        limit = f"takes gamma claims up to a shape of {MOST_SHAPE} and {MOST_GAMMA_CLAIMS:,} expected"
        raise BeyondLimits("seal", limit, "simulation")


def with_gamma(surplus: Surplus, shape: float, rate: float) -> float:
    """ψ = P(S(T) > u + cT − w) + c ∫ f_s(u + cs) φ(0, T − s, w) ds up to T − w / c, for claims of scale 1.

    The factor c is missing from Iwanik's (2.21). A sum of k gamma claims is gamma with k times the shape.
    """
    from scipy.integrate import quad

    counts = np.arange(1, most_claims(rate * surplus.horizon) + 1)
    shapes, room = counts * shape, max(surplus.funds - surplus.target, 0.0)
    log_gamma = gammaln(shapes)

    def last_crossing(level: float) -> float:
        before, after = rate * np.array([level - surplus.capital, surplus.funds - level]) / surplus.premium
        density = poisson(counts, before) @ np.exp(xlogy(shapes - 1, level) - level - log_gamma)
        part = shapes * gammainc(shapes + 1, room - level) / (surplus.funds - level)
        return density * (np.exp(-after) + poisson(counts, after) @ (gammainc(shapes, room - level) - part))

    beyond = float(poisson(counts, rate * surplus.horizon) @ gammaincc(shapes, room))
    if room - surplus.capital <= 1e-9 * room:
        return beyond
    ends = np.linspace(surplus.capital, room, 9)
    recovered, error, *_ = quad(
        last_crossing, *ends[[0, -1]], points=ends[1:-1], epsabs=0, epsrel=1e-9, limit=200, full_output=True
    )
    if error > 1e-6 * (beyond + recovered) + 1e-290:
        raise BeyondLimits("seal", "cannot integrate these claims to six digits", "simulation")
    return beyond + recovered
