"""A portfolio of contracts on lives who move between states."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import non_negative, require, whole
from models.mortality.scenarios import OLDEST_AGE, UNDATED, MortalityScenarios
from models.multistate.chain import Chain
from models.multistate.markov import MarkovModel
from models.multistate.scenarios import TransitionScenarios
from models.valuation.cohorts import require_covered
from models.valuation.contracts.payments import Contract, InState, Payable, among
from models.valuation.contracts.policy import hides_moves, paid_on
from models.valuation.contracts.portfolio import Policies
from models.valuation.contracts.stays import RULE, StayProjection
from models.valuation.contracts.timetable import Timetable, nearest_step
from models.valuation.lives import Lives, at_most, per_life

__all__ = ["MultistatePolicies"]

NEVER = 2**30
LONGEST_MEMORY = 50


class MultistatePolicies(Policies):
    """A `contract` on `lives`, each of whom has been in `state` (by default the first) for `duration` years.

    States are seen at least `steps` times a year: by default at each payment, and at least monthly where
    the time in a state matters or a sum is paid on a move that another could hide. Death rates from the
    valuation's mortality are its ultimate rates.
    """

    def __init__(
        self,
        lives: Lives,
        contract: Payable,
        transitions: TransitionScenarios | MarkovModel,
        state: Any = None,
        duration: ArrayLike = 0.0,
        steps: int | None = None,
    ) -> None:
        if isinstance(transitions, MarkovModel):
            transitions = TransitionScenarios.of(transitions)
        self.lives, self.contract, self.transitions = lives, contract, transitions
        model = transitions.model
        states = per_life("The state", model.states[0] if state is None else state, len(lives))
        self.state = np.broadcast_to(model.positions(states), len(lives))
        durations = non_negative("The time in a state", at_most(duration, OLDEST_AGE))
        self.duration = np.broadcast_to(per_life("The duration", durations, len(lives)), len(lives))
        payments = Timetable.of(contract, lives.age).schedules
        timed = transitions.by_duration.any() or any(_limits(s.payment) != (0, np.inf) for s in payments)
        timed = timed or any(hides_moves(schedule, model) for schedule in payments)
        least = (12 if timed else 1) if steps is None else whole("The steps a year", steps, 1)
        shortened = Contract(tuple(map(self._shortened, contract.payments)))
        self._timetable = Timetable.of(shortened, lives.age, least)
        self._paid = np.array([paid_on(schedule, model) for schedule in payments]) > 0

    @property
    def timetable(self) -> Timetable:
        return self._timetable

    @property
    def sources(self) -> tuple[str, ...]:
        return self.transitions.sources

    def hold(self, source: str) -> "MultistatePolicies":
        return self._on(self.transitions.central()) if source in self.sources else self

    def before_update(self) -> "MultistatePolicies":
        return self if self.transitions.basis is None else self._on(self.transitions.basis)

    def _on(self, transitions: TransitionScenarios) -> "MultistatePolicies":
        other = copy.copy(self)
        other.transitions = transitions
        return other

    def _shortened(self, payment: Any) -> Any:
        """A claim of limited length in a state that nobody can enter needs following no further than that."""
        model, highest = self.transitions.model, _limits(payment)[1]
        if highest == np.inf or among(payment.states, model.states)[model.destinations].any():
            return payment
        return replace(payment, end=np.minimum(payment.end, np.ceil(highest - self.duration) + 1))

    def _projection(self, mortality: MortalityScenarios | None) -> StayProjection:
        timetable, group = self.timetable, np.zeros(len(self.lives), np.int64)
        if mortality is not None and self.transitions.on_mortality.any():
            require_covered(mortality, self.lives)
            group = self.lives.grouping.within(mortality.grouping)[self.lives.group]
        rules = np.zeros(len(timetable.schedules), RULE)
        for position, schedule in enumerate(timetable.schedules):
            limits = nearest_step(
                np.minimum(_limits(schedule.payment), NEVER / timetable.steps), timetable.steps
            )
            rules[position] = (schedule.stride, *limits, schedule.on_transition)
        remembered = np.where(rules["highest"] < NEVER, rules["highest"], rules["lowest"])
        chain = Chain.of(
            self.transitions,
            mortality,
            start=UNDATED if self.lives.start is None else self.lives.start,
            steps=timetable.steps,
            age=self.lives.age,
            group=group,
            state=self.state,
            duration=self.duration,
            horizon=timetable.horizon,
            memory=(self._paid[:, 0] * remembered[:, None]).max(axis=0),
        )
        return StayProjection.of(chain, timetable, rules, self._paid)

    def __len__(self) -> int:
        return len(self.lives)

    def __repr__(self) -> str:
        return f"<MultistatePolicies: {len(self):,} lives among {', '.join(self.transitions.model.states)}>"


def _limits(payment: Any) -> tuple[float, float]:
    """The years in a state between which a payment is made."""
    if not isinstance(payment, InState):
        return 0, np.inf
    last = payment.waiting + (payment.longest or 0)
    require(
        "`waiting` and `longest` together", last, last <= LONGEST_MEMORY, f"at most {LONGEST_MEMORY} years"
    )
    return payment.waiting, np.inf if payment.longest is None else last
