"""Cohorts whose intensities move together, and a portfolio of pure endowments on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, finite
from models.errors import InputError
from models.mortality.intensity import pde
from models.mortality.intensity.diffusion import Intensity, checked_horizon, overlap
from models.mortality.intensity.simulation import IntensityPaths, simulate

__all__ = ["CorrelatedIntensities"]


def checked_correlation(correlation: ArrayLike, size: int) -> Floats:
    """A matrix, from a matrix or from one number for every pair."""
    matrix = finite("A correlation", correlation)
    if matrix.ndim == 0:
        matrix = np.where(np.eye(size), 1.0, matrix)
    if matrix.shape != (size, size):
        raise InputError(f"The correlation must be one number or {size} by {size}, not {matrix.shape}.")
    if not (np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)):
        raise InputError("A correlation matrix must be symmetric, with ones on its diagonal.")
    if (least := np.linalg.eigvalsh(matrix)[0]) < -1e-10:
        raise InputError(
            f"No cohorts can have these correlations: their matrix has the eigenvalue {least:.3g}."
        )
    return matrix


@dataclass(frozen=True, eq=False)
class CorrelatedIntensities:
    """One `Intensity` for each cohort, and the `correlation` of their Brownian motions.

    That is a matrix, or one number for every pair (Iwanik, 2006, sections 5.2.2 and 5.3.2).
    """

    intensities: Sequence[Intensity]
    correlation: ArrayLike = 0.0

    def __post_init__(self) -> None:
        cohorts = tuple(self.intensities)
        if not all(isinstance(own, Intensity) for own in cohorts) or len({own.beta for own in cohorts}) != 1:
            raise InputError("Give one Intensity for each cohort, all with the same `beta`.")
        object.__setattr__(self, "intensities", cohorts)
        object.__setattr__(self, "correlation", checked_correlation(self.correlation, len(cohorts)))

    def independent(self) -> "CorrelatedIntensities":
        return replace(self, correlation=0.0)

    def survival_covariance(self, horizon: float) -> Floats:
        """By cohort and cohort: in closed form for β = 0, and otherwise by a PDE for each pair."""
        years = _one_horizon(horizon)
        covariance = np.diag([own.survival_variance(years) for own in self.intensities])
        for pair in combinations(range(len(covariance)), 2):
            first, second = (self.intensities[position] for position in pair)
            correlation = float(np.asarray(self.correlation)[pair])
            covariance[pair] = covariance[pair[::-1]] = _covariance(first, second, correlation, years)
        return covariance

    def endowment_mean(self, amounts: ArrayLike, horizon: float) -> float:
        """The expected claims, undiscounted, if each cohort's survivors share in its sum insured."""
        means = [own.survival_mean(_one_horizon(horizon)) for own in self.intensities]
        return float(self._amounts(amounts) @ means)

    def endowment_variance(self, amounts: ArrayLike, horizon: float) -> float:
        """Their variance in a portfolio so large that only systematic risk is left (equation 5.16)."""
        weights = self._amounts(amounts)
        return float(weights @ self.survival_covariance(horizon) @ weights)

    def endowment_draws(self, amounts: ArrayLike, horizon: int, *, draws: int, seed: int = 0) -> Floats:
        """Simulated claims, for quantiles."""
        return self.simulate(horizon, draws=draws, seed=seed).survival[..., -1] @ self._amounts(amounts)

    def simulate(self, years: int, *, draws: int, seed: int = 0, steps: int = 12) -> IntensityPaths:
        """Paths by draw, cohort and whole year from 0, taken in `steps` a year."""
        start, drift, volatility = np.array(
            [[own.start, own.drift, own.volatility] for own in self.intensities]
        ).T
        beta, correlation = self.intensities[0].beta, np.asarray(self.correlation)
        return simulate(start, drift, volatility, beta, correlation, years, draws, seed, steps)

    def _amounts(self, amounts: ArrayLike) -> Floats:
        weights, size = finite("An amount", amounts), len(self.intensities)
        if weights.shape not in ((), (size,)):
            raise InputError(f"Give one amount, or one for each of the {size} cohorts, not {weights.size}.")
        return np.broadcast_to(weights, size)


def _one_horizon(horizon: float) -> Floats:
    years = checked_horizon(horizon)
    if years.ndim:
        raise InputError("The moments of several cohorts take one horizon at a time.")
    return years


def _covariance(first: Intensity, second: Intensity, correlation: float, years: Floats) -> float:
    scale = correlation * first.volatility * second.volatility
    if scale == 0:
        return 0.0
    if first.beta > 0:
        return pde.survival_covariance(first, second, correlation, float(years))
    means = first.survival_mean(years) * second.survival_mean(years)
    return float(means * np.expm1(scale * overlap(first.drift, second.drift, years)))
