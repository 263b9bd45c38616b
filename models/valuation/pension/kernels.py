"""The exact moments of one seat, year by year, at a cost linear in the number of states.

The member who stays moves by a band matrix. What remains of exp(Π), the paths through a vacancy, is
∮ exp(z) (z − Π)⁻¹ dz on Talbot's contour (Trefethen, Weideman and Schmelzer, 2006). Π is bidiagonal plus
rank one, so each node gives one outer product in two sweeps, however fast members retire.

With k the contribution now paid and C the sum paid so far, six vectors by state are carried forward: the
probability, and the partial means of k, C, k², kC and C². No table by seniority or entry state is needed.
"""

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from models.arrays import Floats
from models.phase_type.kernels import band_width, kernel, yearly_band

Complexes = NDArray[np.complex128]

PROBABILITY, PAID, FUND, PAID_PAID, PAID_FUND, FUND_FUND = range(6)
SUMS = (
    "active",
    "entrants",
    "contributions",
    "accumulated",
    "annuities",
    "refunds",
    "paid_squared",
    "fund_squared",
    "annuity_squared",
    "refund_squared",
    "settled_with_entrant",
    "fund_with_annuity",
    "fund_with_paid",
)
"""Means for one seat. Settlements and `fund_with_paid` look to the year ahead."""


def talbot(ageing: Floats) -> tuple[Complexes, Complexes]:
    """Nodes z and weights w with exp(Π) = Re Σ w (z − Π)⁻¹. Faster ageing needs a wider contour."""
    size = 2 * (12 + int(np.ceil(1.1 * ageing.max())))
    angle = np.pi * np.arange(1, size, 2) / size
    nodes = size * (0.5017 * angle / np.tan(0.6407 * angle) - 0.6122 + 0.2645j * angle)
    slope = 0.5017 * (1 / np.tan(0.6407 * angle) - 0.6407 * angle / np.sin(0.6407 * angle) ** 2) + 0.2645j
    return nodes, -2j * np.exp(nodes) * slope


def first_moments(entry: Floats, contributions: Floats, draws: int) -> Floats:
    """The six vectors at time 0, when everybody is new, by draw."""
    return np.tile(entry * contributions ** np.array([0, 1, 1, 2, 2, 2])[:, None], (draws, 1, 1))


def carry(
    moments: Floats,
    sums: Floats,
    chain: Floats,
    deaths: Floats,
    pensions: Floats,
    refill: float,
    growth: float,
) -> None:
    """Fill `sums`, by draw, year and `SUMS`, and move `moments` on by as many years.

    `chain` has the rows ageing, retirement, surrender, entry and first contribution. A year's entrants are
    recorded in the year before, since they are found on the way from it.
    """
    ageing, retirement, surrender, _, contributions = chain
    nodes, weights = talbot(ageing)
    inflow, width = np.roll(ageing, 1), 4 * -(-band_width(ageing) // 4)
    for draw, dying in enumerate(deaths):
        leaving = surrender + dying
        band = yearly_band(inflow, ageing + retirement + leaving, width)
        out_of, into, chances = _vacancies(chain, leaving, float(refill), nodes, weights)
        _years(moments[draw], sums[draw], band, out_of, into, chances, pensions[draw], contributions, growth)


@kernel
def _vacancies(
    chain: Floats, leaving: Floats, refill: float, nodes: Complexes, weights: Complexes
) -> tuple[Floats, Floats, Floats]:
    """The paths through a vacancy as `out_of`ᵀ × `into`, and by state four `chances` for the year ahead.

    Those are of retiring and of leaving otherwise, then each times the first contribution of a successor.
    """
    ageing, retirement, entry, contributions = chain[0], chain[1], chain[3], chain[4]
    states = len(ageing)
    out_of, into = np.empty((2 * len(nodes), states)), np.empty((2 * len(nodes), states))
    chances, inverse, path = (
        np.zeros((4, states)),
        np.empty(states, np.complex128),
        np.empty(states, np.complex128),
    )
    for node in range(len(nodes)):
        z = nodes[node]
        for i in range(states):
            real = z.real + ageing[i] + retirement[i] + leaving[i]
            size = 1 / (real * real + z.imag * z.imag)
            inverse[i] = complex(real * size, -z.imag * size)
        flow, vacating, paying = 0j, 0j, 0j
        for i in range(states):
            path[i] = (entry[i] + flow) * inverse[i]
            flow = ageing[i] * path[i]
            vacating += path[i] * (retirement[i] + leaving[i])
            paying += path[i] * contributions[i]
        filled = weights[node] * refill / (z + refill * (1 - vacating))
        ever, succeeded, retiring, quitting = weights[node] / z, filled * paying, 0j, 0j
        for i in range(states - 1, -1, -1):
            retiring = (retirement[i] + ageing[i] * retiring) * inverse[i]
            quitting = (leaving[i] + ageing[i] * quitting) * inverse[i]
            out_of[2 * node, i], out_of[2 * node + 1, i] = (
                (retiring + quitting).real,
                (retiring + quitting).imag,
            )
            into[2 * node, i], into[2 * node + 1, i] = (filled * path[i]).real, -(filled * path[i]).imag
            chances[0, i] += (ever * retiring).real
            chances[1, i] += (ever * quitting).real
            chances[2, i] += (succeeded * retiring).real
            chances[3, i] += (succeeded * quitting).real
    return out_of, into, chances


@kernel
def _years(
    moments: Floats,
    sums: Floats,
    band: Floats,
    out_of: Floats,
    into: Floats,
    chances: Floats,
    pensions: Floats,
    contributions: Floats,
    growth: float,
) -> None:
    states = len(pensions)
    entering, padded = np.empty(states), np.zeros(len(band) + states)
    for year in range(len(sums)):
        _record(moments, chances, pensions, growth, sums[year])
        sums[year, 1] = _enter(moments[PROBABILITY], 1 - sums[year, 0], out_of, into, entering)
        for row in range(6):
            _stay(moments[row], band, padded)
        for i in range(states):
            first = entering[i] * contributions[i]
            paid = growth * moments[PAID, i] + first
            squared = growth * growth * moments[PAID_PAID, i] + first * contributions[i]
            cross = growth * moments[PAID_FUND, i]
            moments[PROBABILITY, i] += entering[i]
            moments[PAID, i], moments[PAID_PAID, i], moments[PAID_FUND, i] = paid, squared, cross + squared
            moments[FUND, i] += paid
            moments[FUND_FUND, i] += 2 * cross + squared


@kernel
def _record(moments: Floats, chances: Floats, pensions: Floats, growth: float, sums: Floats) -> None:
    active = paid = fund = annuities = refunds = paid_squared = fund_squared = 0.0
    annuity_squared = refund_squared = settled_with_entrant = fund_with_annuity = fund_with_paid = 0.0
    for i in range(len(pensions)):
        here, saved, annuity = moments[PROBABILITY, i], moments[FUND, i], chances[0, i] * pensions[i]
        active += here
        paid += moments[PAID, i]
        fund += saved
        annuities += here * annuity
        refunds += saved * chances[1, i]
        paid_squared += moments[PAID_PAID, i]
        fund_squared += moments[FUND_FUND, i]
        annuity_squared += here * annuity * pensions[i]
        refund_squared += moments[FUND_FUND, i] * chances[1, i]
        settled_with_entrant += here * pensions[i] * chances[2, i] + saved * chances[3, i]
        fund_with_annuity += saved * annuity
        staying = 1 - chances[0, i] - chances[1, i]
        fund_with_paid += growth * moments[PAID_FUND, i] * staying + saved * (chances[2, i] + chances[3, i])
    sums[0], sums[2], sums[3], sums[4], sums[5] = active, paid, fund, annuities, refunds
    sums[6], sums[7], sums[8], sums[9] = paid_squared, fund_squared, annuity_squared, refund_squared
    sums[10], sums[11], sums[12] = settled_with_entrant, fund_with_annuity, fund_with_paid


@kernel
def _enter(active: Floats, vacant: float, out_of: Floats, into: Floats, entering: Floats) -> float:
    """Fill in the chance of a new member in each state a year on, and return their sum."""
    for i in range(len(active)):
        entering[i] = 0.0
    for node in range(len(out_of) // 2):
        first, second, real, imaginary = uint64(2 * node), uint64(2 * node + 1), vacant, 0.0
        for i in range(len(active)):
            real += active[i] * out_of[first, i]
            imaginary += active[i] * out_of[second, i]
        for i in range(len(active)):
            entering[i] += real * into[first, i] + imaginary * into[second, i]
    total = 0.0
    for i in range(len(active)):
        total += entering[i]
    return total


@kernel
def _stay(vector: Floats, band: Floats, padded: Floats) -> None:
    """Multiply `vector` by the band in place, four diagonals at a time to spare the memory."""
    width, states = band.shape
    for j in range(states):
        padded[uint64(width + j)], vector[j] = vector[j], 0.0
    for gap in range(0, width, 4):
        source = padded[width - gap - 3 :]
        first, second, third, fourth = band[gap], band[gap + 1], band[gap + 2], band[gap + 3]
        for j in range(states):
            near = first[j] * source[uint64(j + 3)] + second[j] * source[uint64(j + 2)]
            vector[j] += near + third[j] * source[uint64(j + 1)] + fourth[j] * source[j]
