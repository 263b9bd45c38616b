"""Actual against expected deaths, before any model."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from models import plots
from models.mortality.experience import CELL, Experience
from monitor.findings import Findings
from monitor.report import words
from monitor.report.blocks import Block, Chart, Grid, Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_SERIES = 4
FEWEST_EXPECTED = 8.0
"""Points with fewer expected deaths have bands that would flatten the rest of a chart."""


def findings(experience: Experience) -> Findings:
    whole = experience.ratios().iloc[0]
    by_group = experience.ratios("group")
    banded = in_age_bands(experience)
    opening = (
        f"There were {words.counted(whole.deaths, 'death')} against {whole.expected:,.1f} expected: a ratio "
        f"of actual to expected (A/E) of {whole.ratio:.1%}. The bands are 95% intervals for chance alone. "
        "These are the raw data over the whole period, without a prior, smoothing or allowance for drift."
    )
    table = Grid("A/E by group", _table(experience, by_group), FORMATS, total=len(by_group) > 1)
    blocks: list[Block] = [opening, table]
    blocks.append(
        Chart(
            "A/E by five-year band of age, where enough deaths are expected to show.",
            partial(_draw_ratios, banded, "age"),
        )
    )
    if experience.cells.sizes["year"] > 1:
        blocks.append(Chart("A/E by calendar year.", partial(_draw_ratios, experience, "year")))
    if len(experience.grouping) > 2:
        blocks.append(Chart("A/E by group.", partial(_draw_groups, by_group)))
    sheets = {f"AE by {name}": experience.ratios("group", name) for name in ("age", "year")}
    if "amount_deaths" in experience.cells:
        sheets["AE by amounts"] = experience.ratios("group", amounts=True)
    return Findings(
        sections=[Section("Actual against expected deaths", blocks)],
        sheets={"AE by group": by_group, **sheets},
    )


def in_age_bands(experience: Experience) -> Experience:
    """The same cells in five-year bands, each labelled by its middle age."""
    cells = experience.cells.drop_vars("weight", errors="ignore")
    return replace(experience, cells=cells.groupby(cells["age"] // 5 * 5 + 2).sum().transpose(*CELL))


FORMATS = {
    "Deaths": ",.0f",
    "Exposure, years": ",.0f",
    "Expected": ",.1f",
    "A/E": ".1%",
    "A/E by amounts": ".1%",
}


def _table(experience: Experience, by_group: pd.DataFrame) -> pd.DataFrame:
    def with_total(ratios: pd.DataFrame, amounts: bool) -> pd.DataFrame:
        whole = experience.ratios(amounts=amounts).assign(group="Total")
        return pd.concat([ratios, whole], ignore_index=True) if len(ratios) > 1 else ratios

    lives = with_total(by_group, amounts=False)
    names = {"group": "Group", "deaths": "Deaths", "exposure": "Exposure, years", "expected": "Expected"}
    table = lives[list(names)].rename(columns=names)
    table["A/E"], table["95% interval"] = lives["ratio"], words.percent_ranges(lives["lower"], lives["upper"])
    if "amount_deaths" in experience.cells:
        amounts = with_total(experience.ratios("group", amounts=True), amounts=True)
        table["A/E by amounts"] = amounts["ratio"]
        table["Its 95% interval"] = words.percent_ranges(amounts["lower"], amounts["upper"])
    return table


def _draw_ratios(experience: Experience, along: str, axes: "Axes") -> None:
    apart = 1 < len(experience.grouping) <= MOST_SERIES
    ratios = experience.ratios("group", along) if apart else experience.ratios(along).assign(group="")
    ratios = ratios[(ratios["expected"] >= min(FEWEST_EXPECTED, ratios["expected"].max() / 4))]
    for (label, rows), colour in zip(ratios.groupby("group", sort=False), plots.SERIES, strict=False):
        name = words.series(str(label)) or None
        plots.band(axes, rows[along], rows["ratio"], rows["lower"], rows["upper"], name, colour)
        axes.plot(rows[along], rows["ratio"], "o", color=colour)
    axes.axhline(1, color=plots.BASIS, ls="--", lw=1)
    axes.set(xlabel=along.capitalize(), ylabel="Actual / expected")
    plots.percent_axis(axes)
    plots.whole_axis(axes)


def _draw_groups(ratios: pd.DataFrame, axes: "Axes") -> None:
    largest = ratios[ratios["expected"] > 0].nlargest(16, "expected").sort_index()
    plots.intervals(axes, largest["group"], largest["ratio"], largest["lower"], largest["upper"])
    axes.axvline(1, color=plots.BASIS, ls="--", lw=1)
    axes.set_xlabel("Actual / expected")
    plots.percent_axis(axes, "x")
