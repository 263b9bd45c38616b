from dataclasses import replace

import numba
import numpy as np
import pytest

from models.errors import InputError
from models.interest.ar1 import AR1
from models.interest.curve import RateSchedule
from models.interest.discount import DiscountScenarios, FlatRate
from models.mortality.groups import Grouping
from models.mortality.laws import Gompertz
from models.mortality.scenarios import StaticScenarios
from models.phase_type.ageing import swedish_1911
from models.phase_type.bridge import Bridge
from models.phase_type.longevity import DeathRateCut
from models.risk.valuation import value
from models.valuation.health.costs import AgeCosts
from models.valuation.health.portfolio import HealthCosts, groups_of
from models.valuation.health.yearly import YearlyCosts
from models.valuation.lives import Lives

AGES = np.arange(101)
CURVE = 100 * np.exp(0.02 * AGES)
FLAT = FlatRate(0.04).scenarios()
DRAWS = 400
SWEDISH = HealthCosts(Lives([40, 65, 65, 80]), AgeCosts(AGES, CURVE), 0.05, ageing=swedish_1911())


@pytest.fixture(scope="module")
def uncertain():
    """Two sexes, with draws of the level of mortality and of the level and slope of costs."""
    random = np.random.default_rng(4)
    forces = np.array([Gompertz(mode, 12).forces() for mode in (86, 80)])
    mortality = StaticScenarios(
        forces * random.gamma(100, 0.01, (DRAWS, 1, 1)), Grouping.of({"sex": ["F", "M"]})
    )
    tilt = random.normal(0, 0.05, (DRAWS, 1)) + random.normal(0, 0.005, (DRAWS, 1)) * (AGES - 60)
    lives = Lives.of(random.uniform(55, 85, 60), sex=random.choice(["M", "F"], 60))
    return HealthCosts(
        lives, AgeCosts(AGES, CURVE * np.exp(tilt), variation=1.5), 0.05, ageing=Bridge(200)
    ), mortality


@pytest.mark.parametrize(("inflation", "term"), [(0.05, None), (0.105, None), (0.2, 400)])
def test_a_book_is_the_sum_of_its_lives_up_to_the_limit_on_inflation(inflation, term):
    book = replace(SWEDISH, inflation=inflation, term=term)
    costs, lives = (
        YearlyCosts(groups_of(book, None)[0].by_state),
        map(swedish_1911().at_age, SWEDISH.lives.age),
    )
    terms = np.sum(
        [
            [f(life, 0.04, inflation=inflation, term=term) for f in (costs.mean, costs.variance)]
            for life in lives
        ],
        axis=0,
    )
    exact = book.exact_moments(None, FLAT)
    assert [exact.mean, exact.sd**2] == pytest.approx(terms, rel=1e-6)


@pytest.mark.parametrize(("variation", "term"), [(0.0, None), (2.0, 10)])
def test_simulated_lives_have_the_exact_moments(variation, term):
    costs, curve = AgeCosts(AGES, CURVE, variation=variation), RateSchedule([0.01, 0.02, 0.06]).scenarios()
    book = replace(SWEDISH, lives=Lives([0.2, 64.5, 90.75]), costs=costs, term=term)
    exact, values = book.exact_moments(None, curve), book.simulate(None, curve, draws=20_000, seed=1).values
    squares = (values - exact.mean) ** 2
    assert abs(values.mean() - exact.mean) < 4 * exact.sd / values.size**0.5
    assert abs(squares.mean() - exact.sd**2) < 4 * squares.std() / values.size**0.5


def test_each_draw_is_valued_on_its_own_model_and_each_sex_on_its_own_table(uncertain):
    book, mortality = uncertain
    held, plain = book.hold("cost").expected(mortality, FLAT), 0.0
    for group in groups_of(book, mortality):
        model = group.models.model(7)
        by_age = model.state_distribution(AGES) @ model.yearly_sum(
            group._in_draws(slice(7, 8), held=True)[0], 1.05 / 1.04
        )
        plain += np.interp(group.ages, AGES, by_age).sum()
    assert held[7] == pytest.approx(plain, rel=1e-8)


def test_each_draws_yearly_costs_are_those_of_its_occupancy_at_any_age(uncertain):
    book, mortality = uncertain
    group = groups_of(book, mortality)[0]
    for age in (0, 70, 125):
        one = replace(group, ages=np.array([float(age)]), term=6)
        occupancy = one.models.model(7).at_age(age).occupancy(np.arange(6))
        for held in (False, True):
            plain = occupancy @ one._in_draws(slice(7, 8), held)[0]
            assert one.flows[held][7] == pytest.approx(plain, rel=1e-9)


def test_the_value_and_its_spread_are_those_of_the_table_and_the_costs_by_age(uncertain):
    book, mortality = uncertain
    values, costs = np.zeros((DRAWS, 2, 132)), book.costs.costs[:, np.minimum(np.arange(131), 100)]
    for age in reversed(range(131)):
        onward = np.exp(-mortality.forces[:, :, age]) * 1.05 / 1.04
        values[:, :, age] = costs[:, None, age] + onward * values[:, :, age + 1]
    whole, share, sex = book.lives.age.astype(int), book.lives.age % 1, book.lives.group
    sex = book.lives.grouping.within(mortality.grouping)[sex]
    plain = (values[:, sex, whole] * (1 - share) + values[:, sex, whole + 1] * share).sum(axis=1)
    found = book.expected(mortality, FLAT)
    assert found.mean() == pytest.approx(plain.mean(), rel=0.005)
    assert (found - plain).std() < 0.05 * plain.std()


def test_the_variance_splits_into_process_mortality_cost_and_interest(uncertain):
    book, mortality = uncertain
    valued = value(book, mortality, AR1(0.04, 0.5, 0.01).scenarios(draws=DRAWS, seed=1), draws=DRAWS, seed=2)
    assert {name for name, part in valued.variance.items() if part > 0} == {
        "process",
        "level",
        "cost",
        "interest",
    }
    assert valued.sd == pytest.approx(valued.values.std(), rel=0.1)
    noise = valued.values - valued.draws.expected
    assert abs(noise.mean()) < 4 * noise.std() / DRAWS**0.5
    assert valued.stress_cost > 0 and book.hold("cost").sources == ()


def test_the_seed_alone_settles_the_draws():
    first, threads = SWEDISH.simulate(None, FLAT, draws=300, seed=5).values, numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        assert (SWEDISH.simulate(None, FLAT, draws=300, seed=5).values == first).all()
    finally:
        numba.set_num_threads(threads)
    assert (SWEDISH.simulate(None, FLAT, draws=300, seed=6).values != first).any()


def test_a_cut_in_poor_health_leaves_the_costs_by_state_alone():
    cut, book = DeathRateCut(0.2, states=(171, 200)), replace(SWEDISH, lives=Lives([65]))
    plain = YearlyCosts(groups_of(book, None)[0].by_state).mean(
        cut.apply(swedish_1911()).at_age(65), 0.04, inflation=0.05
    )
    assert replace(book, cut=cut).expected(None, FLAT)[0] == pytest.approx(plain, rel=1e-6)
    assert plain > book.expected(None, FLAT)[0]


def test_inflation_beyond_the_limit_is_refused_under_any_interest():
    paths = DiscountScenarios(np.log1p([[0.1, 0.1], [0.1, 0.04]]))
    for discount in (FLAT, paths, AR1(0.04, 0.5, 0.001).scenarios(draws=10, seed=1)):
        with pytest.raises(
            InputError, match=r"variance of the cost is infinite.*variance inflation below 10\.5"
        ):
            replace(SWEDISH, inflation=0.11).expected(None, discount)
    assert replace(SWEDISH, inflation=0.3, term=5).expected(None, FLAT)[0] > 0


def test_costs_that_fall_with_age_keep_their_total():
    book = replace(SWEDISH, costs=AgeCosts(AGES, np.repeat([100, 900, 300], [70, 15, 16])), inflation=0.04)
    by_age = np.repeat([100, 900, 300], [70, 15, 315])
    plain = sum(swedish_1911().at_age(x).survival(np.arange(400 - x)) @ by_age[x:] for x in (40, 65, 65, 80))
    assert book.expected(None, FLAT)[0] == pytest.approx(plain, rel=0.01)
