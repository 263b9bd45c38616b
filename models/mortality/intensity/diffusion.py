"""One cohort's force of mortality as a diffusion: dμ = a μ dt + σ μ^β dB (Iwanik, 2006, equation 5.4)."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from models.arrays import Floats, finite, non_negative, positive, require
from models.errors import InputError
from models.mortality.intensity import pde
from models.mortality.intensity.simulation import IntensityPaths, simulate

__all__ = ["Intensity"]

BETAS = (0, 0.5, 1)
LONGEST_HORIZON = 130


def checked_beta(beta: float) -> float:
    if np.ndim(beta) or isinstance(beta, bool) or beta not in BETAS:
        raise InputError(f"`beta` must be 0, 0.5 or 1, not {beta!r}.")
    return float(beta)


def checked_horizon(horizon: ArrayLike) -> Floats:
    years = non_negative("The horizon", horizon)
    require("The horizon", years, years <= LONGEST_HORIZON, f"at most {LONGEST_HORIZON} years")
    return years


@dataclass(frozen=True)
class Intensity:
    """The force is `start` now, and has the `drift` a and the `volatility` σ. With σ = 0 it is Gompertz's.

    Survival is S = exp(−∫μ), the share of a very large cohort that lives: its variance is systematic
    risk alone. With β = 0 the force can be negative, and with β = ½ it can reach zero and stay there.
    """

    start: float
    drift: float
    volatility: float
    beta: float = 1.0

    def __post_init__(self) -> None:
        for name, check in (("start", positive), ("drift", finite), ("volatility", non_negative)):
            value = check(f"`{name}`", getattr(self, name))
            if value.ndim:
                raise InputError(
                    f"`{name}` must be one number. For several cohorts, use CorrelatedIntensities."
                )
            object.__setattr__(self, name, float(value))
        require("`drift`", self.drift, abs(self.drift) <= 1, "between -1 and 1 (0.09 is 9% a year)")
        object.__setattr__(self, "beta", checked_beta(self.beta))

    def survival_mean(self, horizon: ArrayLike) -> Floats:
        """E[S] at each horizon, in years: in closed form for β = 0 and ½, and by a PDE for β = 1."""
        return np.exp(self._log_mean(self._horizon(horizon)))

    def survival_variance(self, horizon: ArrayLike) -> Floats:
        """Var[S]. S² is the survival under 2μ, which has the same drift and the volatility 2^(1−β) σ."""
        years = self._horizon(horizon)
        doubled = replace(self, start=2 * self.start, volatility=2 ** (1 - self.beta) * self.volatility)
        first, second = self._log_mean(years), doubled._log_mean(years)
        # Rounding alone can put the second moment below the square of the first.
        return np.exp(second) * np.abs(np.expm1(np.minimum(2 * first - second, 0)))

    def absorption_probability(self, horizon: ArrayLike) -> Floats:
        """The chance that the force has stuck at zero: exp(−2aμ / (σ² (1 − e^(−aτ)))) if β = ½, else 0."""
        years = checked_horizon(horizon)
        variance = (self.beta == 0.5) * self.volatility**2 * years * exprel(-self.drift * years)
        with np.errstate(divide="ignore"):
            return np.exp(-2 * self.start / variance)

    def simulate(self, years: int, *, draws: int, seed: int = 0, steps: int = 12) -> IntensityPaths:
        """Paths by draw and whole year from 0, taken in `steps` a year."""
        start, drift, volatility = np.array([[self.start], [self.drift], [self.volatility]])
        paths = simulate(start, drift, volatility, self.beta, np.eye(1), years, draws, seed, steps)
        return IntensityPaths(paths.force[:, 0], paths.survival[:, 0])

    def _horizon(self, horizon: ArrayLike) -> Floats:
        years = checked_horizon(horizon)
        if self.beta == 0:
            pull = (self.volatility * growth(self.drift, years)) ** 2 / 2
            if np.any(rising := pull > self.start * np.exp(self.drift * years)):
                raise InputError(
                    f"With beta = 0 the force is so often negative that expected survival is rising after "
                    f"{years[rising].min():g} years. Use a shorter horizon, or beta = 0.5 or 1."
                )
        return years

    def _log_mean(self, years: Floats) -> Floats:
        """Theorem 5.3.1, in forms that neither cancel at a small drift nor overflow at a long horizon."""
        if self.beta == 0 or self.volatility == 0:
            spread = self.volatility**2 * overlap(self.drift, self.drift, years)
            return spread / 2 - self.start * growth(self.drift, years)
        if self.beta == 0.5:
            root = np.hypot(self.drift, np.sqrt(2) * self.volatility)
            span = growth(-root, years)
            return -2 * self.start * span / (2 * np.exp(-root * years) + (root - self.drift) * span)
        means = np.reshape([pde.survival_mean(self, float(own)) for own in years.flat], years.shape)
        return np.log(np.maximum(means, np.finfo(float).tiny))


def growth(drift: float, years: Floats) -> Floats:
    """g(τ) = (e^(aτ) − 1) / a."""
    return years * exprel(drift * years)


def overlap(first: float, second: float, years: Floats) -> Floats:
    """∫ g g over (0, τ) for two drifts. Quadrature keeps the digits that the closed form loses near a = 0."""
    nodes, weights = np.polynomial.legendre.leggauss(48)
    times = years[..., None] * (nodes + 1) / 2
    return years * ((growth(first, times) * growth(second, times)) @ weights) / 2
