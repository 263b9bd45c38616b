"""Paths of the intensity diffusions. Each force is its expected path μ(0) e^(at) times a martingale Y."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import exprel, log_ndtr

from models.arrays import Floats
from models.errors import InputError
from models.randomness import generator
from models.results import Axes, Displayed, counted, draw_bands, summary_table

__all__ = ["IntensityPaths"]


@dataclass(frozen=True, eq=False, repr=False)
class IntensityPaths(Displayed):
    """The `force` and the share `survival` by draw, cohort if there are several, and whole year from 0."""

    force: Floats
    survival: Floats

    def to_dataframe(self) -> pd.DataFrame:
        """The mean, sd and interval of the share alive, by the cohort's position and year."""
        survival = self.survival.reshape(len(self.survival), -1, self.survival.shape[-1])
        return summary_table(survival, cohort=range(survival.shape[1]), year=range(survival.shape[2]))

    def _draw(self, axes: Axes) -> None:
        draw_bands(axes, self.to_dataframe().rename(index="Cohort {}".format, level=0), "Alive", "percent")

    def __repr__(self) -> str:
        return f"<IntensityPaths: {counted(len(self.force), 'draw')} of {self.force.shape[-1] - 1} years>"


def simulate(
    start: Floats,
    drift: Floats,
    volatility: Floats,
    beta: float,
    correlation: Floats,
    years: int,
    draws: int,
    seed: int,
    steps: int,
) -> IntensityPaths:
    """The hazard of a step is that of the expected path, times the mean of Y at the step's two ends."""
    for name, value in (("years", years), ("draws", draws), ("steps", steps)):
        if not isinstance(value, int | np.integer) or value < 1:
            raise InputError(f"`{name}` must be a whole number from 1, not {value!r}.")
    variances, axes = np.linalg.eigh(correlation)
    root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T  # unlike Cholesky's, it may be singular
    random, relative = generator(seed, "intensity"), volatility * start ** (beta - 1)
    ratio, hazard = np.ones((draws, start.size)), np.zeros((draws, start.size))
    force, survival = np.ones((2, draws, start.size, years + 1))
    for year in range(years):
        for time in year + np.arange(steps) / steps:
            variance = step_variance(relative, drift, beta, time, 1 / steps)
            before, ratio = ratio, advance(ratio, variance, beta, random.standard_normal(ratio.shape) @ root)
            hazard += (before + ratio) * (start * np.exp(drift * time) * exprel(drift / steps) / steps / 2)
        force[..., year + 1], survival[..., year + 1] = ratio, np.exp(-hazard)
    force *= start[:, None] * np.exp(np.outer(drift, np.arange(years + 1)))
    return IntensityPaths(force, survival)


def step_variance(relative: Floats, drift: Floats, beta: float, time: float, duration: float) -> Floats:
    """v in dY = √v Y^β × noise, over a step from `time`. `relative` is σ μ(0)^(β−1)."""
    fading = 2 * (beta - 1) * drift
    return relative**2 * np.exp(fading * time) * duration * exprel(fading * duration)


def advance(ratio: Floats, variance: Floats, beta: float, noise: Floats) -> Floats:
    """Y one step on, from standard normal `noise`. The step is exact for β = 0 and 1.

    For β = ½ it is Andersen's (2008), which has the exact mean and variance and can be absorbed at zero.
    """
    if beta == 0:
        return ratio + np.sqrt(variance) * noise
    if beta == 1:
        return ratio * np.exp(np.sqrt(variance) * noise - variance / 2)
    dispersion = variance / np.maximum(ratio, 1e-100)
    kept = np.sqrt(1 - np.minimum(dispersion, 2) / 2)
    factor = (np.sqrt(kept) + np.sqrt(1 - kept) * noise) ** 2
    near_zero = dispersion > 1.5
    alive = 2 / (1 + dispersion[near_zero])
    factor[near_zero] = np.maximum(np.log(alive) - log_ndtr(-noise[near_zero]), 0) / alive
    return ratio * factor
