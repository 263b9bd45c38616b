"""Health-care costs by age and by state, their extrapolation, and what the value is sensitive to."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from models import plots
from models.arrays import Floats
from models.errors import InputError
from models.interest.discount import DiscountScenarios
from models.mortality.scenarios import AGES, MortalityScenarios
from models.phase_type.longevity import DeathRateCut
from models.valuation.health.costs import AgeCosts
from models.valuation.health.groups import Group
from models.valuation.health.portfolio import HealthCosts, groups_of
from monitor.findings import Findings
from monitor.inputs.ageing import ageing_blocks
from monitor.report import words
from monitor.report.blocks import Block, Chart, Grid, Heading, Note, Section
from monitor.report.reconciliation import reconciliation_blocks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from monitor.liabilities.health import HealthBook
    from monitor.result import Result

FRAILEST = 0.15
"""The share of the states that count as poor health: Govorun's last 30 of 200."""

CUT = 0.2
NOTABLE_SHARE = 0.01
POOR_FIT = 0.1
METHOD = (
    "Health-care costs depend on a state of health (Govorun, 2013). Costs by state never fall as health "
    "worsens, and are fitted to the costs by age by least squares, weighted by the years that the members "
    "will live at each age. A year's cost is paid in full at its start. Every member is simulated."
)
CURVE_METHOD = (
    "The cost curve is Bayesian, with one smooth curve for the chance of any cost and one for its size."
)
LIMIT = (
    "Medical inflation is taken as known. All groups share one curve of costs by age, at the prices of the "
    "cost file. A member's health is inferred from age alone, and years differ in cost independently given "
    "that health, so lasting illness and the cost of dying are not modelled."
)


def findings(name: str, book: "HealthBook", result: "Result") -> Findings:
    liability = result.portfolios[name]
    assert isinstance(liability, HealthCosts) and result.discount is not None
    mortality = None if result.mortality is None else result.mortality.central()
    view = CostView(book, liability.hold("cost"), mortality, result.discount.central())
    beyond, groups = _extrapolation(view), groups_of(liability, result.mortality)
    ageing = [block for each in groups for block in ageing_blocks(each.source, each.matched, each.ages[0])]
    blocks: list[Block] = [
        *_cost_blocks(view, beyond),
        *_sensitivity_blocks(view),
        Heading("Members and their mortality"),
        *dict.fromkeys(ageing),
        *reconciliation_blocks(book.reconciliation),
    ]
    by_state = pd.DataFrame({group.label: group.by_state for group in view.groups})
    return Findings(
        summary=_summary(view, groups),
        answers=[Note(f"For “{name}”, {beyond[0].lower()}{beyond[1:]}")]
        if view.extrapolated >= NOTABLE_SHARE
        else [],
        sections=[Section(f"The costs of “{name}”", blocks)],
        methods=[METHOD, *([CURVE_METHOD] if book.curve else [])],
        limits=[LIMIT],
        sheets={
            f"Costs {name}": liability.costs.to_dataframe().reset_index(),
            f"States {name}": by_state.set_axis(by_state.index + 1).rename_axis("state").reset_index(),
        },
    )


@dataclass(frozen=True, eq=False)
class CostView:
    """The figures that the section shows, with every assumption at its centre."""

    book: "HealthBook"
    liability: HealthCosts
    mortality: MortalityScenarios | None
    discount: DiscountScenarios

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        return groups_of(self.liability, self.mortality)

    @property
    def known_ages(self) -> tuple[int, int]:
        costs = self.book.costs
        return int(costs.ages.min()), int(
            costs.ends[-1] - 1 if isinstance(costs, AgeCosts) else costs.ages.max()
        )

    @cached_property
    def fitted(self) -> Floats:
        """By group and age, the mean cost that the states give."""
        return np.array(
            [group.matched.central.state_distribution(AGES) @ group.by_state for group in self.groups]
        )

    @cached_property
    def extrapolated(self) -> float:
        """The share of the value that arises at ages for which the cost file has nothing."""
        discounts = self.discount.factors(AGES)[0] * (1 + self.liability.inflation) ** AGES
        discounts[self.liability.term or AGES.size :] = 0
        by_age = np.zeros(AGES.size)
        for group, fitted in zip(self.groups, self.fitted, strict=True):
            alive = group.matched.central.survival(AGES)
            by_age += (
                np.convolve(group.heads / alive[: group.heads.size], discounts)[: AGES.size] * alive * fitted
            )
        first, last = self.known_ages
        return float((by_age[:first].sum() + by_age[last + 1 :].sum()) / by_age.sum())

    @cached_property
    def misfit(self) -> float:
        """How far the states' costs are from the given ones, as a share of all that the members will cost."""
        costs, lived = self.groups[0].costs, np.array([group.years_lived for group in self.groups])
        bands = list(map(slice, costs.ages, costs.ends))
        given = costs.mean * [lived[:, band].sum() for band in bands]
        return float(
            np.abs(given - [(lived * self.fitted)[:, band].sum() for band in bands]).sum() / given.sum()
        )

    @cached_property
    def sensitivities(self) -> dict[str, float | None]:
        """The relative change in the mean, or None where the variance would be infinite."""
        book, states = self.liability, self.groups[0].models.states
        cases = {
            "inflation_up": {"inflation": book.inflation + 0.01},
            "inflation_down": {"inflation": book.inflation - 0.01},
            "poor_health": {"cut": DeathRateCut(CUT, states=(round((1 - FRAILEST) * states) + 1, states))},
            "all_states": {"cut": DeathRateCut(CUT)},
        }
        return {name: self._change(change) for name, change in cases.items()}

    def _change(self, change: Any) -> float | None:
        try:
            changed = replace(self.liability, **change).expected(self.mortality, self.discount)
        except InputError:
            return None
        return float(changed[0] / self.liability.expected(self.mortality, self.discount)[0] - 1)


def _summary(view: CostView, groups: tuple[Group, ...]) -> dict[str, Any]:
    return {
        "records": view.book.reconciliation.records,
        "excluded": view.book.reconciliation.excluded,
        "lives": len(view.liability.lives),
        "extrapolated": view.extrapolated,
        "sensitivity": view.sensitivities,
        "mismatch": max(float(group.matched.mismatch.max()) for group in groups),
    }


def _extrapolation(view: CostView) -> str:
    first, last = view.known_ages
    sides = [f"below age {first}"] if view.liability.lives.age.min() < first else []
    sides += [f"beyond age {last}"] if last < AGES[-1] else []
    if not sides or view.extrapolated == 0:
        return "The costs cover every age that is valued."
    how = (
        "continues the slope of the records, with a widening band" if view.book.curve else "holds costs level"
    )
    share = words.chance(view.extrapolated)
    covers = f"covers ages {first} to {last}" if last < AGES[-1] else f"starts at age {first}"
    return (
        f"The cost file {covers}, so the valuation extrapolates {words.listed(sides)}, where {share} of "
        f"the value arises. There it {how}."
    )


def _cost_blocks(view: CostView, beyond: str) -> list[Block]:
    costs, curve = view.liability.costs, view.book.curve
    if curve is None:
        text = (
            "The mean costs by age are taken as known, so the value leaves out any doubt about their level."
        )
    else:
        seen = curve.observed.sum()
        text = (
            f"The curve rests on {words.counted(seen['records'], 'record')}, of which "
            f"{1 - seen['claims'] / seen['records']:.0%} have no cost. The mean is "
            f"{words.money(seen['cost'] / seen['records'])} a year."
        )
    if costs.variation > 0:
        text += (
            f" One person's cost in a year has a standard deviation of {costs.variation:.1f} times its mean."
        )
    else:
        text += " Each state costs exactly its mean; set `variation` to add the chance in a year's claims."
    blocks: list[Block] = [text, Note(beyond) if view.extrapolated >= NOTABLE_SHARE else beyond]
    if view.misfit > POOR_FIT:
        blocks.append(
            Note(
                f"Costs that rise with the state of health cannot follow these costs by age: they are out by "
                f"{view.misfit:.0%} on average. The total is kept, but not its timing."
            )
        )
    return [
        *blocks,
        Chart("The mean yearly cost by age, before inflation.", lambda axes: _draw_ages(view, axes)),
        Chart(
            "The mean yearly cost in each state. Higher states are frailer.",
            lambda axes: _draw_states(view, axes),
        ),
    ]


def _sensitivity_blocks(view: CostView) -> list[Block]:
    inflation = view.liability.inflation
    labels = {
        "inflation_up": f"Inflation of {100 * (inflation + 0.01):.4g}%, one point higher",
        "inflation_down": f"Inflation of {100 * (inflation - 0.01):.4g}%, one point lower",
        "poor_health": f"Death rates {CUT:.0%} lower in the frailest {FRAILEST:.0%} of the states",
        "all_states": f"Death rates {CUT:.0%} lower in every state",
    }
    rows = [
        (labels[name], "Beyond the limit on inflation" if change is None else f"{change:+.1%}")
        for name, change in view.sensitivities.items()
    ]
    return [
        Heading("Inflation and longer survival"),
        "Each state keeps its cost here, so that the years gained are spent in poor health. The standard "
        "stress on mortality keeps the cost at each age instead.",
        Grid("The effect on the mean value", pd.DataFrame(rows, columns=["Assumption", "Change"])),
    ]


def _draw_ages(view: CostView, axes: "Axes") -> None:
    table, curve, (first, last) = view.liability.costs.to_dataframe(), view.book.curve, view.known_ages
    ages = AGES[min(first, int(view.liability.lives.age.min())) : max(101, table.index[-1] + 1)]
    if curve is None:
        ends = np.minimum(table["last_age"], ages[-1]) + 1
        axes.hlines(table["mean"], table.index, ends, color=plots.OBSERVED, label="Given")
    else:
        mean, lower, upper = (table.loc[ages, name] for name in ("mean", "lower", "upper"))
        plots.band(axes, ages, mean, lower, upper, "Curve, 95% band")
        seen = curve.observed.query("records > 0").reset_index()
        bands = seen.assign(age=seen["age"] * seen["records"]).groupby(seen["age"] // 5).sum()
        points = bands["age"] / bands["records"], bands["cost"] / bands["records"]
        axes.plot(*points, "o", ms=3.5, color=plots.OBSERVED, label="Records")
    lived = np.array([group.years_lived for group in view.groups]) + 1e-12
    fitted = (lived * view.fitted).sum(axis=0) / lived.sum(axis=0)
    valued = ages[ages >= int(view.liability.lives.age.min())]
    axes.plot(valued, fitted[valued], "--", color=plots.SERIES[1], label="From the states")
    if last < ages[-1]:
        axes.axvspan(last + 1, ages[-1], color=plots.BASIS, alpha=0.1, lw=0, label="Extrapolated")
    axes.set(xlabel="Age", ylabel="Cost", ylim=(0, None))
    plots.money_axis(axes)


def _draw_states(view: CostView, axes: "Axes") -> None:
    """The groups share their costs by age, so one line may lie on another."""
    for group, colour, style in zip(view.groups, plots.SERIES, chain("-", cycle(["--", ":"])), strict=False):
        states, label = np.arange(1, group.by_state.size + 1), words.series(group.label)
        axes.plot(states, group.by_state, style, color=colour, label=label)
    axes.set(xlabel="State of health", ylabel="Cost", ylim=(0, None))
    plots.money_axis(axes)
