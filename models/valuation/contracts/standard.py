"""The usual contracts, each a payment or two.

`life` is "alive" for the member. On two lives it may be "both" (a joint life, which ends at the first
death) or "either" (the last survivor). Further keywords are those of `InState` or `OnTransition`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from models.arrays import non_negative, require
from models.valuation.contracts.payments import AtTime, Contract, InState, OnTransition, Payable, States

__all__ = [
    "Expenses",
    "annuity",
    "deferred_pension",
    "endowment",
    "pure_endowment",
    "term_insurance",
    "whole_life",
    "widows_pension",
]


def annuity(amount: Any = 1.0, term: Any = np.inf, *, life: States = "alive", **terms: Any) -> InState:
    """A yearly amount while `life` lasts."""
    return InState(life, amount, end=term, **terms)


def deferred_pension(
    amount: Any, deferral: Any, term: Any = np.inf, *, life: States = "alive", **terms: Any
) -> InState:
    """An annuity that starts in `deferral` years and then runs for `term`."""
    return InState(life, amount, start=deferral, end=np.add(deferral, term), **terms)


def widows_pension(amount: Any = 1.0, **terms: Any) -> InState:
    """A yearly amount to the spouse, once the member has died."""
    return InState("spouse", amount, **terms)


def pure_endowment(amount: Any, term: Any, *, life: States = "alive") -> AtTime:
    """A sum on surviving the term."""
    return AtTime(life, amount, time=term)


def term_insurance(amount: Any, term: Any, *, life: States = "alive", **terms: Any) -> OnTransition:
    """A sum on death within the term."""
    return OnTransition(life, None, amount, end=term, **terms)


def whole_life(amount: Any = 1.0, *, life: States = "alive", **terms: Any) -> OnTransition:
    """A sum on death."""
    return OnTransition(life, None, amount, **terms)


def endowment(
    amount: Any, term: Any, maturity: Any = None, *, life: States = "alive", **terms: Any
) -> Contract:
    """A sum on death within the term, and the same or `maturity` on surviving it."""
    on_survival = pure_endowment(amount if maturity is None else maturity, term, life=life)
    return term_insurance(amount, term, life=life, **terms) + on_survival


@dataclass(frozen=True)
class Expenses:
    """What turns a net premium into a gross one.

    `initial` is spent now and `yearly` while premiums are paid, for each policy. `of_premium` and
    `of_benefit` are shares of each premium and of each benefit.
    """

    initial: float = 0.0
    yearly: float = 0.0
    of_premium: float = 0.0
    of_benefit: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            non_negative(f"The expense `{name}`", value)
        for name in ("of_premium", "of_benefit"):
            require(f"`{name}`", vars(self)[name], vars(self)[name] < 1, "below 1 (write 5% as 0.05)")

    def outgo(self, benefits: Payable, premiums: Payable) -> Contract:
        """The benefits, and every expense but the share of premiums. `premiums` are 1 a year."""
        outgo = benefits * (1 + self.of_benefit)
        if self.yearly:
            outgo += premiums * self.yearly
        if self.initial:
            outgo += AtTime(premiums.payments[0].states, self.initial, time=0)
        return outgo


def equivalence(outgo: Any, premiums: Any, expenses: Expenses) -> Any:
    """The yearly premium that pays for the `outgo`, from its value and that of `premiums` of 1 a year."""
    require("The value of the premiums", premiums, (premiums > 0) | (outgo == 0), "above zero")
    return outgo / np.maximum(premiums * (1 - expenses.of_premium), 1e-300)
