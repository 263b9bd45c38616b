"""Markov models: named states, and intensities that depend on age."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.arrays import Booleans, Floats, Integers, non_negative, whole
from models.errors import InputError
from models.mortality.scenarios import AGES
from models.multistate.intensities import TransitionIntensity
from models.multistate.matrices import exponentials

__all__ = ["MarkovModel"]

Transition = tuple[str, str]

LONGEST_STEP = 1 / 12
GAUSS = 3**0.5 / 6


@dataclass(frozen=True, eq=False, repr=False, init=False)
class MarkovModel:
    """A life that moves between `states` at yearly `intensities`, given by (origin, destination).

    An intensity is a number, a law, a life table, a function of age, `by_age(...)` or `MORTALITY`.
    Without `states`, they are taken in the order of their first mention.

    >>> MarkovModel({("well", "ill"): 0.1, ("ill", "well"): 2.0})
    <MarkovModel: well to ill, ill to well>
    """

    states: tuple[str, ...]
    transitions: tuple[Transition, ...]
    _intensities: tuple[TransitionIntensity, ...]

    def __init__(self, intensities: Mapping[Transition, Any], states: Sequence[str] | None = None) -> None:
        if not intensities:
            raise InputError('A model needs at least one transition, such as {("alive", "dead"): 0.01}.')
        for pair in intensities:
            if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
                raise InputError(
                    f'A transition joins two different states, as ("well", "ill"), not {pair!r}.'
                )
        mentioned = [state for pair in intensities for state in pair]
        vars(self).update(states=tuple(dict.fromkeys(mentioned if states is None else states)))
        self.positions(mentioned)
        rates = [
            TransitionIntensity.of(rate, f"The intensity from {label(pair)}")
            for pair, rate in intensities.items()
        ]
        vars(self).update(transitions=tuple(intensities), _intensities=tuple(rates))

    @property
    def intensities(self) -> Mapping[Transition, TransitionIntensity]:
        return MappingProxyType(dict(zip(self.transitions, self._intensities, strict=True)))

    @cached_property
    def origins(self) -> Integers:
        return self.positions([origin for origin, _ in self.transitions])

    @cached_property
    def destinations(self) -> Integers:
        return self.positions([destination for _, destination in self.transitions])

    @cached_property
    def reaches(self) -> Booleans:
        """Whether each state (rows) can lead to each (columns), by one transition or more."""
        reaches = self.generators(np.ones(len(self.transitions))) > 0
        for _ in self.states:
            reaches = reaches | (reaches @ reaches)
        return reaches

    def positions(self, states: Any) -> Integers:
        """Where a state, or each of several, stands in `states`."""
        names = np.asarray(states, dtype=object)
        found = pd.Index(self.states, dtype=object).get_indexer(pd.Index(names.ravel(), dtype=object))
        for unknown in names.ravel()[found < 0][:1]:
            raise InputError(f"There is no state {unknown!r}; the states are {', '.join(self.states)}.")
        return found.astype(np.int64).reshape(names.shape)

    def rates(self, ages: ArrayLike) -> Floats:
        """The intensities at exact ages, with a last axis of transitions."""
        ages = non_negative("An age", ages)
        for pair, intensity in self.intensities.items():
            if intensity.curve is None or intensity.durations:
                reason = "a valuation's mortality" if intensity.curve is None else "the time in the state"
                raise InputError(
                    f"The intensity from {label(pair)} depends on {reason}, so age alone does not give it. "
                    "Value it with MultistatePolicies and TransitionScenarios.of(model)."
                )
        rates = np.stack([intensity.at(ages) for intensity in self._intensities], axis=-1)
        self.require_rates(rates, ages[..., None])
        return rates

    def require_rates(self, rates: Floats, ages: ArrayLike) -> None:
        """Refuse intensities (transitions last) that are negative or unknown at `ages`, which broadcast."""
        if (rates >= 0).all():
            return
        place = tuple(np.argwhere(~(rates >= 0))[0])
        subject = f"The intensity from {label(self.transitions[place[-1]])}"
        age = int(np.broadcast_to(ages, rates.shape)[place])
        if np.isnan(rates[place]):
            raise InputError(f"{subject} has no rate at age {age}. Add that age, or end the cover before it.")
        raise InputError(f"{subject} must be zero or more, not {rates[place]:g} at age {age}.")

    def generators(self, rates: Floats) -> Floats:
        """Matrices Q from intensities with a last axis of transitions. Each row sums to zero."""
        matrices = np.zeros((*rates.shape[:-1], len(self.states), len(self.states)))
        matrices[..., self.origins, self.destinations] = rates
        diagonal = np.arange(len(self.states))
        matrices[..., diagonal, diagonal] = -matrices.sum(axis=-1)
        return matrices

    def matrices(self, age: float, periods: int, frequency: int = 1, *, euler: int | None = None) -> Floats:
        """The transition matrix of each period of 1 / `frequency` years from the exact `age`.

        The forward equations P′ = P Q are solved to fourth order in steps of at most a month (Blanes and
        Moan, 2006), which is exact for tables. `euler` asks instead for that many Euler steps a period.
        """
        age = float(non_negative("An age", age))
        frequency = whole("The frequency", frequency, 1)
        times = np.arange(whole("The number of periods", periods, 0) + 1) / frequency
        if periods == 0:
            return np.empty((0, len(self.states), len(self.states)))
        if euler is not None:
            return self._euler(age + times, whole("The number of Euler steps", euler, 1))
        return self._between(age + times)

    def probabilities(self, age: float, years: float) -> pd.DataFrame:
        """The chance of being in each state (columns) after `years`, from each state (rows) at `age`."""
        ages = float(non_negative("An age", age)) + np.array([0, float(non_negative("The years", years))])
        matrix = self._between(ages)[0] if years > 0 else np.eye(len(self.states))
        return pd.DataFrame(matrix, pd.Index(self.states, name="from"), pd.Index(self.states, name="to"))

    def project(
        self,
        counts: Mapping[str, float] | str,
        age: float,
        years: int,
        frequency: int = 1,
        *,
        euler: int | None = None,
    ) -> pd.DataFrame:
        """Expected numbers by age and state, from `counts` by state at `age`, or from one life's state."""
        counts = {counts: 1.0} if isinstance(counts, str) else counts
        start = np.zeros(len(self.states))
        start[self.positions(list(counts))] = non_negative("A count", list(counts.values()))
        matrices = self.matrices(age, years * frequency, frequency, euler=euler)
        ages = pd.Index(age + np.arange(len(matrices) + 1) / frequency, name="age")
        return pd.DataFrame(list(accumulate(matrices, np.matmul, initial=start)), ages, list(self.states))

    def expected_years(self, age: float, state: str | None = None) -> pd.Series:
        """The years still to be spent in each state that can be left. Their sum is the remaining life."""
        months = 12 * max(1, int(AGES.size - age))
        shares = self.project(state or self.states[0], age, months // 12, 24).to_numpy()
        simpson = (shares[:-1:2] + 4 * shares[1::2] + shares[2::2]).sum(axis=0) / 72
        return pd.Series(simpson, list(self.states), name="years").iloc[np.unique(self.origins)]

    def _between(self, ages: Floats) -> Floats:
        """The matrix from each of the ascending `ages` to the next. No step spans a change in a table."""
        cuts = [ages, np.arange(ages[0], ages[-1], LONGEST_STEP)]
        cuts += [np.arange(-intensity.shift % 1, ages[-1]) for intensity in self._intensities]
        knots = np.unique(np.concatenate(cuts).round(11))
        knots = knots[(knots >= ages[0].round(11)) & (knots <= ages[-1].round(11))]
        width = np.diff(knots)
        early, late = (self.rates(knots[:-1] + width * (0.5 + side * GAUSS)) for side in (-1, 1))
        mean, tilt = (early + late) / 4, GAUSS * (late - early)
        tilt = np.clip(tilt, -mean, mean)  # binds only where a function of age jumps within a step
        first, second = (
            exponentials(self.generators((mean + side * tilt) * width[:, None])) for side in (-1, 1)
        )
        return self._products(first @ second, np.searchsorted(knots, ages.round(11)))

    def _euler(self, ages: Floats, steps: int) -> Floats:
        """I + Q h, with Q at the end of each step."""
        knots = np.linspace(ages[0], ages[-1], steps * (ages.size - 1) + 1)
        just_before = knots[1:] - 1e-12  # a table's rate for the year that ends there
        matrices = np.eye(len(self.states)) + self.generators(self.rates(just_before)) * (knots[1] - knots[0])
        for step in np.flatnonzero((matrices < 0).any(axis=(1, 2)))[:1]:
            raise InputError(
                f"The Euler scheme gives a negative probability from age {knots[step]:.4g}. "
                f"Take more steps than euler={steps}, or leave `euler` out."
            )
        return self._products(matrices, np.arange(ages.size) * steps)

    def _products(self, matrices: Floats, bounds: Integers) -> Floats:
        products = np.tile(np.eye(len(self.states)), (bounds.size - 1, 1, 1))
        for offset in range(np.diff(bounds).max()):
            unfinished = bounds[:-1] + offset < bounds[1:]
            products[unfinished] = products[unfinished] @ matrices[bounds[:-1][unfinished] + offset]
        return products

    def __repr__(self) -> str:
        return f"<MarkovModel: {', '.join(map(label, self.transitions))}>"


def label(transition: Transition) -> str:
    return " to ".join(transition)
