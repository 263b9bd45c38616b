"""A force of interest that reverts to a long-run level, year by year (Xia, 2012, section 3.1.4)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, draw_count, require
from models.errors import InputError
from models.interest.discount import (
    HORIZON,
    DiscountScenarios,
    InterestModel,
    annual_rates,
    payment_times,
    percent,
)
from models.randomness import generator

__all__ = ["AR1", "FittedAR1", "fit_ar1"]

MOST_LOG_VARIANCE = 150
"""The second moment of a discount factor is about exp(2 × this), which leaves room for amounts of money."""

FEWEST_YEARS = 10


@dataclass(frozen=True)
class AR1(InterestModel):
    """δ(k) − δ = φ (δ(k − 1) − δ) + σ ε(k), with δ(0) = ln(1 + rate) known and δ = ln(1 + long_run).

    Without `long_run`, the rate reverts to where it began. The accumulated force I(t) is Gaussian, so
    E v(t) = exp(−E I(t) + Var I(t) / 2) and E v(s) v(t) = E v(s) E v(t) exp(Cov(I(s), I(t))).
    """

    rate: float
    phi: float
    sigma: float
    long_run: float | None = None

    def __post_init__(self) -> None:
        annual_rates("The interest rate", self.rate)
        annual_rates("The long-run rate", self._level)
        require("phi", self.phi, -1 < self.phi < 1, "between -1 and 1, so that the rate reverts")
        require("sigma", self.sigma, 0 <= self.sigma < 0.2, "from 0 to below 0.2 (write 1% as 0.01)")
        if np.sum(self._accumulated([HORIZON])[1] ** 2) > MOST_LOG_VARIANCE:
            raise InputError(
                f"With phi = {self.phi:g} and sigma = {self.sigma:g}, the expected discount factors explode "
                "within a lifetime. Lower one of them."
            )

    @property
    def description(self) -> str:
        return (
            f"an AR(1) force of interest, from {percent(self.rate)} a year and reverting to "
            f"{percent(self._level)}, with phi {self.phi:.4g} and sigma {self.sigma:.4g}"
        )

    def scenarios(self, *, draws: int = 1, seed: int = 0) -> DiscountScenarios:
        if self.sigma == 0:
            return DiscountScenarios(self._mean_forces(), self)
        deviations = generator(seed, "interest").normal(0, self.sigma, (draw_count(draws), HORIZON))
        deviations[:, 0] = 0
        for year in range(1, HORIZON):
            deviations[:, year] += self.phi * deviations[:, year - 1]
        deviations += self._mean_forces()
        return DiscountScenarios(deviations, self)

    def mean(self, times: ArrayLike) -> Floats:
        centre, loadings = self._accumulated(times)
        return np.exp(np.sum(loadings**2, axis=1) / 2 - centre)

    def second_moment(self, times: ArrayLike) -> Floats:
        mean, loadings = self.mean(times), self._accumulated(times)[1]
        return np.outer(mean, mean) * np.exp(loadings @ loadings.T)

    @property
    def _level(self) -> float:
        return self.rate if self.long_run is None else self.long_run

    def _mean_forces(self) -> Floats:
        first, level = np.log1p([self.rate, self._level])
        return level + (first - level) * self.phi ** np.arange(HORIZON)

    def _accumulated(self, times: ArrayLike) -> tuple[Floats, Floats]:
        """The mean of I(t), and its loadings on the standard normal shocks of each year after the first."""
        years = np.arange(HORIZON)
        longest = np.append(np.ones(HORIZON - 1), np.inf)
        spent = np.clip(payment_times(times)[:, None] - years, 0, longest)
        lag = years[:, None] - years[1:]
        response = np.where(lag >= 0, self.sigma * self.phi ** np.abs(lag), 0.0)
        return spent @ self._mean_forces(), spent @ response


@dataclass(frozen=True, kw_only=True)
class FittedAR1(AR1):
    """A model estimated from so many `years`, with the large-sample `standard_error` of its phi."""

    years: int
    standard_error: float


def fit_ar1(past_rates: ArrayLike, *, rate: float | None = None, long_run: float | None = None) -> FittedAR1:
    """Least squares on the annual effective rates of consecutive years, oldest first.

    With x the force less its long-run level, φ = Σ x(k) x(k − 1) / Σ x(k − 1)². The level is the mean
    force unless `long_run` is given, and the model starts from the last rate unless `rate` is given.
    """
    past = annual_rates("A past rate", past_rates)
    if past.size < FEWEST_YEARS:
        raise InputError(
            f"Estimating AR(1) needs the rates of {FEWEST_YEARS} years or more, not {past.size}."
        )
    if np.ptp(past[:-1]) == 0:
        raise InputError("The past rates do not vary, so phi cannot be estimated. Use a flat rate.")
    forces = np.log1p(past)
    level = forces.mean() if long_run is None else np.log1p(annual_rates("The long-run rate", long_run)[0])
    before, after = forces[:-1] - level, forces[1:] - level
    phi = float(before @ after / (before @ before))
    if abs(phi) >= 1:
        raise InputError(
            f"The past rates do not revert to {percent(np.expm1(level))}: phi is estimated as {phi:.3f}. "
            "Use a longer history or another `long_run`, or give phi and sigma yourself."
        )
    freedom = after.size - 1 - (long_run is None)
    sigma = float(np.sqrt(np.sum((after - phi * before) ** 2) / freedom))
    first, error = float(past[-1]) if rate is None else rate, sigma / float(np.sqrt(before @ before))
    return FittedAR1(first, phi, sigma, float(np.expm1(level)), years=past.size, standard_error=error)
