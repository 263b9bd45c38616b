import numpy as np
import pytest
from scipy import stats

from benchmarks.validation.small_models import simulated_lives
from models.bayes.lifetime_mixture import LifetimeMixture, Tabulated, weibull_grid
from models.bayes.scenario_set import ScenarioSet
from models.errors import InputError
from models.mortality.basis import Basis
from models.mortality.factors import AdjustedScenarios, BilinearFactor
from models.mortality.groups import Grouping
from models.mortality.laws import Gompertz, Weibull
from models.mortality.lifetimes import Lifetimes
from models.mortality.table import LifeTable
from tests.models.bayes.portfolios import BASIS, IMPROVING, TABLE, failed, simulated
from tests.support import assert_matches, cases

FACTORS = {"light": 0.9, "table": 1.0, "heavy": 1.1}
TABLES = {name: Basis(LifeTable(1 - (1 - TABLE.q) ** factor)) for name, factor in FACTORS.items()}


def grid(inputs):
    return list(weibull_grid(inputs["shape_rows"], inputs["scale_columns"]).values())


@pytest.mark.parametrize("case", cases("monitoring", "weibull_tables"))
def test_the_moments_of_each_weibull_law(case):
    inputs = case["inputs"]
    moments = [
        LifetimeMixture([law], [1]).moments(inputs["age"], inputs["lifetime_cap"]) for law in grid(inputs)
    ]
    assert_matches(
        case,
        {
            name: np.reshape([getattr(each, name) for each in moments], (5, 5))
            for name in ("mean", "variance")
        },
    )


@pytest.mark.parametrize("case", cases("monitoring", "prior_", "posterior_"))
def test_weights_moments_and_mode_of_the_grid(case):
    inputs = case["inputs"]
    mixture = LifetimeMixture(grid(inputs), inputs["prior"])
    if inputs.get("reweighted"):
        mixture = mixture.surviving(inputs["age"])
    if "window" in inputs:
        (start, end), lives = inputs["window"], inputs["lives"]
        ages = inputs.get("death_ages") or np.linspace(start, end, 2 * inputs["deaths"] + 1)[1::2]
        exits = np.append(ages, np.full(lives - len(ages), end))
        mixture = mixture.after(Lifetimes(np.full(lives, start), exits, exits < end))
    moments = mixture.moments(inputs["age"], inputs["lifetime_cap"])
    figures = {
        "expected_variance": moments.process,
        "variance_of_mean": moments.level,
        "total_variance": moments.variance,
    }
    assert_matches(
        case,
        figures | {"mean": moments.mean, "mode": mixture.mode(), "weights": mixture.weights.reshape(5, 5)},
    )


def test_the_predictive_density_and_moments_against_simulated_lives():
    laws, random = [Weibull(7, 82), Gompertz(92, 8)], np.random.default_rng(0)
    sizes = zip(laws, (6000, 14000), strict=True)
    ages = np.concatenate(
        [simulated_lives(law, np.full(size, 65.0), 70, random).exit_age for law, size in sizes]
    )
    mixture = LifetimeMixture(laws, [0.3, 0.7])
    assert mixture.density([60, 85.5], 65) == pytest.approx(
        [0, np.mean(np.abs(ages - 85.5) < 1) / 2], abs=0.003
    )
    assert mixture.moments(65).variance == pytest.approx(ages.var(), rel=0.03)


def test_a_table_has_the_lifetime_of_the_law_behind_it():
    table, law = LifetimeMixture([Tabulated(TABLE.force)], [1]), LifetimeMixture([Gompertz(88, 10)], [1])
    assert table.moments(65).mean == pytest.approx(law.moments(65).mean, abs=0.01)
    assert table.mode(65) == pytest.approx(88, abs=1.01)


@pytest.mark.parametrize("shared", [True, False])
def test_weights_follow_bayes_rule_and_the_draws_follow_the_weights(shared):
    experience = simulated(np.array([0.95, 1.05])[:, None, None], lives=30)
    update = ScenarioSet(TABLES, [1, 2, 1], shared).fit(experience)
    deaths, expected = experience.cells["deaths"].values, experience.cells["expected"].values
    logs = np.array(
        [stats.poisson.logpmf(deaths, factor * expected).sum((1, 2)) for factor in FACTORS.values()]
    )
    logs = logs.sum(axis=1, keepdims=True) + np.zeros(2) if shared else logs
    weights = np.array([[1], [2], [1]]) * np.exp(logs - logs.max(axis=0))
    np.testing.assert_allclose(update.weights, weights / weights.sum(axis=0), rtol=1e-6)
    scenarios = update.scenarios(BASIS, draws=1000, seed=0)
    factors = scenarios.force(70, 2030)[..., 0, 0] / TABLE.force[70]
    np.testing.assert_allclose(factors.mean(axis=0), update.adjustment()["mean"], atol=3e-4)
    np.testing.assert_allclose(
        scenarios.central().force(70, 2030).ravel() / TABLE.force[70], factors.mean(axis=0), atol=1e-3
    )
    assert np.array_equal(*factors.T) == shared
    assert not failed(update)


def test_a_scenario_follows_the_improvement_of_the_basis():
    experience = simulated(lives=20_000, basis=IMPROVING)
    dated = {
        name: Basis(LifeTable(IMPROVING.rates(range(110), year).values.ravel()))
        for name, year in (("early", 2010), ("middle", 2014))
    }
    update = ScenarioSet(dated, basis=IMPROVING).fit(experience)
    force = update.scenarios(IMPROVING, draws=10, seed=0).force([70, 90], 2040)
    np.testing.assert_allclose(force / IMPROVING.force([70, 90], 2040), 1, atol=0.01)
    assert "Share of the uncertainty kept" in failed(update)


def test_improvement_is_never_counted_twice():
    update = ScenarioSet({"none": BASIS, "fast": IMPROVING}, basis=IMPROVING).fit(
        simulated(lives=20_000, basis=IMPROVING)
    )
    np.testing.assert_allclose(
        update.scenarios(IMPROVING, draws=5, seed=0).force(70, 2040) / IMPROVING.force(70, 2040), 1
    )
    with pytest.raises(InputError, match="twice"):
        update.scenarios(AdjustedScenarios(BASIS, BilinearFactor.flat([0.9, 1.1]), "trend"), draws=2, seed=0)


@pytest.mark.parametrize(
    ("scenarios", "weights", "message"),
    [
        ({"one": BASIS}, None, "at least two"),
        (TABLES, [1, 2], "one weight for each of the 3"),
        (TABLES, [1, -1, 1], "zero or more"),
        (TABLES | {"old": Basis(LifeTable(TABLE.q[70:], 70))}, None, "'old' has no rate at age 60"),
        (TABLES | {"sexes": Basis({"F": TABLE, "M": TABLE})}, None, "depends on 'sex'"),
    ],
)
def test_unusable_sets_are_refused(scenarios, weights, message):
    with pytest.raises(InputError, match=message):
        ScenarioSet(scenarios, weights).fit(simulated(grouping=Grouping()))
