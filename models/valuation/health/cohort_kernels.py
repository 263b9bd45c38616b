"""Many lives on one draw of an ageing model, year by year.

`band[gap, j]` is the chance of going from state j − gap to state j in a year. `heads[x]` counts the lives
with the health of age x.
"""

import numpy as np
from numba import uint64

from models.arrays import Floats, Integers
from models.phase_type.kernels import kernel, yearly_band
from models.randomness import random_bits, uniform

FAINT = 1e-15
GUIDES = 64


@kernel
def _advance(vector: Floats, band: Floats, first: int, moved: Floats) -> tuple[int, float]:
    """Carry `vector` on by a year, skipping its faint ends. Return its first state and its sum."""
    width, states = band.shape
    end, total = states, 0.0
    for j in range(first, states):
        total += vector[j]
        moved[j] = 0.0
    while first < states - 1 and vector[first] <= FAINT * total:
        vector[first], first = 0.0, first + 1
    while end > first and vector[end - 1] <= FAINT * total:
        end -= 1
    for gap in range(width):
        diagonal, shift = band[gap], uint64(gap)
        for j in range(uint64(first), uint64(max(first, min(end, states - gap)))):
            moved[j + shift] += vector[j] * diagonal[j + shift]
    total = 0.0
    for j in range(uint64(first), uint64(states)):
        vector[j] = moved[j]
        total += moved[j]
    return first, total


@kernel
def _health_by_age(initial: Floats, band: Floats, ages: int) -> Floats:
    health, vector, spare, first = np.empty((ages, len(initial))), initial.copy(), initial.copy(), 0
    total = 1.0
    for age in range(ages):
        for j in range(len(vector)):
            health[age, j] = vector[j] = vector[j] / total
        first, total = _advance(vector, band, first, spare)
    return health


@kernel
def costs_by_age(
    initial: Floats, inflow: Floats, outflow: Floats, width: int, costs: Floats, ages: int
) -> Floats:
    """The mean of `costs` by state among the living, by draw and age."""
    means = np.zeros((len(outflow), ages))
    for draw in range(len(outflow)):
        health = _health_by_age(initial, yearly_band(inflow, outflow[draw], width), ages)
        for age in range(ages):
            total = 0.0
            for j in range(len(costs)):
                total += health[age, j] * costs[j]
            means[draw, age] = total
    return means


@kernel
def expected_costs(
    initial: Floats, inflow: Floats, outflow: Floats, width: int, heads: Floats, costs: Floats, years: int
) -> Floats:
    """The expected cost by set of costs, draw and year, for `outflow` by draw and `costs` by set and draw."""
    sets, draws, states = costs.shape
    flows, spare = np.zeros((sets, draws, years)), np.empty(states)
    for draw in range(draws):
        band = yearly_band(inflow, outflow[draw], width)
        health, alive, first = _health_by_age(initial, band, len(heads)), np.zeros(states), 0
        for age in range(len(heads)):
            for j in range(states):
                alive[j] += heads[age] * health[age, j]
        for year in range(years):
            for each in range(sets):
                total, cost = 0.0, costs[each, draw]
                for j in range(uint64(first), uint64(states)):
                    total += alive[j] * cost[j]
                flows[each, draw, year] = total
            first, left = _advance(alive, band, first, spare)
            if left < 1e-100:
                break
    return flows


@kernel
def _accumulate(table: Floats) -> Integers:
    """Turn each row of chances into running totals that end beyond 1, with Chen and Asau's (1974) guide."""
    guide = np.empty((len(table), GUIDES), np.int64)
    for row in range(len(table)):
        for column in range(1, table.shape[1]):
            table[row, column] += table[row, column - 1]
        table[row, table.shape[1] - 1], column = 2.0, 0
        for bucket in range(GUIDES):
            while table[row, column] <= bucket / GUIDES:
                column += 1
            guide[row, bucket] = column
    return guide


@kernel
def _moves(band: Floats) -> Floats:
    """By state, the chance of each gap, with a last column for death."""
    width, states = band.shape
    moves = np.zeros((states, width + 1))
    for gap in range(width):
        for state in range(states - gap):
            moves[state, gap] = band[gap, state + gap]
    return moves


@kernel
def simulated_costs(
    initial: Floats,
    inflow: Floats,
    outflow: Floats,
    width: int,
    ages: Floats,
    costs: Floats,
    years: int,
    key: np.uint64,
    draws: Integers,
) -> Floats:
    """The sum of the costs of the living, and of their squares, by draw and year. Every life is followed."""
    states, sums, one = len(initial), np.zeros((2, len(draws), years)), uint64(1)
    for row in range(len(draws)):
        if row < len(outflow):  # a single draw of mortality is prepared only once
            band = yearly_band(inflow, outflow[row], width)
            health, moves = _health_by_age(initial, band, int(ages[-1]) + 2), _moves(band)
            health_guide, move_guide = _accumulate(health), _accumulate(moves)
        stream, used, cost = random_bits(key, draws[row]), 2 * len(ages), costs[row]
        counts, tally = np.zeros(states, np.int64), np.zeros(width + 1, np.int64)
        for life in range(len(ages)):
            age, chance = int(ages[life] + uniform(stream, 2 * life)), uniform(stream, 2 * life + 1)
            state = health_guide[age, int(chance * GUIDES)]
            while health[age, state] < chance:
                state += 1
            counts[state] += 1
        for year in range(years):
            living = 0
            for state in range(states - 1, -1, -1):  # downwards, so that nobody moves twice
                count, totals, guide = counts[state], moves[state], move_guide[state]
                if count == 0:
                    continue
                sums[0, row, year] += count * cost[state]
                sums[1, row, year] += count * cost[state] ** 2
                for life in range(count):
                    chance = uniform(stream, used + life)
                    gap = uint64(guide[uint64(chance * GUIDES)])
                    while totals[gap] < chance:
                        gap += one
                    tally[gap] += 1
                counts[state], used, living = 0, used + count, living + count
                for onward in range(min(width, states - state)):
                    counts[state + onward] += tally[onward]
                    tally[onward] = 0
            if living == 0:
                break
    return sums
