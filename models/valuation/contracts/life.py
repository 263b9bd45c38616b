"""A portfolio of life contracts, on one life or two, at exact ages on mortality scenarios.

The chance of any state is a sum of terms 1, S₁, S₂ and S₁S₂ in the two lives' survival. So a contract
breaks into *claims*, each paid while, or when no longer, one person or both are alive.
"""

import numpy as np

from models.arrays import Floats, Integers, Records
from models.errors import InputError
from models.interest.discount import DiscountScenarios
from models.mortality.scenarios import MortalityScenarios
from models.valuation.cohorts import Cohorts, require_covered
from models.valuation.contracts.claims import CLAIM, NOBODY, ClaimProjection
from models.valuation.contracts.payments import TWO_LIVES, Payable, among
from models.valuation.contracts.portfolio import Policies
from models.valuation.contracts.standard import Expenses, equivalence
from models.valuation.contracts.timetable import Schedule, Timetable
from models.valuation.liability import needed
from models.valuation.lives import Lives

__all__ = ["LifePolicies"]

TERMS = np.array([[0, 0, 0, 1], [0, 1, 0, -1], [0, 0, 1, -1], [1, -1, -1, 1]])
"""The chance of both, member, spouse and dead (rows), in terms of 1, S₁, S₂ and S₁S₂."""


class LifePolicies(Policies):
    """A `contract` on each of `lives`, whose states are alive and dead.

    With a spouse for each, they are both, member, spouse and dead, with "alive" and "either" as shorthand.
    The two lives are independent, given the mortality.
    """

    def __init__(self, lives: Lives, contract: Payable, spouses: Lives | None = None) -> None:
        if spouses is not None and len(spouses) != len(lives):
            raise InputError(f"There are {len(lives):,} lives, but {len(spouses):,} spouses.")
        self.lives, self.contract, self.spouses = lives, contract, spouses
        youngest = lives.age if spouses is None else np.minimum(lives.age, spouses.age)
        self._timetable = Timetable.of(contract, youngest)
        claims = [self._claims_of(*numbered) for numbered in enumerate(self._timetable.schedules)]
        self._claims = np.concatenate(claims)

    @property
    def timetable(self) -> Timetable:
        return self._timetable

    def policy_values(self, mortality: MortalityScenarios, discount: DiscountScenarios) -> Floats:
        """Each policy's expected present value, which is its prospective reserve, on central assumptions."""
        worth = self.timetable.worth(discount.central().factors(self.timetable.times)[0])
        values = self._projection(needed(mortality).central()).exact(worth)[1]
        return np.bincount(self._claims["life"], values, len(self)).astype(np.float64)

    def premiums(
        self,
        premiums: Payable,
        mortality: MortalityScenarios,
        discount: DiscountScenarios,
        expenses: Expenses | None = None,
    ) -> Floats:
        """Each policy's multiple of `premiums` that pays for its contract and `expenses`, if sold now."""
        expenses = expenses or Expenses()
        outgo, income = (
            LifePolicies(self.lives, part, self.spouses).policy_values(mortality, discount)
            for part in (expenses.outgo(self.contract, premiums), premiums)
        )
        return equivalence(outgo, income, expenses)

    def _claims_of(self, position: int, schedule: Schedule) -> Records:
        lives, parts = np.flatnonzero(schedule.amount), [np.zeros(0, CLAIM)]
        pairs = ((NOBODY, NOBODY), (lives, NOBODY), (lives + len(self), NOBODY), (lives, lives + len(self)))
        for coefficient, (one, other) in zip(self._coefficients(schedule), pairs, strict=True):
            if coefficient:
                parts.append(claims := np.zeros(lives.size, CLAIM))
                claims["life"], claims["one"], claims["other"], claims["payment"] = (
                    lives,
                    one,
                    other,
                    position,
                )
                claims["first"], claims["stop"] = schedule.first[lives], schedule.stop[lives]
                claims["stride"], claims["on_death"] = schedule.stride, schedule.on_transition
                claims["amount"] = coefficient * schedule.amount[lives]
        return np.concatenate(parts)

    def _coefficients(self, schedule: Schedule) -> Integers:
        payment, states = schedule.payment, ("alive", "dead") if self.spouses is None else TWO_LIVES
        if getattr(payment, "waiting", 0) or getattr(payment, "longest", None) is not None:
            raise InputError("`waiting` and `longest` need the time in a state: use MultistatePolicies.")
        chosen = among(payment.states, states)
        if schedule.on_transition:
            to = ~chosen if payment.to is None else among(payment.to, states)
            if not chosen[0] or chosen[-1] or (to == chosen).any():
                raise InputError(
                    'A sum on death is paid on leaving "alive" or, on two lives, "both" or "either", for any '
                    "other state. For other transitions use MultistatePolicies."
                )
        return (np.repeat(chosen, 2) if self.spouses is None else chosen) @ TERMS

    def _projection(self, mortality: MortalityScenarios | None) -> ClaimProjection:
        """Only those on whom a claim depends need a rate of mortality."""
        mortality, claims = needed(mortality), self._claims.copy()
        involved = np.setdiff1d(np.concatenate([[0], claims["one"], claims["other"]]), NOBODY)
        for name in ("one", "other"):
            claims[name] = np.where(claims[name] < 0, NOBODY, np.searchsorted(involved, claims[name]))
        members, spouses = np.split(involved, [np.searchsorted(involved, len(self))])
        people = [self.lives.where(members)]
        if self.spouses is not None and spouses.size:
            people.append(self.spouses.where(spouses - len(self)))
        for some in people:
            require_covered(mortality, some)
        return ClaimProjection(mortality, Cohorts.of(mortality, *people), self.timetable, claims).prepared()

    def __len__(self) -> int:
        return len(self.lives)

    def __repr__(self) -> str:
        return f"<LifePolicies: {len(self):,} with {len(self.timetable.schedules)} payments each>"
