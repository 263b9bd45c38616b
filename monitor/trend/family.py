"""`[trend]` with a model of the age-period-cohort family."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from models.arrays import Floats
from models.bayes.population.fit import PopulationFit
from models.bayes.population.likelihood import FEWEST_AGES, Likelihood
from models.bayes.population.model import SAMPLER, JumpOff, PopulationModel
from models.bayes.population.prior import TrendPriors
from models.errors import InputError
from models.mortality.basis import Basis
from models.mortality.factors import AdjustedScenarios
from models.mortality.groups import Grouping
from models.mortality.population import Outlook, Population
from models.mortality.scenarios import MortalityScenarios, q_of
from models.mortality.table import LifeTable
from models.results import Axes
from monitor.context import Context
from monitor.findings import Findings
from monitor.inputs.population import PopulationFiles
from monitor.report import words
from monitor.trend.settings import Trend, TrendData, TrendSettings

if TYPE_CHECKING:
    from monitor.prepare import Inputs
    from monitor.result import Result

DEFAULT_AGES = (55, 89)
DEFAULT_YEARS = 50
PANDEMIC_YEARS = (2020, 2021)
POOLED_YEARS = 5
LEAST_COMPLETE = 0.75
"""The share of the recent mortality below which a last year looks incomplete."""


class FamilySettings(TrendSettings, PopulationFiles):
    ages: tuple[int, int] | None = None
    years: tuple[int, int] | None = None
    likelihood: Likelihood = "negative-binomial"
    changing_drift: bool = True
    year_weights: dict[int, Annotated[float, Field(ge=0, le=1)]] = {}
    jump_off: JumpOff = "fitted"
    priors: dict[str, dict[str, str | float]] = {}
    chain_length: int = Field(SAMPLER.draws, ge=10)
    target_accept: float = Field(SAMPLER.target_accept, gt=0, lt=1)

    def read(self, context: Context) -> "FamilyData":
        whole = self.population(context).select(years=self.years)
        for year in sorted(set(self.year_weights) - set(whole.years.tolist())):
            raise InputError(
                f"`year_weights` under [trend] names {year}, but the population's years are "
                f"{whole.first_year} to {whole.last_year}. Remove it, or change `years`."
            )
        sampler = replace(SAMPLER, draws=self.chain_length, target_accept=self.target_accept)
        priors = TrendPriors().replace(**self.priors)
        model = PopulationModel(
            self.model,
            self.likelihood,
            self.changing_drift,
            self.year_weights,
            self.jump_off,
            priors,
            sampler,
        )
        history = whole.select(self._ages(whole))
        first = (
            history.first_year if self.years else max(whole.first_year, whole.last_year - DEFAULT_YEARS + 1)
        )
        population = history.select(years=(first, whole.last_year))
        model.counts(population)
        return FamilyData(model, population, history, whole, self.sex)

    def _ages(self, whole: Population) -> tuple[int, int]:
        """Those asked for or the usual ones, short of any open age group."""
        oldest = max(whole.first_age, whole.last_age - whole.open_ended)
        if self.ages is not None:
            return self.ages[0], oldest if self.ages[1] == whole.last_age else self.ages[1]
        first, last = max(DEFAULT_AGES[0], whole.first_age), min(DEFAULT_AGES[1], oldest)
        return (first, last) if last - first + 1 >= FEWEST_AGES else (whole.first_age, oldest)


@dataclass(frozen=True, eq=False, repr=False)
class FamilyData(TrendData):
    """`population` is what is fitted. `history` has the earlier years too, and `whole` the other ages."""

    model: PopulationModel
    population: Population
    history: Population
    whole: Population
    sex: str | None

    @property
    def grouping(self) -> Grouping:
        return self.population.grouping

    @property
    def last_year(self) -> int:
        return self.population.last_year

    @property
    def first_age(self) -> int:
        return self.whole.first_age

    @property
    def people(self) -> str:
        if self.grouping.columns:
            return "men and women"
        return {"male": "men", "female": "women"}.get(self.sex or "", "people")

    @property
    def description(self) -> str:
        population = self.population
        deaths = (population.deaths * population.usable).sum()
        text = (
            f"{deaths:,.0f} deaths of {self.people} aged {population.first_age} to {population.last_age} "
            f"in {population.first_year} to {population.last_year}."
        )
        if population.excluded:
            text += f" Left out as missing or without exposure: {words.counted(population.excluded, 'cell')}."
        return " ".join([text, *self.warnings])

    @property
    def warnings(self) -> list[str]:
        return self._pandemic() + self._incomplete()

    def _incomplete(self) -> list[str]:
        """Part of a year's deaths against all of its exposure would pass for a leap in longevity."""
        counts = self.model.counts(self.population)
        *earlier, last = np.flatnonzero(counts.weight.any(axis=(0, 1)))[-POOLED_YEARS - 1 :]
        deaths, exposure = counts.weight * counts.deaths, counts.weight * counts.exposure
        recent = deaths[..., earlier].sum(axis=2) / np.maximum(exposure[..., earlier].sum(axis=2), 1e-9)
        actual, expected = deaths[..., last].sum(), (recent * exposure[..., last]).sum()
        if actual >= LEAST_COMPLETE * expected - 3 * np.sqrt(expected):
            return []
        return [
            f"The deaths of {self.population.years[last]} are only {actual / expected:.0%} of what the years "
            "before would give. If that year is incomplete, end `years` under [trend] before it."
        ]

    def _pandemic(self) -> list[str]:
        years = [year for year in PANDEMIC_YEARS if year in self.population.years]
        if not years or any(year in self.model.weights for year in years):
            return []
        weights = ", ".join(f"{year} = 0" for year in years)
        return [
            f"The pandemic of {words.listed(years)} counts in full towards the trend. To leave it out, set "
            f"year_weights = {{ {weights} }} under [trend]; weights of 1 keep it and remove this warning."
        ]

    def fit(self, context: Context) -> "FamilyTrend":
        return FamilyTrend(self, fitted(self.model, self.population, context, "population trend"))

    def backtest(self, inputs: "Inputs") -> Findings:
        from monitor.trend.backtest import backtest_family

        return backtest_family(self, inputs)


def fitted(model: PopulationModel, population: Population, context: Context, name: str) -> PopulationFit:
    """Fit the model, or restore its posterior if the same one was sampled before."""
    sampled = replace(model, jump_off="fitted")  # which changes no draw
    posterior = context.posterior(
        name, lambda: sampled.sample(population, seed=context.seed), sampled, population
    )
    return model.restore(population, posterior)


@dataclass(frozen=True, eq=False, repr=False)
class FamilyTrend(Trend):
    data: FamilyData
    fit: PopulationFit

    def basis(self, basis: Basis | None) -> Basis:
        return self._own_rates if basis is None else self.fit.basis(basis)

    def scenarios(self, basis: Basis | None, context: Context) -> MortalityScenarios:
        scenarios = self.fit.scenarios(basis, draws=context.draws, seed=context.seed)
        assert isinstance(scenarios, AdjustedScenarios)
        return replace(scenarios, base=self.basis(basis))

    def outlook(self, context: Context) -> Outlook:
        return self.fit.outlook(draws=context.draws, seed=context.seed)

    def findings(self, result: "Result") -> Findings:
        from monitor.trend.report import findings

        return findings(self, result)

    def to_dataframe(self) -> pd.DataFrame:
        return self.fit.to_dataframe()

    def _draw(self, axes: Axes) -> None:
        self.fit.plot(axes)

    def __repr__(self) -> str:
        return repr(self.fit)

    @cached_property
    def _own_rates(self) -> Basis:
        """The fitted rates, with recent observed ones at the younger ages that the files have."""
        basis, labels = self.fit.basis(), self.data.grouping.labels
        tables = [
            _from_younger(basis.table_for(label), rates)
            for label, rates in zip(labels, self._younger_rates(), strict=True)
        ]
        return replace(basis, table=dict(zip(labels, tables, strict=True)) if len(tables) > 1 else tables[0])

    def _younger_rates(self) -> Floats:
        whole, ages = self.data.whole, self.data.population.first_age - self.data.whole.first_age
        weights = np.array([self.data.model.weights.get(year, 1.0) for year in whole.years])
        weights[: np.flatnonzero(weights)[-POOLED_YEARS:][0]] = 0
        deaths, exposure = (part[:, :ages] @ weights for part in (whole.deaths, whole.exposure_as("central")))
        # Half a death stands for none, so that no age is safe for ever.
        return np.divide(
            np.maximum(deaths, 0.5), exposure, out=np.full(deaths.shape, np.nan), where=exposure > 0
        )


def _from_younger(table: LifeTable, forces: Floats) -> LifeTable:
    """The table, begun as early as `forces`, which end just before it, are known without a gap."""
    known = forces[np.flatnonzero(np.isnan(forces)).max(initial=-1) + 1 :]
    return replace(table, q=np.concatenate([q_of(known), table.q]), first_age=table.first_age - known.size)
