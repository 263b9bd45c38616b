"""The hazard that a cohort has still to meet: A = ∫ μ(age + s) Y(s) ds, with dY = b Y dB."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats
from models.mortality.laws import Law
from models.mortality.table import LifeTable

Accrual = Literal["continuous", "annual"]
GAUSS_POINTS = 12


@dataclass(frozen=True, eq=False)
class Hazard:
    """Y starts at `factor`. With annual accrual, A is the sum of μ Y at the start of each year."""

    mortality: Law | LifeTable
    age: float
    term: float
    volatility: float
    factor: float
    accrual: Accrual

    def force(self, years: Floats) -> Floats:
        """The expected force after so many years."""
        if isinstance(self.mortality, Law):
            return self.factor * self.mortality.hazard(self.age + years)
        return self.factor * self.mortality.force[(self.age + years).astype(np.int64)]

    def accrued(self, years: ArrayLike) -> Floats:
        """R(s), the part of the mean of A that has accrued after so many years."""
        if self.accrual == "annual":
            year = np.minimum(years, self.term - 1).astype(np.int64)
            return np.cumsum(self.force(np.arange(self.term)))[year]
        if isinstance(self.mortality, Law):
            return self.factor * self.mortality.cumulative_hazard(self.age, years)
        with np.errstate(divide="ignore"):
            return -self.factor * np.log(self.mortality.survival(self.age, years))

    @cached_property
    def mean(self) -> float:
        return float(self.accrued(self.term))

    @property
    def span(self) -> float:
        """The years over which the factor matters."""
        return self.term - 1 if self.accrual == "annual" else self.term

    @property
    def certain(self) -> bool:
        return self.volatility**2 * self.span * self.mean**2 < 1e-24

    def nodes(self, steps: int) -> tuple[float, Floats]:
        """A step h and weights for which A ≈ Σ weight(i) Y(i h) / Y(0). Annual accrual has its own steps."""
        if self.accrual == "annual":
            return 1.0, self.force(np.arange(self.term))
        step = self.term / steps
        edges = np.clip(np.arange(steps + 2) - 0.5, 0, steps) * step
        return step, np.diff(self.accrued(edges))

    def remaining(self) -> tuple[Floats, Floats, Floats]:
        """Times and weights of a quadrature over the term, and Q, the share of the mean still to accrue.

        Its panels end at whole years and at birthdays, where Q may have a jump or a corner.
        """
        years = np.arange(np.ceil(self.term) + 1)
        edges = np.unique(np.clip([years, years - self.age % 1, years + 1], 0, self.term))
        points, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)
        half = np.diff(edges)[:, None] / 2
        times = (edges[:-1, None] + half * (points + 1)).ravel()
        return times, (half * weights).ravel(), 1 - self.accrued(times) / self.mean


def payoffs(survival: ArrayLike, strike: float) -> Floats:
    """What the call, the put and the underlying pay, along a new last axis."""
    excess = np.subtract(survival, strike)
    return np.stack([np.maximum(excess, 0), np.maximum(-excess, 0), np.asarray(survival)], axis=-1)
