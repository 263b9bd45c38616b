"""A plan's members and cash flows year by year, exactly (Govorun, 2013, sections 4.3, 5.2 and 5.3)."""

from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from models.arrays import Floats
from models.mortality.scenarios import in_block
from models.phase_type.ageing import AgeingDraws
from models.phase_type.longevity import DeathRateCut
from models.phase_type.values import annuity_value
from models.results import Axes, Displayed, counted, draw_bands, summary_table
from models.valuation.pension import kernels
from models.valuation.pension.plan import PensionPlan
from models.valuation.pension.seats import Seats, whole_years
from models.valuation.threads import over_draws

__all__ = ["Flows", "Projection", "project"]

DRAWS_AT_ONCE = 64


@dataclass(frozen=True, eq=False, repr=False)
class Flows(Displayed):
    """Totals for the plan by draw and time 0, 1, …, undiscounted.

    `accumulated` is what the active members have paid so far, the present contribution included.
    `annuities` and `refunds` settle the exits of the year that follows each time.
    """

    seats: Seats
    active: Floats
    entrants: Floats
    contributions: Floats
    accumulated: Floats
    annuities: Floats
    refunds: Floats

    @property
    def expenses(self) -> Floats:
        return self.seats.plan.yearly_expense * self.active + self.seats.plan.initial_expense * self.entrants

    @property
    def outflow(self) -> Floats:
        return self.annuities + self.refunds + self.expenses

    def block(self, block: slice) -> Self:
        """Some of the draws."""
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        some: dict[str, Any] = {name: in_block(value, block) for name, value in arrays.items()}
        return replace(self, **some)

    def to_dataframe(self) -> pd.DataFrame:
        """The mean over the draws, by year."""
        names = [*(field.name for field in fields(Flows)[1:]), "expenses", "outflow"]
        return pd.DataFrame({name: getattr(self, name).mean(axis=0) for name in names}).rename_axis("year")

    def _draw(self, axes: Axes) -> None:
        flows = np.stack([self.contributions, self.outflow], axis=1)
        table = summary_table(flows, flow=["Contributions", "Outflow"], year=range(flows.shape[2]))
        draw_bands(axes, table, "Paid in the year", "money")

    def __repr__(self) -> str:
        draws, years = counted(len(self.active), "draw"), self.active.shape[1] - 1
        return f"<{type(self).__name__}: {self.seats.plan.seats:,} seats, {years} years, {draws}>"


@dataclass(frozen=True, eq=False, repr=False)
class Projection(Flows):
    """Expected flows given each draw, and what the chance of individual lives adds.

    The remaining arrays are by draw and year 1, 2, …, undiscounted: the variances of the year's result
    I(a), of the accumulated result I(b) and of the opening `accumulated`, and its covariance with I(a).
    """

    yearly_variance: Floats
    accumulated_variance: Floats
    fund_variance: Floats
    fund_covariance: Floats


def project(
    seats: Seats, years: int, *, models: AgeingDraws | None = None, shock: DeathRateCut | None = None
) -> Projection:
    """Project the seats on their own model, or on the death rates of each draw of `models`.

    Contribution rates, the health of entrants and the rates of retirement and surrender stay those of the
    seats. Death rates decide who leaves, and the price of the annuities. So does a `shock`, from its year.
    """
    draws = seats.checked(models)
    chain = np.array([seats.ageing, *seats.exits[:2], seats.entry, seats.contributions])
    work = partial(_project_block, seats.plan, chain, draws, whole_years(years), shock)
    parts = over_draws(work, draws.draws, DRAWS_AT_ONCE)
    totals = {name: seats.plan.seats * np.vstack([part[name] for part in parts]) for name in parts[0]}
    return Projection(seats, **totals)


def _held_states(chain: Floats) -> slice:
    """The states that an active member has more than a negligible chance of ever holding."""
    ageing, retirement, _, entry, _ = chain
    reached = entry.copy()
    for state in np.flatnonzero(ageing):
        reached[state + 1] += reached[state] * ageing[state] / (ageing[state] + retirement[state])
    held = np.flatnonzero(reached > 1e-16)
    return slice(held[0], held[-1] + 1)


def _project_block(
    plan: PensionPlan, chain: Floats, draws: AgeingDraws, years: int, shock: DeathRateCut | None, block: slice
) -> dict[str, Floats]:
    models, held = draws.block(block), _held_states(chain)
    chain, growth = chain[:, held].copy(), 1.0 + plan.salary_growth
    calm = years + 1 if shock is None else min(shock.year, years + 1)
    moments, periods = kernels.first_moments(chain[3], chain[4], models.draws), []
    for length, rates in ((calm, models), (years + 1 - calm, shock.apply(models) if shock else models)):
        if length:
            periods.append(np.empty((models.draws, length, len(kernels.SUMS))))
            deaths, pensions = (
                rates.deaths[:, held],
                plan.pension * annuity_value(rates, plan.technical_rate)[:, held],
            )
            kernels.carry(moments, periods[-1], chain, deaths, pensions, plan.replacement_rate, growth)
    sums = dict(zip(kernels.SUMS, np.moveaxis(np.hstack(periods), 2, 0), strict=True))
    sums["entrants"] = np.column_stack([np.ones(models.draws), sums["entrants"][:, :-1]])
    return {field.name: np.maximum(sums[field.name], 0) for field in fields(Flows)[1:]} | _variances(sums)


def _variances(sums: dict[str, Floats]) -> dict[str, Floats]:
    """For one seat. A member retires or is refunded, never both, and a successor may pay in the same year."""
    opening = {name: values[:, :-1] for name, values in sums.items()}
    fund, settled = opening["accumulated"], opening["annuities"] + opening["refunds"]
    yearly = sums["contributions"][:, 1:] - settled
    yearly_square = sums["paid_squared"][:, 1:] + opening["annuity_squared"] + opening["refund_squared"]
    kept_square = opening["fund_squared"] - opening["refund_squared"] + opening["annuity_squared"]
    with_fund = opening["fund_with_paid"] - opening["fund_with_annuity"] - opening["refund_squared"]
    variances = {
        "yearly_variance": yearly_square - 2 * opening["settled_with_entrant"] - yearly**2,
        "accumulated_variance": kept_square - 2 * opening["fund_with_annuity"] - (fund - settled) ** 2,
        "fund_variance": opening["fund_squared"] - fund**2,
    }
    # Rounding can leave a variance of nothing just below zero.
    return {name: np.maximum(value, 0) for name, value in variances.items()} | {
        "fund_covariance": with_fund - yearly * fund
    }
