"""The liability kind "disability": long-term disability policies with a death benefit."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from models.arrays import Floats
from models.errors import InputError
from models.mortality.groups import Grouping
from models.mortality.scenarios import OLDEST_AGE, MortalityScenarios
from models.multistate.markov import MarkovModel
from models.multistate.scenarios import TransitionScenarios
from models.valuation.disability.chain import BENEFITS, LIVING, STATES
from models.valuation.disability.portfolio import SHORTEST_TERM, DisabilityPolicies
from models.valuation.lives import Lives
from monitor.context import Context
from monitor.findings import Findings
from monitor.inputs.members import Members, MemberSettings
from monitor.inputs.moves import meanings
from monitor.inputs.reconciliation import Reconciliation
from monitor.inputs.table import key
from monitor.inputs.terms import Term, numbers_of, require_ages, require_column
from monitor.inputs.transitions import TransitionSettings, TransitionSource, require_intensities
from monitor.liabilities.base import Book, LiabilitySettings
from monitor.report.sections import contracts, disability, transitions

if TYPE_CHECKING:
    from monitor.result import Result

MOST_POLICIES = 10**8


@dataclass(frozen=True, eq=False)
class DisabilityBook(Book):
    """`policies` stand on the intensities as given."""

    policies: DisabilityPolicies
    source: TransitionSource
    members: Members

    def liability(self, context: Context) -> DisabilityPolicies:
        return replace(self.policies, transitions=self.source.fit(context).scenarios)

    def check(self, mortality: MortalityScenarios) -> None:
        if self.policies.scenarios.on_mortality.any():
            require_ages(self.members, mortality, "life", self.policies.lives)

    def reconciliations(self) -> list[Reconciliation]:
        return [self.members.reconciliation, *filter(None, [self.source.reconciliation])]

    def findings(self, name: str, result: "Result") -> Findings:
        own = disability.findings(name, self.members.reconciliation, result)
        return contracts.joined(own, transitions.findings(name, self.source.fit(result.context)))


class DisabilitySettings(LiabilitySettings, MemberSettings, TransitionSettings):
    """The keys are described in docs/disability.md."""

    frequency: Literal[1, 2, 3, 4, 6, 12]
    temporary: Term = "temporary"
    permanent: Term = "permanent"
    death: Term = "death"
    term: Term = "term"
    end_age: Term | None = None
    policies: Term | None = None
    state: str | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.end_age is not None and "term" in self.model_fields_set:
            raise ValueError("give only one of term and end_age")
        if self.update is not None and self.update.by_duration:
            raise ValueError('intensities that depend on the time in a state need kind = "multistate"')
        return self

    def read(self, context: Context, grouping: Grouping | None) -> DisabilityBook:
        source = self.read_transitions(context, STATES, has_mortality=grouping is not None)
        basis = TransitionScenarios.of(source.model)
        grouping = grouping if grouping is not None and basis.on_mortality.any() else Grouping()
        members = self.members(context, grouping, None, self._columns())
        start = None if context.valuation_date is None else context.start
        lives = Lives(members.age, members.group, grouping, start=start)
        term, state = self._term(members), self._states(members, source.model)
        require_intensities(members, members.age + term - 1e-9, basis)
        terms: dict[str, Any] = {name: self._benefit(members, name) for name in BENEFITS}
        terms |= {"count": self._count(members), "state": state, "frequency": self.frequency}
        policies = DisabilityPolicies(lives, basis, term, **terms)
        return DisabilityBook(disability.describe(policies), policies, source, members)

    def _columns(self) -> list[str]:
        named = [
            self.temporary,
            self.permanent,
            self.death,
            self.term if self.end_age is None else self.end_age,
        ]
        named += [self.policies or "policies", self.state or "state"]
        return [column for column in named if isinstance(column, str)]

    def _benefit(self, members: Members, name: str) -> Floats:
        column = getattr(self, name)
        if name not in self.model_fields_set and not members.has(column):
            raise InputError(
                f'{members.reconciliation.name} has no column "{name}". Set `{name}` to the column or the '
                f"amount of that benefit, or write {name} = 0 if there is none."
            )
        amounts = numbers_of(members, name, column)
        members.refuse(
            ~(amounts >= 0), str(column), f"the {name} benefit is blank or negative", "Write 0 for none."
        )
        return amounts

    def _term(self, members: Members) -> Floats:
        name, column = ("term", self.term) if self.end_age is None else ("end_age", self.end_age)
        term = numbers_of(members, name, column) - (0 if self.end_age is None else members.age)
        remedy = "`term` is the years still to run. Remove any policy that has matured."
        members.refuse(~(term >= SHORTEST_TERM), str(column), f"{name} is blank or leaves no cover", remedy)
        members.refuse(
            members.age + term > OLDEST_AGE, str(column), f"the cover goes beyond age {OLDEST_AGE}"
        )
        return term

    def _count(self, members: Members) -> Any:
        if self.policies is None and not members.has("policies"):
            return members.count
        column = "policies" if self.policies is None else self.policies
        count = numbers_of(members, "policies", column)
        whole = (count >= 1) & (count <= MOST_POLICIES) & (count == np.floor(count))
        members.refuse(
            ~whole, str(column), f"the policies are not a whole number from 1 to {MOST_POLICIES:,}"
        )
        members.refuse(
            (members.count != 1) & (members.count != count), str(column), "the row has two different counts"
        )
        return count

    def _states(self, members: Members, model: MarkovModel) -> Any:
        """Without a column of states, all are healthy."""
        if self.state in STATES[:LIVING] or (self.state is None and not members.has("state")):
            return self.state or STATES[0]
        column, known = self.state or "state", meanings(model, self.labels)
        require_column(members, "state", column)
        names = {key(word): state for state in STATES[:LIVING] for word in (*known[state], state)}
        values, codes = np.unique(members.text(column, required=True), return_inverse=True)
        states = np.array([names.get(key(value), "") for value in values])[codes]
        remedy = "It must be healthy, temporary or permanent. Other spellings go under `labels`."
        members.refuse(states == "", column, "the state is unknown", remedy)
        return states
