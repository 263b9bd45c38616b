"""The claims that a surplus has to meet."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, non_negative, positive, probability, require
from models.errors import InputError

__all__ = ["AnnualClaims", "PoissonClaims"]

MOST_AMOUNTS = 1_000_000
NEGLIGIBLE_TAIL = 1e-15


@dataclass(frozen=True, eq=False)
class Amounts:
    """A law with finitely many amounts, which answers to the same names as one of SciPy's."""

    values: Floats
    probabilities: Floats

    def mean(self) -> float:
        return float(self.values @ self.probabilities)

    def rvs(self, size: tuple[int, ...], random_state: np.random.Generator) -> Floats:
        return random_state.choice(self.values, size, p=self.probabilities)

    @property
    def unit(self) -> float:
        """The largest amount of which all are multiples, by Euclid's algorithm; tiny if there is none."""
        unit, noise = 0.0, 1e-10 * self.values.max()
        for value in self.values.tolist():
            while value > noise:
                unit, value = value, abs(unit - value * round(unit / value))
        return float(self.values.max() / round(self.values.max() / unit))

    def on_lattice(self, top: int) -> Floats:
        """The probabilities of 0 to `top` units, and then of anything more."""
        units = np.minimum(np.rint(self.values / self.unit), top + 1).astype(np.int64)
        return np.bincount(units, self.probabilities).astype(np.float64)


@dataclass(frozen=True, eq=False)
class PoissonClaims:
    """Claims that arrive at random, at `rate` a year. An array of rates is taken as posterior draws.

    `sizes` is one amount, a mapping from amounts to probabilities, or a frozen SciPy distribution.
    """

    rate: ArrayLike
    sizes: Any
    rates: Floats = field(init=False, repr=False)
    law: Any = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "rates", positive("A claim rate", self.rate).ravel())
        object.__setattr__(self, "law", _law("`sizes`", self.sizes))
        if self.rates.size == 0:
            raise InputError("Give a claim rate, or at least one draw of it.")

    def __repr__(self) -> str:
        draws = f" (the mean of {self.rates.size:,} draws)" if self.rates.size > 1 else ""
        return f"<PoissonClaims: {self.rates.mean():,.6g} a year{draws}, of mean size {self.law.mean():,.6g}>"


@dataclass(frozen=True, eq=False)
class AnnualClaims:
    """Independent yearly `totals`, given like the sizes of `PoissonClaims`. Only year ends are looked at.

    With a `truncation` ε, a total beyond the 1 − ε quantile counts as failure. That shortens the recursion
    and adds at most ε for each year.
    """

    totals: Any
    truncation: float = 0.0
    law: Any = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "law", _law("`totals`", self.totals))
        require("`truncation`", self.truncation, 0 <= self.truncation < 1, "from 0 to below 1")


Claims = PoissonClaims | AnnualClaims


def _law(name: str, given: Any) -> Any:
    if isinstance(given, Real):
        return _amounts(name, [given], [1.0])
    if isinstance(given, Mapping):
        return _amounts(name, list(given), list(given.values()))
    if not hasattr(given, "dist"):
        raise InputError(
            f"{name} must be an amount, a mapping such as {{1: 0.7, 5: 0.3}}, or a frozen SciPy distribution "
            f"such as scipy.stats.expon(scale=2), not a {type(given).__name__}."
        )
    least = given.support()[0]
    if np.ndim(least) or not least >= 0:
        raise InputError(f"{name} must be one distribution, with valid parameters and no amounts below zero.")
    if hasattr(given, "pdf"):
        return given
    if not given.sf(MOST_AMOUNTS) < NEGLIGIBLE_TAIL:
        raise InputError(f"{name} reaches beyond {MOST_AMOUNTS:,} units. Give a mapping of larger amounts.")
    most = given.isf(NEGLIGIBLE_TAIL)
    values = np.arange(least, most + 2)
    return _amounts(name, values, np.append(given.pmf(values[:-1]), given.sf(most)))


def _amounts(name: str, values: Any, chances: Any) -> Amounts:
    values = non_negative(f"An amount in {name}", values)
    chances = probability(f"A probability in {name}", chances)
    require(f"The sum of the probabilities in {name}", chances.sum(), abs(chances.sum() - 1) < 1e-9, "1")
    if not values @ chances > 0:
        raise InputError(f"{name} needs an amount above zero.")
    return Amounts(values[chances > 0], chances[chances > 0] / chances.sum())
