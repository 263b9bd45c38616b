"""The conjugate models and the laws in PyMC. Each is compiled once."""

from functools import cache

import numpy as np
import pytest

import monitor
from benchmarks.validation.calibration import calibrated
from benchmarks.validation.small_models import AGES, CASES, calibration, compiled, experience
from models.bayes.comparison import compare
from models.bayes.credibility import prior_sensitivity
from models.bayes.law_model import MaximumLikelihoodLaw
from models.bayes.sampling import leave_one_out
from tests.models.bayes.portfolios import BASIS
from tests.support import ROOT

pytestmark = pytest.mark.sampler


@cache
def fitted(name):
    model, _, kind = CASES[name]
    expected = experience(kind=kind).cells["expected"].values
    data = experience(np.random.default_rng(1).poisson(0.8 * expected), kind)
    tree = model.sampler.sample(compiled(name).with_data(**model.data(data)), seed=1)
    return model.restore(data, model.scored(data, tree))


@pytest.mark.parametrize("name", ["poisson-gamma", "beta-binomial"])
def test_the_sampler_finds_the_closed_form(name):
    sampled = fitted(name)
    exact = sampled.model.fit(sampled.experience)
    assert sampled.diagnostics.sampler
    assert sampled.diagnostics.passed
    gap = (sampled.adjustment() - exact.adjustment()) / exact.adjustment()["sd"]
    assert max(abs(gap["mean"]), abs(gap["sd"])) < 0.08
    assert max(abs(gap["lower"]), abs(gap["upper"])) < 0.25
    forces = [
        update.scenarios(BASIS, draws=4000, seed=0).force(AGES, 2030).mean(axis=0)
        for update in (sampled, exact)
    ]
    np.testing.assert_allclose(*forces, rtol=0.01)


def test_exact_left_out_scores_agree_with_importance_sampling():
    sampled = fitted("poisson-gamma")
    exact = sampled.model.fit(sampled.experience)
    np.testing.assert_allclose(
        sampled.to_datatree()["loo"]["elpd"], exact.leave_one_out().values.ravel(), atol=0.03
    )
    smoothed = leave_one_out(exact.to_datatree()["log_likelihood"]["deaths"])
    np.testing.assert_allclose(smoothed["elpd"], exact.leave_one_out().values.ravel(), atol=0.01)


@pytest.mark.parametrize("name", ["gompertz", "weibull"])
def test_with_many_deaths_a_posterior_is_the_maximum_likelihood_fit(name):
    sampled = fitted(name)
    estimated = MaximumLikelihoodLaw(name).fit(sampled.experience)
    posterior, estimate = sampled.to_dataframe(), estimated.to_dataframe()
    assert sampled.diagnostics.passed
    assert (abs(posterior["mean"] - estimate["estimate"]) < 0.25 * estimate["standard_error"]).all()
    np.testing.assert_allclose(posterior["sd"], estimate["standard_error"], rtol=0.1)
    assert compare({"sampled": sampled, "estimated": estimated})["difference"].min() > -0.5
    varied = prior_sensitivity(sampled)
    assert varied["reliable"].all()
    assert 0 < varied["shift"].abs().max() < 0.2


@pytest.mark.parametrize("name", CASES)
def test_simulation_based_calibration(name):
    table = calibration(name, 20)
    assert calibrated(table), table


def test_a_study_samples_a_law_under_its_own_priors():
    update = {
        "model": "gompertz",
        "priors": {"slope": {"distribution": "log-normal", "median": 0.125, "log_sd": 0.002}},
    }
    study = monitor.load_study(ROOT / "examples" / "gompertz.toml", study={"draws": 200}, update=update)
    summary = monitor.run(study).summary
    assert summary["diagnostics"]["passed"]
    assert summary["law"]["M"]["dispersion"]["mean"] == pytest.approx(8, abs=0.01)
    assert summary["liabilities"]["pensions"]["variance"]["level"] > 0
