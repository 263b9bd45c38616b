import numpy as np
import pytest

from models.bayes.credibility import credibility, prior_sensitivity
from models.bayes.law_model import MaximumLikelihoodLaw
from models.bayes.poisson_gamma import PoissonGamma
from models.errors import InputError
from models.mortality.experience import Experience
from models.mortality.groups import Grouping
from tests.models.bayes.portfolios import simulated


def test_limited_fluctuation_follows_the_square_root_rule():
    found = credibility(Experience.from_arrays(270.55, 30_000, 338.1875, ages=70, years=2000))
    assert found.full_deaths == pytest.approx(1082.2, abs=0.05)
    row = found.to_dataframe().loc["all"]
    assert (row["limited_fluctuation_credibility"], row["limited_fluctuation_adjustment"]) == pytest.approx(
        (0.5, 0.9), abs=1e-4
    )


def test_buhlmann_with_the_prior_variance_is_the_poisson_gamma_mean():
    experience = simulated(0.8, lives=10)
    linear = credibility(experience, between_sd=0.1).table["buhlmann_adjustment"]
    np.testing.assert_allclose(linear, PoissonGamma(0.1).fit(experience).adjustment()["mean"])


@pytest.mark.parametrize("spread", [0, 0.15])
def test_buhlmann_finds_the_spread_of_many_groups(spread):
    factors = np.random.default_rng(0).normal(1, spread, (400, 1, 1))
    experience = simulated(factors, lives=10, grouping=Grouping.of({"scheme": range(400)}))
    assert credibility(experience).between_sd ** 2 == pytest.approx(spread**2, abs=0.003)


class Drawn:
    """The draws of a closed form, as a sampler would offer them."""

    def __init__(self, update):
        self.adjustment_draws = update.adjustment_draws

    def log_prior_draws(self):
        return 100 * (np.log(self.adjustment_draws().values) - self.adjustment_draws().values)


def test_reweighting_agrees_with_a_refit():
    update = PoissonGamma().fit(simulated(0.8, lives=50))
    exact, reweighted = prior_sensitivity(update), prior_sensitivity(Drawn(update))
    deaths, expected = update.shape - 100, update.rate - 100
    np.testing.assert_allclose(
        exact["mean"], np.ravel([(prior + deaths) / (prior + expected) for prior in (50, 200)])
    )
    np.testing.assert_allclose(reweighted[["mean", "sd"]], exact[["mean", "sd"]], atol=1e-3)
    assert reweighted["reliable"].all()


def test_reweighting_is_flagged_when_the_prior_conflicts_with_the_data():
    assert not prior_sensitivity(Drawn(PoissonGamma().fit(simulated(0.2, lives=20))))["reliable"].any()


def test_maximum_likelihood_has_no_prior():
    with pytest.raises(InputError, match="no prior"):
        prior_sensitivity(MaximumLikelihoodLaw().fit(simulated()))
