"""The surplus u + c t − S(t), and the pieces that the exact methods share."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

from models.arrays import Floats, non_negative, require
from models.errors import InputError

TIE = 1e-12
"""Amounts this close, relative to their size, are equal: (1 + 1.8 − 1.1) / 0.1 falls just short of 17."""


class BeyondLimits(InputError):
    """A method would be too slow or too inexact for this problem."""

    def __init__(self, method: str, limit: str, instead: str = "seal") -> None:
        super().__init__(f'The method "{method}" {limit}. Use method="{instead}".')

    def __reduce__(self) -> tuple[type, tuple[str, ...]]:
        return InputError, self.args


@dataclass(frozen=True)
class Surplus:
    """Capital u, premium c a year, the horizon T in years, and the target w to be held then."""

    capital: float
    premium: float
    horizon: float
    target: float

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            if (number := non_negative(f"`{name}`", getattr(self, name))).ndim:
                raise InputError(f"`{name}` must be one number. Make a call for each.")
            object.__setattr__(self, name, float(number))
        require("`horizon`", self.horizon, self.horizon > 0, "above zero")
        require("Capital plus premiums", self.funds, np.isfinite(self.funds), "finite")

    @property
    def funds(self) -> float:
        """u + c T."""
        return self.capital + self.premium * self.horizon

    @property
    def room(self) -> float:
        """The most that claims may come to by the horizon."""
        return self.funds * (1 + TIE) - self.target

    @property
    def top(self) -> int:
        """n: the room in whole units."""
        return int(self.room // 1)

    def in_units(self, unit: float) -> "Surplus":
        capital = self.capital / unit
        if abs(capital - round(capital)) <= TIE * capital:
            capital = round(capital)
        return Surplus(capital, self.premium / unit, self.horizon, self.target / unit)


def poisson(count: ArrayLike, mean: ArrayLike) -> Floats:
    """Poisson probabilities through their logarithms, since exp(−mean) underflows from a mean of 745."""
    return np.exp(xlogy(count, mean) - mean - gammaln(np.add(count, 1)))


def most_claims(mean: float) -> int:
    """A count that a Poisson variable exceeds with a probability below 1e-300, by Bernstein's inequality."""
    return int(mean + 231 + np.sqrt(231**2 + 1382 * mean))


def convolutions(sizes: Floats, top: int, most: int) -> Iterator[Floats]:
    """The probabilities that 0, 1, ..., `most` claims come to each of 0 to `top`, while any is left."""
    total = np.zeros(top + 1)
    total[0] = 1
    for _ in range(most + 1):
        yield total
        total = np.convolve(total, sizes)[: top + 1]
        if not total.any():
            return


def exceeding(sizes: Floats, amounts: ArrayLike) -> Floats:
    """P(X > amount) for whole amounts, summed from the far end so that small tails keep their digits."""
    tails = np.append(np.cumsum(sizes[::-1])[::-1], 0.0)
    return tails[np.clip(np.add(amounts, 1), 0, sizes.size)]
