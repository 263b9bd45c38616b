"""`model = "poisson-gamma"`: one factor for each group, in closed form."""

from pydantic import Field

from models.bayes.poisson_gamma import PoissonGamma
from models.bayes.update import UpdatingModel
from models.mortality.basis import Basis
from models.mortality.factors import Form
from monitor.context import Context
from monitor.updates.base import UpdateSettings


class PoissonGammaSettings(UpdateSettings):
    model: str = "poisson-gamma"
    prior_cv: float = Field(0.10, ge=1e-6, le=10)
    prior_mean: float = Field(1.0, gt=0)
    form: Form = "force"
    forgetting: float = Field(1.0, gt=0, le=1)

    def specification(self, context: Context, basis: Basis) -> UpdatingModel:
        return PoissonGamma(self.prior_cv, self.prior_mean, self.form, self.forgetting)
