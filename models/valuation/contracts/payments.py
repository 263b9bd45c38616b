"""Payments in states and on transitions, which add up to contracts. Costs are positive, premiums negative.

Times are years from now, and may be past. An amount or a time is one number, or one for each life.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Booleans, finite, non_negative, require, whole
from models.errors import InputError
from models.valuation.lives import FOR_LIFE, at_most

__all__ = ["AtTime", "Contract", "InState", "OnTransition"]

States = str | Sequence[str]

TWO_LIVES = ("both", "member", "spouse", "dead")
STATUSES = {"alive": ("both", "member"), "either": ("both", "member", "spouse")}
"""On two lives, "alive" stands for the states in which the member is, and "either" for all but dead."""


class Payable:
    """One payment or several: these can be added, subtracted and scaled."""

    @property
    def payments(self) -> tuple["Payment", ...]:
        raise NotImplementedError

    def __add__(self, other: "Payable") -> "Contract":
        if not isinstance(other, Payable):
            return NotImplemented
        return Contract(self.payments + other.payments)

    def __mul__(self, factor: ArrayLike) -> "Contract":
        factor = finite("A factor on a contract", factor)
        parts: tuple[Any, ...] = self.payments
        return Contract(tuple(replace(part, amount=part.amount * factor) for part in parts))

    __rmul__ = __mul__
    __array_ufunc__ = None  # so that an array of factors on the left is passed to __rmul__ whole

    def __neg__(self) -> "Contract":
        return self * -1

    def __sub__(self, other: "Payable") -> "Contract":
        return self + -other

    def after(self, years: ArrayLike) -> "Contract":
        """The contract as it stands so many years on. Its amounts are not escalated."""
        years = non_negative("The years since issue", years)
        return Contract(tuple(part.earlier(years) for part in self.payments))


@dataclass(frozen=True, eq=False)
class Contract(Payable):
    """Payments together. Make one by adding them."""

    parts: tuple["Payment", ...]

    @property
    def payments(self) -> tuple["Payment", ...]:
        return self.parts


class Payment(Payable):
    states: States
    amount: Any

    @property
    def payments(self) -> tuple["Payment", ...]:
        return (self,)

    def __post_init__(self) -> None:
        for field in fields(self):  # type: ignore[arg-type]
            if field.name in CHECKS:
                object.__setattr__(self, field.name, CHECKS[field.name](getattr(self, field.name)))

    def earlier(self, years: ArrayLike) -> "Payment":
        times = {name: vars(self)[name] - years for name in ("start", "end", "time") if name in vars(self)}
        return replace(self, **times)  # type: ignore[type-var]


@dataclass(frozen=True, eq=False)
class InState(Payment):
    """A yearly `amount` from `start` to `end`, in `frequency` instalments, to whoever is then in `states`.

    It rises by `escalation` after each full year from now. Within each stay in a state, it is paid only
    after `waiting` years there, and then for at most `longest` years.
    """

    states: States
    amount: Any = 1.0
    _: KW_ONLY
    start: Any = 0.0
    end: Any = np.inf
    frequency: int = 1
    timing: Literal["advance", "arrears"] = "advance"
    escalation: float = 0.0
    waiting: float = 0.0
    longest: float | None = None


@dataclass(frozen=True, eq=False)
class OnTransition(Payment):
    """A lump sum on moving from `states` to any of `to` (by default, any other) between `start` and `end`.

    It is paid at the end of the period, of 1 / `frequency` years counted from now, in which that happens.
    """

    states: States
    to: States | None = None
    amount: Any = 1.0
    _: KW_ONLY
    start: Any = 0.0
    end: Any = np.inf
    frequency: int = 1
    escalation: float = 0.0


@dataclass(frozen=True, eq=False)
class AtTime(Payment):
    """A lump sum at one `time`, to whoever is then in `states`."""

    states: States
    amount: Any = 1.0
    _: KW_ONLY
    time: Any


def among(names: States, states: Sequence[str]) -> Booleans:
    """Which of a model's `states` are meant by one name or several."""
    shorthand = STATUSES if set(states) == set(TWO_LIVES) else {}
    meant = [state for name in np.ravel(names) for state in shorthand.get(name, (str(name),))]
    for unknown in (name for name in meant if name not in states):
        raise InputError(f"There is no state {unknown!r}; the states are {', '.join([*states, *shorthand])}.")
    if not meant:
        raise InputError("A payment needs at least one state.")
    return np.isin(states, meant)


def _frequency(value: Any) -> int:
    return whole("The frequency", value, 1, 365)


def _timing(value: Any) -> str:
    if value not in ("advance", "arrears"):
        raise InputError(f'The timing must be "advance" or "arrears", not {value!r}.')
    return str(value)


def _escalation(value: Any) -> float:
    rate = finite("The escalation", value)
    require("The escalation", rate, np.abs(rate) < 1, "between -1 and 1 (write 2% as 0.02)")
    if rate.ndim:
        raise InputError("The escalation is one number for a payment. Add a payment for each rate.")
    return float(rate)


CHECKS = {
    "amount": lambda value: finite("An amount", value),
    "start": lambda value: finite("The start of a payment", at_most(value, FOR_LIFE)),
    "end": lambda value: finite("The end of a payment", at_most(value, FOR_LIFE)),
    "time": lambda value: finite("The time of a payment", at_most(value, FOR_LIFE)),
    "frequency": _frequency,
    "timing": _timing,
    "escalation": _escalation,
    "waiting": lambda value: float(non_negative("The waiting period", value)),
    "longest": lambda value: value if value is None else float(non_negative("The longest period", value)),
}
