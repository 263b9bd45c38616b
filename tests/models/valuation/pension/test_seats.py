from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from models.errors import InputError
from models.phase_type.ageing import AgeingDraws, swedish_1911
from models.phase_type.longevity import DeathRateCut
from models.valuation.pension.exits import ExitRates, ExitsFromAge, ObservedExits
from models.valuation.pension.long_run import LongRun
from models.valuation.pension.projection import project
from models.valuation.pension.seats import Seats
from tests.models.valuation.pension.plans import busy_plan, reference_seats, small_model
from tests.support import cases

SEATS = Seats(busy_plan(seats=100), small_model())
YOUNG = reference_seats(cases("phase_type", "pension_young")[0].values[0]["inputs"])


def balancing_rate(seats, age, independent):
    """The balance equation, written out year by year with dense matrices."""
    plan, life, surrender = seats.plan, seats.model.generator, np.diag(seats.exits[1])
    term, v, growth = plan.retirement_age - age, plan.discount, 1 + plan.salary_growth

    def staying(years, reward):
        if not independent:
            return expm((life - surrender) * years) @ reward
        return expm((life + np.diag(seats.model.deaths) - surrender) * years).sum(axis=1) * (
            expm(life * years) @ reward
        )

    ones, income, paid = np.ones(len(life)), 0.0, 0.0
    for year in range(term):
        paid += growth**year
        income += (1 - plan.expense_loading) * (v * growth) ** year * staying(year, ones)
        income -= v ** (year + 1) * paid * (staying(year, ones) - staying(year + 1, ones))
    pension = plan.pension * v**term * staying(term, np.linalg.solve(np.diag(ones) - v * expm(life), ones))
    return seats.model.state_distribution(age) @ ((pension + plan.initial_expense) / income / plan.salary)


@pytest.mark.parametrize("independent", [False, True])
def test_contribution_rates_balance_with_salaries_and_expenses(independent):
    rates = SEATS.contribution_rates(independent=independent)
    assert_allclose(rates.by_age[0, [0, -1]], [balancing_rate(SEATS, age, independent) for age in (40, 55)])
    assert rates.by_state[0] @ SEATS.entry == pytest.approx(rates.average[0])


def test_lighter_death_rates_need_higher_contributions():
    seats = Seats(busy_plan(surrender=None), small_model())
    rates = seats.contribution_rates(AgeingDraws.of(seats.model, np.linspace(1.2, 0.8, 21)[:, None]))
    assert np.all(np.diff(rates.by_age, axis=0) > 0)
    assert_allclose(rates.by_age[10], seats.contribution_rates().by_age[0])


def test_seniority_and_entry_states_account_for_every_member():
    joint = SEATS.seniority(6)
    assert_allclose(joint.sum(axis=0), SEATS.distribution(6)[-1, :-3], atol=1e-12)
    paid = sum(
        joint[years, state] * 1.04**years * SEATS.entry_states(6, years, state + 1) @ SEATS.contributions
        for years, state in np.argwhere(joint > 1e-9)
    )
    assert 100 * paid == pytest.approx(project(SEATS, 6).contributions[0, -1], rel=1e-6)


def test_rates_of_retirement_are_recovered_from_their_shares():
    model, ages = swedish_1911(), np.array([55, 58, 60, 62, 64, 66, 68, 72])
    life, exits = model.at_age(40), np.diag(ExitRates(0.6, 140, 0.004).by_state(model.ageing))
    shares = replace(life, generator=life.generator - exits).survival(ages - 40) / life.survival(ages - 40)
    fitted = Seats(busy_plan(200, retirement=ObservedExits(ages, shares)), model).retirement
    assert (fitted.rate, fitted.above, fitted.base) == pytest.approx((0.6, 140, 0.004), rel=0.02)


def test_rates_of_surrender_are_recovered_from_years_of_service():
    years = np.arange(1, 16)
    shares = [(YOUNG.entry @ np.linalg.matrix_power(YOUNG.staying, year)).sum() for year in years]
    fitted = replace(YOUNG, plan=replace(YOUNG.plan, surrender=ObservedExits(years, shares))).surrender
    assert (fitted.rate, fitted.above, fitted.base) == pytest.approx((0.1576, 31, 0), rel=0.02, abs=1e-3)


def test_members_retire_at_about_the_retirement_age():
    seats = Seats(busy_plan(200, surrender=None, entry_ages=(50, 50)), swedish_1911())
    working = np.linalg.solve(-seats.generator[:-3, :-3].T, seats.entry)
    retiring = np.linalg.solve(-seats.generator[:-3, :-3].T, working) @ seats.exits[0]
    assert 50 + retiring / (working @ seats.exits[0]) == pytest.approx(65, abs=0.6)


def test_the_long_run_is_where_the_projection_ends():
    long_run, last = LongRun(SEATS), project(SEATS, 300).to_dataframe().iloc[-1]
    assert_allclose(long_run.distribution, SEATS.distribution(300)[-1], atol=1e-10)
    assert long_run.figures() == pytest.approx(
        {name: last["contributions" if name == "inflow" else name] for name in long_run.figures()}
    )


def test_the_speed_of_replacement_cannot_change_the_sign_of_the_cash_flow():
    effect = LongRun(SEATS).replacement_effect([0.1, 3.3, 20])
    slow = (
        project(replace(SEATS, plan=replace(SEATS.plan, replacement_rate=1 / 20)), 400)
        .to_dataframe()
        .iloc[-1]
    )
    assert effect["net"][20] == pytest.approx(slow["contributions"] - slow["outflow"])
    assert np.all(effect["net"] < 0)
    assert LongRun(SEATS).break_even.startswith("No speed of replacement breaks even")
    assert "outgo is below contributions" in LongRun(replace(SEATS, charged=3.0)).break_even


def test_stability_and_maximal_seniority_follow_their_definitions():
    long_run = LongRun(YOUNG)
    assert long_run.maximal_seniority(1e-3) == 58
    distances = (
        np.abs(YOUNG.distribution(long_run.time_to_stability(1e-3)) - long_run.distribution).sum(axis=1) / 2
    )
    assert distances[-1] <= 1e-3 < distances[-2]


def test_the_group_inverse_gives_the_perturbed_distribution():
    cut = DeathRateCut(0.3, states=(10, 30))
    generator = SEATS.generator.copy()
    spared = cut.shares(30) * SEATS.model.deaths
    generator[:30, :30] += np.diag(spared)
    generator[:30, -1] -= spared
    assert_allclose(LongRun(SEATS).perturbed(cut), expm(500 * generator)[0], atol=1e-9)
    early = np.zeros_like(generator)
    early[14, [14, 30]] = -2, 2
    assert_allclose(LongRun(SEATS).perturbed(early), expm(500 * (SEATS.generator + early))[0], atol=1e-9)


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (
            lambda: ObservedExits([1, 2, 3], [0.9, 0.7, 0.8]),
            "cannot rise, but goes from 0.7 at 2 to 0.8 at 3",
        ),
        (lambda: ObservedExits([1, 2], [0.9, 0.7]), "three or more"),
        (lambda: ExitsFromAge(60, -1), "from 0 to 1,000"),
        (lambda: LongRun(Seats(busy_plan(replacement_rate=0), SEATS.model)).distribution, "empties"),
        (lambda: LongRun(SEATS).perturbed(np.eye(33)), "not a generator"),
        (lambda: Seats(busy_plan(), swedish_1911()).contributions, "each of the 200 states, not 30"),
    ],
)
def test_bad_input_is_explained(work, message):
    with pytest.raises(InputError, match=message):
        work()
