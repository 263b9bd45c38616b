"""The ageing model of Lin and Liu (2007): a chain of physiological ages, each with its own death rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.arrays import Floats, non_negative, require
from models.blocks import draw_blocks
from models.errors import InputError
from models.mortality.scenarios import AGES, StaticScenarios, in_block
from models.phase_type import kernels
from models.phase_type.distribution import (
    PhaseType,
    among_survivors,
    distinct_times,
    require_convergence,
    yearly_forces,
)
from models.phase_type.generator import checked_distribution
from models.results import Axes, Displayed, counted, draw_bands, summary_table

__all__ = ["AgeingDraws", "lin_liu", "swedish_1911"]


def lin_liu(
    states: int,
    ageing: float,
    *,
    background: float,
    scale: float,
    power: float,
    accident: float = 0.0,
    accident_states: tuple[int, int] = (1, 1),
    childhood: Sequence[tuple[float, float]] = (),
) -> PhaseType:
    """State i dies at the rate background + scale × i^power, plus `accident` within `accident_states`.

    `childhood` gives the first few states a rate of ageing and a death rate of their own, in pairs.
    """
    require("The number of states", states, states > len(childhood), "more than those of childhood")
    number = np.arange(1.0, states + 1)
    prone = (accident_states[0] <= number) & (number <= accident_states[1])
    deaths, moves = background + scale * number**power + accident * prone, np.full(states - 1, float(ageing))
    for state, rates in enumerate(childhood):
        moves[state], deaths[state] = rates
    return PhaseType.bidiagonal(moves, deaths)


@cache
def swedish_1911() -> PhaseType:
    """Lin and Liu's 200 states for Swedish men born in 1911 (Govorun, 2013, equations 2.6 to 2.9).

    Its tail is too light to value with: q levels off near 0.115, and 4.5% of the newborn reach 100.
    """
    return lin_liu(
        200,
        2.3707,
        background=9.0987e-4,
        scale=1.8872e-15,
        power=6,
        accident=2.8939e-3,
        accident_states=(33, 70),
        childhood=[(1.7958, 0.1671), (0.5543, 0.0097), (3.5061, 0.0003), (0.6535, 0.0149)],
    )


@dataclass(frozen=True, eq=False, repr=False)
class AgeingDraws(Displayed):
    """Bidiagonal models that share `initial` and `ageing` by state, with `deaths` by draw and state.

    Its methods are those of `PhaseType`, with draws along the first axis of each result.
    """

    initial: Floats
    ageing: Floats
    deaths: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "ageing", non_negative("A rate of ageing", self.ageing))
        object.__setattr__(self, "deaths", np.atleast_2d(non_negative("A death rate", self.deaths)))
        if self.deaths.ndim != 2 or self.ageing.shape != self.deaths.shape[1:] or self.ageing[-1] != 0:
            raise InputError(
                "Give death rates by draw and state, and a rate of ageing for each state, 0 for the last."
            )
        initial = checked_distribution("the initial distribution", self.initial, len(self.ageing))
        object.__setattr__(self, "initial", initial)
        final = self.deaths[:, self.ageing == 0]
        require("The death rate of a state that does not age", final, final > 0, "above zero")

    @classmethod
    def of(cls, model: "PhaseType | AgeingDraws", factors: ArrayLike = 1.0) -> "AgeingDraws":
        """A bidiagonal model with its death rates times `factors`, which broadcast to draw × state."""
        if model.ageing is None:
            raise InputError("This needs an ageing model, in which each state leads only to the next.")
        return cls(model.initial, model.ageing, model.deaths * non_negative("A factor", factors))

    @property
    def draws(self) -> int:
        return len(self.deaths)

    @property
    def states(self) -> int:
        return len(self.ageing)

    @property
    def decay_rate(self) -> float:
        """The slowest of the draws' rates of decay."""
        return float((self.ageing + self.deaths).min())

    def model(self, draw: int) -> PhaseType:
        return PhaseType.bidiagonal(self.ageing, self.deaths[draw]).starting_from(self.initial)

    def block(self, block: slice) -> "AgeingDraws":
        """Some of the draws. A single draw stands for all of them."""
        return replace(self, deaths=in_block(self.deaths, block))

    def central(self) -> PhaseType:
        """The model with the mean death rate in each state."""
        return replace(self, deaths=self.deaths.mean(axis=0)).model(0)

    def occupancy(self, times: ArrayLike) -> Floats:
        """By draw, time and state: take a `block` first if there are many times."""
        unique, position = distinct_times(times)
        return kernels.forward(self.initial, self.ageing, self.deaths, unique)[:, position]

    def state_distribution(self, ages: ArrayLike) -> Floats:
        return among_survivors(self.occupancy(ages), ages)

    def survival(self, times: ArrayLike) -> Floats:
        unique, position = distinct_times(times)
        rate, inflow = float((self.ageing + self.deaths).max()), np.roll(self.ageing, 1)
        if unique.size <= AGES.size + 1 and rate < 20 and np.array_equal(unique, np.arange(unique.size)):
            rate = float(np.ceil(4 * rate) / 4)  # any faster clock is as exact, and a round one recurs
            weights = _yearly_weights(rate, unique.size)
        else:
            weights = kernels.poisson_weights(rate * unique)
        alive = np.empty((self.draws, unique.size))
        for block in draw_blocks(self.draws, len(weights)):
            outflow = self.ageing + self.deaths[block]
            jumps = kernels.jump_survival(self.initial.copy(), inflow, outflow, rate, len(weights))
            alive[block] = jumps @ weights
        return np.minimum(alive, 1.0)[:, position]

    def later(self, rewards: Floats, time: float) -> Floats:
        return kernels.backward(rewards, self.ageing, self.deaths, np.array([time]))[:, 0]

    def yearly_sum(self, rewards: Floats, discount_factor: float) -> Floats:
        require_convergence(-np.log(discount_factor), self.decay_rate)
        return kernels.yearly_sum(rewards, self.ageing, self.deaths, discount_factor)

    def continuous_sum(self, rewards: Floats, force: float) -> Floats:
        require_convergence(force, self.decay_rate)
        values, leaving = kernels.by_draw(rewards, force + self.ageing + self.deaths)
        values[:, -1] /= leaving[:, -1]
        for state in reversed(range(self.states - 1)):
            values[:, state] = (values[:, state] + self.ageing[state] * values[:, state + 1]) / leaving[
                :, state
            ]
        return values

    def scenarios(self) -> StaticScenarios:
        return StaticScenarios(yearly_forces(self.survival(np.arange(AGES.size + 1)))[:, None])

    def to_dataframe(self) -> pd.DataFrame:
        """The mean, sd and interval of the death rate in each state."""
        return summary_table(self.deaths, state=range(1, self.states + 1))

    def _draw(self, axes: Axes) -> None:
        draw_bands(axes, self.to_dataframe(), "Death rate", "log")

    def __repr__(self) -> str:
        return f"<AgeingDraws: {counted(self.draws, 'draw')} of {self.states} states>"


@lru_cache(maxsize=16)
def _yearly_weights(rate: float, years: int) -> Floats:
    """Kept, since a fit asks for survival to the same whole ages hundreds of times."""
    return kernels.poisson_weights(rate * np.arange(years, dtype=np.float64))
