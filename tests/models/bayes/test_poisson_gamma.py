import numpy as np
import pytest
from scipy import stats

from models.bayes.counts import NegativeBinomial
from models.bayes.poisson_gamma import PoissonGamma
from models.errors import InputError
from models.mortality.experience import Experience
from models.mortality.laws import Logistic
from tests.models.bayes.portfolios import AGES, BASIS, TABLE, YEARS, failed, simulated, weighted
from tests.support import assert_matches, cases


def one_cell(deaths, lives, q, age=65, year=2000):
    return Experience.from_arrays(deaths, lives, lives * q, ages=age, years=year, exposure_kind="initial")


def follow_cohort(inputs, years, deaths_in):
    """The update after each year, and the lives that are left."""
    q = Logistic(inputs["G"], inputs["H"]).table().q[inputs["entry_age"] :]
    model = PoissonGamma(
        inputs["prior_shape"] ** -0.5, inputs["prior_shape"] / inputs["prior_rate"], "probability"
    )
    updates, lives = [model.fit(one_cell(0, 0, 0, year=1999))], inputs["lives"]
    for year in range(years):
        deaths = deaths_in(year, lives * q[year])
        updates.append(updates[-1].after(one_cell(deaths, lives, q[year], 65 + year, 2000 + year)))
        lives -= deaths
    return updates, lives, q[years]


@pytest.mark.parametrize("case", cases("monitoring", "best_estimate_q"))
def test_the_best_estimate_table(case):
    inputs = case["inputs"]
    assert_matches(case, {"q": Logistic(inputs["G"], inputs["H"]).table().q[inputs["ages"]]})


@pytest.mark.parametrize("case", cases("monitoring", "poisson_gamma_ratio"))
def test_a_cohort_updated_year_by_year(case):
    inputs = case["inputs"]
    updates, lives, _ = follow_cohort(
        inputs, inputs["years"], lambda _, due: inputs["deaths_over_expected"] * due
    )
    path = [update.shape[0] / update.rate[0] for update in updates]
    final = {"final_shape": updates[-1].shape[0], "final_rate": updates[-1].rate[0], "final_lives": lives}
    assert_matches(case, {"adjustment": path, **final})


@pytest.mark.parametrize("case", cases("monitoring", "poisson_gamma_observed"))
def test_the_prediction_for_the_next_year(case):
    inputs = case["inputs"]
    (*_, update), lives, q = follow_cohort(inputs, 5, lambda year, _: inputs["deaths"][year])
    predictions = [update.predict(one_cell(deaths, lives, q, 70, 2005)) for deaths in inputs["pmf_at"]]
    figures = {
        "shape": update.shape[0],
        "rate": update.rate[0],
        "adjustment": update.adjustment()["mean"].item(),
        "next_year_mean": predictions[0]["mean"].item(),
        "next_year_variance": NegativeBinomial(update.shape, update.rate, lives * q).variance[0],
        "next_year_pmf": [np.exp(each["log_score"].item()) for each in predictions],
    }
    assert_matches(case, figures)


@pytest.mark.parametrize("options", [{}, {"forgetting": 0.8}, {"form": "probability"}])
def test_ten_yearly_updates_equal_one_on_all_ten_years(options):
    model, experience = PoissonGamma(**options), weighted(simulated(0.9), np.linspace(0.5, 1, 10))
    update, at_once = model.fit(experience.between(2010, 2010)), model.fit(experience)
    for year in YEARS[1:]:
        update = update.after(experience.between(year, year))
    np.testing.assert_allclose([update.shape, update.rate], [at_once.shape, at_once.rate], rtol=1e-12)
    np.testing.assert_allclose(update.leave_one_out(), at_once.leave_one_out(), rtol=1e-9)


def test_a_year_cannot_be_counted_twice():
    with pytest.raises(InputError, match="after 2019"):
        PoissonGamma().fit(simulated()).after(simulated().between(2019))


def test_a_cell_without_deaths_is_evidence():
    update = PoissonGamma(10**-0.5).fit(Experience.from_arrays(0, 100, 2, ages=60, years=2000))
    assert update.adjustment()["mean"].item() == pytest.approx(10 / 12)


def test_intervals_are_the_quantiles_of_the_gamma_and_negative_binomial_laws():
    experience = simulated(0.9, lives=50)
    update = PoissonGamma().fit(experience)
    bounds = stats.gamma.ppf([[0.025], [0.975]], update.shape, scale=1 / update.rate)
    np.testing.assert_allclose(update.adjustment()[["lower", "upper"]].to_dataarray(), bounds)
    shape, rate = update.shape[:, None, None], update.rate[:, None, None]
    law, predicted = (
        stats.nbinom(shape, rate / (rate + experience.cells["expected"].values)),
        update.predict(experience),
    )
    np.testing.assert_array_equal([predicted["lower"], predicted["upper"]], [law.ppf(0.05), law.ppf(0.95)])
    np.testing.assert_allclose(predicted["log_score"], law.logpmf(experience.cells["deaths"]))


def test_forgetting_follows_a_shift():
    experience = simulated(np.where(YEARS < 2015, 1.0, 0.7), lives=2000)
    steady, fading = (PoissonGamma(forgetting=rate).fit(experience).adjustment() for rate in (1, 0.5))
    np.testing.assert_allclose(steady["mean"], 0.85, atol=0.02)
    np.testing.assert_allclose(fading["mean"], 0.71, atol=0.03)
    assert (fading["sd"] > steady["sd"]).all()


@pytest.mark.parametrize("form", ["force", "probability"])
def test_draws_have_the_posterior_moments_and_act_on_the_right_rate(form):
    update = PoissonGamma(form=form).fit(simulated(0.8))
    q, base = update.scenarios(BASIS, draws=2000, seed=1).rates(95, 2030).values[..., 0, 0], TABLE.q[95]
    factors = q / base if form == "probability" else np.log1p(-q) / np.log1p(-base)
    np.testing.assert_allclose(factors.mean(axis=0), update.adjustment()["mean"], rtol=1e-4)
    np.testing.assert_allclose(factors.std(axis=0), update.adjustment()["sd"], rtol=5e-3)
    assert abs(np.corrcoef(factors.T)[0, 1]) < 0.08


def test_initial_exposure_is_converted_for_the_force():
    update = PoissonGamma().fit(simulated(lives=100_000, kind="initial"))
    np.testing.assert_allclose(update.adjustment()["mean"], 1, atol=0.003)


@pytest.mark.parametrize(
    ("factor", "check"),
    [
        (np.linspace(1.2, 0.8, YEARS.size), "Deaths by year (p-value)"),
        (np.linspace(0.6, 1.2, AGES.size)[:, None], "Deaths by age (p-value)"),
        (0.5, "Total deaths against the prior (p-value)"),
    ],
)
def test_the_verdict_names_what_one_factor_misses(factor, check):
    assert check in failed(PoissonGamma().fit(simulated(factor)))


@pytest.mark.parametrize("lives", [2, 500])
def test_a_true_model_is_seldom_rejected(lives):
    assert (
        sum(bool(failed(PoissonGamma().fit(simulated(lives=lives, seed=seed)))) for seed in range(100)) <= 5
    )


@pytest.mark.parametrize(
    "options", [{"prior_cv": 0}, {"prior_mean": np.nan}, {"forgetting": 1.1}, {"form": "q"}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        PoissonGamma(**options)
