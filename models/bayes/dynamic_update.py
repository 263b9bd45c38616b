"""The posterior of the dynamic model, and all that follows from it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from models.arrays import Floats, non_negative
from models.bayes.diagnostics import diagnose
from models.bayes.dynamic_checks import outlier_checks
from models.bayes.dynamic_factor import DynamicFactor, Outlook, Parameters, underlying_factor
from models.bayes.dynamic_likelihood import excess_variance
from models.bayes.dynamic_terms import Design, seasonality
from models.bayes.predictive import count_draws, posterior_rows, predict_counts
from models.bayes.priors import Prior
from models.bayes.update import Update
from models.bayes.verdict import Diagnostics
from models.blocks import ALL_DRAWS, draw_blocks
from models.errors import InputError
from models.mortality.experience import CELL, Experience
from models.mortality.factors import AdjustedScenarios
from models.mortality.scenarios import OLDEST_AGE, MortalityScenarios, force_of, q_of
from models.randomness import generator
from models.results import INTERVAL, summarise

if TYPE_CHECKING:
    from models.bayes.dynamic import Dynamic

__all__ = ["DynamicUpdate"]

PRIOR_DRAWS = 4000
PREDICTION_DRAWS = 2000
SAME_TIME = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class DynamicUpdate(Update):
    """What `Dynamic.fit` returns. The adjustment is the underlying level, without any year's shock."""

    model: "Dynamic"
    experience: Experience
    tree: xr.DataTree

    @property
    def method(self) -> str:
        future = (
            f"After the data, the drift halves every {self.model.drift_half_life:g} years, and stops at once "
            "if the basis already improves. The walks and the shocks go on; beside a population trend, which "
            "has its own, the shocks stop and the steps of the walks wear off at the same rate."
            if self.experience.dated
            else "The data have no dates, so the factor has no drift, walk, cohorts or shocks."
        )
        return (
            "Deaths in each cell of group, age and year are negative binomial about the table's expected "
            "deaths times a factor. Its logarithm is the sum of a level, a smooth shape by age, partially "
            "pooled effects of each rating factor, a drift and a random walk in the level and in the slope "
            "by age, a smooth effect of the year of birth, and a shock for each year. Beyond the ages "
            "observed the factor returns to the table, and its uncertainty grows. "
            f"{future} The priors are: {self.model.priors}."
        )

    @cached_property
    def diagnostics(self) -> Diagnostics:
        checks = diagnose(self.tree, self)
        outliers = outlier_checks(self._design, self._parameters, self.model.priors.level)
        return replace(checks, fit=(*checks.fit, *outliers))

    def to_datatree(self) -> xr.DataTree:
        return self.tree

    def scenarios(self, base: MortalityScenarios, *, draws: int, seed: int) -> MortalityScenarios:
        random = generator(seed, "dynamic scenarios")
        parameters, trended = self._resampled(draws, random), "trend" in base.sources
        ahead = OLDEST_AGE + 1 if self.experience.dated else 0
        later = self._last_year + 1.5 + np.arange(ahead, dtype=np.float64)
        outlook = Outlook(self.model.drift_half_life, drifting=not base.improves, anchored=trended)
        factor = underlying_factor(self._design, parameters, later, outlook, random)
        if ahead and not trended:
            factor.level[:, -ahead:] += parameters["shock_sd"][:, None] * random.standard_normal(
                (draws, ahead)
            )
        return AdjustedScenarios(base, factor)

    def adjustment_draws(self, *, prior: bool = False) -> xr.DataArray:
        now = self._prior_now if prior else self._now
        return self._averaged(now, self._last_year + 1)

    def path(self) -> xr.Dataset:
        """The underlying factor in each year (mean, sd, lower, upper by group), at a fixed mix of ages."""
        years = self.experience.cells["year"]
        return xr.concat(
            [summarise(self._averaged(self._now, int(year))) for year in years], years
        ).transpose()

    def age_shape(self, ages: ArrayLike | None = None) -> xr.Dataset:
        """The factor now (mean, sd, lower, upper by group), at the ages of the experience or any others."""
        whole = self._design.ages if ages is None else non_negative("An age", ages).ravel().astype(np.int64)
        values = self._now.values(np.minimum(whole, OLDEST_AGE), np.array([self._last_year + 1]), ALL_DRAWS)[
            ..., 0
        ]
        labels = {"group": list(self.experience.grouping.labels), "age": whole}
        return summarise(xr.DataArray(values, labels, ("draw", "group", "age")))

    def parameters(self) -> pd.DataFrame:
        """Each parameter that bears on the data: its prior, and its median and interval before and after."""
        levels = [0.5, (1 - INTERVAL) / 2, (1 + INTERVAL) / 2]
        rows = {
            name: [str(prior), *prior.quantile(levels), *np.quantile(draws, levels)]
            for name, (prior, draws) in self._top_level().items()
        }
        columns = ["prior", "prior_median", "prior_lower", "prior_upper", "median", "lower", "upper"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("parameter")

    def log_prior_draws(self) -> Floats:
        """The log density of the `parameters`' priors at each draw, for the sensitivity to them."""
        return np.sum([prior.log_density(draws) for prior, draws in self._top_level().values()], axis=0)

    def death_draws(self, experience: Experience, *, draws: int, seed: int) -> xr.DataArray:
        random = generator(seed, "dynamic deaths")
        parameters = self._resampled(draws, random)
        means = self._means(experience, parameters, random)
        deaths = count_draws(means, excess_variance(parameters, means), random)
        return xr.DataArray(deaths, experience.cells["deaths"].coords, ("draw", *CELL), name="deaths")

    def predict(self, experience: Experience) -> xr.Dataset:
        years = experience.cells["year"].values.tolist()
        parameters = self._resampled(PREDICTION_DRAWS, generator(0, "dynamic prediction"))
        predictions = []
        for year in (experience.between(year, year) for year in years):  # one at a time bounds the memory
            means = self._means(year, parameters, generator(0, "dynamic prediction", "paths"))
            predictions.append(predict_counts(year, means, excess_variance(parameters, means)))
        return xr.concat(predictions, "year")

    @cached_property
    def _design(self) -> Design:
        return Design(self.experience)

    @property
    def _last_year(self) -> int:
        return int(self.experience.cells["year"][-1])

    @cached_property
    def _parameters(self) -> Parameters:
        stored = self.tree["posterior"].data_vars
        return {str(name): draws.values.reshape(-1, *draws.shape[2:]) for name, draws in stored.items()}

    def _top_level(self) -> dict[str, tuple[Prior, Floats]]:
        effects = dict(zip(self._design.labels, self._parameters["effect"].T, strict=True))
        draws = {label.replace(" ", "_"): values for label, values in effects.items()} | dict(
            self._parameters
        )
        used = {"duplication", "dispersion", *(term.prior for term in self._design.terms)} & draws.keys()
        return {name: (prior, draws[name]) for name, prior in self.model.priors.items() if name in used}

    def _resampled(self, draws: int, random: np.random.Generator) -> Parameters:
        if draws < 1:
            raise InputError(f"The number of draws must be at least 1, not {draws}.")
        rows = posterior_rows(len(self._parameters["effect"]), draws, random)
        return {name: values[rows] for name, values in self._parameters.items()}

    @cached_property
    def _now(self) -> DynamicFactor:
        return self._to_end(self._parameters)

    @cached_property
    def _prior_now(self) -> DynamicFactor:
        return self._to_end(self.model.priors.draw(self._design, generator(0, "dynamic prior"), PRIOR_DRAWS))

    def _to_end(self, parameters: Parameters) -> DynamicFactor:
        """The factor in each year observed, with the end of the experience standing as one year more."""
        end = min(2 * self._design.times[-1] - self._last_year, self._last_year + 1)
        later = np.array([end] if self.experience.dated else [])
        outlook = Outlook(self.model.drift_half_life)
        return underlying_factor(self._design, parameters, later, outlook, generator(0, "dynamic now"))

    def _averaged(self, factor: DynamicFactor, year: int) -> xr.DataArray:
        mix = self._design.age_mix
        averages = [
            (factor.values(self._design.ages, np.array([year]), block)[..., 0] * mix).sum(axis=2)
            for block in draw_blocks(factor.draws, mix.size)
        ]
        return xr.DataArray(
            np.concatenate(averages), {"group": list(factor.grouping.labels)}, ("draw", "group")
        )

    def _means(self, experience: Experience, parameters: Parameters, random: np.random.Generator) -> Floats:
        """Mean deaths by draw and cell, with the shocks: those fitted in years seen, and new ones later."""
        cells = experience.cells
        years, factor = cells["year"].values, self._reaching(experience, parameters, random)
        groups = experience.grouping.within(factor.grouping)
        factor = replace(factor, curves=factor.curves[groups], group_drift=factor.group_drift[:, groups])
        values = factor.values(np.minimum(cells["age"].values, OLDEST_AGE), years, ALL_DRAWS)
        if self.experience.dated:
            values = values * np.exp(self._shocks(experience, parameters, random))[:, None, None]
        exposure, expected = cells["exposure"].values, cells["expected"].values
        if experience.exposure_kind == "central":
            return expected * values
        q = np.divide(expected, exposure, out=np.zeros(expected.shape), where=exposure > 0)
        return exposure * q_of(force_of(np.minimum(q, 1)) * values)

    def _reaching(
        self, experience: Experience, parameters: Parameters, random: np.random.Generator
    ) -> DynamicFactor:
        """The factor carried to the middle of each later period, even one within the last year seen."""
        design, last = self._design, self._last_year
        time_of = dict(
            zip(experience.cells["year"].values.tolist(), experience.cells["time"].values, strict=True)
        )
        years = range(last, max(time_of) + 1) if self.experience.dated else ()
        within = bool(years) and time_of.get(last, last) > design.times[-1] + SAME_TIME
        later = np.array([time_of.get(year, year + 0.5) for year in years if within or year > last])
        factor = underlying_factor(design, parameters, later, Outlook(self.model.drift_half_life), random)
        if not within:
            return factor
        paths: dict[str, Any] = {
            name: np.delete(getattr(factor, name), design.times.size - 1, axis=-1)
            for name in ("level", "slope", "elapsed", "calendar")
        }
        return replace(factor, **paths)

    def _shocks(self, experience: Experience, parameters: Parameters, random: np.random.Generator) -> Floats:
        """By draw and period. Another part of a year seen has that year's shock, but its own season."""
        design, effects, times = self._design, parameters["effect"], experience.cells["time"].values
        shape = (len(effects), times.size)
        shocks = parameters["shock_sd"][:, None] * random.standard_normal(shape)
        seasons = self.model.priors.season.draw(random, shape) * seasonality(experience)
        for name, draws, same in (
            ("shock", shocks, times[:, None] // 1 == design.times // 1),
            ("season", seasons, np.abs(times[:, None] - design.times) < SAME_TIME),
        ):
            asked, seen = np.nonzero(same)
            draws[:, asked] = (
                effects[:, design.columns(name)] @ design.by_year[seen][:, design.columns(name)].T
            )
        return shocks + seasons
