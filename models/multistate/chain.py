"""Lives moving between states in equal steps of time, on transition scenarios.

A life's position is a *row*: its state and, where that matters, its whole steps in that state. A life in
row d is taken to have been there for d + ½ steps. A life aged x + f follows the cohort aged exactly x with
probability 1 − f, and otherwise that aged x + 1. Expected values and paths rest on the same chances.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, Integers, Records
from models.mortality.scenarios import OLDEST_AGE, MortalityScenarios, in_block
from models.multistate.matrices import lane_exponentials, lane_generators
from models.multistate.scenarios import TransitionScenarios

ROW = np.dtype([(name, "i8") for name in ("state", "duration", "next", "kind")])
"""`next` is the row after one more step in the state. Rows of one `kind` have the same chances."""

WALKER = np.dtype(
    [(name, "i4") for name in ("younger", "older", "row", "horizon")] + [("fraction", "f8")], align=True
)
"""A life's two cohorts, its first row, the steps for which it is followed, and the chance of the older."""


@dataclass(frozen=True, eq=False)
class Chain:
    """`fresh` is each state's first row, and `cell_of` each cohort's cell by step.

    A cell is a group, an age and a year. `shares` gives, for each kind of row, the part of the next step
    that it spends in each band of duration.
    """

    transitions: TransitionScenarios
    mortality: MortalityScenarios | None
    start: float
    steps: int
    rows: Records
    fresh: Integers
    shares: Floats
    walkers: Records
    cells: tuple[Integers, Integers, Integers]
    cell_of: Integers

    @classmethod
    def of(
        cls,
        transitions: TransitionScenarios,
        mortality: MortalityScenarios | None,
        *,
        start: float,
        steps: int,
        age: Floats,
        group: Integers,
        state: Integers,
        duration: Floats,
        horizon: Integers,
        memory: ArrayLike = 0,
    ) -> "Chain":
        """`steps` are a year. `memory` is, by state, the whole steps in it that payments must tell apart."""
        mortality = mortality if transitions.on_mortality.any() else None
        rows, fresh, shares = _rows(transitions, steps, memory)
        walkers = np.zeros(age.size, WALKER)
        walkers["fraction"], walkers["horizon"] = age % 1, horizon
        deepest = np.bincount(rows["state"])[state] - 1
        walkers["row"] = fresh[state] + np.minimum(duration * steps + 1e-9, deepest).astype(np.int64)

        _, groups, _, years, _ = transitions.projected_force(mortality, [0], start, 2, slice(1)).shape
        younger = np.minimum(group, groups - 1) * (OLDEST_AGE + 2) + age.astype(np.int64)
        keys, cohort = np.unique([younger, younger + (age % 1 > 0)], return_inverse=True)
        walkers["younger"], walkers["older"] = cohort = cohort.reshape(2, -1)
        lengths = np.zeros(keys.size, np.int64)
        np.maximum.at(lengths, cohort, np.broadcast_to(horizon, cohort.shape))
        # The older cohort may run past the last age that any life reaches, and then keeps that age's rates.
        reached = np.max(age + (horizon - 0.51) / steps, where=horizon > 0, initial=age.min())
        oldest = min(int(reached), OLDEST_AGE)
        cells, cell_of = _cells(keys, lengths, steps, oldest, dated=years > 1)
        return cls(transitions, mortality, start, steps, rows, fresh, shares, walkers, cells, cell_of)

    @property
    def draws(self) -> int:
        return max(self.transitions.draws, 1 if self.mortality is None else self.mortality.draws)

    @cached_property
    def fractions(self) -> Floats:
        return np.ascontiguousarray(self.walkers["fraction"])

    def chances(self, block: slice) -> Floats:
        """By cell, kind of row, outcome and draw: the chance of arriving in each state, then of staying."""
        group, age, year = self.cells
        force = self.transitions.projected_force(
            self.mortality, np.arange(age.min(), age.max() + 1), self.start, int(year.max()) + 1, block
        )
        force = force[:, group, age - age.min(), np.minimum(year, force.shape[3] - 1)]
        self.transitions.model.require_rates(force, age[:, None])
        force = np.moveaxis(force, 0, -1) / self.steps
        return self._markov(force) if len(self.rows) == len(self.fresh) else self._semi_markov(force, block)

    def _exponentials(self, force: Floats) -> Floats:
        moves = zip(self.transitions.model.origins, self.transitions.model.destinations, strict=True)
        return lane_exponentials(lane_generators(force, moves, len(self.fresh)))

    def _markov(self, force: Floats) -> Floats:
        matrices, states = self._exponentials(force), np.arange(len(self.fresh))
        chances = np.concatenate([matrices, matrices[:, states, states, None]], axis=2)
        chances[:, states, states] = 0
        return chances

    def _semi_markov(self, force: Floats, block: slice) -> Floats:
        """Staying is exact. Whoever leaves does so at an even time in the step, and may then move again."""
        scenarios, model, states = self.transitions, self.transitions.model, len(self.fresh)
        by_band = np.where(scenarios.by_duration, in_block(scenarios.duration_factors, block), 1).T
        newcomer = band_shares(scenarios.durations, np.zeros(1), 0.5 / self.steps)[0] @ by_band
        half = self._exponentials(force * newcomer / 2)
        onward = (np.eye(states)[..., None] + 4 * half + np.einsum("cijd,cjkd->cikd", half, half)) / 6
        chances = np.zeros((len(force), len(self.shares), states + 1, force.shape[-1]))
        for state in range(states):
            kinds = np.unique(self.rows["kind"][self.rows["state"] == state])
            exits, own = np.flatnonzero(model.origins == state), chances[:, kinds[0] : kinds[-1] + 1]
            rates = force[:, exits, None] * (self.shares[kinds] @ by_band[exits])
            total = rates.sum(axis=1)
            leaving = -np.expm1(-total)
            own[:, :, states] = 1 - leaving
            rates *= (leaving / np.maximum(total, 1e-300))[:, None]
            own[:, :, :states] = np.einsum("cekd,cejd->ckjd", rates, onward[:, model.destinations[exits]])
        return chances


def band_shares(limits: Floats, begins: Floats, width: float) -> Floats:
    """The part of each stretch of `width` years from `begins` that lies in each band of duration."""
    edges = np.concatenate([[0], limits, [np.inf]])
    return np.diff(np.clip((edges - begins[:, None]) / width, 0, 1), axis=1)


def _rows(
    transitions: TransitionScenarios, steps: int, memory: ArrayLike
) -> tuple[Records, Integers, Floats]:
    model, limits = transitions.model, transitions.durations
    deepest = np.array(np.broadcast_to(memory, len(model.states)), np.int64)
    timed = np.isin(np.arange(len(model.states)), model.origins[transitions.by_duration])
    deepest[timed] = np.maximum(deepest[timed], math.ceil(limits.max(initial=0) * steps))
    fresh = np.cumsum(deepest + 1) - deepest - 1
    rows = np.zeros((deepest + 1).sum(), ROW)
    rows["state"] = state = np.repeat(np.arange(deepest.size), deepest + 1)
    rows["duration"] = np.arange(len(rows)) - fresh[state]
    rows["next"] = np.arange(len(rows)) + (rows["duration"] < deepest[state])
    shares = band_shares(limits, np.where(timed[state], rows["duration"] + 0.5, 0) / steps, 1 / steps)
    differs = (rows["duration"] == 0) | np.diff(shares, axis=0, prepend=-1).any(axis=1)
    rows["kind"] = np.cumsum(differs) - 1
    return rows, fresh, shares[differs]


def _cells(
    cohorts: Integers, lengths: Integers, steps: int, oldest: int, *, dated: bool
) -> tuple[tuple[Integers, Integers, Integers], Integers]:
    """The cells that the cohorts pass through. Beyond its own length, a cohort stays in its last."""
    group, age = np.divmod(cohorts[:, None], OLDEST_AGE + 2)
    year = np.minimum(np.arange(max(lengths.max(), 1)), np.maximum(lengths - 1, 0)[:, None]) // steps
    shape = (int(group.max()) + 1, oldest + 1, int(year.max()) + 1)
    keys = np.ravel_multi_index((group, np.minimum(age + year, oldest), year * dated), shape)
    used, cell_of = np.unique(keys, return_inverse=True)
    groups, ages, years = np.unravel_index(used, shape)
    return (groups, ages, years), cell_of.reshape(keys.shape)
