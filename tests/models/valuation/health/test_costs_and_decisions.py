from functools import cache

import numpy as np
import pytest

from models.errors import InputError
from models.phase_type.ageing import swedish_1911
from models.phase_type.distribution import PhaseType
from models.valuation.health.costs import AgeCosts, state_costs, suggested_states
from models.valuation.health.decisions import Consumption, Treatment, compare_treatments
from models.valuation.health.yearly import YearlyCosts, iid_costs
from tests.models.phase_type.reference import cyclic
from tests.support import cases

AGES = np.arange(1, 101)
LINEAR = AgeCosts(AGES, 1 + 0.09 * AGES)


@cache
def fitted():
    return state_costs(swedish_1911(), LINEAR)


@pytest.mark.parametrize("case", cases("phase_type", "cost_fit", "printed_cost", "printed_mean_S"))
def test_cost_fit_reference_cases(case):
    model, name, expected = swedish_1911(), case["id"], case["expected"]
    rate = 1 / case["inputs"].get("v", 1) - 1
    if name == "cost_fit_minimum":
        found = {"sum_of_squares": ((model.state_distribution(AGES) @ fitted() - LINEAR.mean) ** 2).sum()}
    elif name.startswith("printed_cost"):
        found = (fitted() / -model.generator.diagonal())[89:170].sum()
    else:
        iid = iid_costs(model, 40, LINEAR.mean[39:, None], rate=rate)
        found = (iid if "S3" in name else YearlyCosts(fitted())).mean(model.at_age(40), rate)
    assert found == pytest.approx(expected, rel=case["tolerance"]["rel"])
    assert found == pytest.approx(case.get("recomputed_value", expected), rel=1e-3)


def test_costs_by_state_rise_within_their_bounds_and_reproduce_bands():
    assert fitted()[0] >= 0 and fitted()[-1] <= 10 and (np.diff(fitted()) >= 0).all()
    model, truth = swedish_1911(), np.linspace(100, 900, 200)
    ages, ends = [20, 50, 65, 80], [40, 65, 80, np.inf]
    alive = [
        model.occupancy(np.arange(low, min(high, 131))).sum(axis=0)
        for low, high in zip(ages, ends, strict=True)
    ]
    means = [row @ truth / row.sum() for row in alive]
    found = state_costs(model, AgeCosts(ages, means, ends), highest=1000)
    assert [row @ found / row.sum() for row in alive] == pytest.approx(means, rel=1e-5)


def test_the_three_weightings_mix_the_laws_of_the_ages():
    halving = PhaseType([1], [[-np.log(2)]])
    for weighting, first in {"uniform": 1 / 2, "survival": 2 / 3, "discounted": 1 / 1.4}.items():
        mixed = iid_costs(halving, 30, [0, 10], [[1, 0], [0, 1]], weighting=weighting, rate=0.25)
        assert mixed.values.tolist() == [[0, 10]]
        assert mixed.probabilities[0] == pytest.approx([first, 1 - first])


def test_an_observed_cost_suggests_states():
    assert suggested_states([1, 1, 4, 4, 4, 9], 5.0) == (3, 5)
    assert suggested_states([1, 1, 4, 4, 4, 9], 50.0) == (6, 6)
    costs = YearlyCosts([0, 3], [[0.9, 0.1], [0.6, 0.4], [0.1, 0.9]])
    assert costs.given(cyclic(), 3).initial == pytest.approx([0.2, 0.8, 0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([60, 50], [1, 2]), "above the one before"),
        (([50, 60], [1, 2], [65, 70]), "not after the next band"),
        (([50, 60], [1]), "one cost for each"),
        (([50.5], [1]), "whole number"),
    ],
)
def test_bad_bands_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        AgeCosts(*arguments)


@pytest.mark.parametrize("case", cases("phase_type", "consumption"))
def test_consumption_reference_cases(case):
    given, expected = case["inputs"], dict(case["expected"])
    rates = np.expm1([given["r"], given["alpha"]])
    plan = Consumption(
        swedish_1911().at_age(given["age"]), given["W"], given["D"], given["gamma"], *rates, given["pi0"]
    )
    expected |= expected.pop("c_at")
    found = dict(zip(["c0", "10", "20"], plan.spending([0, 10, 20]), strict=True))
    found |= {"flat_limit": plan.flat_level, "crossing_time": plan.crossing_time}
    assert found == pytest.approx(expected, rel=case["tolerance"]["rel"])
    assert plan.savings([0, given["D"]]) == pytest.approx([given["W"], 0], abs=1e-9)


def test_treatments_with_exponential_lives_have_closed_forms():
    usual = Treatment(PhaseType([1], [[-0.2]]), 0.6, 1000)
    new = Treatment(PhaseType([1], [[-0.1]]), 0.7, 1500, price=20_000)
    table = compare_treatments(usual, new, 0.0, qaly_value=30_000)
    assert table["gain"].tolist() == pytest.approx([4, 30_000, 90_000])
    assert table.attrs["cost_per_qaly"] == pytest.approx(7500)
    assert table["new_sd"].tolist() == pytest.approx([7, 15_000, 195_000])
    assert table.loc["cost", "new_upper"] == pytest.approx(20_000 + 15_000 * np.log(40), rel=1e-3)
    cheaper = Treatment(new.life, 0.7, 100)
    assert compare_treatments(usual, cheaper, 0.03, qaly_value=0, term=5).attrs["cost_per_qaly"] is None
