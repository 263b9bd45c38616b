"""A few alternative tables or laws, with weights that the experience updates (Pitacco, 2014)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import softmax, xlogy

from models.arrays import Floats, Integers
from models.bayes.cell_checks import pearson_checks
from models.bayes.cell_update import KEPT_DRAWS, ExactUpdate, informative, stratified
from models.bayes.counts import PoissonMixture
from models.bayes.lifetime_mixture import LifetimeMixture, Tabulated, normalised, reweighted
from models.bayes.predictive import count_log_probability
from models.bayes.replacement import carried_sentence, factor_on_base, require_exposure
from models.bayes.update import UpdatingModel
from models.bayes.verdict import Check
from models.errors import InputError
from models.mortality.carried import carry_forward, central_time, improvement_since
from models.mortality.chosen import ChosenScenarios, option_forces
from models.mortality.experience import Experience
from models.mortality.laws import Law
from models.mortality.scenarios import AGES, MortalityScenarios, StaticScenarios

__all__ = ["ScenarioSet", "ScenarioSetUpdate"]

LEAST_KEPT = 0.5


@dataclass(frozen=True, eq=False)
class ScenarioSet(UpdatingModel):
    """Named `scenarios`, each a basis or a law, with prior `weights` (equal if none are given).

    If `shared`, one scenario holds for all groups; otherwise each group has weights of its own. Scenarios
    follow the improvement of `basis`, unless any has its own: then all stand as they are given.
    """

    scenarios: Mapping[str, MortalityScenarios | Law]
    weights: ArrayLike | None = None
    shared: bool = True
    basis: MortalityScenarios | None = None

    def __post_init__(self) -> None:
        if len(self.scenarios) < 2:
            raise InputError("A set of scenarios needs at least two.")
        for name, option in zip(self.scenarios, self.options, strict=True):
            if option.draws != 1:
                raise InputError(
                    f"The scenario {name!r} has {option.draws:,} draws; it must be one table or law."
                )
        normalised(self.weights, len(self.scenarios))

    @cached_property
    def options(self) -> tuple[MortalityScenarios, ...]:
        return tuple(
            StaticScenarios(option.forces().reshape(-1, 1, AGES.size)) if isinstance(option, Law) else option
            for option in self.scenarios.values()
        )

    @property
    def improves(self) -> bool:
        return any(option.improves for option in self.options)

    def fit(self, experience: Experience, *, seed: int = 0) -> "ScenarioSetUpdate":
        require_exposure(experience)
        for name, option in zip(self.scenarios, self.options, strict=True):
            if missing := set(option.grouping.columns) - set(experience.grouping.columns):
                raise InputError(
                    f"The scenario {name!r} depends on {min(missing)!r}. Add it to `by` of the experience."
                )
        return ScenarioSetUpdate(self, experience, seed)


@dataclass(frozen=True, eq=False, repr=False)
class ScenarioSetUpdate(ExactUpdate):
    """The scenarios of a `ScenarioSet`, with their posterior `weights`."""

    model: ScenarioSet
    experience: Experience
    seed: int = 0

    def __post_init__(self) -> None:
        # Weigh the scenarios now, so that one that cannot be used is refused by `fit`.
        self.weights  # noqa: B018

    @cached_property
    def prior_weights(self) -> Floats:
        """By scenario and group."""
        weights = normalised(self.model.weights, len(self.model.scenarios))
        return np.repeat(weights[:, None], len(self.experience.grouping), axis=1)

    @cached_property
    def weights(self) -> Floats:
        """The posterior weights, by scenario and group."""
        return reweighted(self.prior_weights, self._evidence)

    def to_dataframe(self) -> pd.DataFrame:
        """Each scenario's `prior` and `posterior` weight and its `adjustment` to the base table, by group."""
        index = pd.MultiIndex.from_product(
            [self.experience.grouping.labels, self.model.scenarios], names=["group", "scenario"]
        )
        columns = {"prior": self.prior_weights, "posterior": self.weights, "adjustment": self._factors}
        return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index).reset_index()

    def lifetime(self, group: str, *, prior: bool = False) -> LifetimeMixture:
        """The predictive lifetime in a group, on period rates in the middle of the experience."""
        labels = self.experience.grouping.labels
        if group not in labels:
            raise InputError(f"There is no group {group!r}; the groups are {', '.join(labels)}.")
        place, year = labels.index(group), np.array([int(central_time(self.experience))])
        forces = option_forces(self.model.options, self.experience.grouping, AGES, year)[:, place, :, 0]
        given = zip(self.model.scenarios.values(), forces, strict=True)
        laws = [option if isinstance(option, Law) else Tabulated(force) for option, force in given]
        return LifetimeMixture(laws, (self.prior_weights if prior else self.weights)[:, place])

    @property
    def method(self) -> str:
        model = self.model
        sharing = "One scenario holds for all groups." if model.shared else "Each group has its own weights."
        moving = (
            "Each scenario replaces the base table and its improvement."
            if model.improves
            else carried_sentence(self.experience).replace("It ", "The scenario ", 1)
        )
        return (
            f"A weighted set of {len(model.scenarios)} scenarios (Pitacco, 2014), on their ultimate rates. "
            "Bayes' rule updates the weights exactly, with Poisson deaths on central exposure. "
            f"{sharing} {moving} The model is sure that one scenario is true, so it says nothing of "
            "mortality between or beyond them."
        )

    def _fit_checks(self) -> tuple[Check, ...]:
        experience, weight = self.experience.central(), self.experience.weight.values
        law = self._predictive(experience)
        patterns = pearson_checks(
            weight * experience.cells["deaths"].values,
            weight * law.mean,
            weight * law.mean,
            subject="The set of scenarios",
            parameters={"age": 0, "year": 0, "age and year": 0},
        )
        return (*patterns, self._coarseness_check())

    def _coarseness_check(self) -> Check:
        """The adjustment's sd, over that of a continuous factor with the same prior variance and deaths."""
        deaths = (self.experience.cells["deaths"] * self.experience.weight).sum(("age", "year")).values
        (mean, sd), prior_sd = self._moments(self.weights), self._moments(self.prior_weights)[1]
        precision = (deaths.sum() if self.model.shared else deaths) / mean**2
        continuous = prior_sd / np.sqrt(1 + precision * prior_sd**2)
        kept = float(np.divide(sd, continuous, out=np.ones(sd.shape), where=continuous > 1e-9).min())
        advice = (
            "The scenarios lie too far apart for so many deaths: one or two take all the weight, and the "
            "results are surer than the data allow. Add scenarios on either side of the most likely."
        )
        return Check(
            "Share of the uncertainty kept", kept, f"at least {LEAST_KEPT}", kept >= LEAST_KEPT, advice
        )

    def _moments(self, weights: Floats) -> tuple[Floats, Floats]:
        mean = (weights * self._factors).sum(axis=0)
        return mean, np.sqrt((weights * (self._factors - mean) ** 2).sum(axis=0))

    @property
    def prior_can_vary(self) -> bool:
        """No power changes equal weights."""
        return bool(np.ptp(self.prior_weights[self.prior_weights > 0]) > 0)

    def with_prior_weight(self, weight: float) -> "ScenarioSetUpdate":
        return replace(self, model=replace(self.model, weights=self.prior_weights[:, 0] ** weight))

    def adjustment(self) -> xr.Dataset:
        mean, sd = self._moments(self.weights)
        return super().adjustment().assign(mean=("group", mean), sd=("group", sd))

    def adjustment_draws(self, *, prior: bool = False) -> xr.DataArray:
        chosen = self._choose(self.prior_weights if prior else self.weights, KEPT_DRAWS, self.seed)
        return self._by_group(np.take_along_axis(self._factors, chosen, axis=0))

    def scenarios(self, base: MortalityScenarios, *, draws: int, seed: int) -> MortalityScenarios:
        chosen = self._choose(self.weights, draws, seed)
        mixed = ChosenScenarios(self.model.options, self.experience.grouping, self.weights, chosen)
        if not self.model.improves:
            return carry_forward(mixed, base, self.experience)
        if "trend" in base.sources:
            raise InputError(
                "A scenario has its own improvement scale, so a population trend would count improvement "
                "twice. Remove the scenarios' `improvement`, or the trend."
            )
        return mixed

    def _choose(self, weights: Floats, draws: int, seed: int) -> Integers:
        levels = stratified(draws, (1 if self.model.shared else weights.shape[1],), seed, "scenario")
        return (levels[:, None] > weights.cumsum(axis=0)[:-1]).sum(axis=1)

    def _parameters(self, draws: int, seed: int) -> xr.Dataset:
        chosen = self._choose(self.weights, draws, seed)
        factors = self._by_group(np.take_along_axis(self._factors, chosen, axis=0))
        return xr.Dataset({"scenario": factors.copy(data=chosen), "adjustment": factors})

    def _cell_forces(self, experience: Experience) -> Floats:
        """By scenario, group, age and year; zero where nobody was exposed."""
        cells, model = experience.cells, self.model
        force = option_forces(model.options, experience.grouping, cells["age"].values, cells["year"].values)
        force = np.where(cells["exposure"].values > 0, force, 0.0)
        if np.isnan(force).any():
            option, _, place, _ = np.argwhere(np.isnan(force))[0]
            name, age = list(model.scenarios)[option], cells["age"].values[place]
            raise InputError(
                f"The scenario {name!r} has no rate at age {age}. "
                "Narrow `ages` of the experience, or use a table that covers it."
            )
        basis = None if model.improves else model.basis
        return force * improvement_since(central_time(self.experience), basis, experience)

    @cached_property
    def _factors(self) -> Floats:
        experience = self.experience.central()
        if self.model.improves:
            # Scenarios with scales of their own drift from the base, so the latest year describes them now.
            exposed = (experience.cells["expected"] * experience.weight).sum("age").all("group")
            experience = experience.between(int(exposed["year"][exposed].values.max(initial=0)))
        return factor_on_base(
            (self._predicted(experience) * experience.weight.values).sum(axis=(2, 3)), experience
        )

    @cached_property
    def _cell_logs(self) -> Floats:
        experience = self.experience.central()
        logs = count_log_probability(experience.cells["deaths"].values, self._predicted(experience))
        return (
            np.where(informative(experience) & (experience.weight.values > 0), logs, 0)
            * experience.weight.values
        )

    @cached_property
    def _evidence(self) -> Floats:
        logs = self._cell_logs.sum(axis=(2, 3))
        return logs.sum(axis=1, keepdims=True) if self.model.shared else logs

    def _predicted(self, experience: Experience) -> Floats:
        return self._cell_forces(experience) * experience.cells["exposure"].values

    def _predictive(self, experience: Experience) -> PoissonMixture:
        return PoissonMixture(self.weights[..., None, None], self._predicted(experience))

    def _mean_deaths(self, parameters: xr.Dataset, experience: Experience) -> Floats:
        return self._predicted(experience)[parameters["scenario"].values, np.arange(len(experience.grouping))]

    def _left_out(self) -> PoissonMixture:
        logs = (xlogy(1, self.prior_weights) + self._evidence)[..., None, None]
        others = softmax(logs - np.nan_to_num(self._cell_logs, neginf=0), axis=0)
        return PoissonMixture(others, self._predicted(self.experience.central()))
