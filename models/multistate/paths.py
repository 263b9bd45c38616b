"""Simulated paths, drawn from one move to the next: the cost is that of the moves, not of the steps."""

import math
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
import pandas as pd

from models.arrays import Booleans, Floats, Integers, Records, draw_count, non_negative, whole
from models.multistate.chain import Chain
from models.multistate.markov import MarkovModel
from models.multistate.scenarios import TransitionScenarios
from models.randomness import random_bits, stream_key, uniform
from models.results import Axes, Displayed, draw_lines

__all__ = ["Paths", "simulate_paths"]

MOVE = np.dtype([(name, "i4") for name in ("life", "step", "origin", "destination", "since")])
"""`step` is the first at which the life is seen in `destination`, and `since` that for `origin`."""

STAY = np.dtype(
    [(name, "u4") for name in ("life", "cohort", "state", "row", "step", "horizon")]
    + [("since", "i8"), ("stream", "u8"), ("chance", "f8"), ("level", "f8")]
)
"""A life's time in one state, which the uniform number `chance` ends. Unsigned indices are the quicker."""

Index = np.uint64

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
        """Every move of every life: all first moves, then all second, and so on.

        It overwrites `spent`, an earlier result.
        """
        chain = self.chain
        lives = _may_move(self.bounds, chain.fractions, key).nonzero()[0]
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
def _may_move(bounds: Floats, fractions: Floats, key: np.uint64) -> Booleans:
    """Most lives never move. As −ln(1 − u) exceeds u, they are found without a logarithm or a branch."""
    may = np.empty(len(fractions), np.bool_)
    for life in range(len(fractions)):
        chance, side = _first_numbers(random_bits(key, life))
        younger, older = bounds[0, life], bounds[1, life]
        may[life] = chance < (older if side < fractions[life] else younger)
    return may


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

    All lives make one move before any makes the next, so that the processor can overlap their work.
    """
    stays, count, used = _first_stays(lives, walkers, rows, key), 0, 0
    while len(stays):
        _set_levels(stays, hazards, summed, rows, cell_of)
        _advance(stays, summed)
        kept = 0
        for stay in stays:
            if stay.step >= stay.horizon:
                continue
            cell, kind = Index(cell_of[stay.cohort, stay.step]), Index(rows[stay.row].kind)
            state, step = _destination(chances, cell, kind, uniform(stay.stream, used)), stay.step + Index(1)
            if count < len(moves):
                move = moves[Index(count)]
                move.life, move.step, move.since = stay.life, step, stay.since
                move.origin, move.destination = stay.state, state
            row, chance = Index(fresh[state]), uniform(stay.stream, used + 1)
            ahead = summed[stay.cohort, state, stay.horizon] - summed[stay.cohort, state, step]
            new = stays[Index(kept)]  # written in any case, and kept only if it may end
            new.life, new.cohort, new.horizon, new.stream = stay.life, stay.cohort, stay.horizon, stay.stream
            new.state, new.row, new.step, new.since, new.chance = state, row, step, step, chance
            count, kept = count + 1, kept + ((chance < ahead) | (Index(rows[row].next) != row))
        stays, used = stays[:kept], used + 2
    return count


@numba.njit(cache=True, nogil=True)
def _first_stays(lives: Integers, walkers: Records, rows: Records, key: np.uint64) -> Records:
    stays = np.empty(len(lives), STAY)
    for position, life in enumerate(lives):
        stay, walker = stays[position], walkers[Index(life)]
        stay.life, stay.stream, stay.step, stay.horizon = life, random_bits(key, life), 0, walker.horizon
        stay.chance, side = _first_numbers(stay.stream)
        stay.cohort, stay.row = walker.older if side < walker.fraction else walker.younger, walker.row
        stay.state, stay.since = rows[stay.row].state, -rows[stay.row].duration
    return stays


@numba.njit(cache=True, nogil=True)
def _set_levels(stays: Records, hazards: Floats, summed: Floats, rows: Records, cell_of: Integers) -> None:
    """A stay ends in the step in which its hazard passes a unit exponential number.

    While duration matters, it is followed step by step. What is left of the number then gives the `level`
    that the running sum must pass, which is −1 if the stay has already ended.
    """
    for stay in stays:
        left, step, row = -math.log(1 - stay.chance), Index(stay.step), Index(stay.row)
        while Index(rows[row].next) != row and step < stay.horizon:
            left -= hazards[Index(cell_of[stay.cohort, step]), Index(rows[row].kind)]
            if left < 0:
                break
            step, row = step + Index(1), Index(rows[row].next)
        stay.step, stay.row = step, row
        stay.level = summed[stay.cohort, stay.state, step] + left if left >= 0 else -1.0


@numba.njit(cache=True, nogil=True)
def _advance(stays: Records, summed: Floats) -> None:
    """Take each stay to its last step, or to its horizon or beyond, by bisection without a branch."""
    span = summed.shape[2]
    while span > 1:
        half = span // 2
        for stay in stays:
            probe = min(stay.step + Index(half), Index(stay.horizon))
            stay.step += Index(half) * Index(summed[stay.cohort, stay.state, probe] <= stay.level)
        span -= half


@numba.njit(cache=True, forceinline=True)
def _destination(chances: Floats, cell: np.uint64, kind: np.uint64, chance: float) -> np.uint64:
    """The state that a uniform number picks for a life that leaves."""
    states, destination, total = chances.shape[2] - 1, Index(0), 0.0
    for other in range(states):
        total += chances[cell, kind, other]
    total *= chance
    for other in range(states - 1):
        total -= chances[cell, kind, other]
        destination += Index(total > 0)
    return destination


@dataclass(frozen=True, eq=False, repr=False)
class Paths(Displayed):
    """`draws` simulated lives who start in `state` at `age`, seen `frequency` times a year."""

    model: MarkovModel
    age: float
    state: str
    draws: int
    frequency: int
    periods: int
    _moves: Records

    @property
    def states(self) -> np.ndarray:
        """Positions in the model's states, by path and time from 0."""
        changes = np.zeros((self.draws, self.periods + 1), np.int16)
        changes[:, 0], moves = self.model.positions(self.state), self._moves
        changes[moves["life"], moves["step"]] = moves["destination"] - moves["origin"]
        return changes.cumsum(axis=1, dtype=np.int16)

    def counts(self) -> pd.DataFrame:
        """The number of paths in each state at each age."""
        changes = np.zeros((self.periods + 1, len(self.model.states)), np.int64)
        changes[0, self.model.positions(self.state)] = self.draws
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

    def _shown(self) -> pd.DataFrame:
        return self.counts()

    def _draw(self, axes: Axes) -> None:
        draw_lines(axes, self.counts(), "Paths in the state")

    def __repr__(self) -> str:
        return f"<Paths: {self.draws:,} from {self.state} at age {self.age:g}>"


def simulate_paths(
    model: MarkovModel, age: float, state: str, years: int, frequency: int = 1, *, draws: int, seed: int
) -> Paths:
    """`draws` independent lives, with each intensity at its mean over the year of age."""
    draws, frequency = draw_count(draws), whole("The frequency", frequency, 1)
    periods = whole("The number of periods", years * frequency, 1)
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
    by_life = moves[np.argsort(moves["life"], kind="stable")]
    return Paths(model, float(age), state, draws, frequency, periods, by_life)
