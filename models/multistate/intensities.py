"""The forms that the yearly intensity of one transition may take."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, finite, non_negative, probability, require, whole
from models.errors import InputError
from models.mortality.laws import Law
from models.mortality.scenarios import AGES, CERTAIN_DEATH, OLDEST_AGE, force_of
from models.mortality.table import LifeTable

__all__ = ["MORTALITY", "TransitionIntensity", "by_age"]

GAUSS_NODES, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True, eq=False)
class TransitionIntensity:
    """μ(x, u) = factor × curve(x + shift) × g(u), at the exact age x after u years in the state.

    Without a `curve`, the mortality of the valuation takes its place. g is a step function that starts
    at `duration_factors[0]` and moves on at each of the `durations`.
    """

    curve: Callable[[Floats], ArrayLike] | None
    factor: float = 1.0
    shift: float = 0.0
    durations: tuple[float, ...] = ()
    duration_factors: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, source: Any, name: str = "An intensity") -> "TransitionIntensity":
        """From a number, a law, a life table or a function of an array of ages."""
        if isinstance(source, TransitionIntensity):
            return source
        if isinstance(source, Law):
            return cls(source.hazard)
        if isinstance(source, LifeTable):
            return cls(_Steps(source.force))
        if callable(source):
            return cls(source)
        if np.ndim(source):
            raise InputError(f"{name} must be one number. For one at each age, use by_age(rates, first_age).")
        return cls(np.ones_like, float(non_negative(name, source)))

    @classmethod
    def by_year(cls, rates: Floats, *, probabilities: bool = False) -> "TransitionIntensity":
        """From checked rates at each age from 0 to 130, with NaN where there is none."""
        return cls(_Steps(force_of(rates) if probabilities else rates))

    def __mul__(self, factor: float) -> "TransitionIntensity":
        return replace(self, factor=self.factor * float(non_negative("A factor on an intensity", factor)))

    __rmul__ = __mul__

    def older(self, years: float) -> "TransitionIntensity":
        """The intensity of someone this much older than the age asked for."""
        return replace(self, shift=self.shift + float(finite("A difference in age", years)))

    def by_duration(self, durations: ArrayLike, factors: ArrayLike) -> "TransitionIntensity":
        """Multiplied by `factors[0]` on entering the state, by `factors[1]` from `durations[0]`, etc."""
        limits, steps = checked_durations(durations), non_negative("A factor by duration", factors)
        if steps.shape != (limits.size + 1,):
            raise InputError(f"{limits.size} durations need {limits.size + 1} factors, not {steps.size}.")
        return replace(self, durations=tuple(limits), duration_factors=tuple(steps))

    def at(self, ages: Floats) -> Floats:
        """The intensity before any factor by duration. For one on the mortality, the factor on that."""
        if self.curve is None:
            return np.full(np.shape(ages), self.factor)
        rates = np.broadcast_to(self.curve(np.maximum(ages + self.shift, 0)), np.shape(ages))
        return np.minimum(self.factor * rates, CERTAIN_DEATH)

    def yearly(self) -> Floats:
        """Its mean over each year of age from 0 to 130, by Gauss's rule on each side of a table's step."""
        step = -self.shift % 1
        parts = [(0.0, step), (step, 1 - step)] if step else [(0.0, 1.0)]
        means = [
            width * self.at(AGES[:, None] + begin + width * (GAUSS_NODES + 1) / 2) @ GAUSS_WEIGHTS / 2
            for begin, width in parts
        ]
        return np.sum(means, axis=0)


MORTALITY = TransitionIntensity(None)
"""Stands for the mortality that a valuation is given, draw by draw. It can be scaled: `2 * MORTALITY`."""


@dataclass(frozen=True, eq=False)
class _Steps:
    rates: Floats

    def __call__(self, ages: Floats) -> Floats:
        return self.rates[np.minimum(ages, OLDEST_AGE).astype(np.int64)]


def by_age(rates: ArrayLike, first_age: int = 0, *, probabilities: bool = False) -> TransitionIntensity:
    """An intensity that is constant within each year of age, and unknown outside the ages given.

    `probabilities` are those of the transition within a year if it were the only one: μ = −ln(1 − q).
    """
    values = probability("A rate", rates) if probabilities else non_negative("An intensity", rates)
    whole("The first age", first_age, 0, OLDEST_AGE)
    table, given = np.full(AGES.size, np.nan), np.ravel(values)[: AGES.size - int(first_age)]
    table[int(first_age) :][: given.size] = given
    return TransitionIntensity.by_year(table, probabilities=probabilities)


def checked_durations(durations: ArrayLike) -> Floats:
    """The years in a state at which one band of duration ends and the next begins."""
    limits = np.ravel(finite("A duration", durations))
    require("A duration", limits, np.diff(limits, prepend=0) > 0, "above zero and above the one before it")
    return limits
