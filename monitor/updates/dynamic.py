"""`model = "dynamic"`, the default: a factor on the base table that varies by group, age and time."""

from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from models import plots
from models.bayes.dynamic import Dynamic, DynamicPriors
from models.bayes.dynamic_update import DynamicUpdate
from models.bayes.sampling import Sampler
from models.mortality.scenarios import MortalityScenarios
from monitor.context import Context
from monitor.findings import Findings
from monitor.report import words
from monitor.report.blocks import Block, Chart, Grid, Section
from monitor.updates.base import UpdateSettings
from monitor.updates.shown import largest_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from monitor.result import Result

MEANINGS = {
    "level": "Level in the last year",
    "drift": "Drift of the level, a year",
    "slope_drift": "Drift of the slope by age, a year",
    "age_sd": "Size of the age shape",
    "group_sd": "Spread of groups' levels",
    "group_slope_sd": "Spread of groups' slopes by age",
    "group_drift_sd": "Spread of groups' drifts",
    "interaction_sd": "Interaction of rating factors",
    "cohort_sd": "Size of the cohort effect",
    "walk_sd": "Yearly step of the level",
    "slope_walk_sd": "Yearly step of the slope by age",
    "shock_sd": "Shock of a single year",
    "duplication": "Extra variance of a count",
    "dispersion": "Extra variation of a cell's rate",
}
AGES_SHOWN_BEYOND = 10


class DynamicSettings(UpdateSettings):
    model: Literal["dynamic"] = "dynamic"
    priors: dict[str, dict[str, str | float]] = {}
    drift_half_life: float = Field(Dynamic.drift_half_life, gt=0)
    chain_length: int = Field(Dynamic.sampler.draws, ge=10)
    target_accept: float = Field(Dynamic.sampler.target_accept, gt=0, lt=1)

    def specification(self, context: Context, basis: MortalityScenarios) -> Dynamic:
        sampler = Sampler(self.chain_length, Dynamic.sampler.tune, target_accept=self.target_accept)
        return Dynamic(DynamicPriors().replace(**self.priors), self.drift_half_life, sampler)

    def findings(self, result: "Result") -> Findings:
        update = result.update
        assert isinstance(update, DynamicUpdate)
        parameters, path = update.parameters(), update.path()
        blocks = [*_charts(update, path), _priors_and_posteriors(update)]
        sheets = {"Parameters": parameters.reset_index()}
        if update.experience.dated:
            sheets["Level by year"] = path.to_dataframe(["group", "year"]).reset_index()
        return Findings(
            summary={"parameters": parameters[["median", "lower", "upper"]].to_dict("index")},
            sections=[Section("How the adjustment varies", blocks)],
            limits=_limits(update, result.base),
            sheets=sheets,
        )


def _charts(update: DynamicUpdate, path: xr.Dataset) -> list[Block]:
    groups, ages = largest_groups(update), update.experience.cells["age"].values
    shape = update.age_shape(np.arange(ages[0], max(ages[-1], min(ages[-1] + AGES_SHOWN_BEYOND, 110)) + 1))
    chosen = "" if len(groups) == len(update.experience.grouping) else " The largest groups are shown."
    by_age = Chart(
        f"The factor now by age, in its 95% interval. Past the data it slowly returns to the table.{chosen}",
        partial(_draw, shape, "age", groups),
    )
    if path.sizes["year"] == 1:
        return [by_age]
    caption = "The underlying factor by year in its 95% interval, without the shocks of single years."
    return [Chart(caption, partial(_draw, path, "year", groups)), by_age]


def _draw(factor: xr.Dataset, along: str, groups: list[str], axes: "Axes") -> None:
    for label, colour in zip(groups, plots.SERIES, strict=False):
        line = factor.sel(group=label)
        plots.band(axes, line[along], line["mean"], line["lower"], line["upper"], words.series(label), colour)
    axes.axhline(1, color=plots.BASIS, ls="--", lw=1)
    axes.set(xlabel=along.capitalize(), ylabel="Factor on the base table")
    plots.percent_axis(axes)
    plots.whole_axis(axes)


def _priors_and_posteriors(update: DynamicUpdate) -> Grid:
    table = update.parameters()

    def interval(prefix: str) -> list[str]:
        figures = table[[f"{prefix}{name}" for name in ("median", "lower", "upper")]].to_numpy()
        return [f"{median:.3f} ({lower:.3f} to {upper:.3f})" for median, lower, upper in figures]

    rows = table.assign(Parameter=table.index.map(MEANINGS), Before=interval("prior_"), After=interval(""))
    return Grid(
        "Parameters before and after the data. These are medians with 95% intervals on the log scale, "
        "where 0.01 is about 1%. Where the two agree, the figure is an assumption and not a finding.",
        rows.rename(columns={"prior": "Prior"})[["Parameter", "Before", "After", "Prior"]],
    )


def _limits(update: DynamicUpdate, base: MortalityScenarios | None) -> list[str]:
    if not update.experience.dated:
        return ["The experience has no dates, so the adjustment is its average and is held for all time."]
    if base is not None and base.improves:
        return ["The portfolio's own drift is not projected: future improvement is that of the basis alone."]
    half_life = update.model.drift_half_life
    return [
        f"The basis has no improvement. The portfolio's own drift is projected, but halves every "
        f"{half_life:g} years, so it adds {half_life / np.log(2):.1f} years' worth in all. That is no "
        "allowance for lasting improvement: for one, add an improvement scale or a population trend."
    ]
