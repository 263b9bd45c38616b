"""The ageing model, fitted to deaths and exposures in PyMC.

For each group an ageing model is first fitted to the base table. The data then tilt its death rates:

    logit(rate / 2) = that of the table's model + ln level + slope × u + curve × u²,

where u is the state's typical age, in decades from the mean age of the expected deaths, held constant beyond
the ages observed. The deaths at each age are Poisson, with the force that the tilted model implies.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from models.arrays import Floats
from models.bayes.cell_checks import pearson_checks
from models.bayes.cell_update import KEPT_DRAWS, STORED_DRAWS
from models.bayes.counts import NegativeBinomial
from models.bayes.phase_type_centre import PARAMETERS, Centre, tilt
from models.bayes.phase_type_likelihood import log_likelihood
from models.bayes.priors import LogNormal, Normal, Prior, Priors
from models.bayes.replacement import carried_sentence, factor_on_base, require_exposure
from models.bayes.sampled_update import CellModel, SampledUpdate
from models.bayes.sampling import Sampler
from models.bayes.verdict import Check
from models.mortality.carried import carry_forward, central_time, improvement_since
from models.mortality.experience import Experience
from models.mortality.scenarios import OLDEST_AGE, MortalityScenarios, StaticScenarios
from models.phase_type.ageing import AgeingDraws
from models.phase_type.bridge import Bridge
from models.phase_type.fitting import HIGHEST_RATE, STATES, checked_states
from models.phase_type.kernels import poisson_weights
from models.randomness import generator
from models.results import summarise

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["PhaseTypeModel", "PhaseTypePriors", "PhaseTypeUpdate"]

SAMPLER = Sampler(draws=500, tune=300, low_rank=True)
"""Each gradient is dear, and with their correlation learnt the few parameters need only short chains."""


@dataclass(frozen=True)
class PhaseTypePriors(Priors):
    """The factor on the middle state's death rate, and its logarithm's `slope` and `curve` per decade."""

    level: Prior = LogNormal(1.0, 0.5)
    slope: Prior = Normal(0.0, 0.2)
    curve: Prior = Normal(0.0, 0.05)


@dataclass(frozen=True, eq=False)
class PhaseTypeModel(CellModel):
    """An ageing model for each group alone, in place of the base table.

    `basis` supplies the table at ages without experience, and the improvement during the experience.
    """

    states: int = STATES
    priors: PhaseTypePriors = field(default_factory=PhaseTypePriors)
    basis: MortalityScenarios | None = None
    sampler: Sampler = SAMPLER

    def __post_init__(self) -> None:
        checked_states(self.states)

    def data(self, experience: Experience) -> dict[str, Floats]:
        centre, experience = _centre(self, experience), experience.central()
        weight, ages = experience.weight.values, experience.cells["age"].values
        ageing = np.array([model.ageing[0] for model in centre.models])
        rate = ageing.max() + HIGHEST_RATE
        return {
            "logits": centre.logits,
            "decades": centre.decades,
            "highest": np.array(HIGHEST_RATE / rate),
            "ageing": ageing / rate,
            "weights": poisson_weights(rate * np.append(ages, ages[-1] + 1)).T.copy(),
            "deaths": (weight * experience.cells["deaths"].values).sum(axis=2),
            "exposure": (weight * self.exposure(experience, experience)).sum(axis=2),
        }

    def build(self, experience: Experience) -> "pm.Model":
        import pymc as pm

        with pm.Model(coords={"group": experience.grouping.labels}) as model:
            logits, decades, highest, *rest = (pm.Data(*item) for item in self.data(experience).items())
            level, slope, curve = (prior.variable(name, dims="group") for name, prior in self.priors.items())
            dying = highest * pm.math.sigmoid(logits + tilt(pm.math.log(level), slope, curve, decades))
            pm.Potential("likelihood", log_likelihood(dying, *rest))
        return model

    def restore(self, experience: Experience, tree: xr.DataTree) -> "PhaseTypeUpdate":
        return PhaseTypeUpdate(self, experience, tree)

    def exposure(self, fitted: Experience, experience: Experience) -> Floats:
        """Each cell's exposure, scaled by the improvement since the middle of the `fitted` experience."""
        return experience.cells["exposure"].values * improvement_since(
            central_time(fitted), self.basis, experience
        )


@lru_cache(maxsize=2)
def _centre(model: PhaseTypeModel, experience: Experience) -> Centre:
    require_exposure(experience)
    return Centre.of(model.states, model.basis, experience.central())


@dataclass(frozen=True, eq=False, repr=False)
class PhaseTypeUpdate(SampledUpdate):
    model: PhaseTypeModel
    experience: Experience
    tree: xr.DataTree
    seed: int = 0

    def ageing_draws(
        self, group: str | None = None, *, draws: int = KEPT_DRAWS, seed: int = 0
    ) -> AgeingDraws:
        """Posterior draws of one group's ageing model, as at the middle of the experience."""
        position = Bridge(group=group).position(self.experience.grouping.labels)
        return self._centre.tilted(self._parameters(draws, seed), position)

    def to_dataframe(self) -> pd.DataFrame:
        """The mean, sd and interval of each parameter, by group."""
        draws = self._stored[list(PARAMETERS)].to_dataarray("parameter")
        return summarise(draws).to_dataframe(["group", "parameter"]).reset_index()

    @property
    def method(self) -> str:
        return (
            f"A phase-type ageing model of {self.model.states} states for each group (Lin and Liu, 2007). "
            "The death rates by state that reproduce the base table are tilted by a level, a slope and a "
            f"curve, fitted in PyMC to Poisson deaths by age, with the priors {self.model.priors}. "
            f"{carried_sentence(self.experience)} It allows for no drift or overdispersion of its own."
        )

    def scenarios(self, base: MortalityScenarios, *, draws: int, seed: int) -> MortalityScenarios:
        fitted = StaticScenarios(self._forces(self._parameters(draws, seed)), self.experience.grouping)
        return carry_forward(fitted, base, self.experience)

    def adjustment_draws(self, *, prior: bool = False) -> xr.DataArray:
        experience = self.experience.central()
        forces = self._prior_forces if prior else self._forces(self._parameters(KEPT_DRAWS, self.seed))
        exposure = (self.model.exposure(self.experience, experience) * experience.weight.values).sum(axis=2)
        return self._by_group(
            factor_on_base((_at_ages(forces, experience) * exposure).sum(axis=2), experience)
        )

    def log_prior_draws(self) -> Floats:
        """The prior's log density by draw and group, in the order of `adjustment_draws`."""
        parameters = self._parameters(KEPT_DRAWS, self.seed)
        return np.sum(
            [prior.log_density(parameters[name].values) for name, prior in self.model.priors.items()], 0
        )

    @cached_property
    def _centre(self) -> Centre:
        return _centre(self.model, self.experience)

    @cached_property
    def _stored(self) -> xr.Dataset:
        """The draws with their forces, which are too slow to work out at each use."""
        stored = super()._stored
        return stored.assign(force=(("draw", "group", "age"), self._centre.forces(stored)))

    @cached_property
    def _prior_forces(self) -> Floats:
        random, shape = generator(self.seed, "prior ageing"), (STORED_DRAWS, len(self.experience.grouping))
        draws = {name: self._by_group(prior.draw(random, shape)) for name, prior in self.model.priors.items()}
        return self._centre.forces(xr.Dataset(draws))

    def _forces(self, parameters: xr.Dataset) -> Floats:
        return parameters["force"].values if "force" in parameters else self._centre.forces(parameters)

    def _mean_deaths(self, parameters: xr.Dataset, experience: Experience) -> Floats:
        forces = _at_ages(self._forces(parameters), experience)
        return forces[..., None] * self.model.exposure(self.experience, experience)

    def _predictive(self, experience: Experience) -> NegativeBinomial:
        """The force at each age is taken as gamma, with the mean and variance of its draws."""
        forces = _at_ages(self._forces(self._stored), experience)[..., None]
        mean = forces.mean(axis=0)
        rate = mean / np.maximum(forces.var(axis=0), 1e-8 * mean**2)
        return NegativeBinomial(mean * rate, rate, self.model.exposure(self.experience, experience))

    def _fit_checks(self) -> tuple[Check, ...]:
        experience, weight = self.experience.central(), self.experience.weight.values
        deaths, fitted = (
            weight * experience.cells["deaths"].values,
            weight * self._predictive(experience).mean,
        )
        spent = {"age": len(PARAMETERS), "year": 1, "age and year": len(PARAMETERS)}
        exposure = (weight * self.model.exposure(self.experience, experience)).sum(axis=2)
        return (
            *self._centre.checks(experience.cells["age"].values, exposure),
            *pearson_checks(deaths, fitted, fitted, subject="The ageing model", parameters=spent),
        )


def _at_ages(forces: Floats, experience: Experience) -> Floats:
    return forces[:, :, np.minimum(experience.cells["age"].values, OLDEST_AGE)]
