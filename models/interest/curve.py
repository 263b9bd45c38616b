"""Rates that are known today but differ by term: a curve of spot rates, or a rate for each future year."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, positive, require
from models.errors import InputError
from models.interest.discount import DiscountScenarios, InterestModel, annual_rates, percent

__all__ = ["RateSchedule", "YieldCurve"]

LONGEST_MATURITY = 200


@dataclass(frozen=True, eq=False, repr=False, init=False)
class YieldCurve(InterestModel):
    """Annual effective spot `rates` at ascending `maturities` in years: v(t) = (1 + rate(t))^−t.

    The forward rate is constant between maturities, and the last one continues for ever. The curve is
    taken at whole years, with a constant force within each, so a fractional maturity is not met exactly.

    >>> YieldCurve([1, 2], [0.02, 0.03]).forward_rates(3).round(4)
    array([0.02  , 0.0401, 0.0401])
    """

    maturities: Floats
    rates: Floats
    name: str

    def __init__(self, maturities: ArrayLike, rates: ArrayLike, name: str = "a yield curve") -> None:
        terms, spot = np.atleast_1d(positive("A maturity", maturities)), annual_rates("A spot rate", rates)
        if terms.shape != spot.shape:
            raise InputError(f"Give one spot rate for each of the {terms.size} maturities, not {spot.size}.")
        require("A maturity", terms, terms <= LONGEST_MATURITY, f"at most {LONGEST_MATURITY} years")
        require("Each maturity", terms[1:], np.diff(terms) > 0, "longer than the one before")
        vars(self).update(maturities=terms, rates=spot, name=name)

    @property
    def description(self) -> str:
        ends = {self.maturities[end]: percent(self.rates[end]) for end in (0, -1)}
        points = [f"{rate} at {term:g} {'year' if term == 1 else 'years'}" for term, rate in ends.items()]
        last = percent(np.expm1(self._forces()[-1]))
        return f"{self.name}, with spot rates of {' and '.join(points)}, and then a forward rate of {last}"

    def scenarios(self, *, draws: int = 1, seed: int = 0) -> DiscountScenarios:
        return DiscountScenarios(self._forces(), self)

    def _forces(self) -> Floats:
        times = np.append(0.0, self.maturities)
        accumulated = np.append(0.0, self.maturities * np.log1p(self.rates))
        last_forward = np.diff(accumulated)[-1] / np.diff(times)[-1]
        years = np.arange(np.ceil(times[-1]) + 2)
        beyond = last_forward * np.maximum(years - times[-1], 0)
        return np.diff(np.interp(years, times, accumulated) + beyond)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class RateSchedule(InterestModel):
    """The annual effective rate earned in the first year, the second and so on; the last continues.

    >>> RateSchedule([0.25, 0.0]).mean([1, 50])
    array([0.8, 0.8])
    """

    rates: Floats

    def __init__(self, rates: ArrayLike) -> None:
        vars(self).update(rates=annual_rates("A rate of the schedule", rates))

    @property
    def description(self) -> str:
        first, last = percent(self.rates[0]), percent(self.rates[-1])
        if self.rates.size == 1:
            return f"{first} a year"
        return f"a schedule of rates, from {first} in the first year to {last} from year {self.rates.size} on"

    def scenarios(self, *, draws: int = 1, seed: int = 0) -> DiscountScenarios:
        return DiscountScenarios(np.log1p(self.rates), self)
