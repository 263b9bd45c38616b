"""The return on a fund's investments, in regimes that follow a Markov chain (Norberg; Govorun, 2013, 5.4)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, finite, require
from models.errors import InputError
from models.phase_type.generator import checked_distribution, checked_generator, exponential

__all__ = ["Market"]

CELLS = 64


@dataclass(frozen=True, eq=False)
class Market:
    """The return is `rates[k]` in a year that ends in regime k. One rate alone is a constant return.

    The regime moves by `generator` from the distribution `initial`, or from the first regime.
    """

    rates: ArrayLike
    generator: ArrayLike | None = None
    initial: ArrayLike | None = None

    def __post_init__(self) -> None:
        require(
            "A rate of return", self.returns, np.abs(self.returns) < 1, "between -1 and 1 (write 4% as 0.04)"
        )
        if self.returns.shape != self._yearly.shape[:1]:
            raise InputError(
                f"The market has {self.returns.size} rates, so its `generator` needs as many rows."
            )
        self.regimes(0)

    @cached_property
    def returns(self) -> Floats:
        return np.atleast_1d(finite("A rate of return", self.rates))

    @cached_property
    def _yearly(self) -> Floats:
        return exponential(
            checked_generator([[0.0]] if self.generator is None else self.generator, closed=True)
        )

    def regimes(self, year: int) -> Floats:
        """The probability of each regime at the end of this year."""
        size = self.returns.size
        start = np.eye(size)[0] if self.initial is None else self.initial
        shares = checked_distribution("the market's `initial`", start, size)
        return shares @ np.linalg.matrix_power(self._yearly, year)

    def reinvested(self, years: int) -> list[Floats]:
        """For each year from 1, the law of X(t) = δ(t) (1 + X(t − 1)): weights, means and variances.

        The paths multiply each year, so those that end close together in one regime are merged, keeping
        their mean and variance.
        """
        regime = np.arange(self.returns.size)
        weight, mean, variance, laws = self.regimes(0), np.zeros(regime.size), np.zeros(regime.size), []
        for _ in range(years):
            weight = (weight[:, None] * self._yearly[regime]).ravel()
            mean = np.outer(1 + mean, self.returns).ravel()
            variance = np.outer(variance, self.returns**2).ravel()
            cell = np.round(CELLS * (mean - mean.min()) / (np.ptp(mean) or 1.0)).astype(np.int64)
            keys = cell * self.returns.size + np.arange(mean.size) % self.returns.size
            sums = np.array([np.bincount(keys, weight * part) for part in (1, mean, variance + mean**2)])
            kept = np.flatnonzero(sums[0] > 0)
            regime, weight, mean = kept % self.returns.size, sums[0, kept], sums[1, kept] / sums[0, kept]
            variance = np.maximum(sums[2, kept] / weight - mean**2, 0)
            laws.append(np.array([weight, mean, variance]))
        return laws
