"""Projections from Laplace fits, which need no sampler."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from models.bayes.population.family import STRUCTURES
from models.bayes.population.maximum import maximum_likelihood
from models.bayes.population.model import PopulationModel
from models.bayes.population.prior import TrendPriors
from models.bayes.population.scores import classical_forecast, stacking_weights
from models.bayes.priors import Normal
from models.errors import InputError
from models.mortality.basis import Basis
from models.mortality.improvement import ImprovementScale
from models.mortality.laws import Gompertz
from models.mortality.population import Population
from models.mortality.scenarios import AGES, CERTAIN_DEATH
from tests.populations import simulated

TABLE = Gompertz(87, 10).table()


@pytest.fixture(scope="module")
def fit():
    return PopulationModel().approximate(simulated(sexes=2, ages=(60, 79)).population, draws=1000)


@pytest.mark.parametrize(("jump_off", "next_year"), [("fitted", 0.009802), ("observed", 0.011762)])
def test_jump_off(jump_off, next_year):
    """The last fitted rate is 0.010 and the observed one 0.012, and the log rate falls by 0.02 a year."""
    population = Population(np.full((5, 5), 12), np.full((5, 5), 1000), 60, 2000)
    model = PopulationModel("lee-carter", "poisson", jump_off=jump_off)
    posterior = model.approximate(population, draws=2).tree["posterior"].to_dataset()
    known = {"age_effect": np.log(0.010), "loading": 0.2, "long_term_drift": -0.02}
    posterior = posterior.assign(
        {name: 0 * values + known.get(name, 0) for name, values in posterior.items()}
    )
    fit = model.restore(population, xr.DataTree.from_dict({"posterior": posterior}))
    for mortality in (fit.basis(), fit.scenarios(draws=2, seed=0)):
        np.testing.assert_allclose(mortality.force(62, 2005), next_year, atol=5e-7)


def test_an_observed_jump_off_passes_over_empty_cells_and_years_without_weight():
    population = simulated(150).population
    fitted = PopulationModel(weights={2024: 0}).approximate(population, draws=200)
    observed = replace(fitted, model=replace(fitted.model, jump_off="observed"))
    rates = population.rates[0, :, -2]
    forces = [own.basis().force(population.ages, 2023).ravel() for own in (fitted, observed)]
    assert (rates == 0).any()
    np.testing.assert_allclose(forces[1], np.where(rates > 0, rates, forces[0]))


@pytest.mark.parametrize("likelihood", ["negative-binomial", "binomial"])
@pytest.mark.parametrize("model", STRUCTURES)
def test_scenarios_are_the_futures_that_are_scored(model, likelihood):
    population = simulated(years=(2005, 2029)).population
    fit = PopulationModel(model, likelihood).approximate(population.select(years=(2005, 2024)), draws=80)
    later, scenarios = population.select(years=(2025, 2029)), fit.scenarios(draws=80, seed=4)
    expected = later.exposure * scenarios.force(later.ages, later.years).mean(axis=0)
    if likelihood == "binomial":
        expected = later.exposure_as("initial") * scenarios.rates(later.ages, later.years).mean("draw")
    np.testing.assert_allclose(fit.predict(later, draws=80, seed=4)["mean"], expected)
    np.testing.assert_allclose(expected, later.deaths, rtol=0.25)


def test_a_table_takes_the_populations_improvement_in_place_of_its_own(fit):
    ages, years = [62, 75], [2012, 2020, 2060]
    basis = fit.basis(Basis(TABLE, ImprovementScale(0.05), base_year=2012))
    own = fit.basis().rates(ages, years)
    np.testing.assert_allclose(
        basis.rates(ages, years), TABLE.q[ages, None] * (own / own.sel(year=2012)).values
    )
    assert basis.grouping.labels == ("M", "F")
    assert fit.basis(Basis(TABLE)).base_year == 2024


def test_tables_keep_their_groups_whatever_the_order(fit):
    tables = {
        (band, sex): TABLE.scaled(1 + (band == "low") + 0.1 * (sex == "M"))
        for band in ("low", "high")
        for sex in "FM"
    }
    given = Basis(tables, by=("band", "sex"))
    basis = fit.basis(given)
    np.testing.assert_allclose(basis.force(70, 2024), given.force(70, 2024))
    change, own = (
        mortality.rates(70, 2050) / mortality.rates(70, 2024).values for mortality in (basis, fit.basis())
    )
    np.testing.assert_allclose(change.sel(group=["high/M", "low/F"]), own)
    with pytest.raises(InputError, match="the trend only M, F"):
        fit.basis(Basis({"M": TABLE, "U": TABLE}))


def test_scenarios_fan_out_from_the_basis_and_share_their_futures(fit):
    scenarios, index = (fit.scenarios(basis, draws=1000, seed=2) for basis in (Basis(TABLE), None))
    assert scenarios.sources == {"trend"} and scenarios.improves
    central = fit.basis(Basis(TABLE)).force(70, [2024, 2030, 2060])
    np.testing.assert_array_equal(scenarios.central().force(70, [2024, 2030, 2060]), central)
    logs = np.log(scenarios.force(70, [2024, 2030, 2060]) / central)[:, :, 0]
    assert np.allclose(logs[..., 0], 0) and np.all(logs[..., 2].std(axis=0) > 3 * logs[..., 1].std(axis=0))
    assert np.all(np.abs(logs.mean(axis=0)) <= 4 * logs.std(axis=0) / np.sqrt(1000))
    assert np.corrcoef(logs[:, 0, 2], np.log(index.force(70, 2060))[:, 0, 0, 0])[0, 1] > 0.99
    assert 0.5 < np.corrcoef(logs[:, 0, 1], logs[:, 1, 1])[0, 1] < 0.99
    np.testing.assert_array_equal(scenarios.force(70, 2060, slice(5, 9)), scenarios.force(70, 2060)[5:9])


def test_ages_and_years_beyond_the_fit(fit):
    force = fit.scenarios(Basis(TABLE), draws=20, seed=0).force(AGES, [1950, 2024, 2100, 2300])
    assert np.all(force > 0) and np.all(force[:, :, 130] == CERTAIN_DEATH)
    np.testing.assert_allclose(force[:, :, 110:, 2], force[:, :, 110:, 1])
    own = fit.basis().force(AGES, 2024)[0, :, :, 0]
    assert np.isnan(own[:, :60]).all() and np.all(np.diff(own[:, 79:121]) >= 0)
    assert np.all(own[:, 119] < 1) and np.all(own[:, 120] == CERTAIN_DEATH)
    np.testing.assert_allclose(own[:, 85] / own[:, 79], np.exp(6 * 0.105), rtol=0.1)


def test_the_outlook_is_the_first_year_of_the_scenarios(fit):
    outlook, force = (
        fit.outlook(draws=500, seed=3),
        fit.scenarios(draws=500, seed=3).force(range(60, 80), 2025),
    )
    np.testing.assert_allclose(outlook.expected, 100_000 * force.reshape(500, -1))
    assert np.std((outlook.deaths - outlook.expected) / outlook.expected**0.5) == pytest.approx(1.1, abs=0.1)


def test_a_weight_sets_how_far_a_pandemic_moves_the_projection():
    def rate(jump, weight):
        population = simulated(1e6, excess={2024: jump}).population
        fit = PopulationModel(weights={2024: weight}).approximate(population, draws=400)
        return np.log(fit.basis().force(65, 2034).item())

    none, part, full = (rate(0.15, weight) - rate(0, weight) for weight in (0, 0.15, 1))
    assert none == pytest.approx(0, abs=1e-6) and 0.005 < part < full / 2 and full > 0.05


@pytest.mark.parametrize("model", ["quadratic-plat", "lee-carter"])
def test_a_firm_prior_sets_the_long_term_rate_and_leaves_the_fit_alone(model):
    population, priors = simulated().population, TrendPriors(long_term_drift=Normal(-0.01, 1e-5))
    usual, firm = (
        PopulationModel(model, priors=own).approximate(population, draws=400)
        for own in (TrendPriors(), priors)
    )
    np.testing.assert_allclose(firm.draws_of("long_term_drift")[:, 0, 0], -0.01, atol=1e-4)
    np.testing.assert_allclose(*(own.basis().force(65, [2005, 2024]) for own in (usual, firm)), rtol=0.01)


def test_the_checks_of_fit_notice_a_missing_cohort_effect():
    population = simulated(5e6, (60, 79), noise=0.001).population
    assert PopulationModel().approximate(population, draws=200).diagnostics.fits
    checks = PopulationModel("cbd", "poisson").approximate(population, draws=200).diagnostics.fit
    assert [check.passed for check in checks[:2]] == [False, False]


def test_classical_lee_carter_against_plain_simulation():
    population = simulated(years=(2005, 2027)).population
    seen, later = population.select(years=(2005, 2024)), population.select(years=(2027, 2027))
    own, random = maximum_likelihood(seen).parameters, np.random.default_rng(0)
    steps = np.diff(own.period_index[0])
    drifts = random.normal(steps.mean(), stats.sem(steps), 100_000)
    index = own.period_index[0, -1] + random.normal(drifts, steps.std(ddof=1), (3, 100_000)).sum(axis=0)
    means = 100_000 * np.exp(own.age_effect[5] + own.loading[5, 0] * index)
    cell = classical_forecast(seen, later).sel(age=65).squeeze()
    np.testing.assert_allclose(
        [cell["lower"], cell["upper"]], np.quantile(random.poisson(means), [0.05, 0.95]), atol=2
    )
    assert cell["log_score"] == pytest.approx(
        np.log(stats.poisson.pmf(cell["actual"].item(), means).mean()), abs=0.01
    )


def test_stacking_recovers_a_mixture():
    random = np.random.default_rng(0)
    outcomes = random.normal(4 * (random.random(20_000) < 0.3))
    weights = stacking_weights(stats.norm.logpdf(outcomes, [[0], [4], [40]]))
    np.testing.assert_allclose(weights, [0.7, 0.3, 0], atol=0.01)


def test_only_later_years_can_be_forecast(fit):
    with pytest.raises(InputError, match="years after 2024"):
        fit.predict(fit.population)
