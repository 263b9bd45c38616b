"""The probability of failure, and the capital or premium that keeps it down."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np
import pandas as pd

from models.arrays import Booleans, Floats, finite, require, whole
from models.errors import InputError
from models.mortality.table import one_of
from models.results import Axes, Displayed, draw_intervals, figure_table
from models.risk import measures
from models.risk.failure import exact
from models.risk.failure.claims import AnnualClaims, Claims, PoissonClaims
from models.risk.failure.simulation import Unknown, needs
from models.risk.failure.surplus import TIE, BeyondLimits, Surplus
from models.risk.measures import Estimate

__all__ = ["Failure", "capital_needed", "failure_probability", "premium_needed"]

Method = Literal["auto", "seal", "queue", "ignatov-kaishev", "appell", "recursion", "simulation"]
DRAWS = 100_000
FEWEST_FAILURES = 10
MOST_YEARS = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Failure(Displayed):
    """The probability of failure, and the `method` that gave it.

    `standard_error` comes from simulated paths, or from averaging over draws of the claim rate as if they
    were independent; `by_draw` then has the probability at each. `bounds` enclose the true probability
    where sizes were rounded or totals truncated.
    """

    probability: float
    method: str
    standard_error: float = 0.0
    bounds: tuple[float, float] | None = None
    by_draw: Floats | None = None

    def __float__(self) -> float:
        return self.probability

    def to_dataframe(self) -> pd.DataFrame:
        """The probability with its standard error, and its bounds if it has any."""
        bounds = dict(zip(("lower bound", "upper bound"), self.bounds or (), strict=False))
        figures = {"probability": (self.probability, self.standard_error)}
        return figure_table(figures | {name: (bound, 0.0) for name, bound in bounds.items()})

    def _draw(self, axes: Axes) -> None:
        draw_intervals(axes, self.to_dataframe(), "Probability of failure", "percent", mark=0)

    def __repr__(self) -> str:
        error = f", standard error {self.standard_error:.2g}" if self.standard_error else ""
        bounds = f", between {self.bounds[0]:.6g} and {self.bounds[1]:.6g}" if self.bounds else ""
        return f"<Failure: probability {self.probability:.6g} by {self.method}{error}{bounds}>"


def failure_probability(
    claims: Claims,
    *,
    capital: float,
    premium: float,
    horizon: float,
    target: float = 0.0,
    method: Method = "auto",
    draws: int = DRAWS,
    seed: int = 0,
) -> Failure:
    """The chance that capital + premium × t − claims falls below zero by `horizon`, or ends below `target`.

    With no target it is the probability of ruin. Ties succeed. "auto" takes Seal's formula, or the recursion
    for annual claims, and simulates `draws` paths where those would refuse.
    """
    surplus = Surplus(capital, premium, horizon, target)
    _check(claims, surplus, method)
    if method != "simulation":
        try:
            return _exact(claims, surplus, method)
        except BeyondLimits:
            if method != "auto":
                raise
    share = frequency(needs(claims, surplus, "capital", draws, seed) > surplus.capital + TIE * surplus.funds)
    return Failure(share.value, "simulation", share.standard_error)


def capital_needed(
    claims: Claims,
    probability: float,
    *,
    premium: float,
    horizon: float,
    target: float = 0.0,
    method: Method = "auto",
    draws: int = DRAWS,
    seed: int = 0,
) -> Estimate:
    """The least capital with which failure has at most this `probability`, such as 0.005."""
    return _needed(claims, Surplus(0, premium, horizon, target), "capital", probability, method, draws, seed)


def premium_needed(
    claims: Claims,
    probability: float,
    *,
    capital: float,
    horizon: float,
    target: float = 0.0,
    method: Method = "auto",
    draws: int = DRAWS,
    seed: int = 0,
) -> Estimate:
    """The least yearly premium with which failure has at most this `probability`."""
    return _needed(claims, Surplus(capital, 0, horizon, target), "premium", probability, method, draws, seed)


def frequency(events: Booleans) -> Estimate:
    """The share of draws with an event. Its error adds one draw each way, so that "never" is not exact."""
    padded = (events.sum() + 1) / (events.size + 2)
    return Estimate(float(events.mean()), float(np.sqrt(padded * (1 - padded) / events.size)))


def _check(claims: Claims, surplus: Surplus, method: str) -> None:
    one_of("`method`", method, Method)
    if not isinstance(claims, PoissonClaims | AnnualClaims):
        raise InputError("Give the claims as PoissonClaims(rate, sizes) or AnnualClaims(totals).")
    if isinstance(claims, AnnualClaims):
        name = "With annual claims, `horizon`"
        require(name, surplus.horizon, whole(name, surplus.horizon) <= MOST_YEARS, f"at most {MOST_YEARS:,}")


def _exact(claims: Claims, surplus: Surplus, method: str) -> Failure:
    if isinstance(claims, AnnualClaims):
        method = "recursion" if method == "auto" else method
        found, bounds = exact.with_annual(claims, surplus, method)
    else:
        method = "seal" if method == "auto" else method
        found, bounds = exact.with_poisson(claims, surplus, method)
    found = np.clip(found, 0, 1)  # only rounding can reach beyond
    if found.size == 1:
        return Failure(float(found[0]), method, bounds=bounds)
    mean = measures.mean(found)
    return Failure(mean.value, method, mean.standard_error, bounds, found)


def _needed(
    claims: Claims, surplus: Surplus, unknown: Unknown, chance: float, method: str, draws: int, seed: int
) -> Estimate:
    _check(claims, surplus, method)
    chance = float(finite("The probability of failure", chance))
    require(
        "The probability of failure", chance, 0 < chance <= 0.5, "above 0 and at most 0.5 (1 in 200 is 0.005)"
    )
    if method in exact.CHECKS:
        raise BeyondLimits(method, f"is a check, and does not solve for the {unknown}")
    if isinstance(claims, AnnualClaims) and claims.truncation * surplus.horizon >= chance:
        raise InputError(f"The truncation alone may add {chance:g} to the probability. Lower `truncation`.")
    if method != "simulation":
        failure = cache(lambda amount: _exact(claims, replace(surplus, **{unknown: amount}), method))
        size = claims.law.mean() if np.isfinite(claims.law.mean()) else claims.law.median()
        try:
            return _search(failure, chance, float(size))
        except BeyondLimits:
            if method != "auto":
                raise
    if draws * chance < FEWEST_FAILURES:
        least = np.ceil(FEWEST_FAILURES / chance)
        raise InputError(f"Simulating a probability of {chance:g} needs `draws` of {least:,.0f} or more.")
    return measures.quantile(needs(claims, surplus, unknown, draws, seed), 1 - chance)


def _search(failure: Callable[[float], Failure], chance: float, start: float) -> Estimate:
    """The probability falls with the amount, but may jump, so the root is then moved to the safe side."""
    from scipy.optimize import brentq

    def excess(amount: float) -> float:
        """Never zero, so that the search goes on to the start of a level stretch."""
        return float(np.log(max(failure(amount).probability, exact.SMALLEST) / chance)) or -1e-300

    if excess(0.0) < 0:
        return Estimate(0.0)
    lower, upper = 0.0, start
    while excess(upper) > 0:
        lower, upper = upper, 2 * upper
    step = 1e-9 * upper
    amount = brentq(excess, lower, upper, xtol=step, maxiter=500)
    while excess(amount) > 0:
        amount += step
    if not (error := failure(amount).standard_error):
        return Estimate(amount)
    fall = failure(0.95 * amount).probability - failure(1.05 * amount).probability
    return Estimate(amount, error * 0.1 * amount / fall)
