"""One lifetime for every member and spouse in every draw, and the payments that follow from them.

Nothing is kept by life and draw. Each life adds its amount at the place in the list of payments where
its annuity stops; summing those from the end gives the amount in payment at every date.
"""

from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from models.arrays import Floats, Integers, Records
from models.interest.discount import DiscountScenarios
from models.randomness import random_bits
from models.randomness import uniform as random_uniform
from models.valuation.annuity.payments import Payments
from models.valuation.cohorts import ONE, Cohorts
from models.valuation.guide import fill_whole_years
from models.valuation.lifetimes import Queue, draw_exponentials, draw_lifetimes, draw_run

Keys = NDArray[np.uint64]
TERMS_AT_ONCE = 512
DRAWS_TALLIED = 4


@dataclass(frozen=True, eq=False)
class Simulation:
    """A book in the order of its simulation.

    *Plain* annuities are in payment for the whole of one life, and need only an amount each. The rest
    have `terms`, whose member and spouse are places in the queue `others`.
    """

    plain: Queue
    amounts: Floats
    others: Queue
    terms: Records
    schedules: Records
    sizes: Floats
    dates: Floats
    date_of: Integers

    @classmethod
    def of(cls, payments: Payments, cohorts: Cohorts, plain: Any) -> "Simulation":
        members = payments.terms
        simple = np.flatnonzero(np.broadcast_to(plain, len(members)))
        queue = Queue.of(cohorts.people.take(simple), members["schedule"][simple])
        rest = np.ones(len(cohorts.people), bool)
        rest[simple] = False
        others = Queue.of(cohorts.people[rest])
        person = np.flatnonzero(rest)[others.order]
        place = np.full(rest.size + 1, -1, np.int32)  # the last is that of nobody
        place[person] = np.arange(person.size)
        terms = members.take(person[person < len(members)])
        terms["member"], terms["spouse"] = place[terms["member"]], place[terms["spouse"]]
        amounts = members["amount"][simple[queue.order]]
        dated = payments.schedules, payments.sizes, payments.dates, payments.date_of
        return cls(queue, amounts, others, terms, *dated)

    def run(
        self, tables: Floats, uniform: bool, discount: DiscountScenarios, key: np.uint64, block: slice
    ) -> Floats:
        """The payments and their present values, each by draw of the block and projection year."""
        streams = _streams(key, block.start, block.stop)
        paid = np.zeros((len(streams), self.dates.size))
        common = paid, tables, uniform, streams, self.schedules, self.sizes, self.date_of
        if self.plain.runs.size:
            _pay_plain(*common, self.plain.runs, self.plain.fraction, self.amounts)
        if self.others.runs.size:
            _pay_others(*common, self.others.runs, self.others.fraction, self.terms)
        year = self.dates.astype(np.int64)
        years, firsts = np.unique(year, return_index=True)
        totals = np.zeros((2, len(streams), year[-1] + 1))
        totals[..., years] = np.add.reduceat(
            [paid, paid * discount.factors(self.dates, block)], firsts, axis=2
        )
        return totals


@numba.njit(cache=True, nogil=True)
def _streams(key: np.uint64, first_draw: int, end_draw: int) -> Keys:
    """By draw, the random streams for plain lives, for the other lives, and for who is married."""
    streams = np.empty((end_draw - first_draw, 3), np.uint64)
    for draw, purpose in np.ndindex(streams.shape):
        streams[draw, purpose] = random_bits(key, 3 * (first_draw + draw) + purpose)
    return streams


@numba.njit(cache=True, forceinline=True)
def _first_missed(schedule: Any, lifetime: float) -> int:
    """The place of the first payment that falls after a death."""
    return schedule.begin + int((lifetime - schedule.first_time) * schedule.frequency + 1)


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def _pay_plain(
    paid: Floats,
    tables: Floats,
    uniform: bool,
    streams: Keys,
    schedules: Records,
    sizes: Floats,
    date_of: Integers,
    runs: Records,
    fractions: Floats,
    amounts: Floats,
) -> None:
    schedules = schedules[: runs["label"].max() + 1]  # those that start on the valuation date come first
    stops = np.zeros((len(paid) + DRAWS_TALLIED - 1, schedules[-1].end))  # spare rows round up the draws
    for run in runs:  # the draws are the inner loop, so that a run's lives stay in the processor's cache
        schedule, fraction = schedules[run.label], fractions[run.begin : run.end]
        yearly = schedule.frequency == 1 and not uniform  # then only whole years matter
        origin = _first_missed(schedule, 0.0) if yearly else 0
        places = np.zeros((DRAWS_TALLIED, len(fraction)), np.uint32)
        for first in range(0, len(paid), DRAWS_TALLIED):
            for draw in range(first, min(first + DRAWS_TALLIED, len(paid))):
                table, key, place = tables[min(draw, len(tables) - 1)], streams[draw, 0], places[draw - first]
                if yearly:
                    hazards = draw_exponentials(key, run.begin, len(place))
                    fill_whole_years(place, hazards, table, run, fraction)
                else:
                    lifetimes = draw_run(table, run, fraction, key, uniform)
                    for life in range(len(place)):
                        place[life] = min(_first_missed(schedule, lifetimes[life]), schedule.end - 1)
            _tally_draws(stops[first:], origin, places, amounts[run.begin : run.end])
    for draw in range(len(paid)):
        _pay(paid[draw], stops[draw], schedules, sizes, date_of)


@numba.njit(cache=True, nogil=True)
def _tally_draws(stops: Floats, origin: int, places: NDArray[np.uint32], amounts: Floats) -> None:
    """Several draws at once, as additions to different rows need not wait for each other."""
    for life in range(len(amounts)):
        amount = amounts[life]
        for draw in range(DRAWS_TALLIED):
            stops[draw, np.uint64(origin) + places[draw, life]] += amount


@numba.njit(cache=True, nogil=True)
def _pay_others(
    paid: Floats,
    tables: Floats,
    uniform: bool,
    streams: Keys,
    schedules: Records,
    sizes: Floats,
    date_of: Integers,
    runs: Records,
    fractions: Floats,
    terms: Records,
) -> None:
    lifetimes, stops, starts = np.empty(len(fractions)), np.empty(len(sizes)), np.zeros(len(sizes))
    for life in terms:
        starts[life.first] -= life.amount
    for draw in range(len(paid)):
        draw_lifetimes(
            lifetimes, tables[min(draw, len(tables) - 1)], runs, fractions, streams[draw, 1], uniform
        )
        for place in range(len(stops)):
            stops[place] = starts[place]
        for first in range(0, len(terms), TERMS_AT_ONCE):
            _stop(stops, terms[first : first + TERMS_AT_ONCE], lifetimes, schedules, streams[draw, 2])
        _pay(paid[draw], stops, schedules, sizes, date_of)


@numba.njit(cache=True, nogil=True)
def _stop(stops: Floats, terms: Records, lifetimes: Floats, schedules: Records, key: np.uint64) -> None:
    """At a member's death the annuity falls to the spouse's pension, and at the spouse's to nothing."""
    count = len(terms)
    places, amounts = np.empty(2 * count, np.uint32), np.empty(2 * count)
    for index in range(count):
        life = terms[index]
        schedule, lifetime = schedules[np.uint32(life.schedule)], lifetimes[np.uint32(life.member)]
        earliest = life.first + (life.guaranteed - life.first) * (lifetime >= life.start)
        stop = min(max(_first_missed(schedule, lifetime), earliest), life.last)
        pension = life.amount * life.reversion * (random_uniform(key, life.member) < life.married)
        places[index], amounts[index] = stop, life.amount - pension
        places[count + index] = min(max(_first_missed(schedule, lifetimes[life.spouse]), stop), life.last)
        amounts[count + index] = pension
    for index in range(2 * count):
        stops[places[index]] += amounts[index]


@numba.njit(cache=True, nogil=True)
def _pay(paid: Floats, stops: Floats, schedules: Records, sizes: Floats, date_of: Integers) -> None:
    """Add what is paid on each date."""
    for schedule in schedules:
        in_payment = most = 0.0
        for after in range(schedule.end - 1, schedule.begin, -1):
            place = np.uint64(after - 1)
            in_payment += stops[place + ONE]
            most = max(most, in_payment)
            if in_payment > 1e-12 * most:  # less is what rounding leaves of starts and stops that cancel
                paid[np.uint64(date_of[place])] += in_payment * sizes[place]
