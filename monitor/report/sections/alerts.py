"""The alerts that stand, and the evidence behind them."""

from dataclasses import asdict, fields
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from models import plots
from models.bayes.shifts import DIRECTIONS
from monitor.alerts import Alert, Scan
from monitor.findings import Findings
from monitor.history.records import TOTAL
from monitor.history.settings import MonitoringSettings
from monitor.report import words
from monitor.report.blocks import Block, Chart, Formats, Grid, Note, Section
from monitor.report.sections.history import year_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from monitor.history.monitored import Monitored

MOST_SAID = 3
MOST_DRAWN = 5
SHOWN = (1e-2, 1e6)

LIMIT = (
    "The absence of an alert is weak evidence in a small scheme, where a shift of 10% can take decades to "
    "show. The size of a shift is overstated, on average, when it is first found. Deaths that are not yet "
    "reported look like low mortality, and a pandemic year like high."
)
TREND_LIMIT = (
    "The alerts' reference moves whenever the population trend is fitted to new data, so their false-alarm "
    "rate holds only as far as that trend is right."
)


def findings(result: "Monitored") -> Findings:
    scan, settings = result.scan, result.accumulated.intake.settings
    if scan is None:
        text = f"Alerts are not yet running: no period starts on or after {settings.start}, their `start`."
        return Findings(summary={"alerts": []}, answers=[Note(text, "neutral")])
    if not scan.weights.any():
        text = "Alerts are not running: `year_weights` gives no weight to any period since their `start`."
        return Findings(summary={"alerts": []}, answers=[Note(text)])
    reference, watched = _reference(result, scan), _watched(scan)
    blocks: list[Block] = [
        f"The deaths {watched} are tested against {reference}, in total and in each group. While that is "
        f"right, and ordinary years vary by no more than about {100 * settings.yearly_shock:g}% beyond "
        f"luck, the chance of any alert, ever, is at most {100 * settings.false_alarm_rate:g}%.",
        *([Grid(_CAPTION, _rows(result.alerts), _FORMATS)] if result.alerts else []),
        *_ended(scan),
        *(
            Chart(
                f"The evidence that mortality is too {direction}. Above the dashed line of its colour, a "
                "series raises an alert.",
                partial(_draw, scan, way),
            )
            for way, direction in enumerate(DIRECTIONS)
        ),
    ]
    table = pd.DataFrame(map(asdict, result.alerts), columns=[field.name for field in fields(Alert)])
    return Findings(
        summary={"alerts": [asdict(alert) for alert in result.alerts]},
        answers=_answers(result.alerts, reference, watched, scaled=bool(np.any(scan.references != 1))),
        sections=[Section("Alerts", blocks)],
        methods=[_method(settings)],
        limits=[LIMIT, *([TREND_LIMIT] if result.trend else [])],
        sheets={"Alerts": table},
    )


_CAPTION = (
    "The alerts that stand. A group's alert is part of the total's, so their costs do not add up. Nor do "
    "they add to the updated liabilities, which already follow some or all of a shift."
)
_FORMATS: Formats = {"Level": ".0%", "Deaths since": ",.0f", "Expected": ",.0f", "Cost": words.money}


def _reference(result: "Monitored", scan: Scan) -> str:
    basis = "the study's basis" if result.trend is None else "the basis with the population's trend"
    if np.ptp(scan.references) > 0:
        return f"the factors in use on {basis}"
    return basis if scan.references[0] == 1 else f"{100 * scan.references[0]:g}% of {basis}"


def _watched(scan: Scan) -> str:
    tested = scan.ledger.take(scan.weights > 0)
    text = f"from {words.day(tested.periods[0][0])} to {words.day(tested.periods[-1][1])}"
    idle = np.unique(scan.ledger.years[scan.weights == 0])
    return f"{text} (`year_weights` leaves out {words.listed(idle)})" if idle.size else text


def _answers(alerts: list[Alert], reference: str, watched: str, *, scaled: bool) -> list[str | Note]:
    if not alerts:
        return [
            Note(f"No alert: the deaths {watched} give no firm evidence of a shift from {reference}.", "good")
        ]
    # A group that moves with the total is the same news, and its cost would be read as a further one.
    overall = {alert.direction for alert in alerts if alert.group == TOTAL}
    within = [alert for alert in alerts if alert.group != TOTAL and alert.direction in overall]
    apart = [alert for alert in alerts if alert not in within]
    said = apart if len(apart) <= MOST_SAID else sorted(apart, key=lambda each: -each.evidence)[:MOST_SAID]
    answers: list[str | Note] = [
        Note(_sentence(alert, reference, scaled) + _groups(alert, within)) for alert in said
    ]
    if more := len(apart) - len(said):
        answers.append(f"The section on alerts lists {words.counted(more, 'further alert')}.")
    return answers


def _groups(alert: Alert, within: list[Alert]) -> str:
    own = [each for each in within if each.direction == alert.direction]
    if alert.group != TOTAL or not own:
        return ""
    if len(own) > MOST_SAID:
        new = sum(each.new for each in own)
        return f" Within it, {len(own)} groups have alerts of their own{f' ({new} new)' if new else ''}."
    named = [
        f"{'a new one' if each.new else 'one'} for {words.group(each.group)} ({each.factor:.0%})"
        for each in own
    ]
    return f" This alert includes {words.listed(named)}."


def _sentence(alert: Alert, reference: str, scaled: bool) -> str:
    """A reference that is `scaled` differs from the basis, on which the report's first values stand."""
    against, valued = (
        ("the assumption in use", "on that assumption") if scaled else (reference, "before any update")
    )
    text = (
        f"{'New alert' if alert.new else 'Alert'}: mortality is too {alert.direction} for "
        f"{words.group(alert.group)}. Since about {alert.since:%B %Y} it has been {alert.factor:.0%} of "
        f"{against} (95% interval {alert.lower:.0%} to {alert.upper:.0%})."
    )
    if not alert.cost:
        return text
    effect = "adds {} to" if alert.cost > 0 else "takes {} from"
    cost = effect.format(words.money(abs(alert.cost)))
    return f"{text} If that lasts, it {cost} the liabilities as valued {valued}."


def _rows(alerts: list[Alert]) -> pd.DataFrame:
    rows = [
        {
            "Group": alert.group,
            "Mortality": f"too {alert.direction}",
            "Since": alert.since.isoformat(),
            "Raised on data to": alert.raised.isoformat(),
            "Level": alert.factor,
            "95% interval": f"{alert.lower:.0%} to {alert.upper:.0%}",
            "Deaths since": alert.deaths,
            "Expected": alert.expected,
            "Cost": alert.cost,
        }
        for alert in alerts
    ]
    return pd.DataFrame(rows).dropna(axis="columns", how="all")


def _ended(scan: Scan) -> list[Block]:
    ends = [end.isoformat() for _, end in scan.ledger.periods]
    rows = [
        (scan.labels[series], f"too {direction}", ends[spell.raised], ends[spell.ended])
        for series, direction, spell in scan.spells
        if spell.ended is not None
    ]
    table = pd.DataFrame(rows, columns=["Group", "Mortality", "Raised on data to", "Ended on data to"])
    return (
        [Grid("Alerts that have ended, as later deaths did not bear out a lasting shift", table)]
        if rows
        else []
    )


def _draw(scan: Scan, way: int, axes: "Axes") -> None:
    evidence, times = scan.log_evidence[:, :, way], scan.ledger.times[:, 1]
    strongest = 1 + np.argsort(-evidence[1:].max(axis=1))[: MOST_DRAWN - 1]
    for series, colour in zip([0, *sorted(strongest)], (plots.OBSERVED, *plots.SERIES), strict=False):
        shown = np.exp(np.clip(evidence[series], *np.log(SHOWN)))
        axes.plot(times, shown, ".-", ms=3, color=colour, label=words.series(scan.labels[series]))
        axes.axhline(scan.thresholds[series], color=colour, ls="--", lw=1)
    axes.set(yscale="log", ylim=(SHOWN[0] / 2, SHOWN[1] * 2), ylabel="Evidence (likelihood ratio)")
    axes.set_yticks([SHOWN[0], 1, 100, 1e4, SHOWN[1]], ["≤0.01", "1", "100", "10,000", "≥1 million"])
    axes.minorticks_off()
    year_axis(axes, scan.ledger.times)


def _method(settings: MonitoringSettings) -> str:
    return (
        "Alerts come from a likelihood ratio mixed over the size of a shift (Robbins, 1970) and its onset "
        "(Shiryaev, 1963), whose false-alarm rate holds at any number of looks (Ville, 1939). Without a "
        "shift, deaths are Poisson about the reference, with a season of unknown size (standard deviation "
        f"{100 * settings.season:g}%), passing shocks of about {100 * settings.yearly_shock:g}% a year and "
        "some noise in each period. The total has half of the false-alarm rate, and the groups share the "
        "rest. An alert ends when its evidence has fallen from its peak by as much as it took to raise it, "
        "and its test then starts afresh. Its cost is the change in the liabilities' value when its level "
        "replaces the reference, at every age and for ever."
    )
