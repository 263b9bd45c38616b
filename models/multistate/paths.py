"""Simulated paths, drawn from one move to the next: the cost is that of the moves, not of the steps."""

import math
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
import pandas as pd

from models.arrays import Floats, Integers, non_negative
from models.multistate.chain import Chain, Records
from models.multistate.markov import MarkovModel, whole
from models.multistate.scenarios import TransitionScenarios
from models.randomness import random_bits, stream_key, uniform

__all__ = ["Paths", "simulate_paths"]

MOVE = np.dtype([(name, "i4") for name in ("life", "step", "origin", "destination", "since")])
"""`step` is the first at which the life is seen in `destination`, and `since` that for `origin`."""

Index = np.uint64
ONE = Index(1)

CERTAIN = 50.0
"""A hazard that no random number exceeds."""


@dataclass(frozen=True, eq=False)
class Walk:
    """One draw's chances, ready to simulate.

    `hazards` are those of leaving in a step, and `summed` their running sums for each state's last row.
    `bounds` is, in either cohort, no less than each life's chance of ever moving.
    """

    chain: Chain
    chances: Floats
    hazards: Floats
    summed: Floats
    bounds: Floats

    @classmethod
    def of(cls, chain: Chain, chances: Floats) -> "Walk":
        """`chances` are those of the chain for one draw."""
        chances = np.ascontiguousarray(chances)
        hazards = -np.log(np.clip(chances[..., -1], math.exp(-CERTAIN), 1))
        last = chain.rows["kind"][np.append(chain.fresh[1:], 0) - 1]
        summed = _running_sums(hazards, last, chain.cell_of)
        return cls(chain, chances, hazards, summed, _bounds(chain.walkers, chain.rows, summed))

    def moves(self, key: np.uint64, spent: Any = None) -> Records:
        """Every move of every life, by life and time. It overwrites `spent`, an earlier result."""
        chain = self.chain
        lives = _may_move(self.bounds, chain.fractions, key)
        tables = (
            chain.walkers,
            self.chances,
            self.hazards,
            self.summed,
            chain.rows,
            chain.fresh,
            chain.cell_of,
        )
        moves = np.empty(4 * lives.size, MOVE) if spent is None else spent.base
        while (count := _walk(moves, lives, *tables, key)) > len(moves):
            moves = np.empty(2 * count, MOVE)
        return moves[:count]


@numba.njit(cache=True, nogil=True)
def _running_sums(hazards: Floats, kinds: Integers, cell_of: Integers) -> Floats:
    summed = np.zeros((len(cell_of), len(kinds), cell_of.shape[1] + 1))
    for cohort in range(len(cell_of)):
        for step in range(cell_of.shape[1]):
            for state in range(len(kinds)):
                hazard = hazards[cell_of[cohort, step], kinds[state]]
                summed[cohort, state, step + 1] = summed[cohort, state, step] + hazard
    return summed


@numba.njit(cache=True, nogil=True)
def _bounds(walkers: Records, rows: Records, summed: Floats) -> Floats:
    bounds = np.ones((2, len(walkers)))
    for life, walker in enumerate(walkers):
        if rows[walker.row].next == walker.row:
            bounds[0, life] = summed[walker.younger, rows[walker.row].state, walker.horizon]
            bounds[1, life] = summed[walker.older, rows[walker.row].state, walker.horizon]
    return bounds


@numba.njit(cache=True, forceinline=True)
def _first_numbers(stream: np.uint64) -> tuple[float, float]:
    """Two uniform numbers from a stream's own key: 40 bits for the first stay, and 24 for the cohort."""
    high, low = np.int64(stream >> np.uint64(24)), np.int64(stream & np.uint64(2**24 - 1))
    return (high + 0.5) * 2.0**-40, (low + 0.5) * 2.0**-24


@numba.njit(cache=True, nogil=True)
def _may_move(bounds: Floats, fractions: Floats, key: np.uint64) -> Integers:
    """Most lives never move. As −ln(1 − u) exceeds u, they are found without a logarithm or a branch."""
    lives, count = np.empty(len(fractions) + 1, np.int64), np.uint64(0)
    for life in range(len(fractions)):
        chance, side = _first_numbers(random_bits(key, life))
        lives[count] = life
        count += np.uint64(chance < bounds[np.uint64(side < fractions[life]), life])
    return lives[:count]


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _walk(
    moves: Records,
    lives: Integers,
    walkers: Records,
    chances: Floats,
    hazards: Floats,
    summed: Floats,
    rows: Records,
    fresh: Integers,
    cell_of: Integers,
    key: np.uint64,
) -> int:
    """Fill in as many moves as there is room for, and count them all. Each life has its own stream.

    A life leaves its state in the step in which its hazard passes a unit exponential number. Indices are
    unsigned, which spares the test for a negative one.
    """
    count = 0
    for life in lives:
        walker, stream, used = walkers[Index(life)], random_bits(key, life), 0
        chance, side = _first_numbers(stream)
        cohort = Index(walker.older if side < walker.fraction else walker.younger)
        row, horizon = Index(walker.row), Index(walker.horizon)
        step, since = Index(0), -rows[row].duration
        while step < horizon:
            state, settled = Index(rows[row].state), Index(rows[row].next) == row
            if settled and chance >= summed[cohort, state, horizon] - summed[cohort, state, step]:
                break
            left = -math.log(1 - chance)
            while step < horizon and Index(rows[row].next) != row:
                left -= hazards[Index(cell_of[cohort, step]), Index(rows[row].kind)]
                if left < 0:
                    break
                step, row = step + ONE, Index(rows[row].next)
            if left >= 0:
                level, span = summed[cohort, state, step] + left, horizon + ONE - step
                while span > ONE:  # bisection without a branch
                    half = span >> ONE
                    step += half * Index(summed[cohort, state, step + half] <= level)
                    span -= half
            if step >= horizon:
                break
            cell, kind, destination, total = (
                Index(cell_of[cohort, step]),
                Index(rows[row].kind),
                Index(0),
                0.0,
            )
            for other in range(len(fresh)):
                total += chances[cell, kind, other]
            total *= uniform(stream, used)
            for other in range(len(fresh) - 1):
                total -= chances[cell, kind, other]
                destination += Index(total > 0)
            step, chance, used = step + ONE, uniform(stream, used + 1), used + 2
            if count < len(moves):
                move = moves[Index(count)]
                move.life, move.step, move.since = life, step, since
                move.origin, move.destination = state, destination
            count, row, since = count + 1, Index(fresh[destination]), np.int64(step)
    return count


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """`count` simulated lives who start in `state` at `age`, seen `frequency` times a year."""

    model: MarkovModel
    age: float
    state: str
    count: int
    frequency: int
    periods: int
    _moves: Records

    @property
    def states(self) -> np.ndarray:
        """Positions in the model's states, by path and time from 0."""
        changes = np.zeros((self.count, self.periods + 1), np.int16)
        changes[:, 0], moves = self.model.positions(self.state), self._moves
        changes[moves["life"], moves["step"]] = moves["destination"] - moves["origin"]
        return changes.cumsum(axis=1, dtype=np.int16)

    def counts(self) -> pd.DataFrame:
        """The number of paths in each state at each age."""
        changes = np.zeros((self.periods + 1, len(self.model.states)), np.int64)
        changes[0, self.model.positions(self.state)] = self.count
        np.add.at(changes, (self._moves["step"], self._moves["destination"]), 1)
        np.add.at(changes, (self._moves["step"], self._moves["origin"]), -1)
        ages = pd.Index(self.age + np.arange(self.periods + 1) / self.frequency, name="age")
        return pd.DataFrame(changes.cumsum(axis=0), ages, list(self.model.states))

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each change of state, at the age at which it is first seen."""
        moves, names = self._moves[self._moves["origin"] != self._moves["destination"]], self.model.states
        columns = {"path": moves["life"], "age": self.age + moves["step"] / self.frequency}
        ends = {"from": moves["origin"], "to": moves["destination"]}
        return pd.DataFrame(columns | {name: np.take(names, states) for name, states in ends.items()})

    def __repr__(self) -> str:
        return f"<Paths: {self.count:,} from {self.state} at age {self.age:g}>"


def simulate_paths(
    model: MarkovModel, age: float, state: str, years: int, frequency: int = 1, *, draws: int, seed: int
) -> Paths:
    """`draws` independent lives, with each intensity at its mean over the year of age."""
    draws, frequency = whole("The number of draws", draws), whole("The frequency", frequency)
    periods = whole("The number of periods", years * frequency)
    chain = Chain.of(
        TransitionScenarios.of(model),
        None,
        start=0.0,
        steps=frequency,
        age=np.full(draws, non_negative("An age", age)),
        group=np.zeros(draws, np.int64),
        state=np.full(draws, model.positions(state)),
        duration=np.zeros(draws),
        horizon=np.full(draws, periods),
    )
    moves = Walk.of(chain, chain.chances(slice(1))[..., 0]).moves(stream_key(seed, "paths"))
    return Paths(model, float(age), state, draws, frequency, periods, moves)
