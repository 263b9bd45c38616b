"""A census: one row for each spell of a life, with dates or with ages."""

from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from models.arrays import Booleans, Floats
from models.errors import InputError
from monitor.exposure.dates import Days, Window, anniversary, day_at
from monitor.exposure.delays import ReportingDelay
from monitor.exposure.spells import STILL_OPEN, AgedSpells, DatedSpells
from monitor.inputs.lives import (
    Dates,
    optional_dates,
    read_ages,
    read_counts,
    read_dates,
    read_entry_times,
    require_rows,
)
from monitor.inputs.reconciliation import Remarks
from monitor.inputs.status import DEAD, LEFT, read_status
from monitor.inputs.suspicions import (
    check_birthdays,
    check_last_deaths,
    check_lost_deaths,
    check_repeats,
    check_zeroed_amounts,
)

if TYPE_CHECKING:
    from monitor.inputs.experience import ExperienceSettings


def dated_census(
    remarks: Remarks, settings: "ExperienceSettings", valuation_date: date | None, select: bool
) -> tuple[DatedSpells, Window]:
    table = remarks.table
    _require_dates(remarks, settings, select)
    status = read_status(remarks, settings.died)
    dates = read_dates(remarks, status)
    undated = (status == LEFT) & (dates.exit == STILL_OPEN)
    table.reject(
        undated, "an exit has no date", column="status", remedy="Give the file an `exit_date` column."
    )
    entry = dates.entry
    if not table.has("entry_date"):
        entry = np.maximum(dates.birth, np.datetime64(settings.start))
        remarks.warnings.append("There are no entry dates, so every life is taken as observed from `start`.")
    selected = optional_dates(table, "selection_date") if select else entry
    if select:
        table.reject(selected > entry, "the selection is after the entry", column="selection_date")
        table.reject(selected < dates.birth, "the selection is before the birth", column="selection_date")
        selected = np.where(np.isnat(selected), entry, selected)
    reported = _report_dates(remarks, settings, dates)
    sizes = _sizes(remarks, dates.died)
    require_rows(table)

    kept = table.kept
    check_repeats(remarks, entry, dates.exit + np.timedelta64(1, "D"), dates.died)
    check_birthdays(remarks, dates.birth if kept.all() else dates.birth[kept])
    check_lost_deaths(remarks, dates.died)
    start = settings.start or entry[kept].min().item()
    end = settings.end or valuation_date or _last_day(remarks, dates, entry)
    end, delay = _late_deaths(remarks, settings, dates, reported, valuation_date, end)
    if delay is None:
        check_last_deaths(remarks, dates.exit, dates.died, end)
    columns = {
        "birth": dates.birth,
        "entry": entry,
        "exit": dates.exit,
        "selected": selected,
        "died": dates.died,
    }
    return DatedSpells(**_kept(remarks, columns | sizes), delay=delay), (start, end)


def aged_census(
    remarks: Remarks, settings: "ExperienceSettings", valuation_date: date | None, entry_column: str
) -> tuple[AgedSpells, Window | None]:
    table = remarks.table
    died = read_status(remarks, settings.died) == DEAD
    entry, leaving = read_ages(remarks, settings, entry_column)
    selected = entry
    if table.has("selection_age"):
        selected = np.fmin(given := settings.years_of_age(table, "selection_age", required=False), entry)
        table.reject(given > entry, "the selection is after the entry", column="selection_age")
    entered, sizes = read_entry_times(remarks), _sizes(remarks, died)
    require_rows(table)

    check_repeats(remarks, entry, leaving, died)
    check_lost_deaths(remarks, died)
    birth = None if entered is None else entered - entry
    columns = {"entry": entry, "exit": leaving, "selected": selected, "birth": birth, "died": died}
    spells = AgedSpells(**_kept(remarks, columns | sizes))
    if spells.birth is None:
        return spells, None
    first, last = day_at((spells.birth + spells.entry).min()), day_at((spells.birth + spells.exit).max())
    return spells, (settings.start or first, settings.end or valuation_date or last)


def _kept(remarks: Remarks, columns: dict[str, Any]) -> dict[str, Any]:
    kept = remarks.table.kept
    if kept.all():
        return columns
    return {name: None if values is None else values[kept] for name, values in columns.items()}


def _require_dates(remarks: Remarks, settings: "ExperienceSettings", select: bool) -> None:
    table = remarks.table
    if not table.has("death_date") and not (table.has("status") and table.has("exit_date")):
        raise InputError(
            f"{table.name} does not say who died and when. It needs `exit_date` with `status`, or "
            f"`death_date`; name them in `columns`. Its columns are {', '.join(table.headers)}."
        )
    if not table.has("entry_date") and (
        settings.start is None or (select and not table.has("selection_date"))
    ):
        remedy = (
            "A select table needs it."
            if settings.start
            else "Or set `start`, if all were observed from then."
        )
        raise InputError(f'{table.name} has no entry date. Add columns.entry_date = "...". {remedy}')


def _sizes(remarks: Remarks, died: Booleans) -> dict[str, Floats | None]:
    table, amount = remarks.table, None
    if table.has("amount"):
        amount = table.numbers("amount", required=False)
        table.reject(amount < 0, "the amount is negative", column="amount")
        blank = np.isnan(amount)
        remarks.suspect(blank, "The amount is blank", "These count by lives, but not by amounts.")
        amount[blank] = 0
        check_zeroed_amounts(remarks, amount, died)
    return {"amount": amount, "count": read_counts(remarks)}


def _last_day(remarks: Remarks, dates: Dates, entry: Days) -> date:
    """Spells that are open or end in the future show a cut at some date, and other exits may be planned."""
    kept = remarks.table.kept
    exits = dates.exit[kept]
    is_open = np.any(exits > np.datetime64(date.today()))
    known = np.append(entry[kept], exits[dates.died[kept]]) if is_open else exits
    last: date = known.max().item()
    remarks.warnings.append(
        f"Neither `end` nor a valuation date is given, so the study ends at the last event in the file, "
        f"{last}. Set `end` to the last day for which deaths are known."
    )
    return last


def _report_dates(remarks: Remarks, settings: "ExperienceSettings", dates: Dates) -> Days | None:
    if settings.late_deaths != "delay-curve":
        return None
    table = remarks.table
    reported = table.dates("report_date", required=False)
    table.reject(dates.died & (reported < dates.exit), "the report is before the death", column="report_date")
    if settings.extract_date is not None:
        late = dates.died & (np.fmax(reported, dates.exit) > np.datetime64(settings.extract_date))
        table.reject(late, "the report is after `extract_date`", column="report_date")
    unknown = dates.died & np.isnat(reported)
    remarks.suspect(
        unknown, "A death has no report date", "These count as deaths, but not in the delay curve."
    )
    return reported


def _late_deaths(
    remarks: Remarks,
    settings: "ExperienceSettings",
    dates: Dates,
    reported: Days | None,
    valuation_date: date | None,
    end: date,
) -> tuple[date, ReportingDelay | None]:
    """The study's last day, and the delay curve if one is asked for."""
    if settings.late_deaths is None:
        return end, None
    if reported is None:
        extract = settings.extract_date or max(end, valuation_date or end)
        # Counting from the next day takes the end of one month to the end of another.
        following = anniversary(np.array([extract], "datetime64[D]") + 1, months=-settings.cut_off_months)
        end = min(end, (following[0] - 1).item())
        remarks.notes.append(
            f"To allow for late-reported deaths, nothing after {end} is used: the last "
            f"{settings.cut_off_months} months before the extract of {extract} may be incomplete."
        )
        return end, None
    known = remarks.table.kept & dates.died & ~np.isnat(reported)
    extract = settings.extract_date or np.append(reported[known], np.datetime64(end)).max().item()
    delay = ReportingDelay.estimate(dates.exit[known], reported[known], extract)
    remarks.notes.append(
        f"Of {delay.deaths:,} deaths with report dates, allowing for those still to come, half are reported "
        f"within {delay.days_until(0.5):,} days and 95% within {delay.days_until(0.95):,}. Each day's "
        f"exposure and expected deaths are reduced to the share of its deaths known by {extract}."
    )
    return min(end, extract), delay
