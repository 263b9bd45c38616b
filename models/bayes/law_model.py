"""A Gompertz, Makeham or Weibull law for each group in place of the base table, as an updating model."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from models.arrays import Floats, non_negative
from models.bayes.age_profile import NODES, SHARES, AgeProfile, has_lives
from models.bayes.cell_checks import pearson_checks
from models.bayes.cell_update import KEPT_DRAWS, CellUpdate
from models.bayes.counts import NegativeBinomial
from models.bayes.law_curve import USUAL_SLOPE, Curve, LawName, hazard, require_law
from models.bayes.law_likelihood import LawEstimate, maximise
from models.bayes.priors import HalfNormal, LogNormal, Prior, Priors
from models.bayes.replacement import carried_sentence, factor_on_base, require_exposure
from models.bayes.sampled_update import CellModel, SampledUpdate
from models.bayes.sampling import Sampler
from models.bayes.update import UpdatingModel
from models.bayes.verdict import Check
from models.mortality.carried import carry_forward, central_time, improvement_since
from models.mortality.experience import Experience
from models.mortality.scenarios import AGES, MortalityScenarios, StaticScenarios
from models.randomness import generator
from models.results import summarise

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["LawPriors", "LawUpdate", "MaximumLikelihoodLaw", "SampledLaw"]


@dataclass(frozen=True)
class LawPriors(Priors):
    """At the mean age of the expected deaths: the `level` of the ageing term against the base table, and
    its `slope`, the yearly growth of its logarithm. `constant` is Makeham's force that ignores age."""

    level: Prior = LogNormal(1.0, 0.5)
    slope: Prior = LogNormal(USUAL_SLOPE, 0.4)
    constant: Prior = HalfNormal(0.003)


@dataclass(frozen=True, eq=False)
class SampledLaw(CellModel):
    """The `law` in PyMC, for each group alone. `basis` supplies the improvement during the experience."""

    law: LawName = "gompertz"
    priors: LawPriors = field(default_factory=LawPriors)
    basis: MortalityScenarios | None = None
    sampler: Sampler = field(default_factory=Sampler)

    def __post_init__(self) -> None:
        require_law(self.law)

    def data(self, experience: Experience) -> dict[str, Floats]:
        profile, curve = prepared(self, experience)
        sums = {"deaths": profile.deaths, "exposure": profile.exposure}
        return sums | {"reference": curve.reference, "distance": curve.distance(profile.ages)}

    def build(self, experience: Experience) -> "pm.Model":
        import pymc as pm

        names = prepared(self, experience)[1].parameters
        with pm.Model(coords={"group": experience.grouping.labels}) as model:
            deaths, exposure, reference, distance = (pm.Data(*item) for item in self.data(experience).items())
            parameters = [getattr(self.priors, name).variable(name, dims="group") for name in names]
            force = hazard(parameters, reference, distance, pm.math.exp)
            pm.Potential("likelihood", (deaths * pm.math.log(force) - exposure * force).sum())
        return model

    def restore(self, experience: Experience, tree: xr.DataTree) -> "SampledLawUpdate":
        return SampledLawUpdate(self, experience, prepared(self, experience)[1], tree=tree)


@dataclass(frozen=True, eq=False)
class MaximumLikelihoodLaw(UpdatingModel):
    """The `law` without a prior. Its uncertainty is the normal approximation around the maximum."""

    law: LawName = "gompertz"
    basis: MortalityScenarios | None = None

    def __post_init__(self) -> None:
        require_law(self.law)

    def fit(self, experience: Experience, *, seed: int = 0) -> "EstimatedLawUpdate":
        profile, _ = prepared(self, experience)
        estimates = {
            label: maximise(
                self.law, replace(profile, deaths=deaths[None], exposure=exposure[None]), f"group {label}"
            )
            for label, deaths, exposure in zip(
                experience.grouping.labels, profile.deaths, profile.exposure, strict=True
            )
        }
        curves = [estimate.curve for estimate in estimates.values()]
        curve = Curve(
            self.law, np.ravel([each.pivot for each in curves]), np.ravel([each.reference for each in curves])
        )
        return EstimatedLawUpdate(self, experience, curve, seed, estimates=estimates)


def prepared(model: SampledLaw | MaximumLikelihoodLaw, experience: Experience) -> tuple[AgeProfile, Curve]:
    require_exposure(experience)
    experience = experience.central()
    profile = AgeProfile.of(experience, improvement_since(central_time(experience), model.basis, experience))
    expected = (experience.cells["expected"] * experience.weight).sum("year").values
    return profile, Curve.around(model.law, profile, expected)


@dataclass(frozen=True, eq=False, repr=False)
class LawUpdate(CellUpdate):
    """A fitted law for each group, which takes the place of the base table."""

    model: SampledLaw | MaximumLikelihoodLaw
    experience: Experience
    curve: Curve
    seed: int = 0

    @property
    @abstractmethod
    def _how(self) -> str:
        """The method of fitting, to follow the word "fitted"."""

    def force_draws(self, ages: ArrayLike, *, draws: int = KEPT_DRAWS, seed: int = 0) -> Floats:
        """The law's mean force in each of these years of age, by draw, group and age."""
        return self._forces(self._parameters(draws, seed), non_negative("An age", ages).ravel())

    def to_dataframe(self) -> pd.DataFrame:
        """The mean, sd and interval of the law's usual parameters, by group."""
        usual = self.curve.usual(_arrays(self._parameters(KEPT_DRAWS, self.seed)))
        draws = {name: self._by_group(values) for name, values in usual.items()}
        table = summarise(xr.Dataset(draws).to_dataarray("parameter")).to_dataframe(["group", "parameter"])
        return table.reset_index()

    @property
    def method(self) -> str:
        data = (
            "individual lives, truncated at entry and censored at exit,"
            if has_lives(self.experience.central())
            else "deaths and central exposure by age"
        )
        return (
            f"A {self.model.law.title()} law for each group, fitted to {data} {self._how}. "
            f"{carried_sentence(self.experience)} Beyond the ages observed it is an extrapolation, and its "
            "intervals take the law's shape for granted."
        )

    def _fit_checks(self) -> tuple[Check, ...]:
        experience, weight = self.experience.central(), self.experience.weight.values
        deaths, fitted = (
            weight * experience.cells["deaths"].values,
            weight * self._predictive(experience).mean,
        )
        spent = {"age": len(self.curve.parameters), "year": 1, "age and year": len(self.curve.parameters)}
        return tuple(
            pearson_checks(
                deaths, fitted, fitted, subject=f"The {self.model.law.title()} law", parameters=spent
            )
        )

    def adjustment_draws(self, *, prior: bool = False) -> xr.DataArray:
        experience = self.experience.central()
        parameters = self._prior_parameters() if prior else self._parameters(KEPT_DRAWS, self.seed)
        exposure = (self._exposure(experience) * experience.weight.values).sum(axis=2)
        return self._by_group(
            factor_on_base(
                (self._forces(parameters, experience.cells["age"]) * exposure).sum(axis=2), experience
            )
        )

    def _prior_parameters(self) -> xr.Dataset:
        """Maximum likelihood has no prior, so its charts show the sampled model's default for scale."""
        priors = self.model.priors if isinstance(self.model, SampledLaw) else LawPriors()
        random, shape = generator(self.seed, "prior law"), (KEPT_DRAWS, len(self.experience.grouping))
        return xr.Dataset({name: self._by_group(prior.draw(random, shape)) for name, prior in priors.items()})

    def scenarios(self, base: MortalityScenarios, *, draws: int, seed: int) -> MortalityScenarios:
        fitted = StaticScenarios(self.force_draws(AGES, draws=draws, seed=seed), self.experience.grouping)
        return carry_forward(fitted, base, self.experience)

    def _forces(self, parameters: xr.Dataset, ages: ArrayLike) -> Floats:
        values, nodes = _arrays(parameters), np.add.outer(np.asarray(ages), NODES)
        # Node by node, so that no array is larger than the result.
        return np.asarray(
            sum(
                share * self.curve.hazard(values, nodes[:, [node]])[..., 0]
                for node, share in enumerate(SHARES)
            )
        )

    def _exposure(self, experience: Experience) -> Floats:
        improvement = improvement_since(central_time(self.experience), self.model.basis, experience)
        return experience.cells["exposure"].values * improvement

    def _mean_deaths(self, parameters: xr.Dataset, experience: Experience) -> Floats:
        return self._forces(parameters, experience.cells["age"])[..., None] * self._exposure(experience)

    def _predictive(self, experience: Experience) -> NegativeBinomial:
        """The force at each age is taken as gamma, with the mean and variance of its draws."""
        forces = self.force_draws(experience.cells["age"], seed=self.seed)[..., None]
        mean, variance = forces.mean(axis=0), forces.var(axis=0)
        return NegativeBinomial(mean**2 / variance, mean / variance, self._exposure(experience))


@dataclass(frozen=True, eq=False, repr=False)
class SampledLawUpdate(SampledUpdate, LawUpdate):
    model: SampledLaw
    tree: xr.DataTree = field(kw_only=True)

    @property
    def _priors(self) -> dict[str, Prior]:
        return {name: getattr(self.model.priors, name) for name in self.curve.parameters}

    @property
    def _how(self) -> str:
        return "in PyMC, with the priors " + ", ".join(
            f"{name} ~ {prior}" for name, prior in self._priors.items()
        )

    def log_prior_draws(self) -> Floats:
        """The prior's log density by draw and group, in the order of `adjustment_draws`."""
        parameters = self._parameters(KEPT_DRAWS, self.seed)
        return np.sum(
            [prior.log_density(parameters[name].values) for name, prior in self._priors.items()], axis=0
        )


@dataclass(frozen=True, eq=False, repr=False)
class EstimatedLawUpdate(LawUpdate):
    estimates: dict[str, LawEstimate] = field(kw_only=True)

    @property
    def _how(self) -> str:
        return (
            "by maximum likelihood, with uncertainty from the normal approximation around the maximum "
            "(no prior is used: the one in the charts is shown for scale)"
        )

    def to_dataframe(self) -> pd.DataFrame:
        """The estimate and standard error of the law's usual parameters, by group."""
        tables = {label: estimate.to_dataframe() for label, estimate in self.estimates.items()}
        return pd.concat(tables, names=["group", "parameter"]).reset_index()

    def _parameters(self, draws: int, seed: int) -> xr.Dataset:
        groups = [each.draw(generator(seed, "law", label), draws) for label, each in self.estimates.items()]
        return xr.Dataset(
            {
                name: self._by_group(np.hstack([group[name] for group in groups]))
                for name in self.curve.parameters
            }
        )


def _arrays(parameters: xr.Dataset) -> dict[str, Floats]:
    return {str(name): values.values for name, values in parameters.items()}
