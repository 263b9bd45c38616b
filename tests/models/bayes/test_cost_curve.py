import numpy as np
import pytest
from scipy.special import digamma, expit, polygamma

from models.bayes.cost_curve import fit_costs
from models.errors import InputError

AGES = np.arange(101)
CHANCE = 1 / (1 + np.exp(-0.5 - 0.02 * AGES))
SIZE = 200 * np.exp(0.02 * AGES + 0.2 * np.sin(AGES / 10))


def records(seed, count=5000):
    """Lognormal sizes, so that the model's gamma is wrong."""
    random = np.random.default_rng(seed)
    ages = random.integers(0, 64, count)
    return ages, (random.random(count) < CHANCE[ages]) * SIZE[ages] * random.lognormal(-0.75, 1.5**0.5, count)


def test_intervals_cover_the_true_curve():
    covered = []
    for seed in range(40):
        lower, upper = np.quantile(
            fit_costs(*records(seed)).sample(draws=500, seed=seed), [0.05, 0.95], axis=0
        )
        covered.append(((lower < CHANCE * SIZE) & (upper > CHANCE * SIZE))[:64].mean())
    assert 0.83 < np.mean(covered) < 0.96


def curve_from_the_prior(random):
    roughness = np.clip(abs(random.normal(0, 0.02)), 0.004, 0.05)
    departures = [random.normal()]
    for _ in range(19):
        departures.append(0.6 * departures[-1] + random.normal(0, 0.8))
    slopes = random.normal(0.02, 0.02) + roughness * np.repeat([4, 1], [5, 15]) * departures
    curve = np.r_[0, np.repeat(slopes, 5).cumsum()]
    return curve - curve[50]


def coverage_under_the_prior(seed):
    """By age, whether the 90% interval holds the truth. Sizes are lognormal, and records stop at 63."""
    random = np.random.default_rng(seed)
    chance, size = expit(1 + curve_from_the_prior(random)), 200 * np.exp(curve_from_the_prior(random))
    ages = random.integers(0, 64, 5000)
    costs = (random.random(5000) < chance[ages]) * size[ages] * random.lognormal(-0.75, 1.5**0.5, 5000)
    lower, upper = np.quantile(fit_costs(ages, costs).sample(draws=500, seed=seed), [0.05, 0.95], axis=0)
    return (lower < chance * size) & (upper > chance * size)


def test_intervals_are_calibrated_over_curves_from_the_prior_within_and_beyond_the_records():
    covered = np.array([coverage_under_the_prior(seed) for seed in range(80)])
    for part in (covered[:, :64].mean(axis=1), covered[:, 64:].mean(axis=1)):
        assert abs(part.mean() - 0.9) < 3 * part.std() / part.size**0.5


def test_at_one_age_the_posterior_is_the_conjugate_one():
    random = np.random.default_rng(1)
    costs = (random.random(2000) < 0.6) * random.gamma(0.8, 500, 2000)
    claims = costs[costs > 0]
    shape, logs = (
        claims.mean() ** 2 / claims.var(),
        np.log(fit_costs(np.full(2000, 40), costs).sample(draws=20_000)[:, 40]),
    )
    # The chance is beta, and the mean size is inverse gamma.
    mean = digamma(claims.size) - digamma(2000) + np.log(shape * claims.sum()) - digamma(shape * claims.size)
    variance = polygamma(1, claims.size) - polygamma(1, 2000) + polygamma(1, shape * claims.size)
    assert logs.mean() == pytest.approx(mean, abs=0.002)
    assert logs.var() == pytest.approx(variance, rel=0.04)


def test_the_band_widens_beyond_the_data_and_the_currency_does_not_matter():
    ages, costs = records(1)
    curve = fit_costs(ages, costs)
    draws = curve.sample(draws=2000)
    assert (np.diff(np.log(draws[:, [40, 63, 75, 90, 100]]).std(axis=0)) > 0).all()
    assert fit_costs(ages, 1e4 * costs).sample(draws=2000) == pytest.approx(1e4 * draws, rel=1e-5)
    assert curve.variation == pytest.approx(np.sqrt(np.exp(1.5) / CHANCE[:64] - 1).mean(), rel=0.15)


@pytest.mark.parametrize("costs", [np.full(100, 50.0), np.r_[np.ones(99), 1e9], np.arange(100) % 2 * 7.0])
def test_degenerate_records_still_give_a_curve(costs):
    assert np.isfinite(fit_costs(np.arange(100), costs).sample(draws=100)).all()


def test_too_few_claims_are_refused():
    with pytest.raises(InputError, match="30 or more, not 5"):
        fit_costs(np.arange(50), np.arange(50) < 5)
