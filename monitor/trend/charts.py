"""The charts of a fitted population model."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from models import plots
from models.bayes.population.fit import PopulationFit
from models.mortality.scenarios import MortalityScenarios, q_of
from monitor.report import words
from monitor.report.blocks import Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TERMS = {
    "level": "The period index of the level of mortality",
    "slope": "The period index of its slope over age; a rise means that the young gain more than the old",
    "curvature": "The period index of its curvature over age",
}


def fans(
    fit: PopulationFit, scenarios: MortalityScenarios, expectancy: xr.DataArray, years: int
) -> list[Chart]:
    charts = []
    for group, label in enumerate(fit.population.grouping.labels):
        whose, age = _whose(label), int(expectancy["age"])
        rates = f"The probability of death{whose}: observed (dots), fitted and projected, with 95% bands."
        lives = (
            f"Life expectancy at {age}{whose}, with 95% bands. The period figure keeps one year's rates; "
            "the cohort figure follows them as they change."
        )
        charts.append(Chart(rates, partial(_rates, fit, scenarios, group, years)))
        charts.append(Chart(lives, partial(_expectancy, expectancy.sel(group=label))))
    return charts


def parameters(fit: PopulationFit) -> list[Chart]:
    index, stored = fit.draws_of("period_index"), fit.tree["posterior"]
    shown = [(TERMS[str(term)], index.sel(term=term), "Year") for term in index["term"].values]
    others = (
        ("loading", "How much each age responds to the period index", "Age"),
        (
            "cohort_effect",
            "The cohort effect. Its band is wide because period terms can mimic slow moves",
            "Year of birth",
        ),
        ("age_effect", "The age effect: log mortality averaged over the years", "Age"),
    )
    shown += [(caption, fit.draws_of(name), axis) for name, caption, axis in others if name in stored]
    return [Chart(f"{caption}.", partial(_by_group, draws, axis)) for caption, draws, axis in shown]


def residuals(fit: PopulationFit) -> list[Chart]:
    return [
        Chart(
            f"Residuals{_whose(label)}: red is more deaths than fitted. A good fit leaves no pattern."
            + " Cells that were not fitted are blank." * bool(fit.residuals.isnull().any()),
            partial(_heat_map, fit.residuals.sel(group=label)),
        )
        for label in fit.population.grouping.labels
    ]


def _whose(label: str) -> str:
    return "" if label == "all" else f" for {words.group(label)}"


def _rates(fit: PopulationFit, scenarios: MortalityScenarios, group: int, ahead: int, axes: "Axes") -> None:
    population = fit.population
    years = np.arange(population.first_year, population.last_year + ahead + 1)
    ages = np.unique(np.clip([65, 75, 85], population.first_age, population.last_age))
    for age, colour in zip(ages, plots.SERIES, strict=False):
        plots.fan(axes, years, scenarios.rates(age, years).values[:, group, 0], f"Age {age}", colour)
        observed = q_of(population.rates[group, age - population.first_age])
        axes.plot(
            population.years, np.where(observed > 0, observed, np.nan), ".", color=plots.OBSERVED, ms=2.5
        )
    axes.set(xlabel="Year", yscale="log")
    plots.percent_axis(axes)
    plots.whole_axis(axes)


def _expectancy(expectancy: xr.DataArray, axes: "Axes") -> None:
    for kind, colour in zip(expectancy["kind"].values, plots.SERIES, strict=False):
        own = expectancy.sel(kind=kind).dropna("year").transpose("draw", "year")
        plots.fan(axes, own["year"], own, kind.title(), colour)
    axes.set(xlabel="Year", ylabel="Years")
    plots.whole_axis(axes)


def _by_group(draws: xr.DataArray, axis: str, axes: "Axes") -> None:
    for label, colour in zip(draws["group"].values, plots.SERIES, strict=False):
        own, name = draws.sel(group=label), None if label == "all" else words.series(label)
        plots.fan(axes, own[own.dims[-1]], own, name, colour)
    axes.set(xlabel=axis)
    plots.whole_axis(axes)


def _heat_map(residuals: xr.DataArray, axes: "Axes") -> None:
    years, ages = residuals["year"].values, residuals["age"].values
    extent = (years[0] - 0.5, years[-1] + 0.5, ages[0] - 0.5, ages[-1] + 0.5)
    image = axes.imshow(
        residuals,
        "RdBu_r",
        aspect="auto",
        interpolation="none",
        vmin=-4,
        vmax=4,
        origin="lower",
        extent=extent,
    )
    axes.figure.colorbar(image, ax=axes, extend="both").outline.set_visible(False)
    axes.set(xlabel="Year", ylabel="Age")
    axes.grid(False)
    plots.whole_axis(axes)
    plots.whole_axis(axes, "y")
