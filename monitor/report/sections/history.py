"""The path of the adjustment, each period's deaths against their prediction, and what was restated."""

from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from models import plots
from models.arrays import Floats
from models.mortality.experience import calendar_time
from monitor.findings import Findings
from monitor.history.lines import MODEL
from monitor.history.periods import period_table
from monitor.history.records import TOTAL, History, Line, Restatement
from monitor.history.store import ARCHIVE, FORMAT, PREVIOUS
from monitor.report import words
from monitor.report.blocks import Block, Chart, Grid, Note, Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from monitor.history.monitored import Monitored

MOST_DRAWN = 4
MOST_LISTED = 12
METHOD = (
    "The model is fitted afresh to all the experience in the history, as cells by group, age and year. Each "
    "new period is first predicted from the posterior of the update before it, on the exposure that arose. "
    "If that exposure has since been restated, the prediction is scaled with it."
)


def findings(result: "Monitored") -> Findings:
    history, line = result.history, result.history.lines[-1]
    path, periods = _path(history), period_table(line)
    restated = () if result.older else line.entries[-1].restatements
    notes = _notes(result)
    blocks: list[Block] = [_extent(line), *notes, *_charts(history, path, periods)]
    blocks += [*_predicted(periods), *_restated(restated), _updates(history)]
    summary = {
        "format": FORMAT,
        "line": len(history.lines),
        "line_started_by": line.reasons,
        "updates": len(line.entries),
        "gaps": [{"start": start, "end": end} for start, end in line.ledger.gaps],
        "restatements": [asdict(change) for change in restated],
        "path": path.to_dict("records"),
        "periods": periods[periods["group"] == TOTAL].drop(columns="group").to_dict("records"),
    }
    return Findings(
        summary={"history": summary},
        answers=[*notes, *_news(line, periods, restated)] if not result.older else notes,
        sections=[Section("The history", blocks)],
        methods=[METHOD],
        sheets={"Path": path, "Periods": periods},
    )


def year_axis(axes: "Axes", times: Floats) -> None:
    """Whole calendar years about some times, each tick at a year's start."""
    first, last = np.floor(np.min(times)), np.ceil(np.max(times))
    margin = 0.03 * max(last - first, 1)
    axes.set(xlim=(first - margin, max(last, first + 1) + margin), xlabel="Start of year")
    plots.whole_axis(axes)


def _path(history: History) -> pd.DataFrame:
    rows = [
        {"line": number, "valuation_date": entry.valuation_date, "end": entry.end, "group": group}
        | asdict(level)
        for number, line in enumerate(history.lines, start=1)
        for entry in line.entries
        for group, level in entry.adjustment.items()
    ]
    return pd.DataFrame(rows)


def _extent(line: Line) -> str:
    ledger = line.ledger
    return (
        f"The history holds {words.counted(ledger.cells['deaths'].sum(), 'death')} in "
        f"{words.counted(len(ledger), 'period')} from {words.day(ledger.periods[0][0])} to "
        f"{words.day(ledger.periods[-1][1])}, and the assumption is fitted to all of them. The data "
        "reconciliation describes the latest extract alone."
    )


def _notes(result: "Monitored") -> list[Note]:
    line, notes = result.history.lines[-1], list(result.accumulated.notes)
    if result.older:
        notes.insert(
            0,
            f"This valuation is older than the last update, of {words.day(line.entries[-1].valuation_date)}. "
            "It is not recorded, and only days that the history lacked are taken from its extract. "
            f"If that update was a mistake, copy {PREVIOUS} over {ARCHIVE} to undo it.",
        )
    if line.reasons and len(line.entries) == 1:
        notes.append(_new_line(*result.history.lines[-2:]))
    if gaps := [f"{words.day(start)} to {words.day(end)}" for start, end in line.ledger.gaps]:
        named = gaps if len(gaps) <= MOST_DRAWN else [*gaps[:3], f"{len(gaps) - 3} other spans"]
        notes.append(
            f"The history has no experience for {words.listed(named)}. A later extract may fill that in."
        )
    return [Note(text) for text in notes]


def _new_line(before: Line, line: Line) -> str:
    text = f"The {words.listed(line.reasons)} changed, so a new line starts, apart from the earlier updates."
    if line.reasons == (MODEL,):
        return f"{text} The recorded deaths and exposure carry over."
    if (left := ~before.ledger.overlapping(*line.ledger.periods)).any():
        deaths = words.counted(before.ledger.cells["deaths"][left].sum(), "death")
        text += (
            f" The old line keeps {deaths} in periods that this extract does not cover. To use them, give an "
            f"extract from {words.day(before.ledger.periods[0][0])}."
        )
    return text


def _news(line: Line, periods: pd.DataFrame, restated: tuple[Restatement, ...]) -> list[str]:
    starts = [each.start for each in line.entries[-1].predictions if each.group == TOTAL]
    latest, news = periods[(periods["group"] == TOTAL) & periods["start"].isin(starts)], []
    if len(latest):
        limits = f" (90% interval {latest['lower'].sum():,.0f} to {latest['upper'].sum():,.0f})"
        news.append(
            f"From {words.day(starts[0])} to {words.day(latest['end'].max())} the history gains "
            f"{words.counted(latest['deaths'].sum(), 'death')}, where the last update predicted "
            f"{latest['predicted'].sum():,.0f}{limits if len(latest) == 1 else ''}."
        )
    if restated:
        before, now = sum(each.deaths_before for each in restated), sum(each.deaths for each in restated)
        change = "" if before == now else f", taking the deaths there from {before:,.0f} to {now:,.0f}"
        news.append(f"The extract restates {words.counted(len(restated), 'earlier period')}{change}.")
    return [" ".join(news)] if news else []


def _charts(history: History, path: pd.DataFrame, periods: pd.DataFrame) -> list[Block]:
    sizes = periods[periods["group"] != TOTAL].groupby("group", sort=False)["expected"].sum()
    groups = list(sizes.index[sizes > 0]) if 0 < len(sizes) <= MOST_DRAWN else [TOTAL]
    marked = " A dotted line marks a new line of the history." if len(history.lines) > 1 else ""
    total = periods[(periods["group"] == TOTAL) & (periods["expected"] > 0)]
    bars = ", on the 90% interval predicted before they were seen" if total["predicted"].notna().any() else ""
    return [
        Chart(
            f"The adjustment at each update, in its 95% interval.{marked}", partial(_draw_path, path, groups)
        ),
        Chart(f"Each period's deaths as a share of those on the basis{bars}.", partial(_draw_periods, total)),
    ]


def _draw_path(path: pd.DataFrame, groups: list[str], axes: "Axes") -> None:
    path = path.assign(time=path["valuation_date"].map(calendar_time))
    last = path["line"].max()
    for number, line in path.drop_duplicates(["line", "time", "group"], keep="last").groupby("line"):
        shown = zip(groups, plots.SERIES, strict=False) if number == last else [(TOTAL, plots.BASIS)]
        for group, colour in shown:
            own, label = line[line["group"] == group], words.series(group) if number == last else None
            plots.band(axes, own["time"], own["mean"], own["lower"], own["upper"], label, colour)
            axes.vlines(own["time"], own["lower"], own["upper"], color=colour, alpha=0.3)
            axes.plot(own["time"], own["mean"], "o", ms=4, color=colour)
        if number > 1:
            axes.axvline(line["time"].min(), color=plots.OBSERVED, ls=":", lw=1)
    axes.axhline(1, color=plots.BASIS, ls="--", lw=1)
    axes.set(ylabel="Factor on the basis")
    plots.percent_axis(axes)
    year_axis(axes, path["time"].to_numpy())


def _draw_periods(total: pd.DataFrame, axes: "Axes") -> None:
    times = (total["start"].map(calendar_time) + total["end"].map(calendar_time)).to_numpy(float) / 2
    shares = total[["deaths", "predicted", "lower", "upper"]].div(total["expected"], axis="index")
    if shares["predicted"].notna().any():
        axes.vlines(
            times, shares["lower"], shares["upper"], color=plots.UPDATED, lw=4, alpha=0.3, label="Predicted"
        )
    outside = ((total["deaths"] < total["lower"]) | (total["deaths"] > total["upper"])).to_numpy()
    axes.plot(times[~outside], shares["deaths"][~outside], "o", ms=3.5, color=plots.OBSERVED, label="Actual")
    if outside.any():
        axes.plot(times[outside], shares["deaths"][outside], "D", ms=4, color=plots.ALERT, label="Outside")
    axes.axhline(1, color=plots.BASIS, ls="--", lw=1)
    axes.set(ylabel="Actual / expected")
    plots.percent_axis(axes)
    year_axis(axes, times)


def _predicted(periods: pd.DataFrame) -> list[Block]:
    total = periods[periods["group"] == TOTAL].dropna()
    if total.empty:
        return ["No period has a prediction yet: the next update's new periods will."]
    inside = total["deaths"].between(total["lower"], total["upper"])
    rows = {
        "From": total["start"].map(str),
        "To": total["end"].map(str),
        "Deaths": total["deaths"],
        "90% interval": [f"{row.lower:,.0f} to {row.upper:,.0f}" for row in total.itertuples()],
        "Inside": inside,
        "Predicted": total["predicted"],
        "On the basis": total["expected"],
    }
    caption = (
        f"Deaths against what was predicted before they were seen. The interval held them in {inside.sum()} "
        f"of {words.counted(len(total), 'period')}. The workbook has every period and group."
    )
    formats = {"On the basis": ",.1f", "Predicted": ",.1f", "Deaths": ",.0f"}
    return [Grid(caption, pd.DataFrame(rows).tail(MOST_LISTED), formats)]


def _restated(restated: tuple[Restatement, ...]) -> list[Block]:
    rows = [
        (str(each.start), str(each.end), each.deaths_before, each.deaths, each.exposure_before, each.exposure)
        for each in restated
    ]
    formats = {
        "Deaths before": ",.0f",
        "Deaths now": ",.0f",
        "Exposure before": ",.1f",
        "Exposure now": ",.1f",
    }
    caption = "What this extract restated. If neither total changed, lives moved between groups or ages."
    return [Grid(caption, pd.DataFrame(rows, columns=["From", "To", *formats]), formats)] if rows else []


def _updates(history: History) -> Grid:
    rows = [
        {
            "Line": f"{number}, new {words.listed(line.reasons)}"
            if line.reasons and not place
            else str(number),
            "Valuation date": str(entry.valuation_date),
            "Deaths": entry.deaths,
            "Adjustment": entry.adjustment[TOTAL].mean,
            "Liabilities": sum(entry.liabilities.values()) if entry.liabilities else None,
            "Alerts": len(entry.alerts),
            "Diagnostics": None if entry.passed else "FAILED",
        }
        for number, line in enumerate(history.lines, start=1)
        for place, entry in enumerate(line.entries)
    ]
    table = pd.DataFrame(rows[::-1]).dropna(axis="columns", how="all")
    unit = words.Unit.of(table.get("Liabilities", []))
    return Grid(
        "Each update as it was recorded, the latest first"
        + (unit.phrase and f". Liabilities are{unit.phrase.removeprefix(',')}."),
        table if len(history.lines) > 1 else table.drop(columns="Line"),
        {"Deaths": ",.0f", "Adjustment": ".1%", "Liabilities": unit},
    )
