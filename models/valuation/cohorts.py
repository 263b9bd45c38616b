"""Survival from exact ages, through the cumulative force along each diagonal of age and year.

Let C_x(k) be the force summed over k projection years from the whole age x. A life aged x + f spends
1 − f of year k at age x + k and the rest at x + k + 1, so its hazard to the k-th anniversary of the
valuation date is (1 − f) C_x(k) + f C_{x+1}(k). These are its `early` and `late` diagonals. A draw of
mortality thus shrinks to one table of a few thousand numbers, however many lives there are.
"""

import math
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, Integers, Records
from models.blocks import ALL_DRAWS
from models.errors import InputError
from models.mortality.scenarios import AGES, CERTAIN_DEATH, OLDEST_AGE, UNDATED, MortalityScenarios
from models.valuation.lives import Lives
from models.valuation.vector_math import exp

PERSON = np.dtype([("fraction", "f8"), ("early", "i4"), ("late", "i4"), ("years", "i4")], align=True)
"""The part of a year since the last birthday, where the two diagonals begin, and the most years left."""

DIAGONAL = np.dtype([("begin", "i8"), ("length", "i8"), ("group", "i8"), ("age", "i8"), ("duration", "i8")])

ONE = np.uint64(1)  # unsigned indices spare a kernel the test for a negative one

BAND = 16
"""Years of forces asked for at once. Narrow bands skip the ages that nobody can have in those years."""


@dataclass(frozen=True, eq=False)
class Cohorts:
    """Where each of some people stands in a table of hazards.

    It serves every mortality that has the same `shape_of`. On a select basis a life follows the row
    for its age nearest birthday at selection, so that its duration moves on at each birthday.
    """

    people: Records
    diagonals: Records
    start: float | None

    @staticmethod
    def shape_of(mortality: MortalityScenarios) -> tuple[Any, int]:
        """The groups and the select period."""
        selection = mortality.selection
        return mortality.grouping, 0 if selection is None else selection.shape[-1] - 1

    @classmethod
    def of(cls, mortality: MortalityScenarios, *lives: Lives) -> "Cohorts":
        """The people of each of `lives` in turn."""
        period = cls.shape_of(mortality)[1]
        shape = (len(mortality.grouping), OLDEST_AGE + 2, period + 2)  # durations run from -1
        early = np.concatenate([_diagonal_keys(some, mortality, shape) for some in lives])
        occupied = np.flatnonzero(np.bincount(early))
        group, age, duration = np.unravel_index(occupied, shape)
        following = np.ravel_multi_index((group, age + 1, np.minimum(duration + 1, period + 1)), shape)
        keys = np.union1d(occupied, following)
        diagonals = _diagonals(*np.unravel_index(keys, shape))
        places = np.zeros(occupied[-1] + 1, PERSON)
        places["early"][occupied] = diagonals["begin"][np.searchsorted(keys, occupied)]
        places["late"][occupied] = diagonals["begin"][np.searchsorted(keys, following)]
        places["years"][occupied] = OLDEST_AGE + 1 - age
        people = places.take(early)
        people["fraction"] = np.concatenate([some.age - np.floor(some.age) for some in lives])
        return cls(people, diagonals, lives[0].start)

    @property
    def size(self) -> int:
        """The length of one draw's table."""
        return int(self.diagonals["length"].sum())

    def hazards(self, mortality: MortalityScenarios, block: slice = ALL_DRAWS) -> Floats:
        """One table for each draw of the block, or one for all if the mortality has a single draw."""
        draws = 1 if mortality.draws == 1 else len(range(mortality.draws)[block])
        tables = np.zeros((draws, self.size))
        selection = mortality.selection
        if selection is None:
            selection = np.ones((len(mortality.grouping), AGES.size, 1))
        selection = np.array(selection, order="C")
        youngest, oldest = self.diagonals["age"].min(), self.diagonals["age"].max()
        start = UNDATED if self.start is None else self.start
        for year in range(0, self.diagonals["length"].max() - 1, BAND):
            ages = AGES[min(youngest + year, OLDEST_AGE) : oldest + year + BAND]
            force = mortality.projected_force(ages, start + year, BAND, block)
            force = force[..., :1] if force.strides[-1] == 0 else force
            force = np.ascontiguousarray(force).view()
            force.flags.writeable = False  # or the kernel would be compiled for both kinds of array
            _accumulate(tables, self.diagonals, force, selection, ages[0], year)
        self._require_rates(tables, mortality)
        return tables

    def survival(self, table: Floats, who: Integers, times: ArrayLike, *, uniform: bool) -> Floats:
        """The chance that each of the people `who` is alive at each of the ascending `times`."""
        return _survival_matrix(table, self.people.take(who), np.array(times, dtype=np.float64), uniform)

    def _require_rates(self, tables: Floats, mortality: MortalityScenarios) -> None:
        missing = np.isnan(tables[:, self.diagonals["begin"] + self.diagonals["length"] - 1]).any(axis=0)
        for diagonal in self.diagonals[missing][:1]:
            gaps = np.isnan(tables[:, diagonal["begin"] :][:, : diagonal["length"]]).any(axis=0)
            raise InputError(
                f"The mortality{_for_group(mortality, diagonal['group'])} has no rate at age "
                f"{diagonal['age'] + gaps.argmax() - 1}, which a life or a spouse needs. "
                "Check the ages, or use a table that covers them."
            )


def age_limits(mortality: MortalityScenarios, lives: Lives) -> tuple[Integers, Integers]:
    """By group of the lives, the first whole age that has a rate and the last that anyone can have."""
    year = int(UNDATED if lives.start is None else lives.start)
    force = mortality.central().force(AGES, [year, year + 1])[0]
    if lives.start is None and not np.array_equal(force[..., 0], force[..., 1], equal_nan=True):
        raise InputError(
            "This mortality changes with the calendar: give the lives a `start`, such as 2025.0."
        )
    first = np.isfinite(force[..., 0]).argmax(axis=1)
    last = OLDEST_AGE + 1 - np.logical_and.accumulate(force[:, ::-1, 0] >= CERTAIN_DEATH, axis=1).sum(axis=1)
    group = lives.grouping.within(mortality.grouping)
    return first[group], last[group]


def require_covered(mortality: MortalityScenarios, lives: Lives) -> None:
    """Refuse lives who should be dead already, and undated lives whose mortality depends on the date."""
    last = age_limits(mortality, lives)[1]
    if lives.age.max() < last.min() + 1:
        return
    last = last[lives.group]
    for life in np.flatnonzero(lives.age >= last + 1)[:1]:
        group = lives.grouping.within(mortality.grouping)[lives.group[life]]
        raise InputError(
            f"A life or a spouse is aged {lives.age[life]:.5g}, but in the mortality"
            f"{_for_group(mortality, group)} nobody outlives age {last[life]}. "
            "Check the date of birth, or use a table that goes further."
        )


def _for_group(mortality: MortalityScenarios, group: int) -> str:
    return f" for {mortality.grouping.labels[group]}" if mortality.grouping.columns else ""


def _diagonal_keys(lives: Lives, mortality: MortalityScenarios, shape: tuple[int, int, int]) -> Integers:
    whole_age, period = lives.age.astype(np.int64), shape[2] - 2
    duration: Any = period
    if period and lives.duration is not None:
        selected_at = np.floor(lives.age - lives.duration + 0.5)
        duration = np.minimum(whole_age - selected_at, period).astype(np.int64)
    group = lives.grouping.within(mortality.grouping)[lives.group]
    return (group * shape[1] + whole_age) * shape[2] + duration + 1


def _diagonals(group: Integers, age: Integers, duration: Integers) -> Records:
    diagonals = np.zeros(group.size, DIAGONAL)
    diagonals["group"], diagonals["age"], diagonals["duration"] = group, age, duration - 1
    diagonals["length"] = OLDEST_AGE + 4 - age  # room to look two years past the last possible one
    diagonals["begin"] = np.cumsum(diagonals["length"]) - diagonals["length"]
    return diagonals


@numba.njit(cache=True, nogil=True)
def _accumulate(
    tables: Floats, diagonals: Records, force: Floats, selection: Floats, first_age: int, first_year: int
) -> None:
    """Extend every diagonal through one band of years. A single year of `force` stands for all."""
    last_year, period = force.shape[3] - 1, selection.shape[2] - 1
    for draw in range(len(tables)):
        for diagonal in diagonals:
            rates, factors = force[draw, diagonal.group], selection[diagonal.group]
            table, youngest, duration = tables[draw, diagonal.begin :], diagonal.age, diagonal.duration
            total = table[min(first_year, diagonal.length - 1)]
            for year in range(first_year, min(first_year + BAND, diagonal.length - 1)):
                age, rate = youngest + year, CERTAIN_DEATH
                if age < OLDEST_AGE:
                    rate = rates[np.uint64(age - first_age), np.uint64(min(year - first_year, last_year))]
                    if duration + year < period:
                        rate *= factors[age, max(duration + year, 0)]
                total += rate
                table[np.uint64(year + 1)] = total


@numba.njit(cache=True, nogil=True)
def birthday_survivors(table: Floats, person: Any, fraction: float, birthdays: int) -> float:
    """The chance of this many more birthdays, as it stood on the one before the valuation date."""
    if birthdays == 0:
        return 1.0
    behind = table[person.early + 1] + table[person.late + birthdays - 1]
    return math.exp(-fraction * behind - (1 - fraction) * table[person.early + birthdays])


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def fill_survival(alive: Floats, table: Floats, person: Any, times: Floats, uniform: bool) -> None:
    """The chance that a person is alive at each of the ascending `times` after the valuation date."""
    if uniform:
        _fill_uniform_survival(alive, table, person, times)
        return
    early, late, fraction, years = table[person.early :], table[person.late :], person.fraction, person.years
    for index in range(len(times)):
        time = min(times[index], years)
        year = np.uint64(np.int64(time))
        past_birthday = max(0.0, time - year - (1 - fraction))
        hazard = (1 - fraction) * early[year] + (time - year - past_birthday) * (
            early[year + ONE] - early[year]
        )
        alive[index] = hazard + fraction * late[year] + past_birthday * (late[year + ONE] - late[year])
    for index in range(len(times)):
        alive[index] = exp(-alive[index])


@numba.njit(cache=True, nogil=True)
def _fill_uniform_survival(alive: Floats, table: Floats, person: Any, times: Floats) -> None:
    """Survivors fall in a straight line from each birthday to the next."""
    fraction, birthdays = person.fraction, 0
    before, after = 1.0, birthday_survivors(table, person, fraction, 1)
    now = 1 - fraction + fraction * after
    for index in range(len(times)):
        since_birthday = min(fraction + times[index], person.years)
        while since_birthday > birthdays + 1:
            birthdays += 1
            before, after = after, birthday_survivors(table, person, fraction, birthdays + 1)
        alive[index] = (before + (since_birthday - birthdays) * (after - before)) / now


@numba.njit(cache=True, nogil=True)
def _survival_matrix(table: Floats, people: Records, times: Floats, uniform: bool) -> Floats:
    alive = np.empty((len(people), len(times)))
    for row in range(len(people)):
        fill_survival(alive[row], table, people[row], times, uniform)
    return alive
