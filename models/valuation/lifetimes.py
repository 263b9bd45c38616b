"""Simulated remaining lifetimes: each life dies when its hazard reaches a unit exponential number.

People are sorted into runs that share their diagonals, and so one `guide` to the year of death. Random
numbers go by place in the queue, so no result depends on how the draws are divided among threads.
"""

import math
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

from models.arrays import Floats, Integers, Records
from models.randomness import random_bits
from models.valuation.cohorts import ONE, birthday_survivors
from models.valuation.guide import fill_whole_years
from models.valuation.vector_math import Single, Singles, single_log

RUN = np.dtype(
    [(name, "i8") for name in ("begin", "end", "early", "late", "years", "label")]
    + [("least_fraction", "f8"), ("most_fraction", "f8")]
)
LONGEST_RUN = 4096
FRACTION_BANDS = 16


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
    years = np.empty(len(fraction), np.uint32)
    fill_whole_years(years, hazards, table, run, fraction)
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
