"""The profit of a fund that takes in pensioners every year (Govorun, 2013, chapter 6)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from models.arrays import Floats, positive, require
from models.errors import InputError
from models.phase_type.distribution import PhaseType
from models.phase_type.longevity import DeathRateCut
from models.phase_type.values import annuity_value, discount_factor
from models.valuation.pension import compound
from models.valuation.pension.compound import Amounts, LatticeDistribution
from models.valuation.pension.seats import whole_years

__all__ = ["Pensioners"]


@dataclass(frozen=True, eq=False, repr=False)
class Pensioners:
    """Each year `arrivals` people, or a `poisson` number, bring the price of an annuity and draw 1 a year.

    The price is that of the `life`, such as `model.at_age(65)`, at interest `rate`. In truth they may have
    another `health` (see `younger`, `shifted` and `mixture`), and may meet a `shock` in its calendar year.
    The profit to year t is what those who arrive before t bring, less what they draw before t, valued now.
    """

    life: PhaseType
    rate: float
    arrivals: float
    poisson: bool = False
    health: PhaseType | None = None
    shock: DeathRateCut | None = None

    def __post_init__(self) -> None:
        discount_factor(self.rate)
        positive("The number of arrivals", self.arrivals)
        require("A fixed number of arrivals", self.arrivals, self.poisson or self.arrivals % 1 == 0, "whole")

    @cached_property
    def price(self) -> float:
        return float(self.life.initial @ annuity_value(self.life, self.rate))

    def moments(self, years: int) -> pd.DataFrame:
        """The exact `mean` and `sd` of the profit to each year from 1."""
        survival, rows = self._survival(years), []
        for year in range(1, int(years) + 1):
            cohorts = self._cohorts(survival, year)
            means = np.array([values @ chances for values, chances in cohorts])
            centres = np.zeros(year) if self.poisson else means
            variance = sum(
                (values - centre) ** 2 @ chances
                for (values, chances), centre in zip(cohorts, centres, strict=True)
            )
            rows.append((self.arrivals * means.sum(), np.sqrt(self.arrivals * variance)))
        return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="year"), ["mean", "sd"])

    def normal_quantile(self, years: int, level: ArrayLike) -> Floats:
        """Quantiles of the normal law with the exact mean and variance."""
        mean, sd = self.moments(years).iloc[-1]
        return mean + sd * ndtri(compound.checked_levels(level))

    def distribution(
        self, years: int, *, method: Literal["fft", "panjer"] = "fft", step: float | None = None
    ) -> LatticeDistribution:
        """The whole distribution of the profit, exact but for rounding each person to a lattice of `step`."""
        cohorts = self._cohorts(self._survival(years), int(years))
        if method == "fft":
            return compound.sum_by_fft(cohorts, self.arrivals, self.poisson, step)
        if method != "panjer" or not self.poisson:
            raise InputError(f'The method must be "fft", or "panjer" for Poisson arrivals, not {method!r}.')
        return compound.sum_by_panjer(cohorts, self.arrivals, step)

    def horizon(self, tolerance: float) -> float:
        """The time after which vᵗ (1 − exp(−decay rate × t)) stays below `tolerance`.

        The mean profit without a shock fades in that shape. It bounds the shape, not the amount.
        """
        from scipy.optimize import brentq

        positive("The tolerance", tolerance)
        require("For the profit to fade, the rate of interest", self.rate, self.rate > 0, "above zero")
        force, decay = np.log1p(self.rate), self.life.decay_rate

        def excess(time: float) -> float:
            return float(-np.exp(-force * time) * np.expm1(-decay * time) - tolerance)

        peak = np.log1p(decay / force) / decay
        return float(brentq(excess, peak, peak + 1 - np.log(tolerance) / force)) if excess(peak) > 0 else 0.0

    def _survival(self, years: int) -> list[Floats]:
        """For each year of arrival, the chance of being alive 0, 1, … years later."""
        require("The number of years", years, whole_years(years) >= 1, "at least 1")
        life, times = self.health or self.life, np.arange(years)
        if self.shock is None:
            return [life.survival(times)] * int(years)
        waits = [max(self.shock.year - arrival, 0) for arrival in range(int(years))]
        cut = {wait: DeathRateCut(self.shock.share, wait, self.shock.states) for wait in set(waits)}
        curves = {wait: shock.survival(life, times) for wait, shock in cut.items()}
        return [curves[wait] for wait in waits]

    def _cohorts(self, survival: list[Floats], years: int) -> list[Amounts]:
        """For each year of arrival, one person's profit and its probability, by the number of payments."""
        discounts = discount_factor(self.rate) ** np.arange(years)
        left = self.price - discounts.cumsum()
        return [
            (
                discounts[arrival] * left[: years - arrival],
                -np.diff(survival[arrival][: years - arrival], append=0),
            )
            for arrival in range(years)
        ]

    def __repr__(self) -> str:
        return f"<Pensioners: {self.arrivals:g} a year{', Poisson' * self.poisson}, at {self.price:.5g}>"
