"""Sums of many independent amounts of either sign, on a lattice."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.arrays import Floats, Integers, finite, positive, require
from models.errors import InputError
from models.results import Axes, Displayed, draw_cdf, rounded

__all__ = ["LatticeDistribution"]

MOST_POINTS = 2**23
MOST_PANJER_POINTS = 500_000

Amounts = tuple[Floats, Floats]
"""The values that one amount can take, and their probabilities."""


@dataclass(frozen=True, eq=False, repr=False)
class LatticeDistribution(Displayed):
    """Equally spaced `values` and their `probabilities`."""

    values: Floats
    probabilities: Floats

    @property
    def mean(self) -> float:
        return float(self.values @ self.probabilities)

    @property
    def sd(self) -> float:
        return float(np.sqrt((self.values - self.mean) ** 2 @ self.probabilities))

    def cdf(self, points: ArrayLike) -> Floats:
        below = np.searchsorted(self.values, finite("A value", points), "right")
        return np.append(0.0, self.probabilities.cumsum())[below]

    def quantile(self, level: ArrayLike) -> Floats:
        return self.values[np.searchsorted(self.probabilities.cumsum()[:-1], checked_levels(level))]

    def to_dataframe(self) -> pd.DataFrame:
        return pd.DataFrame({"value": self.values, "probability": self.probabilities})

    def _draw(self, axes: Axes) -> None:
        draw_cdf(axes, self, "Value")

    def __repr__(self) -> str:
        mean, sd = rounded(self.mean), rounded(self.sd, 4)
        return f"<LatticeDistribution: mean {mean}, sd {sd}, {self.values.size:,} points>"


def checked_levels(level: ArrayLike) -> Floats:
    given = finite("The level of a quantile", level)
    require("The level of a quantile", given, (given > 0) & (given < 1), "between 0 and 1")
    return given


def sum_by_fft(
    kinds: Sequence[Amounts], count: float, poisson: bool, step: float | None
) -> LatticeDistribution:
    """The sum of `count` amounts of each kind, or of a Poisson number with that mean.

    The lattice is wrapped round a window about the mean. So negative amounts need no special care, and
    neither does a large count, for which the probability of no amounts underflows.
    """
    mean, reach, step = _window(kinds, count, poisson, step)
    size = 1 << int(np.ceil(np.log2(2 * reach / step + 2)))
    if size > MOST_POINTS:
        raise InputError(
            f"The distribution needs {size:,} points: give a larger `step`, or use `normal_quantile`."
        )
    transform = np.ones(size // 2 + 1, dtype=complex)
    for amounts in [_pooled(kinds)] if poisson else kinds:
        points, weights = _on_lattice(amounts, step)
        own = np.fft.rfft(np.bincount(points % size, weights, size))
        transform *= np.exp(count * (own - own[0])) if poisson else (own / own[0]) ** count
    points = round(mean / step) + np.arange(size) - size // 2
    probabilities = np.maximum(np.fft.irfft(transform, size)[points % size], 0)  # rounding, in the tails
    return LatticeDistribution(step * points.astype(float), probabilities / probabilities.sum())


def sum_by_panjer(kinds: Sequence[Amounts], count: float, step: float | None) -> LatticeDistribution:
    """A compound Poisson sum by Panjer's (1981) recursion on its gains and its independent losses."""
    from scipy.signal import fftconvolve

    step = _window(kinds, count, True, step)[2]
    points, weights = _on_lattice(_pooled(kinds), step)
    gains, losses = (_panjer(sign * points, count * weights) for sign in (1, -1))
    probabilities = np.maximum(fftconvolve(gains, losses[::-1]), 0)
    return LatticeDistribution((np.arange(probabilities.size) - losses.size + 1) * step, probabilities)


def _panjer(points: Integers, rates: Floats) -> Floats:
    """The law of the sum of the positive `points`, each of which occurs a Poisson number of times."""
    points, rates = points[points > 0], rates[points > 0]
    if points.size == 0:
        return np.ones(1)
    largest, flows = int(points.max()), points * rates
    size = int(flows.sum() + _reach(float(points @ flows), largest))
    if size > MOST_PANJER_POINTS:
        raise InputError(f'Panjer\'s recursion needs {size:,} points: give a larger `step`, or use "fft".')
    # The true first value, exp(−Σ rates), may underflow. The recursion is linear, so it is scaled at the end.
    law = np.zeros(largest + size)
    law[largest] = 1.0
    for total in range(1, size):
        law[largest + total] = latest = flows @ law[largest + total - points] / total
        if latest > 1e200:
            law /= latest
    return law[largest:] / law.sum()


def _window(
    kinds: Sequence[Amounts], count: float, poisson: bool, step: float | None
) -> tuple[float, float, float]:
    """The sum's mean, the distance from it that is never reached, and the lattice's step."""
    values, weights = _pooled(kinds)
    means = np.array([amounts @ chances for amounts, chances in kinds])
    variance = count * max(float(values**2 @ weights - (0 if poisson else means @ means)), 0.0)
    largest, number = float(np.abs(values).max()), count * len(kinds)
    if step is None:
        # Rounding an amount to the lattice adds at most step² / 4 to the variance: 1e-4 of it in all.
        reach = _reach(variance, largest) or 1.0
        step = float(np.clip(np.sqrt(variance / number) / 50, 4 * reach / MOST_POINTS, reach / 2**15))
        step = step if variance > 0 else reach / 2**15
    step = float(positive("The step", step))
    return count * float(means.sum()), _reach(variance + number * step**2 / 4, largest + step), step


def _reach(variance: float, largest: float) -> float:
    """A distance from the mean that has a probability below 1e-13, by Bernstein's inequality."""
    return 8 * float(np.sqrt(variance)) + 22 * largest


def _pooled(kinds: Sequence[Amounts]) -> Amounts:
    values, weights = map(np.concatenate, zip(*kinds, strict=True))
    return values, weights


def _on_lattice(amounts: Amounts, step: float) -> tuple[Integers, Floats]:
    """Each value shared between its two neighbours on the lattice, so that the mean is kept."""
    values, weights = amounts
    below, share = np.divmod(values / step, 1)
    return np.concatenate([below, below + 1]).astype(np.int64), np.concatenate(
        [weights * (1 - share), weights * share]
    )
