"""`model = "beta-binomial"`: a probability of death for each group and age."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from models import plots
from models.bayes.beta_binomial import BetaBinomial, BetaBinomialUpdate
from models.bayes.conjugate_pymc import SampledBetaBinomial
from models.bayes.update import UpdatingModel
from models.mortality.scenarios import MortalityScenarios
from monitor.context import Context
from monitor.findings import Findings
from monitor.report import words
from monitor.report.blocks import Chart, Section
from monitor.updates.poisson_gamma import ConjugateSettings
from monitor.updates.shown import largest_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from monitor.result import Result

LIMIT = (
    "The Beta-Binomial model treats every age as independent. It moves slowly from the table, and "
    'understates the risk that all ages are wrong together; set capital with model = "dynamic".'
)


class BetaBinomialSettings(ConjugateSettings):
    model: str = "beta-binomial"

    def specification(self, context: Context, basis: MortalityScenarios) -> UpdatingModel:
        exact = BetaBinomial(self.prior_cv)
        return exact if self.method == "exact" else SampledBetaBinomial(exact, self.sampler)

    def findings(self, result: "Result") -> Findings:
        assert isinstance(result.update, BetaBinomialUpdate)
        table = result.update.to_dataframe()
        charts = [
            Chart(
                f"The updated q for {words.group(label)} against the table's, with 95% intervals.",
                partial(_draw, table[table["group"] == label]),
            )
            for label in largest_groups(result.update)
        ]
        text = "Each age learns from its own deaths alone, so it leaves the table only where these are many."
        return Findings(
            sections=[Section("The update at each age", [text, *charts])],
            limits=[LIMIT],
            sheets={"Update by age": table},
        )


def _draw(ages: pd.DataFrame, axes: "Axes") -> None:
    mean, lower, upper = (ages[name] / ages["base_q"] for name in ("mean", "lower", "upper"))
    plots.band(axes, ages["age"], mean, lower, upper)
    axes.axhline(1, color=plots.BASIS, ls="--", lw=1)
    axes.set(xlabel="Age", ylabel="Share of the table")
    plots.percent_axis(axes)
    plots.whole_axis(axes)
