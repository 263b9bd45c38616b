"""Simulated remaining lifetimes: each life dies when its hazard reaches a unit exponential number.

People are sorted into runs that share their diagonals. For each run, a guide table (Chen and Asau,
1974) leads from the leading bits of that number to the year of death, almost without a search. Person
i always takes random number i of the draw's stream, so no result depends on how the work is divided.
"""

import math
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

from models.arrays import Floats, Integers
from models.randomness import uniform as random_uniform
from models.valuation.cohorts import Records, birthday_hazard, uniform_survivors

RUN = np.dtype([(name, "i8") for name in ("begin", "count", "early", "late", "years", "label")])
LONGEST_RUN = 4096

# The bits of a float rise with its logarithm, as a cumulative hazard does with age. The guide has 32
# entries for each doubling of the hazard from 2^-10 to 2^6, so that few hold the end of a year.
GUIDE_SHIFT = 52 - 5
GUIDE_FIRST = (1023 - 10) << 5
GUIDE_SIZE = 16 << 5

ONE = np.uint64(1)  # unsigned indices spare the test for a negative one
ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))


@dataclass(frozen=True, eq=False)
class Queue:
    """People in the order of their simulation: place i holds person `order[i]`."""

    order: Integers
    fraction: Floats
    runs: Records

    @classmethod
    def of(cls, people: Records, label: Any = 0) -> "Queue":
        """Sorted by diagonal, and within that by a `label` that the people of a run must also share."""
        labels = int(np.max(label, initial=0)) + 1
        occupied = np.bincount(people["early"]) > 0
        key = (np.cumsum(occupied) - 1)[people["early"]] * labels + label
        order = np.argsort(key.astype(np.min_scalar_type(key.max(initial=0))), kind="stable")
        counts = np.bincount(key)
        spans = zip(np.cumsum(counts)[counts > 0], counts[counts > 0], strict=True)
        begins = np.array([at for end, count in spans for at in range(end - count, end, LONGEST_RUN)], int)
        runs = np.zeros(begins.size, RUN)
        runs["begin"], runs["count"] = begins, np.diff(begins, append=len(people))
        runs["label"] = key[order[begins]] % labels
        for name in ("early", "late", "years"):
            runs[name] = people[name][order[begins]]
        return cls(order, people["fraction"][order], runs)


@numba.njit(cache=True, nogil=True)
def draw_lifetimes(
    lifetimes: Floats, table: Floats, runs: Records, fraction: Floats, key: np.uint64, uniform: bool
) -> None:
    """Fill in the years left to everyone in a `Queue`, under one draw's table and one random stream."""
    guide = np.empty(GUIDE_SIZE, np.uint8)
    for run in runs:
        place = slice(run.begin, run.begin + run.count)
        draw_run(lifetimes[place], guide, table, run, fraction[place], key, uniform)


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def draw_run(
    lifetimes: Floats, guide: Any, table: Floats, run: Any, fraction: Floats, key: np.uint64, uniform: bool
) -> None:
    """The lifetimes of one run. `guide` is working space."""
    early, late = table[run.early :], table[run.late :]
    draw_exponentials(lifetimes, key, run.begin)
    fill_guide(guide, early, late, run.years)
    for life in range(len(lifetimes)):
        hazard, late_share = lifetimes[life], fraction[life]
        year = whole_years(guide, early, late, late_share, hazard)
        lifetimes[life] = year + _part_year(early, late, year, late_share, hazard)
    if uniform:
        _spread_evenly(lifetimes, table, run, fraction, key)


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def draw_exponentials(numbers: Floats, key: np.uint64, first: int) -> None:
    """−ln U for consecutive uniform numbers of a stream, correct to 12 digits.

    The library's logarithm takes one number at a time; this one compiles to vector instructions.
    With U = 2^e m and z = (m − 1) / (m + 1), ln U = e ln 2 + 2 (z + z³/3 + z⁵/5 + ...).
    """
    for index in range(len(numbers)):
        bits = np.float64(random_uniform(key, first + index)).view(np.int64)
        exponent = (bits - ROOT_HALF) >> 52
        mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
        z = (mantissa - 1) / (mantissa + 1)
        w = z * z
        series = 2 + w * (2 / 3 + w * (2 / 5 + w * (2 / 7 + w * (2 / 9 + w * (2 / 11 + w * (2 / 13))))))
        numbers[index] = -math.log(2) * np.int32(exponent) - z * series


@numba.njit(cache=True, inline="always")
def _guide_entry(hazard: float) -> np.uint64:
    return np.uint64(max((np.float64(hazard).view(np.int64) >> GUIDE_SHIFT) - GUIDE_FIRST, 0))


@numba.njit(cache=True, nogil=True)
def fill_guide(guide: Any, early: Floats, late: Floats, years: int) -> None:
    """For each range of hazards, the whole years that any life of the run is sure to survive."""
    guide[:] = 0
    for year in range(1, years):
        entry = _guide_entry(max(early[year], late[year])) + ONE
        if entry >= GUIDE_SIZE:
            break
        guide[entry] = year
    survived = 0
    for index in range(GUIDE_SIZE):
        survived = max(survived, guide[index])
        guide[index] = survived


@numba.njit(cache=True, inline="always")
def whole_years(guide: Any, early: Floats, late: Floats, fraction: float, hazard: float) -> np.uint64:
    """The anniversaries that a life sees before its cumulative hazard passes `hazard`."""
    year = np.uint64(guide[_guide_entry(hazard)])
    # One step more is as likely as not, so it is taken without a branch; a second is rare.
    year += np.uint64((1 - fraction) * early[year + ONE] + fraction * late[year + ONE] <= hazard)
    while (1 - fraction) * early[year + ONE] + fraction * late[year + ONE] <= hazard:
        year += ONE
    return year


@numba.njit(cache=True, inline="always")
def _part_year(early: Floats, late: Floats, year: np.uint64, fraction: float, hazard: float) -> float:
    """How much of its last year a life sees, at one force before its birthday and another after."""
    before, after = early[year + ONE] - early[year], late[year + ONE] - late[year]
    beyond_birthday = hazard - (1 - fraction) * early[year + ONE] - fraction * late[year]
    return max(0.0, 1 - fraction + beyond_birthday / (before if beyond_birthday < 0 else after))


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _spread_evenly(lifetimes: Floats, table: Floats, run: Any, fraction: Floats, key: np.uint64) -> None:
    """Move lifetimes at a constant force to those that the same random numbers give under uniform deaths."""
    hazards = np.empty(len(lifetimes))
    draw_exponentials(hazards, key, run.begin)
    for life in range(len(lifetimes)):
        part = fraction[life]
        level = math.exp(-hazards[life]) * uniform_survivors(table, run, part, part)
        birthdays = max(int(part + lifetimes[life]) - 1, 0)
        before = math.exp(-birthday_hazard(table, run, part, birthdays))
        after = math.exp(-birthday_hazard(table, run, part, birthdays + 1))
        while after >= level:
            birthdays += 1
            before, after = after, math.exp(-birthday_hazard(table, run, part, birthdays + 1))
        lifetimes[life] = max(0.0, birthdays + (before - level) / (before - after) - part)
