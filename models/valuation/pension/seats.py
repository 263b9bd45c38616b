"""A plan's seats as a Markov chain on one ageing model (Govorun, 2013, sections 4.1 to 4.3).

Seats are inspected at whole years. A member's state of entry is that at the first inspection, and the
seniority is then 0. As printed, the source loses the seats that are vacated and refilled within a year.
Here entrants are all who are active at t, less those who have stayed without a break since t − 1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, non_negative, require, whole
from models.errors import InputError
from models.phase_type.ageing import AgeingDraws
from models.phase_type.distribution import PhaseType
from models.phase_type.generator import exponential
from models.valuation.pension.contributions import ContributionRates, balance
from models.valuation.pension.exits import ExitRates, ExitsFromAge, ObservedExits
from models.valuation.pension.plan import PensionPlan
from models.valuation.threads import over_draws

__all__ = ["Seats"]

DRAWS_AT_ONCE = 16


@dataclass(frozen=True, eq=False, repr=False)
class Seats:
    """A `plan` on a `model`. A seat is in one of the model's states, or else retired, surrendered or dead.

    Members pay the rate that balances the plan for their state of entry, unless `charged` gives one rate
    for all, or one for each state.
    """

    plan: PensionPlan
    model: PhaseType
    charged: ArrayLike | None = None

    def __post_init__(self) -> None:
        AgeingDraws.of(self.model)  # refuses a general generator
        states = self.model.states
        if self.charged is not None and non_negative("A contribution rate", self.charged).shape not in {
            (),
            (states,),
        }:
            raise InputError(f"Charge one contribution rate, or one for each of the {states} states.")

    @cached_property
    def ageing(self) -> Floats:
        return AgeingDraws.of(self.model).ageing.copy()

    @cached_property
    def health(self) -> Floats:
        """The distribution of states by age at entry."""
        return self.model.state_distribution(self.plan.ages)

    @cached_property
    def entry(self) -> Floats:
        """The distribution of the state of a first member, and of every replacement."""
        return self.health.mean(axis=0)

    @cached_property
    def retirement(self) -> ExitRates:
        rule = self.plan.retirement or ExitsFromAge(self.plan.retirement_age)
        if isinstance(rule, ObservedExits):
            return rule.retirement(self.model, self.plan.entry_ages[0])
        return rule.on(self.model) if isinstance(rule, ExitsFromAge) else rule

    @cached_property
    def surrender(self) -> ExitRates:
        rule = self.plan.surrender or ExitRates(0.0)
        if isinstance(rule, ObservedExits):
            return rule.surrender(self.model.starting_from(self.entry), self.retirement.by_state(self.ageing))
        return rule.on(self.model) if isinstance(rule, ExitsFromAge) else rule

    @cached_property
    def exits(self) -> Floats:
        """The rates of retirement, surrender and death, by kind and state."""
        rates = [rule.by_state(self.ageing) for rule in (self.retirement, self.surrender)]
        return np.array([*rates, self.model.deaths])

    @cached_property
    def contributions(self) -> Floats:
        """The first contribution of a member, by state of entry."""
        rates = self.contribution_rates().by_state[0] if self.charged is None else np.asarray(self.charged)
        return rates * self.plan.salaries(self.model.states)

    def contribution_rates(
        self, models: AgeingDraws | None = None, *, independent: bool = False, final_premium: bool = False
    ) -> ContributionRates:
        """The rates that balance the plan, on its own model or on each draw of `models`.

        Death and surrender both depend on health; `independent` multiplies their separate probabilities
        instead, as with two tables. `final_premium` adds a contribution on the day of retirement.
        """
        draws, health, surrender = self.checked(models), self.health, self.exits[1]
        parts = over_draws(
            lambda block: balance(
                self.plan, draws.block(block), health, surrender, independent, final_premium
            ),
            draws.draws,
            DRAWS_AT_ONCE,
        )
        return ContributionRates(self.plan.ages, *map(np.vstack, zip(*parts, strict=True)))

    def checked(self, models: AgeingDraws | None) -> AgeingDraws:
        """`models` if their states mean what this model's do, or else this model as one draw."""
        if models is None:
            return AgeingDraws.of(self.model)
        if models.states != self.model.states or not np.allclose(models.ageing, self.ageing):
            raise InputError(
                "The draws must have the states and the rates of ageing of the plan's own model."
            )
        return models

    @cached_property
    def generator(self) -> Floats:
        """Π, over the states of health and then the three kinds of vacancy."""
        refill = self.plan.replacement_rate
        active = self.model.generator - np.diag(self.exits[:2].sum(axis=0))
        return np.block([[active, self.exits.T], [refill * np.tile(self.entry, (3, 1)), -refill * np.eye(3)]])

    @cached_property
    def yearly(self) -> Floats:
        """exp(Π)."""
        return exponential(self.generator)

    @cached_property
    def staying(self) -> Floats:
        """The chance that the same member is in each state (column) a year on."""
        return exponential(self.generator[:-3, :-3])

    def distribution(self, years: int) -> Floats:
        """The state of a seat, by year from 0 and state."""
        shares = np.zeros((whole_years(years) + 1, self.model.states + 3))
        shares[0, :-3] = self.entry
        for year in range(len(shares) - 1):
            shares[year + 1] = shares[year] @ self.yearly
        return shares

    def entrants(self, years: int) -> Floats:
        """The chance that a seat has a new member, by year from 0 and state."""
        active = self.distribution(years)[:, :-3]
        return np.vstack([active[0], np.maximum(active[1:] - active[:-1] @ self.staying, 0)])

    def seniority(self, year: int) -> Floats:
        """The chance that a seat is active in this year, by seniority from 0 and present state."""
        joint = np.zeros((0, self.model.states))
        for entering in self.entrants(year):
            joint = np.vstack([entering, joint @ self.staying])
        return joint

    def mean_seniority(self, year: int) -> float:
        """The mean years of service of the active members."""
        shares = self.seniority(year).sum(axis=1)
        return float(np.average(np.arange(len(shares)), weights=shares))

    def entry_states(self, year: int, seniority: int, state: int) -> Floats:
        """The distribution of the state of entry of a member who has this seniority and state in `year`."""
        require("The seniority", seniority, seniority in range(whole_years(year) + 1), f"from 0 to {year}")
        reaching = self.model.in_state(state).initial
        for _ in range(int(seniority)):
            reaching = self.staying @ reaching
        joint = self.entrants(year - seniority)[-1] * reaching
        if joint.sum() == 0:
            raise InputError(f"Nobody is in state {state} after {seniority} years of service in year {year}.")
        return joint / joint.sum()

    def __repr__(self) -> str:
        return f"<Seats: {self.plan.seats:,} seats on {self.model.states} states of health>"


def whole_years(years: int) -> int:
    return whole("The number of years", years, 0, 1000)
