"""What every updating model offers: a specification that is fitted, and the update that results."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from models.bayes.verdict import Diagnostics
from models.mortality.experience import Experience
from models.mortality.scenarios import MortalityScenarios
from models.results import INTERVAL, Axes, Displayed, draw_intervals, summarise

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["SampledModel", "Update", "UpdatingModel"]

PREDICTION_INTERVAL = 0.90
"""The probability of every interval for a number of deaths."""


class Update(Displayed):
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

    def to_dataframe(self) -> pd.DataFrame:
        """The model's main estimates: the adjustment, unless it has parameters of its own."""
        return self.adjustment().to_dataframe()

    def _shown(self) -> pd.DataFrame:
        return self.adjustment().to_dataframe()

    def _draw(self, axes: Axes) -> None:
        draw_intervals(axes, self._shown(), "Factor on the base table", "percent", mark=1)

    def __repr__(self) -> str:
        return self._tabled(
            f"{type(self).__name__}: the factor on the base table, with its {INTERVAL:.0%} interval"
        )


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
    def restore(self, experience: Experience, tree: xr.DataTree) -> Update:
        """The update from what `sample` returned. This imports neither PyMC nor ArviZ."""

    def fit(self, experience: Experience, *, seed: int = 0) -> Update:
        return self.restore(experience, self.sample(experience, seed=seed))
