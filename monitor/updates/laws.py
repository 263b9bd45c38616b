"""`model = "gompertz"`, `"makeham"` or `"weibull"`: a law for each group in place of the base table."""

from functools import partial
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from models import plots
from models.bayes.law_curve import LawName
from models.bayes.law_model import EstimatedLawUpdate, LawPriors, LawUpdate, MaximumLikelihoodLaw, SampledLaw
from models.bayes.update import UpdatingModel
from models.mortality.scenarios import MortalityScenarios
from monitor.context import Context
from monitor.findings import Findings
from monitor.report import words
from monitor.report.blocks import Block, Chart, Grid, Note, Section
from monitor.updates.sampled import OptionallySampled
from monitor.updates.shown import largest_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from monitor.result import Result

FORMULAS = {
    "gompertz": "exp((x − mode) / dispersion) / dispersion",
    "makeham": "constant + exp((x − mode) / dispersion) / dispersion",
    "weibull": "(shape / scale) × (x / scale)^(shape − 1)",
}
HEADINGS = {"sd": "Standard deviation", "lower": "2.5%", "upper": "97.5%", "standard_error": "Standard error"}
LIMIT = (
    "A fitted law is extrapolated to the ages that the experience does not cover, with no check on its shape."
)


class LawSettings(OptionallySampled):
    model: LawName
    method: Literal["mcmc", "maximum-likelihood"] = "mcmc"
    priors: dict[str, dict[str, str | float]] = {}

    @model_validator(mode="after")
    def _priors_are_used(self) -> Self:
        if self.priors and self.method != "mcmc":
            raise ValueError('maximum likelihood uses no `priors`. Remove them, or use method = "mcmc".')
        if "constant" in self.priors and self.model != "makeham":
            raise ValueError("only the Makeham law has a `constant`. Remove its prior.")
        return self

    def specification(self, context: Context, basis: MortalityScenarios) -> UpdatingModel:
        if self.method == "maximum-likelihood":
            return MaximumLikelihoodLaw(self.model, basis)
        return SampledLaw(self.model, LawPriors().replace(**self.priors), basis, self.sampler)

    def findings(self, result: "Result") -> Findings:
        update = result.update
        assert isinstance(update, LawUpdate)
        table = update.to_dataframe()
        rows = table.rename(columns=lambda name: HEADINGS.get(name, name.capitalize()))
        blocks: list[Block] = [
            f"The force of mortality at age x is {FORMULAS[self.model]}.",
            Grid("The law's parameters", rows),
            *(_near_zero(update) if isinstance(update, EstimatedLawUpdate) else []),
        ]
        blocks += [
            Chart(
                f"The fitted force for {words.group(label)} in its 95% band, with the table and crude rates.",
                partial(_draw, update, label),
            )
            for label in largest_groups(update)
        ]
        summary = {group: _parameters(rows) for group, rows in table.groupby("group")}
        if isinstance(update, EstimatedLawUpdate):
            for group, estimate in update.estimates.items():
                summary[group]["log_likelihood"] = estimate.log_likelihood
        return Findings(
            summary={"law": summary},
            sections=[Section(f"The fitted {self.model.title()} law", blocks)],
            limits=[LIMIT],
            sheets={"Law": table},
        )


def _near_zero(update: EstimatedLawUpdate) -> list[Note]:
    constants = update.to_dataframe().query("parameter == 'constant' and estimate < 2 * standard_error")
    text = (
        f"For {words.listed(map(words.group, constants['group']))} the constant is within two standard "
        "errors of zero, so the standard errors and bands are only rough. Use the Gompertz law, or remove "
        "`method` to sample this one."
    )
    return [] if constants.empty else [Note(text)]


def _parameters(rows: pd.DataFrame) -> dict[str, object]:
    return rows.drop(columns="group").set_index("parameter").to_dict("index")


def _draw(update: LawUpdate, label: str, axes: "Axes") -> None:
    totals = update.experience.central().totals("group", "age").sel(group=label)
    totals = totals.isel(age=(totals["expected"] > 0).values)
    ages, place = totals["age"].values + 0.5, update.experience.grouping.labels.index(label)
    plots.fan(axes, ages, update.force_draws(totals["age"])[:, place], "Law")
    axes.plot(ages, totals["expected"] / totals["exposure"], color=plots.BASIS, ls="--", label="Table")
    # A lone death on a sliver of exposure would set the scale of the whole chart.
    crude = np.where(totals["deaths"] > 1, totals["deaths"] / totals["exposure"], np.nan)
    axes.plot(ages, crude, "o", color=plots.OBSERVED, ms=3, label="Crude")
    axes.set(xlabel="Age", ylabel="Force of mortality", yscale="log")
    plots.percent_axis(axes)
