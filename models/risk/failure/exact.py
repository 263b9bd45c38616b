"""From claims in money to the method and the lattice that suit them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev

from models.arrays import Floats
from models.risk.failure import annual, polynomials, seal
from models.risk.failure.claims import Amounts, AnnualClaims, PoissonClaims
from models.risk.failure.queue import queue
from models.risk.failure.surplus import BeyondLimits, Surplus

Bounds = tuple[float, float] | None
CHECKS = {"queue": queue, "ignatov-kaishev": polynomials.ignatov_kaishev, "appell": polynomials.appell}
ROUNDED_UNITS = 1000
UNITS_IN_A_CLAIM = 10
DEGREE = 24
SMALLEST = 1e-300


def with_poisson(claims: PoissonClaims, surplus: Surplus, method: str) -> tuple[Floats, Bounds]:
    """The probability at each claim rate, and bounds on their mean if the sizes had to be rounded."""
    law, rates = claims.law, claims.rates
    if method == "recursion":
        raise BeyondLimits(method, "is for AnnualClaims")
    if method in CHECKS and not (isinstance(law, Amounts) and rates.size == 1 and surplus.premium > 0):
        raise BeyondLimits(method, "needs sizes on a lattice, one claim rate and a premium above zero")
    if surplus.room < 0:
        return np.ones(rates.size), None
    if isinstance(law, Amounts):
        return _on_lattice(law, rates, surplus, method), None
    if law.dist.name in ("expon", "gamma", "erlang") and law.support()[0] == 0:
        scale = law.var() / law.mean()
        seal.check_gamma(law.mean() / scale, rates.max() * surplus.horizon)
        return at_rates(partial(seal.with_gamma, surplus.in_units(scale), law.mean() / scale), rates), None
    lower, nearest, upper = (_on_lattice(_rounded(law, surplus, up), rates, surplus) for up in (0, 0.5, 1))
    return nearest, (float(lower.mean()), float(upper.mean()))


def with_annual(claims: AnnualClaims, surplus: Surplus, method: str) -> tuple[Floats, Bounds]:
    law = claims.law
    if method != "recursion":
        raise BeyondLimits(method, "is for PoissonClaims", "recursion")
    if not isinstance(law, Amounts):
        raise BeyondLimits(method, "needs totals on a lattice", "simulation")
    if surplus.room < 0:
        return np.ones(1), None
    surplus = surplus.in_units(law.unit)
    annual.check(surplus, law.values.max() / law.unit)
    lower, upper = annual.recursion(surplus, law.on_lattice(int(surplus.funds) + 1), claims.truncation)
    return np.array([upper]), (lower, upper) if claims.truncation else None


def _on_lattice(law: Amounts, rates: Floats, surplus: Surplus, method: str = "seal") -> Floats:
    surplus = surplus.in_units(law.unit)
    seal.check_lattice(surplus.top, law.values.max() / law.unit, rates.max() * surplus.horizon)
    sizes = law.on_lattice(surplus.top)
    sizes[0] = 0  # claims of nothing only thin the arrivals
    formula = CHECKS.get(method, seal.on_lattice)
    return at_rates(partial(formula, surplus, sizes / sizes.sum()), rates * sizes.sum())


def _rounded(law: Any, surplus: Surplus, up: float) -> Amounts:
    """Sizes rounded down (`up` = 0), to the nearest unit (½) or up (1), with one amount beyond the room."""
    unit = max(surplus.room, law.median() / ROUNDED_UNITS) / (ROUNDED_UNITS + 0.5)
    if unit * UNITS_IN_A_CLAIM > law.median():
        limit = f"takes this law while the room is up to {ROUNDED_UNITS // UNITS_IN_A_CLAIM} median claims"
        raise BeyondLimits("seal", limit, "simulation")
    units = np.arange(int(surplus.room / unit) + 2, dtype=np.float64)
    return Amounts(unit * units, -np.diff(law.sf(unit * (units[1:] - up)), prepend=1, append=0))


def at_rates(function: Callable[[float], float], rates: Floats) -> Floats:
    """`function` at each rate. Among many draws, ln ψ is interpolated in ln λ, in which it is analytic.

    A range is halved until the last terms of its Chebyshev series are below 1e-8.
    """
    distinct, position = np.unique(rates, return_inverse=True)
    if distinct.size <= 2 * DEGREE:
        return np.array([function(rate) for rate in distinct.tolist()])[position]
    logs = np.log(distinct)
    series = Chebyshev.interpolate(
        lambda nodes: np.log(np.maximum(at_rates(function, np.exp(nodes)), SMALLEST)), DEGREE, logs[[0, -1]]
    )
    if np.abs(series.coef[-3:]).max() < 1e-8:
        return np.exp(series(logs))[position]
    return np.concatenate([at_rates(function, half) for half in np.array_split(distinct, 2)])[position]
