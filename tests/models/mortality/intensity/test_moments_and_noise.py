from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from models.errors import InputError
from models.mortality.intensity.cohorts import CorrelatedIntensities
from models.mortality.intensity.diffusion import Intensity
from models.mortality.intensity.moments import moment_estimates
from models.mortality.intensity.white_noise import cohort_tests, joint_tests
from tests.support import assert_matches, cases

NEIGHBOURS = np.array([[1, 0.3, 0], [0.3, 1, 0.3], [0, 0.3, 1]])


@pytest.mark.parametrize("case", cases("intensity", "estimator"))
def test_reference_estimates(case):
    found = moment_estimates(case["inputs"]["annual_rates"], case["inputs"]["beta"])
    assert_matches(case, {"a": found.growth, "sigma": found.volatility})


@pytest.mark.parametrize("beta", [0, 0.5, 1])
def test_the_drift_is_that_of_the_diffusion(beta):
    assert moment_estimates(0.01 * np.exp(0.07 * np.arange(9)), beta).drift == pytest.approx(0.07)


@pytest.mark.parametrize("case", cases("intensity", "poisson_bias"))
def test_the_estimators_mistake_poisson_noise_for_volatility(case):
    inputs = case["inputs"]
    model = Intensity(inputs["mu0"], inputs["a"], inputs["sigma"], inputs["beta"])
    rates = model.simulate(inputs["observations"] - 1, draws=5000, seed=3, steps=1).force
    if exposure := inputs["exposure"]:
        rates = np.maximum(np.random.default_rng(3).poisson(exposure * rates), 0.5) / exposure
    found = moment_estimates(rates, inputs["beta"])
    lagged = (found.residuals[:, 1:] * found.residuals[:, :-1]).sum(axis=1) / (found.residuals**2).sum(axis=1)
    figures = {
        "mean_sigma_ratio": found.volatility.mean() / inputs["sigma"],
        "mean_a": found.growth.mean(),
        "mean_lag1_autocorrelation": lagged.mean(),
    }
    assert_matches(case, figures)


def residuals(years, draws):
    cohorts = CorrelatedIntensities([Intensity(0.002, 0.07, 0.0012, 0.5)] * 3, NEIGHBOURS)
    return moment_estimates(cohorts.simulate(years - 1, draws=draws, seed=4, steps=1).force, 0.5).residuals


@pytest.mark.parametrize("years", [15, 40])
def test_a_true_model_is_rejected_about_one_time_in_twenty(years):
    sizes = (cohort_tests(residuals(years, 2000)[:, 0]) < 0.05).mean()
    assert sizes[["ljung_box", "shapiro_wilk"]].between(0.035, 0.07).all()
    assert 0.005 < sizes["turning_point"] < 0.06  # a count cannot have a size of exactly 5%


def test_the_joint_tests_have_their_size():
    sizes = (pd.DataFrame(joint_tests(own, NEIGHBOURS) for own in residuals(40, 1000)) < 0.05).mean()
    assert sizes.drop("portmanteau").between(0.03, 0.075).all()
    assert sizes["portmanteau"] < 0.03  # which is why it has a small-sample form


def test_each_test_finds_the_fault_that_it_looks_for():
    random = np.random.default_rng(5)
    noise = random.standard_normal((3, 200))
    table = cohort_tests([np.diff(noise[0]), noise[1, 1:].cumsum(), np.exp(noise[2, 1:])], [1940, 1941, 1942])
    assert max(np.diag(table)) < 1e-4
    follower = np.array([noise[0, 1:], noise[0, :-1] + noise[1, 1:] / 2])
    assert joint_tests(follower)["small_sample_portmanteau"] < 1e-3 < cohort_tests(follower).min(axis=None)
    assert joint_tests(np.exp(noise))["shapiro_wilk"] < 1e-4
    assert joint_tests(noise + 2 * random.standard_normal(200), NEIGHBOURS)["correlation"] < 1e-4


def test_the_turning_point_p_value_counts_the_orders():
    steps = np.diff(list(permutations(range(8))))
    turns = (steps[:, 1:] * steps[:, :-1] < 0).sum(axis=1)
    found = cohort_tests([1, 2, 3, 8, 7, 4, 5, 6])["turning_point"].item()
    assert found == pytest.approx(np.mean(np.abs(turns - 4) >= 2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: moment_estimates([0.01, 0, 0.02], 1), "above zero"),
        (lambda: moment_estimates([0.01, 0.02], 1), "at least 3 years"),
        (lambda: cohort_tests(np.arange(5)), "at least 8 years"),
        (lambda: cohort_tests(np.ones(9)), "all the same"),
        (lambda: joint_tests([np.arange(9), np.arange(9)]), "fewer cohorts"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
