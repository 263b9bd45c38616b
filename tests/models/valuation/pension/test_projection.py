from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models.errors import InputError
from models.phase_type.ageing import AgeingDraws, lin_liu, swedish_1911
from models.phase_type.longevity import DeathRateCut
from models.valuation.pension.market import Market
from models.valuation.pension.profit import profit_test
from models.valuation.pension.projection import project
from models.valuation.pension.seats import Seats
from models.valuation.pension.simulation import simulate
from tests.models.valuation.pension.plans import busy_plan, enumerated_profit, reference_seats, small_model
from tests.support import cases

FLOWS = ("active", "entrants", "contributions", "accumulated", "annuities", "refunds")
MARKET = Market([-0.05, 0.02, 0.2], [[-1, 0.7, 0.3], [0.2, -0.3, 0.1], [1, 1, -2]], [0.2, 0.8, 0])


@pytest.mark.parametrize("case", cases("phase_type", "pension_"))
def test_reference_plans(case):
    seats, tariff = reference_seats(case["inputs"]), case["expected"]["tariff"]

    def check(actual, expected):
        assert actual == pytest.approx(expected, rel=case["tolerance"]["rel"], abs=case["tolerance"]["abs"])

    for name, final in (("by_age", False), ("by_age_extra_premium", True)):
        rates = seats.contribution_rates(final_premium=final).to_dataframe()["mean"]
        check({age: rates[int(age)] for age in tariff[name]}, tariff[name])
    by_state = seats.contribution_rates().by_state[0]
    check({state: by_state[int(state) - 1] for state in tariff["by_state"]}, tariff["by_state"])
    projection, market = project(seats, 60), Market(**case["inputs"]["market"])
    flows = projection.to_dataframe().rename(columns={"entrants": "new_entrants", "contributions": "inflow"})
    profits = {name: profit_test(projection, name, market) for name in ("Ia", "Ib", "IIa")}
    for year, figures in case["expected"]["by_time"].items():
        for name, expected in figures.items():
            if name in profits:
                row = profits[name].loc[int(year)]
                check(
                    {"mean": row["mean"], "variance": row["sd"] ** 2, "VaR95": row["value_at_risk"]}, expected
                )
            else:
                check(
                    seats.mean_seniority(int(year)) if name == "mean_seniority" else flows[name][int(year)],
                    expected,
                )


@pytest.mark.parametrize("replacement_rate", [0.0, 0.5, 3.0, 1000.0])
@pytest.mark.parametrize("shock", [None, DeathRateCut(0.4, 3, (15, 30)), DeathRateCut(0.3)])
def test_moments_equal_those_of_the_full_table_of_events(replacement_rate, shock):
    seats = Seats(busy_plan(replacement_rate=replacement_rate), small_model())
    deaths = [
        (shock.apply(seats.model) if shock and year >= shock.year else seats.model).deaths
        for year in range(8)
    ]
    total, mean, variance = enumerated_profit(seats, deaths)
    profit, discounts = profit_test(project(seats, 8, shock=shock)), 1.03 ** -np.arange(1, 9)
    assert_allclose(total, 1, atol=1e-10)
    assert_allclose(profit["mean"], mean * discounts, atol=1e-9)
    assert_allclose(profit["sd"] ** 2, variance * discounts**2, rtol=1e-9)


@pytest.mark.parametrize("ageing", [0.3, 4.4, 12.5])
def test_the_contour_agrees_with_uniformization_at_any_speed_of_ageing(ageing):
    """The fastest is that of 1,000 states, the most that a fit allows, in its shortest span."""
    model = lin_liu(250, ageing, background=0.002, scale=0.3 / 250**5, power=5)
    seats = Seats(busy_plan(250, entry_ages=(2, 6), retirement_age=15), model)
    projection = project(seats, 40)
    assert_allclose(seats.distribution(40).sum(axis=1), 1, atol=1e-9)
    assert_allclose(projection.active[0], seats.distribution(40)[:, :-3].sum(axis=1), rtol=1e-8)
    assert_allclose(projection.entrants[0], seats.entrants(40).sum(axis=1), rtol=1e-8)


@pytest.mark.parametrize("model", [small_model(), swedish_1911()], ids=["small", "swedish"])
def test_members_simulated_one_by_one_agree_with_the_matrices(model):
    seats, draws = Seats(busy_plan(model.states), model), 60_000
    exact, paths = project(seats, 12), simulate(seats, 12, draws=draws, seed=1)

    def check(sample, expected):
        assert np.all(np.abs(sample.mean(axis=0) - expected) <= 4.5 * sample.std(axis=0) / draws**0.5 + 1e-9)

    for name in FLOWS:
        check(getattr(paths, name), getattr(exact, name))
    settled, fund = (paths.annuities + paths.refunds)[:, :-1], paths.accumulated[:, :-1]
    yearly, kept, fund = (
        x - x.mean(axis=0) for x in (paths.contributions[:, 1:] - settled, fund - settled, fund)
    )
    check(yearly**2, exact.yearly_variance)
    check(kept**2, exact.accumulated_variance)
    check(fund**2, exact.fund_variance)
    check(fund * yearly, exact.fund_covariance)


def test_each_draw_is_projected_on_its_own_death_rates():
    seats = Seats(busy_plan(), small_model())
    models = AgeingDraws.of(seats.model, np.linspace(0.7, 1.3, 70)[:, None])
    projection = project(seats, 5, models=models)
    for draw in (0, 69):
        variance = enumerated_profit(seats, [models.deaths[draw]] * 5)[2]
        assert_allclose(projection.yearly_variance[draw], variance, rtol=1e-9)


@pytest.fixture(scope="module")
def flows():
    return simulate(Seats(busy_plan(seats=300), small_model()), 6, draws=8000, seed=2)


@pytest.mark.parametrize("definition", ["IIa", "IIb", "III"])
def test_value_at_risk_with_a_market_is_the_quantile_of_a_simulation(definition, flows):
    from scipy.linalg import expm

    seats, draws, year, random = flows.seats, 8000, 6, np.random.default_rng(3)
    regime, income = random.choice(3, draws, p=MARKET.initial), 0.0
    for _ in range(year):
        regime = (random.random((draws, 1)) > expm(np.array(MARKET.generator))[regime].cumsum(axis=1)).sum(
            axis=1
        )
        income = MARKET.returns[regime] * (1 + income)
    fund = flows.accumulated[:, -2]
    earned = {
        "IIa": MARKET.returns[regime] * fund,
        "IIb": MARKET.returns[regime] * random.permutation(fund),
        "III": income * project(seats, 300).accumulated[0, -1],
    }
    profit = (
        flows.contributions[:, -1] - (flows.annuities + flows.refunds)[:, -2] + earned[definition]
    ) / 1.03**year
    row = profit_test(project(seats, year), definition, MARKET, level=0.9).loc[year]
    assert row["mean"] == pytest.approx(profit.mean(), abs=4 * profit.std() / draws**0.5)
    assert row["sd"] == pytest.approx(profit.std(), rel=0.03)
    assert np.mean(profit < row["value_at_risk"]) == pytest.approx(0.1, abs=0.012)


def test_reinvested_income_keeps_the_moments_of_every_path():
    from itertools import product

    from scipy.linalg import expm

    step, paths = expm(np.array(MARKET.generator)), np.array(list(product(range(3), repeat=7)))
    chances = np.array(MARKET.initial)[paths[:, 0]] * step[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    income = MARKET.returns[paths[:, :0:-1]].cumprod(axis=1).sum(axis=1)
    weights, means, variances = MARKET.reinvested(6)[-1]
    assert_allclose([weights.sum(), weights @ means], [1, chances @ income])
    assert_allclose(weights @ (means**2 + variances), chances @ income**2)


def test_a_longevity_shock_lowers_the_value_at_risk_only_from_its_year():
    seats = Seats(busy_plan(seats=1000, surrender=None), small_model())
    calm, shocked = (profit_test(project(seats, 20, shock=cut)) for cut in (None, DeathRateCut(0.3, 5)))
    assert_allclose(shocked.loc[:5], calm.loc[:5])
    assert np.all(shocked["value_at_risk"].loc[6:] < calm["value_at_risk"].loc[6:])


def test_an_emptied_plan_has_no_profit_and_no_nan():
    seats = Seats(busy_plan(replacement_rate=0.0), small_model())
    assert_allclose(profit_test(project(seats, 300), "III", MARKET).iloc[-1], 0, atol=1e-8)


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda p: profit_test(p, "IV"), "one of Ia, Ib"),
        (lambda p: profit_test(p, "IIa"), "needs a `market`"),
        (lambda p: profit_test(p, level=95), "write 95% as 0.95"),
        (lambda p: Market([0.01, 0.02], [[0.9, 0.1], [0.2, 0.8]]), "not a generator: row 1 sums to 1"),
        (lambda p: Market([0.01, 0.02]), "2 rates"),
        (lambda p: project(p.seats, 5, models=AgeingDraws.of(swedish_1911())), "states and the rates"),
        (lambda p: project(p.seats, 2.5), "whole number"),
        (lambda p: replace(p.seats.plan, entry_ages=(30, 65)), "below the retirement age"),
        (
            lambda p: Seats(busy_plan(expense_loading=0.5), p.seats.model).contributions,
            "No contribution rate",
        ),
    ],
)
def test_bad_input_is_explained(work, message):
    with pytest.raises(InputError, match=message):
        work(project(Seats(busy_plan(), small_model()), 2))
