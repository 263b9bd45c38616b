"""The two conjugate models in PyMC: a check on the sampler, and a starting point for models of one's own."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import xarray as xr

from models.arrays import Floats
from models.bayes.beta_binomial import BetaBinomial, BetaBinomialUpdate
from models.bayes.poisson_gamma import PoissonGamma, PoissonGammaUpdate
from models.bayes.sampled_update import CellModel, SampledUpdate
from models.bayes.sampling import Sampler
from models.errors import InputError
from models.mortality.experience import Experience

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["SampledBetaBinomial", "SampledPoissonGamma"]

SAMPLED = " The valuation uses draws from PyMC's sampler; predictions and checks of fit use the closed form."


@dataclass(frozen=True)
class SampledPoissonGamma(CellModel):
    """The Poisson-Gamma `model` in PyMC, to check against its closed form or to build on."""

    model: PoissonGamma = field(default_factory=PoissonGamma)
    sampler: Sampler = field(default_factory=Sampler)

    def data(self, experience: Experience) -> dict[str, Floats]:
        deaths, expected = self.model.evidence(experience)
        return {"deaths": deaths.sum(axis=(1, 2)), "expected": expected.sum(axis=(1, 2))}

    def build(self, experience: Experience) -> "pm.Model":
        import pymc as pm

        with pm.Model(coords={"group": experience.grouping.labels}) as model:
            deaths, expected = (pm.Data(*item, dims="group") for item in self.data(experience).items())
            factor = pm.Gamma("adjustment", self.model.prior_shape, self.model.prior_rate, dims="group")
            # The Poisson log likelihood is written out because weighted deaths need not be whole.
            pm.Potential("likelihood", deaths * pm.math.log(factor) - factor * expected)
        return model

    def restore(self, experience: Experience, tree: xr.DataTree) -> "SampledPoissonGammaUpdate":
        exact = self.model.fit(experience)
        return SampledPoissonGammaUpdate(self.model, experience, exact.shape, exact.rate, tree=tree)


@dataclass(frozen=True)
class SampledBetaBinomial(CellModel):
    """The Beta-Binomial `model` in PyMC, to check against its closed form or to build on."""

    model: BetaBinomial = field(default_factory=BetaBinomial)
    sampler: Sampler = field(default_factory=Sampler)

    def data(self, experience: Experience) -> dict[str, Floats]:
        exact = self.model.fit(experience)
        return {name: exact.by_age[name].values[exact.seen] for name in ("deaths", "lives")}

    def build(self, experience: Experience) -> "pm.Model":
        import pymc as pm

        exact = self.model.fit(experience)
        if not exact.seen.any():
            raise InputError("The experience has no exposure, so there is nothing to sample.")
        with pm.Model(coords={"group_age": exact.labels}) as model:
            deaths, lives = (pm.Data(*item, dims="group_age") for item in self.data(experience).items())
            q = pm.Beta("q", *self.model.prior(exact.by_age["base_q"].values[exact.seen]), dims="group_age")
            pm.Potential("likelihood", deaths * pm.math.log(q) + (lives - deaths) * pm.math.log(1 - q))
        return model

    def restore(self, experience: Experience, tree: xr.DataTree) -> "SampledBetaBinomialUpdate":
        return SampledBetaBinomialUpdate(self.model, experience, tree=tree)


@dataclass(frozen=True, eq=False, repr=False)
class SampledPoissonGammaUpdate(SampledUpdate, PoissonGammaUpdate):
    tree: xr.DataTree = field(kw_only=True)

    @property
    def method(self) -> str:
        return super().method + SAMPLED


@dataclass(frozen=True, eq=False, repr=False)
class SampledBetaBinomialUpdate(SampledUpdate, BetaBinomialUpdate):
    tree: xr.DataTree = field(kw_only=True)

    @property
    def method(self) -> str:
        return super().method + SAMPLED
