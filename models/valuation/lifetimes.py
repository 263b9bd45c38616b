"""Simulated remaining lifetimes: each life dies when its hazard reaches a unit exponential number.

People are sorted into runs that share their diagonals. For each run, a guide table (Chen and Asau,
1974) leads from the leading bits of that number to the year of death, almost without a search. Random
numbers go by place in the queue, so no result depends on how the draws are divided among threads.
"""

import math
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from models.arrays import Floats, Integers
from models.randomness import random_bits
from models.valuation.cohorts import ONE, Records, birthday_survivors
from models.valuation.vector_math import Single, Singles, single_log

Years = NDArray[np.uint32]

RUN = np.dtype(
    [(name, "i8") for name in ("begin", "end", "early", "late", "years", "label")]
    + [("least_fraction", "f8"), ("most_fraction", "f8")]
)
LONGEST_RUN = 4096
FRACTION_BANDS = 16

# The bits of a float rise with its logarithm, much as a cumulative hazard does with age. The guide has
# 32 entries for each doubling of the hazard from 2^-12 to 2^5, so that few hold the end of a year.
GUIDE_SHIFT = 23 - 5
GUIDE_FIRST = (127 - 12) << 5
GUIDE_SIZE = 17 << 5


@dataclass(frozen=True, eq=False)
class Queue:
    """People in the order of their simulation: place i holds person `order[i]`."""

    order: Integers
    fraction: Floats
    runs: Records

    @classmethod
    def of(cls, people: Records, label: Any = 0) -> "Queue":
        """Sorted by diagonal, by a `label` that the people of a run must also share, and roughly by age."""
        labels = int(np.max(label, initial=0)) + 1
        cohort = np.cumsum(np.bincount(people["early"]) > 0)[people["early"]]
        key = cohort * labels + label
        order = stable_order(key * FRACTION_BANDS + (people["fraction"] * FRACTION_BANDS).astype(np.int64))
        begins, fraction = _run_beginnings(np.bincount(key)), people["fraction"][order]
        runs = np.zeros(begins.size, RUN)
        runs["begin"], runs["end"] = begins, np.append(begins, len(people))[1:]
        runs["label"] = key[order[begins]] % labels
        runs["least_fraction"] = np.minimum.reduceat(fraction, begins)
        runs["most_fraction"] = np.maximum.reduceat(fraction, begins)
        for name in ("early", "late", "years"):
            runs[name] = people[name][order[begins]]
        return cls(order, fraction, runs)


def stable_order(keys: Integers) -> Integers:
    """The order that sorts whole numbers. NumPy sorts small ones in linear time, if their type is small."""
    return np.argsort(keys.astype(np.min_scalar_type(keys.max(initial=0))), kind="stable")


def _run_beginnings(counts: Integers) -> Integers:
    """Consecutive stretches of these lengths, each cut evenly into as few runs as will do."""
    pieces = -(-counts // LONGEST_RUN)
    stretch = np.repeat(np.arange(counts.size), pieces)
    piece = np.arange(stretch.size) - (np.cumsum(pieces) - pieces)[stretch]
    return (np.cumsum(counts) - counts)[stretch] + piece * counts[stretch] // pieces[stretch]


@numba.njit(cache=True, nogil=True)
def draw_lifetimes(
    lifetimes: Floats, table: Floats, runs: Records, fraction: Floats, key: np.uint64, uniform: bool
) -> None:
    """Fill in the years left to everyone in a `Queue`, under one draw's table and one random stream."""
    for run in runs:
        drawn, place = (
            draw_run(table, run, fraction[run.begin : run.end], key, uniform),
            lifetimes[run.begin :],
        )
        for life in range(len(drawn)):
            place[life] = drawn[life]


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def draw_run(table: Floats, run: Any, fraction: Floats, key: np.uint64, uniform: bool) -> Floats:
    """The lifetimes of one run. In its last year a life meets one force before its birthday and one after."""
    hazards = draw_exponentials(key, run.begin, len(fraction))
    years = whole_years(hazards, table, run, fraction)
    early, late = table[run.early :], table[run.late :]
    lifetimes, before, after = np.empty(len(years)), np.empty(len(years)), np.empty(len(years))
    for life in range(len(years)):  # the look-ups are kept apart so that the divisions go in vectors
        year, part = np.uint64(years[life]), fraction[life]
        early_end, late_start = early[year + ONE], late[year]
        before[life], after[life] = early_end - early[year], late[year + ONE] - late_start
        lifetimes[life] = (1 - part) * early_end + part * late_start
    for life in range(len(years)):
        past_birthday, one, other = hazards[life] - lifetimes[life], before[life], after[life]
        force = one if past_birthday < 0 else other
        lifetimes[life] = years[life] + max(0.0, 1 - fraction[life] + past_birthday / force)
    if uniform:
        _spread_evenly(lifetimes, hazards, table, run, fraction)
    return lifetimes


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def draw_exponentials(key: np.uint64, first: int, count: int) -> Singles:
    """Unit exponential numbers in single precision, two from each output of a stream from `first` on."""
    pairs = np.empty((count + 1) // 2, np.uint64)
    for index in range(len(pairs)):
        pairs[index] = random_bits(key, first + index)
    halves, numbers = pairs.view(np.uint32), np.empty(count, Single)
    for index in range(count):
        chance = (Single(np.int32(halves[index] >> 1)) + Single(0.5)) * Single(2.0**-31)
        numbers[index] = -single_log(chance)
    return numbers


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def whole_years(hazards: Singles, table: Floats, run: Any, fraction: Floats) -> Years:
    """The anniversaries that each life of a run sees before its cumulative hazard passes the given one."""
    by_end, gap = np.empty(run.years + 1), np.empty(run.years + 1)
    for year in range(run.years + 1):  # the hazard to the end of a year is by_end + fraction × gap
        by_end[year] = table[run.early + year + 1]
        gap[year] = table[run.late + year + 1] - by_end[year]
    guide, doubtful = _guide(by_end, gap, run)
    years, furthest = np.empty(len(hazards), np.uint32), 0
    for life in range(len(hazards)):
        years[life] = _guide_entry(hazards[life])
        furthest = max(furthest, years[life])
    # One year more is as likely as not, so it is added without a branch.
    if run.most_fraction == 0:
        for life in range(len(hazards)):
            sure = np.uint64(guide[years[life]])
            years[life] = sure + np.uint64(by_end[sure] <= hazards[life])
    else:
        for life in range(len(hazards)):
            sure = np.uint64(guide[years[life]])
            years[life] = sure + np.uint64(by_end[sure] + fraction[life] * gap[sure] <= hazards[life])
    if furthest >= doubtful:
        for life in range(len(hazards)):
            while by_end[years[life]] + fraction[life] * gap[years[life]] <= hazards[life]:
                years[life] += 1
    return years


@numba.njit(cache=True, forceinline=True)
def _guide_entry(hazard: float) -> int:
    return max(int(Single(hazard).view(np.int32) >> GUIDE_SHIFT) - GUIDE_FIRST, 0)


@numba.njit(cache=True, nogil=True)
def _guide(by_end: Floats, gap: Floats, run: Any) -> tuple[NDArray[np.uint8], int]:
    """For each range of hazards, the years that every life of the run is sure to survive.

    Also the first entry from which some life may survive more than one year beyond those.
    """
    guide, doubtful, previous = np.zeros(GUIDE_SIZE, np.uint8), GUIDE_SIZE, -1
    for year in range(len(by_end)):
        one = _guide_entry(by_end[year] + run.least_fraction * gap[year])
        other = _guide_entry(by_end[year] + run.most_fraction * gap[year])
        if min(one, other) <= previous:
            doubtful = min(doubtful, one, other)
        previous = max(one, other)
        if previous + 1 < GUIDE_SIZE:
            guide[previous + 1] = year + 1
    survived = 0
    for entry in range(GUIDE_SIZE):
        survived = max(survived, guide[entry])
        guide[entry] = survived
    return guide, doubtful


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _spread_evenly(lifetimes: Floats, hazards: Singles, table: Floats, run: Any, fraction: Floats) -> None:
    """Move lifetimes at a constant force to those that the same random numbers give under uniform deaths."""
    for life in range(len(fraction)):
        part = fraction[life]
        level = math.exp(-np.float64(hazards[life])) * (
            1 - part + part * birthday_survivors(table, run, part, 1)
        )
        birthdays = int(part + lifetimes[life])
        before = birthday_survivors(table, run, part, birthdays)
        after = birthday_survivors(table, run, part, birthdays + 1)
        while before < level and birthdays > 0:
            birthdays -= 1
            before, after = birthday_survivors(table, run, part, birthdays), before
        while after >= level:
            birthdays += 1
            before, after = after, birthday_survivors(table, run, part, birthdays + 1)
        lifetimes[life] = max(0.0, birthdays + (before - level) / (before - after) - part)
