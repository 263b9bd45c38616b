import numpy as np
import pandas as pd
import pytest

from models.errors import InputError
from models.interest.ar1 import AR1
from models.interest.discount import FlatRate
from models.mortality.factors import AdjustedScenarios, BilinearFactor
from models.mortality.laws import Gompertz
from models.mortality.scenarios import AGES, StaticScenarios
from models.phase_type.clock import GammaClock
from models.risk.correlated_cohorts import correlated_cohorts
from models.risk.hedging import best_notionals, hedge, posterior_families
from models.risk.instruments import Instrument, survivor_index
from models.valuation.annuity.portfolio import Annuities
from models.valuation.liability import ValueDraws
from models.valuation.lives import Lives
from tests.hedges import LAST_YEAR, random_walk
from tests.models.phase_type.reference import reference_model

BASE = StaticScenarios(Gompertz(88, 10).forces()[None, None])
FLAT = FlatRate(0.03).scenarios()
START = 2025.0


def owed(values, expected=None):
    return ValueDraws(values[:, None], values[:, None], values if expected is None else expected)


def paying(payoffs):
    return Instrument(pd.DataFrame({"age": range(payoffs.shape[1])}), payoffs, payoffs.mean(axis=0))


def scheme(seed, draws=2000):
    """Annuities with a level of their own, and the population's index, on the same trend."""
    population = random_walk(BASE, draws, seed, pasts=draws // 4)
    level = BilinearFactor.flat(np.random.default_rng(seed + 100).lognormal(-0.1, 0.05, draws))
    book = Annuities(Lives(np.linspace(60, 85, 400), start=START))
    values = book.simulate(AdjustedScenarios(population, level), FLAT, draws=draws, seed=seed)
    index = survivor_index(population, [65, 78], start=START, term=45)
    return values, index, posterior_families(population, LAST_YEAR)


@pytest.fixture(scope="module")
def schemes():
    return scheme(1), scheme(2)


def test_the_index_is_the_survival_along_a_cohort_and_its_bond_an_annuity():
    population = random_walk(BASE, 5, seed=1)
    index = survivor_index(population, 70, start=2025.5)
    annuity = Annuities(Lives([70.0], start=2025.5), timing="arrears")
    np.testing.assert_allclose(index.bond(FLAT).payoffs[:, 0], annuity.expected(population, FLAT), rtol=1e-6)


def test_swaps_and_options_pay_what_their_terms_say(schemes):
    index = schemes[0][1]
    discount = AR1(0.03, 0.8, 0.01).scenarios(draws=2000, seed=1)
    surprise, factors = index.survival - index.survival.mean(axis=0), discount.factors(np.arange(1, 46))
    swap = index.swap(discount)
    # Interest is independent of survival, so weighting the fixed leg by it removes only sampling noise.
    plain = (surprise * factors[:, None]).sum(axis=2)
    assert (abs(swap.payoffs - plain) < 0.05 * plain.std(axis=0)).all()
    np.testing.assert_allclose(swap.payoffs.mean(axis=0), 0, atol=1e-13)
    call, put = index.call(discount, 10, 1.01), index.put(discount, 10, 1.01)
    forward = (index.survival[..., 9] - 1.01 * index.survival[..., 9].mean(axis=0)) * factors[:, 9:10]
    np.testing.assert_allclose(call.payoffs - put.payoffs, forward, atol=1e-14)
    assert call.payoffs.min() == put.payoffs.min() == 0 and not (call.payoffs * put.payoffs).any()


def test_a_book_of_the_indexs_own_cohort_is_hedged_by_its_size():
    population = random_walk(BASE, 400, seed=1)
    book = Annuities(Lives([70.0] * 50, start=START), 12.0, timing="arrears")
    values = book.simulate(population, FLAT, draws=400, seed=1)
    found = hedge(values, survivor_index(population, [60, 70], start=START).swap(FLAT))
    np.testing.assert_allclose(found.positions["notional"], [0, 600], atol=0.01)
    assert found.figures["basis_risk"].value < 0.01
    np.testing.assert_allclose(
        found.values, values.values - values.expected + values.expected.mean(), atol=0.01
    )


def test_the_fit_finds_the_exact_holding_of_correlated_cohorts():
    model, clock, random = reference_model("five_state"), GammaClock(3), np.random.default_rng(1)
    both = model.at_age(65), model.at_age(60)
    chances = clock.survival_draws(both, [10], draws=4000, seed=1)[:, 0]
    alive = random.binomial(100, chances).astype(float)
    found = hedge(owed(alive[:, 0]), paying(0.8 * alive[:, 1:] / 100))
    exact = correlated_cohorts(*both, 10, lives=100, clock=clock)
    position, share = found.positions.iloc[0], found.figures["variance_reduction"]
    assert abs(position["notional"] - exact.holding(0.8)[0]) < 3 * position["standard_error"] < 6
    left = exact.hedged_variance(exact.holding()) / exact.hedged_variance(0)
    assert abs(share.value - (1 - left[0])) < 3 * share.standard_error < 0.06


@pytest.mark.parametrize("kind", ["swap", "bond", "call", "put"])
def test_the_claims_hold_on_draws_that_the_hedge_has_never_seen(schemes, kind):
    (values, index, families), (fresh, fresh_index, _) = schemes
    found = hedge(values, getattr(index, kind)(FLAT), families=families)
    payoffs = getattr(fresh_index, kind)(FLAT).payoffs
    hedged = fresh.values - (payoffs - payoffs.mean(axis=0)) @ found.positions["notional"].to_numpy()
    achieved = {
        "variance_reduction": 1 - hedged.var() / fresh.values.var(),
        "quantile_reduction": np.quantile(fresh.values, 0.995) - np.quantile(hedged, 0.995),
    }
    for name, figure in achieved.items():  # both sides are simulated, hence the root of two
        assert abs(found.figures[name].value - figure) < 3 * np.sqrt(2) * found.figures[name].standard_error
    share = found.figures["variance_reduction"]
    assert share.value > 8 * share.standard_error
    assert share.value == pytest.approx(1 - found.values.var() / values.values.var())
    assert (found.positions["notional"].sum() < 0) == (kind == "put")


def test_repeated_posterior_draws_cannot_make_a_useless_hedge_look_good():
    random, families = np.random.default_rng(3), np.arange(600) % 60
    values, payoffs = owed(random.normal(size=60)[families]), paying(random.normal(size=(60, 20))[families])
    leaking, honest = (hedge(values, payoffs, families=given).figures for given in (None, families))
    assert leaking["variance_reduction"].value > 0.1 and honest["fitted_reduction"].value > 0.1
    assert honest["variance_reduction"].value < 0


def test_standard_errors_match_the_spread_between_runs_with_repeated_draws():
    random, families, runs = np.random.default_rng(4), np.arange(800) % 200, []
    for _ in range(24):
        index, own = random.normal(size=(2, 200))[:, families] + 0.3 * random.normal(size=(2, 800))
        found = hedge(owed(index + own), paying(index[:, None]), families=families, level=0.95)
        notional = found.positions[["notional", "standard_error"]].to_numpy()
        runs.append(np.vstack([found.to_dataframe().iloc[[0, 2, 3, 4, 5]], notional]))
    figures, errors = np.transpose(runs)
    np.testing.assert_allclose(figures.std(axis=1, ddof=1) / errors.mean(axis=1), 1, atol=0.4)
    assert figures[0].mean() == pytest.approx(0.5, abs=0.035)


def test_families_are_the_draws_that_share_a_past_unless_the_law_is_discrete():
    unseen_ages = np.random.default_rng(1).normal(0, 0.1, (300, 1, 1, 1)) * (AGES < 50)[:, None]
    noise = BilinearFactor(BASE.grouping, unseen_ages, np.ones((1, 1, 1, 1)))
    mortality = AdjustedScenarios(random_walk(BASE, 300, seed=1, pasts=100), noise)
    labels = posterior_families(mortality, LAST_YEAR).reshape(3, 100)
    assert (labels == labels[0]).all() and len(set(labels[0])) == 100
    assert len(set(posterior_families(random_walk(BASE, 300, seed=1, pasts=3), LAST_YEAR))) == 300


@pytest.mark.parametrize("kind", ["swap", "put"])
def test_a_loading_costs_the_buyer_and_the_seller_alike(schemes, kind):
    values, index, _ = schemes[0]
    instrument = getattr(index, kind)(FLAT)
    fair, loaded = hedge(values, instrument), hedge(values, instrument, loading=0.02)
    received = (index.bond(FLAT) if kind == "swap" else instrument).payoffs.mean(axis=0)
    cost = 0.02 * fair.positions["notional"].abs() @ received
    assert loaded.figures["cost"].value == pytest.approx(cost) and cost > 0
    np.testing.assert_allclose(loaded.values - fair.values, cost)
    assert loaded.positions["price"] @ loaded.positions["notional"] == pytest.approx(
        loaded.figures["price"].value
    )


def test_notionals_have_one_sign_and_a_worthless_option_gets_none(schemes):
    payoffs = np.random.default_rng(5).normal(size=(5000, 2))
    np.testing.assert_allclose(best_notionals(payoffs @ [1, -2], payoffs), [0, -2], atol=0.05)
    values, index, _ = schemes[0]
    found = hedge(values, index.call(FLAT, 1, strike=2))
    assert not found.positions["notional"].any() and found.figures["variance_reduction"].value == 0


def test_bad_input_is_refused(schemes):
    values, index, _ = schemes[0]
    adults = random_walk(StaticScenarios(np.where(AGES < 55, np.nan, BASE.forces)), 3, seed=1)
    attempts = {
        "fixed table": lambda: survivor_index(BASE, 65, start=START),
        "no rate at age 50": lambda: survivor_index(adults, [50, 60], start=START),
        "whole number from 0": lambda: survivor_index(adults, 65.5, start=START),
        "from 1 to 45": lambda: index.call(FLAT, 46),
        "use the same": lambda: hedge(owed(np.arange(300.0)), index.swap(FLAT)),
        "nothing to hedge": lambda: hedge(owed(np.ones(2000)), index.swap(FLAT)),
        "loading": lambda: hedge(values, index.swap(FLAT), loading=-0.1),
        "50 or more": lambda: hedge(values, index.swap(FLAT), families=np.arange(2000) % 2),
    }
    for message, attempt in attempts.items():
        with pytest.raises(InputError, match=message):
            attempt()
