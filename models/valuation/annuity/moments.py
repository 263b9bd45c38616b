"""Exact means and variances under one draw of mortality, life by life.

Let p_j be the chance that the member's own payment j is made, y_j that the spouse is alive then, r the
reversion and m the chance of being married. The share P_j of the payment that is made has, for i ≤ j,

    E[P_j] = p_j + r m y_j (1 − p_j),
    E[P_i P_j] = E[P_j] − r m y_j (1 − r) (1 − p_i).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from models.arrays import Booleans, Floats, Integers, Records
from models.blocks import Outcome
from models.interest.discount import InterestModel
from models.valuation.annuity.payments import Payments
from models.valuation.cohorts import Cohorts
from models.valuation.liability import Moments
from models.valuation.threads import on_threads

CHANCES_AT_ONCE = 2**16
MOST_DATES, MOST_PAIRS = 3_000, 2e10
"""Beyond these, exact moments under uncertain interest would cost more than the simulation."""


@dataclass(frozen=True, eq=False)
class Chances:
    """For some lives of one schedule: Cov(P_i, P_j) = (due_i − mean_i) mean_j − lost_i forgone_j, i ≤ j."""

    lives: Integers
    places: slice
    amount: Floats
    mean: Floats
    due: Booleans
    lost: Floats | None = None
    forgone: Floats | None = None

    def factors(self) -> Iterator[tuple[Floats, Floats]]:
        """Pairs, by life and payment, whose products at i and j add up to the covariance."""
        yield self.due - self.mean, self.mean
        if self.lost is not None and self.forgone is not None:
            yield -self.lost, self.forgone


@dataclass(frozen=True, eq=False)
class Exact:
    """A book under one table of hazards."""

    payments: Payments
    cohorts: Cohorts
    table: Floats
    uniform: bool

    def paid(self) -> Floats:
        """What is expected to be paid on each date."""
        paid = np.zeros(self.payments.times.size)
        for places, amounts in self._each(_amounts):
            paid[places] += amounts
        return np.bincount(self.payments.date_of, paid * self.payments.sizes).astype(np.float64)

    def values(self, factors: Floats) -> Floats:
        """The expected present value of each annuity, given the discount factor of each payment."""
        values = np.empty(len(self.payments.terms))
        for lives, worth in self._each(partial(_values, self.payments.sizes * factors)):
            values[lives] = worth
        return values

    def variance(self, factors: Floats) -> float:
        """The variance of the whole present value, given those factors."""
        return sum(self._each(partial(_variance, self.payments.sizes * factors)))

    def moments(self, interest: InterestModel) -> Moments | None:
        """Var V = E Var(V | interest) + Var E(V | interest); None if there are too many pairs of payments."""
        payments = self.payments
        lengths = payments.schedules["end"] - payments.schedules["begin"]
        if (
            payments.dates.size > MOST_DATES
            or np.bincount(payments.terms["schedule"]) @ lengths**2 > MOST_PAIRS
        ):
            return None
        paid, second = self.paid(), interest.second_moment(payments.dates)
        mean, process = float(paid @ interest.mean(payments.dates)), 0.0
        for number, schedule in enumerate(payments.schedules):
            places = slice(schedule["begin"], schedule["end"])
            sizes, dates = payments.sizes[places], payments.date_of[places]
            process += float(sizes @ (self._covariance(number) * second[np.ix_(dates, dates)]) @ sizes)
        return Moments(
            mean, {"process": process, "interest": max(0.0, float(paid @ second @ paid) - mean**2)}
        )

    def _covariance(self, number: int) -> Floats:
        """That of the amounts in payment at each pair of a schedule's dates."""
        begin, end = (self.payments.schedules[number][name] for name in ("begin", "end"))
        upper = np.zeros((end - begin, end - begin))
        for some in map(self._chances, self._batches(number, 16 * CHANCES_AT_ONCE)):
            within = slice(some.places.start - begin, some.places.stop - begin)
            for earlier, later in some.factors():
                upper[within, within] += (earlier.T * some.amount**2) @ later
        return np.triu(upper) + np.triu(upper, 1).T

    def _each(self, function: Callable[[Chances], Outcome]) -> list[Outcome]:
        numbers = range(len(self.payments.schedules))
        batches = [lives for number in numbers for lives in self._batches(number, CHANCES_AT_ONCE)]
        return on_threads(lambda lives: function(self._chances(lives)), batches)

    def _batches(self, number: int, chances: int) -> list[Integers]:
        lives, schedule = self.payments.by_schedule[number], self.payments.schedules[number]
        size = max(1, chances // (schedule["end"] - schedule["begin"]))
        return np.split(lives, range(size, lives.size, size))

    def _chances(self, lives: Integers) -> Chances:
        terms: Records = self.payments.terms.take(lives)
        places = slice(terms["first"].min(), terms["last"].max())
        place, times = np.arange(places.start, places.stop), self.payments.times[places]
        alive = partial(self.cohorts.survival, self.table, uniform=self.uniform)
        due = (place >= terms["first"][:, None]) & (place < terms["last"][:, None])
        own = alive(terms["member"], times)
        if np.any(terms["guaranteed"] > terms["first"]):
            starts, which = np.unique(terms["start"], return_inverse=True)
            started = alive(terms["member"], starts)[np.arange(len(terms)), which]
            np.copyto(own, started[:, None], where=place < terms["guaranteed"][:, None])
        own *= due
        if np.all(terms["spouse"] < 0):
            return Chances(lives, places, terms["amount"], own, due)
        widowed = alive(terms["spouse"], times) * due * (terms["reversion"] * terms["married"])[:, None]
        lost = due - own
        forgone = widowed * (1 - terms["reversion"])[:, None]
        return Chances(lives, places, terms["amount"], own + widowed * lost, due, lost, forgone)


def _amounts(some: Chances) -> tuple[slice, Floats]:
    return some.places, np.einsum("l,lp", some.amount, some.mean)


def _values(values: Floats, some: Chances) -> tuple[Integers, Floats]:
    return some.lives, some.amount * np.einsum("lp,p", some.mean, values[some.places])


def _variance(values: Floats, some: Chances) -> float:
    value, total = values[some.places], 0.0
    for earlier, later in some.factors():
        earlier = earlier * value
        total += np.einsum("lp,lp,p->l", 2 * earlier.cumsum(axis=1) - earlier, later, value) @ some.amount**2
    return float(total)
