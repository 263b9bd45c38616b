"""The columns of a file of individual lives, read in one way for the experience and for liabilities."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from models.arrays import Booleans, Floats
from models.errors import InputError
from models.mortality.scenarios import OLDEST_AGE
from monitor.exposure.dates import DAYS_A_YEAR, Days
from monitor.exposure.spells import STILL_OPEN
from monitor.inputs.reconciliation import Remarks
from monitor.inputs.status import ALIVE, DEAD, LEFT, UNSTATED, Statuses
from monitor.inputs.table import FileSettings, Table, read_table

Unit = Literal["years", "months", "days"]
PER_YEAR = {"years": 1.0, "months": 12.0, "days": DAYS_A_YEAR}
EARLIEST_BIRTH = np.datetime64("1600-01-01")
# What databases and spreadsheets show for a date that was never filled in.
DAYS_ZERO = np.array(["1753-01-01", "1899-12-30", "1899-12-31", "1900-01-01"], "datetime64[D]")

COLUMNS = (
    *("id", "sex", "status", "amount", "count"),
    *("birth_date", "entry_date", "exit_date", "death_date", "selection_date"),
    *("age", "entry_age", "exit_age", "duration", "entry_year", "selection_age"),
)
SYNONYMS = {
    "status": ["died", "dead", "death", "deceased", "is dead", "event"],
    "count": ["lives", "number of lives"],
    "duration": ["follow-up", "follow-up time", "time observed"],
    "entry_year": ["year of entry"],
    "selection_date": ["select date", "underwriting date"],
    "report_date": [
        "date reported",
        "reported date",
        "reported",
        "notified",
        "notification date",
        "date notified",
    ],
}


def _words(value: Any) -> Any:
    """One word stands for a list of one, and a number or a truth value for its spelling."""
    values = [value] if isinstance(value, str | int) else value
    if isinstance(values, list | tuple):
        return [str(item) if isinstance(item, int) else item for item in values]
    return values


Words = Annotated[tuple[str, ...], BeforeValidator(_words)]


class LivesSettings(FileSettings):
    """How to read a file of lives. `age_offset` is added to every age, after conversion to years."""

    died: Annotated[Words, Field(min_length=1)] | None = None
    bad_rows: Literal["stop", "exclude"] = "stop"
    age_unit: Unit = "years"
    duration_unit: Unit | None = None
    age_offset: float = Field(default=0.0, ge=-1, le=1)

    def open(self, more: Sequence[str] = ()) -> Remarks:
        """The file's table, with nothing yet remarked on."""
        columns = {"id" if name == "member" else name: header for name, header in self.columns.items()}
        options = self.model_copy(update={"columns": columns})
        wanted = list(dict.fromkeys([*COLUMNS, *more]))
        table = read_table(
            self.file, options, wanted=wanted, synonyms=SYNONYMS, exclude=self.bad_rows == "exclude"
        )
        return Remarks(table)

    def years_of_age(self, table: Table, name: str, *, required: bool | Booleans = True) -> Floats:
        ages = table.numbers(name, required=required) / PER_YEAR[self.age_unit] + self.age_offset
        table.reject(
            (ages < 0) | (ages > OLDEST_AGE),
            f"the age is not between 0 and {OLDEST_AGE} years",
            column=name,
            remedy='If ages are not in years, set age_unit = "months" or "days".',
        )
        return ages


@dataclass(frozen=True, eq=False)
class Dates:
    """By row. `entry` is NaT without such a column; `exit` is `STILL_OPEN` if the spell has not ended."""

    birth: Days
    entry: Days
    exit: Days
    died: Booleans


def optional_dates(table: Table, name: str, *, required: bool = False) -> Days:
    if not table.has(name):
        return np.full(len(table), np.datetime64("NaT", "D"), "datetime64[D]")
    return table.dates(name, required=required)


def _ending_dates(table: Table, name: str, birth: Days) -> Days:
    """Dates of exit or death. A system's first day, if it is before the birth, means that there is none."""
    days = optional_dates(table, name)
    if (
        table.has(name)
        and (early := days < birth).any()
        and (unset := early & np.isin(days, DAYS_ZERO)).any()
    ):
        table.note(f"{days[unset][0]} in {name} as no date")
        return np.where(unset, np.datetime64("NaT", "D"), days)
    return days


def read_dates(remarks: Remarks, status: Statuses, *, entry_required: bool = True) -> Dates:
    """The dates of each spell, with every row rejected in which they contradict each other or the status."""
    table = remarks.table
    birth = optional_dates(table, "birth_date", required=True)
    entry = optional_dates(table, "entry_date", required=entry_required)
    leaving, death = _ending_dates(table, "exit_date", birth), _ending_dates(table, "death_date", birth)
    table.reject(birth < EARLIEST_BIRTH, "the birth date is before 1600", column="birth_date")
    table.reject(entry < birth, "the entry is before the birth", column="entry_date")
    for name, day in (("exit", leaving), ("death", death)):
        if table.has(f"{name}_date"):
            table.reject(day < entry, f"the {name} is before the entry", column=f"{name}_date")
            table.reject(day < birth, f"the {name} is before the birth", column=f"{name}_date")
    died = status == DEAD
    if table.has("death_date"):
        later = death > leaving
        remarks.suspect(later, "The death is after the exit", "These lives count as leaving alive.")
        dated_death = ~np.isnat(death) & ~later
        # A status that never says "dead" is a kind of member, such as pensioner or spouse.
        living = (status == ALIVE) & died.any()
        table.reject(dated_death & living, "a living member has a date of death", column="death_date")
        died, leaving = (died & ~later) | dated_death, np.where(dated_death, death, leaving)
    elif table.has("status"):
        blank = table.labels("status", required=False).codes < 0 if (status == UNSTATED).any() else False
        remarks.suspect(blank & ~np.isnat(leaving), "An exit has no status", "These count as leaving alive.")
    still_open = np.isnat(leaving)
    if table.has("exit_date") or table.has("death_date"):
        remedy = "Give the date, or correct the status."
        table.reject(still_open & died, "a death has no date", column="status", remedy=remedy)
    if table.has("exit_date"):
        table.reject(still_open & (status == LEFT), "an exit has no date", column="status", remedy=remedy)
    return Dates(birth, entry, np.where(still_open, STILL_OPEN, leaving), died)


def entry_age_column(table: Table) -> str | None:
    """The column with the age at entry, if the file follows lives by age."""
    if table.has("exit_age") or table.has("duration"):
        return next((name for name in ("entry_age", "age") if table.has(name)), None)
    return None


def read_ages(remarks: Remarks, settings: LivesSettings, entry_column: str) -> tuple[Floats, Floats]:
    """The exact ages at entry and exit. A spell of no length lasts a day, as it would by dates."""
    table = remarks.table
    entry = settings.years_of_age(table, entry_column)
    if table.has("exit_age"):
        leaving = settings.years_of_age(table, "exit_age")
        table.reject(leaving < entry, "the exit is before the entry", column="exit_age")
    else:
        leaving = entry + table.numbers("duration") / PER_YEAR[settings.duration_unit or settings.age_unit]
        table.reject(leaving < entry, "the duration is negative", column="duration")
        table.reject(
            leaving > OLDEST_AGE,
            f"the spell ends after age {OLDEST_AGE}",
            column="duration",
            remedy='If durations are not in years, set duration_unit = "months" or "days".',
        )
    if not table.has("status"):
        raise InputError(f'{table.name} does not say who died. Add columns.status = "..." for its column.')
    whole = settings.age_unit == "years" and not np.any(entry[table.kept] % 1)
    if whole and "age_offset" not in settings.model_fields_set:
        remarks.warnings.append(
            "Every age at entry is a whole number, and is taken as exact. If these are ages last birthday, "
            "set age_offset = 0.5; if not, set age_offset = 0."
        )
    return entry, np.where(leaving == entry, entry + 1 / DAYS_A_YEAR, leaving)


def read_entry_times(remarks: Remarks) -> Floats | None:
    """The calendar time at which each spell starts, if the file has years of entry."""
    table = remarks.table
    if not table.has("entry_year"):
        return None
    years = table.numbers("entry_year")
    table.reject((years < 1600) | (years > 2200), "the year is not from 1600 to 2200", column="entry_year")
    if np.any(years[table.kept] % 1):
        return years
    remarks.notes.append("Each life is taken to enter in the middle of its year of entry.")
    return years + 0.5


def read_counts(remarks: Remarks) -> Floats | None:
    """The number of lives that each row stands for, if the file says."""
    table = remarks.table
    if not table.has("count"):
        return None
    count = table.numbers("count")
    wrong = (count < 0) | (count % 1 > 0) | (count > 1e9)
    table.reject(wrong, "the count is not a whole number from 0 to a billion", column="count")
    remarks.notes.append(f"Each row stands for the number of lives in {table.header('count')}.")
    return count


def require_rows(table: Table) -> None:
    if not table.kept.any():
        reasons = "; ".join(table.rejected)
        raise InputError(f"{table.name} has no usable rows" + (f": {reasons}." if reasons else "."))
