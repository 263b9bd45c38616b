"""What a backtest of a portfolio's model found, beside the table and the usual five-year A/E."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from models import plots
from models.bayes.update import PREDICTION_INTERVAL
from monitor.findings import Findings
from monitor.report import words
from monitor.report.blocks import Block, Chart, Grid, Note, Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from monitor.prepare import Inputs

NAMES = {
    "model": "The study's model",
    "table": "The table as it stands",
    "recent_ratio": "A flat five-year A/E",
}
HONEST_COVERAGE = (0.85, 0.95)
SMALL_CELL = 20
LEVEL_SCORES = 0.01  # closer than this, two scores can read the same as printed
METHOD = (
    "For each held-out year the model is fitted again to the years before it, and predicts the deaths in "
    "every cell of group and age from that cell's actual exposure. The log score is the logarithm of the "
    "probability that it gave to the actual number: the nearer to zero, the better. The two alternatives "
    "take deaths to be Poisson, at the table's rates or at those times each group's A/E over the five years "
    "before."
)
LIMITS = (
    "A backtest one year ahead does not test the projection over a liability's whole run-off.",
    "The cells of one year share its shock, so coverage is less certain than the count of cells suggests.",
    "If the base table was built from the held-out years, all three assumptions are flattered.",
)


def findings(cells: pd.DataFrame, inputs: "Inputs") -> Findings:
    """`cells` holds every held-out cell under each `assumption` of `NAMES`."""
    cells = cells.assign(covered=cells["actual"].between(cells["lower"], cells["upper"]))
    own = cells[cells["assumption"] == "model"]
    overall, yearly = _scores(cells, "assumption"), _scores(own, "year")
    by_assumption = _scores(cells, "assumption", "year")
    summary = {
        "years": yearly.index.tolist(),
        "cells": len(own),
        **overall[["coverage", "log_score"]].to_dict("index"),
    }
    trend_unused = ["The population trend is left out, as it has seen the held-out years."]
    return Findings(
        summary={"backtest": summary},
        answers=_answers(own, overall),
        sections=[Section("Predictions of years not seen", _blocks(own, overall, by_assumption))],
        methods=[METHOD],
        limits=[*LIMITS, *(trend_unused if inputs.population is not None else [])],
        sheets={"Backtest scores": by_assumption.reset_index()},
        files={
            "backtest.csv": own.drop(columns=["assumption", "covered", "expected"]).reset_index(drop=True)
        },
    )


def _scores(cells: pd.DataFrame, *by: str) -> pd.DataFrame:
    return cells.groupby(list(by), sort=False).agg(
        cells=("covered", "size"),
        coverage=("covered", "mean"),
        log_score=("log_score", "mean"),
        actual=("actual", "sum"),
        predicted=("mean", "sum"),
        expected=("expected", "sum"),
    )


def _answers(own: pd.DataFrame, overall: pd.DataFrame) -> list[str | Note]:
    coverage, score = overall["coverage"], overall["log_score"]
    first, second = score.nlargest(2).index
    best = f"{NAMES[first]} predicted best"
    if score[first] - score[second] < LEVEL_SCORES:
        best = (
            f"{NAMES[first]} and {NAMES[second][0].lower()}{NAMES[second][1:]} predicted about equally well"
        )
    return [
        _verdict(own, coverage["model"]),
        f"The same intervals cover {coverage['table']:.0%} on the table as it stands, and "
        f"{coverage['recent_ratio']:.0%} on a flat five-year A/E.",
        f"{best}. The mean log score a cell is {score['model']:.2f} for the model, "
        f"{score['table']:.2f} for the table and {score['recent_ratio']:.2f} for the flat A/E; "
        "higher is better.",
    ]


def _verdict(own: pd.DataFrame, coverage: float) -> Note:
    """Few cells widen the range of coverage that is put down to chance."""
    said = (
        f"Predicting {words.listed(own['year'].unique())} from the years before, the model's "
        f"{PREDICTION_INTERVAL:.0%} intervals cover {coverage:.0%} of {words.counted(len(own), 'cell')}"
    )
    chance = 2 * np.sqrt(PREDICTION_INTERVAL * (1 - PREDICTION_INTERVAL) / len(own))
    if coverage < min(HONEST_COVERAGE[0], PREDICTION_INTERVAL - chance):
        return Note(f"{said}. That is too few: the model is surer than it should be.", "warning")
    if coverage <= max(HONEST_COVERAGE[1], PREDICTION_INTERVAL + chance):
        return Note(f"{said}, about as many as they should.", "good")
    if own["mean"].median() < SMALL_CELL:
        return Note(
            f"{said}. Intervals of whole numbers cover more than they claim when deaths are few.", "neutral"
        )
    return Note(f"{said}. That is more than they claim: the model is cautious.", "neutral")


def _blocks(own: pd.DataFrame, overall: pd.DataFrame, by_assumption: pd.DataFrame) -> list[Block]:
    last = own[own["year"] == own["year"].max()]
    group = str(last.groupby("group")["expected"].sum().idxmax())
    return [
        _grid("The three assumptions on the same cells", overall.rename(index=NAMES)),
        Chart(
            "Each year's actual deaths as a share of the table's, and what was predicted.",
            partial(_by_year, by_assumption),
        ),
        Chart(
            f"Deaths by age in {last['year'].iloc[0]} for {words.group(group)}, against the model's "
            f"{PREDICTION_INTERVAL:.0%} interval. About one in ten may fall outside.",
            partial(_by_age, last[last["group"] == group]),
        ),
        _grid("The study's model, year by year", by_assumption.loc["model"]),
    ]


def _grid(caption: str, scores: pd.DataFrame) -> Grid:
    columns = {
        "cells": ("Cells", ",.0f"),
        "coverage": ("Covered", ".0%"),
        "log_score": ("Mean log score", ".2f"),
        "actual": ("Actual deaths", ",.0f"),
        "predicted": ("Predicted", ",.0f"),
    }
    rows = scores[list(columns)].set_axis([title for title, _ in columns.values()], axis=1)
    rows = rows.rename(index=str).rename_axis(str(scores.index.name).capitalize())
    return Grid(caption, rows.reset_index(), dict(columns.values()))


def _by_year(scores: pd.DataFrame, axes: "Axes") -> None:
    for name, label, colour in (
        ("model", "Model", plots.UPDATED),
        ("recent_ratio", "Five-year A/E", plots.SERIES[1]),
    ):
        rows = scores.loc[name]
        axes.plot(rows.index, rows["predicted"] / rows["expected"], ".-", color=colour, label=label)
    axes.plot(rows.index, rows["actual"] / rows["expected"], "o", color=plots.OBSERVED, label="Actual")
    axes.set(xlabel="Year", ylabel="Deaths against the table")
    plots.percent_axis(axes)
    plots.whole_axis(axes)


def _by_age(cells: pd.DataFrame, axes: "Axes") -> None:
    # Where deaths are few, one death as a share of those expected would set the scale of the whole chart.
    counts = cells["expected"].median() < SMALL_CELL or cells["expected"].min() < 1
    shown = cells[["mean", "lower", "upper", "actual"]].div(1 if counts else cells["expected"], axis="index")
    plots.band(axes, cells["age"], shown["mean"], shown["lower"], shown["upper"], "Model")
    for covered, rows in cells.groupby("covered"):
        colour, label = (plots.OBSERVED, "Inside") if covered else (plots.ALERT, "Outside")
        axes.plot(rows["age"], shown["actual"][rows.index], "o", ms=3, color=colour, label=label)
    axes.set(xlabel="Age", ylabel="Deaths" if counts else "Deaths against the table")
    if not counts:
        plots.percent_axis(axes)
    plots.whole_axis(axes)
