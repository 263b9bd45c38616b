"""What the settings of every updating model provide."""

from abc import abstractmethod
from typing import TYPE_CHECKING

from models.bayes.update import SampledModel, Update, UpdatingModel
from models.mortality.experience import Experience
from models.mortality.scenarios import MortalityScenarios
from monitor.context import Context
from monitor.findings import Findings
from monitor.settings import Settings

if TYPE_CHECKING:
    from monitor.result import Result


class UpdateSettings(Settings):
    """The section `[update]`."""

    model: str

    @abstractmethod
    def specification(self, context: Context, basis: MortalityScenarios) -> UpdatingModel:
        """The model that these settings describe, with any files of its own read and checked."""

    def findings(self, result: "Result") -> Findings:
        """What this model adds to the adjustment and the fit that every model reports."""
        return Findings()


def fit(model: UpdatingModel, experience: Experience, context: Context) -> Update:
    """Fit a model, or restore its posterior if the same one was sampled before."""
    if not isinstance(model, SampledModel):
        return model.fit(experience, seed=context.seed)
    posterior = context.posterior(
        "mortality posterior", lambda: model.sample(experience, seed=context.seed), model, experience
    )
    return model.restore(experience, posterior)
