"""`[one_year]`: the one-year value-at-risk, beside the run-off quantile and the standard stress."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd
from pydantic import Field

from models import plots
from models.errors import InputError
from models.risk.measures import Estimate
from models.risk.one_year import LEVEL, OneYear, one_year
from models.risk.valuation import Valuation
from monitor.analyses.base import AnalysisSettings
from monitor.findings import Findings
from monitor.report import words
from monitor.report.blocks import Block, Chart, Formats, Grid, Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from monitor.prepare import Inputs
    from monitor.result import Result

PARTS = {
    "process": "Who dies in the year",
    "level": "The new view of the portfolio's level",
    "trend": "The new view of the population's trend",
}
METHOD = (
    "Each draw simulates one more year of deaths in the portfolio and in the "
    "population. The best estimate is revised by a linear Bayes update, which stands in for refitting the "
    "models on each path. The loss is the year's payments plus the revised estimate, less today's, all "
    "valued today. Interest is held at its central path, so it is a figure for mortality alone."
)
LINEAR = (
    "The one-year value-at-risk revises the trend linearly, and may understate the loss by a few per cent: "
    "on simulated annuities, full refits near the 99.5% level gave losses 2% to 4% higher on average."
)


class OneYearSettings(AnalysisSettings):
    """With `enabled = false`, a study that would have this analysis by default goes without it."""

    level: float = Field(LEVEL, gt=0.5, lt=1)
    enabled: bool = True

    def check(self, inputs: "Inputs") -> None:
        if self.enabled and not inputs.books:
            raise InputError("[one_year] needs a [[liability]] to revalue.")
        if self.enabled and inputs.basis is None and inputs.population is None:
            raise InputError("[one_year] measures the risk in mortality, so it needs a [basis] or a [trend].")

    def analyse(self, result: "Result") -> Findings:
        if not self.enabled:
            return Findings()
        assert result.mortality is not None and result.discount is not None and result.total is not None
        context = result.context
        outlook = None if result.trend is None else result.trend.outlook(context)
        lifeless = [name for name, book in result.portfolios.items() if not hasattr(book, "death_strains")]
        if outlook is None and len(lifeless) == len(result.portfolios):
            return Findings(limits=[f"There is no one-year value-at-risk: {_not_followed(lifeless)}."])
        liabilities, draws, seed = list(result.portfolios.values()), context.draws, context.seed
        year = one_year(
            liabilities, result.mortality, result.discount, draws=draws, seed=seed, population=outlook
        )
        limits = [f"In the one-year value-at-risk {_not_followed(lifeless)}."] if lifeless else []
        if result.trend is not None and outlook is None:
            limits.append("The one-year value-at-risk does not re-estimate this model of the trend.")
        if outlook is not None:
            limits.append(LINEAR)
        return _findings(year, result.total, self.level, limits)


def _not_followed(names: list[str]) -> str:
    return (
        f"the deaths in {words.listed(names)} are not simulated life by life, and so cannot move the estimate"
    )


def _findings(year: OneYear, total: Valuation, level: float, limits: list[str]) -> Findings:
    at_risk, quantile, shown = year.value_at_risk(level), total.quantile(level), f"{100 * level:g}%"
    run_off, stress = Estimate(quantile.value - total.mean, quantile.standard_error), total.stress_cost or 0.0
    views = {
        f"One-year value-at-risk at {shown}": at_risk,
        f"Run-off quantile at {shown}, less the mean": run_off,
        "Mortality 20% lower for ever": Estimate(stress),
    }
    parts = {name: year.value_at_risk(level, name) for name, losses in year.parts.items() if losses.any()}
    share = f" ({at_risk.value / total.mean:.1%} of the mean)" if total.mean > 0 else ""
    answer = (
        f"Over one year, new deaths could raise the cost by {words.money(at_risk.value)}{share} at the "
        f"{shown} level. Over the whole run-off that margin is {words.money(run_off.value)}, and the "
        f"standard 20% fall in mortality costs {words.money(stress)}."
    )
    compared = _table(views, total.mean)
    blocks: list[Block] = [
        "The one-year view asks how far the best estimate can move once another year of deaths is known. "
        "The run-off quantile allows for all that can happen until the last payment, including any "
        "uncertain interest.",
        _grid("Three measures of the margin above the mean", compared),
        _grid(
            "Each cause of the one-year loss on its own",
            _table({PARTS[name]: figure for name, figure in parts.items()}, total.mean),
            ". They do not add up to the whole.",
        ),
        Chart(
            "The loss over one year, and over the whole run-off.", partial(_draw, year, total, at_risk.value)
        ),
    ]
    summary = {
        "level": level,
        "value_at_risk": at_risk.value,
        "standard_error": at_risk.standard_error,
        "parts": {
            name: {"value_at_risk": own.value, "standard_error": own.standard_error}
            for name, own in parts.items()
        },
        "run_off": run_off.value,
        "stress": stress,
    }
    section = Section("Risk over one year", blocks)
    return Findings({"one_year": summary}, [answer], [section], [METHOD], limits, {"One year": compared})


def _table(figures: dict[str, Estimate], mean: float) -> pd.DataFrame:
    rows = [(name, figure.value, figure.standard_error) for name, figure in figures.items()]
    table = pd.DataFrame(rows, columns=["Measure", "Amount", "Standard error"])
    return table.assign(**{"Share of the mean": table["Amount"] / mean}) if mean > 0 else table


def _grid(title: str, table: pd.DataFrame, remark: str = "") -> Grid:
    unit = words.Unit.of(table["Amount"])
    formats: Formats = {
        "Amount": unit,
        "Standard error": lambda error: unit.error(error) if error else "–",
        "Share of the mean": ".2%",
    }
    return Grid(title + unit.phrase + remark, table, formats)


def _draw(year: OneYear, total: Valuation, at_risk: float, axes: "Axes") -> None:
    plots.histogram(axes, total.values - total.mean, "Run-off", plots.BASIS)
    plots.histogram(axes, year.losses, "One year")
    axes.axvline(at_risk, color=plots.ALERT, lw=1, label="Value-at-risk")
    axes.set(xlabel="Cost above the mean")
    plots.money_axis(axes, "x")
