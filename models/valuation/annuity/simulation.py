"""One lifetime for every member and spouse in every draw, and the payments that follow from them.

Nothing is kept by life and draw. Each life adds its amount at the place in the list of payments where
its annuity stops; summing those from the end gives the amount in payment at every date.
"""

from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from models.arrays import Floats, Integers
from models.interest.discount import DiscountScenarios
from models.randomness import random_bits
from models.randomness import uniform as random_uniform
from models.valuation.annuity.payments import Payments
from models.valuation.cohorts import Cohorts, Records
from models.valuation.lifetimes import Queue, draw_exponentials, draw_lifetimes, draw_run, whole_years

Keys = NDArray[np.uint64]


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
        dates, date_of = np.unique(payments.times, return_inverse=True)
        return cls(queue, amounts, others, terms, payments.schedules, payments.sizes, dates, date_of)

    def run(
        self, tables: Floats, uniform: bool, discount: DiscountScenarios, key: np.uint64, block: slice
    ) -> Floats:
        """The payments and their present values, each by draw of the block and projection year."""
        streams = _streams(key, block.start, block.stop)
        stops = np.zeros((len(streams), self.sizes.size))
        plain, others, schedules = self.plain, self.others, self.schedules
        if plain.runs.size:
            _stop_plain(stops, tables, uniform, streams, schedules, plain.runs, plain.fraction, self.amounts)
        if others.runs.size:
            _stop_others(stops, tables, uniform, streams, schedules, others.runs, others.fraction, self.terms)
        factors = np.ascontiguousarray(discount.factors(self.dates, block))
        return _pay(stops, factors, schedules, self.sizes, self.dates, self.date_of)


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
def _stop_plain(
    stops: Floats,
    tables: Floats,
    uniform: bool,
    streams: Keys,
    schedules: Records,
    runs: Records,
    fractions: Floats,
    amounts: Floats,
) -> None:
    for run in runs:  # the draws are the inner loop, so that a run's lives stay in the processor's cache
        schedule, fraction, amount = (
            schedules[run.label],
            fractions[run.begin : run.end],
            amounts[run.begin :],
        )
        for draw in range(len(stops)):
            table, key = tables[min(draw, len(tables) - 1)], streams[draw, 0]
            if schedule.frequency == 1 and not uniform:  # only whole years matter
                years = whole_years(draw_exponentials(key, run.begin, len(fraction)), table, run, fraction)
                _tally(stops[draw, _first_missed(schedule, 0.0) :], years, amount)
            else:
                lifetimes = draw_run(table, run, fraction, key, uniform)
                places = np.empty(len(lifetimes), np.uint32)
                for life in range(len(lifetimes)):
                    places[life] = min(_first_missed(schedule, lifetimes[life]), schedule.end - 1)
                _tally(stops[draw], places, amount)


@numba.njit(cache=True, nogil=True)
def _tally(stops: Floats, places: NDArray[np.uint32], amounts: Floats) -> None:
    for life in range(len(places)):
        stops[places[life]] += amounts[life]


@numba.njit(cache=True, nogil=True)
def _stop_others(
    stops: Floats,
    tables: Floats,
    uniform: bool,
    streams: Keys,
    schedules: Records,
    runs: Records,
    fractions: Floats,
    terms: Records,
) -> None:
    lifetimes = np.empty(len(fractions))
    for draw in range(len(stops)):
        draw_lifetimes(
            lifetimes, tables[min(draw, len(tables) - 1)], runs, fractions, streams[draw, 1], uniform
        )
        for life in terms:
            schedule, lifetime, amount = schedules[life.schedule], lifetimes[life.member], life.amount
            earliest = life.first + (life.guaranteed - life.first) * (lifetime >= life.start)
            stop = min(max(_first_missed(schedule, lifetime), earliest), life.last)
            pension = amount * life.reversion * (random_uniform(streams[draw, 2], life.member) < life.married)
            widowed_until = min(max(_first_missed(schedule, lifetimes[life.spouse]), stop), life.last)
            stops[draw, life.first] -= amount
            stops[draw, stop] += amount - pension
            stops[draw, widowed_until] += pension


@numba.njit(cache=True, nogil=True)
def _pay(
    stops: Floats, factors: Floats, schedules: Records, sizes: Floats, dates: Floats, date_of: Integers
) -> Floats:
    totals = np.zeros((2, len(stops), int(dates[-1]) + 1))
    for draw in range(len(stops)):
        paid = np.zeros(len(dates))
        for schedule in schedules:
            in_payment = most = 0.0
            for place in range(schedule.end - 2, schedule.begin - 1, -1):
                in_payment += stops[draw, place + 1]
                most = max(most, in_payment)
                if in_payment > 1e-12 * most:  # less is what rounding leaves of starts and stops that cancel
                    paid[date_of[place]] += in_payment * sizes[place]
        for date in range(len(dates)):
            totals[0, draw, int(dates[date])] += paid[date]
            totals[1, draw, int(dates[date])] += paid[date] * factors[min(draw, len(factors) - 1), date]
    return totals
