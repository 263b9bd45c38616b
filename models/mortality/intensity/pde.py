"""Moments of survival from the backward equation (Iwanik, 2006, equation 5.9), for one cohort or two.

The force is written μ(t) = μ(0) e^(at) Y(t), so that Y has no drift. Each step diffuses Y by Crank-Nicolson
between two exact half steps of dying (Strang, 1968). The error is then in proportion to σ², and the
very high forces at the top of the grid cannot make the scheme ring.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import exprel

from models.arrays import Floats
from models.crank_nicolson import apply, extrapolate, implicit, operator, step

if TYPE_CHECKING:
    from models.mortality.intensity.diffusion import Intensity

REACH = 6.0
"""How many standard deviations the grid spans on each side."""

NODES = 120
PAIR_NODES = 30
"""On each side of the start in the coarser of the two grids, which takes as many steps in time."""

NEGLIGIBLE_SPREAD = 1e-7


class _Axis:
    """One cohort's grid of Y, on which it starts at the node `origin`, and its steps from last to first."""

    def __init__(self, intensity: "Intensity", horizon: float, nodes: int, refinement: int) -> None:
        beta, drift, steps = intensity.beta, intensity.drift, nodes * refinement
        times, duration = np.linspace(horizon, 0, steps + 1)[1:], horizon / steps
        fading = 2 * (beta - 1) * drift
        relative = intensity.volatility * intensity.start ** (beta - 1)
        self.variances = relative**2 * np.exp(fading * times) * duration * exprel(fading * duration)
        self.hazards = intensity.start * np.exp(drift * times) * duration * exprel(drift * duration)
        spread = max(np.sqrt(self.variances.sum()), NEGLIGIBLE_SPREAD)
        self.grid, self.origin = _grid(beta, spread, nodes, refinement)
        self.diffusion = operator(self.grid, self.grid ** (2 * beta) / 2)
        self.slope = operator(self.grid, 0.0, self.grid**beta)

    def half_survival(self, number: int) -> Floats:
        return np.exp(-self.hazards[number] / 2 * self.grid)

    def survival_mean(self) -> float:
        values = np.ones(self.grid.size)
        for number, variance in enumerate(self.variances):
            half = self.half_survival(number)
            values = half * step(self.diffusion, half * values, variance)
        return float(values[self.origin])


def _grid(beta: float, spread: float, nodes: int, refinement: int) -> tuple[Floats, int]:
    """Even in ln Y for β = 1, and in √Y for β = ½, where zero is a node if it is within reach."""
    if beta == 1:
        side = nodes * refinement
        return np.exp(min(REACH * spread, 30) * np.arange(-side, side + 1) / side), side
    reach = REACH * spread / 2
    below = int(np.ceil(nodes / max(reach, 1)))
    spacing = min(reach, 1) / below / refinement
    return (1 + spacing * np.arange(-below * refinement, nodes * refinement + 1)) ** 2, below * refinement


def survival_mean(intensity: "Intensity", horizon: float) -> float:
    """E[exp(−∫μ)], for β = ½ or 1."""
    return extrapolate(*(_Axis(intensity, horizon, NODES, times).survival_mean() for times in (1, 2)))


def survival_covariance(first: "Intensity", second: "Intensity", correlation: float, horizon: float) -> float:
    """The covariance of two cohorts' survival, for β = ½ or 1."""
    pairs = ([_Axis(own, horizon, PAIR_NODES, times) for own in (first, second)] for times in (1, 2))
    return extrapolate(*(_covariance(rows, columns, correlation) for rows, columns in pairs))


def _covariance(rows: _Axis, columns: _Axis, correlation: float) -> float:
    """Without correlation the scheme is exactly the product of the two means, so their errors cancel."""
    values = np.ones((rows.grid.size, columns.grid.size))
    for number in range(rows.variances.size):
        half = np.outer(rows.half_survival(number), columns.half_survival(number))
        values = half * _diffused(half * values, rows, columns, correlation, number)
    return float(values[rows.origin, columns.origin]) - rows.survival_mean() * columns.survival_mean()


def _diffused(values: Floats, rows: _Axis, columns: _Axis, correlation: float, number: int) -> Floats:
    """One step of Craig and Sneyd's (1988) scheme: implicit along each axis, and explicit across them."""
    down, across = rows.variances[number], columns.variances[number]

    def mixed(field: Floats) -> Floats:
        return correlation * np.sqrt(down * across) * apply(rows.slope, apply(columns.slope, field.T).T)

    def solved(field: Floats) -> Floats:
        return implicit(columns.diffusion, implicit(rows.diffusion, field, down / 2).T, across / 2).T

    change = down * apply(rows.diffusion, values) + across * apply(columns.diffusion, values.T).T
    change += mixed(values)
    return values + solved(change + mixed(solved(change)) / 2)
