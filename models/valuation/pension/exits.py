"""Rates of retirement and surrender by state of health: given, or fitted to data (Govorun, 2013, 4.1)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, non_negative, probability, require
from models.errors import InputError
from models.phase_type import kernels
from models.phase_type.ageing import AgeingDraws
from models.phase_type.distribution import PhaseType

__all__ = ["ExitRates", "ExitsFromAge", "ObservedExits"]

AT_ONCE = 1000.0
"""A rate so high that a member leaves within hours. No rate of exit may be higher."""


def checked_rate(name: str, rate: float) -> None:
    require(name, rate, 0 <= rate <= AT_ONCE, f"from 0 to {AT_ONCE:,.0f} a year")


@dataclass(frozen=True)
class ExitRates:
    """Members leave at the rate `base` in every state, and at `rate` more in the states `above` a threshold.

    A fractional threshold gives the state that it cuts that fraction less chance of the extra exit, so that
    results move smoothly with the model.
    """

    rate: float
    above: float = 0
    base: float = 0.0

    def __post_init__(self) -> None:
        checked_rate("A rate of exit", self.rate)
        checked_rate("A rate of exit", self.base)
        non_negative("The state above which members leave", self.above)

    def by_state(self, ageing: Floats) -> Floats:
        share = np.clip(np.arange(1, len(ageing) + 1) - self.above, 0, 1)
        partial = (share > 0) & (share < 1) & (ageing > 0)
        slowing = np.divide(ageing, ageing + (1 - share) * self.rate, out=np.ones(len(ageing)), where=partial)
        return self.base + self.rate * share * slowing


@dataclass(frozen=True)
class ExitsFromAge:
    """Members leave at `rate` once their health is worse than the mean of those aged `age`."""

    age: float
    rate: float = AT_ONCE

    def __post_init__(self) -> None:
        non_negative("The age from which members leave", self.age)
        checked_rate("A rate of exit", self.rate)

    def on(self, model: PhaseType) -> ExitRates:
        return ExitRates(self.rate, float(model.mean_state(self.age)) if self.age else 0)


@dataclass(frozen=True, eq=False)
class ObservedExits:
    """The `shares` of members who were still active at some `times`, to which rates are fitted.

    For retirement the times are ages, and the shares are among the living. For surrender they are years of
    service, and the shares count every kind of exit.
    """

    times: ArrayLike
    shares: ArrayLike

    def __post_init__(self) -> None:
        times, shares = non_negative("A time", self.times), probability("A share still active", self.shares)
        if times.ndim != 1 or times.shape != shares.shape or np.unique(times).size < max(3, times.size):
            raise InputError("Give the share still active at three or more different times, one for each.")
        order = np.argsort(times)
        times, shares = times[order], shares[order]
        for rise in np.flatnonzero(np.diff(shares) > 0)[:1]:
            raise InputError(
                f"The share still active cannot rise, but goes from {shares[rise]:g} at {times[rise]:g} "
                f"to {shares[rise + 1]:g} at {times[rise + 1]:g}."
            )
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "shares", shares)

    def retirement(self, model: PhaseType, first_age: float) -> ExitRates:
        """The least-squares rates for members who were all active at `first_age`."""
        life, years = model.at_age(first_age), np.subtract(self.times, first_age)
        require("An age of retirement", self.times, years >= 0, f"at least the entry age of {first_age:g}")
        return self._fit(life, life.deaths, years, life.survival(years))

    def surrender(self, entrant: PhaseType, retirement: Floats) -> ExitRates:
        """The least-squares rates for an `entrant` who may also die or retire."""
        return self._fit(entrant, entrant.deaths + retirement, np.asarray(self.times), 1.0)

    def _fit(self, life: PhaseType, others: Floats, years: Floats, among: Floats | float) -> ExitRates:
        from scipy.optimize import least_squares

        ageing, shares = AgeingDraws.of(life).ageing, np.asarray(self.shares, dtype=np.float64)

        def rates(point: Floats) -> ExitRates:
            return ExitRates(min(float(np.exp(point[0])), AT_ONCE), float(point[1]), float(point[2]))

        def errors(point: Floats) -> Floats:
            exits = others + rates(point).by_state(ageing)
            return kernels.yearly_survival(life.initial, ageing, exits, years) / among - shares

        # The threshold has local minima, so the search starts from the best of a coarse grid.
        starts = [
            np.array([np.log(rate), above, 1e-3])
            for rate in (0.03, 0.2, 2.0)
            for above in np.linspace(0.5, life.states - 1.5, 25)
        ]
        start = min(starts, key=lambda point: float(np.sum(errors(point) ** 2)))
        bounds = ([-12, 0, 0], [np.log(AT_ONCE), life.states, 5])
        return rates(least_squares(errors, start, bounds=bounds, x_scale=[1, 10, 0.01], max_nfev=60).x)


Exits = ExitRates | ExitsFromAge | ObservedExits
