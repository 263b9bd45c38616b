import numpy as np
import pandas as pd
import pytest

from models.errors import InputError
from models.mortality.table import LifeTable
from models.multistate.standard import joint_life, single_life
from models.valuation.contracts import standard
from models.valuation.contracts.payments import InState, OnTransition
from models.valuation.contracts.policy import Policy, run_off
from tests.models.multistate.laws import danish, law
from tests.support import assert_matches, cases, shared

PENSION = standard.deferred_pension(50, 35, 25, frequency=4)
QUARTERLY = standard.annuity(4, 35, frequency=4)


@pytest.mark.parametrize("case", cases("life", "quarterly_premium"))
def test_quarterly_premiums(case):
    policy = Policy(PENSION, single_life(law(case["inputs"]["mortality"])), 30)
    assert_matches(
        case, {"premium": [policy.premium(QUARTERLY, rate) for rate in case["inputs"]["interest"]]}
    )


@pytest.mark.parametrize("case", cases("life", "pension_reserve"))
def test_pension_reserves_agree_forwards_and_backwards(case):
    inputs = case["inputs"]
    model, rate, ages = single_life(law(inputs["mortality"])), inputs["interest"], inputs["ages"]
    premium = Policy(PENSION, model, 30).premium(QUARTERLY, rate)
    policy = Policy(PENSION - premium * QUARTERLY, model, 30)
    actual = {"premium": premium, "savings_value": policy.savings_value(rate)[ages]}
    assert_matches(case, actual | {"reserve": policy.reserves(rate)["alive"][ages]})
    assert_matches(case, actual | {"reserve": policy.retrospective_reserves(rate)[ages]})


@pytest.mark.parametrize("case", cases("life", "single_life"))
def test_single_life_contracts(case):
    def policy(contract):
        return Policy(contract, single_life(law(case["inputs"]["mortality"])), 40)

    yearly = standard.annuity(1, 20)
    actual = {
        "annuity_in_advance": policy(yearly).value(0.04),
        "annuity_in_arrears": policy(standard.annuity(1, 20, timing="arrears")).value(0.04),
        "term_insurance": policy(standard.term_insurance(1, 20)).value(0.04),
        "pure_endowment": policy(standard.pure_endowment(1, 20)).value(0.04),
        "term_premium": policy(standard.term_insurance(100, 20)).premium(yearly, 0.04),
        "endowment_premium": policy(standard.endowment(100, 20, 50)).premium(yearly, 0.04),
    }
    assert_matches(case, actual)


@pytest.mark.parametrize("case", cases("life", "widow"))
def test_widows_pension(case):
    model = joint_life(law(case["inputs"]["his_mortality"]), law(case["inputs"]["her_mortality"]), -3)
    parts = {
        "premium_annuity": standard.annuity(1, 35),
        "retirement_annuity": standard.deferred_pension(1, 35),
        "widow_annuity": standard.widows_pension(),
    }
    actual = {name: Policy(part, model, 30).value(0.04) for name, part in parts.items()}
    scheme = Policy(20 * parts["retirement_annuity"] + 12 * parts["widow_annuity"], model, 30)
    assert_matches(case, actual | {"premium": scheme.premium(parts["premium_annuity"], 0.04)})


def disability_scheme(age):
    benefits = InState("disabled", 30, end=65 - age)
    benefits += InState(("active", "disabled"), 20, start=65 - age, end=121 - age)
    return benefits, InState("active", end=65 - age)


def disability_premium(model, age):
    benefits, premiums = disability_scheme(age)
    return Policy(benefits, model, age).premium(premiums, 0.04)


@pytest.mark.parametrize("case", cases("life", "disability_premium"))
def test_disability_premiums(case):
    model = danish(case["inputs"])
    assert_matches(
        case, {"premium": [disability_premium(model, age) for age in case["inputs"]["entry_ages"]]}
    )


@pytest.mark.parametrize("case", cases("life", "disability_reserve"))
def test_reserves_by_state(case):
    model, (benefits, premiums) = danish(case["inputs"]), disability_scheme(30)
    reserves = Policy(benefits - disability_premium(model, 30) * premiums, model, 30).reserves(0.04)
    assert_matches(case, reserves.loc[case["inputs"]["ages"]])


@pytest.mark.parametrize("case", cases("life", "portfolio"))
def test_run_off_of_a_portfolio(case):
    inputs, ages = case["inputs"], np.arange(30, 90)
    weights = np.exp(-0.05 * abs(ages - (50 if "_II_" in case["id"] else 40)))
    policies, model = [], danish(inputs)
    for age, lives in zip(ages, inputs["policies"] * weights / weights.sum(), strict=True):
        benefits, premiums = disability_scheme(age)
        counts = {"active": 0.9 * lives, "disabled": 0.1 * lives}
        policies.append(Policy(benefits - inputs["premium"] * premiums, model, age, counts))
    flows = run_off(policies).to_numpy()
    present_value = sum(policy.value(0.04) for policy in policies)
    actual = {"net_liability": flows[inputs["years"]], "present_value": present_value}
    assert_matches(case, actual | {"peak_year": flows.argmax()})


def test_gross_premium_by_hand_and_its_reserves():
    policy = Policy(standard.endowment(1000, 2), single_life(LifeTable([0.1, 0.2, 1])), 0)
    expenses = standard.Expenses(initial=30, yearly=5, of_premium=0.04, of_benefit=0.01)
    cover, annuity = 100 / 1.05 + 900 / 1.05**2, 1 + 0.9 / 1.05
    gross = policy.premium(standard.annuity(1, 2), 0.05, expenses)
    assert gross == pytest.approx((1.01 * cover + 30 + 5 * annuity) / (0.96 * annuity))
    net = Policy(policy.contract - standard.annuity(cover / annuity, 2), policy.model, 0)
    expected = [0, 1000 / 1.05 - cover / annuity, 1000]
    np.testing.assert_allclose(net.reserves(0.05)["alive"], expected, atol=1e-9)
    np.testing.assert_allclose(net.retrospective_reserves(0.05), expected, atol=1e-9)


def test_joint_and_last_survivor_add_up_to_the_two_lives():
    his, hers = law([9e-4, 4.4e-5, 0.09]), law([5e-4, 3e-5, 0.09])
    for make in (standard.annuity, standard.whole_life):
        two = make(life="both", frequency=12) + make(life="either", frequency=12)
        apart = [
            Policy(make(frequency=12), single_life(one), age).value(0.03)
            for one, age in ((his, 70), (hers, 66))
        ]
        assert Policy(two, joint_life(his, hers, -4), 70).value(0.03) == pytest.approx(sum(apart), rel=1e-9)


def test_a_contract_in_force_keeps_its_dates():
    model = single_life(0.02)
    later = Policy(standard.endowment(1, 10).after(7.75) + standard.annuity(1, 10).after(7.75), model, 47.75)
    alive = np.exp(-0.02 * np.array([0.25, 1.25]))
    assert later.value(0) == pytest.approx(1 + alive.sum())


def test_a_scaled_table_stays_scaled_in_a_rising_annuity():
    model = single_life(LifeTable([0.2] * 5, closure="constant-force").scaled(0.5))
    survival = model.probabilities(0, 1).loc["alive", "alive"]
    for growth in (0.0, 0.1):
        value = Policy(standard.annuity(1, 3, escalation=growth), model, 0).value(0)
        assert value == pytest.approx(sum((survival * (1 + growth)) ** year for year in range(3)))
    assert survival == pytest.approx(0.9)
    assert Policy(standard.annuity(1, 3), model, 0).value(0) == pytest.approx(2.71)


@pytest.mark.parametrize("year", [1900, 1960, 2017])
def test_the_ssa_columns_follow_from_its_q(year):
    rows = pd.read_csv(shared("data/ssa_PerLifeTables_M_Hist_TR2020.csv"), header=4).query(f"Year == {year}")
    model = single_life(LifeTable(rows["q(x)"].to_numpy()))
    for column, contract in (("a(x)", standard.annuity()), ("A(x)", standard.whole_life())):
        values = Policy(contract, model, 0).reserves(0.023)["alive"].to_numpy()
        np.testing.assert_allclose(values[:101], rows[column][:101], atol=1e-4)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda: Policy(InState("sick"), single_life(0.1), 40),
            "no state 'sick'; the states are alive, dead",
        ),
        (lambda: Policy(OnTransition("dead", "alive"), single_life(0.1), 40), "but nobody can"),
        (lambda: Policy(InState("alive", waiting=1), single_life(0.1), 40), "MultistatePolicies"),
        (lambda: Policy(InState("alive", [1, 2]), single_life(0.1), 40), "one for each of the 1"),
        (
            lambda: Policy(InState("alive"), single_life(0.1), 40).premium(InState("alive", 0), 0),
            "above zero",
        ),
        (lambda: InState("alive", frequency=0), "whole number from 1"),
        (lambda: InState("alive", np.nan), "finite"),
        (lambda: InState("alive", timing="due"), "advance"),
    ],
)
def test_faults_are_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
