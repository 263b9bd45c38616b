"""The liability kind "multistate": payments in states and on transitions, on any Markov model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import Field, model_validator

from models.arrays import Floats, Integers
from models.errors import InputError
from models.mortality.groups import Grouping
from models.mortality.scenarios import MortalityScenarios
from models.multistate.markov import MarkovModel
from models.multistate.scenarios import TransitionScenarios
from models.valuation.contracts.multistate import MultistatePolicies
from models.valuation.contracts.payments import InState, OnTransition, Payment, among
from models.valuation.lives import Lives
from monitor.context import Context
from monitor.findings import Findings
from monitor.inputs.intensities import DEAD, state_name, transition_of
from monitor.inputs.members import Members
from monitor.inputs.moves import meanings
from monitor.inputs.payments import ContractSettings, for_each_life, noting_expired, warned
from monitor.inputs.reconciliation import Reconciliation
from monitor.inputs.table import key
from monitor.inputs.terms import Term, numbers_of, require_ages, require_column
from monitor.inputs.transitions import TransitionSettings, TransitionSource, require_intensities
from monitor.liabilities.base import Book, LiabilitySettings
from monitor.report.sections import contracts, transitions
from monitor.report.words import counted, listed

if TYPE_CHECKING:
    from monitor.result import Result


@dataclass(frozen=True, eq=False)
class MultistateBook(Book):
    """`policies` stand on the intensities as given, and `titles` name their payments."""

    policies: MultistatePolicies
    titles: list[str]
    source: TransitionSource
    members: Members
    steps: int | None

    def liability(self, context: Context) -> MultistatePolicies:
        given, scenarios = self.policies, self.source.fit(context).scenarios
        states = np.take(scenarios.model.states, given.state)
        return MultistatePolicies(given.lives, given.contract, scenarios, states, given.duration, self.steps)

    def check(self, mortality: MortalityScenarios) -> None:
        if self.policies.transitions.on_mortality.any():
            require_ages(self.members, mortality, "life", self.policies.lives)

    def reconciliations(self) -> list[Reconciliation]:
        return [self.members.reconciliation, *filter(None, [self.source.reconciliation])]

    def findings(self, name: str, result: "Result") -> Findings:
        policies = result.portfolios[name]
        assert isinstance(policies, MultistatePolicies)
        own = contracts.multistate_findings(name, policies, self.titles, self.members.reconciliation, result)
        return contracts.joined(own, transitions.findings(name, self.source.fit(result.context)))


class MultistateSettings(LiabilitySettings, ContractSettings, TransitionSettings):
    """The keys are described in docs/multi-state.md."""

    state: str = "state"
    onset_date: str | None = None
    time_in_state: Term | None = None
    steps: int | None = Field(None, ge=1, le=365)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.payment:
            raise ValueError(
                'add a [[liability.payment]], such as one with state = "sick" and amount = 12000'
            )
        if self.onset_date is not None and self.time_in_state is not None:
            raise ValueError("give only one of onset_date and time_in_state")
        return self

    def read(self, context: Context, grouping: Grouping | None) -> MultistateBook:
        source = self.read_transitions(context, has_mortality=grouping is not None)
        model, basis = source.model, TransitionScenarios.of(source.model)
        grouping = grouping if grouping is not None and basis.on_mortality.any() else Grouping()
        columns = self.named_columns("onset_date", "time_in_state")
        members = self.members(
            context, grouping, None, columns + [self.state] * (not self._is_a_state(model))
        )
        titles, payments = zip(*self.listed_payments(members, model.states), strict=True)
        state = self._states(members, model)
        duration = self._durations(members, self._timed(basis, payments)[state])
        each, contract = for_each_life(members, list(payments))
        start = None if context.valuation_date is None else context.start
        lives = Lives(members.age, members.group, grouping, start=start).where(each)
        names = np.take(model.states, state[each])
        policies = MultistatePolicies(lives, contract, basis, names, duration[each], self.steps)
        horizon = policies.timetable.horizon[np.cumsum(members.count) - members.count]
        within_last_step = members.age + (horizon - 0.51) / policies.timetable.steps
        require_intensities(members, np.where(horizon > 0, within_last_step, -1), basis)
        numbers = zip(np.bincount(policies.state, minlength=len(model.states)), model.states, strict=True)
        held = listed(f"{count:,} {name}" for count, name in numbers if count)
        return MultistateBook(
            f"{counted(len(lives), 'life', 'lives')} ({held})",
            policies,
            list(titles),
            source,
            warned(noting_expired(members, policies.timetable), *self._paid_after_leaving(model, payments)),
            self.steps,
        )

    def _paid_after_leaving(self, model: MarkovModel, payments: tuple[Payment, ...]) -> list[str]:
        """Every state gets a death rate, so a sum on entering dead is paid to the lapsed unless barred."""
        covered = {origin for origin, to in model.transitions if to != DEAD} | {model.states[0], DEAD}
        for payment in payments:
            if isinstance(payment, InState):
                covered |= set(np.ravel(payment.states))
        gone = [
            state for state in model.states if state not in covered and (state, DEAD) in model.transitions
        ]
        return [
            f"“{part.title}” is paid even to lives who are {listed(gone)}. "
            "Name the states that are covered under `leaving`."
            for part, payment in zip(self.payment, payments, strict=True)
            if gone
            and isinstance(payment, OnTransition)
            and part.leaving is None
            and DEAD in (payment.to or ())
        ]

    def _is_a_state(self, model: MarkovModel) -> bool:
        return state_name(self.state) in model.states

    def _states(self, members: Members, model: MarkovModel) -> Integers:
        if self._is_a_state(model):
            return np.full(len(members), model.positions(state_name(self.state)))
        if not members.has(self.state):
            raise InputError(
                f'{members.reconciliation.name} has no column "{self.state}". Set `state` to the column of '
                f"the lives' states, or to the one that they are all in: {', '.join(model.states)}."
            )
        known = meanings(model, self.labels)
        positions = {
            key(word): at for at, state in enumerate(model.states) for word in (*known[state], state)
        }
        values, codes = np.unique(members.text(self.state, required=True), return_inverse=True)
        state = np.array([positions.get(key(value), -1) for value in values])[codes]
        remedy = f"The states are {', '.join(model.states)}. Other spellings go under `labels`."
        members.refuse(state < 0, self.state, "the state is unknown", remedy)
        return state

    def _timed(self, basis: TransitionScenarios, payments: tuple[Payment, ...]) -> np.ndarray:
        """The states in which it matters how long a life has been there."""
        states = basis.model.states
        timed = np.isin(np.arange(len(states)), basis.model.origins[basis.by_duration])
        for name in self.update.by_duration if self.update else ():
            timed |= among(transition_of(name)[0], states)
        for payment in payments:
            if isinstance(payment, InState) and (payment.waiting or payment.longest is not None):
                timed |= among(payment.states, states)
        return timed

    def _durations(self, members: Members, needed: np.ndarray) -> Floats:
        duration = np.full(len(members), np.nan)
        if self.onset_date is not None:
            require_column(members, "onset_date", self.onset_date)
            duration = members.ages(self.onset_date)
        elif self.time_in_state is not None:
            duration = numbers_of(members, "time_in_state", self.time_in_state)
        column = str(self.onset_date or self.time_in_state)
        members.refuse(
            (duration < 0) | (duration > members.age), column, "the state began before birth or has yet to"
        )
        remedy = "It matters in this state: give it by `onset_date` or `time_in_state`."
        members.refuse(needed & np.isnan(duration), column, "the time in the state is unknown", remedy)
        return np.nan_to_num(duration)
