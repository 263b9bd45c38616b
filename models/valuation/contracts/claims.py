"""Expected and simulated amounts of claims that run while, or fall due when no longer, people are alive."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numba
import numpy as np

from models.arrays import Floats, Records
from models.mortality.scenarios import MortalityScenarios
from models.valuation.cohorts import PERSON, Cohorts, fill_survival
from models.valuation.contracts.timetable import Timetable
from models.valuation.lifetimes import Queue, draw_lifetimes

CLAIM = np.dtype(
    [(name, "i4") for name in ("life", "one", "other", "payment", "first", "stop", "stride", "on_death")]
    + [("amount", "f8")]
)
"""`one` and `other` are the people who must be alive, or `NOBODY`."""

NOBODY = -1


@dataclass(frozen=True, eq=False)
class ClaimProjection:
    """Expected amounts are exact on the central mortality.

    How a draw differs from that is found from people of whole ages, between whom each life is `shared`,
    so that the cost of a draw does not grow with the book.
    """

    mortality: MortalityScenarios
    cohorts: Cohorts
    timetable: Timetable
    claims: Records
    shared: "_WholeAges | None" = None
    correction: Any = 0.0
    block_size = 64

    def prepared(self) -> "ClaimProjection":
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
        return self.mortality.within_year == "uniform"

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
