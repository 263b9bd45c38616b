"""Stochastic ageing: every life runs on one random clock (Lin and Liu; Govorun, 2013, section 2.5)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import gammainccinv

from models.arrays import Floats, positive
from models.errors import InputError
from models.phase_type import kernels
from models.phase_type.distribution import PhaseType, distinct_times
from models.randomness import generator
from models.results import Axes, Displayed, draw_bands

__all__ = ["ClockMoments", "GammaClock"]

LONGEST_SERIES = 40_000


@dataclass(frozen=True, eq=False, repr=False)
class ClockMoments(Displayed):
    """Of random survival probabilities: `mean` by time and life, `covariance` by time and two lives."""

    times: Floats
    mean: Floats
    covariance: Floats

    @property
    def variance(self) -> Floats:
        return np.diagonal(self.covariance, axis1=-2, axis2=-1)

    def to_dataframe(self) -> pd.DataFrame:
        """The mean and sd of survival, by the life's position and time."""
        rows = pd.MultiIndex.from_product(
            [range(self.mean.shape[-1]), self.times.ravel()], names=["life", "time"]
        )
        figures = {"mean": self.mean, "sd": np.sqrt(self.variance)}
        return pd.DataFrame({name: np.moveaxis(part, -1, 0).ravel() for name, part in figures.items()}, rows)

    def _draw(self, axes: Axes) -> None:
        sd = self.to_dataframe()["sd"].sort_index().rename(index="Life {}".format, level=0)
        draw_bands(axes, sd.to_frame("mean"), "Standard deviation of survival", "percent")

    def __repr__(self) -> str:
        return self._tabled("ClockMoments: of survival")


@dataclass(frozen=True)
class GammaClock:
    """At time t the clock shows γ(t) ~ Gamma(shape t/μ, scale μ): mean t, and variance μt for μ = `variance`.

    The survival probability S(γ(t)) is then random, and correlated between cohorts.
    """

    variance: float

    def __post_init__(self) -> None:
        positive("The variance of the clock", self.variance)

    def moments(self, lives: Sequence[PhaseType], times: ArrayLike) -> ClockMoments:
        """Exact moments for lives such as `[model.at_age(65), model.at_age(60)]`.

        Uniformized at rate r, S(γ) = Σ Poisson(k; rγ) sₖ, so a gamma γ makes the weights negative binomial.
        A product of two survivals is the same series at rate 2r, with the jumps shared out binomially.
        The usual formula needs Λ's eigenvectors, which are useless at 200 states (condition number 1e23).
        """
        unique, position = distinct_times(times)
        rate = max(float(-life.generator.diagonal().min()) for life in lives)
        terms = kernels.series_length(2 * rate * self._reach(lives, float(unique.max())))
        if terms > LONGEST_SERIES:
            raise InputError(
                f"Rates of up to {rate:g} a year are too fast for the clock's exact moments: "
                "simulate with `survival_draws`."
            )
        alive = np.column_stack([_jump_survival(life, rate, terms) for life in lives])
        mean = self._weights(unique, rate, terms) @ alive
        product = np.tensordot(self._weights(unique, 2 * rate, terms), _both_survive(alive), 1)
        covariance = product - mean[:, :, None] * mean[:, None, :]
        own = np.arange(len(lives))
        covariance[:, own, own] = np.maximum(covariance[:, own, own], 0)  # rounding, where there is no doubt
        return ClockMoments(unique[position], mean[position], covariance[position])

    def sample(self, times: ArrayLike, *, draws: int, seed: int) -> Floats:
        """Paths of the clock, by draw and time."""
        unique, position = distinct_times(times)
        shapes = np.diff(unique, prepend=0.0) / self.variance
        steps = generator(seed, "gamma clock").gamma(shapes, self.variance, (draws, unique.size))
        return steps.cumsum(axis=1)[:, position]

    def survival_draws(
        self, lives: Sequence[PhaseType], times: ArrayLike, *, draws: int, seed: int
    ) -> Floats:
        """Survival probabilities on shared paths of the clock, by draw, time and life."""
        clock = self.sample(times, draws=draws, seed=seed)
        return np.stack([life.survival(clock) for life in lives], axis=-1)

    def _reach(self, lives: Sequence[PhaseType], time: float) -> float:
        """A reading that the clock will not pass by `time`, or else one that nobody survives."""
        latest = self.variance * float(gammainccinv(max(time / self.variance, 1e-3), 1e-16))
        reach = min(latest, 64.0)
        while reach < latest and max(life.survival(reach) for life in lives) > 1e-16:
            reach = min(latest, 1.5 * reach)
        return reach

    def _weights(self, times: Floats, rate: float, terms: int) -> Floats:
        """The negative binomial probability of k jumps by the clock's reading, by time and k."""
        shape, odds = times[:, None] / self.variance, rate * self.variance
        count = np.arange(1, terms)
        with np.errstate(divide="ignore"):
            ratios = np.log((shape + count - 1) / count * odds / (1 + odds))
        return np.exp(np.cumsum(np.column_stack([-shape * np.log1p(odds), ratios]), axis=1))


def _jump_survival(life: PhaseType, rate: float, terms: int) -> Floats:
    if life.ageing is not None:
        inflow, outflow = np.roll(life.ageing, 1), (life.ageing + life.deaths)[None]
        return kernels.jump_survival(life.initial.copy(), inflow, outflow, rate, terms)[0]
    jump, vector, alive = np.eye(life.states) + life.generator / rate, life.initial, np.empty(terms)
    for count in range(terms):
        alive[count], vector = vector.sum(), vector @ jump
    return alive


def _both_survive(alive: Floats) -> Floats:
    """The chance that two lives survive k jumps, each of which falls on either, by k and two lives."""
    both, split = np.empty((len(alive), alive.shape[1], alive.shape[1])), np.ones(1)
    for count in range(len(alive)):
        both[count] = (alive[: count + 1].T * split) @ alive[count::-1]
        split = np.convolve(split, [0.5, 0.5])
    return both
