"""A pension fund as a liability: the present value of its outgo less its contributions."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from models.arrays import Floats, whole
from models.interest.discount import DiscountScenarios
from models.mortality.scenarios import OLDEST_AGE, MortalityScenarios
from models.phase_type.bridge import Bridge, Match, match
from models.phase_type.distribution import PhaseType
from models.valuation.liability import Liability, ValueDraws, common_draws
from models.valuation.pension.plan import PensionPlan
from models.valuation.pension.projection import Flows, Projection, project
from models.valuation.pension.seats import Seats
from models.valuation.pension.simulation import simulate

__all__ = ["PensionFund"]


@dataclass(frozen=True, eq=False, repr=False)
class PensionFund(Liability):
    """A `plan` run for so many `years`, after which active members get back what they have paid.

    `ageing` is a model to use whatever the mortality, or says how to match one to each draw. Members pay
    `contribution_rate` if it is given. Otherwise they pay by state of entry, at the average rate that
    balances the plan on `priced_on`, or failing that on the centre of the mortality being valued.

    Expected values are exact. A plan with more than `simulated_seats` has only that many simulated in each
    draw, and their departure from the expected flows is scaled to the plan's size. That keeps every mean,
    variance and covariance exact, and leaves the skewness of the smaller plan.
    """

    plan: PensionPlan
    ageing: Bridge | PhaseType | None = None
    years: int = 60
    contribution_rate: float | None = None
    priced_on: MortalityScenarios | None = None
    simulated_seats: int = 100

    def __post_init__(self) -> None:
        whole("The number of years", self.years, 1, OLDEST_AGE)
        whole("The number of simulated seats", self.simulated_seats, 1)

    def matched(self, mortality: MortalityScenarios | None) -> Match:
        return match(mortality, self.ageing)

    def seats(self, mortality: MortalityScenarios | None) -> Seats:
        """The plan on the central ageing model, with the contribution rates that are charged."""
        return _seats(self, self.matched(mortality).central)

    def projection(self, mortality: MortalityScenarios | None) -> Projection:
        """The exact projection for each draw."""
        return _projection(self, mortality)

    def expected(self, mortality: MortalityScenarios | None, discount: DiscountScenarios) -> Floats:
        payments = _payments(self.projection(mortality))
        common_draws(len(payments), discount.draws)
        return (payments * discount.factors(np.arange(self.years + 1))).sum(axis=1)

    def simulate(
        self, mortality: MortalityScenarios | None, discount: DiscountScenarios, *, draws: int, seed: int
    ) -> ValueDraws:
        models, seats = self.matched(mortality).models, self.seats(mortality)
        common_draws(models.draws, discount.draws, draws)
        few = min(self.plan.seats, self.simulated_seats)
        smaller = replace(self.plan, seats=few, retirement=seats.retirement, surrender=seats.surrender)
        sample = _payments(
            simulate(replace(seats, plan=smaller), self.years, models=models, draws=draws, seed=seed)
        )
        scale, mean = self.plan.seats / few, _payments(self.projection(mortality))
        payments = sample if scale == 1 else mean + np.sqrt(scale) * (sample - mean / scale)
        discounted = payments * discount.factors(np.arange(self.years + 1))
        return ValueDraws(payments, discounted, np.broadcast_to(self.expected(mortality, discount), draws))

    def __repr__(self) -> str:
        return f"<PensionFund: {self.plan.seats:,} seats for {self.years} years>"


@lru_cache(maxsize=4)
def _seats(fund: PensionFund, model: PhaseType) -> Seats:
    seats = Seats(fund.plan, model, fund.contribution_rate)
    if fund.contribution_rate is not None or fund.priced_on is None:
        return seats
    if (basis := fund.matched(fund.priced_on).central) is model:
        return seats
    # States differ a little in meaning from one fitted model to the next, so only the average carries over.
    own, priced = seats.contribution_rates(), _seats(fund, basis).contribution_rates()
    plan = replace(fund.plan, retirement=seats.retirement, surrender=seats.surrender)
    return Seats(plan, seats.model, own.by_state[0] * priced.average[0] / own.average[0])


@lru_cache(maxsize=6)
def _projection(fund: PensionFund, mortality: MortalityScenarios | None) -> Projection:
    return project(fund.seats(mortality), fund.years, models=fund.matched(mortality).models)


def _payments(flows: Flows) -> Floats:
    """Net outgo by draw and time. Exits are settled at the end of their year."""
    payments = flows.expenses - flows.contributions
    payments[:, -1] = flows.accumulated[:, -1] - flows.contributions[:, -1]
    payments[:, 1:] += (flows.annuities + flows.refunds)[:, :-1]
    return payments
