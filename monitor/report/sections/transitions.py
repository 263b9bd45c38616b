"""A liability's intensities, and what its experience has done to them."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from models import plots
from models.arrays import Floats
from models.bayes.transitions.update import SUMMARY_DRAWS, TransitionUpdate
from models.mortality.scenarios import AGES
from models.multistate.experience import TransitionExperience
from models.multistate.markov import label
from models.multistate.panel import Panel
from models.multistate.scenarios import TransitionScenarios
from monitor.findings import Findings
from monitor.inputs.transitions import FittedTransitions
from monitor.report import words
from monitor.report.blocks import Block, Chart, Grid, Note, Section
from monitor.report.reconciliation import reconciliation_blocks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHOWN_AGES = (30, 45, 60, 75)
LEVELS = (0.025, 0.975)


def findings(name: str, fitted: FittedTransitions) -> Findings:
    title, update, source = f"The transitions of “{name}”", fitted.update, fitted.source
    given = _given(fitted.scenarios.before_update())
    if update is None or source.reconciliation is None:
        limit = f"The intensities of “{name}” are taken as known: no uncertainty in them is counted."
        return Findings(sections=[Section(title, [given])], limits=[limit])
    factors = update.to_dataframe().reset_index()
    shown = factors.drop(columns=["lower", "upper", "sd"]).rename(columns={"mean": "updated factor"})
    shown = shown.rename(columns=words.opening)
    shown["95% interval"] = words.percent_ranges(factors["lower"], factors["upper"])
    formats = {"Events": ",.0f", "Exposure": ",.1f", "Expected": ",.1f", "Updated factor": ".1%"}
    blocks: list[Block] = [given, Grid("The factors on those intensities, after the update", shown, formats)]
    sheets = {f"{name} transitions": factors}
    if isinstance(update.experience, Panel):
        blocks.append(
            Grid("Pairs of visits, by first and second state", update.experience.counts().reset_index())
        )
    else:
        means = update.event_means(draws=SUMMARY_DRAWS, seed=0)
        rates = {
            by: _rates(update, update.experience, by, events)
            for by, events in zip(("age", "duration"), means, strict=True)
        }
        blocks += _patterns(rates, fitted.scenarios)
        sheets |= {f"{name} by {by}": rows for by, rows in rates.items()}
    advice = [check.advice for check in update.diagnostics.fit if not check.passed]
    warnings = (
        [Note(f"The transitions of “{name}” are not well described. {' '.join(advice)}")] if advice else []
    )
    fixed = ~update.updated & ~fitted.scenarios.on_mortality
    held = words.listed(np.compress(fixed, list(map(label, source.model.transitions))))
    return Findings(
        summary={"transitions": factors.set_index("transition").to_dict("index")},
        answers=warnings,
        sections=[Section(title, [*warnings, *blocks, *reconciliation_blocks(source.reconciliation)])],
        methods=[f"The intensities of “{name}” are updated with {source.specification.description}."],
        limits=[
            "Updated intensities hold in every future year: no trend or cycle in them is allowed for.",
            *([f"In “{name}” these are not updated, and are taken as known: {held}."] if held else []),
        ],
        sheets=sheets,
        groups={f"{name}_transitions": update.to_datatree()},
        diagnostics={f"the transitions of “{name}”": update.diagnostics},
    )


def _given(basis: TransitionScenarios) -> Grid:
    known = AGES[np.isfinite(basis.table).all(axis=1)]
    ages = np.unique(np.clip(SHOWN_AGES, known.min(initial=AGES[-1]), known.max(initial=0)))
    rows = []
    for position, transition in enumerate(basis.model.transitions):
        unit = ", as a multiple of mortality" if basis.on_mortality[position] else ""
        rates = basis.table[ages, position] * basis.duration_factors[0, 0, position]
        note = ", at first" if basis.by_duration[position] else ""
        rows.append([label(transition) + unit + note, *(words.number(rate, 3) for rate in rates)])
    table = pd.DataFrame(rows, columns=["Transition", *(f"Age {age}" for age in ages)])
    return Grid("The yearly intensities as given", table)


def _rates(
    update: TransitionUpdate, experience: TransitionExperience, by: str, means: Floats
) -> pd.DataFrame:
    """Crude, given and updated rates by age or by duration, each over the exposure that was observed."""
    axis, places = (1, AGES) if by == "age" else (0, np.append(0, experience.durations))
    exposure, events = experience.exposure.sum(axis), experience.events.sum(axis)
    position, place = np.nonzero((exposure * update.updated).T)
    years, names = exposure[place, position], list(map(label, experience.model.transitions))
    draws = means[:, place, position] / years
    lower, upper = np.quantile(draws, LEVELS, axis=0)
    rows = {"transition": np.take(names, position), by: places[place], "events": events[place, position]}
    basis = experience.expected(update.updated).sum(axis)[place, position]
    rates = {"crude": events[place, position] / years, "basis": basis / years, "mean": draws.mean(axis=0)}
    return pd.DataFrame(rows | {"exposure": years} | rates | {"lower": lower, "upper": upper})


def _patterns(rates: dict[str, pd.DataFrame], scenarios: TransitionScenarios) -> list[Block]:
    """A chart by age for every transition; a chart and a table by duration for those that depend on it."""
    timed = np.compress(scenarios.by_duration, list(map(label, scenarios.model.transitions)))
    charts: list[Block] = []
    tables: list[Block] = []
    for transition, rows in rates["age"].groupby("transition", sort=False):
        if len(rows) > 1:
            charts.append(_chart(f"{words.opening(str(transition))}: yearly rates by age", rows, "age"))
    for transition, rows in rates["duration"].groupby("transition", sort=False):
        if transition in timed:
            caption = f"{words.opening(str(transition))}: yearly rates by the time in the state"
            charts.append(_chart(caption, rows, "duration"))
            columns = {
                "From month": 12 * rows["duration"],
                "Events": rows["events"],
                "Exposure": rows["exposure"],
            }
            columns |= {
                "Crude": rows["crude"],
                "Updated": rows["mean"],
                "2.5%": rows["lower"],
                "97.5%": rows["upper"],
            }
            formats = {"From month": ".3g", "Events": ",.0f", "Exposure": ",.1f"}
            formats |= dict.fromkeys(["Crude", "Updated", "2.5%", "97.5%"], ".3f")
            tables.append(Grid(caption, pd.DataFrame(columns), formats))
    return charts + tables


def _ceiling(rows: pd.DataFrame) -> float:
    """The highest crude rate that is drawn in its place: a thinly exposed age can be far off."""
    return float(1.6 * max(rows["upper"].max(), rows["basis"].max()))


def _chart(title: str, rows: pd.DataFrame, by: str) -> Chart:
    beyond = " A triangle marks a crude rate above the chart." if rows["crude"].max() > _ceiling(rows) else ""
    return Chart(f"{title}, with the update's 95% band.{beyond}", partial(_draw, rows, by))


def _draw(rows: pd.DataFrame, by: str, axes: "Axes") -> None:
    places = rows["age"].to_numpy() if by == "age" else np.arange(len(rows))
    plots.band(axes, places, rows["mean"], rows["lower"], rows["upper"], "Updated")
    axes.plot(places, rows["basis"], "--", color=plots.BASIS, label="As given")
    ceiling = _ceiling(rows)
    beyond = rows["crude"].to_numpy() > ceiling
    axes.plot(
        places[~beyond],
        rows["crude"][~beyond],
        "o",
        color=plots.OBSERVED,
        ms=3.5,
        label="Crude",
        clip_on=False,
    )
    axes.plot(places[beyond], np.full(beyond.sum(), ceiling), "^", color=plots.OBSERVED, ms=3.5)
    axes.set_ylim(bottom=0)
    if by == "age":
        axes.set_xlabel("Age")
        plots.whole_axis(axes)
    else:
        axes.set_xticks(places, [f"{12 * start:.3g}" for start in rows["duration"]])
        axes.set_xlabel("Months in the state, from")
