"""Exponentials of many small generators at once."""

import math
from collections.abc import Iterable

import numba
import numpy as np

from models.arrays import Floats


def lane_generators(rates: Floats, moves: Iterable[tuple[int, int]], states: int) -> Floats:
    """By cell, origin, destination and draw, from the `rates` of the `moves` by cell, move and draw."""
    generators = np.zeros((len(rates), states, states, rates.shape[-1]))
    for position, (origin, destination) in enumerate(moves):
        generators[:, origin, destination] = rates[:, position]
        generators[:, origin, origin] -= rates[:, position]
    return generators


def exponentials(generators: Floats) -> Floats:
    """exp(Q) for each matrix in the last two axes."""
    stacked = np.array(generators, dtype=np.float64, order="C").reshape(-1, *generators.shape[-2:], 1)
    return lane_exponentials(stacked).reshape(generators.shape)


@numba.njit(cache=True, nogil=True)
def lane_exponentials(generators: Floats) -> Floats:
    """exp(Q) for generators by cell, row, column and lane. Lanes hold like matrices, such as draws.

    By uniformization (Jensen, 1953) and squaring. No term is negative, so no probability can be.
    """
    cells, states, _, lanes = generators.shape
    result = np.zeros(generators.shape)
    term, work = np.empty((states, states, lanes)), np.empty((states, states, lanes))
    shifted = np.empty((states, states, lanes))
    for cell in range(cells):
        jumps, total = 0.0, result[cell]
        for state in range(states):
            for lane in range(lanes):
                jumps = max(jumps, -generators[cell, state, state, lane])
        squarings = max(0, math.ceil(math.log2(2 * jumps + 1e-300)))
        scale = 0.5**squarings
        jumps *= scale
        _combine(shifted, generators[cell], scale, jumps)
        _combine(total, shifted, 0.0, 1.0)
        orders, size = 1, jumps
        while size > 1e-17:
            orders += 1
            size *= jumps / orders
        for order in range(orders, 0, -1):  # Horner's rule
            _multiply(work, shifted, total)
            _combine(total, work, 1 / order, 1.0)
        _combine(total, total, math.exp(-jumps), 0.0)
        for _ in range(squarings):
            _multiply(term, total, total)
            _combine(total, term, 1.0, 0.0)
    return result


@numba.njit(cache=True, nogil=True)
def _combine(out: Floats, matrix: Floats, scale: float, diagonal: float) -> None:
    """out = scale × matrix + diagonal × I."""
    for row in range(len(out)):
        for column in range(len(out)):
            added = diagonal if row == column else 0.0
            for lane in range(out.shape[2]):
                out[row, column, lane] = scale * matrix[row, column, lane] + added


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def _multiply(out: Floats, left: Floats, right: Floats) -> None:
    for row in range(len(out)):
        for column in range(len(out)):
            for lane in range(out.shape[2]):
                out[row, column, lane] = left[row, 0, lane] * right[0, column, lane]
            for inner in range(1, len(out)):
                for lane in range(out.shape[2]):
                    out[row, column, lane] += left[row, inner, lane] * right[inner, column, lane]
