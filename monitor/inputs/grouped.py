"""Grouped experience: deaths and exposure by age, and by year or shorter period."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from models.arrays import Floats
from models.errors import InputError
from models.mortality.experience import ExposureKind
from models.mortality.scenarios import OLDEST_AGE
from monitor.exposure.dates import Days, Window, anniversary, new_year, year_of
from monitor.exposure.totals import Totals
from monitor.inputs.lives import require_rows
from monitor.inputs.reader.names import BOTH_SEXES
from monitor.inputs.reconciliation import Remarks
from monitor.inputs.table import Table, key

if TYPE_CHECKING:
    from monitor.inputs.experience import ExperienceSettings

AMOUNTS = ("amount_deaths", "amount_exposure", "amount_squared_exposure")
COLUMNS = (
    "deaths",
    "exposure",
    "initial_exposure",
    "year",
    "quarter",
    "month",
    "period_start",
    "period_end",
    *AMOUNTS,
)


def is_grouped(table: Table) -> bool:
    return table.has("deaths") and (table.has("exposure") or table.has("initial_exposure"))


def grouped_data(
    remarks: Remarks, settings: "ExperienceSettings", select: bool
) -> tuple[Totals, Window | None]:
    table = remarks.table
    age, next_age = table.age_bands("age")
    table.reject((age < 0) | (age > OLDEST_AGE), f"the age is not between 0 and {OLDEST_AGE}", column="age")
    table.reject(age % 1 > 0, "the age is not a whole number", column="age", remedy="See `age_offset`.")
    deaths, exposure, kind = _counts(table, settings.exposure_kind)
    period, duration = _periods(table), _durations(remarks, select)
    amounts = _amounts(remarks, exposure)
    _reject_both_sexes(table)
    require_rows(table)

    kept = table.kept
    _check_repeats(remarks, age, period)
    remarks.suspect(
        (next_age > age + 1) & (exposure > 0),
        "Ages are in bands",
        "Each band's exposure is spread as among the table's own survivors, and is shown at its mean age.",
    )
    _check_steps(remarks, age[kept], next_age[kept])
    if kind == "initial" and period is not None:
        remarks.suspect(
            (period[1] - period[0] < np.timedelta64(364, "D")) & (deaths > 0),
            "Initial exposure is given for less than a year",
            "Each death is taken to be exposed to the end of its year of age. If it is exposed only to the "
            "end of the period, mortality looks too heavy: give central exposure.",
        )
    totals = Totals(
        age=age[kept].astype(np.int64),
        next_age=np.minimum(next_age[kept], OLDEST_AGE + 1).astype(np.int64),
        died=deaths[kept],
        exposure=exposure[kept],
        kind=kind,
        offset=settings.age_offset,
        period=None if period is None else (period[0][kept], period[1][kept]),
        duration=None if duration is None else duration[kept].astype(np.int64),
        amounts={name: values[kept] for name, values in amounts.items()},
    )
    if totals.period is None:
        return totals, None
    return totals, (
        settings.start or totals.period[0].min().item(),
        settings.end or totals.period[1].max().item(),
    )


def _counts(table: Table, stated: ExposureKind | None) -> tuple[Floats, Floats, ExposureKind]:
    by_name = table.has("initial_exposure") and (stated == "initial" or not table.has("exposure"))
    column = "initial_exposure" if by_name else "exposure"
    named_initial = by_name or "initial" in key(table.header(column) or "")
    kind = stated or ("initial" if named_initial else "central")
    deaths = table.numbers("deaths", required=False)
    exposure = np.nan_to_num(table.numbers(column, required=deaths > 0))
    table.reject(exposure < 0, "the exposure is negative", column=column)
    blank = np.isnan(deaths) & (exposure > 0)
    table.reject(
        blank, "there is exposure but the deaths are blank", column="deaths", remedy="Write 0 for none."
    )
    table.reject(deaths < 0, "the deaths are negative", column="deaths")
    table.reject((deaths > 0) & (exposure == 0), "there are deaths but no exposure", column=column)
    if kind == "initial":
        table.reject(deaths > exposure, "the deaths exceed the initial exposure", column="deaths")
    return np.nan_to_num(deaths), exposure, kind


def _whole(table: Table, name: str, lowest: int, highest: int) -> np.ndarray:
    values = table.numbers(name)
    sound = (values >= lowest) & (values <= highest) & (values % 1 == 0)
    table.reject(~sound, f"the {name} is not a whole number from {lowest} to {highest}", column=name)
    return np.where(sound, values, lowest).astype(np.int64)


def _periods(table: Table) -> tuple[Days, Days] | None:
    if table.has("period_start") or table.has("period_end"):
        first, last = table.dates("period_start"), table.dates("period_end")
        table.reject(last < first, "the period ends before it starts", column="period_end")
        split = year_of(first) != year_of(last)
        table.reject(split, "the period is not within one calendar year", column="period_end")
        return first, last
    if not table.has("year"):
        return None
    months, number = 12, np.ones(len(table), np.int64)
    for name, length in (("quarter", 3), ("month", 1)):
        if table.has(name):
            months, number = length, _whole(table, name, 1, 12 // length)
    start = new_year(_whole(table, "year", 1600, 2200))
    return anniversary(start, months=(number - 1) * months), anniversary(
        start, months=number * months
    ) - np.timedelta64(1, "D")


def _durations(remarks: Remarks, select: bool) -> np.ndarray | None:
    if select and remarks.table.has("duration"):
        remarks.notes.append("Durations are whole years since selection, the first year being 0.")
        return _whole(remarks.table, "duration", 0, OLDEST_AGE)
    if select:
        remarks.warnings.append(
            "The table is select but the data have no `duration`, so ultimate rates are used."
        )
    return None


def _amounts(remarks: Remarks, exposure: Floats) -> dict[str, Floats]:
    table = remarks.table
    amounts = {
        name: np.nan_to_num(table.numbers(name, required=exposure > 0)) for name in AMOUNTS if table.has(name)
    }
    if not amounts:
        return amounts
    if not set(AMOUNTS[:2]) <= set(amounts):
        raise InputError(
            f"{table.name} needs both `amount_deaths` and `amount_exposure` to be read by amounts."
        )
    for name, values in amounts.items():
        table.reject(values < 0, "an amount is negative", column=name)
    if AMOUNTS[2] not in amounts:
        amounts[AMOUNTS[2]] = amounts["amount_exposure"] ** 2 / np.where(exposure > 0, exposure, np.inf)
        remarks.warnings.append(
            "Without `amount_squared_exposure`, the amounts in each row are taken as equal, so intervals by "
            "amounts are too narrow."
        )
    return amounts


def _reject_both_sexes(table: Table) -> None:
    """Beside rows for each sex they would count everything twice, even in a study that ignores sex."""
    if not table.has("sex"):
        return
    labels = table.labels("sex", required=False)
    both = [place for place, label in enumerate(labels.categories) if key(label) in BOTH_SEXES - {"unisex"}]
    if len(both) < len(labels.categories):
        remedy = 'Remove such rows, or set bad_rows = "exclude".'
        table.reject(np.isin(labels.codes, both), "the row is for both sexes", column="sex", remedy=remedy)


def _check_steps(remarks: Remarks, age: Floats, next_age: Floats) -> None:
    steps = np.diff(np.unique(age))
    if (
        steps.size > 2
        and np.median(steps) >= 5
        and np.all(next_age[age < age.max()] == age[age < age.max()] + 1)
    ):
        remarks.warnings.append(
            f"The ages go in steps of {np.median(steps):g}, and each is taken as a single year of age. "
            "If they stand for bands, write them like 65-69."
        )


def _check_repeats(remarks: Remarks, age: Floats, period: tuple[Days, Days] | None) -> None:
    """Rows that share an age and period add up, which is suspect only if no other column tells them apart."""
    table = remarks.table
    keys = pd.DataFrame({"age": age} | ({} if period is None else {"period": period[0]}))
    if not keys.duplicated().any():
        return
    used = {table.header(name) for name in ("age", *COLUMNS)}
    for place, header in enumerate(table.headers):
        if header and header not in used and table.has(header):
            keys[place] = table.labels(header, required=False).codes
    remarks.suspect(keys.duplicated().to_numpy(), "A cell appears again", "Its rows are added together.")
