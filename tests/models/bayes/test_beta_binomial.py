import numpy as np
import pytest
from scipy import stats

from models.bayes.beta_binomial import BetaBinomial
from models.bayes.counts import PolyaCounts
from models.mortality.experience import Experience
from tests.models.bayes.portfolios import AGES, IMPROVING, TABLE, YEARS, failed, simulated
from tests.support import assert_matches, cases


@pytest.mark.parametrize("case", cases("monitoring", "beta_binomial"))
def test_the_prior_predictive(case):
    lives, a, b = (case["inputs"][name] for name in ("lives", "a", "b"))
    prior = BetaBinomial(a**-0.5).fit(Experience.from_arrays(0, 0, 0, ages=65, years=2000))
    predictions = [
        prior.predict(
            Experience.from_arrays(
                deaths, lives, lives * a / (a + b), ages=65, years=2001, exposure_kind="initial"
            )
        )
        for deaths in case["inputs"]["pmf_at"]
    ]
    pmf = [np.exp(each["log_score"].item()) for each in predictions]
    assert_matches(
        case,
        {"pmf": pmf, "mean": predictions[0]["mean"].item(), "variance": PolyaCounts(a, b, lives).variance},
    )


def test_the_posterior_and_its_predictions_at_one_age():
    experience = simulated(0.8, kind="initial")
    update, deaths = BetaBinomial(0.2).fit(experience), experience.cells["deaths"].values[1, -1]
    a, b = 25 + deaths.sum(), 25 * (1 / TABLE.q[89] - 1) + 2000 - deaths.sum()
    row = update.to_dataframe().iloc[-1]
    np.testing.assert_allclose(row[["lower", "upper"]].to_numpy(float), stats.beta.interval(0.95, a, b))
    predicted, law = update.predict(experience).isel(group=1, age=-1), stats.betabinom(200, a, b)
    np.testing.assert_array_equal([predicted["lower"][0], predicted["upper"][0]], law.ppf([0.05, 0.95]))
    np.testing.assert_allclose(predicted["log_score"], law.logpmf(deaths))


def test_seen_ages_move_and_others_keep_their_prior_in_every_future_year():
    update = BetaBinomial().fit(simulated(0.7, lives=50_000, basis=IMPROVING, kind="initial"))
    ratio = (
        update.scenarios(IMPROVING, draws=2000, seed=0).rates([80, 100], 2040)
        / IMPROVING.rates([80, 100], 2040).values
    )
    np.testing.assert_allclose(ratio.mean("draw").squeeze(), [[0.7, 1]] * 2, atol=0.02)
    np.testing.assert_allclose(ratio.std("draw").sel(age=100), 0.1 * np.sqrt(1 - TABLE.q[100]), rtol=0.08)
    assert not any("year" in name for name in failed(update))


def test_the_verdict():
    assert not failed(BetaBinomial().fit(simulated(kind="initial")))
    drifting = simulated(np.linspace(1.2, 0.8, YEARS.size), kind="initial")
    assert failed(BetaBinomial().fit(drifting)) == ["Deaths by year (p-value)"]
    assert "Total deaths against the prior (p-value)" in failed(BetaBinomial().fit(simulated(0.8)))


def test_a_death_on_less_than_a_year_of_exposure_is_one_life():
    experience = Experience.from_arrays(1, 0.3, 0.15, ages=AGES[0], years=2000, exposure_kind="initial")
    assert BetaBinomial(1).fit(experience).to_dataframe()["mean"].item() == pytest.approx(2 / 3)
