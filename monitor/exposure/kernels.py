"""Walk each spell through its birthdays, new years and anniversaries of selection, adding to cells.

Both kernels take the same bundles of arrays:

- `lives`: died, count, amount, group, table, youngest and oldest, each by spell;
- `rates`: force and q, each by table, age, year and duration (the last being ultimate), and whether deaths
  are uniform within the year of age;
- `cells`, by group, age, year and `VARIABLES`, which they add to;
- `seen`, by `SEEN` and spell, which they fill for the spells that have exposure;
- `part`, the first spell to walk and the one to stop before.

Indices in the inner loop are unsigned, which spares numba's test for negative ones.
"""

import math

import numpy as np
from numba import njit

from models.arrays import Booleans, Floats, Integers

VARIABLES = (
    "deaths",
    "exposure",
    "expected",
    "initial_exposure",
    "initial_expected",
    "amount_deaths",
    "amount_exposure",
    "amount_expected",
    "amount_squared_expected",
)
SEEN = ("entry_age", "exit_age", "died", "entry_time", "exit_time", "cut_by_age")
NEVER = 10**9

Cell = tuple[int, int, int]


@njit(cache=True, inline="always")
def _add_exposure(
    cells: Floats, cell: Cell, years: float, expected: float, q: float, count: float, amount: float
) -> None:
    group, age, year = cell[0], np.uint64(cell[1]), np.uint64(cell[2])
    years, expected = count * years, count * expected
    cells[group, age, year, 1] += years
    cells[group, age, year, 2] += expected
    cells[group, age, year, 3] += years
    cells[group, age, year, 4] += years * q
    if amount > 0:
        cells[group, age, year, 6] += amount * years
        cells[group, age, year, 7] += amount * expected
        cells[group, age, year, 8] += amount * amount * expected


@njit(cache=True, inline="always")
def _add_death(cells: Floats, cell: Cell, to_birthday: float, q: float, count: float, amount: float) -> None:
    group, age, year = cell
    cells[group, age, year, 0] += count
    cells[group, age, year, 3] += count * to_birthday
    cells[group, age, year, 4] += count * to_birthday * q
    cells[group, age, year, 5] += count * amount


@njit(cache=True)
def _uniform_force(q: float, since_birthday: float, years: float) -> float:
    """The mean of q / (1 − s q) over `years` from s = `since_birthday`."""
    return -math.log1p(-years * q / (1 - since_birthday * q)) / years


@njit(cache=True)
def _start(year: int, new_years: Integers) -> int:
    return new_years[np.uint64(year)]


@njit(cache=True)
def _length(year: int, new_years: Integers) -> int:
    return _start(year + 1, new_years) - _start(year, new_years)


@njit(cache=True)
def _year_of(day: int, new_years: Integers) -> int:
    # The calendar strays less than three days from its mean year, so this guess is never too late.
    year = max(0, int((day - new_years[0] - 3) * (1 / 365.2425)))
    while _start(year + 1, new_years) <= day:
        year += 1
    return year


@njit(cache=True)
def _days_into_year(day: int, year: int, new_years: Integers) -> tuple[int, int]:
    """Where the anniversaries of a day fall in a common and in a leap year. 29 February gives the 28th."""
    days = day - _start(year, new_years)
    late, leap = days >= 59, _length(year, new_years) - 365
    return days - late * leap, days + late * (1 - leap)


@njit(cache=True)
def _anniversary(year: int, days: tuple[int, int], new_years: Integers) -> int:
    return _start(year, new_years) + days[0] + (days[1] - days[0]) * (_length(year, new_years) - 365)


@njit(cache=True, nogil=True, error_model="numpy")
def add_dated_spells(
    dates: tuple,
    lives: tuple,
    rates: tuple,
    window: tuple[int, int],
    new_years: Integers,
    reported: Floats,
    cells: Floats,
    seen: Floats,
    part: tuple[int, int],
) -> None:
    """Spells given by their days of birth, entry, exit and selection; `window` is a first and a last day.

    `new_years` holds 1 January of every year that a birthday can need. `reported`, unless empty, is the
    running total over the window's days of the chance that a death on that day is already known. Times in
    `seen` are in years from the start of the window's first calendar year.
    """
    births, entries, exits, selections = dates
    died, counts, amounts, groups, tables, youngest, oldest = lives
    force, q, uniform = rates
    ultimate, first_year = force.shape[3] - 1, _year_of(window[0], new_years)
    for life in range(part[0], part[1]):
        born = _year_of(births[life], new_years)
        birthday = _days_into_year(births[life], born, new_years)
        day = max(entries[life], window[0], _anniversary(born + youngest[life], birthday, new_years))
        stop = min(exits[life] + 1, window[1] + 1, _anniversary(born + oldest[life] + 1, birthday, new_years))
        seen[5, life] = day > max(entries[life], window[0]) or stop <= min(exits[life], window[1])
        if day >= stop:
            continue
        year = _year_of(day, new_years)
        age = year - born - (day < _anniversary(year, birthday, new_years))
        last_birthday = _anniversary(born + age, birthday, new_years)
        next_birthday = _anniversary(born + age + 1, birthday, new_years)
        duration, next_duration, chosen, anniversary = 0, NEVER, 0, birthday
        if ultimate:
            chosen = _year_of(selections[life], new_years)
            anniversary = _days_into_year(selections[life], chosen, new_years)
            duration = year - chosen - (day < _anniversary(year, anniversary, new_years))
            next_duration = _anniversary(chosen + duration + 1, anniversary, new_years)
        seen[0, life] = age + (day - last_birthday) / (next_birthday - last_birthday)
        seen[3, life] = year - first_year + (day - _start(year, new_years)) / _length(year, new_years)
        count, amount, group, table = counts[life], amounts[life], groups[life], tables[life]
        while True:
            until = min(stop, next_birthday, _start(year + 1, new_years), next_duration)
            one_day = 1 / (next_birthday - last_birthday)
            years = (until - day) * one_day
            rate = (table, np.uint64(age), np.uint64(year - first_year), np.uint64(min(duration, ultimate)))
            mu = _uniform_force(q[rate], (day - last_birthday) * one_day, years) if uniform else force[rate]
            if reported.size:
                years = (reported[until - window[0]] - reported[day - window[0]]) * one_day
            _add_exposure(cells, (group, age, year - first_year), years, years * mu, q[rate], count, amount)
            day = until
            if day == stop:
                break
            if day == _start(year + 1, new_years):
                year += 1
            if day == next_birthday:
                age += 1
                last_birthday, next_birthday = day, _anniversary(born + age + 1, birthday, new_years)
            if day == next_duration:
                duration += 1
                next_duration = _anniversary(chosen + duration + 1, anniversary, new_years)
        seen[1, life] = age + (day - last_birthday) / (next_birthday - last_birthday)
        seen[4, life] = year - first_year + (day - _start(year, new_years)) / _length(year, new_years)
        if died[life] and exits[life] + 1 == stop:
            seen[2, life] = 1
            to_birthday = (next_birthday - day) * one_day
            _add_death(cells, (group, age, year - first_year), to_birthday, q[rate], count, amount)


@njit(cache=True, nogil=True, error_model="numpy")
def add_aged_spells(
    ages: tuple,
    lives: tuple,
    rates: tuple,
    window: tuple[float, float],
    cells: Floats,
    seen: Floats,
    part: tuple[int, int],
) -> None:
    """Spells given by their exact ages at entry, exit and selection, and their times of birth.

    Times, as in `window`, are in years from the start of the first calendar year; without times of birth
    all falls in that year. A death exactly on a boundary belongs to the cell that it ends.
    """
    entries, exits, selections, births = ages
    died, counts, amounts, groups, tables, youngest, oldest = lives
    force, q, uniform = rates
    ultimate, last_year = force.shape[3] - 1, force.shape[2] - 1
    for life in range(part[0], part[1]):
        now, stop = entries[life], exits[life]
        born = births[life] if births.size else 0.0
        if births.size:
            now, stop = max(now, window[0] - born), min(stop, window[1] - born)
        seen[5, life] = now < youngest[life] or stop > oldest[life] + 1
        now, stop = max(now, youngest[life]), min(stop, oldest[life] + 1)
        if now >= stop:
            continue
        age, duration = int(now), max(0, int(now - selections[life]))
        year = min(max(0, int(born + now)), last_year) if births.size else 0
        seen[0, life], seen[1, life], seen[3, life], seen[4, life] = now, stop, born + now, born + stop
        count, amount, group, table = counts[life], amounts[life], groups[life], tables[life]
        while True:
            new_year = year + 1 - born if year < last_year else np.inf
            next_duration = selections[life] + duration + 1 if duration < ultimate else np.inf
            until = min(stop, age + 1, new_year, next_duration)
            rate = (table, age, year, min(duration, ultimate))
            if until > now:
                years = until - now
                mu = _uniform_force(q[rate], now - age, years) if uniform else force[rate]
                _add_exposure(cells, (group, age, year), years, years * mu, q[rate], count, amount)
                now = until
            if now == stop:
                break
            age, year, duration = (
                age + (now >= age + 1),
                year + (now >= new_year),
                duration + (now >= next_duration),
            )
        if died[life] and exits[life] == stop:
            seen[2, life] = 1
            _add_death(cells, (group, age, year), age + 1 - now, q[rate], count, amount)


@njit(cache=True)
def close_up(values: Floats, used: Booleans, shift: float) -> Floats:
    """The `used` values plus `shift`, in place, because fresh memory costs as much as the walk itself."""
    size = 0
    for life in range(values.size):
        values[size] = values[life] + shift
        size += used[life]
    return values[:size]
