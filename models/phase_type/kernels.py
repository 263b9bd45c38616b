"""Uniformization (Jensen, 1953) for bidiagonal generators, at a cost linear in the number of states.

A chain is given by `outflow[j]`, the total rate of leaving state j, and `inflow[j]`, the rate into it
from state j − 1. The kernels carry row vectors forward in time. Reversing the states carries column
vectors backward, so one kernel serves both ways: see `forward` and `backward`.
"""

import numba
import numpy as np
from numba import uint64  # an unsigned index needs no test for wrapping round, so its loop is vectorised
from scipy.special import gammaln, pdtrc, xlogy

from models.arrays import Floats

NEGLIGIBLE = 1e-18
MOST_JUMPS = 500.0
"""Jumps expected in one series, beyond which its first Poisson weight would near underflow."""

kernel = numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract", "nsz"}, error_model="numpy")


def forward(vectors: Floats, ageing: Floats, exits: Floats, times: Floats) -> Floats:
    """vector × exp(Λt) by draw, time and state, for ascending `times`. Λ = ageing on, less `exits`."""
    vectors, outflow = by_draw(vectors, ageing + exits)
    return _sweep(vectors, np.roll(ageing, 1), outflow, np.array(times, dtype=np.float64))


def backward(vectors: Floats, ageing: Floats, exits: Floats, times: Floats) -> Floats:
    """exp(Λt) × vector by draw, time and state, for ascending `times`."""
    vectors, outflow = by_draw(vectors[..., ::-1], (ageing + exits)[..., ::-1])
    return _sweep(vectors, ageing[::-1].copy(), outflow, np.array(times, dtype=np.float64))[..., ::-1]


def yearly_sum(rewards: Floats, ageing: Floats, exits: Floats, discount: float) -> Floats:
    """Σ vᵏ exp(Λk) × rewards = (I − v exp Λ)⁻¹ rewards, by draw and state."""
    rewards, outflow = by_draw(rewards[..., ::-1], (ageing + exits)[..., ::-1])
    return _substitute(rewards, ageing[::-1].copy(), outflow, float(discount), band_width(ageing))[:, ::-1]


def yearly_survival(initial: Floats, ageing: Floats, exits: Floats, times: Floats) -> Floats:
    """Survival to ascending `times` in whole years and a remainder, which is quick however fast the exits."""
    band = yearly_band(np.roll(ageing, 1), ageing + exits, band_width(ageing))
    vector, now, alive = np.array(initial, ndmin=2), 0.0, np.empty(len(times))
    for position, time in enumerate(times):
        while time - now >= 1:
            vector, now = band_product(vector, band, False), now + 1
        alive[position] = forward(vector, ageing, exits, np.array([time - now])).sum()
    return alive


def by_draw(*arrays: Floats) -> list[Floats]:
    """Fresh arrays of one shape, draw × state, so that each kernel is compiled for one type only."""
    return [np.array(array, np.float64, order="C") for array in np.broadcast_arrays(*np.atleast_2d(*arrays))]


def band_width(ageing: Floats) -> int:
    """The diagonals of exp(Λ) that count: the chance of ageing further in a year is below 1e-15."""
    return 1 + int(np.count_nonzero(pdtrc(np.arange(len(ageing) - 1), ageing.max()) > 1e-15))


def poisson_weights(means: Floats) -> Floats:
    """Poisson probabilities by count and mean, for all counts that are not negligible."""
    counts = np.arange(series_length(float(means.max())))[:, None]
    return np.exp(xlogy(counts, means) - means - gammaln(counts + 1))


def series_length(mean: float) -> int:
    """A count that a Poisson variable with this mean reaches with negligible probability."""
    return int(mean + 9 * np.sqrt(mean)) + 20


@kernel
def _uniformized(inflow: Floats, outflow: Floats, rate: float) -> tuple[Floats, Floats]:
    stay, move = np.empty(len(inflow)), np.empty(len(inflow))
    for j in range(len(inflow)):
        stay[j], move[j] = 1 - outflow[j] / rate, inflow[j] / rate
    return stay, move


@kernel
def _fastest(outflow: Floats) -> float:
    rate = NEGLIGIBLE
    for value in outflow:
        rate = max(rate, value)
    return rate


@kernel
def _advance(vector: Floats, stay: Floats, move: Floats, jumps: float, terms: Floats) -> None:
    """Replace `vector` by its mean after a Poisson number of jumps. `terms` is two rows to work in."""
    weight, count = np.exp(-jumps), 0
    for j in range(len(vector)):
        terms[0, j] = vector[j]
        vector[j] *= weight
    while count < jumps or weight > NEGLIGIBLE:
        old, new, count = uint64(count & 1), uint64(~count & 1), count + 1
        weight *= jumps / count
        terms[new, 0] = stay[0] * terms[old, 0]
        vector[0] += weight * terms[new, 0]
        for j in range(len(vector) - 1):
            to = uint64(j + 1)
            terms[new, to] = term = stay[to] * terms[old, to] + move[to] * terms[old, j]
            vector[to] += weight * term


@kernel
def _sweep(vectors: Floats, inflow: Floats, outflow: Floats, times: Floats) -> Floats:
    draws, states = vectors.shape
    path, terms = np.empty((draws, len(times), states)), np.empty((2, states))
    for draw in range(draws):
        rate, vector, now = _fastest(outflow[draw]), vectors[draw], 0.0
        stay, move = _uniformized(inflow, outflow[draw], rate)
        for step in range(len(times)):
            jumps, now = rate * (times[step] - now), times[step]
            pieces = int(np.ceil(jumps / MOST_JUMPS))
            for _ in range(pieces):
                _advance(vector, stay, move, jumps / pieces, terms)
            for j in range(states):
                path[draw, step, j] = vector[j]
    return path


@kernel
def jump_survival(initial: Floats, inflow: Floats, outflow: Floats, rate: float, terms: int) -> Floats:
    """The chance of surviving k jumps of the chain uniformized at `rate`, by draw and k.

    Mixing these with `poisson_weights(rate × t)` gives survival to every time t from one pass.
    """
    draws, states = outflow.shape
    alive, rows = np.ones((draws, terms)), np.empty((2, states))
    for draw in range(draws):
        stay, move = _uniformized(inflow, outflow[draw], rate)
        for j in range(states):
            rows[0, j] = initial[j]
        for count in range(terms - 1):
            old, new = uint64(count & 1), uint64(~count & 1)
            rows[new, 0] = total = stay[0] * rows[old, 0]
            for j in range(states - 1):
                to = uint64(j + 1)
                rows[new, to] = term = stay[to] * rows[old, to] + move[to] * rows[old, j]
                total += term
            alive[draw, count + 1] = total
    return alive


@kernel
def yearly_band(inflow: Floats, outflow: Floats, width: int) -> Floats:
    """exp(Λ) as a band: entry [b, j] is the chance of going from state j − b to j in a year."""
    states, rate = len(inflow), _fastest(outflow)
    stay, move = _uniformized(inflow, outflow, rate)
    jumps, squarings = rate, 0
    while jumps > 6:
        jumps, squarings = jumps / 2, squarings + 1
    weight, last = np.exp(-jumps), 0
    while last < jumps or weight > NEGLIGIBLE:
        last += 1
        weight *= jumps / last
    band = np.zeros((width, states))
    for count in range(last, -1, -1):  # Horner's rule
        for gap in range(min(last - count, width - 1), 0, -1):
            row, above = uint64(gap), uint64(gap - 1)
            for j in range(states - 1):
                to = uint64(j + 1)
                band[row, to] = stay[to] * band[row, to] + move[to] * band[above, j]
        for j in range(states):
            band[0, j] = stay[j] * band[0, j] + weight
        weight *= count / jumps
    for _ in range(squarings):
        band = band_product(band, band, np.bool_(True))
    return band


@kernel
def band_product(rows: Floats, band: Floats, banded: bool) -> Floats:
    """Each of `rows` times the matrix `band`; or, if `rows` is `banded` too, their product as a band."""
    width, states = band.shape
    product = np.zeros(rows.shape)
    for row in range(len(rows)):
        for gap in range(min(width, len(rows) - row) if banded else width):
            target, source, diagonal = uint64(row + gap * banded), uint64(row), uint64(gap)
            for j in range(states - gap):
                to = uint64(j + gap)
                product[target, to] += rows[source, j] * band[diagonal, to]
    return product


@kernel
def _substitute(rewards: Floats, inflow: Floats, outflow: Floats, discount: float, width: int) -> Floats:
    for draw in range(len(rewards)):
        band, value = yearly_band(inflow, outflow[draw], width), rewards[draw]
        for j in range(len(value)):
            later = 0.0
            for gap in range(1, min(width, j + 1)):
                later += band[gap, j] * value[j - gap]
            value[j] = (value[j] + discount * later) / (1 - discount * band[0, j])
    return rewards
