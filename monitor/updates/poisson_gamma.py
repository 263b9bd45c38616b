"""`model = "poisson-gamma"`: one factor for each group."""

from typing import Literal

from pydantic import Field

from models.bayes.conjugate_pymc import SampledPoissonGamma
from models.bayes.poisson_gamma import PoissonGamma
from models.bayes.update import UpdatingModel
from models.mortality.factors import Form
from models.mortality.scenarios import MortalityScenarios
from monitor.context import Context
from monitor.updates.sampled import OptionallySampled


class ConjugateSettings(OptionallySampled):
    prior_cv: float = Field(0.10, ge=1e-6, le=10)
    method: Literal["exact", "mcmc"] = "exact"


class PoissonGammaSettings(ConjugateSettings):
    model: str = "poisson-gamma"
    prior_mean: float = Field(1.0, ge=0.01, le=20)
    form: Form = "force"
    forgetting: float = Field(1.0, gt=0, le=1)

    def specification(self, context: Context, basis: MortalityScenarios) -> UpdatingModel:
        exact = PoissonGamma(self.prior_cv, self.prior_mean, self.form, self.forgetting)
        return exact if self.method == "exact" else SampledPoissonGamma(exact, self.sampler)
