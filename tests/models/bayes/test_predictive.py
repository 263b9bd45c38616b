"""Predictions of counts, and the checks of fit that replicate them."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from models.bayes.diagnostics import predictive_checks
from models.bayes.poisson_gamma import PoissonGamma
from models.bayes.predictive import (
    count_draws,
    count_log_probability,
    count_tail,
    posterior_rows,
    predict_counts,
)
from models.mortality.experience import Experience
from models.mortality.groups import Grouping

AGES, YEARS = np.arange(60, 80), np.arange(2015, 2025)


@pytest.mark.parametrize("excess", [None, 0.7])
def test_predictions_are_those_of_the_mixture(excess):
    expected, deaths = np.array([0.02, 3, 40, 900]), np.array([0, 5, 31, 1010])
    experience = Experience.from_arrays(deaths[:, None], 1e4, expected[:, None], ages=range(4), years=[2020])
    means = np.array([0.6, 1, 1.1, 1.7])[:, None] * expected
    laws = stats.poisson(means) if excess is None else stats.nbinom(means / excess, 1 / (1 + excess))
    distribution = laws.cdf(np.arange(3000)[:, None, None]).mean(axis=1)
    predicted = predict_counts(experience, means[:, None, :, None], excess).squeeze()
    assert predicted["lower"].values.tolist() == (distribution < 0.05).sum(axis=0).tolist()
    assert predicted["upper"].values.tolist() == (distribution < 0.95).sum(axis=0).tolist()
    assert predicted["log_score"].values == pytest.approx(np.log(laws.pmf(deaths).mean(axis=0)), rel=1e-4)


def test_a_cell_without_exposure_is_certain_to_have_no_deaths():
    assert count_log_probability(0, 0, 0.5) == 0
    assert not count_draws(np.zeros(5), 0.5, np.random.default_rng(0)).any()


def test_counts_have_the_stated_variance():
    counts = count_draws(np.full(100_000, 8.0), 1.5, np.random.default_rng(0))
    assert [counts.mean(), counts.var()] == pytest.approx([8, 20], rel=0.02)


def test_every_posterior_draw_is_used_equally_often():
    assert set(np.bincount(posterior_rows(10, 25, np.random.default_rng(0)))) == {2, 3}


def failures(factor, *, weight=1.0, prior_cv=0.3):
    deaths = np.random.default_rng(3).poisson(100 * np.broadcast_to(factor, (2, AGES.size, YEARS.size)))
    grouping = Grouping.of({"sex": "FM"})
    experience = Experience.from_arrays(deaths, 1e4, 100, ages=AGES, years=YEARS, grouping=grouping)
    cells = experience.cells.assign(weight=xr.ones_like(experience.cells["deaths"]) * weight)
    update = PoissonGamma(prior_cv).fit(replace(experience, cells=cells))
    return {check.name.split()[-1] for check in predictive_checks(update) if not check.passed}


def test_each_predictive_check_fails_for_its_own_fault():
    assert failures(1) == set()
    assert failures(1 + 0.008 * (AGES[:, None] - 70)) - {"cell"} == {"age"}
    assert failures(1 + 0.008 * (YEARS - 2020)) - {"cell"} == {"year"}
    assert failures(1 + 0.1 * (-1) ** (AGES[:, None] + YEARS)) == {"cell"}
    assert "group" in failures(np.array([1, 1.05])[:, None, None], prior_cv=0.001)


def test_a_year_without_weight_is_not_checked():
    pandemic = np.where(YEARS == 2020, 1.3, 1)
    assert "year" in failures(pandemic)
    assert failures(pandemic, weight=YEARS != 2020) == set()


def test_the_tail_of_a_count_is_the_nearer_one_and_includes_the_count():
    deaths, law = np.array([0.0, 3, 10, 40]), stats.nbinom(20, 2 / 3)
    tails = count_tail(deaths, np.full((1, 4), 10.0), np.full((1, 4), 0.5))
    assert tails == pytest.approx(np.minimum(law.cdf(deaths), law.sf(deaths - 1)), rel=1e-4)
