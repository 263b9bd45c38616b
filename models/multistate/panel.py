"""Panel data: states seen only at visits, with any moves in between (Kalbfleisch and Lawless, 1985)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numba
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.arrays import Booleans, Floats, Integers, non_negative, require
from models.errors import InputError
from models.mortality.scenarios import AGES, OLDEST_AGE
from models.multistate.markov import MarkovModel, label
from models.multistate.scenarios import TransitionScenarios
from models.results import ERRORS_IN_INTERVAL

__all__ = ["Panel"]

WIDEST = 9.0
"""The search for a maximum keeps the logarithm of each factor within this."""


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Pairs of consecutive visits: their exact `ages`, and the positions of the `states` seen at them.

    Where `exact`, the second is the very moment of entering its state, as a date of death is.
    """

    model: MarkovModel
    ages: Floats
    states: Integers
    exact: Booleans

    @classmethod
    def from_visits(
        cls, model: MarkovModel, life: ArrayLike, age: ArrayLike, state: Any, exact: Sequence[str] | str = ()
    ) -> "Panel":
        """One entry for each visit, in any order. Entry to the `exact` states is known to the day."""
        lives, ages, states = (
            pd.factorize(np.ravel(life))[0],
            non_negative("An age", age),
            model.positions(state),
        )
        if not lives.shape == ages.shape == states.shape:
            raise InputError("Give a life, an age and a state for each visit.")
        require("An age", ages, ages <= OLDEST_AGE, f"at most {OLDEST_AGE}")
        pairs = consecutive(lives, ages)
        if not pairs.size:
            raise InputError("No life has two visits, so the panel says nothing of any transition.")
        require("The time between two visits", gaps := np.diff(ages[pairs]), gaps > 0, "above zero")
        first, second = states[pairs].T
        for pair in np.flatnonzero(~model.reaches[first, second] & (first != second))[:1]:
            moved = label((model.states[first[pair]], model.states[second[pair]]))
            raise InputError(f"A life goes from {moved}, which the model does not allow.")
        timed = np.isin(second, model.positions(np.ravel(exact))) & (first != second)
        return cls(model, ages[pairs], states[pairs], timed)

    @cached_property
    def basis(self) -> TransitionScenarios:
        """The model before any update."""
        basis = TransitionScenarios.of(self.model)
        if basis.on_mortality.any() or basis.by_duration.any():
            raise InputError(
                "For panel data, every intensity needs rates of its own that depend on age alone. "
                "Give one for death too, and none by duration."
            )
        seen = AGES[int(self.ages.min()) : math.ceil(self.ages.max())]
        self.model.require_rates(basis.table[seen], seen[:, None])
        return basis

    def counts(self) -> pd.DataFrame:
        """Pairs of visits by the first state (rows) and the second (columns)."""
        counts, names = np.zeros((len(self.model.states),) * 2, np.int64), self.model.states
        np.add.at(counts, tuple(self.states.T), 1)
        return pd.DataFrame(counts, pd.Index(names, name="from"), pd.Index(names, name="to"))

    def log_likelihood(self, factors: ArrayLike = 1.0) -> float:
        """Σ ln P(first → second), with the model's intensities times `factors` by transition.

        An exact entry to j contributes the density Σ_k P(first → k) μ(k → j) (Jackson, 2011).
        """
        with np.errstate(divide="ignore"):
            return float(np.log(self._chances(non_negative("A factor", factors))).sum())

    def estimates(self) -> pd.DataFrame:
        """The factor on each intensity at the maximum of the likelihood, with its 95% Wald interval."""
        count = len(self.model.transitions)
        mode, covariance = self.peak(lambda logs: self.log_likelihood(np.exp(logs)), count)
        spread = ERRORS_IN_INTERVAL * np.sqrt(covariance.diagonal())
        with np.errstate(over="ignore"):
            columns = np.exp([mode, mode - spread, mode + spread]).T
        names = pd.Index(map(label, self.model.transitions), name="transition")
        return pd.DataFrame(columns, names, ["factor", "lower", "upper"])

    def peak(self, log_density: Callable[[Floats], float], count: int) -> tuple[Floats, Floats]:
        """The mode of a log density in `count` log factors, and the inverse of its curvature there."""
        from scipy.optimize import minimize

        for pair in np.flatnonzero(self._chances(np.ones(1)) <= 0)[:1]:
            moved = " to ".join(np.take(self.model.states, self.states[pair]))
            raise InputError(
                f"A life goes from {moved} at age {self.ages[pair, 1]:.4g}, which has no chance at all on "
                "these intensities. No factor can mend a zero: give them rates above zero."
            )
        mode = minimize(
            lambda logs: -max(log_density(logs), -1e300) / len(self.ages),
            np.zeros(count),
            bounds=[(-WIDEST, WIDEST)] * count,
            options={"ftol": 1e-13, "gtol": 1e-8},
        ).x
        steps, curvature = 1e-3 * np.eye(count), np.empty((count, count))
        for row, column in zip(*np.triu_indices(count), strict=True):
            one, other = steps[row], steps[column]
            corners = [a * b * log_density(mode + a * one + b * other) for a in (1, -1) for b in (1, -1)]
            curvature[row, column] = curvature[column, row] = -sum(corners) / 4e-6
        sizes, axes = np.linalg.eigh(curvature)
        return mode, axes / np.maximum(sizes, 1e-6) @ axes.T  # a flat direction gets a vast variance

    @cached_property
    def _changes(self) -> Integers:
        """For each age, the next at which some intensity changes."""
        changes = np.append(
            np.flatnonzero((np.diff(self.basis.table, axis=0) != 0).any(axis=1)) + 1, AGES.size
        )
        return changes[np.searchsorted(changes, AGES, side="right")]

    def _chances(self, factors: Floats) -> Floats:
        ends = self.model.origins, self.model.destinations
        rates = self.basis.table * factors
        return _chances(
            self.ages, self.states, self.exact, rates, self._changes, *ends, len(self.model.states)
        )

    def __repr__(self) -> str:
        return f"<Panel: {len(self.ages):,} pairs of visits among {', '.join(self.model.states)}>"


def consecutive(lives: Integers, ages: Floats) -> Integers:
    """The positions of each visit and of the same life's next."""
    order = np.lexsort((ages, lives))
    return np.column_stack([order[:-1], order[1:]])[np.diff(lives[order]) == 0]


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _chances(
    ages: Floats,
    states: Integers,
    exact: Booleans,
    rates: Floats,
    changes: Integers,
    origins: Integers,
    destinations: Integers,
    count: int,
) -> Floats:
    """Each pair's likelihood, by uniformization of one row over each stretch of constant intensities."""
    fastest, leaving = np.zeros(len(rates)), np.zeros((len(rates), count))
    for year in range(len(rates)):
        for move in range(len(origins)):
            leaving[year, origins[move]] += rates[year, move]
            fastest[year] = max(fastest[year], leaving[year, origins[move]])
    chances, shares, term, after = np.zeros(len(ages)), np.empty(count), np.empty(count), np.empty(count)
    for pair in range(len(ages)):
        for state in range(count):
            shares[state] = state == states[pair, 0]
        age, year = ages[pair, 0], 0
        while age < ages[pair, 1]:
            year = int(age)
            end = min(ages[pair, 1], changes[year], age + 100 / fastest[year])
            jumps, weight, order = fastest[year] * (end - age), 1.0, 0
            for state in range(count):
                shares[state] = term[state] = shares[state] * math.exp(-jumps)
            while weight > 1e-15 or order < count:
                order += 1
                weight *= jumps / order
                for state in range(count):
                    after[state] = term[state] * (fastest[year] - leaving[year, state])
                for move in range(len(origins)):
                    after[destinations[move]] += term[origins[move]] * rates[year, move]
                for state in range(count):
                    term[state] = after[state] * ((end - age) / order)
                    shares[state] += term[state]
            age = end
        if not exact[pair]:
            chances[pair] = shares[states[pair, 1]]
        for move in range(len(origins) if exact[pair] else 0):
            if destinations[move] == states[pair, 1]:
                chances[pair] += shares[origins[move]] * rates[year, move]
    return chances
