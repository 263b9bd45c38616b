"""Expected payoffs from one equation in one variable.

Read backwards in time, the hazard still to come plus R(s) is a martingale that ends at A. So
E f(A) = g(term, R(term)), where g(0, y) = f(y) and ∂g/∂s = ½ b² (y − R(s))² ∂²g/∂y².
"""

from collections.abc import Iterator
from itertools import pairwise
from math import prod

import numba
import numpy as np

from models import crank_nicolson
from models.arrays import Floats
from models.errors import InputError
from models.risk.options.hazard import Hazard, payoffs

REFINEMENTS = ((8, (8, 4, 2, 1)), (32, (2, 1)), (128, (2, 1)))
NODE_SPACING = 1.0
FIRST_STEPS = 8
PARTS = 8
LOG_FARTHEST = np.log(1e11)


def expected_payoffs(hazard: Hazard, strike: float, tolerance: float) -> Floats:
    """Halve the spacing until two of Richardson's limits in a row agree within `tolerance`."""
    previous = np.full(3, np.inf)
    for coarse, fine in pairwise(_solutions(hazard, strike)):
        limit = np.array([crank_nicolson.extrapolate(*pair) for pair in zip(coarse, fine, strict=True)])
        if np.abs(limit - previous).max() <= tolerance:
            return np.maximum(limit, 0)  # a worthless option can come out a rounding error below zero
        previous = limit
    raise InputError(
        f'The equation did not settle within {tolerance:g}. Raise `tolerance`, or use method="simulation".'
    )


def _solutions(hazard: Hazard, strike: float) -> Iterator[Floats]:
    """On ever finer grids. Laying one out costs more than solving on it, so each serves several."""
    first_steps = _first_steps(hazard)
    for finest, strides in REFINEMENTS:
        grid, parts = _grid(hazard, strike, finest), first_steps * finest * PARTS
        paid = payoffs(np.exp(-grid), strike)
        accrued = hazard.accrued((np.arange(parts) + 0.5) * hazard.span / parts)
        for stride in strides:
            nodes, values = grid[::stride].copy(), paid[::stride].copy()
            # The mean of R over each step: at its midpoint, a table's corners would upset Richardson's limit.
            means = accrued.reshape(-1, stride * PARTS).mean(axis=1)
            unit = crank_nicolson.operator(nodes, hazard.volatility**2 / 2)
            march(unit * (hazard.span / means.size / 2), nodes, means, values)
            yield _interpolate(nodes, values, hazard.mean)


@numba.njit(cache=True, error_model="numpy")
def march(unit: Floats, grid: Floats, accrued: Floats, values: Floats) -> None:
    """A Crank-Nicolson step for each R of `accrued`, in place, with the operator `unit` × (y − R)².

    The first two are each taken as two implicit halves, which stops the payoff's kink from ringing
    (Rannacher, 1984). `unit` includes half the length of a step. The systems are diagonally dominant, so
    need no pivoting.
    """
    ratios, solved = np.zeros(grid.size), values.copy()
    for solve in range(accrued.size + 2):
        damped = solve < 4
        level = accrued[solve // 2 if damped else solve - 2]
        for node in range(1, grid.size - 1):
            scale = (grid[node] - level) ** 2
            lower = scale * unit[0, node]
            pivot = 1 / (1 - scale * unit[1, node] - lower * ratios[node - 1])
            ratios[node] = scale * unit[2, node] * pivot
            for column in range(3):
                solved[node, column] = (values[node, column] + lower * solved[node - 1, column]) * pivot
        for node in range(grid.size - 2, 0, -1):
            for column in range(3):
                solved[node, column] += ratios[node] * solved[node + 1, column]
                half = solved[node, column]
                values[node, column] = half if damped else 2 * half - values[node, column]


def _first_steps(hazard: Hazard) -> int:
    if hazard.accrual == "annual":  # R jumps at whole years, so steps must end there
        return round(hazard.span * np.ceil(FIRST_STEPS / hazard.span))
    return FIRST_STEPS + round(hazard.volatility**2 * hazard.span / 4)


def _grid(hazard: Hazard, strike: float, refinement: int) -> Floats:
    """Nodes from zero far into the tail of A, evenly spaced in a sum of two inverse hyperbolic sines.

    One crowds them around the payoff's kink, with a node on it. The other crowds them near zero, where a
    volatile factor that dies away leaves A: at about what accrues in 1 / b² years.
    """
    spread = hazard.volatility * np.sqrt(hazard.span)
    kink = -np.log(strike) if 0 < strike < 1 else hazard.mean
    far = 2 * kink + np.exp(min(np.log(hazard.mean) + 7 * spread + 1, LOG_FARTHEST))
    early = float(hazard.accrued(min(hazard.span, hazard.volatility**-2)))
    centres = np.array([[kink], [0]])
    widths = np.maximum([[kink * min(spread, 1)], [early]], hazard.mean * min(spread, 1) / 1000) / 3

    def position(nodes: Floats) -> Floats:
        return np.arcsinh((nodes - centres) / widths).sum(axis=0)

    spacing = NODE_SPACING / min(max(spread**2 / 8, 1), 5)  # g bends within about 1 / spread² of ln R(s)
    start, middle, end = position(np.array([0, kink, far]))
    before, after = (refinement * int(np.ceil(gap / spacing)) for gap in (middle - start, end - middle))
    wanted = middle + np.arange(-before, after + 1) * spacing / refinement
    samples = np.sort(centres + widths * np.sinh(np.linspace(-50, 50, 201)), axis=None)
    nodes = np.interp(wanted, position(samples), samples)
    for _ in range(3):  # Newton's method
        nodes -= (position(nodes) - wanted) / (1 / np.hypot(nodes - centres, widths)).sum(axis=0)
    return nodes


def _interpolate(grid: Floats, values: Floats, point: float) -> Floats:
    """Lagrange's cubic through the four nearest nodes."""
    first = min(max(int(grid.searchsorted(point)) - 2, 0), grid.size - 4)
    nodes = grid[first : first + 4].tolist()
    weights = [prod((point - other) / (node - other) for other in nodes if other != node) for node in nodes]
    return np.dot(weights, values[first : first + 4])
