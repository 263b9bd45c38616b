import numpy as np
import pytest
from numpy.testing import assert_allclose

from models.errors import InputError
from models.phase_type.clock import GammaClock
from models.phase_type.distribution import PhaseType
from tests.models.phase_type.reference import cyclic, reference_model
from tests.support import assert_matches, cases


@pytest.mark.parametrize("case", cases("phase_type", "clock_"))
def test_reference_moments(case):
    given, model = case["inputs"], reference_model(case["inputs"]["model"])
    lives = [model.at_age(given["age_a"]), model.at_age(given["age_b"])]
    moments = GammaClock(given["mu"]).moments(lives, given["t"])
    figures = [*moments.mean, *moments.variance, moments.covariance[0, 1]]
    assert_matches(case, dict(zip(["mean_a", "mean_b", "var_a", "var_b", "cov"], figures, strict=True)))


@pytest.mark.parametrize("variance", [1e-3, 50])
def test_one_state_gives_the_laplace_transform_of_the_clock(variance):
    times = np.array([0, 0.1, 40])
    moments = GammaClock(variance).moments([PhaseType([1], [[-0.1]])], times)
    mean, square = ((1 + variance * rate) ** (-times / variance) for rate in (0.1, 0.2))
    assert_allclose(moments.mean[:, 0], mean)
    assert_allclose(moments.variance[:, 0], square - mean**2, atol=1e-12)


def test_simulated_survival_has_the_exact_moments():
    lives, clock = [cyclic(), cyclic().in_state(3)], GammaClock(2.0)
    draws, exact = clock.survival_draws(lives, [3, 1], draws=2000, seed=0), clock.moments(lives, [3, 1])
    assert np.all(draws[:, 0] <= draws[:, 1])
    assert_allclose(draws.mean(axis=0), exact.mean, atol=0.02)
    assert_allclose(np.cov(draws[:, 0].T), exact.covariance[0], rtol=0.1)


def test_a_clock_needs_a_variance():
    with pytest.raises(InputError, match="above zero"):
        GammaClock(0)
