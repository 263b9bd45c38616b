"""Simulating 1,000,000 lifetimes a draw, beside NumPy, beside the random numbers alone, and on two threads.

Both sides take the same hazards, work on lives that are already sorted, and give payments by year. The
product also gives each draw's expected value. NumPy has one thread, and the product all unless stated.
"""

import numba
import numpy as np
from annuity_books import DISCOUNT, pensioners, posterior, scheme
from timing import best_time, show

from models.randomness import random_bits, stream_key
from models.valuation.cohorts import Cohorts
from models.valuation.lifetimes import Queue, draw_exponentials
from models.valuation.threads import on_threads

LIVES, DRAWS, NUMPY_DRAWS, SEED = 1_000_000, 512, 4, 1


class NumPySampler:
    """Inverse-CDF sampling, vectorised over the lives of each sex and whole age."""

    def __init__(self, book, mortality):
        self.mortality, self.frequency = mortality, int(book.frequency)
        self.cohorts = Cohorts.of(mortality, book.lives)
        self.queue = Queue.of(self.cohorts.people)
        self.amount, self.people = book.amount[self.queue.order], self.cohorts.people[self.queue.order]
        self.edges = np.append(np.unique(self.people["early"], return_index=True)[1], len(book))
        self.whole_ages = not self.queue.fraction.any()

    def payments(self, draw, hazards):
        table = self.cohorts.hazards(self.mortality, slice(draw, draw + 1))[0]
        last_paid = np.zeros(75 * self.frequency)
        for begin, end in zip(self.edges, self.edges[1:], strict=False):
            person, cell = self.people[begin], slice(begin, end)
            early, late = (table[person[name] :][: person["years"] + 1] for name in ("early", "late"))
            place = self.last_payment(early, late, self.queue.fraction[cell], hazards[cell])
            last_paid += np.bincount(place, self.amount[cell], last_paid.size)
        return last_paid[::-1].cumsum()[::-1].reshape(-1, self.frequency).mean(axis=1)

    def last_payment(self, early, late, fraction, hazard):
        if self.whole_ages:
            return early[1:].searchsorted(hazard, "right")
        year, gap = np.maximum(early, late)[1:].searchsorted(hazard, "right"), (late - early)[1:]
        while (further := early[1:][year] + fraction * gap[year] <= hazard).any():
            year += further
        if self.frequency == 1:
            return year
        past_birthday = hazard - (1 - fraction) * early[1:][year] - fraction * late[year]
        force = np.where(past_birthday < 0, np.diff(early)[year], np.diff(late)[year])
        return ((year + 1 - fraction + past_birthday / force) * self.frequency).astype(int)

    def simulate(self, draws):
        random = np.random.default_rng(SEED)
        return [self.payments(draw, random.standard_exponential(len(self.people))) for draw in range(draws)]

    def with_the_products_numbers(self):
        key = np.uint64(random_bits(stream_key(SEED, "lifetimes"), 0))
        runs = self.queue.runs.tolist()
        hazards = np.concatenate([draw_exponentials(key, begin, end - begin) for begin, end, *_ in runs])
        return self.payments(0, hazards.astype(float))


@numba.njit(nogil=True)
def only_random_numbers(draw):
    total = 0.0
    for first in range(0, LIVES, 4000):
        total += draw_exponentials(np.uint64(draw), first, 4000)[-1]
    return total


def seconds_a_draw(book, mortality, threads=numba.config.NUMBA_NUM_THREADS):
    numba.set_num_threads(threads)
    seconds, simulated = best_time(
        lambda: book.simulate(mortality, DISCOUNT, draws=mortality.draws, seed=SEED)
    )
    return seconds / mortality.draws, simulated


def against_numpy(what, book, mortality, at_least=None):
    ours, simulated = seconds_a_draw(book, mortality)
    sampler = NumPySampler(book, mortality)
    theirs = best_time(lambda: sampler.simulate(NUMPY_DRAWS))[0] / NUMPY_DRAWS
    np.testing.assert_allclose(
        sampler.with_the_products_numbers()[:60], simulated.payments[0, :60], rtol=1e-9
    )
    detail = f"({1e9 * ours / LIVES:.2f} against {1e9 * theirs / LIVES:.1f} ns a life)"
    show(f"Lifetimes, {what}, against NumPy", theirs / ours, at_least=at_least, detail=detail)
    return ours, simulated


def main():
    mortality, book = posterior(DRAWS), pensioners(LIVES)
    ours, simulated = against_numpy("yearly payments at exact ages", book, mortality, at_least=40)
    only_random_numbers(0)
    floor = best_time(lambda: on_threads(only_random_numbers, range(DRAWS)))[0] / DRAWS
    show("Lifetimes against a loop that only draws their exponential numbers", ours / floor, "times as long")
    if numba.config.NUMBA_NUM_THREADS > 1:
        (one, alone), (two, _) = (seconds_a_draw(book, mortality, threads) for threads in (1, 2))
        np.testing.assert_array_equal(alone.values, simulated.values)
        show("Two threads against one", one / two, at_least=1.7)
    against_numpy("yearly payments at whole ages", pensioners(LIVES, whole_ages=True), mortality)
    against_numpy("monthly payments at exact ages", pensioners(LIVES, frequency=12), posterior(DRAWS // 2))
    mortality = posterior(10_000)
    scheme(10).simulate(posterior(10), DISCOUNT, draws=10, seed=SEED)
    seconds = best_time(lambda: scheme(25_000).simulate(mortality, DISCOUNT, draws=10_000, seed=SEED), 1)[0]
    show("25,000 members with every feature x 10,000 draws", seconds, "s")


if __name__ == "__main__":
    main()
