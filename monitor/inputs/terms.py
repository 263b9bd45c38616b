"""The terms of a liability that are one number or a column of its file, and the members' spouses."""

from typing import Any, Literal

import numpy as np

from models.arrays import Booleans, Floats
from models.errors import InputError
from models.mortality.scenarios import OLDEST_AGE, MortalityScenarios
from models.valuation.cohorts import age_limits
from models.valuation.lives import Lives
from monitor.inputs.members import Members
from monitor.report.words import counted
from monitor.settings import Settings

Term = float | str
"""One number for every member, or the name of a column."""


class SpouseSettings(Settings):
    """The gap is the spouse's age less the member's."""

    spouse_age: Term | None = None
    spouse_birth_date: str | None = None
    spouse_age_gap: Term | dict[Literal["M", "F"], float] | None = None
    spouse_sex: str | None = None

    def spouses(self, members: Members, lives: Lives, joint: Booleans) -> Lives:
        """Each spouse's age comes from the first of the birth date, the age and the gap that is given."""
        age = np.full(len(members), np.nan)
        if self.spouse_birth_date is not None:
            require_column(members, "spouse_birth_date", self.spouse_birth_date)
            age = members.ages(self.spouse_birth_date)
        if self.spouse_age is not None:
            age = np.where(np.isnan(age), numbers_of(members, "spouse_age", self.spouse_age), age)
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
            return numbers_of(members, "spouse_age_gap", gap)
        sex = members.levels("sex", ("F", "M"))
        for missing in sorted(set(sex) - set(gap)):
            raise InputError(f"spouse_age_gap needs a gap for the members of sex {missing} as well.")
        return np.array([gap.get("F", np.nan), gap.get("M", np.nan)])[sex.codes]

    def _spouse_sex(self, members: Members) -> Any:
        """A blank stands for the other sex."""
        if self.spouse_sex in (None, "M", "F") or "sex" not in members.attributes:
            return self.spouse_sex
        require_column(members, "spouse_sex", self.spouse_sex)
        given = members.levels(self.spouse_sex, ("F", "M"), required=False)
        other = np.where(members.attributes["sex"] == "M", "F", "M")
        return np.where(given.codes < 0, other, np.array(["F", "M"])[given.codes])


def require_ages(
    members: Members, mortality: MortalityScenarios, who: str, lives: Lives | None, valued: Any = True
) -> None:
    """Name the first row, of those `valued`, in which `who` has an age outside the mortality."""
    if lives is None:
        return
    if len(lives) > len(members):  # each row was repeated for its count
        lives = lives.where(np.cumsum(members.count) - members.count)
    first, last = (ages[lives.group] for ages in age_limits(mortality, lives))
    outside = valued & ((lives.age < first) | (lives.age >= last + 1))
    for row in np.flatnonzero(outside)[:1]:
        raise InputError(
            f"{members.reconciliation.name}, row {members.rows[row]}: the {who} is aged "
            f"{lives.age[row]:.5g}, but the table runs from {first[row]} to {last[row]} "
            f"({counted(outside.sum(), 'such row')}). Correct the age, or use a table that covers it."
        )


def require_column(members: Members, key: str, column: str) -> None:
    if not members.has(column):
        try:
            members.text(column)
        except InputError as missing:
            raise InputError(f'{key} = "{column}" names a column, but {missing}') from None


def numbers_of(members: Members, key: str, source: Any) -> Floats:
    """A column or a constant for each member, with NaN for a blank."""
    if isinstance(source, str):
        require_column(members, key, source)
    return members.numbers(source, default=np.nan)
