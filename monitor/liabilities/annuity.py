"""The liability kind "annuity": annuities and pensions, in payment or deferred, from a member file."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from models.arrays import Booleans, Floats
from models.errors import InputError
from models.mortality.groups import Grouping
from models.mortality.scenarios import OLDEST_AGE, MortalityScenarios
from models.valuation.annuity.portfolio import Annuities
from models.valuation.annuity.terms import RULES, TIMINGS
from models.valuation.cohorts import age_limits
from models.valuation.lives import Lives
from monitor.context import Context
from monitor.findings import Findings
from monitor.inputs.members import Members, MemberSettings
from monitor.liabilities.base import Book, LiabilitySettings
from monitor.report.sections import annuities
from monitor.report.words import counted

if TYPE_CHECKING:
    from monitor.result import Result

Term = float | str
"""One number for every member, or the name of a column."""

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
        for who, lives, valued in (
            ("member", book.lives, True),
            ("spouse", book.spouses, book.joint[firsts]),
        ):
            if lives is None:
                continue
            lives = lives.where(firsts)
            first, last = (ages[lives.group] for ages in age_limits(mortality, lives))
            outside = valued & ((lives.age < first) | (lives.age >= last + 1))
            for row in np.flatnonzero(outside)[:1]:
                raise InputError(
                    f"{self.members.reconciliation.name}, row {self.members.rows[row]}: the {who} is aged "
                    f"{lives.age[row]:.5g}, but the table runs from {first[row]} to {last[row]} "
                    f"({counted(outside.sum(), 'such row')}). Correct the age, or use a table that covers it."
                )

    def findings(self, name: str, result: "Result") -> Findings:
        return annuities.findings(name, self.annuities, self.members.reconciliation)


class AnnuitySettings(LiabilitySettings, MemberSettings):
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
    spouse_age: Term | None = None
    spouse_birth_date: str | None = None
    spouse_age_gap: Term | dict[Literal["M", "F"], float] | None = None
    spouse_sex: str | None = None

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
        spouses = self._spouses(members, lives, joint) if joint.any() else None
        each = np.repeat(np.arange(len(members)), members.count)  # a row may stand for several lives
        terms = {name: values[each] if np.ndim(values) else values for name, values in terms.items()}
        book = Annuities(lives.where(each), spouses=spouses and spouses.where(each), **terms)
        return AnnuityBook(annuities.describe(book), book, members)

    def _columns(self) -> list[str]:
        keys = AnnuitySettings.__annotations__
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
        values = _column(members, name, source)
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
            age = _column(members, "retirement_age", self.retirement_age)
            unlikely = (age < 0) | (age > 100)
            members.refuse(unlikely, str(self.retirement_age), "retirement_age must be from 0 to 100")
            return {"deferral": np.fmax(age - members.age, 0)}
        if self.start_date is None:
            return {}
        _require_column(members, "start_date", self.start_date)
        since = members.ages(self.start_date, required=True)
        members.refuse(since < -100, self.start_date, "the annuity starts more than 100 years from now")
        left = {name: np.maximum(terms[name] - np.maximum(since, 0), 0) for name in ("guarantee", "term")}
        return {"deferral": np.maximum(-since, 0), **left}

    def _spouses(self, members: Members, lives: Lives, joint: Booleans) -> Lives:
        """Each spouse's age comes from the first of the birth date, the age and the gap that is given."""
        age = np.full(len(members), np.nan)
        if self.spouse_birth_date is not None:
            _require_column(members, "spouse_birth_date", self.spouse_birth_date)
            age = members.ages(self.spouse_birth_date)
        if self.spouse_age is not None:
            age = np.where(np.isnan(age), _column(members, "spouse_age", self.spouse_age), age)
        if self.spouse_age_gap is not None:
            age = np.where(np.isnan(age), members.age + self._gap(members), age)
        column = str(self.spouse_birth_date or self.spouse_age or self.spouse_age_gap)
        remedy = "Fill it in, or give spouse_age_gap to stand in for the blanks."
        members.refuse(joint & np.isnan(age), column, "the spouse's age is unknown", remedy)
        impossible = joint & ((age < 0) | (age >= OLDEST_AGE))
        members.refuse(impossible, column, f"the spouse would be unborn, or {OLDEST_AGE} or older")
        return lives.spouses(np.where(joint, age, members.age), self._spouse_sex(members))

    def _gap(self, members: Members) -> Floats:
        gap = self.spouse_age_gap
        if not isinstance(gap, dict):
            return _column(members, "spouse_age_gap", gap)
        sex = members.levels("sex", ("F", "M"))
        for missing in sorted(set(sex) - set(gap)):
            raise InputError(f"spouse_age_gap needs a gap for the members of sex {missing} as well.")
        return np.array([gap.get("F", np.nan), gap.get("M", np.nan)])[sex.codes]

    def _spouse_sex(self, members: Members) -> Any:
        """A blank stands for the other sex."""
        if self.spouse_sex in (None, "M", "F") or "sex" not in members.attributes:
            return self.spouse_sex
        _require_column(members, "spouse_sex", self.spouse_sex)
        given = members.levels(self.spouse_sex, ("F", "M"), required=False)
        other = np.where(members.attributes["sex"] == "M", "F", "M")
        return np.where(given.codes < 0, other, np.array(["F", "M"])[given.codes])


def _require_column(members: Members, key: str, column: str) -> None:
    if not members.has(column):
        try:
            members.text(column)
        except InputError as missing:
            raise InputError(f'{key} = "{column}" names a column, but {missing}') from None


def _column(members: Members, key: str, source: Any) -> Floats:
    """A column or a constant for each member, with NaN for a blank."""
    if isinstance(source, str):
        _require_column(members, key, source)
    return members.numbers(source, default=np.nan)
