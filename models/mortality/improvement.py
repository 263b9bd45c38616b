"""Scales of mortality improvement, by age or by age and calendar year."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Floats, Integers, finite, require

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

    def __post_init__(self) -> None:
        rates = np.atleast_1d(finite(f"An improvement rate in {self.name}", self.rates))
        require(f"An improvement rate in {self.name}", rates, np.abs(rates) < 1, "between -1 and 1")
        object.__setattr__(self, "rates", rates.reshape(len(rates), -1))

    def reduction(self, ages: Integers, years: Integers, base_year: int) -> Floats:
        """q(x, year) / q(x, base_year), by age and year."""
        first = min(base_year, int(years.min()))
        span = np.arange(first, max(base_year, int(years.max())) + 1)
        rates = self.rates.take(ages - self.first_age, axis=0, mode="clip")
        logs = np.log1p(-rates.take(span - self.first_year, axis=1, mode="clip")).cumsum(axis=1)
        return np.exp(logs[:, years - first] - logs[:, [base_year - first]])

    def __repr__(self) -> str:
        return f"<ImprovementScale {self.name!r}>"
