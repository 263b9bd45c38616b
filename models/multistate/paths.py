"""Simulated paths, drawn from one move to the next: the cost is that of the moves, not of the steps."""

import math
from dataclasses import dataclass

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

CERTAIN = 50.0
"""A hazard that no random number exceeds."""


@dataclass(frozen=True, eq=False)
class Walk:
    """One draw's chances, ready to simulate: hazards of leaving, and their running sums in a last row."""

    chain: Chain
    chances: Floats
    hazards: Floats
    summed: Floats

    @classmethod
    def of(cls, chain: Chain, chances: Floats) -> "Walk":
        """`chances` are those of the chain for one draw."""
        chances = np.ascontiguousarray(chances)
        hazards = -np.log(np.clip(chances[..., -1], math.exp(-CERTAIN), 1))
        last = chain.rows["kind"][np.append(chain.fresh[1:], 0) - 1]
        return cls(chain, chances, hazards, _running_sums(hazards, last, chain.cell_of))

    def moves(self, key: np.uint64) -> Records:
        """Every move of every life, in order of life and time."""
        chain, room = self.chain, 2 * len(self.chain.walkers) + 64
        tables = (self.chances, self.hazards, self.summed, chain.rows, chain.fresh, chain.cell_of)
        while (count := _walk(moves := np.empty(room, MOVE), chain.walkers, *tables, key)) > room:
            room = count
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


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _walk(
    moves: Records,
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

    A life leaves its state in the step in which its hazard passes a unit exponential number.
    """
    count = 0
    for life in range(len(walkers)):
        walker, stream, used = walkers[life], random_bits(key, life), 1
        older = walker.fraction > 0 and uniform(stream, 0) < walker.fraction
        cohort, row, horizon = walker.older if older else walker.younger, np.int64(walker.row), walker.horizon
        step, since = 0, -rows[row].duration
        while step < horizon:
            state, chance = rows[row].state, uniform(stream, used)
            if (
                rows[row].next == row
                and chance >= summed[cohort, state, horizon] - summed[cohort, state, step]
            ):
                break  # −ln(1 − chance) is larger still, so most lives need no logarithm
            left = -math.log(1 - chance)
            while step < horizon and rows[row].next != row:
                left -= hazards[cell_of[cohort, step], rows[row].kind]
                if left < 0:
                    break
                step, row = step + 1, rows[row].next
            if left >= 0:
                level, span = summed[cohort, state, step] + left, horizon + 1 - step
                while span > 1:  # bisection without a branch
                    half = span >> 1
                    step += half * (summed[cohort, state, np.uint64(step + half)] <= level)
                    span -= half
            if step >= horizon:
                break
            cell, kind, destination, total = cell_of[cohort, step], rows[row].kind, state, 0.0
            for other in range(len(fresh)):
                total += chances[cell, kind, other]
            total *= uniform(stream, used + 1)
            for other in range(len(fresh)):
                destination = other if total > 0 else destination
                total -= chances[cell, kind, other]
            step, used = step + 1, used + 2
            if count < len(moves):
                move = moves[count]
                move.life, move.step, move.since = life, step, since
                move.origin, move.destination = state, destination
            count, row, since = count + 1, fresh[destination], step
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
