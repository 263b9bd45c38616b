"""What a fitted population model adds to the report and the exports."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from models.bayes.population.dynamics import PERSISTENCE
from models.bayes.population.fit import PopulationFit
from models.bayes.population.projection import TAIL_AGES, UNIMPROVED_AGE
from models.mortality.basis import Basis
from models.mortality.scenarios import AGES, MortalityScenarios
from models.mortality.table import CLOSING_AGE
from models.results import summarise
from models.valuation.expectancy import life_expectancy
from monitor.findings import Findings
from monitor.report import words
from monitor.report.blocks import Block, Grid, Heading, Note, Section
from monitor.trend import charts
from monitor.trend.backtest import quick_backtest
from monitor.trend.limits import joint_limits

if TYPE_CHECKING:
    from monitor.result import Result
    from monitor.trend.family import FamilyTrend

SHOWN_DRAWS = 2000
"""The charts and intervals need fewer draws than a 99.5% quantile does."""

SHOWN_YEARS = 30
EXPORTED_YEARS = 60
DECADE = 10


def findings(trend: "FamilyTrend", result: "Result") -> Findings:
    fit, context = trend.fit, replace(result.context, draws=min(result.context.draws, SHOWN_DRAWS))
    scenarios = trend.population_scenarios(context)
    expectancy, improvement = _expectancy(fit, scenarios), _improvement(fit, scenarios)
    parameters = fit.to_dataframe().reset_index()
    blocks: list[Block] = [
        f"The {fit.model.structure.title} model was fitted to {_data(trend)}",
        *map(Note, trend.data.warnings),
        _outlook_grid(improvement, expectancy, fit.population.last_year),
        *charts.fans(fit, scenarios, expectancy, SHOWN_YEARS),
        Heading("The fitted model"),
        *charts.parameters(fit),
        *charts.residuals(fit),
        _parameter_grid(parameters),
        "The projected rates are in projection.csv, and their yearly improvement in improvement.csv.",
        Heading("How it would have forecast"),
        *quick_backtest(trend.data, result.inputs),
    ]
    return Findings(
        summary={"trend": _summary(fit, improvement, expectancy)},
        answers=[_answer(fit, improvement, expectancy), *map(Note, trend.data.warnings)],
        sections=[Section("The longevity trend", blocks)],
        methods=_methods(trend, result.inputs.basis),
        limits=_limits(trend, result),
        sheets={"Trend parameters": parameters},
        files={
            "projection.csv": projected_table(scenarios, fit.population.last_year),
            "improvement.csv": improvement_table(trend.basis(None), fit),
        },
        groups={"trend": fit.tree},
        diagnostics={"the population trend": fit.diagnostics},
    )


def projected_table(scenarios: MortalityScenarios, first_year: int) -> pd.DataFrame:
    """The population's central q and its 95% interval, by group, age and year."""
    ages, years = AGES[: CLOSING_AGE + 1], first_year + np.arange(EXPORTED_YEARS + 1)
    central = scenarios.central().rates(ages, years).squeeze("draw")
    ages = ages[central.notnull().all(["group", "year"]).values]
    bounds = [np.quantile(scenarios.rates(ages, year).values, [0.025, 0.975], axis=0) for year in years]
    lower, upper = ((central.dims, bound) for bound in np.concatenate(bounds, axis=-1))
    return _long(xr.Dataset({"q": central.sel(age=ages), "lower": lower, "upper": upper}), scenarios)


def improvement_table(basis: Basis, fit: PopulationFit) -> pd.DataFrame:
    """1 − q(age, year) / q(age, year − 1) on the central projection, past and future."""
    scales = [basis.scale_for(label) for label in basis.grouping.labels]
    rates = np.stack([scale.rates[: CLOSING_AGE + 1] for scale in scales if scale is not None])
    years = fit.population.first_year + np.arange(rates.shape[2])
    labels = {"group": list(basis.grouping.labels), "age": AGES[: CLOSING_AGE + 1], "year": years}
    return _long(xr.DataArray(rates.round(8) + 0.0, labels).to_dataset(name="improvement"), basis)


def _long(figures: xr.Dataset, scenarios: MortalityScenarios) -> pd.DataFrame:
    table = figures.to_dataframe(["group", "age", "year"]).reset_index()
    columns = scenarios.grouping.columns
    return table.rename(columns={"group": columns[0]}) if columns else table.drop(columns="group")


def _expectancy(fit: PopulationFit, scenarios: MortalityScenarios) -> xr.DataArray:
    """Life expectancy at 65, or the nearest fitted age, by draw, kind, group and year."""
    population = fit.population
    age = int(np.clip(65, population.first_age, population.last_age))
    ahead = np.arange(0, SHOWN_YEARS + 1, 5)
    recent = np.arange(max(population.first_year, population.last_year - SHOWN_YEARS), population.last_year)
    kinds = {}
    for kind, years in (("period", recent), ("cohort", recent[-5::-5][::-1])):
        years = pd.Index([*years, *(population.last_year + ahead)], name="year")
        by_year = [life_expectancy(scenarios, [age], start=year, cohort=kind == "cohort") for year in years]
        kinds[kind] = xr.concat(by_year, years).squeeze("age")
    return xr.concat(list(kinds.values()), pd.Index(list(kinds), name="kind", dtype=object), join="outer")


def _improvement(fit: PopulationFit, scenarios: MortalityScenarios) -> xr.DataArray:
    """The mean yearly fall in the force over the fitted ages, by draw, period and group."""
    population, last = fit.population, fit.population.last_year
    years = np.array([max(population.first_year, last - DECADE), last, last + DECADE, last + SHOWN_YEARS])
    logs = np.log(scenarios.force(population.ages, years)).mean(axis=2)
    labels = {"group": list(scenarios.grouping.labels), "period": ["past", "next", "later"]}
    rates = xr.DataArray(-np.expm1(np.diff(logs) / np.diff(years)), labels, ("draw", *labels))
    return rates.assign_coords(first=("period", years[:-1]), last=("period", years[1:]))


def _summary(fit: PopulationFit, improvement: xr.DataArray, expectancy: xr.DataArray) -> dict[str, Any]:
    def figures(draws: xr.DataArray) -> dict[str, float]:
        found = {str(name): float(value) for name, value in summarise(draws).items()}
        return found | {"standard_error": found["sd"] / draws.sizes["draw"] ** 0.5}

    population, now = fit.population, expectancy.sel(year=fit.population.last_year)
    groups = {
        label: {
            "improvement": figures(improvement.sel(group=label, period="next")),
            **{
                f"{kind}_life_expectancy": figures(now.sel(group=label, kind=kind))
                for kind in now["kind"].values
            },
        }
        for label in population.grouping.labels
    }
    return {
        "model": fit.model.model,
        "ages": [population.first_age, population.last_age],
        "years": [population.first_year, population.last_year],
        "excluded": population.excluded,
        "life_expectancy_age": int(expectancy["age"]),
        "groups": groups,
    }


def _answer(fit: PopulationFit, improvement: xr.DataArray, expectancy: xr.DataArray) -> str:
    last, rate = fit.population.last_year, summarise(improvement.sel(period="next").mean("group"))
    lives = [
        f"{float(expectancy.sel(kind='cohort', year=last, group=label).mean()):.1f} years"
        + f" for {words.group(label)}" * (label != "all")
        for label in fit.population.grouping.labels
    ]
    return (
        f"The population's mortality is projected to improve by {float(rate['mean']):.1%} a year in the ten "
        f"years after {last} (95% interval {float(rate['lower']):.1%} to {float(rate['upper']):.1%}). With "
        f"that trend, life expectancy at {int(expectancy['age'])} in {last} was {words.listed(lives)}."
    )


def _outlook_grid(improvement: xr.DataArray, expectancy: xr.DataArray, last: int) -> Grid:
    def cells(draws: xr.DataArray, style: str) -> dict[str, str]:
        rows = summarise(draws).to_dataframe()
        return {
            words.opening(
                words.group(label)
            ): f"{row['mean']:{style}} ({row['lower']:{style}} to {row['upper']:{style}})"
            for label, row in rows.iterrows()
        }

    rows = [
        {"Figure": f"Yearly improvement, {int(own['first'])} to {int(own['last'])}", **cells(own, ".1%")}
        for own in improvement.transpose("period", ...)
    ]
    for kind in expectancy["kind"].values:
        for year in (last, last + 20):
            name = f"{kind.title()} life expectancy at {int(expectancy['age'])} in {year}"
            rows.append({"Figure": name, **cells(expectancy.sel(kind=kind, year=year), ".1f")})
    return Grid("The population's outlook, with 95% intervals", pd.DataFrame(rows))


PARAMETERS = {
    "long_term_drift": "Long-term drift",
    "drift_departure": "Departure now",
    "drift_volatility": "Sd of the drift",
    "walk_volatility": "Sd of lasting changes",
    "shock_volatility": "Sd of passing shocks",
}


def _parameter_grid(parameters: pd.DataFrame) -> Grid:
    gaps = parameters["component"].eq("gap")
    names = parameters["series"].str.title() + np.where(gaps, ", gap", "")
    cells = [f"{row.mean:.2%} ± {row.sd:.2%}" for row in parameters.itertuples()]
    table = parameters.assign(Index=names, cell=cells).pivot(
        index="Index", columns="parameter", values="cell"
    )
    table = table.loc[names.unique(), [name for name in PARAMETERS if name in table]].fillna("–")
    caption = "How each index moves in a year, as an effect on mortality (mean ± sd)"
    caption += ". A gap is half the difference between men and women." * bool(gaps.any())
    return Grid(caption, table.rename(columns=PARAMETERS).rename_axis(columns=None).reset_index())


def _data(trend: "FamilyTrend") -> str:
    return trend.data.description.removesuffix(" ".join(trend.data.warnings)).strip()


def _methods(trend: "FamilyTrend", basis: Basis | None) -> list[str]:
    model, population = trend.fit.model, trend.fit.population
    half_life = np.log(0.5) / np.log(PERSISTENCE)
    drift = f", from which it departs with a half-life of {half_life:.1f} years" * model.changing_drift
    fitting = [
        f"The {model.structure.title} model with a {model.likelihood.replace('-', ' ')} likelihood "
        f"was fitted by Markov chain Monte Carlo to {_data(trend)} Each period index has lasting "
        f"changes, passing shocks and an uncertain long-term drift{drift}."
    ]
    if population.grouping.columns:
        fitting.append("The sexes share part of every movement.")
    if model.weights:
        weights = words.listed(f"{year} {weight:.0%}" for year, weight in sorted(model.weights.items()))
        fitting.append(f"Weights of years: {weights}.")
    fitting.append(f"Priors: {model.priors}.")
    start = f"the fitted rates of {population.last_year}"
    if model.jump_off == "observed":
        start = "the observed rates of the last year of full weight"
    projecting = [
        f"The population's projection starts from {start}. Above age {population.last_age} its rates follow "
        f"a logistic curve through the {TAIL_AGES} oldest fitted ages, with death certain at {CLOSING_AGE}, "
        "and improvement falls in a straight line to nothing at "
        f"{max(UNIMPROVED_AGE, population.last_age + 10)}. Ages below {population.first_age} improve as that "
        "age does, from their observed rates of recent years."
    ]
    if basis is not None:
        year = trend.basis(basis).base_year
        assumed = " (assumed, since [basis] has no base_year)" * (basis.base_year is None)
        projecting.append(f"The study's table moves with the population from {year}{assumed}.")
        projecting += ["This replaces the table's own improvement scale, which is not used."] * basis.improves
    return [" ".join(fitting), " ".join(projecting)]


def _limits(trend: "FamilyTrend", result: "Result") -> list[str]:
    data = trend.data
    limits = [
        "The trend extends the population's past. It allows for no event of a kind that the fitted years did "
        "not contain, and has been tested on forecasts of ten years, not of a lifetime."
    ]
    return limits + joint_limits(data, data.people, result)
