from functools import cache

import numpy as np
import pytest

from models.errors import InputError
from models.mortality.intensity import pde
from models.mortality.intensity.cohorts import CorrelatedIntensities
from models.mortality.intensity.diffusion import Intensity
from models.risk import measures
from tests.support import assert_matches, cases

PORTFOLIOS = {case.id: case.values[0]["inputs"] for case in cases("intensity", "portfolio_beta")}


def intensity(inputs):
    return Intensity(inputs["mu0"], inputs["a"], inputs["sigma"], inputs["beta"])


def within(estimate, exact):
    return abs(estimate.value - exact) < 4 * estimate.standard_error


@cache
def portfolio(name):
    inputs = PORTFOLIOS[name]
    parameters = zip(inputs["mu0"], inputs["a"], inputs["sigma"], strict=True)
    cohorts = CorrelatedIntensities(
        [Intensity(*own, inputs["beta"]) for own in parameters], inputs["correlation"]
    )
    terms = inputs["weights"], inputs["horizon"]
    draws = cohorts.endowment_draws(*terms, draws=30_000, seed=1)
    figures = {"mean": cohorts.endowment_mean(*terms), "variance": cohorts.endowment_variance(*terms)}
    return figures | dict(zip(("q025", "q975"), np.quantile(draws, [0.025, 0.975]), strict=True)), draws


@pytest.mark.parametrize("case", cases("intensity", "survival", "gompertz_limit"))
def test_reference_survival(case):
    model, horizon = intensity(case["inputs"]), case["inputs"]["horizon"]
    assert_matches(case, {"mean": model.survival_mean(horizon), "variance": model.survival_variance(horizon)})


@pytest.mark.parametrize("case", cases("intensity", "absorption"))
def test_the_square_root_force_is_absorbed_at_zero(case):
    model, horizon = intensity(case["inputs"]), case["inputs"]["horizon"]
    assert_matches(case, {"probability": model.absorption_probability(horizon)})
    force = model.simulate(horizon, draws=10_000, seed=2).force[:, -1]
    assert within(measures.mean(force == 0), case["expected"]["probability"])


@pytest.mark.parametrize("case", cases("intensity", "portfolio_beta"))
def test_reference_portfolios(case):
    figures, draws = portfolio(case["id"])
    assert_matches(case, figures)
    assert within(measures.mean(draws), figures["mean"])
    assert within(measures.variance(draws), figures["variance"])


@pytest.mark.parametrize("case", cases("intensity", "portfolio_interval"))
def test_correlation_widens_the_interval(case):
    wide, narrow = (portfolio(case["inputs"][name])[0] for name in ("numerator", "denominator"))
    assert_matches(case, {"ratio": (wide["q975"] - wide["q025"]) / (narrow["q975"] - narrow["q025"])})


@pytest.mark.parametrize("volatility", [0.004, 0.03])
def test_the_equation_agrees_with_the_closed_form(volatility):
    model = Intensity(0.01, 0.08, volatility, 0.5)
    assert pde.survival_mean(model, 25) == pytest.approx(model.survival_mean(25), abs=1e-6)


def test_the_geometric_force_matches_the_repaired_bessel_formula():
    assert Intensity(0.05, 0.08, 0.3).survival_mean(10) == pytest.approx(0.511995, abs=1e-6)


@pytest.mark.parametrize(("beta", "volatility"), [(0, 0.001), (0.5, 0.004), (0.5, 0.03), (1, 1e-4), (1, 0.2)])
def test_twin_cohorts_have_their_variance_for_a_covariance(beta, volatility):
    twins = CorrelatedIntensities([Intensity(0.01, 0.08, volatility, beta)] * 2, 1.0)
    covariance = twins.survival_covariance(25)
    assert covariance[0, 1] == pytest.approx(covariance[0, 0], rel=2e-3)
    survival = twins.simulate(25, draws=4000, steps=4).survival[..., -1]
    np.testing.assert_allclose(survival[:, 0], survival[:, 1], atol=1e-5)
    assert within(measures.variance(survival[:, 0]), covariance[0, 0])


@pytest.mark.parametrize("beta", [0, 0.5, 1])
def test_survival_runs_from_one_to_nothing(beta):
    model = Intensity(0.02, 0.1, 0.005 * 0.02 ** (1 - beta), beta)
    np.testing.assert_allclose(model.survival_mean([0, 80]), [1, 0], atol=1e-12)
    np.testing.assert_allclose(model.survival_variance([0, 80]), 0, atol=1e-12)


ONE = Intensity(0.01, 0.08, 0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Intensity(0.01, 0.08, 0.02, 0.7), "0, 0.5 or 1"),
        (lambda: Intensity(0, 0.08, 0.02), "above zero"),
        (lambda: Intensity(0.01, 8, 0.02), "9% a year"),
        (lambda: Intensity([0.01, 0.02], 0.08, 0.02), "one number"),
        (lambda: ONE.survival_mean(-1), "zero or more"),
        (lambda: ONE.simulate(2.5, draws=10), "whole number"),
        (lambda: Intensity(0.001, 0.06637, 0.00056, 0).survival_mean([50, 52]), "rising after 52 years"),
        (lambda: CorrelatedIntensities([ONE] * 3, -0.9), "eigenvalue"),
        (lambda: CorrelatedIntensities([ONE] * 3, np.eye(2)), "3 by 3"),
        (lambda: CorrelatedIntensities([ONE, Intensity(0.01, 0.08, 0, 0)]), "same `beta`"),
        (lambda: CorrelatedIntensities([ONE] * 3).endowment_mean([1, 2], 10), "each of the 3"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
