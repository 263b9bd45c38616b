"""One lifetime for every member and spouse in every draw, and the payments that follow from them.

Nothing is kept by life and draw. Each life adds its amount at the place in the list of payments where
its annuity stops; summing those from the end gives the amount in payment at every date.
"""

from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

from models.arrays import Floats, Integers
from models.interest.discount import DiscountScenarios
from models.randomness import random_bits
from models.randomness import uniform as random_uniform
from models.valuation.annuity.payments import Payments
from models.valuation.cohorts import Cohorts, Records
from models.valuation.lifetimes import (
    GUIDE_SIZE,
    LONGEST_RUN,
    Queue,
    draw_exponentials,
    draw_lifetimes,
    draw_run,
    fill_guide,
    whole_years,
)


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
        factors = np.ascontiguousarray(discount.factors(self.dates, block))
        totals = np.zeros((2, block.stop - block.start, int(self.dates[-1]) + 1))
        _simulate(
            totals,
            (tables, uniform, factors),
            (key, block.start),
            (self.plain.runs, self.plain.fraction, self.amounts),
            (self.others.runs, self.others.fraction, self.terms),
            (self.schedules, self.sizes, self.dates, self.date_of),
        )
        return totals


@numba.njit(cache=True, nogil=True)
def _simulate(
    totals: Floats, assumptions: Any, randomness: Any, plain: Any, others: Any, payments: Any
) -> None:
    tables, uniform, factors = assumptions
    key, first_draw = randomness
    runs, fraction, terms = others
    schedules, sizes = payments[:2]
    stops, lifetimes = np.empty(len(sizes)), np.empty(len(fraction))
    for draw in range(totals.shape[1]):
        table, streams = tables[min(draw, len(tables) - 1)], random_bits(key, first_draw + draw)
        stops[:] = 0
        _stop_plain(stops, table, schedules, *plain, random_bits(streams, 0), uniform)
        draw_lifetimes(lifetimes, table, runs, fraction, random_bits(streams, 1), uniform)
        _stop_others(stops, lifetimes, schedules, terms, random_bits(streams, 2))
        _pay(totals[0, draw], totals[1, draw], stops, factors[min(draw, len(factors) - 1)], *payments)


@numba.njit(cache=True, inline="always")
def _first_missed(schedule: Any, lifetime: float) -> int:
    """The place of the first payment that falls after a death."""
    return schedule.begin + int((lifetime - schedule.first_time) * schedule.frequency + 1)


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def _stop_plain(
    stops: Floats,
    table: Floats,
    schedules: Records,
    runs: Records,
    fractions: Floats,
    amounts: Floats,
    key: np.uint64,
    uniform: bool,
) -> None:
    guide, space = np.empty(GUIDE_SIZE, np.uint8), np.empty(LONGEST_RUN)
    for run in runs:
        schedule, drawn = schedules[run.label], space[: run.count]
        fraction, amount = fractions[run.begin :], amounts[run.begin :]
        if schedule.frequency == 1 and not uniform:  # only whole years matter
            early, late = table[run.early :], table[run.late :]
            by_year = stops[_first_missed(schedule, 0.0) :]
            draw_exponentials(drawn, key, run.begin)
            fill_guide(guide, early, late, run.years)
            for life in range(len(drawn)):
                by_year[whole_years(guide, early, late, fraction[life], drawn[life])] += amount[life]
        else:
            draw_run(drawn, guide, table, run, fraction, key, uniform)
            for life in range(len(drawn)):
                stops[np.uint64(min(_first_missed(schedule, drawn[life]), schedule.end - 1))] += amount[life]


@numba.njit(cache=True, nogil=True)
def _stop_others(
    stops: Floats, lifetimes: Floats, schedules: Records, terms: Records, key: np.uint64
) -> None:
    for life in terms:
        schedule, lifetime = schedules[life.schedule], lifetimes[life.member]
        earliest = life.guaranteed if lifetime >= life.start else life.first
        stop = min(max(_first_missed(schedule, lifetime), earliest), life.last)
        stops[life.first] -= life.amount
        stops[stop] += life.amount
        if life.spouse >= 0:
            pension = life.amount * life.reversion * (random_uniform(key, life.member) < life.married)
            stops[stop] -= pension
            stops[min(max(_first_missed(schedule, lifetimes[life.spouse]), stop), life.last)] += pension


@numba.njit(cache=True, nogil=True)
def _pay(
    paid: Floats,
    discounted: Floats,
    stops: Floats,
    factors: Floats,
    schedules: Records,
    sizes: Floats,
    dates: Floats,
    date_of: Integers,
) -> None:
    for schedule in schedules:
        in_payment = most = 0.0
        for place in range(schedule.end - 2, schedule.begin - 1, -1):
            in_payment += stops[place + 1]
            most = max(most, in_payment)
            if in_payment > 1e-12 * most:  # less is what rounding leaves of starts and stops that cancel
                date = date_of[place]
                paid[int(dates[date])] += in_payment * sizes[place]
                discounted[int(dates[date])] += in_payment * sizes[place] * factors[date]
