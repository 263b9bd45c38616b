"""Phase-type distributions: the time until a Markov chain of living states reaches death.

States are numbered from 1, as in the literature, so an array by state holds state 1 at index 0.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from math import factorial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.arrays import Floats, non_negative, require, whole
from models.errors import InputError
from models.mortality.scenarios import AGES, CERTAIN_DEATH, StaticScenarios
from models.phase_type import kernels
from models.phase_type.generator import (
    ROUNDING,
    checked_distribution,
    checked_generator,
    exponential,
    require_certain_death,
)
from models.randomness import generator as random_generator
from models.results import Axes, Displayed, draw_lines

__all__ = ["PhaseType"]

TIMES_AT_ONCE = 4096


@dataclass(frozen=True, eq=False, repr=False)
class PhaseType(Displayed):
    """A lifetime with survival S(t) = α exp(Λt) 1 (Neuts, 1981).

    `initial` is α. `generator` is Λ, the rates among the living states, so each row sums to minus that
    state's death rate. A bidiagonal Λ is recognised, and handled in time linear in the number of states.

    >>> round(PhaseType([1, 0], [[-0.5, 0.25], [0, -0.1]]).mean, 6)
    7.0
    """

    initial: Floats
    generator: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "generator", checked_generator(self.generator, closed=False))
        initial = checked_distribution("the initial distribution", self.initial, len(self.generator))
        object.__setattr__(self, "initial", initial)
        require_certain_death(self.generator, self.deaths)

    @classmethod
    def bidiagonal(cls, ageing: ArrayLike, deaths: ArrayLike) -> "PhaseType":
        """Lives start in state 1, and leave each state for the next at the rate `ageing`, or die."""
        dying = np.atleast_1d(non_negative("A death rate", deaths))
        moving = non_negative("A rate of ageing", ageing)
        if moving.shape == dying.shape and moving[-1] == 0:
            moving = moving[:-1]
        if dying.ndim != 1 or dying.size == 0 or moving.shape not in {(), (dying.size - 1,)}:
            raise InputError(
                "Give a death rate for each state, and one rate of ageing or one for each state but the "
                f"last, not arrays of shapes {dying.shape} and {moving.shape}."
            )
        moves = np.diag(np.broadcast_to(moving, dying.size - 1), 1)
        return cls(np.eye(dying.size)[0], moves - np.diag(moves.sum(axis=1) + dying))

    @property
    def states(self) -> int:
        return len(self.initial)

    @cached_property
    def deaths(self) -> Floats:
        """The death rate of each state. A row sum that is only rounding counts as none."""
        rates = -self.generator.sum(axis=1)
        return np.where(rates > 1e-6 * ROUNDING * -self.generator.diagonal(), rates, 0.0)

    @cached_property
    def ageing(self) -> Floats | None:
        """The rate from each state to the next (0 for the last), or None if other moves are possible."""
        if np.tril(self.generator, -1).any() or np.triu(self.generator, 2).any():
            return None
        return np.append(self.generator.diagonal(1), 0.0)

    @cached_property
    def decay_rate(self) -> float:
        """The slowest rate at which survival falls, from any state: minus Λ's dominant eigenvalue."""
        if np.tril(self.generator, -1).any():
            return float(-np.linalg.eigvals(self.generator).real.max())
        return float(-self.generator.diagonal().max())

    @cached_property
    def yearly(self) -> Floats:
        """exp(Λ): the chance of being alive in each state (column) a year on."""
        return exponential(self.generator)

    def starting_from(self, distribution: ArrayLike) -> "PhaseType":
        """The same chain from another distribution of states."""
        return replace(self, initial=np.asarray(distribution))

    def at_age(self, age: float) -> "PhaseType":
        """The remaining lifetime of a survivor to this age."""
        return self.starting_from(self.state_distribution(age))

    def in_state(self, state: int) -> "PhaseType":
        """The remaining lifetime of somebody known to be in this state."""
        whole("A state", state, 1, self.states)
        return self.starting_from(np.eye(self.states)[int(state) - 1])

    def occupancy(self, times: ArrayLike) -> Floats:
        """α exp(Λt): the chance of being alive in each state, by time and state."""
        unique, position = distinct_times(times)
        return self._sweep(self.initial, unique)[position]

    def state_distribution(self, ages: ArrayLike) -> Floats:
        """τₓ, the distribution of the state of a survivor to each exact age, by age and state."""
        return among_survivors(self.occupancy(ages), ages)

    def mean_state(self, ages: ArrayLike) -> Floats:
        return self.state_distribution(ages) @ np.arange(1, self.states + 1)

    def survival(self, times: ArrayLike) -> Floats:
        """S(t), for an array of times of any shape."""
        unique, position = distinct_times(times)
        alive, vector, now = np.empty(unique.size), self.initial, 0.0
        for first in range(0, unique.size, TIMES_AT_ONCE):
            some = slice(first, first + TIMES_AT_ONCE)
            path = self._sweep(vector, unique[some] - now)
            alive[some], vector, now = path.sum(axis=1), path[-1], unique[some][-1]
        return np.minimum(alive, 1.0)[position]

    def density(self, times: ArrayLike) -> Floats:
        return self.occupancy(times) @ self.deaths

    def hazard(self, age: ArrayLike) -> Floats:
        """The force of mortality at each exact age."""
        return self.state_distribution(age) @ self.deaths

    def life_expectancy(self, age: ArrayLike | None = None, *, curtate: bool = False) -> Floats:
        """The mean remaining lifetime by state or at each `age`; in whole years only if `curtate`."""
        ones = np.ones(self.states)
        by_state = self.yearly_sum(ones, 1.0) - 1 if curtate else self.continuous_sum(ones, 0.0)
        return by_state if age is None else self.state_distribution(age) @ by_state

    def moment(self, order: int) -> float:
        """E[Tᵏ] = k! α (−Λ)⁻ᵏ 1."""
        whole("The order of a moment", order, 0)
        vector = np.ones(self.states)
        for _ in range(int(order)):
            vector = self.continuous_sum(vector, 0.0)
        return factorial(int(order)) * float(self.initial @ vector)

    @property
    def mean(self) -> float:
        return self.moment(1)

    @property
    def sd(self) -> float:
        return float(np.sqrt(self.moment(2) - self.mean**2))

    def later(self, rewards: Floats, time: float) -> Floats:
        """exp(Λt) × rewards: from each state, the mean reward of the state held at t, or 0 if dead."""
        if self.ageing is None:
            return exponential(self.generator, time) @ rewards
        return kernels.backward(rewards, self.ageing, self.deaths, np.array([time]))[0, 0]

    def yearly_sum(self, rewards: Floats, discount_factor: float) -> Floats:
        """(I − v exp Λ)⁻¹ rewards: from each state, the value of a reward at each birthday reached."""
        require_convergence(-np.log(discount_factor), self.decay_rate)
        if self.ageing is None:
            return _solve(np.eye(self.states) - discount_factor * self.yearly, rewards)
        return kernels.yearly_sum(rewards, self.ageing, self.deaths, discount_factor)[0]

    def continuous_sum(self, rewards: Floats, force: float) -> Floats:
        """(δI − Λ)⁻¹ rewards: from each state, the value of rewards that flow at these rates for life."""
        require_convergence(force, self.decay_rate)
        return _solve(force * np.eye(self.states) - self.generator, rewards)

    def sample(self, *, draws: int, seed: int = 0) -> Floats:
        """Simulated lifetimes, jump by jump."""
        random = random_generator(seed, "phase-type lifetimes")
        leaving = -self.generator.diagonal()
        onward = np.cumsum(self.generator + np.diag(leaving), axis=1) / leaving[:, None]
        # Row i, raised by i, lies in [i, i + 1], so that one search serves lives in every state.
        ladder = (np.minimum(onward, 1) + np.arange(self.states)[:, None]).ravel()
        lifetimes, living = np.zeros(draws), np.arange(draws)
        state = random.choice(self.states, draws, p=self.initial)
        while living.size:
            lifetimes[living] += random.exponential(1 / leaving[state])
            state = np.searchsorted(ladder, state + random.random(living.size), "right") - state * self.states
            living, state = living[state < self.states], state[state < self.states]
        return lifetimes

    def scenarios(self) -> StaticScenarios:
        """The model as ordinary mortality, with time as age, for any valuation."""
        return StaticScenarios(yearly_forces(self.survival(np.arange(AGES.size + 1)))[None, None])

    def to_dataframe(self) -> pd.DataFrame:
        """For each state, its initial probability, its rates and the life that remains on average."""
        columns = {
            "initial": self.initial,
            "death_rate": self.deaths,
            "leaving_rate": -self.generator.diagonal(),
            "life_expectancy": self.life_expectancy(),
        }
        return pd.DataFrame(columns, pd.RangeIndex(1, self.states + 1, name="state"))

    def _sweep(self, vector: Floats, times: Floats) -> Floats:
        if self.ageing is not None:
            return kernels.forward(vector, self.ageing, self.deaths, times)[0]
        path, transition = np.empty((times.size, self.states)), cache(partial(exponential, self.generator))
        for row, step in enumerate(np.diff(times, prepend=0.0)):
            path[row] = vector = vector @ transition(step)
        return path

    def _draw(self, axes: Axes) -> None:
        times = pd.Index(np.linspace(0, self.mean + 3 * self.sd, 101), name="years")
        draw_lines(axes, pd.DataFrame(self.survival(times), times), "Alive", "percent")

    def __repr__(self) -> str:
        form = "general" if self.ageing is None else "bidiagonal"
        return f"<PhaseType: {self.states} states, {form}, mean {self.mean:.4g}, sd {self.sd:.4g}>"


def _solve(matrix: Floats, vector: Floats) -> Floats:
    return np.linalg.solve(matrix, vector).astype(np.float64)


def distinct_times(times: ArrayLike) -> tuple[Floats, np.ndarray]:
    """The different times in ascending order, and the position among them of each time given."""
    given = non_negative("A time or age", times)
    unique, position = np.unique(given, return_inverse=True)
    return unique, position.reshape(given.shape)


def among_survivors(occupancy: Floats, ages: ArrayLike) -> Floats:
    alive = occupancy.sum(axis=-1)
    require("An age", ages, alive > 1e-290, "one that somebody can reach")
    return occupancy / alive[..., None]


def yearly_forces(survival: Floats) -> Floats:
    """The constant force in each year between consecutive values of `survival`, along its last axis."""
    logs = np.log(np.maximum(survival, 1e-290))
    return np.where(survival[..., 1:] > 1e-290, np.maximum(-np.diff(logs), 0), CERTAIN_DEATH)


def require_convergence(force: float, decay_rate: float) -> None:
    if force + decay_rate <= 0:
        raise InputError(
            f"A value for life is infinite at {np.expm1(force):.2%} interest, since payments grow faster "
            f"than lives die out. The rate must be above {np.expm1(-decay_rate):.2%}."
        )
