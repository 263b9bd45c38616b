"""The report of a population model's backtest."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from models import plots
from models.bayes.population.family import STRUCTURES
from models.bayes.update import PREDICTION_INTERVAL
from models.mortality.population import Population
from monitor.findings import Findings
from monitor.report import words
from monitor.report.blocks import Block, Chart, Grid, Heading, Note, Section
from monitor.trend.family import FamilyData

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MODEL, CLASSICAL = "model", "classical_lee_carter"
COLUMNS = ["year", "age", "actual", "lower", "upper", "log_score", "origin", "group", "mean"]
FORMATS = {"Covered": ".1%", "Log score": ".2f", "Stacking weight": ".0%"}
LOWEST_COVERAGE, HIGHEST_COVERAGE = 0.8, 0.97
METHOD = (
    "An origin is the last year that a fit has seen, and a cell is one age, later year and sex. A cell is "
    "covered if its deaths lie within the forecast's interval. The log score is the logarithm of the "
    "probability that the forecast gave to the actual number: the nearer to zero, the better."
)


def findings(
    cells: pd.DataFrame, weights: pd.Series, stacked: float | None, data: FamilyData, seen: list[Population]
) -> Findings:
    overall, own = _scores(cells, "model"), cells[cells["model"] == MODEL]
    family = overall.loc[list(STRUCTURES)].assign(weight=weights)
    blocks = record(cells, data, seen)[1:]
    blocks += [Heading("The family compared"), _family_grid(family), _stacking(stacked)]
    summary = {
        "cells": len(own),
        **overall.loc[[MODEL, CLASSICAL]].to_dict("index"),
        "origins": _scores(own, "origin").rename(str).to_dict("index"),
        "family": family.to_dict("index"),
        "stacked_log_score": stacked,
    }
    return Findings(
        summary={"backtest": summary},
        answers=[_verdict(cells)],
        sections=[Section("Forecasts of the population", blocks)],
        methods=[METHOD],
        limits=[
            "Cells of one origin share one trend, and so are hit or missed together. A few origins can show "
            "that intervals are far too narrow, but cannot measure their coverage closely, nor rank similar "
            "models."
        ],
        sheets={"Backtest": own[COLUMNS], "Models": family.reset_index()},
        files={"backtest.csv": own[COLUMNS].reset_index(drop=True)},
    )


def record(cells: pd.DataFrame, data: FamilyData, seen: list[Population]) -> list[Block]:
    """The verdict on the study's model, and then the evidence for it."""
    own, both = cells[cells["model"] == MODEL], cells[cells["model"].isin([MODEL, CLASSICAL])]
    return [
        _verdict(cells),
        _design(data, seen),
        _origin_grid(_scores(both, "origin", "model"), data.model.structure.title),
        Chart("The share of cells within the 90% interval, by years ahead.", partial(_coverage, both)),
        Chart("Actual over forecast deaths at all ages together, from each origin.", partial(_errors, own)),
    ]


def _scores(cells: pd.DataFrame, *by: str) -> pd.DataFrame:
    return cells.groupby(list(by), sort=False)[["coverage", "log_score"]].mean()


def _verdict(cells: pd.DataFrame) -> Note:
    own, classical = (_scores(cells, "model").loc[name] for name in (MODEL, CLASSICAL))
    count = (cells["model"] == MODEL).sum()
    text = (
        f"The trend model's {PREDICTION_INTERVAL:.0%} intervals covered {own['coverage']:.0%} of {count:,} "
        f"cells that it had not seen, against {classical['coverage']:.0%} for classical Lee-Carter. Its mean "
        f"log score was {own['log_score']:.2f} against {classical['log_score']:.2f}; higher is better."
    )
    if own["coverage"] < LOWEST_COVERAGE:
        return Note(f"{text} In these years its intervals were too narrow.")
    if own["coverage"] > HIGHEST_COVERAGE:
        text += " In these years its intervals were wider than they needed to be."
    return Note(text, "good" if own["log_score"] > classical["log_score"] else "neutral")


def _design(data: FamilyData, seen: list[Population]) -> str:
    spans = words.listed(f"{own.first_year} to {own.last_year}" for own in seen)
    unscored = " Years of no weight are not scored." * (0 in data.model.weights.values())
    return (
        f"The {data.model.structure.title} model was fitted to {data.people} aged {seen[0].first_age} to "
        f"{seen[0].last_age} in {spans}. Each fit then forecast the deaths at each age in the following "
        f"years, given their exposure.{unscored} Classical Lee-Carter is a Poisson fit with a random walk, "
        "allowing for the error in its drift."
    )


def _origin_grid(by_origin: pd.DataFrame, title: str) -> Grid:
    rows = by_origin.reset_index().set_axis(["Origin", "Model", "Covered", "Log score"], axis=1)
    rows["Model"] = rows["Model"].map({MODEL: title, CLASSICAL: "Classical Lee-Carter"})
    return Grid("Forecasts from each origin", rows.astype({"Origin": str}), FORMATS)


def _family_grid(family: pd.DataFrame) -> Grid:
    rows = family.sort_values("log_score", ascending=False).rename(lambda name: STRUCTURES[name].title)
    caption = "Each Bayesian model with this study's options, by Laplace's approximation"
    return Grid(caption, rows.reset_index().set_axis(["Model", *FORMATS], axis=1), FORMATS)


def _stacking(stacked: float | None) -> str:
    text = "The stacking weights give the mixture of these models that would have forecast best."
    if stacked is None:
        return f"{text} With a single origin there is nothing left on which to test that mixture."
    return f"{text} With each origin left out of choosing its own weights, the mixture scores {stacked:.2f}."


def _coverage(cells: pd.DataFrame, axes: "Axes") -> None:
    for name, label, colour in (
        (MODEL, "This model", plots.UPDATED),
        (CLASSICAL, "Classical Lee-Carter", plots.BASIS),
    ):
        own = cells[cells["model"] == name]
        axes.plot(
            own.groupby(own["year"] - own["origin"])["coverage"].mean(), "o-", color=colour, label=label
        )
    axes.axhline(PREDICTION_INTERVAL, color=plots.OBSERVED, lw=0.8, ls="--")
    axes.set(xlabel="Years ahead", ylim=(0, 1.03))
    plots.percent_axis(axes)
    plots.whole_axis(axes)


def _errors(cells: pd.DataFrame, axes: "Axes") -> None:
    for origin, own in cells.groupby("origin"):
        totals = own.groupby("year")[["actual", "mean"]].sum()
        axes.plot(totals["actual"] / totals["mean"], "o-", label=f"From {origin}")
    axes.axhline(1, color=plots.OBSERVED, lw=0.8, ls="--")
    axes.set(xlabel="Year")
    plots.percent_axis(axes)
    plots.whole_axis(axes)
