"""A survivor index by draw, and the bonds, swaps and options that pay on it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.arrays import Floats, finite, positive, require
from models.errors import InputError
from models.interest.discount import DiscountScenarios
from models.mortality.scenarios import OLDEST_AGE, MortalityScenarios
from models.results import Axes, Displayed, counted, draw_bands, draw_intervals, summary_table
from models.valuation.liability import common_draws

__all__ = ["Instrument", "SurvivorIndex", "survivor_index"]


@dataclass(frozen=True, eq=False, repr=False)
class Instrument(Displayed):
    """One contract on each cohort of an index, for a notional of 1.

    `payoffs` are present values by draw and contract. `terms` has a row for each contract. `leg` is the
    expected value of what the buyer receives, before a swap's fixed payments: a loading is a share of it.
    """

    terms: pd.DataFrame
    payoffs: Floats
    leg: Floats

    def to_dataframe(self) -> pd.DataFrame:
        """Each contract's terms, with the mean, sd and interval of its payoff."""
        return self.terms.join(summary_table(self.payoffs, contract=self.terms.index))

    def _draw(self, axes: Axes) -> None:
        table = self.to_dataframe().set_axis(_names(self.terms))
        draw_intervals(axes, table, "Present value of the payoff", mark=0)

    def __repr__(self) -> str:
        return self._tabled(f"Instrument: payoffs in {len(self.payoffs):,} draws")


@dataclass(frozen=True, eq=False, repr=False)
class SurvivorIndex(Displayed):
    """S(t), the share of each of the `cohorts` that is alive, by draw, cohort and t = 1, 2, … years."""

    cohorts: pd.DataFrame
    survival: Floats

    @property
    def term(self) -> int:
        return self.survival.shape[2]

    def bond(self, discount: DiscountScenarios) -> Instrument:
        """A coupon of S(t) at the end of each year."""
        coupons = np.einsum("dct,dt->dc", self.survival, self._factors(discount))
        return Instrument(self.cohorts.assign(years=self.term), coupons, coupons.mean(axis=0))

    def swap(self, discount: DiscountScenarios) -> Instrument:
        """The bond's coupons, in exchange for fixed payments of E S(t).

        That mean is weighted by each draw's discount factor, so that the swap costs exactly nothing.
        """
        bond, factors = self.bond(discount), self._factors(discount)
        fixed = np.einsum("dct,dt->tc", self.survival, factors / factors.sum(axis=0))
        return Instrument(bond.terms, bond.payoffs - factors @ fixed, bond.leg)

    def call(self, discount: DiscountScenarios, expiry: int | None = None, strike: float = 1.0) -> Instrument:
        """(S(T) − K)⁺ at T = `expiry`, with K = `strike` × E S(T). It pays when people live longer.

        By default each cohort's option expires when its survival is most uncertain.
        """
        return self._option(discount, expiry, strike, 1)

    def put(self, discount: DiscountScenarios, expiry: int | None = None, strike: float = 1.0) -> Instrument:
        """(K − S(T))⁺, on the terms of `call`. It pays when people die sooner."""
        return self._option(discount, expiry, strike, -1)

    def _option(
        self, discount: DiscountScenarios, expiry: int | None, strike: float, sign: int
    ) -> Instrument:
        if expiry is None:
            columns = self.survival.var(axis=0).argmax(axis=1)
        else:
            rule = f"a whole number of years from 1 to {self.term}"
            require("The expiry", expiry, expiry in range(1, self.term + 1), rule)
            columns = np.full(len(self.cohorts), int(expiry) - 1)
        alive = self.survival[:, np.arange(len(self.cohorts)), columns]
        strikes = positive("The strike", strike) * alive.mean(axis=0)
        payoffs = np.maximum(sign * (alive - strikes), 0) * self._factors(discount)[:, columns]
        return Instrument(
            self.cohorts.assign(years=columns + 1, strike=strikes), payoffs, payoffs.mean(axis=0)
        )

    def _factors(self, discount: DiscountScenarios) -> Floats:
        draws = common_draws(len(self.survival), discount.draws)
        return np.broadcast_to(discount.factors(np.arange(1, self.term + 1)), (draws, self.term))

    def to_dataframe(self) -> pd.DataFrame:
        """The mean, sd and interval of S(t), by cohort and year."""
        return summary_table(self.survival, cohort=_names(self.cohorts), year=range(1, self.term + 1))

    def _draw(self, axes: Axes) -> None:
        draw_bands(axes, self.to_dataframe(), "Alive", "percent")

    def __repr__(self) -> str:
        draws, cohorts = counted(len(self.survival), "draw"), counted(len(self.cohorts), "cohort")
        return f"<SurvivorIndex: {draws}, {cohorts}, {self.term} years>"


def survivor_index(
    mortality: MortalityScenarios, ages: ArrayLike, *, start: float, term: int | None = None
) -> SurvivorIndex:
    """Follow each group from each of these whole `ages` at the calendar time `start`; by default for life."""
    given = np.unique(finite("An age of the index", ages))
    require("The number of ages of the index", given.size, given.size > 0, "at least 1")
    require("An age of the index", given, np.isin(given, range(OLDEST_AGE)), "a whole number from 0 to 129")
    whole = given.astype(np.int64)
    term = int(OLDEST_AGE - whole[0]) if term is None else term
    require("The term", term, term in range(1, OLDEST_AGE + 1), "a whole number of years from 1 to 130")
    if mortality.draws == 1:
        raise InputError(
            "An index on a fixed table is certain, and hedges nothing. Give uncertain mortality."
        )
    cohorts = pd.MultiIndex.from_product([mortality.grouping.labels, whole], names=["group", "age"])
    hazard = np.empty((mortality.draws, len(cohorts), int(term)))
    for year in range(int(term)):
        hazard[:, :, year] = mortality.projected_force(whole + year, start + year, 1).reshape(len(hazard), -1)
    for cohort, year in np.argwhere(np.isnan(hazard[0]))[:1]:
        group, age = cohorts[cohort]
        raise InputError(
            f"The index has no rate at age {age + year} for group {group}. Choose `ages` that it covers."
        )
    np.cumsum(hazard, axis=2, out=hazard)
    return SurvivorIndex(cohorts.to_frame(index=False), np.exp(-hazard, out=hazard))


def _names(cohorts: pd.DataFrame) -> list[str]:
    return [f"{own.group}, age {own.age}".removeprefix("all, ") for own in cohorts.itertuples()]
