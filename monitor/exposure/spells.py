"""Spells of individual lives, by dates or by ages."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np

from models.arrays import Booleans, Floats, Integers
from models.blocks import BLOCK_BYTES
from models.mortality.lifetimes import Lifetimes
from models.mortality.scenarios import AGES, OLDEST_AGE, MortalityScenarios, q_of
from monitor.exposure.dates import Days, Window, anniversary, new_year, times_of, year_of
from monitor.exposure.delays import ReportingDelay
from monitor.exposure.rates import forces
from monitor.exposure.records import Placing, Records, Tally, outside_window

STILL_OPEN = np.datetime64("9999-12-31")
SPELLS_A_PART, MOST_PARTS = 40_000, 8

Walker = Callable[[Floats, Floats, tuple[int, int]], None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Spells(Records):
    """`died` says whether each spell ends by death. Each stands for `count` lives with `amount` each."""

    died: Booleans
    count: Floats | None = None
    amount: Floats | None = None

    @property
    def deaths(self) -> float:
        return float(self.died.sum() if self.count is None else self.count[self.died].sum())

    @property
    def whole(self) -> bool:
        """Whether each spell is one life, fully observed, as `Lifetimes` takes it to be."""
        return self.count is None

    @abstractmethod
    def _walker(self, lives: tuple, rates: tuple, window: Any) -> Walker:
        """The kernel for these spells, waiting for its cells, `seen` and part."""

    def tally(
        self, basis: MortalityScenarios, placing: Placing, years: Integers, window: Window | None
    ) -> Tally:
        from monitor.exposure.kernels import SEEN, VARIABLES

        size, force = self.died.size, forces(basis, years)
        count = np.ones(size) if self.count is None else self.count
        amount = np.zeros(size) if self.amount is None else self.amount
        lives = (self.died, count, amount, placing.group, placing.table, placing.youngest, placing.oldest)
        walker = self._walker(_plain(lives), (force, q_of(force), basis.within_year == "uniform"), window)
        seen = np.zeros((len(SEEN), size))
        cells = _in_parts(walker, (placing.groups, AGES.size, years.size, len(VARIABLES)), seen)
        used, died = seen[1] > seen[0], seen[2] > 0
        first_year = None if window is None else int(years[0])
        lifetimes = _lifetimes(seen, used, died, placing.group, first_year) if self.whole else None
        named = {
            name: cells[..., place]
            for place, name in enumerate(VARIABLES)
            if self.amount is not None or not name.startswith("amount")
        }
        return Tally(named, used, float(count.compress(died).sum()), seen[5] > 0, lifetimes)


@dataclass(frozen=True, eq=False, kw_only=True)
class DatedSpells(Spells):
    """The days of `entry` and `exit` are both exposed; an open spell has the exit `STILL_OPEN`.

    Select durations run from `selected`. With a `delay`, each day counts in proportion to the chance that
    a death on it has been reported.
    """

    birth: Days
    entry: Days
    exit: Days
    selected: Days
    delay: ReportingDelay | None = None

    @property
    def whole(self) -> bool:
        return self.count is None and self.delay is None

    def outside(self, window: Window | None) -> dict[str, Booleans]:
        assert window is not None
        return outside_window(self.exit < np.datetime64(window[0]), self.entry > np.datetime64(window[1]))

    def deaths_in(self, periods: Sequence[Window], placing: Placing) -> Floats:
        """By period, the deaths at ages that count, whether or not the study reaches those days."""
        born, day = self.birth[self.died], self.exit[self.died]
        counts = (anniversary(born, placing.youngest[self.died]) <= day) & (
            day < anniversary(born, placing.oldest[self.died] + 1)
        )
        lives = counts * (1.0 if self.count is None else self.count[self.died])
        spans = np.array(periods, "datetime64[D]")
        return np.array([lives[(first <= day) & (day <= last)].sum() for first, last in spans])

    def _walker(self, lives: tuple, rates: tuple, window: Window) -> Walker:
        from monitor.exposure.kernels import add_dated_spells

        days = np.array(window, "datetime64[D]")
        dates = _plain(
            tuple(day.view(np.int64) for day in (self.birth, self.entry, self.exit, self.selected))
        )
        first, last = days.view(np.int64).tolist()
        span = year_of(np.array([dates[0].min(initial=first), dates[0].max(initial=last)], "datetime64[D]"))
        new_years = new_year(np.arange(span[0], span[1] + OLDEST_AGE + 4)).view(np.int64)
        reported = np.zeros(0)
        if self.delay is not None:
            reported = np.append(0.0, self.delay.reported(np.arange(days[0], days[1] + 1)).cumsum())
        return partial(add_dated_spells, dates, lives, rates, (first, last), new_years, reported)


@dataclass(frozen=True, eq=False, kw_only=True)
class AgedSpells(Spells):
    """Exact ages at `entry`, `exit` and when `selected`; and the calendar time of `birth`, if known."""

    entry: Floats
    exit: Floats
    selected: Floats
    birth: Floats | None = None

    def outside(self, window: Window | None) -> dict[str, Booleans]:
        if window is None or self.birth is None:
            return {}
        start, end = times_of(window)
        return outside_window(self.exit <= start - self.birth, self.entry >= end - self.birth)

    def _walker(self, lives: tuple, rates: tuple, window: Window | None) -> Walker:
        from monitor.exposure.kernels import add_aged_spells

        births, times = np.zeros(0), (0.0, 1.0)
        if window is not None and self.birth is not None:
            (start, end), year = times_of(window), window[0].year
            births, times = self.birth - year, (start - year, end - year)
        return partial(
            add_aged_spells, _plain((self.entry, self.exit, self.selected, births)), lives, rates, times
        )


def _in_parts(walker: Walker, shape: tuple[int, ...], seen: Floats) -> Floats:
    """The cells of all spells. The parts depend on the data alone, so any number of threads gives one sum."""
    from numba import get_num_threads

    size = seen.shape[1]
    parts = max(1, min(MOST_PARTS, size // SPELLS_A_PART, BLOCK_BYTES // (8 * prod(shape))))
    cells, edges = np.zeros((parts, *shape)), [size * part // parts for part in range(parts + 1)]
    if parts == 1:
        walker(cells[0], seen, (0, size))
        return cells[0]
    with ThreadPoolExecutor(get_num_threads()) as threads:
        list(threads.map(walker, cells, [seen] * parts, pairwise(edges)))
    return cells.sum(axis=0)


def _lifetimes(
    seen: Floats, used: Booleans, died: Booleans, group: Integers, first_year: int | None
) -> Lifetimes:
    from monitor.exposure.kernels import close_up

    ages = [close_up(seen[row], used, 0.0) for row in (0, 1)]
    times = [None if first_year is None else close_up(seen[row], used, float(first_year)) for row in (3, 4)]
    for values in (*ages, *times):
        if values is not None:
            values.flags.writeable = False
    return Lifetimes(ages[0], ages[1], died[used], group[used], times[0], times[1])


def _plain(arrays: tuple) -> tuple:
    """Contiguous, writable arrays, since any other kind would have the kernel compiled again."""
    return tuple(np.require(array, requirements=["C", "W"]) for array in arrays)
