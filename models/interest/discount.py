"""Discount scenarios: the one form in which every interest model reaches every valuation."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.arrays import Floats, finite, non_negative, require
from models.blocks import ALL_DRAWS
from models.errors import InputError
from models.results import Axes, Displayed, counted, draw_bands, summary_table

__all__ = ["DiscountScenarios", "FlatRate", "InterestModel"]

HORIZON = 131
"""Years for which paths of interest are drawn: the longest possible life."""


def annual_rates(name: str, values: ArrayLike) -> Floats:
    """One or more annual effective rates, as decimals."""
    rates = np.atleast_1d(finite(name, values))
    if rates.ndim != 1 or rates.size == 0:
        raise InputError(f"{name} must be one of a list of numbers, but these have shape {rates.shape}.")
    require(name, rates, np.abs(rates) < 1, "between -1 and 1 (write 4% as 0.04)")
    return rates


def payment_times(times: ArrayLike) -> Floats:
    return np.atleast_1d(non_negative("The time of a payment", times))


def percent(rate: float) -> str:
    return f"{100 * rate:.4g}%"


class InterestModel(ABC):
    """A law for the discount factors v(t), with t in years from the valuation date."""

    @abstractmethod
    def scenarios(self, *, draws: int = 1, seed: int = 0) -> "DiscountScenarios":
        """Simulated paths. A deterministic model gives one, whatever is asked."""

    @property
    @abstractmethod
    def description(self) -> str:
        """The model and its parameters in a phrase for the report."""

    def mean(self, times: ArrayLike) -> Floats:
        """E[v(t)], exactly. A stochastic model overrides this and `second_moment`."""
        return self.scenarios().factors(times)[0]

    def second_moment(self, times: ArrayLike) -> Floats:
        """The matrix E[v(s) v(t)], exactly."""
        mean = self.mean(times)
        return np.outer(mean, mean)

    def forward_rates(self, years: int) -> Floats:
        """The rate in each of the first `years` that carries one expected discount factor to the next."""
        mean = self.mean(np.arange(years + 1))
        return mean[:-1] / mean[1:] - 1

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.description}>"


@dataclass(frozen=True, eq=False, repr=False)
class DiscountScenarios(Displayed):
    """`forces` of interest by draw and year from the valuation date; the last continues for ever.

    `model` is the law that the paths were drawn from, where there is one, for exact moments.
    """

    forces: Floats
    model: InterestModel | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "forces", np.atleast_2d(finite("A force of interest", self.forces)))

    @property
    def draws(self) -> int:
        return len(self.forces)

    def factors(self, times: ArrayLike, block: slice = ALL_DRAWS) -> Floats:
        """The value now of 1 due at each time, by draw and time. A single draw stands for all."""
        due = payment_times(times)
        forces = self.forces if self.draws == 1 else self.forces[block]
        year = np.minimum(due, forces.shape[1] - 1).astype(np.int64)
        before = np.cumsum(forces, axis=1) - forces
        return np.exp(-before[:, year] - forces[:, year] * (due - year))

    def central(self) -> "DiscountScenarios":
        """One path, whose discount factor at each whole year is the expected one."""
        if self.draws == 1:
            return self
        years = np.arange(self.forces.shape[1] + 1)
        mean = self.factors(years).mean(axis=0) if self.model is None else self.model.mean(years)
        return DiscountScenarios(-np.diff(np.log(mean)))

    def to_dataframe(self) -> pd.DataFrame:
        """The mean, sd and interval of the annual effective rate in each year from 1. The last continues."""
        return summary_table(np.expm1(self.forces), year=range(1, self.forces.shape[1] + 1))

    def _draw(self, axes: Axes) -> None:
        table = self.to_dataframe()
        years = pd.RangeIndex(1, max(len(table), 10) + 1, name="year")
        draw_bands(axes, table.reindex(years, method="ffill"), "Interest rate", "percent")

    def __repr__(self) -> str:
        law = "given paths" if self.model is None else self.model.description
        return f"<DiscountScenarios: {counted(self.draws, 'draw')} of {law}>"


@dataclass(frozen=True)
class FlatRate(InterestModel):
    """One annual effective rate for all terms: v(t) = (1 + rate)^−t."""

    rate: float

    def __post_init__(self) -> None:
        annual_rates("The interest rate", self.rate)

    @property
    def description(self) -> str:
        return f"{100 * self.rate:g}% a year"

    def scenarios(self, *, draws: int = 1, seed: int = 0) -> DiscountScenarios:
        return DiscountScenarios(np.log1p([[self.rate]]), self)
