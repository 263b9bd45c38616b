"""Signs that a census or its study period is wrong, although each row could be right."""

from datetime import date

import numpy as np
import xarray as xr

from models.arrays import Booleans, Floats
from monitor.exposure.dates import Days
from monitor.inputs.reconciliation import Remarks
from monitor.inputs.table import Table
from monitor.report.words import counted, listed

HEAP = 5
"""A birthday is heaped if it has this many times its share of the lives, and too many for chance."""


def check_repeats(remarks: Remarks, entry: np.ndarray, stop: np.ndarray, died: Booleans) -> None:
    """Report ids that occur more than once. A spell runs from `entry` up to but not including `stop`."""
    table = remarks.table
    if not table.has("id"):
        return
    ids = table.identities("id")
    if np.all(ids[1:] > ids[:-1]):
        return
    known = table.kept & (ids >= 0)
    repeated = known & (np.bincount(ids[known], minlength=ids.max(initial=0) + 1)[ids] > 1)
    if not repeated.any():
        return
    rows = np.flatnonzero(repeated)
    rows = rows[np.lexsort((stop[rows], entry[rows], ids[rows]))]
    first = np.append(True, np.diff(ids[rows]) != 0)
    life = first.cumsum()
    what = f"Repeated ids ({first.sum():,}, with {counted(rows.size - first.sum(), 'further row')})"
    remarks.suspect(repeated, what, "Rows are counted as they stand, as several spells of one life.")

    def earlier(values: np.ndarray) -> np.ndarray:
        """The largest of these counts among the same life's earlier spells; negative if it has none."""
        step = life * (values.max() + 1)
        return np.append(-1, np.maximum.accumulate(values + step)[:-1]) - step

    def suspect(marked: Booleans, what: str, consequence: str) -> None:
        chosen = np.zeros(len(table), np.bool_)
        chosen[rows[marked]] = True
        remarks.suspect(chosen, what, consequence)

    entries, stops = np.unique([entry[rows], stop[rows]], return_inverse=True)[1].reshape(2, -1)
    dead_before = earlier(died[rows].astype(np.int64)) > 0
    twice = "That time counts twice, which makes intervals too narrow if it is one life."
    suspect(entries < earlier(stops), "A spell overlaps an earlier one with the same id", twice)
    suspect(dead_before & died[rows], "The same id dies again", "Each death is counted.")
    suspect(
        dead_before & ~died[rows],
        "An id is alive in one spell and dead in an earlier one",
        "Both are counted.",
    )


def check_lives_in_force(remarks: Remarks, in_force: Booleans, dead: Booleans) -> None:
    """Report ids that are in force more than once, or are in force although another row has them dead."""
    table = remarks.table
    if not table.has("id"):
        return
    ids = table.identities("id").astype(np.int64) + 1
    counts = (np.bincount(ids[rows], minlength=ids.max() + 1)[ids] for rows in (in_force, dead & table.kept))
    spells, deaths = counts
    named = in_force & (ids > 0)
    remarks.suspect(
        named & (spells > 1), "An id is in force more than once", "Each row is valued as a separate life."
    )
    remarks.suspect(
        named & (deaths > 0), "An id is in force but has died in another row", "These rows are valued."
    )


def without_later_spell(table: Table, rows: Booleans, exits: Days) -> Booleans:
    """Those of these rows whose id has no spell that ends later."""
    if not table.has("id") or not rows.any():
        return rows
    ids, days = table.identities("id").astype(np.int64) + 1, exits.view(np.int64)
    latest = np.full(ids.max() + 1, days.min())
    np.maximum.at(latest, ids, days)
    return rows & ((ids == 0) | (days == latest[ids]))


def check_birthdays(remarks: Remarks, births: Days) -> None:
    """Report days of the year on which too many were born, as when unknown dates are filled in."""
    numbers = births.view(np.int64)
    first = numbers.min()
    lives = np.bincount(numbers - first)
    days = (first + np.arange(lives.size)).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    day, month = (days - months).astype(np.int64), months.astype(np.int64) % 12
    by_birthday = np.bincount(31 * month + day, lives, minlength=372)
    share = births.size / 365
    heaped = np.flatnonzero(by_birthday > HEAP * share + 5 * np.sqrt(share) + 10)
    if heaped.size == 0:
        return
    names = [f"{place % 31 + 1} {date(2000, place // 31 + 1, 1):%B}" for place in heaped[:4].tolist()]
    remarks.warnings.append(
        f"Birthdays are heaped on {listed(names + ['other days'] * (heaped.size > 4))}: "
        f"{by_birthday[heaped].sum():,.0f} rows, where about {share * heaped.size:,.0f} would be usual. "
        "If these dates stand for unknown ones, the ages are only approximate."
    )


def check_lost_deaths(remarks: Remarks, died: Booleans) -> None:
    """Report bad rows that hold more than their share of the deaths, so that excluding them is a bias."""
    bad = ~remarks.table.kept
    lost = int((died & bad).sum())
    if lost > 0.01 * died.sum() and lost > 2 * bad.mean() * died.sum():
        remarks.warnings.append(
            f"The bad rows hold {lost:,} of the {counted(int(died.sum()), 'death')} in the file, so leaving "
            "them out understates mortality. Correct them if you can."
        )


def check_last_deaths(remarks: Remarks, exits: Days, died: Booleans, end: date) -> None:
    """Report deaths that stop well before the study does, as in an old extract under a new valuation date."""
    kept, last_day = remarks.table.kept, np.datetime64(end)
    deaths = exits[died & kept]
    if deaths.size == 0 or (silence := (last_day - (last := deaths.max())).astype(int)) <= 31:
        return
    usual = np.count_nonzero(deaths > last - 365) * silence / 365
    # Dates that are rounded to a quarter or a year leave long silences all through the file.
    longest = np.diff(np.unique(deaths[deaths > last - 2 * 365]).view(np.int64)).max(initial=0)
    if usual > 10 and silence > longest and np.any(exits[kept] >= last_day):
        remarks.warnings.append(
            f"The last death is on {last}, but the study runs to {end}: at the pace of the year before, "
            f"about {usual:,.0f} more would have followed. If the file does not cover that time, set `end` "
            "or give a later extract: otherwise mortality is understated."
        )


def cleared_at_death(among_dead: float, usual: float = 0.0) -> bool:
    """Whether the share of the dead without an amount is too far above the `usual` one."""
    return bool(among_dead > 0.05 + 2 * usual)


def check_zeroed_amounts(remarks: Remarks, amount: Floats, died: Booleans) -> None:
    """Report amounts that seem to have been set to zero at death, as a payroll's are."""
    zeroed = died & (amount == 0)
    if not zeroed.any() or died.all():
        return
    if cleared_at_death(zeroed[died].mean(), np.mean(amount[~died] == 0)):
        remarks.suspect(
            zeroed,
            "A death has no amount, which is rarer among the living",
            "Mortality by amounts or by their bands is then wrong. Give the amount as it stood before death.",
        )


def check_deaths(remarks: Remarks, cells: xr.Dataset) -> None:
    """Report years in which deaths seem not to have been recorded, and more deaths than years lived."""
    deaths, expected = (cells[name].sum(["group", "age"]).values for name in ("deaths", "expected"))
    if deaths.sum() == 0:
        remarks.warnings.append(
            f"There are no deaths, where {expected.sum():,.1f} were expected. Check the status and `died`."
        )
        return
    if deaths.sum() > max(20, years := float(cells["exposure"].sum())):
        remarks.warnings.append(
            f"There are {deaths.sum():,.0f} deaths in only {years:,.0f} years of exposure. Check `columns`, "
            "`decimal` and the unit of time."
        )
    usual = expected * deaths.sum() / max(expected.sum(), 1e-300)
    bare = cells["year"].values[(usual > 10) & (deaths < 0.1 * usual)]
    if bare.size:
        remarks.warnings.append(
            f"Hardly any deaths are recorded in {', '.join(map(str, bare))}. If the file does not cover "
            "these years, set `start` and `end`: otherwise mortality is understated."
        )
