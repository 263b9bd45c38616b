"""The keys by which a liability composes its contracts from payments."""

from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from models.arrays import Floats
from models.valuation.contracts.payments import AtTime, Contract, InState, OnTransition, Payment
from models.valuation.contracts.timetable import Timetable, nearest_step
from monitor.inputs.intensities import state_name
from monitor.inputs.lives import Words
from monitor.inputs.members import Members, MemberSettings
from monitor.inputs.reconciliation import quoted
from monitor.inputs.terms import Term, numbers_of, require_column
from monitor.report.words import opening
from monitor.settings import Settings

TIMES = ("start", "end", "at")
ONLY_IN_A_STATE = {"timing", "waiting", "longest"}


class PaymentSettings(Settings):
    """One `[[liability.payment]]`. The keys are described in docs/multi-state.md."""

    name: str | None = None
    state: Words | None = None
    leaving: Words | None = None
    entering: Words | None = None
    amount: Term
    premium: bool = False
    start: Term | None = None
    start_age: Term | None = None
    end: Term | None = None
    end_age: Term | None = None
    at: Term | None = None
    at_age: Term | None = None
    frequency: int | None = Field(None, ge=1, le=365)
    timing: Literal["advance", "arrears"] = "advance"
    escalation: float = Field(0.0, gt=-1, lt=1)
    waiting: float = Field(0.0, ge=0)
    longest: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = self.model_fields_set
        if ("state" in given) == bool({"leaving", "entering"} & given):
            raise ValueError("a payment is made either in a `state`, or on `leaving` or `entering` one")
        for time in TIMES:
            if {time, f"{time}_age"} <= given:
                raise ValueError(f"give only one of {time} and {time}_age")
        idle = {"at", "at_age", *ONLY_IN_A_STATE} if self.state is None else set()
        if self.state is not None and {"at", "at_age"} & given:
            idle = {"start", "start_age", "end", "end_age", "frequency", "escalation", *ONLY_IN_A_STATE}
        for name in sorted(idle & given):
            raise ValueError(f"{name} does not apply to a payment of this form")
        return self

    @property
    def title(self) -> str:
        sides = {"in": self.state, "on leaving": self.leaving, "on entering": self.entering}
        where = " and ".join(f"{word} {' or '.join(states)}" for word, states in sides.items() if states)
        return self.name or opening(f"{'premiums' if self.premium else 'benefits'} {where}")

    def read(self, members: Members, states: tuple[str, ...], frequency: int, end: Floats) -> Payment:
        """`frequency` and `end` are the liability's own, for a payment that gives none."""
        amount = amounts(members, "amount", self.amount) * (-1 if self.premium else 1)
        state, leaving, entering = (
            words and tuple(map(state_name, words)) for words in (self.state, self.leaving, self.entering)
        )
        start, own_end, at = (self._time(members, name) for name in TIMES)
        if state and at is not None:
            members.refuse(np.isnan(at) & (amount != 0), str(self.at or self.at_age), "the sum has no time")
            return AtTime(state, amount, time=np.nan_to_num(at))
        terms: dict[str, Any] = {"frequency": self.frequency or frequency, "escalation": self.escalation}
        if state and self.timing == "advance":
            start = first_due(members, terms["frequency"], start)
        terms["start"] = (
            issued(members) if start is None else np.where(np.isnan(start), issued(members), start)
        )
        terms["end"] = end if own_end is None else np.where(np.isnan(own_end), end, own_end)
        if state:
            return InState(
                state, amount, timing=self.timing, waiting=self.waiting, longest=self.longest, **terms
            )
        others = tuple(name for name in states if name not in (entering or ()))
        return OnTransition(leaving or others, entering, amount, **terms)

    def _time(self, members: Members, name: str) -> Floats | None:
        return years_until(members, name, getattr(self, name), f"{name}_age", getattr(self, f"{name}_age"))


class ContractSettings(MemberSettings):
    """What the kinds "life" and "multistate" share. Cover ends at the first of the ends that are given."""

    frequency: int = Field(1, ge=1, le=365)
    term: Term | None = None
    end_age: Term | None = None
    end_date: str | None = None
    payment: tuple[PaymentSettings, ...] = ()

    def named_columns(self, *keys: str) -> list[str]:
        """The columns that these keys, the ends and the payments name."""
        values = [getattr(self, key) for key in (*keys, "term", "end_age", "end_date")]
        times = [name + suffix for name in TIMES for suffix in ("", "_age")]
        values += [getattr(payment, key) for payment in self.payment for key in ("amount", *times)]
        return [value for value in values if isinstance(value, str)]

    def ends(self, members: Members) -> Floats:
        """The years of cover left; infinite where nothing ends it."""
        ends = [
            years_until(members, "term", self.term, "", None),
            years_until(members, "", None, "end_age", self.end_age),
        ]
        if self.end_date is not None:
            require_column(members, "end_date", self.end_date)
            ends.append(-members.ages(self.end_date))
        return np.fmin.reduce([np.full(len(members), np.inf), *(end for end in ends if end is not None)])

    def listed_payments(self, members: Members, states: tuple[str, ...]) -> list[tuple[str, Payment]]:
        end = self.ends(members)
        return [(part.title, part.read(members, states, self.frequency, end)) for part in self.payment]


def amounts(members: Members, key: str, source: Term) -> Floats:
    """A blank is no payment."""
    values = np.nan_to_num(numbers_of(members, key, source))
    remedy = "Give premiums and benefits alike as amounts of zero or more."
    members.refuse(values < 0, str(source), f"{key} is negative", remedy)
    return values


def years_until(
    members: Members, key: str, years: Term | None, age_key: str, age: Term | None
) -> Floats | None:
    """A time given in years from the valuation date or as an age; NaN where it is blank."""
    name, source = (key, years) if age is None else (age_key, age)
    if source is None:
        return None
    values = numbers_of(members, name, source)
    members.refuse((values < 0) | (values > 200), str(source), f"{name} must be from 0 to 200 years")
    return values if age is None else values - members.age


def issued(members: Members) -> Floats:
    """When periods of payment are counted from: the entry, to the nearest month, or without one now."""
    since = np.zeros(len(members)) if members.duration is None else members.duration
    return nearest_step(-np.where(np.isfinite(since), since, 0), 12) / 12


def first_due(members: Members, frequency: int, start: Floats | None = None) -> Floats:
    """When payments in advance begin: at `start` where it is given, and otherwise at the entry.

    One that has just been made must not be rounded to the valuation date and so be made again.
    """
    since = np.zeros(len(members)) if members.duration is None else members.duration
    start = np.full(len(members), np.nan) if start is None else start
    exact = np.where(np.isnan(start), -np.nan_to_num(since, posinf=0), start)
    months = nearest_step(exact, 12)
    # Months are not all a twelfth of a year, so only an anniversary is known to the day.
    past = 365 * (months / 12 - exact) > (0.5 if frequency == 1 else 2.5)
    just_made = past & (months <= 0) & (months * frequency % 12 == 0)
    return np.where(just_made, 1 / frequency, np.where(np.isnan(start), issued(members), start))


def noting_expired(members: Members, timetable: Timetable) -> Members:
    """The members, with a warning about any row on which nothing is left to be paid."""
    owed = np.any([schedule.amount for schedule in timetable.schedules], axis=0)
    rows = members.rows[~owed[np.cumsum(members.count) - members.count]]
    if rows.size == 0:
        return members
    remedy = "Check the amounts and the end of the cover."
    return warned(members, f"Nothing is left to be paid: {quoted(rows)}. {remedy}")


def warned(members: Members, *warnings: str) -> Members:
    account = members.reconciliation
    return replace(members, reconciliation=replace(account, warnings=(*account.warnings, *warnings)))


def for_each_life(members: Members, payments: list[Payment]) -> tuple[np.ndarray, Contract]:
    """A row may stand for several lives: each life's row, and the contract life by life."""
    each = np.repeat(np.arange(len(members)), members.count)

    def repeated(payment: Any) -> Payment:
        return replace(
            payment, **{k: v[each] for k, v in vars(payment).items() if isinstance(v, np.ndarray) and v.ndim}
        )

    return each, Contract(tuple(map(repeated, payments)))
