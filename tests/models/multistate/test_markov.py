import math

import numpy as np
import pytest
from scipy.linalg import expm

from models.errors import InputError
from models.mortality.laws import Makeham
from models.mortality.scenarios import StaticScenarios
from models.mortality.table import LifeTable
from models.multistate import standard
from models.multistate.intensities import MORTALITY, by_age
from models.multistate.markov import MarkovModel
from models.multistate.matrices import exponentials
from models.multistate.paths import simulate_paths
from models.multistate.scenarios import TransitionScenarios
from tests.models.multistate.laws import danish, law
from tests.support import assert_matches, cases


@pytest.mark.parametrize("case", cases("life", "life_expectancy"))
def test_printed_expectancies(case):
    model = standard.single_life(law(case["inputs"]["mortality"]))
    assert_matches(case, {"expectancy": model.expected_years(case["inputs"]["age"]).sum()})


@pytest.mark.parametrize("case", cases("life", "survival"))
def test_survival(case):
    model, ages = standard.single_life(law(case["inputs"]["mortality"])), case["inputs"]["ages"]
    actual = {
        "complete_expectancy": [model.expected_years(age)["alive"] for age in ages],
        "curtate_expectancy": [
            model.project("alive", age, 130 - age)["alive"].iloc[1:].sum() for age in ages
        ],
        "one_year_q": [model.probabilities(age, 1).loc["alive", "dead"] for age in ages],
    }
    assert_matches(case, actual)


@pytest.mark.parametrize("case", cases("life", "state_probabilities"))
def test_state_probabilities(case):
    shares = danish(case["inputs"]).project("active", 20, 60)
    assert_matches(case, {"active_disabled_dead": shares.loc[case["inputs"]["ages"]].to_numpy()})


@pytest.mark.parametrize("case", cases("life", "euler"))
def test_euler_scheme(case):
    model, steps = danish(case["inputs"]), case["inputs"]["substeps_per_year"]
    ends = [model.project("active", 20, 45, euler=count).iloc[-1] for count in steps]
    assert_matches(case, {"active_disabled_dead": ends})
    with pytest.raises(InputError, match="negative probability from age 89"):
        model.project("active", 20, 80, euler=1)


@pytest.mark.parametrize("case", cases("life", "binomial"))
def test_survivors_seen_each_year_have_the_binomial_likelihood(case):
    model, alive = standard.single_life(law(case["inputs"]["mortality"])), case["inputs"]["survivors_by_age"]
    chances = model.matrices(case["inputs"]["first_age"], len(alive) - 1)[:, 0]
    likelihood = np.log(chances[:, 0]) @ alive[1:] - np.log(chances[:, 1]) @ np.diff(alive)
    assert_matches(case, {"log_likelihood": likelihood})


def test_exponentials_agree_with_scipy_over_many_sizes_of_rate():
    random = np.random.default_rng(1)
    rates = random.random((40, 5, 5)) * np.logspace(-6, 3, 40)[:, None, None]
    generators = rates - np.eye(5) * rates.sum(axis=2, keepdims=True)
    np.testing.assert_allclose(exponentials(generators), expm(generators), atol=1e-11)


def test_tables_are_exact_between_birthdays_and_for_a_spouse_of_another_age():
    table = LifeTable([0.1, 0.2, 0.3, 0.4, 0.5, 1], 60)
    both = standard.joint_life(table, table, 0.43).probabilities(60.3, 2.5).loc["both", "both"]
    assert both == pytest.approx(table.survival(60.3, 2.5) * table.survival(60.73, 2.5), rel=1e-9)


def test_multiple_decrements_share_the_exits_in_proportion():
    counts = standard.multiple_decrement(dead=0.01, lapsed=0.04).project({"active": 1000}, 40, 10)
    np.testing.assert_allclose(
        counts.iloc[-1], [1000 * math.exp(-0.5), *(np.array([200, 800]) * -math.expm1(-0.5))]
    )


def test_nobody_returns_from_permanent_care():
    model = standard.care_community(
        independent_to_temporary=0.1,
        independent_to_permanent=0.02,
        temporary_to_independent=2,
        temporary_to_permanent=0.5,
        death=0.03,
        death_in_care=0.25,
    )
    assert model.expected_years(70, "permanent").to_dict() == pytest.approx(
        {"independent": 0, "temporary": 0, "permanent": 4}, abs=1e-5
    )


def test_scenarios_take_death_from_the_mortality_draw_by_draw():
    mortality = StaticScenarios(np.full((3, 1, 131), 0.01) * np.arange(1, 4)[:, None, None])
    model = MarkovModel({("well", "ill"): 0.1, ("well", "dead"): MORTALITY, ("ill", "dead"): 2 * MORTALITY})
    force = TransitionScenarios.of(model).projected_force(mortality, [50], 2025.0, 5, slice(1, 3))
    np.testing.assert_allclose(force[:, 0, 0, 0], [[0.1, 0.02, 0.04], [0.1, 0.03, 0.06]])


def test_simulated_paths_follow_the_projected_counts():
    model = standard.danish_disability(recovery=0.2, active_mortality=0.6)
    paths = simulate_paths(model, 50, "active", 30, 2, draws=40_000, seed=1)
    shares = model.project("active", 50, 30, 2).iloc[10::10]
    error = np.sqrt(shares * (1 - shares) / paths.draws)
    assert (abs(paths.counts().iloc[10::10] / paths.draws - shares) < 4 * error).all(axis=None)
    assert np.bincount(paths.states[:, -1]).tolist() == paths.counts().iloc[-1].tolist()
    assert (paths.to_dataframe()["to"] == "dead").sum() == paths.counts()["dead"].iloc[-1]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: MarkovModel({("a", "b"): -0.1}), "from a to b must be zero or more, not -0.1"),
        (lambda: MarkovModel({("a", "b"): lambda age: 50 - age}).matrices(49, 2), "zero or more.*at age 50"),
        (lambda: by_age([0.5, 1.2], probabilities=True), "between 0 and 1, not 1.2"),
        (lambda: MarkovModel({("a", "c"): 1}, ["a", "b"]), "no state 'c'; the states are a, b"),
        (lambda: MarkovModel({("a", "a"): 1}), "two different states"),
        (lambda: standard.single_life(0.1).project("living", 40, 1), "no state 'living'"),
        (lambda: standard.single_life(by_age([0.1], 40)).matrices(40, 2), "no rate at age 41"),
        (lambda: standard.single_life(MORTALITY).matrices(40, 2), "valuation's mortality"),
        (lambda: standard.single_life(Makeham(0, 80, 10)).matrices(40, 1.5), "whole number"),
    ],
)
def test_faults_are_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
