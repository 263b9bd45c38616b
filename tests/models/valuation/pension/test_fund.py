from dataclasses import replace

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from models.errors import InputError
from models.interest.discount import DiscountScenarios, FlatRate
from models.mortality.basis import Basis
from models.mortality.factors import AdjustedScenarios, BilinearFactor
from models.mortality.improvement import ImprovementScale
from models.phase_type.bridge import Bridge
from models.phase_type.values import annuity_value
from models.valuation.pension.fund import PensionFund
from models.valuation.pension.plan import PensionPlan
from models.valuation.pension.profit import profit_test
from monitor.inputs.basis import read_life_table
from tests.models.valuation.pension.plans import busy_plan, small_model

FUND = PensionFund(busy_plan(seats=200), small_model(), years=15, simulated_seats=200)
FLAT = FlatRate(0.03).scenarios()


def test_the_value_is_minus_the_profits_and_the_final_refund():
    fund = replace(FUND, plan=replace(FUND.plan, yearly_expense=0.0, initial_expense=0.0))
    flows = fund.projection(None)
    profits = flows.contributions[0, 0] + profit_test(flows)["mean"].sum()
    assert fund.expected(None, FLAT) == pytest.approx(flows.accumulated[0, -1] / 1.03**15 - profits)


def test_scaling_a_few_seats_keeps_the_distribution_of_all():
    draws = 3000
    whole, scaled = (
        replace(FUND, simulated_seats=seats).simulate(None, FLAT, draws=draws, seed=seats)
        for seats in (200, 25)
    )
    sd = whole.values.std()
    for sample in (whole, scaled):
        assert sample.values.mean() == pytest.approx(sample.expected[0], abs=4 * sd / draws**0.5)
    assert scaled.values.std() == pytest.approx(sd, rel=0.06)
    assert_allclose(scaled.payments.std(axis=0), whole.payments.std(axis=0), rtol=0.08)
    assert_allclose(
        *(np.quantile(each.values, [0.05, 0.95]) for each in (whole, scaled)), atol=0.2 * sd, rtol=0
    )


@pytest.mark.parametrize(("rate", "tolerance"), [(0.03, 0.001), (0.0, 0.01), (-0.02, 0.02)])
def test_pensions_end_with_the_table_when_improvement_flattens_its_last_ages(rate, tolerance):
    """Left free, the last state of this match is nearly immortal, and low rates make much of that."""
    basis = Basis(read_life_table("soa:3533"), ImprovementScale([0.015]), 2012)
    mortality = AdjustedScenarios(basis, BilinearFactor.flat([0.55, 0.75, 1.0]))
    fund = PensionFund(PensionPlan(technical_rate=rate), Bridge(start=2025.0, cohort_age=40))
    models, years = fund.matched(mortality).models, np.arange(1, 67)
    forces = np.diagonal(mortality.force(64 + years, 2049 + years)[:, 0], axis1=1, axis2=2)
    summed = 1 + np.exp(-forces.cumsum(axis=1)) @ (1 + rate) ** -years
    assert_allclose(annuity_value(models, rate, age=65), summed, rtol=tolerance)
    assert np.all(np.diff(fund.expected(mortality, FLAT)) < 0)
    # The lowest technical rate that a plan accepts still has a finite price.
    assert annuity_value(models, -0.0999).max() < 1e7


def test_each_draw_of_interest_discounts_its_own_future():
    discount = DiscountScenarios(np.log1p([[0.0], [0.03]]))
    draws = FUND.simulate(None, discount, draws=2, seed=0)
    assert_allclose(draws.discounted[0], draws.payments[0])
    assert draws.expected[1] == pytest.approx(FUND.expected(None, FLAT)[0])
    with pytest.raises(InputError, match="2 and 5 draws"):
        FUND.simulate(None, discount, draws=5, seed=0)


def test_a_seed_gives_the_same_values_on_one_thread():
    threads, fund = numba.get_num_threads(), replace(FUND, simulated_seats=5)
    first = fund.simulate(None, FLAT, draws=300, seed=1).values
    numba.set_num_threads(1)
    try:
        assert_array_equal(fund.simulate(None, FLAT, draws=300, seed=1).values, first)
    finally:
        numba.set_num_threads(threads)
