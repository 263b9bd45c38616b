"""Crank and Nicolson's (1947) scheme for u_t = diffusion × u_xx + drift × u_x − rate × u.

An operator is an array of three rows: at each node, the weights of the node below, itself and the node
above. Values have the nodes on their first axis, and any second axis is solved side by side.
"""

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats


def operator(grid: Floats, diffusion: ArrayLike, drift: ArrayLike = 0.0, rate: ArrayLike = 0.0) -> Floats:
    """Central differences on an ascending grid of any spacing.

    The two ends feel only the rate, so without one they keep their first values.
    """
    below, above = np.diff(grid)[:-1], np.diff(grid)[1:]
    second, first = (np.broadcast_to(part, grid.shape)[1:-1] for part in (diffusion, drift))
    weights = np.zeros((3, grid.size))
    weights[0, 1:-1] = (2 * second - first * above) / (below * (below + above))
    weights[2, 1:-1] = (2 * second + first * below) / (above * (below + above))
    weights[1] = -weights[0] - weights[2] - rate
    return weights


def apply(weights: Floats, values: Floats) -> Floats:
    """A u."""
    lower, middle, upper = weights.reshape(weights.shape + (1,) * (values.ndim - 1))
    result = middle * values
    result[1:] += lower[1:] * values[:-1]
    result[:-1] += upper[:-1] * values[1:]
    return result


def implicit(weights: Floats, values: Floats, duration: float) -> Floats:
    """(I − duration × A)⁻¹ u, which is one step of the implicit Euler scheme."""
    from scipy.linalg.lapack import dgtsv

    lower, middle, upper = -duration * weights
    *_, solution, singular = dgtsv(lower[1:], 1 + middle, upper[:-1], values)
    if singular:
        raise np.linalg.LinAlgError("The step is too long for this operator.")
    return solution


def step(weights: Floats, values: Floats, duration: float) -> Floats:
    """One step, with the operator of its middle: (I − A dt/2)⁻¹ (I + A dt/2) u."""
    return 2 * implicit(weights, values, duration / 2) - values


def extrapolate(coarse: float, fine: float) -> float:
    """Richardson's limit, from a solution and another with half the spacing in both space and time."""
    return fine + (fine - coarse) / 3
