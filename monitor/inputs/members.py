"""The lives in force at the end of the valuation date, for every kind of liability."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from models.arrays import Booleans, Floats, Integers
from models.errors import InputError
from models.mortality.experience import calendar_time
from models.mortality.groups import Grouping
from models.mortality.scenarios import OLDEST_AGE
from monitor.context import Context
from monitor.exposure.dates import Days, exact_age
from monitor.exposure.spells import STILL_OPEN
from monitor.inputs.classification import Classifier, as_levels, banded
from monitor.inputs.lives import (
    LivesSettings,
    entry_age_column,
    optional_dates,
    read_ages,
    read_counts,
    read_dates,
    read_entry_times,
    require_rows,
)
from monitor.inputs.reconciliation import Reconciliation, Remarks
from monitor.inputs.status import ALIVE, DEAD, LEFT, Statuses, read_status
from monitor.inputs.suspicions import check_lives_in_force, without_later_spell
from monitor.inputs.table import Table, key

NOT_YEARLY = "^sum|month|week|quarter|monat|mensuel"
"""Headers of amounts that are unlikely to be yearly annuities."""


@dataclass(frozen=True, eq=False, repr=False)
class Members:
    """One entry for each row in force.

    `age` is exact, and `duration` is the years since selection or entry where the file tells (infinite
    where it is blank). `group` is the position in the grouping, whose columns are in `attributes`. Further
    columns are read for these rows alone, and a bad value in one always stops the run.
    """

    age: Floats
    count: Integers
    amount: Floats | None
    duration: Floats | None
    group: Integers
    attributes: dict[str, pd.Categorical]
    reconciliation: Reconciliation
    _table: Table
    _chosen: Booleans
    _context: Context

    def __len__(self) -> int:
        return self.age.size

    @property
    def rows(self) -> Integers:
        """The row numbers in the file."""
        return self._table.rows[self._chosen]

    @cached_property
    def ids(self) -> np.ndarray | None:
        """The members' ids as text, to follow them between extracts. They must never reach an output."""
        return self._table.text("id", required=False)[self._chosen] if self.has("id") else None

    def has(self, column: str) -> bool:
        return self._table.has(column)

    def numbers(self, column: str | float, default: float | None = None) -> Floats:
        """A column, or one number for all. `default` stands for blanks and for a column that is absent."""
        if not isinstance(column, str):
            return np.full(len(self), float(column))
        if default is not None and not self.has(column):
            return np.full(len(self), default)
        values = self._sound(self._table.numbers(column, required=self._needed(default is None)))
        return values if default is None else np.where(np.isnan(values), default, values)

    def dates(self, column: str, *, required: bool | Booleans = False) -> Days:
        return self._sound(self._table.dates(column, required=self._needed(required)))

    def ages(self, column: str, *, required: bool | Booleans = False) -> Floats:
        """The exact years from a column of dates to the valuation date; NaN where it is blank."""
        return exact_age(self.dates(column, required=required), self._context.dated(f"Ages from {column}"))

    def text(self, column: str, *, required: bool | Booleans = False) -> np.ndarray:
        return self._sound(self._table.text(column, required=self._needed(required)))

    def levels(
        self, column: str, levels: Sequence[str], *, required: bool | Booleans = True
    ) -> pd.Categorical:
        """A column whose values are among `levels`, in any case or, for sexes, any usual spelling."""
        sexes = set(levels) <= {"M", "F"}
        read = self._table.sex if sexes else self._table.labels
        given = self._sound(read(column, required=self._needed(required)))
        values = as_levels(given, levels, sexes=sexes)
        self.refuse((values.codes < 0) & (given.codes >= 0), column, f"this is none of {', '.join(levels)}")
        return values

    def refuse(self, bad: Booleans, column: str, problem: str, remedy: str = "Correct the row.") -> None:
        """Stop at the first of these members, naming its row, and its value in `column`."""
        self._table.reject(
            self._needed(bad), problem, column=column if self.has(column) else None, remedy=remedy
        )
        self._sound(self._chosen)

    def _needed(self, members: bool | Booleans) -> Booleans:
        rows = np.zeros_like(self._chosen)
        rows[self._chosen] = members
        return rows

    def _sound(self, values: Any) -> Any:
        """The members' values, unless reading them rejected a member who has already been counted."""
        self._context.record(self._table.reading)
        if (lost := self._chosen & ~self._table.kept).any():
            row = self._table.rows[lost][0]
            reason = next(reason for reason, rows in self._table.rejected.items() if row in rows)
            raise InputError(f"{self._table.name}, row {row}: {reason}. Correct or remove the row.")
        return values[self._chosen]

    def __repr__(self) -> str:
        return f"<Members: {self.count.sum():,} lives in force in {self._table.name}>"


class MemberSettings(LivesSettings):
    """A census or a plain list of lives. One that is also the experience is read as it was there."""

    def members(
        self,
        context: Context,
        grouping: Grouping | None,
        amount: float | str | None = None,
        more: Sequence[str] = (),
    ) -> Members:
        """`amount` is a column or one number for all. `more` names the further columns that may be read."""
        settings, grouping = self._inheriting(context.census), Grouping() if grouping is None else grouping
        mapped = [name for name in grouping.columns if name in settings.columns]
        remarks = settings.open([*more, *mapped, *([amount] if isinstance(amount, str) else [])])
        table = remarks.table
        age, duration, outside = _in_force(remarks, settings, context, studied=settings is not self)
        count = read_counts(remarks)
        if count is not None:
            outside["stands for no lives"] = count == 0
        in_force = ~np.any(list(outside.values()), axis=0)
        table.reject(in_force & (age >= OLDEST_AGE), f"the life would be {OLDEST_AGE} or older")
        amounts = _amounts(table, amount, in_force)
        classifier = Classifier(table, context.bands, required=in_force)
        if "amount" in context.bands and amounts is not None and not table.has("amount"):
            classifier.known["amount"] = banded(amounts, context.bands["amount"])
        group = classifier.locate(grouping)
        require_rows(table)

        chosen = in_force & table.kept
        check_lives_in_force(remarks, chosen, outside["has died"])
        reconciliation = remarks.reconcile({reason: rows[table.kept] for reason, rows in outside.items()})
        if not chosen.any():
            raise InputError(
                f"No life is in force. {' '.join(reconciliation.lines())} Check the valuation date."
            )
        context.record(table.reading)
        levels = zip(grouping.columns, grouping.levels, strict=True)
        return Members(
            age[chosen],
            np.ones(chosen.sum(), np.int64) if count is None else count[chosen].astype(np.int64),
            None if amounts is None else amounts[chosen],
            None if duration is None else np.nan_to_num(duration[chosen], nan=np.inf),
            group[chosen],
            {column: classifier.matched(column, values)[chosen] for column, values in levels},
            reconciliation,
            table,
            chosen,
            context,
        )

    def _inheriting(self, census: LivesSettings | None) -> LivesSettings:
        if census is None:
            return self
        paths = isinstance(self.file, Path) and isinstance(census.file, Path)
        same = self.file.resolve() == census.file.resolve() if paths else self.file is census.file
        if not same or self.sheet not in (None, census.sheet):
            return self
        given = census.model_fields_set & set(LivesSettings.model_fields) - self.model_fields_set
        inherited = {name: getattr(census, name) for name in given}
        return self.model_copy(update=inherited | {"columns": census.columns | self.columns})


Standing = tuple[Floats, Floats | None, dict[str, Booleans]]
"""By row: the age, the years since selection, and the reasons for not being in force."""


def _in_force(remarks: Remarks, settings: LivesSettings, context: Context, *, studied: bool) -> Standing:
    """In a file that was `studied` as experience, an `age` beside a duration is the age at entry."""
    table = remarks.table
    status = read_status(remarks, settings.died)
    at_entry = (studied and entry_age_column(table)) or "entry_age"
    has_age = table.has("age") and table.header("age") != table.header(at_entry)
    if not table.has("birth_date") and not has_age:
        if (entry_column := entry_age_column(table)) is None:
            raise InputError(
                f"{table.name} needs `birth_date` or `age`. Its columns are {', '.join(table.headers)}: name "
                'one as in columns = { birth_date = "Born" }.'
            )
        return _survivors(remarks, settings, entry_column, status, context.valuation_date)
    outside, duration = {"has died": status == DEAD, "has left": status == LEFT}, None
    if any(table.has(f"{name}_date") for name in ("birth", "entry", "exit", "death", "selection")):
        age, duration, outside = _by_dates(
            remarks, status, context.dated(f"The lives in force in {table.name}")
        )
    if not table.has("birth_date"):
        age = settings.years_of_age(table, "age", required=~np.any(list(outside.values()), axis=0))
        remarks.notes.append("Ages are taken as exact on the valuation date, after any `age_offset`.")
    if duration is None and table.has("entry_age"):
        duration = age - settings.years_of_age(table, "entry_age", required=False)
        table.reject(duration < 0, "the age at entry is above the age now", column="entry_age")
    return age, duration, outside


def _by_dates(remarks: Remarks, status: Statuses, today: date) -> Standing:
    """An exit on the valuation date ends the spell, unless the status says that the member is still there."""
    table, day = remarks.table, np.datetime64(today)
    dates = read_dates(remarks, status, entry_required=False)
    undated = dates.exit == STILL_OPEN
    # In a file without open spells, the last day of a survivor is merely the end of the extract.
    stays = ~dates.died & ((status == ALIVE) | ((status != LEFT) & ~undated.any()))
    gone = (dates.exit < day) | ((dates.exit == day) & ~stays)
    outside = {
        "has died": dates.died & (gone | undated),
        "has left": gone | (undated & (status == LEFT)),
        "enters after the valuation date": dates.entry > day,
    }
    table.reject(
        (dates.birth > day) & ~(dates.entry > day),
        "the birth is after the valuation date",
        column="birth_date",
    )
    remarks.suspect(
        without_later_spell(table, gone & (status == ALIVE) & ~dates.died, dates.exit),
        "A member marked as alive has an exit before the valuation date",
        "These are not valued. If that date is only the end of the extract, blank it or value on it.",
    )
    duration = None
    if table.has("entry_date") or table.has("selection_date"):
        selected = np.fmin(optional_dates(table, "selection_date"), dates.entry)
        duration = np.maximum(exact_age(selected, today), 0)
    return exact_age(dates.birth, today), duration, outside


def _survivors(
    remarks: Remarks, settings: LivesSettings, entry_column: str, status: Statuses, today: date | None
) -> Standing:
    """A census by ages holds a life on the valuation date only if it has years of entry."""
    entry, leaving = read_ages(remarks, settings, entry_column)
    entered = None if today is None else read_entry_times(remarks)
    if today is None or entered is None:
        remarks.warnings.append(
            "The file has no dates, so each survivor is valued at the age when last seen."
        )
        return leaving, leaving - entry, {"has died": status == DEAD, "has left": status == LEFT}
    age = entry + calendar_time(today) - entered
    outside = {
        "has died": (leaving <= age) & (status == DEAD),
        "has left": leaving < age,
        "enters after the valuation date": age < entry,
    }
    return age, age - entry, outside


def _amounts(table: Table, amount: float | str | None, in_force: Booleans) -> Floats | None:
    if not isinstance(amount, str):
        return None if amount is None else np.full(len(table), float(amount))
    amounts = table.numbers(amount, required=in_force)
    if re.search(NOT_YEARLY, key(header := table.header(amount) or "")):
        table.warn(f'"{header}" is taken as a yearly amount, although its name suggests otherwise.')
    table.reject(in_force & (amounts < 0), "the amount is negative", column=amount)
    return amounts
