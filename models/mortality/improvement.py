"""Scales of mortality improvement, by age or by age and calendar year."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, finite, probability, require, whole
from models.errors import InputError
from models.mortality.table import NEGLIGIBLE

__all__ = ["ImprovementScale"]


@dataclass(frozen=True, eq=False, repr=False)
class ImprovementScale:
    """Yearly rates of improvement: q(x, y) = q(x, y − 1) × (1 − rate(x, y)).

    `rates` is by age from `first_age`, or by age and year from `first_year`. The nearest age and the
    nearest year stand in for those outside the scale.
    """

    rates: Floats
    first_age: int = 0
    first_year: int = 0
    name: str = "Unnamed scale"
    source: str = ""

    def __post_init__(self) -> None:
        rates = np.atleast_1d(finite(f"An improvement rate in {self.name}", self.rates))
        require(f"An improvement rate in {self.name}", rates, rates < 1, "below 1 (0.015 is 1.5% a year)")
        if rates.ndim > 2 or rates.size == 0:
            raise InputError(f"{self.name} needs one rate, rates by age, or rates by age and year.")
        object.__setattr__(self, "rates", rates.reshape(len(rates), -1))
        object.__setattr__(self, "first_age", whole(f"The first age of {self.name}", self.first_age))
        object.__setattr__(self, "first_year", whole(f"The first year of {self.name}", self.first_year))
        if self.rates.shape[1] > 1 and self.first_year <= 0:
            raise InputError(f"{self.name} has rates by calendar year, so it needs `first_year`.")

    @classmethod
    def from_projection(
        cls, q: ArrayLike, first_age: int, first_year: int, name: str = "Projected table"
    ) -> "ImprovementScale":
        """The scale that reproduces `q`, by age and year. Mortality stands still outside those years."""
        q = probability(f"q in {name}", q)
        if q.ndim != 2:
            raise InputError(f"{name} needs q by age and calendar year.")
        require(f"q in {name}", q, q >= NEGLIGIBLE, "above zero for its change from year to year to be known")
        return cls(np.pad(1 - q[:, 1:] / q[:, :-1], ((0, 0), (1, 1))), first_age, first_year, name)

    @property
    def description(self) -> str:
        """A phrase that names the scale and its extent."""
        ages, years = self.rates.shape
        if self.rates.size == 1:
            return f"{100 * self.rates.item():g}% a year at all ages"
        source = f" ({self.source})" if self.source and self.source not in self.name else ""
        extent = [f"ages {self.first_age} to {self.first_age + ages - 1}"] * (ages > 1)
        extent += [f"years {self.first_year} to {self.first_year + years - 1}"] * (years > 1)
        return f"{self.name}{source}, for {' and '.join(extent)}, with its nearest rates outside them"

    def reduction(self, ages: ArrayLike, years: ArrayLike, base_year: int) -> Floats:
        """q(x, year) / q(x, base_year), by age and year."""
        ages, years = (np.atleast_1d(np.asarray(axis, np.int64)) for axis in (ages, years))
        first = int(years.min(initial=base_year))
        span = np.arange(first, int(years.max(initial=base_year)) + 1)
        rates = self.rates.take(ages - self.first_age, axis=0, mode="clip")
        logs = np.log1p(-rates.take(span - self.first_year, axis=1, mode="clip")).cumsum(axis=1)
        return np.exp(logs[:, years - first] - logs[:, [base_year - first]])

    def __repr__(self) -> str:
        return f"<ImprovementScale {self.name!r}>"
