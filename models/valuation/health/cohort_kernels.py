"""Many lives on one draw of an ageing model, year by year.

`band[gap, j]` is the chance of going from state j − gap to state j in a year.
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
def jump_costs(
    initial: Floats, inflow: Floats, outflow: Floats, rate: float, costs: Floats, terms: int
) -> Floats:
    """Survival, then the expected cost on each of two sets of `costs`, by draw and count of jumps.

    The chain is uniformized at `rate`, so Poisson weights turn counts of jumps into ages.
    """
    draws, states = outflow.shape
    sums, rows, move = np.zeros((3, draws, terms)), np.empty((2, states + 1)), inflow / rate
    for draw in range(draws):
        stay, one, other = 1 - outflow[draw] / rate, costs[0, draw], costs[1, draw]
        rows[:] = 0.0  # state j is in column j + 1
        first, end = 0, 0
        for j in range(states):
            rows[0, j + 1] = initial[j]
            end = j + 1 if initial[j] > 0 else end
        for count in range(terms):
            old, new = rows[count & 1], rows[~count & 1]
            alive = cost = other_cost = 0.0
            end = min(end + 1, states)
            for j in range(uint64(first), uint64(end)):
                mass = old[j + uint64(1)]
                new[j + uint64(1)] = stay[j] * mass + move[j] * old[j]
                alive, cost, other_cost = alive + mass, cost + mass * one[j], other_cost + mass * other[j]
            sums[0, draw, count], sums[1, draw, count], sums[2, draw, count] = alive, cost, other_cost
            while first < end - 1 and new[first + 1] <= FAINT**2 * alive:
                first += 1
                old[first] = new[first] = 0.0
    return sums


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
