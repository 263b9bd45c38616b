"""How an index moves from year to year, or from cohort to cohort.

    k(t) − k(t − 1) = μ + d(t) + walk × e(t) + s(t) − s(t − 1)
    d(t) = ρ d(t − 1) + drift × √(1 − ρ²) e′(t),   s(t) = shock × e″(t)

μ is the long-term drift and d a departure from it that fades; s is a shock, such as a hard winter, that is
gone a year later. The e are independent standard normals. Arrays of `volatility` end in an axis of `SOURCES`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.arrays import Floats

SOURCES = ("walk", "shock", "drift")
STATES = ("long_term_drift", "drift_departure", "shock")

PERSISTENCE = 0.9
"""ρ: half of a departure from the long-term drift is left after six and a half years."""


@dataclass(frozen=True)
class Spectrum:
    """The law of some consecutive changes in the sine basis, in which it is nearly independent.

    The walk, the shocks, and d between given end values all have tridiagonal Toeplitz covariance or
    precision, which the sine transform diagonalises exactly. Only μ and d's two ends are left, so the
    covariance is diagonal plus rank three, and its density needs no factorisation and no hidden states.
    """

    changes: int

    @cached_property
    def sines(self) -> Floats:
        """The orthonormal and symmetric transform."""
        steps = np.arange(1, self.changes + 1)
        return np.sqrt(2 / (self.changes + 1)) * np.sin(np.pi * np.outer(steps, steps) / (self.changes + 1))

    @cached_property
    def paths(self) -> Floats:
        """The index, with a sum of zero, that each coefficient stands for: by time and coefficient."""
        paths = np.vstack([np.zeros(self.changes), self.sines.cumsum(axis=0)])
        return paths - paths.mean(axis=0)

    @cached_property
    def variances(self) -> Floats:
        """The diagonal for a volatility of one, by source and coefficient."""
        bridge = (1 - PERSISTENCE**2) / self._bridge_precision
        return np.stack([np.ones(self.changes), 2 - 2 * self._cosines, bridge])

    @cached_property
    def directions(self) -> Floats:
        """The effects of a unit μ, and of the standardised sum and difference of d's ends."""
        first, last = PERSISTENCE * self.sines[[0, -1]] / self._bridge_precision
        ends = PERSISTENCE ** (self.changes + 1)
        together, apart = (first + last) * np.sqrt((1 + ends) / 2), (first - last) * np.sqrt((1 - ends) / 2)
        return np.stack([self.sines.sum(axis=0), together, apart])

    @cached_property
    def covariances(self) -> Floats:
        """The whole covariance of the coefficients for a volatility of one, by source."""
        covariances = np.stack([np.diag(variances) for variances in self.variances])
        covariances[2] += self.directions[1:].T @ self.directions[1:]
        return covariances

    def covariance(self, volatility: Floats, drift_sd: float) -> Floats:
        long_term = drift_sd * self.directions[0]
        return np.tensordot(volatility**2, self.covariances, 1) + np.outer(long_term, long_term)

    @property
    def _cosines(self) -> Floats:
        return np.cos(np.pi * np.arange(1, self.changes + 1) / (self.changes + 1))

    @property
    def _bridge_precision(self) -> Floats:
        return 1 + PERSISTENCE**2 - 2 * PERSISTENCE * self._cosines


def filtered_state(changes: Floats, volatility: Floats, drift_sd: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance of (μ, d, s) after the last change, by Kalman's filter.

    The axes of the state come first in the results, before the common leading axes of the arguments.
    """
    walk, shock, drift = np.moveaxis(volatility**2, -1, 0)
    mean = np.zeros((3, *walk.shape))
    covariance = np.zeros((3, 3, *walk.shape))
    covariance[0, 0], covariance[1, 1], covariance[2, 2] = drift_sd**2, drift, shock
    for change in np.moveaxis(changes, -1, 0):
        mean[1] *= PERSISTENCE
        covariance[1] *= PERSISTENCE
        covariance[:, 1] *= PERSISTENCE
        covariance[1, 1] += (1 - PERSISTENCE**2) * drift
        surprise = change - mean[0] - mean[1] + mean[2]
        link = covariance[0] + covariance[1] - covariance[2]
        variance = link[0] + link[1] - link[2] + walk + shock
        # The old shock has now been undone, and the new one takes its place in the state.
        mean[2], link[2], covariance[2], covariance[:, 2] = 0, shock, 0, 0
        covariance[2, 2] = shock
        mean += link * (surprise / variance)
        covariance -= link[:, None] * (link / variance)
    return mean, covariance


def drawn_state(changes: Floats, volatility: Floats, drift_sd: Floats, random: np.random.Generator) -> Floats:
    """One draw of (μ, d, s) for each history, along a last axis."""
    mean, covariance = filtered_state(changes, volatility, drift_sd)
    # The jitter keeps a state that the model lacks, whose variance is zero, from failing the factorisation.
    root = np.linalg.cholesky(np.moveaxis(covariance, (0, 1), (-2, -1)) + 1e-18 * np.eye(3))
    return np.moveaxis(mean, 0, -1) + (root @ random.standard_normal((*root.shape[:-1], 1)))[..., 0]


def onward(state: Floats, volatility: Floats, steps: int, random: np.random.Generator | None) -> Floats:
    """The change of the index after 1 to `steps` steps, along a last axis: drawn, or else its mean."""
    long_term, departure, last_shock = np.moveaxis(state, -1, 0)
    walk, shock, drift = np.moveaxis(volatility, -1, 0)
    level, path = -last_shock, np.empty((steps, *last_shock.shape))
    for step in range(steps):
        noise = np.zeros(3) if random is None else random.standard_normal((3, *level.shape))
        departure = PERSISTENCE * departure + np.sqrt(1 - PERSISTENCE**2) * drift * noise[0]
        level = level + long_term + departure + walk * noise[1]
        path[step] = level + shock * noise[2]
    return np.moveaxis(path, 0, -1)
