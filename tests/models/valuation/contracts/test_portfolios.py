from dataclasses import replace

import numba
import numpy as np
import pytest

from models.errors import InputError
from models.interest.discount import DiscountScenarios, FlatRate
from models.mortality.basis import Basis
from models.mortality.improvement import ImprovementScale
from models.mortality.laws import DeMoivre, Gompertz
from models.mortality.scenarios import StaticScenarios
from models.mortality.table import LifeTable
from models.multistate.intensities import MORTALITY, TransitionIntensity, by_age
from models.multistate.markov import MarkovModel
from models.multistate.scenarios import TransitionScenarios
from models.multistate.standard import joint_life, single_life
from models.valuation.annuity.portfolio import Annuities
from models.valuation.contracts import standard
from models.valuation.contracts.life import LifePolicies
from models.valuation.contracts.multistate import MultistatePolicies
from models.valuation.contracts.payments import AtTime, InState, OnTransition
from models.valuation.contracts.policy import Policy
from models.valuation.lives import Lives
from tests.models.multistate.sickness import LIMITS, RECOVERY, claim_lengths, spells

TABLE = Gompertz(86, 10).table()
BASIS, FOUR, NONE = Basis(TABLE), FlatRate(0.04).scenarios(), FlatRate(0).scenarios()
COUPLE = (
    standard.endowment(100, 12.5, 40, life="both", frequency=2)
    + standard.whole_life(30, life="either", escalation=0.01)
    + standard.widows_pension(8, frequency=4, timing="arrears")
    + standard.deferred_pension(10, 5.25, escalation=0.02)
    + InState("dead", 3, end=20)
    - standard.annuity(6, 10, frequency=12)
)
SICKNESS = MarkovModel(
    {
        ("healthy", "sick"): by_age(np.linspace(0.05, 0.3, 131)),
        ("sick", "healthy"): 0.8,
        ("healthy", "dead"): TABLE,
        ("sick", "dead"): 3 * TransitionIntensity.of(TABLE),
    }
)
COVER = (
    InState("sick", 12, end=15, frequency=4, timing="arrears", escalation=0.02)
    + OnTransition("healthy", "sick", 2, start=1, end=15, frequency=2)
    + OnTransition(("healthy", "sick"), "dead", 20, end=15)
    + AtTime("healthy", 5, time=15)
    - InState("healthy", 1, start=-0.75, end=15)
)
BY_DURATION = TransitionIntensity.of(1.0).by_duration(LIMITS, RECOVERY)


def uncertain(draws):
    return StaticScenarios(TABLE.force * np.random.default_rng(1).gamma(100, 0.01, (draws, 1, 1)))


def assert_unbiased(simulated):
    luck = simulated.values - simulated.expected
    assert abs(luck.mean()) < 3.5 * luck.std() / np.sqrt(luck.size)


def test_two_lives_agree_with_the_markov_model():
    book = LifePolicies(Lives([60.3, 71.9]), COUPLE, Lives([55.8, 80.0]))
    each = [
        Policy(COUPLE, joint_life(TABLE, TABLE, gap), age).value(0.04)
        for age, gap in ((60.3, -4.5), (71.9, 8.1))
    ]
    np.testing.assert_allclose(book.policy_values(BASIS, FOUR), each, rtol=1e-8)
    assert book.expected(BASIS, FOUR)[0] == pytest.approx(sum(each), rel=1e-8)
    assert book.breakdown(BASIS, FOUR)[0].sum() == pytest.approx(sum(each), rel=1e-8)


@pytest.mark.parametrize("within_year", ["constant-force", "uniform"])
def test_annuities_agree_with_their_own_kind_under_improvement(within_year):
    basis = Basis(TABLE, ImprovementScale(0.015), 2020, within_year=within_year)
    lives = Lives([64.2, 80.7, 99.99], start=2025.25)
    mine = LifePolicies(lives, standard.annuity([1, 2, 3], frequency=12)).expected(basis, FOUR)
    assert mine == pytest.approx(Annuities(lives, [1, 2, 3], frequency=12).expected(basis, FOUR), rel=1e-6)


def test_select_duration_is_kept():
    basis = Basis(LifeTable([0.3, 0.4, 0.5, 1], 60, select=[[0.1, 0.2]], first_select_age=60))
    book = LifePolicies(Lives([60, 60], duration=[0, np.inf]), standard.annuity())
    np.testing.assert_allclose(book.policy_values(basis, NONE), [2.98, 2.33])


def test_years_since_selection_count_in_a_nearly_continuous_annuity():
    daily = [standard.annuity(0.5, 10, frequency=365, timing=timing) for timing in ("advance", "arrears")]
    book = LifePolicies(Lives(60, duration=20), daily[0] + daily[1])
    assert book.expected(Basis(DeMoivre(100).table(), within_year="uniform"), NONE) == pytest.approx(8.75)


def test_each_draw_is_close_to_its_exact_value():
    random, mortality = np.random.default_rng(2), uncertain(5)
    ages = random.uniform(45, 90, 30)
    book = LifePolicies(Lives(ages), COUPLE, Lives(ages + random.normal(0, 4, 30)))
    exact = [book.expected(StaticScenarios(forces[None]), FOUR)[0] for forces in mortality.forces]
    np.testing.assert_allclose(book.expected(mortality, FOUR), exact, rtol=2e-5)


def test_simulated_lives_are_unbiased_and_have_the_right_variance():
    lives, draws = Lives(np.linspace(50, 85, 200)), 1000
    discount = DiscountScenarios(np.random.default_rng(3).normal(0.03, 0.01, (draws, 5)))
    book = LifePolicies(lives, COUPLE, Lives(lives.age - 3))
    assert_unbiased(book.simulate(uncertain(draws), discount, draws=draws, seed=1))
    insurance = LifePolicies(lives, standard.whole_life(frequency=4))
    first, second = (
        insurance.policy_values(BASIS, FlatRate(rate).scenarios()) for rate in (0.04, 1.04**2 - 1)
    )
    values = insurance.simulate(BASIS, FOUR, draws=5000, seed=1).values
    assert values.var() == pytest.approx((second - first**2).sum(), rel=3.5 * np.sqrt(2 / 5000))


def test_premiums_balance_each_policy():
    lives, yearly = Lives([40.5, 55]), standard.annuity(1, [20, 10], frequency=12)
    benefits = standard.endowment([100, 300], [20, 10])
    premiums = LifePolicies(lives, benefits).premiums(yearly, BASIS, FOUR)
    np.testing.assert_allclose(
        LifePolicies(lives, benefits - premiums * yearly).policy_values(BASIS, FOUR), 0, atol=1e-10
    )


def test_states_at_whole_ages_agree_with_single_policies_and_nearly_so_between():
    for ages, tolerance in (([40, 55], 1e-9), ([40.4, 55.7], 3e-4)):
        book = MultistatePolicies(Lives(ages), COVER, SICKNESS, ["healthy", "sick"])
        each = [
            Policy(COVER, SICKNESS, *life).value(0.04) for life in zip(ages, ["healthy", "sick"], strict=True)
        ]
        assert book.expected(None, FOUR)[0] == pytest.approx(sum(each), rel=tolerance)


def test_a_sum_on_entering_a_state_that_is_soon_left_is_watched_monthly():
    model = MarkovModel({("healthy", "ill"): 0.01, ("ill", "dead"): 0.5})
    diagnosis, seen = OnTransition("healthy", "ill", end=10), -np.expm1(-0.5 / 12) / (0.5 / 12)
    values = (
        Policy(diagnosis, model, 40).value(0),
        MultistatePolicies(Lives(40), diagnosis, model).expected(None, NONE)[0],
    )
    assert values == pytest.approx([seen * -np.expm1(-0.1)] * 2, rel=1e-4)
    for final in (OnTransition("healthy"), OnTransition(("healthy", "ill"), "dead")):
        assert MultistatePolicies(Lives(40), final, model).timetable.steps == 1
    assert MultistatePolicies(Lives(40), OnTransition("ill", "dead"), model).timetable.steps == 12


def test_death_follows_the_mortality_by_draw_group_and_calendar_year():
    contract = standard.endowment(1, 20, 0.3, frequency=2)
    by_sex = Basis({"M": TABLE, "F": TABLE.scaled(0.6)}, ImprovementScale(0.02), 2020)
    lives = Lives.of([50, 62], sex=["F", "M"], start=2025.0)
    for mortality in (by_sex, uncertain(70)):
        states = MultistatePolicies(lives, contract, single_life(MORTALITY)).expected(mortality, FOUR)
        np.testing.assert_allclose(states, LifePolicies(lives, contract).expected(mortality, FOUR), rtol=1e-9)


def test_each_draw_of_the_transitions_is_valued_on_its_own_factors():
    basis, book = (
        TransitionScenarios.of(SICKNESS),
        lambda on: MultistatePolicies(Lives([40.5, 50]), COVER, on),
    )
    factors = np.random.default_rng(4).gamma(10, 0.1, (70, 1, 4))
    values = book(replace(basis, factors=factors)).expected(None, FOUR)
    assert values[66] == pytest.approx(book(replace(basis, factors=factors[66:67])).expected(None, FOUR)[0])


@pytest.mark.parametrize("recovery", [0.8, BY_DURATION])
def test_simulated_states_are_unbiased_on_any_number_of_threads(recovery):
    model = MarkovModel({**SICKNESS.intensities, ("sick", "healthy"): recovery})
    limited = InState("sick", 9, end=15, frequency=4, waiting=0.5, longest=1)
    contract = COVER if recovery == 0.8 else COVER + limited
    book = MultistatePolicies(
        Lives(np.linspace(30, 60, 200)), contract, model, ["healthy", "sick"] * 100, np.linspace(0, 3, 200)
    )
    simulated = book.simulate(None, FOUR, draws=1500, seed=1)
    assert_unbiased(simulated)
    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        np.testing.assert_array_equal(
            book.simulate(None, FOUR, draws=300, seed=1).values, simulated.values[:300]
        )
    finally:
        numba.set_num_threads(threads)


def test_pooling_many_claims_leaves_each_draw_close_to_its_exact_value():
    random = np.random.default_rng(7)
    basis = TransitionScenarios.of(MarkovModel({**SICKNESS.intensities, ("sick", "healthy"): BY_DURATION}))
    ages, since, factors = (
        random.uniform(30, 60, 400),
        random.exponential(1, 400),
        random.gamma(50, 0.02, (4, 1, 4)),
    )
    contract = InState("sick", random.lognormal(size=400), end=65 - ages, frequency=12) + COVER * 0.1

    def values(chosen):
        scenarios = replace(basis, factors=chosen)
        return MultistatePolicies(Lives(ages), contract, scenarios, "sick", since).expected(None, FOUR)

    exact = np.concatenate([values(draw[None]) for draw in factors])
    assert 0 < abs(values(factors) - exact).max() < 0.002 * exact.std()


def months_paid(begin, end, onset, waiting=0.0, longest=np.inf):
    """Month ends, from 1, in a stay observed from `begin` to `end`."""
    first, last = np.maximum(begin, onset + waiting), np.minimum(end, onset + waiting + longest)
    return np.maximum(np.floor(12 * last + 1e-9) - np.floor(12 * first), 0)


def test_open_claims_agree_with_a_simulation_in_continuous_time():
    random = np.random.default_rng(5)
    since = random.uniform(0, 1.5, 200_000)
    paid = months_paid(0, claim_lengths(random, since) - since, -since, longest=3) / 12
    model = MarkovModel({("sick", "healthy"): BY_DURATION})
    benefit = InState("sick", frequency=12, timing="arrears", longest=3)
    book = MultistatePolicies(Lives(np.full(since.size, 40)), benefit, model, duration=since)
    assert book.expected(None, NONE)[0] == pytest.approx(paid.sum(), rel=0.006)


def test_new_claims_agree_with_a_simulation_in_continuous_time():
    stays = spells(np.zeros(100_000), 10, lambda age: 0.3, seed=6, highest=0.3).query("state == 'sick'")
    paid = months_paid(stays["entry_age"], stays["exit_age"], stays["entry_age"], 0.25, 2).sum() / 12
    model = MarkovModel({("healthy", "sick"): 0.3, ("sick", "healthy"): BY_DURATION})
    benefit = InState("sick", end=10, frequency=12, timing="arrears", waiting=0.25, longest=2)
    value = MultistatePolicies(Lives(40), benefit, model).expected(None, NONE)[0]
    assert value == pytest.approx(paid / 100_000, rel=0.015)


def test_cover_may_end_where_the_rates_do_but_not_beyond():
    model, lives = single_life(by_age([0.1] * 5, 55)), Lives([55.3, 70])
    assert MultistatePolicies(lives, standard.term_insurance(1, 60 - lives.age), model).expected(None, NONE)[
        0
    ] == pytest.approx(-np.expm1(-0.1 * 56 / 12))
    with pytest.raises(InputError, match="no rate at age 60"):
        MultistatePolicies(Lives(55.3), standard.term_insurance(1, 6), model).expected(None, NONE)


def test_faults_are_named():
    with pytest.raises(InputError, match="no state 'ill'"):
        MultistatePolicies(Lives(40), COVER, SICKNESS, "ill")
    with pytest.raises(InputError, match="no state 'spouse'"):
        LifePolicies(Lives(40), standard.widows_pension())
    with pytest.raises(InputError, match="use MultistatePolicies"):
        LifePolicies(Lives(40), OnTransition("both", "spouse"), Lives(40))
    with pytest.raises(InputError, match="that of the assumptions, 5"):
        LifePolicies(Lives(40), standard.whole_life()).simulate(uncertain(5), FOUR, draws=9, seed=0)
