"""Risk measures of simulated values, each with its Monte Carlo standard error."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, finite, require
from models.errors import InputError
from models.results import rounded

__all__ = ["Estimate", "mean", "quantile", "tail_mean"]


@dataclass(frozen=True)
class Estimate:
    """A figure from a simulation. The standard error of an exact one is zero."""

    value: float
    standard_error: float = 0.0

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return f"{rounded(self.value)} (standard error {rounded(self.standard_error, 2)})"


def mean(draws: ArrayLike) -> Estimate:
    values = _sample(draws)
    return Estimate(float(values.mean()), float(values.std(ddof=1) / np.sqrt(values.size)))


def quantile(draws: ArrayLike, level: float) -> Estimate:
    """The value that a share `level` of the draws do not exceed.

    The share of n draws below the true quantile has sd √(level (1 − level) / n). The slope of the
    sample's quantiles over two such steps each way turns that into money, with no law assumed.
    """
    values = _sample(draws)
    require("The level of a quantile", level, 0 < level < 1, "between 0 and 1")
    step = np.sqrt(level * (1 - level) / values.size)
    below, above = max(0.0, level - 2 * step), min(1.0, level + 2 * step)
    lower, centre, upper = np.quantile(values, [below, level, above])
    return Estimate(float(centre), float(step * (upper - lower) / (above - below)))


def tail_mean(draws: ArrayLike, level: float) -> Estimate:
    """The mean of the worst 1 − `level` of the draws: v + E[(X − v)⁺] / (1 − level), at the quantile v.

    This form (Rockafellar and Uryasev, 2002) holds with atoms, and an error in v does not reach it
    to first order, so the standard error is that of the excesses.
    """
    values = _sample(draws)
    threshold = quantile(values, level).value
    excess = mean(np.maximum(values - threshold, 0) / (1 - level))
    return Estimate(min(threshold + excess.value, float(values.max())), excess.standard_error)


def variance(draws: ArrayLike) -> Estimate:
    values = _sample(draws)
    return mean((values - values.mean()) ** 2 * values.size / (values.size - 1))


def _sample(draws: ArrayLike) -> Floats:
    values = finite("A simulated value", draws).ravel()
    if values.size < 2:
        raise InputError(f"A simulated figure needs at least 2 draws, not {values.size}.")
    return values
