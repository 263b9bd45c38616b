"""Spells of individual lives, by dates or by ages."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from models.arrays import Booleans, Floats, Integers
from models.mortality.lifetimes import Lifetimes
from models.mortality.scenarios import AGES, OLDEST_AGE, MortalityScenarios, q_of
from monitor.exposure.dates import Days, Window, new_year, times_of, year_of
from monitor.exposure.delays import ReportingDelay
from monitor.exposure.rates import forces
from monitor.exposure.records import Placing, Records, Tally, outside_window

STILL_OPEN = np.datetime64("9999-12-31")


@dataclass(frozen=True, eq=False, kw_only=True)
class Spells(Records):
    """`died` says whether each spell ends by death. Each stands for `count` lives with `amount` each."""

    died: Booleans
    count: Floats | None = None
    amount: Floats | None = None

    @property
    def deaths(self) -> Floats:
        return self.died * (1.0 if self.count is None else self.count)

    @property
    def whole(self) -> bool:
        """Whether each spell is one life, fully observed, as `Lifetimes` takes it to be."""
        return self.count is None

    @abstractmethod
    def _walk(self, lives: tuple, rates: tuple, window: Any, cells: Floats, seen: Floats) -> None: ...

    def tally(
        self, basis: MortalityScenarios, placing: Placing, years: Integers, window: Window | None
    ) -> Tally:
        from monitor.exposure.kernels import SEEN, VARIABLES

        size, force = self.died.size, forces(basis, years)
        count = np.ones(size) if self.count is None else self.count
        amount = np.zeros(size) if self.amount is None else self.amount
        lives = (self.died, count, amount, placing.group, placing.table, placing.youngest, placing.oldest)
        cells = np.zeros((placing.groups, AGES.size, years.size, len(VARIABLES)))
        seen = np.zeros((len(SEEN), size))
        self._walk(_plain(lives), (force, q_of(force), basis.fractional == "uniform"), window, cells, seen)

        used, lifetimes = seen[1] > seen[0], None
        if self.whole:
            entry_age, exit_age, died, *times = (values[used] for values in seen[:5])
            entry_time, exit_time = (None if window is None else time + years[0] for time in times)
            lifetimes = Lifetimes(entry_age, exit_age, died > 0, placing.group[used], entry_time, exit_time)
        named = {
            name: cells[..., place]
            for place, name in enumerate(VARIABLES)
            if self.amount is not None or not name.startswith("amount")
        }
        return Tally(named, used, seen[2] * count, seen[5] > 0, lifetimes)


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

    def _walk(self, lives: tuple, rates: tuple, window: Window, cells: Floats, seen: Floats) -> None:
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
        add_dated_spells(dates, lives, rates, (first, last), new_years, reported, cells, seen)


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

    def _walk(self, lives: tuple, rates: tuple, window: Window | None, cells: Floats, seen: Floats) -> None:
        from monitor.exposure.kernels import add_aged_spells

        births, times = np.zeros(0), (0.0, 1.0)
        if window is not None and self.birth is not None:
            (start, end), year = times_of(window), window[0].year
            births, times = self.birth - year, (start - year, end - year)
        add_aged_spells(
            _plain((self.entry, self.exit, self.selected, births)), lives, rates, times, cells, seen
        )


def _plain(arrays: tuple) -> tuple:
    """Contiguous, writable arrays, since any other kind would have the kernel compiled again."""
    return tuple(np.require(array, requirements="CW") for array in arrays)
