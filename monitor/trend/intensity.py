"""`[trend]` with a latent intensity along each cohort."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from models.bayes.intensity.graph import IntensityPriors
from models.bayes.intensity.model import FEWEST_YEARS, SAMPLER, IntensityModel
from models.bayes.intensity.projection import IntensityProjection, first_age
from models.errors import InputError
from models.mortality.basis import Basis
from models.mortality.groups import Grouping
from models.mortality.intensity.panel import CohortPanel, followed_cohorts
from models.mortality.population import Outlook, Population
from models.mortality.scenarios import MortalityScenarios
from models.results import Axes, draw_bands, summary_table
from monitor.context import Context
from monitor.findings import Findings
from monitor.inputs.population import PopulationFiles
from monitor.report import words
from monitor.trend.family import PANDEMIC_YEARS
from monitor.trend.settings import Trend, TrendData, TrendSettings

if TYPE_CHECKING:
    from monitor.prepare import Inputs
    from monitor.result import Result

DEFAULT_YEARS = 20
DEFAULT_AGES = (65, 89)
"""Of the default cohorts, in the last year."""


class IntensitySettings(TrendSettings, PopulationFiles):
    beta: float = 1.0
    cohorts: tuple[int, int] | None = None
    years: tuple[int, int] | None = None
    year_weights: dict[int, Literal[0, 1]] = {}
    priors: dict[str, dict[str, str | float]] = {}
    chain_length: int = Field(SAMPLER.draws, ge=10)
    target_accept: float = Field(SAMPLER.target_accept, gt=0, lt=1)

    def read(self, context: Context) -> "IntensityData":
        sampler = replace(SAMPLER, draws=self.chain_length, target_accept=self.target_accept)
        model = IntensityModel(self.beta, IntensityPriors().replace(**self.priors), sampler)
        whole = self._weighted(self.population(context))
        population = whole.select(years=self.years or _usual_years(whole))
        cohorts = self.cohorts or _usual_cohorts(population)
        panels = tuple(CohortPanel.of(population, cohorts, label) for label in population.grouping.labels)
        for panel in panels:
            model.check(panel)
        return IntensityData(model, panels, population.grouping, self)

    def _weighted(self, population: Population) -> Population:
        for year in sorted(set(self.year_weights) - set(population.years.tolist())):
            raise InputError(
                f"`year_weights` under [trend] names {year}, but the population's years are "
                f"{population.first_year} to {population.last_year}. Remove it."
            )
        weights = np.array([self.year_weights.get(year, 1) for year in population.years])
        return replace(population, exposure=population.exposure * weights)


def _usual_years(population: Population) -> tuple[int, int]:
    """A file with few ages follows no cohort for long, so it gets fewer years."""
    years = min(DEFAULT_YEARS, max(FEWEST_YEARS, 2 * population.ages.size // 3))
    return max(population.first_year, population.last_year - years + 1), population.last_year


def _usual_cohorts(population: Population) -> tuple[int, int]:
    oldest, youngest = followed_cohorts(population)
    first = max(oldest, population.last_year - DEFAULT_AGES[1])
    last = min(youngest, population.last_year - DEFAULT_AGES[0])
    return (first, last) if first <= last else (oldest, youngest)


@dataclass(frozen=True, eq=False, repr=False)
class IntensityData(TrendData):
    """One panel for each of the `groups`."""

    model: IntensityModel
    panels: tuple[CohortPanel, ...]
    groups: Grouping
    settings: IntensitySettings

    @property
    def grouping(self) -> Grouping:
        return self.groups

    @property
    def last_year(self) -> int:
        return self.panels[0].last_year

    @property
    def first_age(self) -> int:
        return first_age(self.panels[0])

    @property
    def people(self) -> str:
        if self.grouping.columns:
            return "men and women"
        return {"male": "men", "female": "women"}.get(self.settings.sex or "", "people")

    @property
    def excluded(self) -> int:
        return sum(int((panel.exposure == 0).sum()) for panel in self.panels)

    @property
    def extent(self) -> str:
        panel, deaths = self.panels[0], sum(own.deaths.sum() for own in self.panels)
        born = " to ".join(str(cohort) for cohort in np.unique(panel.cohorts[[0, -1]]))
        gaps = f" Left out by weight, or as missing: {words.counted(self.excluded, 'cell')}."
        return (
            f"{deaths:,.0f} deaths of {self.people} born in {born}, "
            f"in {panel.first_year} to {self.last_year}.{gaps if self.excluded else ''}"
        )

    @property
    def description(self) -> str:
        return " ".join([self.extent, *self.warnings])

    @property
    def warnings(self) -> list[str]:
        years = [year for year in PANDEMIC_YEARS if year in self.panels[0].years]
        if not years or any(year in self.settings.year_weights for year in years):
            return []
        weights = ", ".join(f"{year} = 0" for year in years)
        return [
            f"The pandemic of {words.listed(years)} counts in full towards the volatility. To leave it out, "
            f"set year_weights = {{ {weights} }} under [trend]; weights of 1 keep it without this warning."
        ]

    def whose(self, label: str) -> str:
        return f" for {words.group(label)}" if self.grouping.columns else ""

    def fit(self, context: Context) -> "IntensityTrend":
        fits = []
        for label, panel in zip(self.grouping.labels, self.panels, strict=True):
            sample = partial(self.model.sample, panel, seed=context.seed)
            posterior = context.posterior(f"cohort intensities{self.whose(label)}", sample, self.model, panel)
            fits.append(self.model.restore(panel, posterior))
        return IntensityTrend(self, IntensityProjection(tuple(fits), self.grouping))

    def backtest(self, inputs: "Inputs") -> Findings:
        raise InputError(
            'The model "intensity" has no backtest: it follows fixed cohorts, not the fixed ages that a '
            "backtest scores. `monitor run` reports its tests of fit. To backtest, choose another `model`."
        )


@dataclass(frozen=True, eq=False, repr=False)
class IntensityTrend(Trend):
    data: IntensityData
    projection: IntensityProjection

    def basis(self, basis: Basis | None) -> Basis:
        return self.projection.basis(basis)

    def scenarios(self, basis: Basis | None, context: Context) -> MortalityScenarios:
        return self.projection.scenarios(basis, draws=context.draws, seed=context.seed)

    def outlook(self, context: Context) -> Outlook:
        return self.projection.outlook(draws=context.draws, seed=context.seed)

    def findings(self, result: "Result") -> Findings:
        from monitor.trend.intensity_report import findings

        return findings(self, result)

    def to_dataframe(self) -> pd.DataFrame:
        """The parameters of each group's fit."""
        tables = [fit.to_dataframe() for fit in self.projection.fits]
        return pd.concat(tables, keys=self.data.grouping.labels, names=["group"])

    def _draw(self, axes: Axes) -> None:
        """The force of each group's middle cohort."""
        tables = {}
        for label, fit in zip(self.data.grouping.labels, self.projection.fits, strict=True):
            cohorts, middle = fit.panel.cohorts, len(fit.panel.cohorts) // 2
            tables[label] = summary_table(fit.draws_of("force")[:, middle], year=fit.panel.years)
        draw_bands(axes, pd.concat(tables), f"Force of mortality, born in {cohorts[middle]}", "log")

    def __repr__(self) -> str:
        return "\n".join(map(repr, self.projection.fits))

    def _headlines(self) -> list[str]:
        return [repr(fit)[1:-1] for fit in self.projection.fits]
