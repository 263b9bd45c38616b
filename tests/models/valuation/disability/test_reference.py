"""The figures of Xia (2012), as printed where they are right and as recomputed where they are not."""

import numpy as np
import pytest

from models.valuation.disability import chain
from tests.support import assert_matches, cases
from tests.xia import GROUPS, MODEL, interest_model, portfolio


def equation_4_8(generators):
    """The source's approximate step, by cell, row, column and draw. Its rows do not add up to 1."""
    return np.where(np.eye(4, dtype=bool)[:, :, None], np.exp(generators), generators)


@pytest.fixture
def inputs(case, monkeypatch):
    if case["inputs"]["step"] == "approximate":
        monkeypatch.setattr(chain, "lane_exponentials", equation_4_8)
    return case["inputs"]


def figures(risks, per):
    splits = {"given_rates": risks.given_rates, "given_states": risks.given_states}
    parts = {f"{name}_{given}": part / per**2 for given in splits for name, part in splits[given].items()}
    return parts | {"mean": risks.mean / per, "total_variance": risks.variance / per**2}


def gathered(rows):
    return {name: [row[name] for row in rows] for name in rows[0]}


@pytest.mark.parametrize("case", cases("disability", "half_year_matrix", "ten_year_matrix"))
def test_matrices(case):
    age = case["inputs"]["age"]
    matrix = MODEL.probabilities(age, case["inputs"].get("years", 0.5)).to_numpy()
    if case["inputs"]["step"] == "approximate":
        matrix = equation_4_8(MODEL.generators(MODEL.rates(age) / 2)[..., None])[..., 0]
    assert_matches(case, {"matrix": matrix})


@pytest.mark.parametrize("case", cases("disability", "table_6_2", "groups_correct"))
def test_uniform_portfolios(case, inputs):
    interest = interest_model(inputs["interest"])
    rows = [figures(portfolio([group]).risks(None, interest), group["policies"]) for group in GROUPS]
    assert_matches(case, gathered(rows))


@pytest.mark.parametrize("method", ["cash-flow", "recursion"])
@pytest.mark.parametrize("case", cases("disability", "table_6_3", "portfolio_correct"))
def test_the_mixed_portfolio(case, inputs, method):
    risks = portfolio().risks(None, interest_model(inputs["interest"]), method=method)
    assert_matches(case, figures(risks, 4480))


@pytest.mark.parametrize("case", cases("disability", "table_6_4", "totals_correct"))
def test_each_cover_alone(case, inputs):
    policies = portfolio(cover=inputs["benefits"])
    found = gathered([figures(policies.risks(None, interest_model(each)), 1) for each in inputs["interest"]])
    assert_matches(
        case, found | {"insurance_given_states_over_N": np.divide(found["insurance_given_states"], 4480)}
    )


@pytest.mark.parametrize("method", ["cash-flow", "recursion"])
@pytest.mark.parametrize("case", cases("disability", "single_policy"))
def test_single_policies(case, inputs, method):
    policies = [portfolio([inputs | {"policies": 1, "age": age}]) for age in inputs["ages"]]
    risks = [policy.risks(None, interest_model(inputs["interest"]), method=method) for policy in policies]
    assert_matches(case, {"mean": [r.mean for r in risks], "variance": [r.variance for r in risks]})
