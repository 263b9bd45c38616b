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

from models.arrays import Floats, Integers
from models.interest.discount import InterestModel
from models.valuation.annuity.payments import Payments
from models.valuation.cohorts import Cohorts, Records
from models.valuation.threads import on_threads

CHANCES_AT_ONCE = 2**16


@dataclass(frozen=True, eq=False)
class Chances:
    """For some lives of one schedule: Cov(P_i, P_j) = (1 − mean_i) mean_j − lost_i × forgone_j, i ≤ j."""

    places: slice
    amount: Floats
    mean: Floats
    due: Floats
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

    def amounts(self) -> Floats:
        """What is expected to be paid at each place in the list of payments."""
        paid = np.zeros(self.payments.times.size)
        for places, amounts in self._each(
            lambda some: (some.places, np.einsum("l,lp", some.amount, some.mean))
        ):
            paid[places] += amounts
        return paid * self.payments.sizes

    def variance(self, factors: Floats) -> float:
        """The variance of the present value, given the discount factor of each payment."""
        return sum(self._each(partial(_variance, self.payments.sizes * factors)))

    def mean_variance(self, interest: InterestModel) -> float:
        """That variance, averaged over the paths of interest."""
        total = 0.0
        for number, schedule in enumerate(self.payments.schedules):
            places = slice(schedule["begin"], schedule["end"])
            covariance = np.zeros((places.stop - places.start,) * 2)
            for some in map(self._chances, self._batches(number)):
                within = slice(some.places.start - places.start, some.places.stop - places.start)
                for earlier, later in some.factors():
                    covariance[within, within] += (earlier.T * some.amount**2) @ later
            covariance = np.triu(covariance) + np.triu(covariance, 1).T
            sizes = self.payments.sizes[places]
            total += sizes @ (covariance * interest.second_moment(self.payments.times[places])) @ sizes
        return float(total)

    def _each(self, function: Callable[[Chances], object]) -> list:
        batches = [lives for number in range(len(self.payments.schedules)) for lives in self._batches(number)]
        return on_threads(lambda lives: function(self._chances(lives)), batches)

    def _batches(self, number: int) -> list[Integers]:
        lives, schedule = self.payments.by_schedule[number], self.payments.schedules[number]
        size = max(1, CHANCES_AT_ONCE // (schedule["end"] - schedule["begin"]))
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
            return Chances(places, terms["amount"], own, due)
        widowed = alive(terms["spouse"], times) * due * (terms["reversion"] * terms["married"])[:, None]
        lost = due - own
        forgone = widowed * (1 - terms["reversion"])[:, None]
        return Chances(places, terms["amount"], own + widowed * lost, due, lost, forgone)


def _variance(values: Floats, some: Chances) -> float:
    value, total = values[some.places], 0.0
    for earlier, later in some.factors():
        earlier = earlier * value
        total += np.einsum("lp,lp,p->l", 2 * earlier.cumsum(axis=1) - earlier, later, value) @ some.amount**2
    return float(total)
