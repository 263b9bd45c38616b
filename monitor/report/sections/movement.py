"""The movement in the liabilities since the last update."""

from datetime import date
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from models import plots
from monitor.findings import Findings
from monitor.history.movement import added
from monitor.history.records import PARTS, Entry, Movement
from monitor.report import words
from monitor.report.blocks import Block, Bullets, Chart, Grid, Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from monitor.history.monitored import Monitored

NAMES = {
    "time": "Time and payments",
    "membership": "Membership",
    "deaths": "Actual deaths",
    "assumption": "Updated assumption",
    "interest": "Interest",
}
MEANINGS = (
    "Time and payments: what the last update expected of interest, payments, deaths and increases.",
    "Membership: what remains on the last update's assumptions. That is entrants, other exits, corrected "
    "records, amounts that did not rise as assumed, and any change to the benefits in the study.",
    "Actual deaths: those that happened, or were reported late, against those that the last update expected.",
    "Updated assumption: today's members on the new mortality instead of the old, at the old interest.",
    "Interest: the new discount curve instead of the old one's forward rates.",
)
NEGLIGIBLE = 1e-9
"""The share of a liability below which a part is only rounding."""

Columns = list[tuple[str, Movement]]
"""Movements by name, of which the last is the total."""


def findings(result: "Monitored") -> Findings:
    entries = result.history.lines[-1].entries
    if result.older or not entries[-1].movements:
        return Findings(summary={"movement": None})
    since, by_name = entries[-2].valuation_date, dict(entries[-1].movements)
    total = added(list(by_name.values()))
    columns = [*by_name.items(), *([("Total", total)] if len(by_name) > 1 else [])]
    last = "the last update at this date" if since == entries[-1].valuation_date else _update(since)
    spans = {last: columns} | _since_last_date(entries)
    unit = words.Unit.of(np.concatenate([_column(each) for span in spans.values() for _, each in span]))
    longest = next(reversed(spans))
    blocks: list[Block] = [
        *(_grid(f"The movement in the mean since {start}", span, unit) for start, span in spans.items()),
        Chart(
            f"What raised the liabilities (red) and what lowered them (blue) since {longest}.",
            partial(_draw, spans[longest][-1][1]),
        ),
        Bullets(MEANINGS),
        *_notes(by_name),
    ]
    liabilities = {name: _figures(each) | {"notes": each.notes} for name, each in by_name.items()}
    every = [
        {"valuation_date": entry.valuation_date, "liability": name} | _figures(each)
        for entry in entries
        for name, each in entry.movements
    ]
    return Findings(
        summary={"movement": {"since": since, **_figures(total), "liabilities": liabilities}},
        answers=[f"Since {start}, {_sentence(span[-1][1])}" for start, span in spans.items()],
        sections=[Section("The movement since the last update", blocks)],
        sheets={"Movement": pd.DataFrame(every)},
    )


def _update(day: date) -> str:
    return f"the update as at {words.day(day)}"


def _notes(by_name: dict[str, Movement]) -> list[str]:
    """Each note once, with the liabilities that it concerns."""
    names: dict[str, list[str]] = {}
    for name, movement in by_name.items():
        for note in movement.notes:
            names.setdefault(note, []).append(f"“{name}”")
    return [f"For {words.listed(own)}: {note}" for note, own in names.items()]


def _figures(movement: Movement) -> dict[str, float]:
    return {
        "opening": movement.opening,
        **{part: movement.parts[part] for part in PARTS},
        "closing": movement.closing,
    }


def _shown(movement: Movement) -> dict[str, float]:
    least = NEGLIGIBLE * max(abs(movement.opening), abs(movement.closing))
    return {NAMES[part]: movement.parts[part] if abs(movement.parts[part]) > least else 0.0 for part in PARTS}


def _sentence(total: Movement) -> str:
    moved = [f"{name.lower()} {_signed(size)}" for name, size in _shown(total).items() if size]
    if not moved:
        return "the liabilities have not moved."
    opening, closing = words.money(total.opening), words.money(total.closing)
    return f"the liabilities have gone from {opening} to {closing}: {words.listed(moved)}."


def _signed(size: float) -> str:
    return ("+" if size > 0 else "−") + words.money(abs(size))


def _column(movement: Movement) -> list[float]:
    return [movement.opening, *_shown(movement).values(), movement.closing]


def _grid(title: str, columns: Columns, unit: words.Unit) -> Grid:
    figures = np.array([_column(each) for _, each in columns])
    rows = pd.DataFrame(figures.T, columns=[name for name, _ in columns])
    rows.insert(0, "", ["Opening", *NAMES.values(), "Closing"])
    return Grid(title + unit.phrase, rows, dict.fromkeys(rows.columns[1:], unit), total=True)


def _since_last_date(entries: tuple[Entry, ...]) -> dict[str, Columns]:
    """An update that is run again with a correction must not hide the movement over its period."""
    today = [entry for entry in entries if entry.valuation_date == entries[-1].valuation_date]
    if len(today) in (1, len(entries)):
        return {}
    earlier = entries[-len(today) - 1]
    parts = added([each for entry in today for _, each in entry.movements]).parts
    whole = Movement(sum(earlier.liabilities.values()), parts, sum(today[-1].liabilities.values()))
    return {_update(earlier.valuation_date): [("Total", whole)]}


def _draw(total: Movement, axes: "Axes") -> None:
    parts = _shown(total)
    colours = [plots.ALERT if size > 0 else plots.UPDATED for size in parts.values()]
    axes.barh(list(parts), list(parts.values()), color=colours, height=0.6)
    axes.axvline(0, color=plots.OBSERVED, lw=1)
    axes.invert_yaxis()
    axes.set(xlabel="Change in the mean")
    plots.money_axis(axes, "x")
