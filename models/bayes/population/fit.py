"""A population model's posterior, and what follows from it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from models.arrays import Floats, Integers, draw_count
from models.bayes.diagnostics import diagnose
from models.bayes.population.dynamics import SOURCES, STATES, onward
from models.bayes.population.family import Parameters
from models.bayes.population.likelihood import Counts, predictor_from
from models.bayes.population.prior import Prior
from models.bayes.population.projection import HORIZON, CentralProjection, Paths, TrendFactor
from models.bayes.population.scores import later_counts, score
from models.bayes.predictive import posterior_rows
from models.bayes.verdict import Check, Diagnostics
from models.mortality.basis import Basis
from models.mortality.factors import AdjustedScenarios
from models.mortality.population import Outlook, Population
from models.mortality.scenarios import MortalityScenarios, force_of
from models.randomness import generator
from models.results import Axes, Displayed, draw_bands, draw_points, summarise, summary_table

if TYPE_CHECKING:
    from models.bayes.population.model import PopulationModel

__all__ = ["PopulationFit"]

LARGEST_DISPERSION = 1.5
LARGEST_CORRELATION = 0.25


@dataclass(frozen=True, eq=False, repr=False)
class PopulationFit(Displayed):
    """`tree` holds the posterior in ArviZ's layout.

    Its volatilities and states are effects on log mortality (root mean squares over age), by component:
    what two groups have in common, and half the gap from the second to the first.
    """

    model: "PopulationModel"
    population: Population
    tree: xr.DataTree

    def basis(self, basis: Basis | None = None) -> Basis:
        """The central projection: of the population's own rates, or of a table in place of its improvement.

        A table without a `base_year` is taken to hold for the last year of the population's data.
        """
        return self._centre.basis(basis)

    def scenarios(self, basis: Basis | None = None, *, draws: int, seed: int) -> MortalityScenarios:
        """Mortality about `self.basis(basis)`. One seed gives the same futures for every basis.

        A table is taken as known in the last year of the data, or in its base year if that is later.
        """
        draw_count(draws)
        central = self.basis(basis)
        anchor = None if basis is None else max(central.base_year or 0, self.population.last_year)
        factor = TrendFactor(self._drawn_paths(draws, seed), self._centre, anchor)
        return AdjustedScenarios(central, factor, "trend")

    def predict(self, later: Population, *, draws: int = 4000, seed: int = 0) -> xr.Dataset:
        """For each cell of some later years: `actual` deaths, `mean`, `lower`, `upper` and `log_score`."""
        counts = later_counts(self.population, later, self.model.likelihood)
        paths = self._drawn_paths(draws, seed, later.last_year - self.population.last_year)
        noise = self._noise(self._rows(draws, seed))
        random = generator(seed, "population", "deaths")
        return score(later, counts, lambda years: paths.predictor(later.ages, years), noise, random)

    def outlook(self, *, draws: int, seed: int) -> Outlook:
        """The year after the data, in the futures of `scenarios`, with each age's last known exposure."""
        population = self.population
        latest = population.years.size - 1 - np.argmax(population.usable[..., ::-1], axis=2)
        exposure = np.take_along_axis(self._counts.exposure, latest[..., None], axis=2)
        counts = Counts(np.zeros_like(exposure), exposure, np.ones_like(exposure), self.model.likelihood)
        predictor = self._paths(self._rows(draws, seed), 1, seed).predictor(
            population.ages, population.years[-1:] + 1
        )
        noise, random = self._noise(self._rows(draws, seed)), generator(seed, "population", "next")
        deaths = counts.simulate(predictor, noise, random)
        return Outlook(counts.mean(predictor).reshape(draws, -1), deaths.reshape(draws, -1))

    @cached_property
    def residuals(self) -> xr.DataArray:
        """Deviance residuals at the posterior mean, by group, age and year; NaN where there is no weight."""
        predictor = self._parameters(None, excess=True).predictor()[0]
        residuals = self._counts.residuals(predictor, float(np.mean(self._noise(slice(None)))))
        labels = {name: self.tree["posterior"][name].values for name in ("group", "age", "year")}
        return xr.DataArray(np.where(self._counts.weight > 0, residuals, np.nan), labels, name="residual")

    @cached_property
    def diagnostics(self) -> Diagnostics:
        residuals = self.residuals.values
        dispersion = float(np.nanmean(residuals**2))
        advice = "Deaths vary more than the model allows. Use the negative binomial likelihood or more terms."
        rule = f"at most {LARGEST_DISPERSION}"
        checks = [Check("Mean squared residual", dispersion, rule, dispersion <= LARGEST_DISPERSION, advice)]
        neighbours = {
            "cohort": (residuals[:, 1:, 1:] * residuals[:, :-1, :-1], "Use a model with a cohort effect."),
            "year": (residuals[:, 1:] * residuals[:, :-1], "Use more period terms, or fewer ages."),
        }
        for name, (products, remedy) in neighbours.items():
            value = float(np.nansum(products) / max(1, np.isfinite(products).sum()) / dispersion)
            advice = f"The model misses a pattern by {name}. {remedy}"
            rule, passed = f"at most {LARGEST_CORRELATION}", value <= LARGEST_CORRELATION
            checks.append(Check(f"Residual correlation within a {name}", value, rule, passed, advice))
        return Diagnostics(diagnose(self.tree).sampler, tuple(checks))

    def draws_of(self, name: str) -> xr.DataArray:
        """A variable of the posterior, with its chains joined in the one dimension `draw`."""
        variable = self.tree["posterior"].to_dataset()[name]
        labels = {dim: variable[dim].values for dim in variable.dims[2:]}
        return xr.DataArray(variable.values.reshape(-1, *variable.shape[2:]), labels, ("draw", *labels), name)

    def to_dataframe(self) -> pd.DataFrame:
        """The mean, sd and 95% interval of the drifts and volatilities, as effects on log mortality."""
        volatility = self.draws_of("volatility")
        figures = {name: self.draws_of(name) for name in STATES[:2]}
        figures |= {f"{name}_volatility": volatility.sel(source=name, drop=True) for name in SOURCES}
        draws = xr.Dataset(figures).to_dataarray("parameter")
        table = summarise(draws).to_dataframe(["component", "series", "parameter"])
        return table[table["sd"] > 1e-8]  # what a model lacks is zero in every draw

    @cached_property
    def _counts(self) -> Counts:
        return self.model.counts(self.population)

    @cached_property
    def _prior(self) -> Prior:
        return self.model.prior(self.population)

    @cached_property
    def _centre(self) -> CentralProjection:
        """The mean of the parameters and of their future, which is linear in the state."""
        return CentralProjection(self._shifted(self._mean_paths))

    @cached_property
    def _mean_paths(self) -> Paths:
        return self._paths(None, HORIZON, None)

    def _rows(self, draws: int, seed: int) -> Integers:
        sizes = self.tree["posterior"].sizes
        return posterior_rows(sizes["chain"] * sizes["draw"], draws, generator(seed, "population", "rows"))

    def _take(self, name: str, rows: Integers | slice | None) -> Floats:
        """Some draws of a variable, or else its mean as a single draw."""
        values = self.draws_of(name).values
        return values.mean(axis=0, keepdims=True) if rows is None else values[rows]

    def _noise(self, rows: Integers | slice) -> Floats | float:
        return self._take("noise", rows)[:, None, None, None] if "noise" in self.tree["posterior"] else 0.0

    def _parameters(self, rows: Integers | slice | None, *, excess: bool = False) -> Parameters:
        design, index = self._prior.design, self._take("period_index", rows)
        if excess and "excess" in self.tree["posterior"]:
            index = index + self._take("excess", rows)
        free, cohort = design.structure.free_loading, design.structure.cohort_effect
        return Parameters(
            self._take("age_effect", rows),
            self._take("loading", rows)[..., None] if free else design.fixed_loadings[None, None],
            index,
            self._take("cohort_effect", rows) if cohort else np.zeros((1, 1, design.cohorts)),
        )

    def _drawn_paths(self, draws: int, seed: int, years: int = HORIZON) -> Paths:
        return self._shifted(self._paths(self._rows(draws, seed), years, seed))

    def _paths(self, rows: Integers | None, years: int, seed: int | None) -> Paths:
        """Each series has a stream of its own, so a longer projection begins with a shorter one."""
        prior, past = self._prior, self._parameters(rows)
        state = np.stack([self._take(name, rows) for name in STATES], axis=-1)
        volatility = self._take("volatility", rows)

        def continued(history: Floats, position: int, steps: int) -> Floats:
            series = prior.series[position]
            random = None if seed is None else generator(seed, "population", "future", series.name)
            change = prior.rotation @ onward(state[:, :, position], volatility[:, :, position], steps, random)
            return np.concatenate([history, history[..., -1:] + change / series.unit], axis=-1)

        terms = range(past.period_index.shape[2])
        index = np.stack([continued(past.period_index[:, :, term], term, years) for term in terms], axis=2)
        cohort = np.empty(0)
        if self.model.structure.cohort_effect:
            cohort = continued(past.cohort_effect, -1, years + self.population.first_age)
        parameters = replace(past, period_index=index, cohort_effect=cohort)
        return Paths(self.population, self.model.likelihood, parameters)

    def _shifted(self, paths: Paths) -> Paths:
        """The paths moved to the jump-off. A cell without deaths has no logarithm, and stays as fitted."""
        if self.model.jump_off == "fitted":
            return paths
        counts, weights = self._counts, self._prior.year_weights * self._counts.weight.any(axis=(0, 1))
        last = int(np.flatnonzero(weights == weights.max())[-1])
        rate = counts.deaths[..., last] / counts.exposure[..., last]
        known = (rate > 0) & ((rate < 1) | (counts.likelihood != "binomial"))
        rate = np.where(known, rate, 0.5)
        observed = predictor_from(
            force_of(rate) if counts.likelihood == "binomial" else rate, counts.likelihood
        )
        fitted = self._mean_paths.predictor(self.population.ages, self.population.years[[last]])[0, :, :, 0]
        age_effect = paths.parameters.age_effect + known * (observed - fitted)
        return replace(paths, parameters=replace(paths.parameters, age_effect=age_effect))

    def _draw(self, axes: Axes) -> None:
        """Mortality at the middle age, as observed, as fitted and for thirty years more."""
        population, age = self.population, int(np.median(self.population.ages))
        years = np.arange(population.first_year, population.last_year + 31)
        forces = self.scenarios(draws=500, seed=0).force(age, years)[:, :, 0]
        table = summary_table(forces, group=population.grouping.labels, year=years)
        draw_bands(axes, table, f"Force of mortality at age {age}", "log")
        observed = population.rates[:, age - population.first_age]
        draw_points(axes, np.tile(population.years, len(observed)), observed.ravel())

    def __repr__(self) -> str:
        return self._tabled(f"PopulationFit: {self.model.structure.title} on {self.population.description}")
