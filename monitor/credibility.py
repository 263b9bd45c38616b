"""Classical credibility beside the posterior, and how far the posterior leans on its prior."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from models.bayes.credibility import Credibility, credibility, has_prior, prior_sensitivity
from monitor.findings import Findings
from monitor.report import words
from monitor.report.blocks import Block, Grid, Note, Section

if TYPE_CHECKING:
    from monitor.result import Result

LARGEST_SHIFT = 0.5
"""A prior matters if halving or doubling its weight moves the mean by more standard deviations than this."""

MILD_WEIGHTS = (0.8, 1.25)
"""For draws that cannot be reweighted as far as half and double (Kallioinen et al., 2023)."""

HEADINGS = {
    "group": "Group",
    "deaths": "Deaths",
    "ratio": "A/E",
    "limited_fluctuation_credibility": "Limited fluctuation: credibility",
    "limited_fluctuation_adjustment": "Limited fluctuation: factor",
    "buhlmann_credibility": "Bühlmann: credibility",
    "buhlmann_adjustment": "Bühlmann: factor",
    "posterior": "This study's adjustment",
}


def findings(result: "Result") -> Findings:
    update = result.update
    if update is None or (classical := credibility(update.experience)).table.empty:
        return Findings()
    fitted = update.adjustment().to_dataframe().loc[classical.table.index]
    table = classical.table.assign(posterior=fitted["mean"]).reset_index()
    summary: dict[str, Any] = {
        "credibility": {
            "full_deaths": classical.full_deaths,
            "between_sd": classical.between_sd,
            "groups": classical.table.to_dict("index"),
        }
    }
    blocks, sheets = _classical(classical, table), {"Credibility": table}
    if has_prior(update):
        varied = prior_sensitivity(update)
        if not varied["reliable"].all():
            varied = prior_sensitivity(update, MILD_WEIGHTS)
        sheets["Prior sensitivity"] = varied = varied[varied["group"].isin(fitted.index)]
        summary["prior_sensitivity"] = {
            group: rows.drop(columns="group").to_dict("records") for group, rows in varied.groupby("group")
        }
        blocks += _sensitivity(varied, fitted)
    title = "Credibility and the prior" if has_prior(update) else "Credibility"
    return Findings(summary=summary, sections=[Section(title, blocks)], sheets=sheets)


def _classical(classical: Credibility, table: pd.DataFrame) -> list[Block]:
    rough = ", which is a rough estimate from so few groups" if len(table) < 5 else ""
    formats = dict.fromkeys(HEADINGS.values(), ".1%") | {"Deaths": ",.0f"}
    del formats["Group"]
    return [
        "Two classical rules give the whole period's A/E a credibility, and the table the rest. "
        f"Limited fluctuation gives full credibility to {classical.full_deaths:,.0f} deaths, which hold A/E "
        "within 5% nine times in ten. Bühlmann's rule takes the true factors to lie around the table with a "
        f"standard deviation of {classical.between_sd:.1%}{rough}. Neither allows for a drift over time.",
        Grid(
            "Classical credibility beside the posterior",
            table[list(HEADINGS)].rename(columns=HEADINGS),
            formats,
        ),
    ]


def _sensitivity(varied: pd.DataFrame, fitted: pd.DataFrame) -> list[Block]:
    weaker, stronger = (
        {f"Prior's weight × {weight:g}": rows} for weight, rows in varied.groupby("prior_weight")
    )
    columns = weaker | {"As fitted": fitted.assign(reliable=True)} | stronger
    shown = {
        heading: [
            f"{row.mean:.1%} (sd {row.sd:.1%})" if row.reliable else "needs a refit"
            for row in rows.itertuples()
        ]
        for heading, rows in columns.items()
    }
    grid = Grid(
        "The adjustment under a weaker and a stronger prior", pd.DataFrame({"Group": fitted.index, **shown})
    )
    return [grid, _verdict(varied)]


def _verdict(varied: pd.DataFrame) -> Note:
    usable = varied[varied["reliable"]]
    per_doubling = (usable["shift"] / np.log2(usable["prior_weight"])).abs()
    if len(groups := usable["group"][per_doubling > LARGEST_SHIFT].unique()):
        whom = words.listed(map(words.group, groups)) if len(groups) <= 4 else f"{len(groups)} groups"
        return Note(
            f"The prior matters for {whom}: the adjustment moves by up to {per_doubling.max():.1f} standard "
            "deviations for each doubling or halving of the prior's weight. Its choice needs a reason."
        )
    if len(usable) < len(varied):
        text = "The draws cannot show every change of prior. For the rest, change the priors and run again."
        return Note(text, "neutral")
    return Note(
        "The prior's weight matters little: no adjustment moves by more than "
        f"{max(per_doubling.max(), 0.01):.2f} standard deviations for each doubling or halving of it.",
        "good",
    )
