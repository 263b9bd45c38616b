"""Whether the assumption holds, and the factor that it needs now."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from models import plots
from models.bayes.update import Update
from models.bayes.verdict import Diagnostics
from models.results import summarise
from monitor.findings import Findings
from monitor.report import words
from monitor.report.blocks import Block, Chart, Formats, Grid, Note, Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from monitor.result import Result

MOST_NAMED = 4


def findings(update: Update, result: "Result") -> Findings:
    table = update.adjustment().to_dataframe()[["mean", "sd", "lower", "upper"]]
    prior, posterior = update.adjustment_draws(prior=True), update.adjustment_draws()
    table["probability_lighter"] = (posterior < 1).mean("draw").to_series()
    expected = update.experience.totals("group")["expected"].to_series()
    seen = table[expected > 0]
    standard = "the table" if result.trend is None else "the table under the population's trend"
    if result.inputs.basis is None:
        standard = "that of the population"
    blocks: list[Block] = [
        f"The adjustment is the factor by which mortality now differs from {standard}, averaged over ages "
        "with expected deaths as weights. Below 100%, members live longer than was assumed. It "
        "differs from the whole period's A/E by the weight of any prior and, in a model that follows time, "
        "by leaning on the latest years.",
        Grid("The adjustment now", _rows(table, summarise(prior).to_dataframe()), FORMATS),
    ]
    blocks += [
        Chart(
            f"The adjustment for {words.group(label)}, before and after seeing the deaths.",
            partial(_draw, prior.sel(group=label), posterior.sel(group=label)),
        )
        for label in expected[expected > 0].nlargest(MOST_NAMED).index
    ]
    return Findings(
        summary={"adjustment": table.to_dict("index")},
        answers=[_verdict(seen, standard, update.diagnostics), _level(seen, update, standard)],
        sections=[Section("The updated assumption", blocks)],
        methods=[update.method],
        limits=[LIMIT],
        sheets={"Adjustment": table.reset_index()},
        groups={"update": update.to_datatree(), "adjustment": _stored(posterior)},
    )


def figures(update: Update) -> list[tuple[str, str, str]]:
    """The large figures under the answer: each group if there are few, and otherwise all together."""
    table = update.adjustment().to_dataframe()[update.experience.totals("group")["expected"].values > 0]
    if len(table) > 2:
        table = _overall(update)
    ranges = words.percent_ranges(table["lower"], table["upper"])
    return [
        (f"Adjustment, {words.group(label)}", f"{mean:.1%}", f"{interval} (95%\N{NO-BREAK SPACE}interval)")
        for label, mean, interval in zip(table.index, table["mean"], ranges, strict=True)
    ]


FORMATS: Formats = {
    "Adjustment": ".1%",
    "Standard deviation": ".1%",
    "Chance of lighter mortality": words.chance,
}
LIMIT = (
    "The intervals hold within the model and its priors. They do not cover deaths that were never reported, "
    "errors in the member file, or a change in who the members are."
)


def _verdict(table: pd.DataFrame, standard: str, diagnostics: Diagnostics) -> Note:
    outside = {"lighter": table.index[table["upper"] < 1], "heavier": table.index[table["lower"] > 1]}
    departures = [f"{way} for {_named(groups)}" for way, groups in outside.items() if len(groups)]
    if not departures:
        text = (
            f"The assumption holds, as far as these data can tell: mortality is consistent with {standard}."
        )
        return Note(text, "good" if diagnostics.passed and diagnostics.fits else "neutral")
    if len(table) == 1:
        departures = [departures[0].removesuffix(" for all lives")]
    text = f"The assumption does not hold. Compared with {standard}, mortality is {words.listed(departures)}."
    rest = table.index.difference(outside["lighter"].union(outside["heavier"]), sort=False)
    return Note(text + (f" For {_named(rest)} the data show no clear difference." if len(rest) else ""))


def _named(groups: pd.Index) -> str:
    return words.listed(map(words.group, groups)) if len(groups) <= MOST_NAMED else f"{len(groups)} groups"


def _level(table: pd.DataFrame, update: Update, standard: str) -> str:
    shown = table if len(table) <= MOST_NAMED else _overall(update)
    ranges = words.percent_ranges(shown["lower"], shown["upper"])
    levels = [
        f"{mean:.1%} for {words.group(label)} (95% interval {interval})"
        for label, mean, interval in zip(shown.index, shown["mean"], ranges, strict=True)
    ]
    totals = update.experience.totals()
    return (
        f"After {words.counted(float(totals['deaths']), 'death')} against {float(totals['expected']):,.0f} "
        f"expected over the whole period, mortality now stands at {words.listed(levels)}, where "
        f"{standard} is 100%."
    )


def _overall(update: Update) -> pd.DataFrame:
    weights = update.experience.totals("group")["expected"]
    draws = update.adjustment_draws().weighted(weights).mean("group")
    return summarise(draws.expand_dims(group=["all"])).to_dataframe()


def _rows(table: pd.DataFrame, prior: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "Group": table.index,
        "Prior 95% interval": words.percent_ranges(prior["lower"], prior["upper"]),
        "Adjustment": table["mean"],
        "95% interval": words.percent_ranges(table["lower"], table["upper"]),
        "Standard deviation": table["sd"],
        "Chance of lighter mortality": table["probability_lighter"],
    }
    return pd.DataFrame(columns)


def _stored(draws: xr.DataArray) -> xr.Dataset:
    return draws.expand_dims(chain=[0]).to_dataset(name="adjustment")


def _draw(prior: xr.DataArray, posterior: xr.DataArray, axes: "Axes") -> None:
    lower = min(prior.quantile(0.01).item(), posterior.quantile(0.001).item(), 0.98)
    upper = max(min(prior.quantile(0.99).item(), 2.0), posterior.quantile(0.999).item(), 1.02)
    plots.density(axes, prior.values, (lower, upper), "Prior", plots.BASIS)
    plots.density(axes, posterior.values, (lower, upper), "Posterior")
    axes.axvline(1, color=plots.OBSERVED, ls="--", lw=1)
    axes.set(xlabel="Factor on the table", xlim=(lower, upper))
    plots.percent_axis(axes, "x")
