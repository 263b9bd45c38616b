"""The share of salary that pays for the benefits (Govorun, 2013, section 4.2)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.arrays import Floats, Integers
from models.errors import InputError
from models.phase_type.ageing import AgeingDraws
from models.phase_type.kernels import backward
from models.phase_type.values import annuity_value
from models.results import Axes, Displayed, draw_bands, summary_table
from models.valuation.pension.plan import PensionPlan

__all__ = ["ContributionRates"]

NEGLIGIBLE_SHARE = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class ContributionRates(Displayed):
    """Rates as shares of salary: `by_age` at entry, for each of `ages`, and `by_state` at entry.

    Both have draws along their first axis.
    """

    ages: Integers
    by_age: Floats
    by_state: Floats

    @property
    def average(self) -> Floats:
        """The mean rate of an entrant, by draw."""
        return self.by_age.mean(axis=1)

    def to_dataframe(self) -> pd.DataFrame:
        """By age at entry, the mean, sd and interval over the draws."""
        return summary_table(self.by_age, age=self.ages)

    def _draw(self, axes: Axes) -> None:
        draw_bands(axes, self.to_dataframe(), "Share of salary, by age at entry", "percent")

    def __repr__(self) -> str:
        return f"<ContributionRates: {self.average.mean():.2%} of salary on average>"


def balance(
    plan: PensionPlan, models: AgeingDraws, health: Floats, surrender: Floats, independent: bool, final: bool
) -> tuple[Floats, Floats]:
    """Rates by draw and age, and by draw and state, given `health` by age and state at entry.

    For each age and state, rate × salary × ((1 − loading) × payments − refunds) = pension + initial expense.
    """
    terms = int(plan.retirement_age) - plan.ages
    years = np.arange(terms.max() + 1.0)
    staying, pensions = _staying(plan, models, surrender, years, terms, independent)
    discounts, raises = plan.discount**years, (1 + plan.salary_growth) ** years
    paying = (years < terms[:, None] + final) * discounts * raises
    refunding = (years[1:] <= terms[:, None]) * discounts[1:] * raises.cumsum()[:-1]
    # A refund at k is made with probability staying[k − 1] − staying[k], so all is linear in `staying`.
    refunds = np.pad(refunding, ((0, 0), (0, 1))) - np.pad(refunding, ((0, 0), (1, 0)))
    income = ((1 - plan.expense_loading) * paying - refunds) @ staying * plan.salaries(models.states)
    cost = plan.pension * discounts[terms, None] * pensions + plan.initial_expense
    weights = health * (income > 1e-9 * plan.salaries(models.states))
    _require_payable(plan, weights.sum(axis=2))
    weighted = weights * np.divide(cost, income, out=np.zeros(cost.shape), where=weights > 0)
    by_age, mass = weighted.sum(axis=2) / weights.sum(axis=2), weights.sum(axis=1)
    # A state in which nobody enters takes the average rate.
    fallback = np.repeat(by_age.mean(axis=1, keepdims=True), models.states, axis=1)
    return by_age, np.divide(weighted.sum(axis=1), mass, out=fallback, where=mass > 1e-200)


def _staying(
    plan: PensionPlan,
    models: AgeingDraws,
    surrender: Floats,
    years: Floats,
    terms: Integers,
    independent: bool,
) -> tuple[Floats, Floats]:
    """From each state: the chance of staying for each of `years`, and the annuity after each of `terms`."""
    ones, exits = np.ones(models.states), models.deaths + (0.0 if independent else surrender)
    staying = backward(ones, models.ageing, exits, years)
    pensions = backward(annuity_value(models, plan.technical_rate), models.ageing, exits, years[terms[::-1]])[
        :, ::-1
    ]
    if not independent:
        return staying, pensions
    loyal = backward(ones, models.ageing, surrender, years)
    return staying * loyal, pensions * loyal[:, terms]


def _require_payable(plan: PensionPlan, payable: Floats) -> None:
    for _, position in np.argwhere(payable < 1 - NEGLIGIBLE_SHARE)[:1]:
        raise InputError(
            f"No contribution rate can pay for some entrants aged {plan.ages[position]}: refunds and the "
            "expense loading take all that they pay in. Lower `expense_loading` or the rate of surrender, "
            "or raise `technical_rate`."
        )
