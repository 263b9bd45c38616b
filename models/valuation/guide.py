"""From a life's exponential number to its year of death, by a guide table (Chen and Asau, 1974).

The hazard to the end of a year is by_end + fraction × gap. The leading bits of the number choose an entry
of the guide: the years that every life of the run is sure to survive, and the next year's by_end and gap.
An entry is one 64-bit word, so a life needs one look-up and the rest goes in vector instructions. Where
an entry's rounded numbers cannot settle a life, a search does, so the answer is always exact.
"""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from models.arrays import Floats
from models.valuation.vector_math import Single, Singles

Years = NDArray[np.uint32]
Entries = NDArray[np.uint64]

# The bits of a float rise with its logarithm, much as a cumulative hazard does with age. The guide has
# 32 entries for each doubling of the hazard from 2^-12 to 2^5, so that few hold the end of a year.
GUIDE_SHIFT = 23 - 5
GUIDE_FIRST = (127 - 12) << 5
GUIDE_SIZE = 17 << 5

LIVES_AT_ONCE = 512
"""So few that their entries stay in the processor's fastest cache."""

END_ERROR, GAP_ERROR = Single(2.0**-21), Single(2.0**-14)
"""Bounds on the relative errors of an entry. Its gap gives up eight bits to the years."""


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def fill_whole_years(years: Years, hazards: Singles, table: Floats, run: Any, fraction: Floats) -> None:
    """The anniversaries that each life of a run sees before its cumulative hazard passes the given one."""
    early, late = table[run.early + 1 :][: run.years + 1], table[run.late + 1 :]
    guide, doubtful = _guide(early, late, run)
    entries = np.empty(LIVES_AT_ONCE, np.uint64)
    for first in range(0, len(hazards), LIVES_AT_ONCE):
        found, drawn, part = years[first:], hazards[first : first + LIVES_AT_ONCE], fraction[first:]
        furthest = np.uint32(0)
        for life in range(len(drawn)):
            found[life] = _position(drawn[life])
            furthest = max(furthest, found[life])
        for life in range(len(drawn)):
            entries[life] = guide[found[life]]
        unsettled = furthest >= doubtful
        for life in range(len(drawn)):
            sure, by_end, gap = _unpack(entries[life])
            extra = Single(part[life]) * gap
            beyond, error = drawn[life] - (by_end + extra), END_ERROR * by_end + GAP_ERROR * abs(extra)
            found[life] = sure + (beyond > error)
            unsettled |= abs(beyond) <= error
        if unsettled:
            _search_on(found, drawn, early, late, part)


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def _search_on(years: Years, hazards: Singles, early: Floats, late: Floats, fraction: Floats) -> None:
    for life in range(len(hazards)):
        year = np.uint64(years[life])
        while early[year] + fraction[life] * (late[year] - early[year]) <= hazards[life]:
            year += np.uint64(1)
        years[life] = year


@numba.njit(cache=True, nogil=True)
def _guide(early: Floats, late: Floats, run: Any) -> tuple[Entries, int]:
    """The entries, and the first from which some life may survive more than one year beyond the sure ones."""
    guide, doubtful, previous = np.zeros(GUIDE_SIZE, np.uint64), GUIDE_SIZE, -1
    for year in range(len(early)):
        by_end, gap = early[year], late[year] - early[year]
        guide[previous + 1] = _pack(year, by_end, gap)
        one, other = _position(by_end + run.least_fraction * gap), _position(by_end + run.most_fraction * gap)
        if min(one, other) <= previous:
            doubtful = min(doubtful, one, other)
        previous = max(one, other)
        if previous + 1 >= GUIDE_SIZE:
            break
    latest = guide[0]
    for position in range(GUIDE_SIZE):
        latest = max(latest, guide[position])
        guide[position] = latest
    return guide, doubtful


@numba.njit(cache=True, forceinline=True)
def _position(hazard: float) -> int:
    return max(int(Single(hazard).view(np.int32) >> GUIDE_SHIFT) - GUIDE_FIRST, 0)


@numba.njit(cache=True, forceinline=True)
def _pack(years: int, by_end: float, gap: float) -> np.uint64:
    """8, 24 and 32 bits. The years lead, so that later entries are larger numbers."""
    gap_bits = np.uint64(Single(gap).view(np.uint32) >> 8)
    return np.uint64(years) << 56 | gap_bits << 32 | np.uint64(Single(by_end).view(np.uint32))


@numba.njit(cache=True, forceinline=True)
def _unpack(entry: np.uint64) -> tuple[np.uint32, Single, Single]:
    upper = np.uint32(entry >> 32)
    return np.uint32(upper >> 24), np.uint32(entry).view(Single), np.uint32(upper << 8).view(Single)
