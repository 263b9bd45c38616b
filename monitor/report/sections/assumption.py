"""The mortality used in the valuation as a table, and what it means for one life."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from models import plots
from models.blocks import draw_blocks
from models.mortality.scenarios import AGES, MortalityScenarios, q_of
from models.results import summarise
from models.valuation.expectancy import annuity_factors, life_expectancy
from monitor.findings import Findings
from monitor.report import words
from monitor.report.blocks import Block, Chart, Grid, Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from monitor.result import Result

SHOWN_AGES = (55, 65, 75, 85)
MOST_CHARTED = 2
MOST_ROWS = 16
MOST_DRAWS = 2500  # enough for figures of one life, which would otherwise cost as much as the whole book


def findings(mortality: MortalityScenarios, result: "Result") -> Findings:
    basis = result.inputs.basis or result.base or mortality
    compared = basis if result.changes_an_assumption else mortality
    day = result.context.valuation_date
    table = assumption_table(mortality, basis, int(result.context.start) if day is None else day.year)
    if day is None:
        table = table.drop(columns="year")
    ages = [
        age for age in SHOWN_AGES if (table[table["q"] < 1]["age"] == age).sum() == len(mortality.grouping)
    ]
    blocks: list[Block] = ["The full table is in assumption.csv, which a later study can use as its basis."]
    blocks += _charts(table, mortality, result)
    one_life = _one_life(mortality, compared, ages, result) if ages else {}
    blocks += [_grid(CAPTIONS[title], rows) for title, rows in one_life.items()]
    return Findings(
        summary={title.lower().replace(" ", "_"): _nested(rows) for title, rows in one_life.items()},
        sections=[Section("Rates and life expectancy", blocks)],
        methods=[] if result.inputs.basis is None else [" ".join(result.inputs.basis.description)],
        sheets={**one_life, "Assumption": table},
        files={"assumption.csv": table},
    )


def assumption_table(mortality: MortalityScenarios, basis: MortalityScenarios, year: int) -> pd.DataFrame:
    """The mean ultimate q of one calendar year with its interval, by group and age, beside the basis."""
    grouping = mortality.grouping
    # An interval needs every draw at once, so it is the ages that go in blocks.
    blocks = draw_blocks(AGES.size, mortality.draws * len(grouping))
    rates = xr.concat([summarise(mortality.rates(AGES[ages], year)) for ages in blocks], "age")
    table = rates.to_dataframe(["group", "age", "year"]).reset_index().rename(columns={"mean": "q"})
    table["base_q"] = q_of(basis.force(AGES, year))[0, grouping.within(basis.grouping)].ravel()
    for column, values in grouping.attributes.items():
        table[column] = np.repeat(values, AGES.size)
    closed = (table["lower"] >= 1).to_numpy().reshape(len(grouping), AGES.size)
    beyond = (closed.cumsum(axis=1) - closed > 0).ravel()
    columns = [*grouping.columns, "age", "q", "lower", "upper", "base_q", "year"]
    return table.loc[table["q"].notna() & ~beyond, columns].reset_index(drop=True)


CAPTIONS = {
    "Life expectancy": "Life expectancy in years, with any future improvement",
    "Annuity factors": "The value of 1 a year for life, paid yearly in advance",
}


def _one_life(
    mortality: MortalityScenarios, basis: MortalityScenarios, ages: list[int], result: "Result"
) -> dict[str, pd.DataFrame]:
    start = result.context.start
    measures = {"Life expectancy": partial(life_expectancy, ages=ages, start=start, draws=MOST_DRAWS)}
    if result.discount is not None:
        measures["Annuity factors"] = partial(
            annuity_factors, discount=result.discount.central(), ages=ages, start=start, draws=MOST_DRAWS
        )
    tables = {}
    for title, measure in measures.items():
        rows = summarise(measure(mortality)).to_dataframe(["group", "age"]).reset_index()
        rows["standard_error"] = rows["sd"] / np.sqrt(min(mortality.draws, MOST_DRAWS))
        if basis is not mortality:
            rows["before"] = measure(basis).values[0, mortality.grouping.within(basis.grouping)].ravel()
        tables[title] = rows
    return tables


def _grid(caption: str, rows: pd.DataFrame) -> Grid:
    if len(rows) > MOST_ROWS:
        rows = rows[rows["age"] == min(rows["age"], key=lambda age: abs(age - 65))]
        caption += ". The workbook has other ages."
    return Grid(caption, _shown(rows), dict.fromkeys(["Before", "Value", "Change"], ".2f"))


def _shown(rows: pd.DataFrame) -> pd.DataFrame:
    shown = pd.DataFrame({"Group": rows["group"], "Age": rows["age"]})
    ranges = [f"{row.lower:.2f} to {row.upper:.2f}" for row in rows.itertuples()]
    if "before" not in rows:
        return shown.assign(Value=rows["mean"], **({"95% interval": ranges} if rows["sd"].any() else {}))
    change = [f"{row.mean - row.before:+.2f}" for row in rows.itertuples()]
    after = [f"{mean:.2f}" for mean in rows["mean"]]
    return shown.assign(Before=rows["before"], After=after, **{"95% interval": ranges}, Change=change)


def _nested(rows: pd.DataFrame) -> dict[str, object]:
    by_group = rows.groupby("group", sort=False)
    return {label: part.drop(columns="group").set_index("age").to_dict("index") for label, part in by_group}


def _charts(table: pd.DataFrame, mortality: MortalityScenarios, result: "Result") -> list[Chart]:
    grouping = mortality.grouping
    youngest, oldest = 50, 100
    if result.update is not None:
        exposure = result.update.experience.totals("age")["exposure"]
        seen = exposure["age"].values[exposure.values >= 0.01 * exposure.values.max()]
        youngest, oldest = seen.min(), seen.max() + 5
    table = table[table["age"].between(youngest, oldest) & table["q"].between(0, 1, inclusive="neither")]
    parts = (
        [part for _, part in table.groupby(list(grouping.columns), sort=False)]
        if grouping.columns
        else [table]
    )
    charts = []
    as_it_stood = result.changes_an_assumption
    for part in (part for part in parts[:MOST_CHARTED] if len(part) > 1):
        label = words.group("/".join(part.iloc[0][list(grouping.columns)]) or "all")
        caption = f"The probability of death within a year for {label}, on a logarithmic scale."
        charts.append(Chart(caption, partial(_draw, part, as_it_stood)))
    return charts


def _draw(rates: pd.DataFrame, as_it_stood: bool, axes: "Axes") -> None:
    if as_it_stood:
        axes.plot(rates["age"], rates["base_q"], color=plots.BASIS, ls="--", label="As it stood")
    plain = "Now" if as_it_stood else None
    label = "Now, with its 95% band" if (rates["upper"] > rates["lower"]).any() else plain
    plots.band(axes, rates["age"], rates["q"], rates["lower"], rates["upper"], label)
    axes.set(xlabel="Age", yscale="log")
    plots.percent_axis(axes)
    plots.whole_axis(axes)
