"""Every life of a portfolio, followed from one date of payment to the next.

`multistate.paths` cannot serve here: it gives each life one horizon, and a record of its own. Here one random
offset moves a life's age and its maturity together, as the exact moments assume, and a row is many lives.
"""

import numba
import numpy as np

from models.arrays import Floats, Integers, Records
from models.randomness import random_bits, uniform
from models.valuation.disability.chain import DEAD, TICKS, Chain, Steps, on_grid


def simulated_payments(
    chain: Chain, steps: Steps, count: Floats, benefits: Floats, key: np.uint64, block: slice
) -> Floats:
    """By draw of the block and date. A life's luck depends only on the key, the draw and its row."""
    payments = np.zeros((block.stop - block.start, chain.times.size))
    for row in range(len(payments)):
        if row < steps.matrices.shape[-1]:
            matrices = steps.in_draw(row)
            unclaimed = _unclaimed(matrices, chain.cohorts)
        arrays = chain.begins, chain.places, count, benefits, matrices, unclaimed
        _follow_all(payments[row], *arrays, key, block.start + row)
    return payments


@numba.njit(cache=True, nogil=True)
def _unclaimed(matrices: Floats, cohorts: Records) -> Floats:
    """By slot, the chance of having been healthy at every date so far."""
    chances = np.zeros(len(matrices))
    for cohort in cohorts:
        chance = 1.0 if cohort.state == 0 else 0.0
        for slot in range(cohort.begin, cohort.begin + cohort.periods):
            chance *= matrices[slot, 0, 0]
            chances[slot] = chance
    return chances


@numba.njit(cache=True, nogil=True)
def _follow_all(
    payments: Floats,
    begins: Integers,
    places: Integers,
    count: Floats,
    benefits: Floats,
    matrices: Floats,
    unclaimed: Floats,
    key: np.uint64,
    draw: int,
) -> None:
    """Most lives never claim, and the first random number of each settles that."""
    of_draw = random_bits(key, draw)
    for policy in range(len(places)):
        of_policy = random_bits(of_draw, policy)
        group, state, first, last = places[policy, 0], places[policy, 1], places[policy, 2], places[policy, 3]
        for life in range(int(count[policy])):
            stream = random_bits(of_policy, life)
            age, periods = on_grid(first, last, np.int64(stream % np.uint64(TICKS)))
            begin = begins[group, state, age]
            if periods > 0 and uniform(stream, 0) > unclaimed[begin + periods - 1]:
                _follow(payments, matrices, begin, periods, state, benefits, policy, stream)


@numba.njit(cache=True, nogil=True, inline="always")
def _follow(
    payments: Floats,
    matrices: Floats,
    begin: int,
    periods: int,
    state: int,
    benefits: Floats,
    policy: int,
    stream: np.uint64,
) -> None:
    """A life stays in its state until the chance of having stayed so long falls below a uniform number."""
    threshold, stayed = uniform(stream, 0), 1.0
    for date in range(periods):
        slot = begin + date
        stayed *= matrices[slot, state, state]
        if stayed < threshold:
            state = _destination(matrices, slot, state, uniform(stream, 2 * date + 1))
            threshold, stayed = uniform(stream, 2 * date + 2), 1.0
        if state:
            payments[date] += benefits[policy, state - 1]
        if state == DEAD:
            break


@numba.njit(cache=True, nogil=True, inline="always")
def _destination(matrices: Floats, slot: int, origin: int, chance: float) -> int:
    left, destination = chance * (1 - matrices[slot, origin, origin]), origin
    for state in range(4):
        if state != origin and left > 0 and matrices[slot, origin, state] > 0:
            left, destination = left - matrices[slot, origin, state], state
    return destination
