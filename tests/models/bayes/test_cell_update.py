"""What holds for every model that needs no sampler."""

import numpy as np
import pytest

from models.bayes.beta_binomial import BetaBinomial
from models.bayes.comparison import compare
from models.bayes.law_model import MaximumLikelihoodLaw
from models.bayes.poisson_gamma import PoissonGamma
from models.bayes.scenario_set import ScenarioSet
from models.errors import InputError
from models.mortality.groups import Grouping
from models.mortality.laws import Gompertz
from tests.models.bayes.portfolios import YEARS, simulated, weighted, without

LAWS = {str(mode): Gompertz(mode, 10) for mode in (87.8, 88, 88.2)}
EXACT = {
    "force": PoissonGamma(forgetting=0.9),
    "probability": PoissonGamma(form="probability"),
    "beta-binomial": BetaBinomial(),
    "shared": ScenarioSet(LAWS),
    "separate": ScenarioSet(LAWS, shared=False),
}
MODELS = EXACT | {"law": MaximumLikelihoodLaw()}


@pytest.mark.parametrize("name", EXACT)
def test_a_left_out_score_is_that_of_a_fit_without_the_cell(name):
    experience, cell = simulated(lives=50), (1, 25, 4)
    refitted = EXACT[name].fit(without(experience, cell)).predict(experience)["log_score"]
    assert EXACT[name].fit(experience).leave_one_out().values[cell] == pytest.approx(refitted.values[cell])


@pytest.mark.parametrize("name", MODELS)
def test_simulated_deaths_follow_the_predictive_law(name):
    experience = simulated(lives=300)
    update, later = MODELS[name].fit(experience.between(None, 2017)), experience.between(2018)
    deaths, predicted = update.death_draws(later, draws=2000, seed=0), update.predict(later)
    assert (abs(deaths.mean("draw") - predicted["mean"]) < 4.5 * deaths.std("draw") / np.sqrt(2000)).all()
    assert abs(deaths.quantile(0.95, "draw", method="inverted_cdf") - predicted["upper"]).max() <= 1


@pytest.mark.parametrize("name", MODELS)
def test_a_year_without_weight_changes_nothing(name):
    usual, pandemic = simulated(), simulated()
    pandemic.cells["deaths"].values[:, :, 5] *= 2
    first, second = (MODELS[name].fit(weighted(each, YEARS != 2015)) for each in (usual, pandemic))
    np.testing.assert_allclose(first.adjustment()["mean"], second.adjustment()["mean"], rtol=1e-3)
    assert second.diagnostics.fits


@pytest.mark.parametrize("name", MODELS)
def test_the_stored_log_likelihood_averages_to_the_predictive(name):
    update = MODELS[name].fit(experience := simulated())
    averaged = np.log(np.exp(update.to_datatree()["log_likelihood"]["deaths"]).mean(("chain", "draw")))
    np.testing.assert_allclose(averaged, update.predict(experience)["log_score"].values.ravel(), atol=0.1)


def test_other_groups_cannot_be_predicted():
    with pytest.raises(InputError, match="fitted to the groups F, M"):
        PoissonGamma().fit(simulated()).predict(simulated(grouping=Grouping()))


def test_the_comparison_prefers_the_model_that_made_the_data():
    experience = simulated(0.7, lives=100)
    updates = {
        name: model.fit(experience)
        for name, model in (("tight", PoissonGamma(0.005)), ("true", PoissonGamma(0.3)))
    }
    table, gaps = (
        compare(updates),
        (updates["tight"].leave_one_out() - updates["true"].leave_one_out()).values,
    )
    assert list(table.index) == ["true", "tight"]
    assert table.loc["tight", "difference"] == pytest.approx(gaps.sum())
    assert table.loc["tight", "difference_standard_error"] == pytest.approx(gaps.std() * np.sqrt(600))
    with pytest.raises(InputError, match="'other' was fitted to other experience"):
        compare(updates | {"other": PoissonGamma().fit(simulated(seed=1))})


@pytest.mark.parametrize("model", [BetaBinomial(1e-4), PoissonGamma(1e-4, form="probability")])
def test_models_that_hold_the_same_rates_score_the_same_on_either_kind_of_exposure(model):
    experience = simulated(lives=3)
    table = compare({"initial": model.fit(experience), "central": PoissonGamma(1e-4).fit(experience)})
    assert table["difference"].min() > -1e-3
