"""A contract's payments laid on one grid of equal steps, for each of some lives."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from models.arrays import Floats, Integers
from models.errors import InputError
from models.mortality.scenarios import OLDEST_AGE
from models.valuation.contracts.payments import AtTime, InState, OnTransition, Payable, Payment
from models.valuation.lives import FOR_LIFE, per_life

FINEST = 730


@dataclass(frozen=True, eq=False)
class Schedule:
    """By life: `amount` arises at every `stride`-th step from `first` up to but not including `stop`.

    A transition arises at the step at which it is first seen. What is `lagged` belongs to the step before.
    """

    payment: Any
    amount: Floats
    first: Integers
    stop: Integers
    stride: int
    lagged: bool

    @property
    def on_transition(self) -> bool:
        return isinstance(self.payment, OnTransition)

    def summed(self, changes: Floats) -> Floats:
        """Amounts by step (the last axis), from where they begin (+) and stop (−)."""
        amounts = np.empty_like(changes)
        for phase in range(min(self.stride, changes.shape[-1])):
            amounts[..., phase :: self.stride] = changes[..., phase :: self.stride].cumsum(axis=-1)
        return amounts

    def totals(self, lives: Integers, shares: Floats, rows: Integers, shape: tuple[int, int]) -> Floats:
        """Amounts by row and step, when these `shares` of these `lives` go to these `rows`."""
        amounts, changes = self.amount[lives] * shares, np.zeros(shape)
        np.add.at(changes, (rows, self.first[lives]), amounts)
        np.add.at(changes, (rows, self.stop[lives]), -amounts)
        return self.summed(changes)


@dataclass(frozen=True, eq=False)
class Timetable:
    """`steps` are a year. Every array by step has the length `size`."""

    steps: int
    schedules: tuple[Schedule, ...]
    size: int

    @classmethod
    def of(cls, contract: Payable, age: Floats, least_steps: int = 1) -> "Timetable":
        if not isinstance(contract, Payable) or not contract.payments:
            raise InputError("A contract is made of InState, OnTransition and AtTime payments, at least one.")
        steps = _steps(contract.payments, least_steps)
        last = np.ceil((OLDEST_AGE + 1 - age) * steps - 1e-9).astype(np.int64)
        schedules = tuple(_schedule(payment, steps, last) for payment in contract.payments)
        years = max(int(schedule.stop.max()) for schedule in schedules) // steps + 2
        return cls(steps, schedules, years * steps)

    @property
    def times(self) -> Floats:
        return np.arange(self.size) / self.steps

    @property
    def horizon(self) -> Integers:
        """For each life, the last step at which anything can arise."""
        lasts = [schedule.stop - schedule.stride for schedule in self.schedules]
        return np.maximum(np.max(lasts, axis=0), 0)

    @cached_property
    def years(self) -> int:
        """The number of projection years in which something can be paid."""
        return (
            max(int(self.paid_at(s)[max(s.stop.max() - s.stride, 0)]) for s in self.schedules) // self.steps
            + 1
        )

    def paid_at(self, schedule: Schedule) -> Integers:
        """The step at which what arises at each step is paid."""
        period = self.steps // schedule.payment.frequency if schedule.on_transition else 1
        return np.minimum(-(-np.arange(self.size) // period) * period, self.size - 1)

    def growth(self, schedule: Schedule) -> Floats:
        years = np.maximum(np.arange(self.size) - schedule.lagged, 0) // self.steps
        return (1.0 + getattr(schedule.payment, "escalation", 0.0)) ** years

    def worth(self, factors: Floats) -> Floats:
        """By payment and step: the value now of 1 arising, from discount `factors` by step."""
        return np.array([self.growth(s) * factors[self.paid_at(s)] for s in self.schedules])

    def settled(self, arising: Floats) -> Floats:
        """What is paid by draw and step, from what arises by draw, payment and step before escalation."""
        paid = np.zeros((len(arising), self.size))
        for position, schedule in enumerate(self.schedules):
            due, begins = np.unique(self.paid_at(schedule), return_index=True)
            amounts = arising[:, position] * self.growth(schedule)
            if due.size == self.size:
                paid += amounts
            else:
                paid[:, due] += np.add.reduceat(amounts, begins, axis=1)
        return paid

    def by_year(self, paid: Floats) -> Floats:
        return paid.reshape(len(paid), -1, self.steps)[:, : self.years].sum(axis=2)


def nearest_step(years: Any, steps: int) -> Any:
    return np.floor(np.multiply(years, steps) + 0.5 + 1e-9).astype(np.int64)


def _steps(payments: tuple[Payment, ...], least: int) -> int:
    """The fewest steps a year that hold every frequency; at least twelve if some time falls between them."""
    steps = math.lcm(*(getattr(payment, "frequency", 1) for payment in payments))
    for payment in payments:
        for name in ("start", "end", "time"):
            times = np.asarray(getattr(payment, name, 0.0))
            if np.any((np.abs(times * steps - nearest_step(times, steps)) > 1e-6) & (times < FOR_LIFE / 2)):
                least = max(least, 12)
    steps *= -(-least // steps)
    if steps > FINEST:
        raise InputError(f"These frequencies need {steps:,} steps a year. Use ones that divide each other.")
    return steps


def _schedule(payment: Any, steps: int, last: Integers) -> Schedule:
    """Nothing arises before now, nor after the step `last`, when the life is older than anyone can be."""

    def each(name: str) -> Any:
        return np.broadcast_to(per_life(f"A payment's {name}", getattr(payment, name), last.size), last.size)

    amount, stride, lagged = each("amount"), 1, not isinstance(payment, AtTime)
    if isinstance(payment, AtTime):
        first = nearest_step(each("time"), steps)
        stop = first + 1
    else:
        if isinstance(payment, InState):
            amount, stride = amount / payment.frequency, steps // payment.frequency
            lagged = payment.timing == "arrears"
        first = nearest_step(each("start"), steps) + stride * lagged
        stop = nearest_step(each("end"), steps) + lagged
    first = np.where(first < lagged, lagged + (first - lagged) % stride, first)
    stop = first + -(-(np.minimum(stop, last + 1) - first) // stride) * stride
    owed = (stop > first) & (amount != 0)
    return Schedule(payment, amount * owed, first * owed, stop * owed, stride, lagged)
