"""Coordinates in which a latent Gaussian model is easy to sample, however much data it has.

With effects θ ~ Normal(0, diag s²), sparse data want θ = s ε and plentiful data want θ itself. A quadratic
approximation bᵀθ − ½ θᵀHθ to the log likelihood gives the form that lies between, for each direction at once:

    θ = P⁻¹ b + L⁻ᵀ ε,    P = L Lᵀ = H + diag(1 / s²).

Then ε is close to standard normal whatever the scales s. The Jacobian is counted, so the approximation
decides only the speed of sampling and never its result (Papaspiliopoulos, Roberts and Sköld, 2007).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numba
import numpy as np

from models.arrays import Floats, Integers

Density = Callable[[Floats], tuple[float, Floats]]


@dataclass(frozen=True, eq=False, repr=False)
class Whitening:
    """A change of coordinates for points that hold log scales, then the log dispersion, then the effects.

    Effect j has the prior mean `centre[j]` and the sd `unit[j]`, times the scale `scale_of[j]` unless that is
    −1. `information` and `score` are H and b about `centre`, for Poisson counts; a dispersion φ divides them
    by 1 + φ² × `cell_size`.
    """

    information: Floats
    score: Floats
    centre: Floats
    unit: Floats
    scale_of: Integers
    cell_size: float

    def to_model(self, point: Floats) -> Floats:
        return _forward(point, *vars(self).values())[0]

    def pull_back(self, density: Density) -> Density:
        """The log density and its gradient in these coordinates, given those in the model's own."""
        fixed = tuple(vars(self).values())

        def whitened(point: Floats) -> tuple[float, Floats]:
            target, log_jacobian, inverse, mode, precision = _forward(point, *fixed)
            value, gradient = density(target)
            gradient = _backward(point, gradient, inverse, mode, precision, self.scale_of, self.cell_size)
            return value + log_jacobian, gradient

        return whitened


_kernel = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})


@_kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@_kernel
def _inverse_factor(matrix: Floats, diagonal: Floats) -> Floats:
    """L⁻ᵀ, where L Lᵀ = matrix + diag(diagonal). Unlike LAPACK's, a failure gives NaN, which NUTS rejects."""
    size = diagonal.size
    lower, inverse = np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        for j in range(i):
            lower[i, j] = (matrix[i, j] - _dot(lower[i, :j], lower[j, :j])) * inverse[j, j]
        inverse[i, i] = 1 / np.sqrt(matrix[i, i] + diagonal[i] - _dot(lower[i, :i], lower[i, :i]))
        for j in range(i):
            inverse[j, i] = -_dot(lower[i, j:i], inverse[j, j:i]) * inverse[i, i]
    return inverse


@_kernel
def _transposed_product(upper: Floats, vector: Floats) -> Floats:
    product = np.zeros(vector.size)
    for j in range(vector.size):
        for i in range(j, vector.size):
            product[i] += upper[j, i] * vector[j]
    return product


@_kernel
def _forward(
    point: Floats,
    information: Floats,
    score: Floats,
    centre: Floats,
    unit: Floats,
    scale_of: Integers,
    cell_size: float,
) -> tuple[Floats, float, Floats, Floats, Floats]:
    size = score.size
    first = point.size - size
    inflation = 1 + np.exp(2 * point[first - 1]) * cell_size
    precision, mode, target = np.zeros(size), np.zeros(size), point.copy()
    for j in range(size):
        log_scale = point[scale_of[j]] if scale_of[j] >= 0 else 0.0
        precision[j] = inflation * np.exp(-2 * log_scale) / (unit[j] * unit[j])
    inverse = _inverse_factor(information, precision)
    solved = _transposed_product(inverse, score)
    log_jacobian = size * np.log(inflation) / 2
    for j in range(size):
        mode[j] = _dot(inverse[j, j:], solved[j:])
        target[first + j] = (
            centre[j] + mode[j] + np.sqrt(inflation) * _dot(inverse[j, j:], point[first + j :])
        )
        log_jacobian += np.log(inverse[j, j])
    return target, log_jacobian, inverse, mode, precision


@_kernel
def _backward(
    point: Floats,
    gradient: Floats,
    inverse: Floats,
    mode: Floats,
    precision: Floats,
    scale_of: Integers,
    cell_size: float,
) -> Floats:
    """The chain rule through the Cholesky factor (Murray, 2016), of which only the diagonal of P moves."""
    size = mode.size
    first = point.size - size
    inflation = 1 + np.exp(2 * point[first - 1]) * cell_size
    root, noise = np.sqrt(inflation), point[first:]
    solved = _transposed_product(inverse, gradient[first:])
    pulled = gradient.copy()
    by_log_inflation = (size + root * _dot(solved, noise)) / 2
    for j in range(size):
        running = crossed = 0.0
        for i in range(j, size):
            term = inverse[j, i] * solved[i]
            crossed += noise[i] * inverse[j, i] * (running + term / 2)
            running += term
        variance = _dot(inverse[j, j:], inverse[j, j:])
        by_log_precision = -precision[j] * (running * mode[j] + root * crossed + variance / 2)
        by_log_inflation += by_log_precision
        if scale_of[j] >= 0:
            pulled[scale_of[j]] -= 2 * by_log_precision
        pulled[first + j] = root * solved[j]
    pulled[first - 1] += by_log_inflation * 2 * (1 - 1 / inflation)
    return pulled
