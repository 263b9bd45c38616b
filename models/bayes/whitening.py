"""Coordinates in which a latent Gaussian model is easy to sample, however much data it has.

With effects θ ~ Normal(0, diag s²), sparse data want θ = s ε and plentiful data want θ itself. A quadratic
approximation bᵀθ − ½ θᵀHθ to the log likelihood gives the form that lies between, for each direction at once:

    θ = P⁻¹ b + L⁻ᵀ ε,    P = L Lᵀ = H + diag(1 / s²).

Then ε is close to standard normal whatever the scales s. The Jacobian is counted, so the approximation
decides only the speed of sampling and never its result (Papaspiliopoulos, Roberts and Sköld, 2007).
"""

from dataclasses import dataclass

import numba
import numpy as np

from models.arrays import Floats, Integers
from models.bayes.compiling import Density


@dataclass(frozen=True, eq=False, repr=False)
class Whitening:
    """A change of coordinates for points that hold the logarithms of some scales, and then the effects.

    Effect j has the prior mean `centre[j]` and the sd `unit[j]`, times the scale `scale_of[j]` unless that is
    −1. `information` and `score` are H and b about `centre`, for Poisson counts; the last two scales, δ and
    φ, divide them by 1 + δ + φ² × `cell_size`. Each scale is `bend` × the softplus of its coordinate, since
    on the log scale its prior would end in a wall, against which NUTS diverges.
    """

    information: Floats
    score: Floats
    centre: Floats
    unit: Floats
    scale_of: Integers
    cell_size: float
    bend: Floats

    def to_model(self, point: Floats) -> Floats:
        return _forward(point, *vars(self).values())[0]

    def pull_back(self, density: Density) -> Density:
        """The log density and its gradient in these coordinates, given those in the model's own."""
        fixed = tuple(vars(self).values())

        def whitened(point: Floats) -> tuple[float, Floats]:
            target, log_jacobian, inverse, mode, precision = _forward(point, *fixed)
            value, gradient = density(target)
            gradient = _backward(
                point, target, gradient, inverse, mode, precision, self.scale_of, self.cell_size
            )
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
    """L⁻¹, row by row, where L Lᵀ = matrix + diag(diagonal). A failure gives NaN, which NUTS rejects."""
    size = diagonal.size
    inverse, lower = np.zeros((size, size)), np.zeros(size)
    for i in range(size):
        pivot = matrix[i, i] + diagonal[i]
        for j in range(i):
            entry = 0.0
            for k in range(j + 1):
                entry += matrix[i, k] * inverse[j, k]
            lower[j] = entry
            pivot -= entry * entry
        inverse[i, i] = scale = 1 / np.sqrt(pivot)
        for j in range(i):
            entry = scale * lower[j]
            for k in range(j + 1):
                inverse[i, k] -= entry * inverse[j, k]
    return inverse


@_kernel
def _forward(
    point: Floats,
    information: Floats,
    score: Floats,
    centre: Floats,
    unit: Floats,
    scale_of: Integers,
    cell_size: float,
    bend: Floats,
) -> tuple[Floats, float, Floats, Floats, Floats]:
    size, first = score.size, bend.size
    target, precision, mode = np.zeros(point.size), np.zeros(size), np.zeros(size)
    log_jacobian = 0.0
    for i in range(first):
        softplus = np.log1p(np.exp(point[i]))
        target[i] = np.log(bend[i] * softplus)
        log_jacobian += point[i] - softplus - np.log(softplus)
    inflation = 1 + np.exp(target[first - 2]) + np.exp(2 * target[first - 1]) * cell_size
    for j in range(size):
        log_scale = target[scale_of[j]] if scale_of[j] >= 0 else 0.0
        precision[j] = inflation * np.exp(-2 * log_scale) / (unit[j] * unit[j])
    inverse, effects = _inverse_factor(information, precision), target[first:]
    for i in range(size):
        solved, noise = _dot(inverse[i], score), np.sqrt(inflation) * point[first + i]
        for j in range(i + 1):
            mode[j] += inverse[i, j] * solved
            effects[j] += inverse[i, j] * (solved + noise)
        effects[i] += centre[i]
        log_jacobian += np.log(inverse[i, i] * np.sqrt(inflation))
    return target, log_jacobian, inverse, mode, precision


@_kernel
def _backward(
    point: Floats,
    target: Floats,
    gradient: Floats,
    inverse: Floats,
    mode: Floats,
    precision: Floats,
    scale_of: Integers,
    cell_size: float,
) -> Floats:
    """The chain rule through the Cholesky factor (Murray, 2016), of which only the diagonal of P moves."""
    size, first = mode.size, point.size - mode.size
    duplication, crowding = np.exp(target[first - 2]), np.exp(2 * target[first - 1]) * cell_size
    inflation = 1 + duplication + crowding
    point_gradient = np.zeros(point.size)
    running, through_factor, by_log_inflation = np.zeros(size), np.zeros(size), size / 2
    for i in range(size):
        solved, noise = _dot(inverse[i], gradient[first:]), np.sqrt(inflation) * point[first + i]
        for j in range(i + 1):
            entry = inverse[i, j]
            through_factor[j] += entry * (noise * (running[j] + entry * solved / 2) + entry / 2)
            running[j] += entry * solved
        by_log_inflation += solved * noise / 2
        point_gradient[first + i] = np.sqrt(inflation) * solved
    for j in range(size):
        by_log_precision = -precision[j] * (running[j] * mode[j] + through_factor[j])
        by_log_inflation += by_log_precision
        if scale_of[j] >= 0:
            point_gradient[scale_of[j]] -= 2 * by_log_precision
    point_gradient[first - 2] += by_log_inflation * duplication / inflation
    point_gradient[first - 1] += by_log_inflation * 2 * crowding / inflation
    for i in range(first):
        softplus, slope = np.log1p(np.exp(point[i])), 1 / (1 + np.exp(-point[i]))
        point_gradient[i] = (point_gradient[i] + gradient[i] - 1) * slope / softplus + 1 - slope
    return point_gradient
