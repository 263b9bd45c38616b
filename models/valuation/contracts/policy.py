"""One policy on one Markov model: its value, premium, reserves and run-off, without any simulation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np
import pandas as pd

from models.arrays import Floats, non_negative, require
from models.errors import InputError
from models.interest.discount import FlatRate, InterestModel
from models.mortality.scenarios import OLDEST_AGE
from models.multistate.markov import MarkovModel
from models.valuation.contracts.payments import Payable, among
from models.valuation.contracts.standard import Expenses, equivalence
from models.valuation.contracts.timetable import Schedule, Timetable

__all__ = ["Policy", "run_off"]

Interest = float | InterestModel


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """A `contract` on a life of exact `age` who is in `state` (by default the model's first).

    `state` may instead give the number of such lives in each state. `euler` is as for
    `MarkovModel.matrices`. Interest is a yearly effective rate, or a model whose mean discount is used.
    """

    contract: Payable
    model: MarkovModel
    age: float
    state: str | Mapping[str, float] | None = None
    euler: int | None = None

    def __post_init__(self) -> None:
        require("An age", self.age, non_negative("An age", self.age) <= OLDEST_AGE, f"at most {OLDEST_AGE}")
        for schedule in self._timetable.schedules:
            if (
                getattr(schedule.payment, "waiting", 0)
                or getattr(schedule.payment, "longest", None) is not None
            ):
                raise InputError("`waiting` and `longest` need the time in a state: use MultistatePolicies.")
            paid_on(schedule, self.model)
        self.model.positions(list(self._counts))

    def value(self, interest: Interest) -> float:
        """The expected present value of all payments, those due now included."""
        return float(self._flows @ self._factors(interest))

    def cash_flows(self) -> pd.Series:
        """Expected payments by projection year; year 1 runs from now up to the first anniversary."""
        amounts = self._timetable.by_year(self._flows[None])[0]
        return pd.Series(amounts, pd.RangeIndex(1, amounts.size + 1, name="year"), name="payments")

    def premium(self, premiums: Payable, interest: Interest, expenses: Expenses | None = None) -> float:
        """The multiple of `premiums` (say 1 a year while alive) that pays for the contract and `expenses`."""
        expenses = expenses or Expenses()
        outgo = expenses.outgo(self.contract, premiums)
        values = [replace(self, contract=part).value(interest) for part in (outgo, premiums)]
        return float(equivalence(values[0], values[1], expenses))

    def reserves(self, interest: Interest) -> pd.DataFrame:
        """Prospective reserves by age and state, just before any payment in advance (Thiele's recursion).

        v(t) V(t, i) = v(t) a(t, i) + Σ_j P(t, i, j) [what is paid for the step + v(t + h) V(t + h, j)].
        """
        at_start, for_step = self._worth(interest)
        values = at_start.copy()
        for step in reversed(range(len(self._matrices))):
            values[step] += (self._matrices[step] * (for_step[step] + values[step + 1])).sum(axis=1)
        factors = self._factors(interest)[: len(values), None]
        return pd.DataFrame(values / factors, self._ages, list(self.model.states))

    def retrospective_reserves(self, interest: Interest) -> pd.Series:
        """Past premiums less benefits, with interest, shared among those in a state that can be left.

        It is NaN once there are none. With an equivalence premium it is their mean prospective reserve.
        """
        at_start, for_step = self._worth(interest)
        by_state = at_start[:-1] + (self._matrices * for_step).sum(axis=2)
        survivors = self._occupancy[:, np.unique(self.model.origins)].sum(axis=1)
        fund = self._accumulated((self._occupancy[:-1] * by_state).sum(axis=1), interest)
        return (fund / np.where(survivors > 0, survivors, np.nan)).rename("reserve")

    def savings_value(self, interest: Interest) -> pd.Series:
        """Past premiums less benefits, with interest alone, for a life that has stayed in its first state."""
        if len(self._counts) > 1:
            raise InputError("A savings value is that of one life: give the policy a single `state`.")
        at_start, for_step = self._worth(interest)
        state = self.model.positions(*self._counts)
        paid = at_start[:-1, state] + for_step[:, state, state]
        return self._accumulated(paid, interest).rename("savings value")

    @property
    def _counts(self) -> Mapping[str, float]:
        return self.state if isinstance(self.state, Mapping) else {self.state or self.model.states[0]: 1.0}

    @cached_property
    def _timetable(self) -> Timetable:
        age = np.array([float(self.age)])
        plain = Timetable.of(self.contract, age)
        watched = any(hides_moves(schedule, self.model) for schedule in plain.schedules)
        return Timetable.of(self.contract, age, 12) if watched else plain

    @cached_property
    def _matrices(self) -> Floats:
        """One for each step up to the end of the last period that is paid for."""
        ends = [
            s.stop[0] - (s.stride if s.lagged or hasattr(s.payment, "time") else 0) for s in self._schedules
        ]
        return self.model.matrices(self.age, max(0, *ends), self._timetable.steps, euler=self.euler)

    @property
    def _schedules(self) -> tuple[Schedule, ...]:
        return self._timetable.schedules

    @cached_property
    def _occupancy(self) -> Floats:
        start = np.zeros(len(self.model.states))
        start[self.model.positions(list(self._counts))] = non_negative("A count", list(self._counts.values()))
        return np.array(list(accumulate(self._matrices, np.matmul, initial=start)))

    @property
    def _ages(self) -> pd.Index:
        return pd.Index(self.age + self._timetable.times[: len(self._matrices) + 1], name="age")

    @cached_property
    def _amounts(self) -> Floats:
        """By payment and step."""
        only, shape = np.zeros(1, np.int64), (1, self._timetable.size)
        return np.concatenate(
            [schedule.totals(only, np.ones(1), only, shape) for schedule in self._schedules]
        )

    @cached_property
    def _flows(self) -> Floats:
        chances, occupancy = np.zeros_like(self._amounts), self._occupancy
        for chance, schedule in zip(chances, self._schedules, strict=True):
            paid = paid_on(schedule, self.model)
            if schedule.on_transition:
                chance[1 : len(occupancy)] = np.einsum("ti,tij,ij->t", occupancy[:-1], self._matrices, paid)
            else:
                chance[: len(occupancy)] = occupancy @ paid[0]
        return self._timetable.settled((self._amounts * chances)[None])[0]

    def _factors(self, interest: Interest) -> Floats:
        model = interest if isinstance(interest, InterestModel) else FlatRate(interest)
        return model.mean(self._timetable.times)

    def _worth(self, interest: Interest) -> tuple[Floats, Floats]:
        """Present values of what is due at each step, by state, and for each step, by its two states."""
        worth = (self._amounts * self._timetable.worth(self._factors(interest)))[:, : len(self._matrices) + 1]
        paid = np.array([paid_on(schedule, self.model) for schedule in self._schedules])
        lagged = np.array([schedule.lagged for schedule in self._schedules])
        return worth[~lagged].T @ paid[~lagged, 0], np.einsum("pt,pij->tij", worth[lagged, 1:], paid[lagged])

    def _accumulated(self, present_values: Floats, interest: Interest) -> pd.Series:
        past = np.append(0, -np.cumsum(present_values))
        return pd.Series(past / self._factors(interest)[: past.size], self._ages)

    def __repr__(self) -> str:
        return f"<Policy: {len(self._schedules)} payments from age {self.age:g}, {', '.join(self._counts)}>"


def paid_on(schedule: Schedule, model: MarkovModel) -> Floats:
    """1 for each state at the start (rows) and at the end (columns) of a step that gives a payment."""
    payment = schedule.payment
    chosen = among(payment.states, model.states)
    if not schedule.on_transition:
        return np.tile(chosen, (chosen.size, 1)).astype(np.float64)
    to = ~chosen if payment.to is None else among(payment.to, model.states)
    paid = np.outer(chosen, to) & ~np.eye(chosen.size, dtype=bool)
    if not (paid & model.reaches).any():
        origin, target = (" or ".join(np.compress(side, model.states)) for side in (chosen, to))
        raise InputError(
            f"A sum is paid on moving from {origin} to {target or 'another state'}, but nobody can."
        )
    return paid.astype(np.float64)


def hides_moves(schedule: Schedule, model: MarkovModel) -> bool:
    """Whether a second move within a step can hide a move that pays a sum, or pass for one."""
    if not schedule.on_transition:
        return False
    left, entered = (np.unique(side) for side in np.nonzero(paid_on(schedule, model)))
    origins, destinations = model.origins, model.destinations
    rejoining = np.isin(destinations, left) & ~np.isin(origins, left)
    moving_on = np.isin(origins, entered) & ~np.isin(destinations, entered)
    by_another_way = np.isin(destinations, entered) & ~np.isin(origins, [*left, *entered])
    return bool(np.any(rejoining | moving_on | by_another_way))


def run_off(policies: Iterable[Policy]) -> pd.Series:
    """A portfolio's expected payments, less premiums, by projection year."""
    flows = [policy.cash_flows() for policy in policies]
    if not flows:
        raise InputError("A run-off needs at least one policy.")
    return pd.concat(flows, axis=1).sum(axis=1).rename("payments")
