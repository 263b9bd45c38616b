import numpy as np
import pytest
from scipy import stats
from scipy.linalg import toeplitz

from models.bayes.population.coordinates import coordinates_for
from models.bayes.population.dynamics import PERSISTENCE, Spectrum, filtered_state, onward
from models.bayes.population.graph import log_prior, prior_data
from models.bayes.population.laplace import approximate
from models.bayes.population.model import PopulationModel
from tests.populations import simulated

WALK, SHOCK, DRIFT = VOLATILITY = np.array([0.7, 1.3, 0.5])
DRIFT_SD = 2.0


def plain_covariance(changes):
    lags = np.arange(changes)
    shocks = 2 * (lags == 0) - (lags == 1)
    return toeplitz(WALK**2 * (lags == 0) + SHOCK**2 * shocks + DRIFT**2 * PERSISTENCE**lags + DRIFT_SD**2)


@pytest.mark.parametrize("changes", [4, 11])
def test_the_sine_form_is_exact(changes):
    spectrum = Spectrum(changes)
    covariance = spectrum.sines @ spectrum.covariance(VOLATILITY, DRIFT_SD) @ spectrum.sines
    np.testing.assert_allclose(covariance, plain_covariance(changes))


def test_filter_and_projection_give_the_conditional_normal_law():
    random, covariance = np.random.default_rng(1), plain_covariance(14)
    past = random.normal(size=8)
    gain = np.linalg.solve(covariance[:8, :8], covariance[:8, 8:]).T
    sums = np.tri(6)
    wanted = sums @ (covariance[8:, 8:] - gain @ covariance[:8, 8:]) @ sums.T
    mean, state_covariance = filtered_state(past, VOLATILITY, DRIFT_SD)
    np.testing.assert_allclose(onward(mean, VOLATILITY, 6, None), sums @ gain @ past)
    paths = onward(random.multivariate_normal(mean, state_covariance, 100_000), VOLATILITY, 6, random)
    np.testing.assert_allclose(np.cov(paths.T), wanted, rtol=0.03)


@pytest.mark.parametrize("changing_drift", [True, False])
def test_the_priors_density_needs_no_factorisation(changing_drift):
    prior = PopulationModel(changing_drift=changing_drift).prior(
        simulated(sexes=2, years=(2000, 2007)).population
    )
    random, data = np.random.default_rng(2), prior_data(prior)
    volatility = prior.median_volatility * random.lognormal(0, 1, prior.median_volatility.shape)
    coefficients = random.normal(0, 0.01, data["fixed_variance"].size)
    precision = prior.precision(volatility)
    wanted = (np.linalg.slogdet(precision)[1] - coefficients @ precision @ coefficients) / 2
    assert log_prior(coefficients, volatility[..., : prior.sources].ravel() ** 2, data) == pytest.approx(
        wanted
    )


def test_the_samplers_coordinates_carry_their_jacobian_and_gradient():
    model, population = (
        PopulationModel("renshaw-haberman"),
        simulated(500, (60, 64), (2000, 2005), sexes=2).population,
    )
    coordinates = coordinates_for(approximate(model.prior(population), model.counts(population)))
    size = 1 + coordinates.data["median"].size + coordinates.trend.size
    density = coordinates.pull_back(lambda point: (stats.norm.logpdf(point).sum(), -point))
    steps = 1e-5 * np.eye(size)

    def left_over(point):
        jacobian = [coordinates.to_model(point + step) - coordinates.to_model(point - step) for step in steps]
        model_density = stats.norm.logpdf(coordinates.to_model(point)).sum()
        return density(point)[0] - model_density - np.linalg.slogdet(jacobian)[1]

    point, other = np.random.default_rng(3).normal(size=(2, size))
    assert left_over(point) == pytest.approx(left_over(other), abs=1e-4)
    slopes = [(density(point + step)[0] - density(point - step)[0]) / 2e-5 for step in steps]
    np.testing.assert_allclose(density(point)[1], slopes, atol=1e-6)
