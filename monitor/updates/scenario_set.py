"""`model = "scenarios"`: weights on a few tables, or on a grid of Weibull laws."""

from collections import Counter
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from models import plots
from models.bayes.lifetime_mixture import weibull_grid
from models.bayes.scenario_set import ScenarioSet, ScenarioSetUpdate
from models.bayes.update import UpdatingModel
from models.mortality.scenarios import MortalityScenarios
from monitor.context import Context
from monitor.findings import Findings
from monitor.inputs.basis import BasisSettings
from monitor.report import words
from monitor.report.blocks import Block, Chart, Grid, Section
from monitor.settings import Settings
from monitor.updates.base import UpdateSettings
from monitor.updates.shown import largest_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from monitor.result import Result

MOST_ROWS = 6
WEIGHTS = {"prior": "Prior weight", "posterior": "Posterior weight", "adjustment": "Factor on the table"}
MARKERS = {
    "mean": "Expected years",
    "process": "Variance from chance",
    "level": "Variance from the scenario",
    "mode": "Most likely age at death",
}


class ScenarioSettings(BasisSettings):
    """One `[[update.scenario]]`: the keys of `[basis]`, with a name and a prior weight."""

    name: str = Field(min_length=1)
    weight: NonNegativeFloat = 1.0


class WeibullGridSettings(Settings):
    shapes: list[PositiveFloat] = Field(min_length=1)
    scales: list[PositiveFloat] = Field(min_length=1)
    weights: list[list[NonNegativeFloat]] | None = None

    @model_validator(mode="after")
    def _weights_fill_the_grid(self) -> Self:
        if self.weights is not None and [len(row) for row in self.weights] != [len(self.scales)] * len(
            self.shapes
        ):
            raise ValueError("`weights` needs a row for each shape, with a number for each scale.")
        return self


class ScenarioSetSettings(UpdateSettings):
    model: str = "scenarios"
    scenario: list[ScenarioSettings] = []
    weibull: WeibullGridSettings | None = None
    shared: bool | None = None
    age: int = Field(65, ge=0, le=110)

    @model_validator(mode="after")
    def _one_set(self) -> Self:
        if bool(self.scenario) == (self.weibull is not None):
            raise ValueError("give either [[update.scenario]] tables or an [update.weibull] grid.")
        for name, count in Counter(scenario.name for scenario in self.scenario).items():
            if count > 1:
                raise ValueError(f"{count} scenarios are named {name!r}. Give each its own name.")
        return self

    def specification(self, context: Context, basis: MortalityScenarios) -> UpdatingModel:
        # A table can tell men from women and a law cannot, so by default each group finds its own law.
        shared = self.weibull is None if self.shared is None else self.shared
        if (grid := self.weibull) is not None:
            return ScenarioSet(weibull_grid(grid.shapes, grid.scales), grid.weights, shared, basis)
        tables = {scenario.name: scenario.read(context) for scenario in self.scenario}
        return ScenarioSet(tables, [scenario.weight for scenario in self.scenario], shared, basis)

    def findings(self, result: "Result") -> Findings:
        update = result.update
        assert isinstance(update, ScenarioSetUpdate)
        weights, markers = update.to_dataframe(), _markers(update, self.age)
        summary = {
            group: _summary(rows, markers[markers["group"] == group])
            for group, rows in weights.groupby("group")
        }
        return Findings(
            summary={"scenarios": summary},
            sections=[Section("The weights of the scenarios", self._blocks(update, weights, markers))],
            sheets={"Scenario weights": weights, "Remaining lifetime": markers},
        )

    def _blocks(self, update: ScenarioSetUpdate, weights: pd.DataFrame, markers: pd.DataFrame) -> list[Block]:
        groups = weights.groupby("group", sort=False)
        heaviest = pd.concat(rows.nlargest(MOST_ROWS, "posterior") for _, rows in groups)
        caption = (
            "The scenarios"
            if len(heaviest) == len(weights)
            else f"The {MOST_ROWS} likeliest scenarios for each group"
        )
        headings = {"group": "Group", "scenario": "Scenario", "weights": "Weights"} | WEIGHTS | MARKERS
        return [
            "Each scenario's weight has been multiplied by the probability that it gives to the deaths.",
            Grid(caption, heaviest.rename(columns=headings), dict.fromkeys(WEIGHTS.values(), ".1%")),
            Grid(
                f"The remaining lifetime at age {self.age}, without future improvement",
                markers.rename(columns=headings),
                dict.fromkeys(MARKERS.values(), ".2f") | {MARKERS["mode"]: ".1f"},
            ),
            *(
                Chart(
                    f"The age at death of {words.group(label)} aged {self.age}, before and after the update.",
                    partial(_draw, update, label, self.age),
                )
                for label in largest_groups(update)
            ),
        ]


def _markers(update: ScenarioSetUpdate, age: int) -> pd.DataFrame:
    rows = []
    for group in update.experience.grouping.labels:
        for when in ("prior", "posterior"):
            lifetime = update.lifetime(group, prior=when == "prior")
            rows.append(
                {"group": group, "weights": when, **vars(lifetime.moments(age)), "mode": lifetime.mode(age)}
            )
    return pd.DataFrame(rows)


def _summary(weights: pd.DataFrame, markers: pd.DataFrame) -> dict[str, Any]:
    return {
        "weights": weights.drop(columns="group").set_index("scenario").to_dict("index"),
        "lifetime": markers.drop(columns="group").set_index("weights").to_dict("index"),
    }


def _draw(update: ScenarioSetUpdate, label: str, age: int, axes: "Axes") -> None:
    ages = np.arange(age, max(age + 10, 110)) + 0.5
    for name, colour in (("Prior", plots.BASIS), ("Posterior", plots.UPDATED)):
        axes.plot(
            ages, update.lifetime(label, prior=name == "Prior").density(ages, age), color=colour, label=name
        )
    axes.set(xlabel="Age at death", ylabel="Share of deaths a year", ylim=(0, None))
    plots.percent_axis(axes)
