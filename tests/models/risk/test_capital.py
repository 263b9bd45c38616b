from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from models.errors import InputError
from models.interest.ar1 import AR1
from models.interest.discount import FlatRate
from models.risk.capital import funding
from models.risk.failure.claims import AnnualClaims
from models.risk.failure.probability import failure_probability
from models.valuation.liability import ValueDraws

NO_INTEREST = FlatRate(0).scenarios()


def value_draws(payments, discount=NO_INTEREST):
    discounted = payments * discount.factors(np.arange(payments.shape[1]))
    return ValueDraws(payments, discounted, discounted.sum(axis=1))


def cohort(draws, seed, years=8):
    """1 a year in advance to each of 2,000 lives, of whom a tenth die each year."""
    random, alive = np.random.default_rng(seed), np.full((draws, years), 2000.0)
    for year in range(1, years):
        alive[:, year] = random.binomial(alive[:, year - 1].astype(int), 0.9)
    return alive


def test_running_out_is_what_rolling_the_fund_forward_gives():
    discount, payments = AR1(0.04, 0.8, 0.02).scenarios(draws=500, seed=1), cohort(500, 1)
    payments[:, 5] -= 4000  # income can restore a fund that has already run out
    fund = funding(value_draws(payments, discount), discount)
    assets, out = np.full(500, 7600.0), np.zeros(500, bool)
    for year in range(8):
        assets = (assets - payments[:, year]) * np.exp(discount.forces[:, year])
        out |= assets < 0
        assert fund.probability(7600, year + 1, event="running_out").value == out.mean()
    assert 0.1 < out.mean() < 0.9
    assert (assets > 0).all()


def test_running_out_agrees_with_the_exact_recursion():
    payments = np.random.default_rng(2).poisson(2, (20_000, 10)) - 2.5
    found = funding(value_draws(payments), NO_INTEREST).probability(3, event="running_out")
    exact = failure_probability(AnnualClaims(stats.poisson(2)), capital=3, premium=2.5, horizon=10)
    assert abs(found.value - exact.probability) < 3 * found.standard_error


def test_the_future_liability_is_its_conditional_mean():
    discount = AR1(0.04, 0.8, 0.01).scenarios(draws=20_000, seed=1)
    payments = cohort(20_000, 3)
    fund = funding(value_draws(payments, discount), discount)
    for draw in range(5):
        restarted = AR1(np.expm1(discount.forces[draw, 3]), 0.8, 0.01, long_run=0.04)
        true = payments[draw, 2] * 0.9 ** np.arange(1, 6) @ restarted.mean(np.arange(5))
        assert fund.estimated[draw, 2] / discount.factors(3)[draw, 0] == pytest.approx(true, rel=0.002)


def test_no_draw_knows_its_own_future():
    discount, payments = AR1(0.04, 0.8, 0.01).scenarios(draws=200, seed=1), cohort(200, 4)
    before = funding(value_draws(payments, discount), discount)
    forces = discount.forces.copy()
    payments[7, 3:] *= 5
    forces[7, 4:] = 0.2
    discount = replace(discount, forces=forces)
    after = funding(value_draws(payments, discount), discount)
    np.testing.assert_allclose(after.estimated[7, :3], before.estimated[7, :3], rtol=1e-12)
    assert after.estimated[7, 3] > before.estimated[7, 3]


def test_independent_payments_give_the_normal_answers():
    payments = np.random.default_rng(5).normal(100, 10, (20_000, 9))
    fund = funding(value_draws(payments), NO_INTEREST, target=1.2)
    for event, sd in (("failure", 20), ("hindsight", 10 * np.sqrt(4 + 5 * 1.2**2))):
        needed, chance = fund.assets_needed(0.99, 4, event=event), fund.probability(1030, 4, event=event)
        assert abs(needed.value - stats.norm.ppf(0.99, 1000, sd)) < 3 * needed.standard_error < 3
        assert abs(chance.value - stats.norm.sf(1030, 1000, sd)) < 3 * chance.standard_error < 0.01
        assert fund.probability(needed.value, 4, event=event).value == pytest.approx(0.01, abs=1e-4)


def test_standard_errors_allow_for_the_regression():
    funds = [funding(value_draws(cohort(1000, seed)), NO_INTEREST) for seed in range(60)]
    for figures in (
        [fund.assets_needed(0.95, 2) for fund in funds],
        [fund.probability(11_480, 2) for fund in funds],
    ):
        claimed = np.mean([figure.standard_error for figure in figures])
        assert np.std([figure.value for figure in figures]) == pytest.approx(claimed, rel=0.3)


def test_certain_payments_are_met_by_exactly_their_value():
    fund = funding(value_draws(np.full((100, 3), 0.1)), NO_INTEREST)
    assert fund.to_dataframe(0.3).filter(regex="probability$").eq(0).all(axis=None)
    assert fund.probability(0.29, 1).value == fund.probability(0.29, 50).value == 1
    assert fund.probability(0.29, 2, event="running_out").value == 0


def test_bad_input_is_refused():
    draws = value_draws(cohort(100, 1))
    for attempt, message in [
        (lambda: funding(value_draws(cohort(50, 1)), NO_INTEREST), "at least 100"),
        (lambda: funding(draws, NO_INTEREST, target=105), "1.05"),
        (lambda: funding(draws, AR1(0.04, 0.8, 0.01).scenarios(draws=200)), "same number"),
        (lambda: funding(draws, NO_INTEREST).probability(-1), "zero or more"),
        (lambda: funding(draws, NO_INTEREST).probability(1, 0), "at least 1"),
        (lambda: funding(draws, NO_INTEREST).probability(1, event="ruin"), "running_out"),
    ]:
        with pytest.raises(InputError, match=message):
            attempt()


def test_the_fit_adds_no_error_where_the_target_does_not_bind():
    premiums = -cohort(400, 1)
    fund = funding(value_draws(premiums), NO_INTEREST)
    assert fund.fit_error[1] > 0
    assert fund.assets_needed(0.95, 2) == fund.assets_needed(0.95, 2, event="running_out")
    assert fund.probability(0, 2) == fund.probability(0, 2, event="running_out")
