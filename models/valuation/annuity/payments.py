"""When annuities pay and how much, laid out for the kernels.

Annuities with the same frequency, timing, escalation and month of starting share a *schedule* of dates
and sizes. All schedules lie end to end in one list of payments, and a life's terms are places in it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from models.arrays import Floats, Integers, Records
from models.mortality.scenarios import OLDEST_AGE
from models.valuation.lifetimes import stable_order

if TYPE_CHECKING:
    from models.valuation.annuity.portfolio import Annuities

SCHEDULE = np.dtype([("begin", "i8"), ("end", "i8"), ("frequency", "f8"), ("first_time", "f8")])

TERMS = np.dtype(
    [(name, "f8") for name in ("amount", "start", "reversion", "married")]
    + [(name, "i4") for name in ("schedule", "first", "guaranteed", "last", "member", "spouse")]
)
"""Payments from `first` to before `last` are made while the person `member` lives, and those before
`guaranteed` if that person lived to the time `start`. If `married`, the person `spouse` gets the share
`reversion` of the rest while alive. Each is `amount` times its size. No spouse is -1."""


@dataclass(frozen=True, eq=False)
class Payments:
    """The `times` and `sizes` of the payments of all `schedules`, and the `terms` of each life.

    `dates` are the distinct times, and `date_of` gives each payment's place among them.
    """

    times: Floats
    sizes: Floats
    schedules: Records
    terms: Records
    dates: Floats
    date_of: Integers

    @classmethod
    def of(cls, book: "Annuities") -> "Payments":
        """The members are people 0, 1, 2... and the spouses who may be paid come after them."""
        frequency = book.frequency.astype(np.int64)
        ticks = _ticks_per_year(frequency)
        years, phase = np.divmod(_nearest(book.deferral * ticks), ticks)
        schedule, kinds = _distinct(phase, frequency, book.timing == "arrears", book.escalation)
        terms = _places(book, years * frequency)
        terms["schedule"], terms["start"] = schedule, years + phase / ticks
        terms["amount"] = (
            book.amount * (1 + book.revaluation) ** book.deferral / (1 + book.escalation) ** years
        )
        lengths = np.zeros(len(kinds), np.int32)
        np.maximum.at(lengths, terms["schedule"], terms["last"] + 1)  # a spare place marks the last stop
        begins = np.cumsum(lengths) - lengths
        for name in ("first", "guaranteed", "last"):
            terms[name] += begins[schedule]
        dated = [
            _dates_and_sizes(length, *kind) for length, kind in zip(lengths.tolist(), kinds, strict=True)
        ]
        times, sizes = (np.concatenate(parts) for parts in zip(*dated, strict=True))
        schedules = np.zeros(len(kinds), SCHEDULE)
        schedules["begin"], schedules["end"] = begins, begins + lengths
        schedules["frequency"], schedules["first_time"] = [kind[1] for kind in kinds], times[begins]
        return cls(times, sizes, schedules, terms, *np.unique(times, return_inverse=True))

    @property
    def years(self) -> int:
        return int(self.times.max()) + 1

    @cached_property
    def by_schedule(self) -> list[Integers]:
        """The lives on each schedule, with those whose payments end together side by side."""
        order = stable_order(self.terms["last"])  # schedules do not overlap, so this sorts them too
        return np.split(order, np.cumsum(np.bincount(self.terms["schedule"]))[:-1])


def _places(book: "Annuities", first: Integers) -> Records:
    """Who is paid, and the payments at which each life's terms change, counted along its schedule."""
    terms = np.zeros(len(book.lives), TERMS)
    terms["member"], terms["spouse"] = np.arange(len(terms)), -1
    youngest = book.lives.age
    if book.spouses is not None:
        joint = book.joint
        terms["spouse"][joint] = len(terms) + np.arange(joint.sum())
        terms["reversion"], terms["married"] = book.reversion * joint, book.married
        youngest = np.where(joint, np.minimum(youngest, book.spouses.age), youngest)
    guaranteed = first + _nearest(book.guarantee * book.frequency)
    last = np.maximum(guaranteed, np.ceil((OLDEST_AGE + 1 - youngest) * book.frequency))
    last = np.minimum(last, first + np.floor(book.term * book.frequency + 0.5))
    terms["first"], terms["guaranteed"], terms["last"] = first, np.minimum(guaranteed, last), last
    return terms


def _dates_and_sizes(
    length: int, phase: int, frequency: int, arrears: bool, escalation: float
) -> tuple[Floats, Floats]:
    number, ticks = np.arange(length), _ticks_per_year(frequency)
    times = (phase + (number + arrears) * (ticks // frequency)) / ticks
    return times, (1 + escalation) ** (number // frequency) / frequency


def _ticks_per_year(frequency: Any) -> Any:
    """The dates on which an annuity may start: a month or less apart, and in step with its payments."""
    return frequency * -(-12 // frequency)


def _nearest(values: Any) -> Integers:
    return np.floor(values + 0.5).astype(np.int64)


def _distinct(*columns: Any) -> tuple[Integers, list[tuple[Any, ...]]]:
    """The number of each life's combination of values, and those combinations. Constants cost nothing."""
    levels, codes = zip(*(np.unique(column, return_inverse=True) for column in columns), strict=True)
    shape = [len(values) for values in levels]
    seen, number = np.unique(np.ravel_multi_index(codes, shape), return_inverse=True)
    chosen = (values[code] for values, code in zip(levels, np.unravel_index(seen, shape), strict=True))
    return number, list(zip(*chosen, strict=True))
