"""A portfolio of contracts on lives who move between states."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Booleans, Floats, Integers, non_negative, require
from models.mortality.scenarios import OLDEST_AGE, MortalityScenarios
from models.multistate.chain import Chain, Records
from models.multistate.markov import MarkovModel, whole
from models.multistate.paths import MOVE, Walk
from models.multistate.scenarios import TransitionScenarios
from models.valuation.cohorts import require_covered
from models.valuation.contracts.payments import Contract, InState, Payable, among
from models.valuation.contracts.policy import paid_on
from models.valuation.contracts.portfolio import Policies
from models.valuation.contracts.timetable import Timetable, nearest_step
from models.valuation.lives import Lives, at_most, per_life

__all__ = ["MultistatePolicies"]

RULE = np.dtype([(name, "i8") for name in ("stride", "lowest", "highest", "on_transition")])
"""A payment in a state is made after `lowest` whole steps there, and before `highest`."""

OWED = np.dtype([("amount", "f8"), ("first", "i4"), ("stop", "i4")])
NEVER = 2**30
LONGEST_MEMORY = 50


class MultistatePolicies(Policies):
    """A `contract` on `lives`, each of whom has been in `state` (by default the first) for `duration` years.

    States are seen at least `steps` times a year: by default at each payment, and at least monthly where
    the time in a state matters. Death rates from the valuation's mortality are its ultimate rates.
    """

    def __init__(
        self,
        lives: Lives,
        contract: Payable,
        transitions: TransitionScenarios | MarkovModel,
        state: Any = None,
        duration: ArrayLike = 0.0,
        steps: int | None = None,
    ) -> None:
        if isinstance(transitions, MarkovModel):
            transitions = TransitionScenarios.of(transitions)
        self.lives, self.contract, self.transitions = lives, contract, transitions
        model = transitions.model
        states = per_life("The state", model.states[0] if state is None else state, len(lives))
        self.state = np.broadcast_to(model.positions(states), len(lives))
        durations = non_negative("The time in a state", at_most(duration, OLDEST_AGE))
        self.duration = np.broadcast_to(per_life("The duration", durations, len(lives)), len(lives))
        payments = Timetable.of(contract, lives.age).schedules
        timed = transitions.by_duration.any() or any(_limits(s.payment) != (0, np.inf) for s in payments)
        least = (12 if timed else 1) if steps is None else whole("The steps a year", steps)
        shortened = Contract(tuple(map(self._shortened, contract.payments)))
        self._timetable = Timetable.of(shortened, lives.age, least)
        self._paid = np.array([paid_on(schedule, model) for schedule in payments]) > 0

    @property
    def timetable(self) -> Timetable:
        return self._timetable

    @property
    def sources(self) -> tuple[str, ...]:
        return self.transitions.sources

    def hold(self, source: str) -> "MultistatePolicies":
        return self._on(self.transitions.central()) if source in self.sources else self

    def before_update(self) -> "MultistatePolicies":
        return self if self.transitions.basis is None else self._on(self.transitions.basis)

    def _on(self, transitions: TransitionScenarios) -> "MultistatePolicies":
        other = copy.copy(self)
        other.transitions = transitions
        return other

    def _shortened(self, payment: Any) -> Any:
        """A claim of limited length in a state that nobody can enter needs following no further than that."""
        model, highest = self.transitions.model, _limits(payment)[1]
        if highest == np.inf or among(payment.states, model.states)[model.destinations].any():
            return payment
        return replace(payment, end=np.minimum(payment.end, np.ceil(highest - self.duration) + 1))

    def _projection(self, mortality: MortalityScenarios | None) -> "_Projection":
        timetable, group = self.timetable, np.zeros(len(self.lives), np.int64)
        if mortality is not None and self.transitions.on_mortality.any():
            require_covered(mortality, self.lives)
            group = self.lives.grouping.within(mortality.grouping)[self.lives.group]
        rules = np.zeros(len(timetable.schedules), RULE)
        for position, schedule in enumerate(timetable.schedules):
            limits = nearest_step(
                np.minimum(_limits(schedule.payment), NEVER / timetable.steps), timetable.steps
            )
            rules[position] = (schedule.stride, *limits, schedule.on_transition)
        remembered = np.where(rules["highest"] < NEVER, rules["highest"], rules["lowest"])
        chain = Chain.of(
            self.transitions,
            mortality,
            start=2000.0 if self.lives.start is None else self.lives.start,
            steps=timetable.steps,
            age=self.lives.age,
            group=group,
            state=self.state,
            duration=self.duration,
            horizon=timetable.horizon,
            memory=(self._paid[:, 0] * remembered[:, None]).max(axis=0),
        )
        return _Projection.of(chain, timetable, rules, self._paid)

    def __len__(self) -> int:
        return len(self.lives)

    def __repr__(self) -> str:
        return f"<MultistatePolicies: {len(self):,} lives among {', '.join(self.transitions.model.states)}>"


def _limits(payment: Any) -> tuple[float, float]:
    """The years in a state between which a payment is made."""
    if not isinstance(payment, InState):
        return 0, np.inf
    last = payment.waiting + (payment.longest or 0)
    require(
        "`waiting` and `longest` together", last, last <= LONGEST_MEMORY, f"at most {LONGEST_MEMORY} years"
    )
    return payment.waiting, np.inf if payment.longest is None else last


@dataclass(frozen=True, eq=False)
class _Projection:
    """Lives of one cohort and first row share a `start`: that pair, and the steps to follow it for.

    `weights` is what they would be owed, by start, step and payment. `paid` is by payment, origin and
    destination, and `followed` says which arrivals can lead to a payment.
    """

    chain: Chain
    timetable: Timetable
    rules: Records
    paid: Booleans
    followed: Booleans
    starts: Integers
    weights: Floats

    @classmethod
    def of(cls, chain: Chain, timetable: Timetable, rules: Records, paid: Booleans) -> "_Projection":
        walkers, reaches = chain.walkers, chain.transitions.model.reaches
        lives = np.tile(np.arange(len(walkers)), 2)
        cohorts = np.concatenate([walkers["younger"], walkers["older"]]).astype(np.int64)
        shares = np.concatenate([1 - walkers["fraction"], walkers["fraction"]])
        keys, start_of = np.unique(cohorts * len(chain.rows) + walkers["row"][lives], return_inverse=True)
        lengths = np.zeros(keys.size, np.int64)
        np.maximum.at(lengths, start_of, walkers["horizon"][lives])
        shape = (keys.size, timetable.size)
        weights = np.stack([s.totals(lives, shares, start_of, shape) for s in timetable.schedules], axis=-1)
        paying = np.where(rules["on_transition"][:, None], paid.any(axis=2), paid[:, 0]).any(axis=0)
        starts = np.column_stack([*np.divmod(keys, len(chain.rows)), lengths])
        return cls(chain, timetable, rules, paid, reaches & (paying | (reaches @ paying)), starts, weights)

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
        _project(arising, tables, self.starts, self.weights, *layout)
        return np.moveaxis(arising, -1, 0)

    def simulated(self, tables: Floats, keys: list[np.uint64]) -> Floats:
        arising = np.tile(self._unmoved, (len(keys), 1, 1))
        for draw, key in enumerate(keys):
            if draw < tables.shape[-1]:
                walk = Walk.of(self.chain, tables[..., draw])
            _pay(arising[draw], walk.moves(key), self._owed, self.rules, self.paid)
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
    starts: Integers,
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
    for start in range(len(starts)):
        cohort, length = starts[start, 0], starts[start, 2]
        shares[0, starts[start, 1]], held[0, starts[start, 1]] = 1.0, True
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
    for move in moves:
        for payment in range(len(rules)):
            rule, due = rules[payment], owed[move.life, payment]
            if rule.on_transition:
                covered = move.origin >= 0 and due.first <= move.step < due.stop
                if covered and paid[payment, move.origin, move.destination]:
                    arising[payment, move.step] += due.amount
                continue
            for state, since, sign in ((move.origin, move.since, -1), (move.destination, move.step, 1)):
                if state < 0 or not paid[payment, 0, state]:
                    continue
                begin, end = (
                    max(move.step, since + rule.lowest, due.first),
                    min(since + rule.highest, due.stop),
                )
                if begin < end:
                    if rule.stride > 1:
                        begin += (due.first - begin) % rule.stride
                        end += (due.first - end) % rule.stride
                    arising[payment, begin] += sign * due.amount
                    arising[payment, end] -= sign * due.amount
