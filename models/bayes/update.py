"""What every updating model offers: a specification that is fitted, and the update that results."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import xarray as xr

from models.bayes.verdict import Diagnostics
from models.mortality.experience import Experience
from models.mortality.scenarios import MortalityScenarios

if TYPE_CHECKING:
    import pandas as pd
    import pymc as pm

__all__ = ["SampledModel", "Update", "UpdatingModel"]

INTERVAL = 0.95
"""The probability of every interval of an estimate, with equal tails."""

PREDICTION_INTERVAL = 0.90
"""The probability of every interval for a number of deaths."""


def summarise(draws: xr.DataArray) -> xr.Dataset:
    """The mean, sd and interval (lower, upper) over the dimension `draw`."""
    tail = (1 - INTERVAL) / 2
    lower, upper = draws.quantile([tail, 1 - tail], "draw", skipna=False).drop_vars("quantile")
    mean, sd = draws.mean("draw", skipna=False), draws.std("draw", skipna=False)
    return xr.Dataset({"mean": mean, "sd": sd, "lower": lower, "upper": upper})


class Update(ABC):
    """A model's posterior, given some experience."""

    experience: Experience

    @property
    @abstractmethod
    def method(self) -> str:
        """The model, its priors and its limits, in a paragraph for a reviewing actuary."""

    @property
    @abstractmethod
    def diagnostics(self) -> Diagnostics: ...

    @abstractmethod
    def scenarios(self, base: MortalityScenarios, *, draws: int, seed: int) -> MortalityScenarios:
        """Updated mortality, past and future, given the `base` that expected deaths were measured on."""

    @abstractmethod
    def adjustment_draws(self, *, prior: bool = False) -> xr.DataArray:
        """The factor on the base table at the end of the experience, by draw and group.

        It is averaged over ages with expected deaths as weights. The same call gives the same draws.
        """

    @abstractmethod
    def death_draws(self, experience: Experience, *, draws: int, seed: int) -> xr.DataArray:
        """Predictive deaths by draw, group, age and year, for seen or later cells with these exposures."""

    @abstractmethod
    def predict(self, experience: Experience) -> xr.Dataset:
        """For each cell, the predictive `mean`, `lower` and `upper`, and the `log_score` of its deaths."""

    @abstractmethod
    def to_datatree(self) -> xr.DataTree:
        """The posterior in ArviZ's layout, with pointwise log likelihoods."""

    def adjustment(self) -> xr.Dataset:
        """The mean, sd, lower and upper of the factor now, by group."""
        return summarise(self.adjustment_draws())

    def to_dataframe(self) -> "pd.DataFrame":
        """The model's main estimates: the adjustment, unless it has parameters of its own."""
        return self.adjustment().to_dataframe()

    def __repr__(self) -> str:
        table = self.adjustment().to_dataframe().round(4).to_string()
        return f"<{type(self).__name__}: the factor on the base table>\n{table}"

    def _repr_html_(self) -> str:
        return f"<p>The factor on the base table</p>{self.adjustment().to_dataframe().round(4).to_html()}"


class UpdatingModel(ABC):
    """A specification: priors and options, but no data and no results."""

    @abstractmethod
    def fit(self, experience: Experience, *, seed: int = 0) -> Update: ...


class SampledModel(UpdatingModel):
    """A model fitted in PyMC. Sampling is a step of its own, so that its draws can be stored and reused."""

    @abstractmethod
    def build(self, experience: Experience) -> "pm.Model": ...

    @abstractmethod
    def sample(self, experience: Experience, *, seed: int = 0) -> xr.DataTree:
        """Everything slow: the posterior and the figures behind its diagnostics."""

    @abstractmethod
    def restore(self, experience: Experience, posterior: xr.DataTree) -> Update:
        """The update from what `sample` returned. This imports neither PyMC nor ArviZ."""

    def fit(self, experience: Experience, *, seed: int = 0) -> Update:
        return self.restore(experience, self.sample(experience, seed=seed))
