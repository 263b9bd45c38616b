import numpy as np
import pytest
from scipy import optimize, stats

from models.bayes.population.family import STRUCTURES, Design, Parameters
from models.bayes.population.likelihood import Counts
from models.bayes.population.maximum import maximum_likelihood
from models.errors import InputError
from models.mortality.population import Population
from monitor.inputs.population import read_population
from tests.populations import simulated
from tests.support import shared

# Villegas, Millossovich and Kaishev (2018), Table 2: parameters, AIC and BIC.
PUBLISHED = {
    "lee-carter": (119, 29866, 30518),
    "cbd": (102, 34698, 35257),
    "apc": (162, 24469, 25357),
    "m7": (229, 21406, 22661),
    "renshaw-haberman": (197, 21779, 22859),
    "plat": (211, 21624, 22780),
}


@pytest.fixture(scope="module")
def england():
    return read_population(shared("data/ew_male_1961-2011.csv"), ages=(55, 89))


@pytest.mark.parametrize("model", PUBLISHED)
def test_published_information_criteria(england, model):
    fit = maximum_likelihood(england, model, likelihood="binomial", clip=3)
    assert fit.converged and fit.cells == 1773
    assert (fit.parameter_count, round(fit.aic), round(fit.bic)) == PUBLISHED[model]


def test_poisson_figures_of_an_independent_fit(england):
    fit, apc = maximum_likelihood(england), maximum_likelihood(england, "apc")
    figures = [fit.log_likelihood, fit.deviance, fit.aic, fit.bic, apc.log_likelihood, apc.deviance]
    assert figures == pytest.approx([-15163.78, 11534.14, 30565.56, 31218.53, -12504.04, 6214.65], abs=0.005)
    own = fit.parameters
    values = [own.age_effect[10], own.loading[10, 0], *own.period_index[0, [0, -1]], fit.drift[0]]
    assert values == pytest.approx([-3.68285, 0.03506, 11.42215, -21.75805, -0.66360], abs=1e-5)
    assert apc.parameter_count == 168


@pytest.mark.parametrize("likelihood", ["poisson", "binomial", "negative-binomial"])
def test_the_maximum_is_that_of_a_general_optimiser_on_scipys_densities(likelihood):
    population = simulated(20_000, (60, 65), (2000, 2005), noise=0.1).population
    deaths, exposure = population.deaths[0], population.exposure[0]
    if likelihood == "binomial":
        population = Population(deaths, exposure, 60, 2000, exposure_kind="initial")

    def loss(point):
        rate = np.exp(-4.5 + point[:6] + point[6:12] * np.linspace(-1, 1, 6)[:, None])
        shape = np.exp(5 + point[12])
        laws = {
            "poisson": lambda: stats.poisson.logpmf(deaths, exposure * rate),
            "binomial": lambda: stats.binom.logpmf(deaths, exposure, rate / (1 + rate)),
            "negative-binomial": lambda: stats.nbinom.logpmf(
                deaths, shape, shape / (shape + exposure * rate)
            ),
        }
        return -laws[likelihood]().sum()

    fit = maximum_likelihood(population, "cbd", likelihood=likelihood)
    assert fit.log_likelihood == pytest.approx(-optimize.minimize(loss, np.zeros(13)).fun, abs=1e-3)


def test_normalising_lee_carter():
    given = Parameters(np.array([-5.0, -4]), np.array([[0.1], [0.3]]), np.array([[2.0, 1, 0]]), np.zeros(4))
    identified = given.identified(STRUCTURES["lee-carter"])
    np.testing.assert_allclose(identified.age_effect, [-4.9, -3.7])
    np.testing.assert_allclose(identified.loading[:, 0], [0.25, 0.75])
    np.testing.assert_allclose(identified.period_index[0], [0.4, 0, -0.4], atol=1e-12)


@pytest.mark.parametrize("structure", STRUCTURES.values(), ids=STRUCTURES)
def test_constraints_leave_the_rates_unchanged(structure):
    design = Design(structure, 7, 9)
    given = design.unpack(np.random.default_rng(0).normal(size=design.size))
    identified = given.identified(structure)
    np.testing.assert_allclose(identified.predictor(), given.predictor(), atol=1e-10)
    powers = np.vander(np.arange(design.cohorts), structure.cohort_degree + 1)
    np.testing.assert_allclose(identified.cohort_effect @ powers, 0, atol=1e-8)


@pytest.mark.parametrize("model", STRUCTURES)
def test_the_parameter_count_is_the_rank_of_the_information(model):
    fit = maximum_likelihood(simulated(1e6, noise=0.05).population, model)
    design = Design(fit.structure, 10, 20)
    information = design.derivatives(fit.parameters, np.zeros((10, 20)), np.ones((10, 20)))[1]
    assert fit.parameter_count == np.linalg.matrix_rank(
        information if fit.structure.age_effect else information[10:, 10:]
    )


def test_no_deaths_where_two_were_expected():
    counts = Counts.of(Population([[0]], [[200]], 60, 2000), "poisson")
    assert counts.log_density(np.log(0.01)).item() == pytest.approx(-2)


@pytest.mark.parametrize("model", STRUCTURES)
def test_cells_without_deaths_do_not_break_a_fit(model):
    population = simulated(150).population
    assert (population.deaths == 0).sum() > 20
    table = maximum_likelihood(population, model).to_dataframe()
    np.testing.assert_allclose(
        *(table[name].groupby("year").sum() for name in ("fitted", "deaths")), rtol=0.5, atol=8
    )
    assert table["fitted"].sum() == pytest.approx(population.deaths.sum(), rel=1e-3)


def test_a_year_without_weight_has_no_say_and_is_interpolated():
    fits = [
        maximum_likelihood(
            simulated(excess={2023: jump}).population.select(years=(2005, 2024)), weights={2023: 0}
        )
        for jump in (0, 0.5)
    ]
    index = fits[1].parameters.period_index[0]
    assert index[-2] == pytest.approx((index[-3] + index[-1]) / 2)
    assert fits[1].drift == pytest.approx(fits[0].drift, rel=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "lc"}, "no population model 'lc'"),
        ({"likelihood": "normal"}, "no likelihood 'normal'"),
        ({"weights": {2010: 2}}, "between 0 and 1, not 2"),
        ({"population": simulated(years=(2000, 2002)).population}, "at least 5 ages and 5 years"),
        ({"population": simulated(sexes=2).population}, "one group at a time"),
        ({"population": simulated([0.001] + [1e4] * 9).population}, "Age 60 of the population has no deaths"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        maximum_likelihood(**{"population": simulated().population} | change)
