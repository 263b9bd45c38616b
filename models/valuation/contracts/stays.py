"""Expected and simulated amounts of payments on stays in states and on the moves between them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numba
import numpy as np

from models.arrays import Booleans, Floats, Integers, Records
from models.multistate.chain import Chain
from models.multistate.paths import MOVE, Index, Walk
from models.valuation.contracts.timetable import Timetable

RULE = np.dtype([(name, "i8") for name in ("stride", "lowest", "highest", "on_transition")])
"""A payment in a state is made after `lowest` whole steps there, and before `highest`."""

OWED = np.dtype([("amount", "f8"), ("first", "i4"), ("stop", "i4")])


POOLING_FROM = 200
"""With more starts than this, uncertain assumptions are worth the shortcut of pooling them."""


@dataclass(frozen=True, eq=False)
class Starts:
    """Lives of one cohort who start alike: their `opening` shares by row, and the steps to follow them for.

    `weights` is what they would be owed, by start, step and payment.
    """

    cohorts: Integers
    opening: Floats
    lengths: Integers
    weights: Floats

    @classmethod
    def of(cls, chain: Chain, timetable: Timetable) -> "Starts":
        walkers, rows = chain.walkers, len(chain.rows)
        lives = np.tile(np.arange(len(walkers)), 2)
        cohorts = np.concatenate([walkers["younger"], walkers["older"]]).astype(np.int64)
        shares = np.concatenate([1 - walkers["fraction"], walkers["fraction"]])
        keys, start_of = np.unique(cohorts * rows + walkers["row"][lives], return_inverse=True)
        lengths, opening = np.zeros(keys.size, np.int64), np.zeros((keys.size, rows))
        np.maximum.at(lengths, start_of, walkers["horizon"][lives])
        opening[np.arange(keys.size), keys % rows] = 1
        shape = (keys.size, timetable.size)
        weights = np.stack([s.totals(lives, shares, start_of, shape) for s in timetable.schedules], axis=-1)
        return cls(keys // rows, opening, lengths, weights)

    def pooled(self, rows: Records) -> "Starts":
        """One start for each cohort and state, in which each duration counts by what its lives are owed."""
        state = rows["state"][self.opening.argmax(axis=1)]
        firsts = np.flatnonzero(np.diff(self.cohorts, prepend=-1) | np.diff(state, prepend=-1))
        sizes = np.abs(self.weights).sum(axis=(1, 2)) + 1e-300
        opening = np.add.reduceat(self.opening * sizes[:, None], firsts)
        opening /= opening.sum(axis=1, keepdims=True)
        lengths = np.maximum.reduceat(self.lengths, firsts)
        return Starts(self.cohorts[firsts], opening, lengths, np.add.reduceat(self.weights, firsts))


@dataclass(frozen=True, eq=False)
class StayProjection:
    """`paid` is by payment, origin and destination, and `followed` says which arrivals can lead to a payment.

    A book with many starts is projected exactly on the central assumptions. How a draw differs from that
    is found from pooled starts, and `correction` joins the two.
    """

    chain: Chain
    timetable: Timetable
    rules: Records
    paid: Booleans
    followed: Booleans
    starts: Starts
    correction: Any = 0.0

    @classmethod
    def of(cls, chain: Chain, timetable: Timetable, rules: Records, paid: Booleans) -> "StayProjection":
        reaches, starts = chain.transitions.model.reaches, Starts.of(chain, timetable)
        paying = np.where(rules["on_transition"][:, None], paid.any(axis=2), paid[:, 0]).any(axis=0)
        exact = cls(chain, timetable, rules, paid, reaches & (paying | (reaches @ paying)), starts)
        if chain.draws == 1 or starts.cohorts.size <= POOLING_FROM:
            return exact
        pooled = replace(exact, starts=starts.pooled(chain.rows))
        mortality = None if chain.mortality is None else chain.mortality.central()
        centre = replace(chain, transitions=chain.transitions.central(), mortality=mortality)
        tables = np.ascontiguousarray(centre.chances(slice(1)))
        return replace(pooled, correction=exact.expected(tables) - pooled.expected(tables))

    @property
    def draws(self) -> int:
        return self.chain.draws

    @property
    def block_size(self) -> int:
        numbers = self.chain.cells[0].size * len(self.chain.shares) * (len(self.chain.fresh) + 1)
        return 256 if self.draws == 1 else int(np.clip(2**22 // numbers // 16 * 16, 16, 64))

    def tables(self, block: slice) -> Floats:
        return np.ascontiguousarray(self.chain.chances(block))

    def expected(self, tables: Floats) -> Floats:
        chain, arising = self.chain, np.zeros((len(self.rules), self.timetable.size, tables.shape[-1]))
        layout = (chain.rows, chain.fresh, chain.cell_of, self.followed, self.rules, self.paid)
        starts = self.starts
        _project(arising, tables, starts.cohorts, starts.opening, starts.lengths, starts.weights, *layout)
        return np.moveaxis(arising, -1, 0) + self.correction

    def simulated(self, tables: Floats, keys: list[np.uint64]) -> Floats:
        arising, moves = np.tile(self._unmoved, (len(keys), 1, 1)), None
        for draw, key in enumerate(keys):
            if draw < tables.shape[-1]:
                walk = Walk.of(self.chain, tables[..., draw])
            moves = walk.moves(key, moves)
            _pay(arising[draw], moves, self._owed, self.rules, self.paid)
        for position, schedule in enumerate(self.timetable.schedules):
            if not schedule.on_transition:
                arising[:, position] = schedule.summed(arising[:, position])
        return arising

    @cached_property
    def _owed(self) -> Records:
        owed = np.zeros((len(self.chain.walkers), len(self.rules)), OWED)
        for name in ("amount", "first", "stop"):
            owed[name] = np.column_stack([getattr(schedule, name) for schedule in self.timetable.schedules])
        return owed

    @cached_property
    def _unmoved(self) -> Floats:
        """Where payments would begin and stop if nobody ever moved."""
        rows = self.chain.rows[self.chain.walkers["row"]]
        arrivals = np.zeros(len(rows), MOVE)
        arrivals["life"], arrivals["origin"] = np.arange(len(rows)), -1
        arrivals["destination"], arrivals["step"] = rows["state"], -rows["duration"]
        changes = np.zeros((len(self.rules), self.timetable.size))
        _pay(changes, arrivals, self._owed, self.rules, self.paid)
        return changes


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def _project(
    arising: Floats,
    chances: Floats,
    cohorts: Integers,
    opening: Floats,
    lengths: Integers,
    weights: Floats,
    rows: Records,
    fresh: Integers,
    cell_of: Integers,
    followed: Booleans,
    rules: Records,
    paid: Booleans,
) -> None:
    """Carry each start's chances of being in each row forwards, in all draws at once, and add up its dues."""
    draws, states = chances.shape[3], len(fresh)
    shares, held = np.zeros((2, len(rows), draws)), np.zeros((2, len(rows)), np.bool_)
    for start in range(len(cohorts)):
        cohort, length = cohorts[start], lengths[start]
        for row in range(len(rows)):
            shares[0, row], held[0, row] = opening[start, row], opening[start, row] > 0
        for step in range(length + 1):
            now, then = step & 1, 1 - (step & 1)
            for row in range(len(rows)):
                if not held[now, row]:
                    continue
                state, kind = rows[row].state, rows[row].kind
                for payment in range(len(rules)):
                    rule, weight = rules[payment], weights[start, step, payment]
                    due = rule.lowest <= rows[row].duration < rule.highest and not rule.on_transition
                    if due and weight != 0 and paid[payment, 0, state]:
                        for draw in range(draws):
                            arising[payment, step, draw] += weight * shares[now, row, draw]
                for outcome in range(states + 1 if step < length else 0):
                    cell = cell_of[cohort, step]
                    if outcome == states or followed[state, outcome]:
                        target = rows[row].next if outcome == states else fresh[outcome]
                        held[then, target] = True
                        for draw in range(draws):
                            shares[then, target, draw] += (
                                shares[now, row, draw] * chances[cell, kind, outcome, draw]
                            )
                    for payment in range(len(rules) if outcome < states else 0):
                        if rules[payment].on_transition and paid[payment, state, outcome]:
                            weight = weights[start, step + 1, payment]
                            for draw in range(draws):
                                moving = shares[now, row, draw] * chances[cell, kind, outcome, draw]
                                arising[payment, step + 1, draw] += weight * moving
                held[now, row] = False
                for draw in range(draws):
                    shares[now, row, draw] = 0.0


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _pay(arising: Floats, moves: Records, owed: Records, rules: Records, paid: Booleans) -> None:
    """Each move pays its lump sums, cancels what was due in the old state, and starts what is in the new.

    Payments in a state are recorded where they begin (+) and stop (−). An origin of −1 is no state.
    """
    chosen = np.empty(len(moves), Index)
    for payment, rule in enumerate(rules):
        amounts, dues = arising[payment], owed[:, payment]
        if rule.on_transition:
            _pay_sums(amounts, moves, dues, paid[payment])
            continue
        for leaving in (True, False):
            count = Index(0)
            for position, move in enumerate(moves):  # sifted first, as a branch here cannot be predicted
                state = move.origin if leaving else move.destination
                chosen[count] = position
                count += Index((state >= 0) & paid[payment, 0, Index(max(state, 0))])
            for index in chosen[:count]:
                move = moves[index]
                due, since = dues[Index(move.life)], move.since if leaving else move.step
                begin, end = (
                    max(move.step, since + rule.lowest, due.first),
                    min(since + rule.highest, due.stop),
                )
                if begin < end:
                    if rule.stride > 1:
                        begin += (due.first - begin) % rule.stride
                        end += (due.first - end) % rule.stride
                    amount = -due.amount if leaving else due.amount
                    amounts[Index(begin)] += amount
                    amounts[Index(end)] -= amount


@numba.njit(cache=True, nogil=True)
def _pay_sums(amounts: Floats, moves: Records, dues: Records, paid: Booleans) -> None:
    for move in moves:
        due = dues[Index(move.life)]
        if move.origin >= 0 and due.first <= move.step < due.stop:
            amounts[Index(move.step)] += due.amount * paid[Index(move.origin), Index(move.destination)]
