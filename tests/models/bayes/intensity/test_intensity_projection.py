"""The projection, from parameters that are known exactly, and the sampler's coordinates."""

import numpy as np
import pytest
import xarray as xr

from models.bayes.intensity.coordinates import ShockCoordinates
from models.bayes.intensity.fit import IntensityFit
from models.bayes.intensity.graph import IntensityPriors
from models.bayes.intensity.projection import IntensityProjection
from models.errors import InputError
from models.mortality.basis import Basis
from models.mortality.groups import Grouping
from models.mortality.intensity.panel import CohortPanel
from models.mortality.laws import Gompertz
from models.mortality.population import Population
from models.risk import measures
from tests.intensities import simulated_panel

YEARS = np.arange(2015, 2025)


def gompertz(age, year):
    """Mortality that rises by 10% an age and falls by 2% a year, so that a cohort's drift is 8%."""
    return 0.01 * np.exp(0.1 * (age - 65) - 0.02 * (year - 2024))


def known(beta=1.0, cohorts=12, volatility=0.03):
    force = gompertz(YEARS - np.arange(1945, 1945 + cohorts)[:, None], YEARS)
    posterior = {
        "force": (("chain", "draw", "cohort", "year"), force[None, None]),
        "drift": (("chain", "draw", "cohort"), np.full((1, 1, cohorts), 0.08)),
        "volatility": (("chain", "draw"), [[volatility]]),
        "correlation": (("chain", "draw"), [[0.6]]),
    }
    panel = CohortPanel(1e5 * force, np.full(force.shape, 1e5), 1945, 2015)
    return IntensityFit(panel, beta, xr.DataTree.from_dict({"posterior": xr.Dataset(posterior)}))


def test_other_cohorts_and_ages_continue_a_gompertz_surface():
    scenarios = known().scenarios(draws=50, seed=1)
    ages, years = np.array([25, 50, 70, 79, 95, 110]), np.array([2015, 2024, 2040, 2100])
    central = scenarios.central().force(ages, years)[0, 0]
    np.testing.assert_allclose(central, gompertz(ages[:, None], years), rtol=1e-9)
    assert scenarios.sources == {"trend"} and scenarios.improves
    assert np.all(np.log(scenarios.force(ages, 2040)).std(axis=0) > 0.05)
    np.testing.assert_array_equal(
        scenarios.force(ages, years, slice(7, 9)), scenarios.force(ages, years)[7:9]
    )


def test_one_cohort_shows_no_improvement():
    central = known(cohorts=1).scenarios(draws=2, seed=1).central()
    np.testing.assert_allclose(np.diff(central.force([60, 90], [2024, 2050])), 0, atol=1e-12)


@pytest.mark.parametrize("beta", [0, 0.5, 1])
def test_fitted_cohorts_survive_as_their_diffusions_say(beta):
    fit, born = known(beta), np.array([1950, 1951])
    scenarios = fit.scenarios(draws=3000, seed=2)
    forces = np.stack([scenarios.force(year - born, year)[:, 0, :, 0] for year in range(2024, 2040)], axis=2)
    claims, model = np.exp(-np.trapezoid(forces)).sum(axis=1), fit.intensities(born)
    mean, variance = measures.mean(claims), measures.variance(claims)
    assert mean.value == pytest.approx(model.endowment_mean(1, 15), abs=4 * mean.standard_error)
    assert variance.value == pytest.approx(model.endowment_variance(1, 15), abs=4 * variance.standard_error)


def test_a_table_is_known_now_and_then_moves_with_the_cohorts():
    table = Basis(Gompertz(88, 9).table(), base_year=2024)
    scenarios, own = (known().scenarios(basis, draws=20, seed=3) for basis in (table, None))
    np.testing.assert_allclose(scenarios.force(70, 2024) / table.force(70, 2024), 1)
    moved = scenarios.force(70, 2034) / table.force(70, 2024)
    np.testing.assert_allclose(moved, own.force(70, 2034) / own.force(70, 2024), rtol=1e-3)


def test_the_sexes_share_shocks_and_the_outlook_is_in_the_same_futures():
    projection = IntensityProjection((known(), known()), Grouping(("sex",), (("M", "F"),)))
    force = projection.scenarios(draws=2000, seed=4).force(2025 - np.arange(1945, 1957), 2025)[..., 0]
    assert np.corrcoef(np.log(force[:, :, 0].T))[0, 1] == pytest.approx(0.6, abs=0.05)
    exposure = np.tile(1e5 * np.exp(-gompertz(2024 - np.arange(1945, 1957), 2024)), 2)
    outlook = projection.outlook(draws=2000, seed=4)
    np.testing.assert_allclose(outlook.expected, force.reshape(2000, -1) * exposure, rtol=1e-6)


@pytest.mark.parametrize("cohorts", [1, 3])
def test_the_coordinates_have_the_right_jacobian_and_gradient(cohorts):
    panel, _ = simulated_panel([0.01] * cohorts, [0.08] * cohorts, 0.02, 0.5, 0.5, 6, 1e5, seed=1)
    coordinates, size = ShockCoordinates(panel, 0.5, IntensityPriors()), 2 + 7 * cohorts
    density, steps = coordinates.pull_back(lambda x: (np.sin(x).sum(), np.cos(x))), 1e-5 * np.eye(size)
    gaps = []
    for point in np.random.default_rng(0).standard_normal((2, size)):
        value, gradient = density(point)
        slopes = [(density(point + step)[0] - density(point - step)[0]) / 2e-5 for step in steps]
        np.testing.assert_allclose(gradient, slopes, atol=1e-6)
        jacobian = [coordinates.to_model(point + step) - coordinates.to_model(point - step) for step in steps]
        gaps.append(value - np.sin(coordinates.to_model(point)).sum() - np.linalg.slogdet(jacobian)[1])
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-5)


def test_a_panel_follows_the_diagonals_and_skips_gaps():
    ages, years = np.arange(60, 76)[:, None], np.arange(2010, 2020)
    population = Population((years - ages) * 1.0, np.broadcast_to(1e5 * (years != 2013), (16, 10)), 60, 2010)
    panel = CohortPanel.of(population, (1944, 1950)).unbroken()
    assert panel.years.tolist() == list(range(2014, 2020))
    assert np.all(panel.deaths == panel.cohorts[:, None])
    with pytest.raises(InputError, match="follow the cohorts 1944 to 1950"):
        CohortPanel.of(population, (1943, 1950))
