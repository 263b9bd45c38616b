"""A portfolio of life contracts, on one life or two, at exact ages on mortality scenarios.

The chance of any state is a sum of terms 1, S₁, S₂ and S₁S₂ in the two lives' survival. So a contract
breaks into *claims*, each paid while, or when no longer, one person or both are alive.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numba
import numpy as np

from models.arrays import Floats, Integers
from models.errors import InputError
from models.interest.discount import DiscountScenarios
from models.mortality.scenarios import MortalityScenarios
from models.valuation.cohorts import PERSON, Cohorts, Records, fill_survival, require_covered
from models.valuation.contracts.payments import TWO_LIVES, Payable, among
from models.valuation.contracts.portfolio import Policies
from models.valuation.contracts.standard import Expenses, equivalence
from models.valuation.contracts.timetable import Schedule, Timetable
from models.valuation.liability import needed
from models.valuation.lifetimes import Queue, draw_lifetimes
from models.valuation.lives import Lives

__all__ = ["LifePolicies"]

CLAIM = np.dtype(
    [(name, "i4") for name in ("life", "one", "other", "payment", "first", "stop", "stride", "on_death")]
    + [("amount", "f8")]
)
"""`one` and `other` are the people who must be alive, or `NOBODY`."""

NOBODY = -1
TERMS = np.array([[0, 0, 0, 1], [0, 1, 0, -1], [0, 0, 1, -1], [1, -1, -1, 1]])
"""The chance of both, member, spouse and dead (rows), in terms of 1, S₁, S₂ and S₁S₂."""


class LifePolicies(Policies):
    """A `contract` on each of `lives`, whose states are alive and dead.

    With a spouse for each, they are both, member, spouse and dead, with "alive" and "either" as shorthand.
    The two lives are independent, given the mortality.
    """

    def __init__(self, lives: Lives, contract: Payable, spouses: Lives | None = None) -> None:
        if spouses is not None and len(spouses) != len(lives):
            raise InputError(f"There are {len(lives):,} lives, but {len(spouses):,} spouses.")
        self.lives, self.contract, self.spouses = lives, contract, spouses
        youngest = lives.age if spouses is None else np.minimum(lives.age, spouses.age)
        self._timetable = Timetable.of(contract, youngest)
        claims = [self._claims_of(*numbered) for numbered in enumerate(self._timetable.schedules)]
        self._claims = np.concatenate(claims)

    @property
    def timetable(self) -> Timetable:
        return self._timetable

    def policy_values(self, mortality: MortalityScenarios, discount: DiscountScenarios) -> Floats:
        """Each policy's expected present value, which is its prospective reserve, on central assumptions."""
        worth = self.timetable.worth(discount.central().factors(self.timetable.times)[0])
        values = self._projection(needed(mortality).central()).exact(worth)[1]
        return np.bincount(self._claims["life"], values, len(self))

    def premiums(
        self,
        premiums: Payable,
        mortality: MortalityScenarios,
        discount: DiscountScenarios,
        expenses: Expenses | None = None,
    ) -> Floats:
        """Each policy's multiple of `premiums` that pays for its contract and `expenses`, if sold now."""
        expenses = expenses or Expenses()
        outgo, income = (
            LifePolicies(self.lives, part, self.spouses).policy_values(mortality, discount)
            for part in (expenses.outgo(self.contract, premiums), premiums)
        )
        return equivalence(outgo, income, expenses)

    def _claims_of(self, position: int, schedule: Schedule) -> Records:
        lives, parts = np.flatnonzero(schedule.amount), [np.zeros(0, CLAIM)]
        pairs = ((NOBODY, NOBODY), (lives, NOBODY), (lives + len(self), NOBODY), (lives, lives + len(self)))
        for coefficient, (one, other) in zip(self._coefficients(schedule), pairs, strict=True):
            if coefficient:
                parts.append(claims := np.zeros(lives.size, CLAIM))
                claims["life"], claims["one"], claims["other"], claims["payment"] = (
                    lives,
                    one,
                    other,
                    position,
                )
                claims["first"], claims["stop"] = schedule.first[lives], schedule.stop[lives]
                claims["stride"], claims["on_death"] = schedule.stride, schedule.on_transition
                claims["amount"] = coefficient * schedule.amount[lives]
        return np.concatenate(parts)

    def _coefficients(self, schedule: Schedule) -> Integers:
        payment, states = schedule.payment, ("alive", "dead") if self.spouses is None else TWO_LIVES
        if getattr(payment, "waiting", 0) or getattr(payment, "longest", None) is not None:
            raise InputError("`waiting` and `longest` need the time in a state: use MultistatePolicies.")
        chosen = among(payment.states, states)
        if schedule.on_transition:
            to = ~chosen if payment.to is None else among(payment.to, states)
            if not chosen[0] or chosen[-1] or (to == chosen).any():
                raise InputError(
                    'A sum on death is paid on leaving "alive" or, on two lives, "both" or "either", for any '
                    "other state. For other transitions use MultistatePolicies."
                )
        return (np.repeat(chosen, 2) if self.spouses is None else chosen) @ TERMS

    def _projection(self, mortality: MortalityScenarios | None) -> "_Projection":
        """Only those on whom a claim depends need a rate of mortality."""
        mortality, claims = needed(mortality), self._claims.copy()
        involved = np.setdiff1d(np.concatenate([[0], claims["one"], claims["other"]]), NOBODY)
        for name in ("one", "other"):
            claims[name] = np.where(claims[name] < 0, NOBODY, np.searchsorted(involved, claims[name]))
        members, spouses = np.split(involved, [np.searchsorted(involved, len(self))])
        people = [self.lives.where(members)]
        if self.spouses is not None and spouses.size:
            people.append(self.spouses.where(spouses - len(self)))
        for some in people:
            require_covered(mortality, some)
        return _Projection(mortality, Cohorts.of(mortality, *people), self.timetable, claims).prepared()

    def __len__(self) -> int:
        return len(self.lives)

    def __repr__(self) -> str:
        return f"<LifePolicies: {len(self):,} with {len(self.timetable.schedules)} payments each>"


@dataclass(frozen=True, eq=False)
class _Projection:
    """Expected amounts are exact on the central mortality. How a draw differs from that is found from
    people of whole ages, between whom each life is shared, so that its cost does not grow with the book."""

    mortality: MortalityScenarios
    cohorts: Cohorts
    timetable: Timetable
    claims: Records
    shared: "_WholeAges | None" = None
    correction: Any = 0.0
    block_size = 64

    def prepared(self) -> "_Projection":
        if self.draws == 1:
            return self
        shared = _WholeAges.of(self.cohorts.people, self.claims, self.timetable)
        central = self.cohorts.hazards(self.mortality.central())[0]
        return replace(
            self, shared=shared, correction=self.exact()[0] - shared.amounts(central, self._uniform)
        )

    @property
    def draws(self) -> int:
        return self.mortality.draws

    @property
    def _uniform(self) -> bool:
        return self.mortality.fractional == "uniform"

    def tables(self, block: slice) -> Floats:
        return self.cohorts.hazards(self.mortality, block)

    def exact(self, worth: Floats | None = None) -> tuple[Floats, Floats]:
        """On the central mortality: amounts by payment and step, and each claim's value at `worth`."""
        arising = np.zeros((len(self.timetable.schedules), self.timetable.size))
        table, times = self.cohorts.hazards(self.mortality.central())[0], self.timetable.times
        worth = np.zeros_like(arising) if worth is None else worth
        return arising, _value_claims(
            arising, self.claims, table, self.cohorts.people, times, worth, self._uniform
        )

    def expected(self, tables: Floats) -> Floats:
        if self.shared is None:
            return self.exact()[0][None]
        return np.array([self.shared.amounts(table, self._uniform) for table in tables]) + self.correction

    def simulated(self, tables: Floats, keys: list[np.uint64]) -> Floats:
        queue, claims, undying = self._queued
        arising, lifetimes = np.tile(undying, (len(keys), 1, 1)), np.full(len(queue.order) + 1, np.inf)
        for draw, key in enumerate(keys):
            draw_lifetimes(
                lifetimes, tables[draw % len(tables)], queue.runs, queue.fraction, key, self._uniform
            )
            _pay_deaths(arising[draw], claims, lifetimes, self.timetable.steps)
        for position, schedule in enumerate(self.timetable.schedules):
            if not schedule.on_transition:
                arising[:, position] = schedule.summed(arising[:, position])
        return arising

    @cached_property
    def _queued(self) -> tuple[Queue, Records, Floats]:
        """The claims by place in the queue, and where payments would begin and stop if nobody died."""
        queue, claims = Queue.of(self.cohorts.people), self.claims.copy()
        place = np.append(np.argsort(queue.order), len(queue.order))
        claims["one"], claims["other"] = place[claims["one"]], place[claims["other"]]
        undying, running = (
            np.zeros((len(self.timetable.schedules), self.timetable.size)),
            claims["on_death"] == 0,
        )
        np.add.at(undying, (claims["payment"], claims["first"]), claims["amount"] * running)
        np.add.at(undying, (claims["payment"], claims["stop"]), -claims["amount"] * running)
        return queue, claims[np.lexsort((claims["one"], claims["payment"]))], undying


@dataclass(frozen=True, eq=False)
class _WholeAges:
    """Claims pooled on `people` of whole ages. `weights` is what each pool is owed by step."""

    people: Records
    pools: Records
    weights: Floats
    times: Floats
    payments: int

    @classmethod
    def of(cls, people: Records, claims: Records, timetable: Timetable) -> "_WholeAges":
        begins, node = np.unique([people["early"], people["late"]], return_inverse=True)
        node = np.column_stack([node.reshape(2, -1), [begins.size] * 2])  # the last stands for nobody
        share = np.column_stack([[1 - people["fraction"], people["fraction"]], [1, 0]])
        whole = np.zeros(begins.size, PERSON)
        whole["early"] = whole["late"] = begins
        whole["years"][node[:, :-1]] = [people["years"], people["years"] - 1]
        sides = np.array([[0], [0], [1], [1]]), np.array([[0], [1], [0], [1]])
        shares = share[sides[0], claims["one"]] * share[sides[1], claims["other"]]
        counted = shares > 0
        shape = (len(timetable.schedules), begins.size + 1, begins.size + 1)
        nodes = node[sides[0], claims["one"]], node[sides[1], claims["other"]]
        keys, pool = np.unique(
            np.ravel_multi_index((claims["payment"], *nodes), shape)[counted], return_inverse=True
        )
        parts = np.broadcast_to(claims, shares.shape)[counted]
        pools, changes = np.zeros(keys.size, CLAIM), np.zeros((keys.size, timetable.size))
        pools["payment"], pools["one"], pools["other"] = np.unravel_index(keys, shape)
        pools["on_death"][pool] = parts["on_death"]
        np.maximum.at(pools["stop"], pool, parts["stop"])
        np.add.at(changes, (pool, parts["first"]), parts["amount"] * shares[counted])
        np.add.at(changes, (pool, parts["stop"]), -parts["amount"] * shares[counted])
        for position, schedule in enumerate(timetable.schedules):
            changes[pools["payment"] == position] = schedule.summed(changes[pools["payment"] == position])
        return cls(whole, pools, changes, timetable.times, shape[0])

    def amounts(self, table: Floats, uniform: bool) -> Floats:
        arising = np.zeros((self.payments, self.times.size))
        _value_pools(arising, self.pools, self.weights, table, self.people, self.times, uniform)
        return arising


@numba.njit(cache=True, nogil=True)
def _value_claims(
    arising: Floats,
    claims: Records,
    table: Floats,
    people: Records,
    times: Floats,
    worth: Floats,
    uniform: bool,
) -> Floats:
    values, alive, other = np.zeros(len(claims)), np.empty(len(times)), np.empty(len(times))
    for index, claim in enumerate(claims):
        due = times[claim.first - claim.on_death : claim.stop : claim.stride].copy()
        alive[: len(due)] = 1.0
        for person in (claim.one, claim.other):
            if person != NOBODY:
                fill_survival(other, table, people[person], due, uniform)
                for turn in range(len(due)):
                    alive[turn] *= other[turn]
        for turn in range(len(due) - claim.on_death):
            amount = claim.amount * (alive[turn] - alive[turn + 1] if claim.on_death else alive[turn])
            step = claim.first + turn * claim.stride
            arising[claim.payment, step] += amount
            values[index] += amount * worth[claim.payment, step]
    return values


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def _value_pools(
    arising: Floats,
    pools: Records,
    weights: Floats,
    table: Floats,
    people: Records,
    times: Floats,
    uniform: bool,
) -> None:
    alive, needed = np.empty((len(people) + 1, len(times))), np.zeros(len(people) + 1, np.int64)
    for pool in pools:
        needed[pool.one], needed[pool.other] = (
            max(needed[pool.one], pool.stop),
            max(needed[pool.other], pool.stop),
        )
    alive[len(people)] = 1.0
    for person in range(len(people)):
        fill_survival(alive[person], table, people[person], times[: needed[person]], uniform)
    for index, pool in enumerate(pools):
        one, other, owed, total = alive[pool.one], alive[pool.other], weights[index], arising[pool.payment]
        if pool.on_death:
            for step in range(pool.stop - 1):
                total[step + 1] += owed[step + 1] * (
                    one[step] * other[step] - one[step + 1] * other[step + 1]
                )
        else:
            for step in range(pool.stop):
                total[step] += owed[step] * one[step] * other[step]


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _pay_deaths(arising: Floats, claims: Records, lifetimes: Floats, steps: int) -> None:
    """A death pays its sum, or brings forward the stop of a running payment."""
    for claim in claims:
        lived = steps * min(lifetimes[np.uint32(claim.one)], lifetimes[np.uint32(claim.other)])
        if lived >= claim.stop - claim.stride:
            continue
        step = int(lived) + 1
        if not claim.on_death:
            step = max(step, claim.first)
            if claim.stride > 1:
                step += (claim.first - step) % claim.stride
            arising[claim.payment, step] -= claim.amount
            arising[claim.payment, claim.stop] += claim.amount
        elif step >= claim.first:
            arising[claim.payment, step] += claim.amount
