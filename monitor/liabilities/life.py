"""The liability kind "life": insurances, endowments and pensions with their premiums, on one life or two."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from models.arrays import Booleans
from models.errors import InputError
from models.interest.discount import FlatRate
from models.mortality.groups import Grouping
from models.mortality.scenarios import MortalityScenarios
from models.valuation.contracts.life import LifePolicies
from models.valuation.contracts.payments import TWO_LIVES, AtTime, InState, OnTransition, Payment, among
from models.valuation.contracts.standard import Expenses
from models.valuation.liability import needed
from models.valuation.lives import Lives
from monitor.context import Context
from monitor.findings import Findings
from monitor.inputs.members import Members
from monitor.inputs.payments import (
    ContractSettings,
    amounts,
    first_due,
    for_each_life,
    noting_expired,
    years_until,
)
from monitor.inputs.reconciliation import Reconciliation
from monitor.inputs.terms import SpouseSettings, Term, require_ages
from monitor.liabilities.base import Book, LiabilitySettings
from monitor.report.sections import contracts
from monitor.report.words import counted, listed
from monitor.settings import Settings

if TYPE_CHECKING:
    from monitor.result import Result

BENEFITS = ("death_benefit", "maturity_benefit", "pension", "spouse_pension")
SPOUSE_AGES = ("spouse_age", "spouse_birth_date", "spouse_age_gap")
EQUIVALENCE = "equivalence"


class ExpenseSettings(Settings):
    initial: float = Field(default=0.0, ge=0)
    yearly: float = Field(default=0.0, ge=0)
    of_premium: float = Field(default=0.0, ge=0, lt=1)
    of_benefit: float = Field(default=0.0, ge=0, lt=1)


@dataclass(frozen=True, eq=False)
class LifeBook(Book):
    """`benefits` are the policies without premiums or expenses, and `titles` name their payments.

    `premiums` are 1 a year. Their yearly `amounts` are None if they have yet to be priced.
    """

    benefits: LifePolicies
    titles: list[str]
    premiums: InState
    amounts: np.ndarray | None
    settings: "LifeSettings"
    members: Members

    def liability(self, context: Context) -> LifePolicies:
        """A premium is priced on the basis, so neither the update nor a stress can move it."""
        benefits, expenses, yearly = self.benefits, Expenses(**dict(self.settings.expenses)), self.amounts
        if yearly is None:
            discount = FlatRate(self.settings.pricing_rate or 0.0).scenarios()
            yearly = benefits.premiums(self.premiums, needed(context.basis), discount, expenses)
        contract = expenses.outgo(benefits.contract, self.premiums)
        if self.settings.premium is not None:
            contract -= self.premiums * (yearly * (1 - expenses.of_premium))
        return LifePolicies(benefits.lives, contract, benefits.spouses)

    def check(self, mortality: MortalityScenarios) -> None:
        require_ages(self.members, mortality, "member", self.benefits.lives)
        require_ages(self.members, mortality, "spouse", self.benefits.spouses)

    def reconciliations(self) -> list[Reconciliation]:
        return [self.members.reconciliation]

    def findings(self, name: str, result: "Result") -> Findings:
        policies, settings = result.portfolios[name], self.settings
        assert isinstance(policies, LifePolicies)
        further = {
            "Yearly expenses": settings.expenses.yearly,
            "Initial expenses": settings.expenses.initial,
            "Premiums": settings.premium is not None,
        }
        titles = self.titles + [title for title, present in further.items() if present]
        expenses = Expenses(**dict(settings.expenses))
        reconciliation = self.members.reconciliation
        return contracts.life_findings(
            name, policies, titles, reconciliation, result, settings.pricing_rate, expenses
        )


class LifeSettings(LiabilitySettings, ContractSettings, SpouseSettings):
    """The keys are described in docs/life-contracts.md."""

    death_benefit: Term | None = None
    maturity_benefit: Term | None = None
    pension: Term | None = None
    retirement_age: Term | None = None
    spouse_pension: Term | None = None
    life: Literal["alive", "both", "either"] = "alive"
    premium: Term | None = None
    premium_term: Term | None = None
    pricing_rate: float | None = Field(None, gt=-1, lt=1)
    expenses: ExpenseSettings = ExpenseSettings()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.payment and all(getattr(self, name) is None for name in BENEFITS):
            raise ValueError(f"give at least one of {listed(BENEFITS)}, or a [[liability.payment]]")
        if (self.premium == EQUIVALENCE) != (self.pricing_rate is not None):
            raise ValueError('premium = "equivalence" and `pricing_rate`, the interest for it, go together')
        if (self.life != "alive" or self.spouse_pension is not None) and not self._has_spouses:
            raise ValueError("a second life needs spouse_age, spouse_birth_date or spouse_age_gap")
        for name, needs in (("retirement_age", "pension"), ("premium_term", "premium")):
            if getattr(self, name) is not None and getattr(self, needs) is None:
                raise ValueError(f"{name} has no effect without a `{needs}`")
        return self

    @property
    def _has_spouses(self) -> bool:
        return any(getattr(self, name) is not None for name in SPOUSE_AGES)

    def read(self, context: Context, grouping: Grouping | None) -> LifeBook:
        if grouping is None:
            raise InputError(
                f"The policies {self.name!r} need mortality: give the study a [basis] or a [trend]."
            )
        keys = (*BENEFITS, *SPOUSE_AGES, "spouse_sex", "retirement_age", "premium", "premium_term")
        columns = [name for name in self.named_columns(*keys) if name not in (EQUIVALENCE, "M", "F")]
        members = self.members(context, grouping, None, columns)
        start = None if context.valuation_date is None else context.start
        lives = Lives(members.age, members.group, grouping, members.duration, start)
        states = TWO_LIVES if self._has_spouses else ("alive", "dead")
        titles, benefits = zip(*self._benefits(members), *self.listed_payments(members, states), strict=True)
        idle = ~np.any([payment.amount for payment in benefits], axis=0)
        members.refuse(
            idle,
            columns[0] if columns else "",
            "the policy has no benefit",
            "Fill one in, or remove the row.",
        )
        spouses = self.spouses(members, lives, self._joint(members, benefits)) if self._has_spouses else None
        each, contract = for_each_life(members, list(benefits))
        policies = LifePolicies(lives.where(each), contract, spouses and spouses.where(each))
        premiums = for_each_life(members, [self._premiums(members)])[1].payments[0]
        assert isinstance(premiums, InState)
        yearly = (
            None if self.premium == EQUIVALENCE else amounts(members, "premium", self.premium or 0.0)[each]
        )
        description = f"{counted(len(policies), 'policy', 'policies')} with {listed(map(str.lower, titles))}"
        members = noting_expired(members, policies.timetable)
        return LifeBook(description, policies, list(titles), premiums, yearly, self, members)

    def _benefits(self, members: Members) -> list[tuple[str, Payment]]:
        end, since = self.ends(members), first_due(members, self.frequency)
        sums = {name: amounts(members, name, getattr(self, name) or 0.0) for name in BENEFITS}
        remedy = "Give `term`, `end_age` or `end_date`."
        members.refuse(
            (sums["maturity_benefit"] > 0) & np.isinf(end), str(self.term), "the policy never matures", remedy
        )
        retirement = first_due(members, self.frequency, self._retirement(members))
        running = InState(self.life, start=since, frequency=self.frequency)
        payments: list[tuple[str, Payment]] = [
            (
                "Death benefits",
                OnTransition(self.life, None, sums["death_benefit"], end=end, frequency=self.frequency),
            ),
            ("Maturity benefits", AtTime(self.life, sums["maturity_benefit"], time=end)),
            ("Pensions", replace(running, amount=sums["pension"], start=retirement)),
            ("Spouses' pensions", replace(running, states="spouse", amount=sums["spouse_pension"])),
        ]
        return [
            payment
            for payment, name in zip(payments, BENEFITS, strict=True)
            if getattr(self, name) is not None
        ]

    def _retirement(self, members: Members) -> np.ndarray:
        years = years_until(members, "", None, "retirement_age", self.retirement_age)
        return np.full(len(members), np.nan) if years is None else years

    def _premiums(self, members: Members) -> InState:
        """1 a year in advance, until the cover ends or a deferred pension starts."""
        pensioned = amounts(members, "pension", self.pension or 0.0) > 0
        end = np.fmin(self.ends(members), np.where(pensioned, self._retirement(members), np.nan))
        if (left := years_until(members, "premium_term", self.premium_term, "", None)) is not None:
            end = np.where(np.isnan(left), end, left)
        start = first_due(members, self.frequency)
        if self.premium == EQUIVALENCE:
            remedy = "Give its premium, or a `premium_term`: one period buys it with a single premium."
            members.refuse(
                end < 1 / 24, str(self.term or self.end_age), "no premium is left to price", remedy
            )
            start = np.zeros(len(members))
        return InState(self.life, start=start, end=end, frequency=self.frequency)

    def _joint(self, members: Members, benefits: tuple[Payment, ...]) -> Booleans:
        """The policies in which something depends on the spouse."""
        joint = np.full(len(members), self.life != "alive")
        for payment in benefits:
            both, member, spouse, dead = among(payment.states, TWO_LIVES)
            joint |= (both != member or spouse != dead) & (payment.amount != 0)
        return joint
