"""The liability kind "annuity": annuities and pensions, in payment or deferred, from a member file."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import model_validator

from models.arrays import Booleans, Floats
from models.errors import InputError
from models.mortality.groups import Grouping
from models.mortality.scenarios import MortalityScenarios
from models.valuation.annuity.portfolio import Annuities
from models.valuation.annuity.terms import RULES, TIMINGS
from models.valuation.lives import Lives
from monitor.context import Context
from monitor.findings import Findings
from monitor.inputs.members import Members, MemberSettings
from monitor.inputs.reconciliation import Reconciliation
from monitor.inputs.terms import SpouseSettings, Term, numbers_of, require_ages, require_column
from monitor.liabilities.base import Book, LiabilitySettings
from monitor.report.sections import amounts, annuities

if TYPE_CHECKING:
    from monitor.result import Result

BLANK = {
    "deferral": 0.0,
    "revaluation": 0.0,
    "escalation": 0.0,
    "guarantee": 0.0,
    "term": np.inf,
    "reversion": 0.0,
}
"""What a blank cell stands for. These features are simply absent; any other blank is an error."""


@dataclass(frozen=True, eq=False)
class AnnuityBook(Book):
    annuities: Annuities
    members: Members

    def liability(self, context: Context) -> Annuities:
        return self.annuities

    def check(self, mortality: MortalityScenarios) -> None:
        """Name the first row whose member or spouse has an age outside the mortality."""
        book, firsts = self.annuities, np.cumsum(self.members.count) - self.members.count
        require_ages(self.members, mortality, "member", book.lives)
        require_ages(self.members, mortality, "spouse", book.spouses, book.joint[firsts])

    def reconciliations(self) -> list[Reconciliation]:
        return [self.members.reconciliation]

    def findings(self, name: str, result: "Result") -> Findings:
        found = annuities.findings(name, self.annuities, self.members.reconciliation)
        first = next(book for book in result.inputs.books.values() if isinstance(book, AnnuityBook))
        if result.update is None or first is not self:
            return found
        return replace(found, answers=amounts.lighter_by_amounts(result.update.experience))


class AnnuitySettings(LiabilitySettings, MemberSettings, SpouseSettings):
    """The keys are described in docs/annuities.md."""

    amount: Term = "amount"
    frequency: Term = 1
    timing: str = "advance"
    escalation: Term = 0.0
    deferral: Term = 0.0
    retirement_age: Term | None = None
    start_date: str | None = None
    revaluation: Term = 0.0
    guarantee: Term = 0.0
    term: Term | None = None
    reversion: Term = 0.0
    married: Term = 1.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, (valid, rule) in RULES.items():
            if isinstance(value := getattr(self, name), int | float) and not valid(value):
                raise ValueError(f"{name} must be {rule}, not {value:g}")
        if len({"deferral", "retirement_age", "start_date"} & self.model_fields_set) > 1:
            raise ValueError("give only one of deferral, retirement_age and start_date")
        ages = (self.spouse_age, self.spouse_birth_date, self.spouse_age_gap)
        if self.reversion != 0 and all(age is None for age in ages):
            raise ValueError(
                "a reversion needs spouse_age, spouse_birth_date or spouse_age_gap, "
                "such as spouse_age_gap = { M = -3, F = 3 }"
            )
        unused = sorted(name for name in self.model_fields_set if name.startswith(("spouse_", "married")))
        if unused and "reversion" not in self.model_fields_set:
            raise ValueError(f"{unused[0]} has no effect without the spouse's share, such as reversion = 0.5")
        return self

    def read(self, context: Context, grouping: Grouping | None) -> AnnuityBook:
        if grouping is None:
            raise InputError(
                f"The annuities {self.name!r} need mortality: give the study a [basis] or a [trend]."
            )
        members = self.members(context, grouping, self.amount, self._columns())
        start = None if context.valuation_date is None else context.start
        lives = Lives(members.age, members.group, grouping, members.duration, start)
        terms = self._terms(members)
        joint = np.broadcast_to(terms["reversion"] * terms["married"] > 0, len(members))
        spouses = self.spouses(members, lives, joint) if joint.any() else None
        each = np.repeat(np.arange(len(members)), members.count)  # a row may stand for several lives
        terms = {name: values[each] if np.ndim(values) else values for name, values in terms.items()}
        book = Annuities(lives.where(each), spouses=spouses and spouses.where(each), **terms)
        return AnnuityBook(annuities.describe(book), book, members)

    def _columns(self) -> list[str]:
        keys = [*AnnuitySettings.__annotations__, *SpouseSettings.model_fields]
        named = [value for key in keys if isinstance(value := getattr(self, key), str)]
        return [column for column in named if column not in (*TIMINGS, "M", "F")]

    def _terms(self, members: Members) -> dict[str, Any]:
        terms = {name: self._term(members, name) for name in (*BLANK, "frequency")}
        terms["amount"], terms["timing"] = members.amount, self._timing(members)
        terms["married"] = self._term(members, "married", needed=terms["reversion"] > 0)
        return terms | self._from_start(members, terms)

    def _term(self, members: Members, name: str, needed: bool | Booleans = True) -> Any:
        """A term's constant, or its column once each value has been checked."""
        source = getattr(self, name)
        if not isinstance(source, str):
            return BLANK[name] if source is None else source
        values = numbers_of(members, name, source)
        blank = np.isnan(values)
        if name not in BLANK:
            members.refuse(blank & needed, source, f"{name} is blank", "Fill it in.")
        valid, rule = RULES[name]
        members.refuse(~blank & ~valid(values), source, f"{name} must be {rule}")
        return np.where(blank, BLANK.get(name, 0.0), values)

    def _timing(self, members: Members) -> Any:
        if self.timing in TIMINGS:
            return self.timing
        if not members.has(self.timing):
            raise InputError(
                f'timing must be "advance", "arrears" or a column of the file, not "{self.timing}".'
            )
        return np.array(TIMINGS)[members.levels(self.timing, TIMINGS).codes]

    def _from_start(self, members: Members, terms: dict[str, Any]) -> dict[str, Floats]:
        """The deferral, from an age or a date. A past date has used up part of the guarantee and term."""
        if self.retirement_age is not None:
            age = numbers_of(members, "retirement_age", self.retirement_age)
            unlikely = (age < 0) | (age > 100)
            members.refuse(unlikely, str(self.retirement_age), "retirement_age must be from 0 to 100")
            return {"deferral": np.fmax(age - members.age, 0)}
        if self.start_date is None:
            return {}
        require_column(members, "start_date", self.start_date)
        since = members.ages(self.start_date, required=True)
        members.refuse(since < -100, self.start_date, "the annuity starts more than 100 years from now")
        left = {name: np.maximum(terms[name] - np.maximum(since, 0), 0) for name in ("guarantee", "term")}
        return {"deferral": np.maximum(-since, 0), **left}
