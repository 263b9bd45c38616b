"""What the updates with a predictive law in closed form have in common."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
import xarray as xr

from models.arrays import Booleans, Floats, Integers, draw_count
from models.bayes.counts import Counts, NegativeBinomial
from models.bayes.predictive import count_log_probability
from models.bayes.update import PREDICTION_INTERVAL, Update
from models.bayes.verdict import Check, Diagnostics
from models.errors import InputError
from models.mortality.experience import CELL, Experience, ExposureKind
from models.mortality.scenarios import force_of
from models.randomness import generator

KEPT_DRAWS = 4000
"""The number of draws that stand for a closed form in charts."""

STORED_DRAWS = 1000
"""The number of draws that stand for a closed form in ArviZ."""


def stratified(draws: int, shape: tuple[int, ...], seed: int, *purpose: str) -> Floats:
    """Uniform numbers by draw and `shape`: one from each of `draws` equal strata, shuffled independently."""
    draw_count(draws)
    random = generator(seed, *purpose)
    strata = random.permuted(np.broadcast_to(np.arange(draws), (*shape, draws)), axis=-1)
    return np.moveaxis((strata + random.uniform(1e-12, 1 - 1e-9, strata.shape)) / draws, -1, 0)


def with_exposure(experience: Experience, kind: ExposureKind) -> Experience:
    return experience.central() if kind == "central" else experience.initial()


def informative(experience: Experience) -> Booleans:
    """The cells in which deaths were expected, by group, age and year."""
    return experience.cells["expected"].values > 0


def _scored(experience: Experience) -> Booleans:
    return informative(experience) & (experience.weight.values > 0)


class CellUpdate(Update):
    """A subclass gives the law of each cell's deaths and draws of its parameters; the rest follows.

    Its abstract methods receive experience that is already on the model's own kind of exposure.
    """

    seed: int

    @property
    def exposure_kind(self) -> ExposureKind:
        return "central"

    @abstractmethod
    def _predictive(self, experience: Experience) -> Counts: ...

    @abstractmethod
    def _parameters(self, draws: int, seed: int) -> xr.Dataset:
        """Posterior draws along the dimension `draw`."""

    @abstractmethod
    def _mean_deaths(self, parameters: xr.Dataset, experience: Experience) -> Floats:
        """By draw, group, age and year. Deaths are Poisson around them unless a subclass says otherwise."""

    @abstractmethod
    def _fit_checks(self) -> tuple[Check, ...]: ...

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return Diagnostics(fit=self._fit_checks())

    def _simulate(
        self, parameters: xr.Dataset, experience: Experience, random: np.random.Generator
    ) -> Integers:
        return random.poisson(self._mean_deaths(parameters, experience))

    def _log_likelihood(self, parameters: xr.Dataset, experience: Experience) -> Floats:
        means = self._mean_deaths(parameters, experience)
        return count_log_probability(experience.cells["deaths"].values, means)

    def _restated(self, experience: Experience) -> Experience:
        if experience.grouping.labels != self.experience.grouping.labels:
            known, asked = (", ".join(each.grouping.labels) for each in (self.experience, experience))
            raise InputError(f"The model was fitted to the groups {known}, so it cannot be used for {asked}.")
        return with_exposure(experience, self.exposure_kind)

    def _by_group(self, draws: Floats) -> xr.DataArray:
        labels = {"group": list(self.experience.grouping.labels)}
        return xr.DataArray(draws, labels, ("draw", "group"), name="adjustment")

    def predict(self, experience: Experience) -> xr.Dataset:
        experience = self._restated(experience)
        return _prediction(self._predictive(experience), experience)

    def _central_predictive(self, experience: Experience) -> Counts:
        """The law given central exposure, which a model on initial exposure must supply."""
        return self._predictive(self._restated(experience))

    def death_draws(self, experience: Experience, *, draws: int, seed: int) -> xr.DataArray:
        experience = self._restated(experience)
        deaths = self._simulate(self._parameters(draws, seed), experience, generator(seed, "deaths"))
        return xr.DataArray(deaths, experience.cells.coords, ("draw", *CELL), name="deaths")

    def pointwise(self, parameters: xr.Dataset) -> xr.DataArray:
        """The weighted log likelihood by chain, draw and cell, for `parameters` by chain and draw."""
        experience = self._restated(self.experience)
        seen, cells = _scored(experience), experience.cells
        chains = [parameters.isel(chain=chain) for chain in range(parameters.sizes["chain"])]
        logs = np.stack([self._log_likelihood(chain, experience)[:, seen] for chain in chains])
        logs *= experience.weight.values[seen]
        places = zip(CELL, np.nonzero(seen), strict=True)
        labels = {dim: ("cell", cells[dim].values[place]) for dim, place in places}
        labels |= {dim: (dim, parameters[dim].values) for dim in ("chain", "draw")}
        return xr.DataArray(logs, labels, ("chain", "draw", "cell"), name="deaths")

    def observed(self) -> xr.DataArray:
        """The deaths in the cells of `pointwise`."""
        experience = self._restated(self.experience)
        return xr.DataArray(experience.cells["deaths"].values[_scored(experience)], dims="cell")

    def to_datatree(self) -> xr.DataTree:
        parameters = self._parameters(STORED_DRAWS, self.seed).expand_dims(chain=[0])
        parameters = parameters.assign_coords(draw=np.arange(STORED_DRAWS))
        groups = {
            "posterior": parameters,
            "log_likelihood": self.pointwise(parameters).to_dataset(),
            "observed_data": self.observed().to_dataset(name="deaths"),
        }
        return xr.DataTree.from_dict(groups)


class ExactUpdate(CellUpdate):
    """An update whose posterior is a closed form, so that it can be fitted again at no cost."""

    @abstractmethod
    def _left_out(self) -> Counts:
        """The law of each cell's deaths given all the other cells."""

    @abstractmethod
    def with_prior_weight(self, weight: float) -> Update:
        """The update under a prior with the same centre that counts `weight` times as much."""

    @property
    def prior_can_vary(self) -> bool:
        return True

    def leave_one_out(self) -> xr.DataArray:
        """The log probability of each cell's deaths given all other cells; NaN where none were expected."""
        experience = self._restated(self.experience)
        scores = self._left_out().log_probability(experience.cells["deaths"].values)
        scores = np.where(informative(experience), scores, np.nan)
        return xr.DataArray(scores, self.experience.cells.coords, CELL, name="elpd")

    def comparable_scores(self) -> Floats:
        """Left-out scores given central exposure, which all models must share if they are to be ranked."""
        return self.leave_one_out().values


def predict_on_central(update: Update, experience: Experience) -> xr.Dataset:
    """As `update.predict`, but given central exposure whichever kind the model is fitted on."""
    if not isinstance(update, CellUpdate) or update.exposure_kind == "central":
        return update.predict(experience)
    return _prediction(update._central_predictive(experience), experience.central())


def _prediction(law: Counts, experience: Experience) -> xr.Dataset:
    tail, scores = (1 - PREDICTION_INTERVAL) / 2, law.log_probability(experience.cells["deaths"].values)
    figures = {
        "mean": law.mean,
        "lower": law.quantile(tail),
        "upper": law.quantile(1 - tail),
        "log_score": np.where(informative(experience), scores, 0.0),
    }
    return xr.Dataset({name: (CELL, values) for name, values in figures.items()}, experience.cells.coords)


def central_scores(experience: Experience, factor: Floats, cv: Floats) -> Floats:
    scores = central_law(experience, factor, cv).log_probability(experience.cells["deaths"].values)
    return np.where(informative(experience.central()), scores, np.nan)


def central_law(experience: Experience, factor: Floats, cv: Floats) -> NegativeBinomial:
    """Deaths given central exposure, for a model of a `factor` on q with the coefficient of variation `cv`.

    Initial exposure grows with each death, so a model scored on it has been told part of the answer. Here
    its q becomes a force, taken as gamma with the spread that the delta method gives.
    """
    initial, central = experience.initial().cells, experience.central().cells
    base_q = (initial["expected"] / initial["exposure"].where(initial["exposure"] > 0, 1)).values
    q = np.clip(factor * base_q, 1e-12, 0.999)
    force = force_of(q)
    shape = (force * (1 - q) / (cv * q)) ** 2
    return NegativeBinomial(shape, shape, force * central["exposure"].values)
