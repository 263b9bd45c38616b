"""`model = "phase-type"`: an ageing model for each group in place of the base table."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from models import plots
from models.bayes.phase_type import SAMPLER, PhaseTypeModel, PhaseTypePriors, PhaseTypeUpdate
from models.mortality.scenarios import MortalityScenarios
from models.phase_type.fitting import STATES
from monitor.context import Context
from monitor.findings import Findings
from monitor.report import words
from monitor.report.blocks import Block, Chart, Grid, Section
from monitor.updates.sampled import OptionallySampled
from monitor.updates.shown import largest_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from monitor.result import Result

HEADINGS = {"sd": "Standard deviation", "lower": "2.5%", "upper": "97.5%"}


class PhaseTypeSettings(OptionallySampled):
    method: Literal["mcmc"] = "mcmc"
    chain_length: int = Field(SAMPLER.draws, ge=10)
    states: int = Field(STATES, ge=20, le=1000)
    priors: dict[str, dict[str, str | float]] = {}

    def specification(self, context: Context, basis: MortalityScenarios) -> PhaseTypeModel:
        sampler = replace(SAMPLER, draws=self.chain_length, target_accept=self.target_accept)
        return PhaseTypeModel(self.states, PhaseTypePriors().replace(**self.priors), basis, sampler)

    def findings(self, result: "Result") -> Findings:
        update = result.update
        assert isinstance(update, PhaseTypeUpdate)
        table = update.to_dataframe()
        blocks: list[Block] = [
            f"Each life passes through {self.states} states of health, at a pace of its own, and each state "
            "has its death rate. The level is the factor on the rates that reproduce the base table, at the "
            "middle of the deaths. The slope and the curve are those of its logarithm, per decade of age.",
            Grid(
                "The tilt of the death rates",
                table.rename(columns=lambda name: HEADINGS.get(name, name.title())),
                dict.fromkeys(["Mean", *HEADINGS.values()], ".3f"),
            ),
        ]
        blocks += [
            Chart(
                f"The death rate by state for {words.group(label)}, in its 95% interval.",
                partial(_draw, update, label),
            )
            for label in largest_groups(update)
        ]
        summary = {
            group: rows.drop(columns="group").set_index("parameter").to_dict("index")
            for group, rows in table.groupby("group")
        }
        return Findings(
            summary={"phase_type": summary},
            sections=[Section("The fitted ageing model", blocks)],
            limits=[
                "States of health are not observed. Many chains of states give the same mortality by age."
            ],
            sheets={"Ageing model": table},
        )


def _draw(update: PhaseTypeUpdate, label: str, axes: "Axes") -> None:
    models = update.ageing_draws(label, draws=1000)
    plots.fan(axes, np.arange(1, models.states + 1), models.deaths)
    axes.set(xlabel="State of health", ylabel="Death rate a year", yscale="log")
    plots.whole_axis(axes)
