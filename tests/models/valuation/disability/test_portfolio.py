import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import ks_2samp

from models.errors import InputError
from models.interest.ar1 import AR1
from models.interest.discount import DiscountScenarios, FlatRate
from models.mortality.basis import Basis
from models.mortality.improvement import ImprovementScale
from models.mortality.laws import Gompertz
from models.mortality.scenarios import StaticScenarios
from models.multistate.intensities import MORTALITY, TransitionIntensity
from models.multistate.markov import MarkovModel
from models.multistate.scenarios import TransitionScenarios
from models.multistate.standard import long_term_disability
from models.risk import measures
from models.risk.valuation import value
from models.valuation.contracts.multistate import MultistatePolicies
from models.valuation.contracts.payments import InState, OnTransition
from models.valuation.disability import portfolio as portfolio_module
from models.valuation.disability.comparisons import sensitivities, separately
from models.valuation.disability.portfolio import DisabilityPolicies
from models.valuation.lives import Lives
from tests.xia import MODEL, portfolio

INTEREST = AR1(0.04, 0.8, 0.02)
MOVES = {
    "healthy_to_temporary": lambda age: 0.002 * np.exp(0.06 * age),
    "healthy_to_permanent": 0.01,
    "temporary_to_healthy": 0.8,
    "temporary_to_permanent": 0.2,
}
BUSY = long_term_disability(**MOVES, death=Gompertz(75, 10))


def mixed(transitions=BUSY, lives=None, **changes):
    terms = {"term": [20, 7.5, 12], "temporary": [1, 2, 3], "permanent": 4, "death": [30, 0, 10]}
    terms |= {"count": [20, 3, 5], "state": ["healthy", "temporary", "permanent"]}
    return DisabilityPolicies(lives or Lives([40, 50.5, 45]), transitions, **terms | changes)


def agree(estimate, exact):
    return abs(estimate.value - exact) < 3.5 * estimate.standard_error


@pytest.mark.parametrize("method", ["cash-flow", "recursion"])
@pytest.mark.parametrize("first", [0, 1, 2])
def test_moments_equal_those_of_every_path_enumerated(first, method):
    model = long_term_disability(**MOVES | {"healthy_to_temporary": 0.3}, death=0.2)
    step, times = model.matrices(40, 1)[0], np.arange(1, 5)
    paths = np.array([(first, *path) for path in itertools.product(range(4), repeat=4)])
    chances = step[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    paid = np.array([0, 1, 2, 30])[paths[:, 1:]] * (paths[:, :-1] != 3)
    values = paid @ INTEREST.mean(times)
    second = chances @ np.sum(paid @ INTEREST.second_moment(times) * paid, axis=1)
    policy = DisabilityPolicies(Lives(40), model, 4, 1, 2, 30, state=model.states[first], frequency=1)
    risks = policy.risks(None, INTEREST, method=method)
    assert (risks.mean, risks.variance) == pytest.approx(
        (chances @ values, second - risks.mean**2), rel=1e-12
    )
    assert risks.given_states["insurance"] == pytest.approx(chances @ values**2 - risks.mean**2, rel=1e-12)


@pytest.mark.parametrize("changes", [{}, {"lives": Lives([40.3, 50.9, 45.1]), "term": [19.6, 7.2, 12]}])
def test_the_simulation_has_the_exact_moments(changes):
    policies, discount = mixed(**changes), INTEREST.scenarios(draws=8000, seed=1)
    draws, exact = (
        policies.simulate(None, discount, draws=8000, seed=2),
        policies.exact_moments(None, discount),
    )
    assert agree(measures.mean(draws.values), exact.mean)
    assert agree(measures.mean((draws.values - draws.expected) ** 2), exact.variance["process"])
    assert agree(measures.variance(draws.expected), exact.variance["interest"])
    assert agree(measures.mean(draws.payments[:, 1]), policies.cash_flows()[0, 1:3].sum())


def test_the_same_cover_composed_from_payments_has_the_same_mean_and_variance():
    policies, discount, draws = mixed(lives=Lives([40, 50, 45])), FlatRate(0.03).scenarios(), 4000
    each = np.repeat(range(3), [20, 3, 5])
    terms = {"end": policies.term[each], "frequency": 2}
    contract = InState("temporary", 2 * policies.temporary[each], timing="arrears", **terms)
    contract += InState("permanent", 2 * policies.permanent, timing="arrears", **terms)
    contract += OnTransition(BUSY.states[:3], "dead", policies.death[each], **terms)
    composed = MultistatePolicies(policies.lives.where(each), contract, BUSY, np.take(policies.state, each))
    exact, other = policies.risks(None, discount), composed.simulate(None, discount, draws=draws, seed=1)
    assert other.expected[0] == pytest.approx(exact.mean, rel=1e-10)
    assert agree(measures.mean(other.values), exact.mean)
    assert agree(measures.variance(other.values), exact.variance)
    own = policies.simulate(None, discount, draws=draws, seed=2)
    assert ks_2samp(own.values, other.values).pvalue > 0.001


def test_blocks_do_not_change_the_draws(monkeypatch):
    discount = FlatRate(0.03).scenarios()
    whole = mixed().simulate(None, discount, draws=20, seed=1).values
    monkeypatch.setattr(portfolio_module, "BLOCK", 3)
    np.testing.assert_array_equal(mixed().simulate(None, discount, draws=20, seed=1).values, whole)


@pytest.mark.parametrize(("frequency", "tolerance"), [(1, 2e-3), (2, 5e-4), (12, 2e-5)])
def test_an_age_between_the_points_is_close_to_its_exact_value(frequency, tolerance):
    age, interest = 41.3, FlatRate(0.04)
    shares = MODEL.project("healthy", age, 15, frequency).to_numpy()
    paid = shares[1:, 1] + 2 * shares[1:, 2] + 30 * np.diff(shares[:, 3])
    policy = DisabilityPolicies(Lives(age), MODEL, 15, 1, 2, 30, frequency=frequency)
    assert policy.risks(None, interest).mean == pytest.approx(
        paid @ interest.mean(policy.times), rel=tolerance
    )


def test_cover_to_a_birthday_needs_no_later_rate_and_keeps_its_last_part_period():
    ages = np.random.default_rng(1).uniform(35, 59.9, 200)
    policies = DisabilityPolicies(Lives(ages), MODEL, 60 - ages, death=1)
    hazard = np.append(0, np.cumsum(MODEL.rates(np.arange(35, 60))[:, -1]))
    dying = -np.expm1(np.interp(ages, np.arange(35, 61), hazard) - hazard[-1])
    assert policies.cash_flows().sum() == pytest.approx(dying.sum(), rel=1e-5)


def test_death_rates_follow_the_group_and_the_calendar():
    tables = {"F": Gompertz(88, 9).table(), "M": Gompertz(80, 11).table()}
    basis = Basis(tables, improvement=ImprovementScale(0.03), base_year=2020)
    lives = Lives.of([50, 40], sex=["M", "F"], start=2025.0)
    policies = DisabilityPolicies(lives, long_term_disability(**MOVES), 10, death=[1, 100])
    yearly = [tables[sex].q[age : age + 10] for sex, age in (("M", 50), ("F", 40))]
    q = np.array(yearly) * 0.97 ** np.arange(5, 15)
    assert policies.cash_flows(basis).sum() == pytest.approx(
        (1 - np.prod(1 - q, axis=1)) @ [1, 100], rel=1e-9
    )


def test_a_posterior_adds_assumption_risk_that_the_simulation_confirms():
    random, draws = np.random.default_rng(3), 3000
    certain = TransitionScenarios.of(long_term_disability(**MOVES))
    transitions = replace(certain, factors=random.gamma(25, 1 / 25, (draws, 1, 7)), basis=certain)
    mortality = StaticScenarios(Gompertz(75, 10).forces() * random.gamma(25, 1 / 25, (draws, 1, 1)))
    policies, discount = mixed(transitions), INTEREST.scenarios(draws=draws, seed=1)
    risks = policies.risks(mortality, discount)
    simulated = value(policies, mortality, discount, draws=draws, seed=1)
    assert simulated.exact is None
    assert simulated.before is not None
    assert agree(measures.variance(simulated.values), risks.variance)
    assert agree(simulated.variance_estimates["process"], risks.given_rates["insurance"])
    shared = simulated.variance["level"] + simulated.variance["transitions"]
    assert shared == pytest.approx(risks.given_rates["assumption"], rel=0.1)
    assert (
        min(simulated.variance["level"], simulated.variance["transitions"], *risks.standard_errors.values())
        > 0
    )
    assert sum(risks.given_states.values()) == pytest.approx(risks.variance)


def test_scaling_equals_a_larger_portfolio_and_tends_to_the_limit():
    risks, larger = mixed().risks(None, INTEREST), mixed(count=[140, 21, 35]).risks(None, INTEREST)
    np.testing.assert_allclose(risks.scaled(7).to_dataframe(), larger.to_dataframe(), rtol=1e-10)
    assert risks.scaled(1e8).sd / (1e8 * 28) == pytest.approx(risks.limiting_sd, rel=1e-6)


def test_separate_valuation_overstates_insurance_risk_and_understates_investment_risk():
    table = separately(portfolio(), None, AR1(0.06, 0.9, 0.01))
    added, together = table.loc["added up"], table.loc["together"]
    assert added["mean"] == pytest.approx(together["mean"])
    assert added.insurance > together.insurance
    assert (added.investment, together.investment) == pytest.approx((2.048298629e12, 3.521396847e12))


def test_sensitivities_equal_valuations_on_the_changed_assumptions():
    table, level = sensitivities(mixed(), None, INTEREST), 1.04 * np.exp(0.01) - 1
    quicker = long_term_disability(**MOVES | {"temporary_to_healthy": 0.88}, death=Gompertz(75, 10))
    changed = {
        "recovery rates +10%": mixed(quicker).risks(None, INTEREST),
        "permanent benefit +10%": mixed(permanent=4.4).risks(None, INTEREST),
        "force of interest +0.01": mixed().risks(None, AR1(level, 0.8, 0.02)),
        "phi -10%": mixed().risks(None, AR1(0.04, 0.72, 0.02)),
    }
    for name, risks in changed.items():
        assert tuple(table.loc[name, ["mean", "sd"]]) == pytest.approx((risks.mean, risks.sd), rel=1e-9)


def test_paths_without_a_model_stand_for_their_own_law():
    discount = DiscountScenarios([[0.01], [0.05]])
    assert mixed().exact_moments(None, discount) is None
    investment = mixed().risks(None, discount).given_rates["investment"]
    assert investment == pytest.approx(mixed().expected(None, discount).var())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"death": -1}, "death benefit must be zero or more"),
        ({"term": 0}, "term must be above zero"),
        ({"term": [1, 2]}, "one for each of the 3"),
        ({"count": 1.5}, "whole number"),
        ({"state": "sick"}, "not 'sick'"),
        ({"frequency": 5}, "1, 2, 3, 4, 6 or 12"),
        ({"transitions": MODEL, "term": 25}, "no rate at age 60"),
        ({"transitions": MarkovModel({("healthy", "ill"): 0.1})}, "not 'ill'"),
        ({"transitions": MarkovModel({("healthy", "dead"): MORTALITY})}, r"needs a \[basis\]"),
        (
            {
                "transitions": MarkovModel(
                    {("temporary", "healthy"): TransitionIntensity.of(1).by_duration([1], [2, 1])}
                )
            },
            "time in the state",
        ),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        mixed(**changes).risks(None, INTEREST)
