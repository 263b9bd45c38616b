import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import expm

from models.errors import InputError
from models.phase_type import kernels
from models.phase_type.ageing import AgeingDraws, swedish_1911
from models.phase_type.distribution import PhaseType
from models.phase_type.generator import exponential, group_inverse
from models.phase_type.longevity import DeathRateCut, mixture, shifted, younger
from models.phase_type.values import annuity_value, insurance_value, likely_state, premium, survivors
from tests.models.phase_type.reference import cyclic, reference_model, shuffled
from tests.support import assert_matches, cases

SWEDISH = swedish_1911()
BOTH_ROUTES = pytest.mark.parametrize("model", [SWEDISH, shuffled(SWEDISH)], ids=["bidiagonal", "general"])
FIGURES = {
    "printed_five_state_life_expectancy": lambda model, given: model.mean,
    "printed_mean_state_age_40": lambda model, given: model.mean_state(given["age"]),
    "printed_mean_state_age_65": lambda model, given: model.mean_state(given["age"]),
    "printed_maximal_remaining_life": lambda model, given: np.argmax(
        model.at_age(40).survival(range(99)) < 0.01
    ),
    "state_mass_age_60": lambda model, given: model.state_distribution(60)[90 - 1 : 182].sum(),
}


@pytest.mark.parametrize("case", cases("phase_type", *FIGURES))
def test_single_figures(case):
    figure = FIGURES[case["id"]](reference_model(case["inputs"]["model"]), case["inputs"])
    assert_matches(case | {"expected": {"figure": case["expected"]}}, {"figure": figure})


@pytest.mark.parametrize("case", cases("phase_type", "life_"))
def test_life_at_each_age(case):
    age, number = case["inputs"]["age"], np.arange(1, 201)
    actual = {
        "survival_from_birth": SWEDISH.survival(age),
        "q_x": SWEDISH.scenarios().rates(age, 2000).item(),
        "force": SWEDISH.hazard(age),
        "e_complete": SWEDISH.life_expectancy(age),
        "e_curtate": SWEDISH.life_expectancy(age, curtate=True),
        "state_mean": SWEDISH.mean_state(age),
        "state_sd": np.sqrt(SWEDISH.state_distribution(age) @ (number - SWEDISH.mean_state(age)) ** 2),
    }
    assert_matches(case, actual)


@BOTH_ROUTES
@pytest.mark.parametrize("case", cases("phase_type", "annuity_premium_"))
def test_annuities_and_premiums(case, model):
    rate, life = 1 / case["inputs"]["v"] - 1, {"age": case["inputs"]["age"]}
    term = life | {"term": case["inputs"]["term"]}
    actual = {
        "annuity_due_life": annuity_value(model, rate, **life),
        "annuity_due_term": annuity_value(model, rate, **term),
        "term_insurance": insurance_value(model, rate, **term),
        "premium_discrete": premium(model, rate, **term),
        "annuity_continuous_life": annuity_value(model, rate, **life, continuous=True),
        "annuity_continuous_term": annuity_value(model, rate, **term, continuous=True),
        "term_insurance_continuous": insurance_value(model, rate, **term, continuous=True),
        "premium_continuous": premium(model, rate, **term, continuous=True),
    }
    assert_matches(case, actual)


def test_a_chain_of_equal_rates_is_a_gamma_distribution():
    model, law = PhaseType.bidiagonal(2.0, np.append(np.zeros(49), 2.0)), stats.gamma(50, scale=0.5)
    times = np.linspace(0, 300, 5000)[::-1].reshape(50, 100)
    assert_allclose(model.survival(times), law.sf(times), rtol=1e-9)
    assert_allclose(model.density([10, 25]), law.pdf([10, 25]), rtol=1e-10)
    assert_allclose([model.mean, model.sd, model.moment(3)], [law.mean(), law.std(), law.moment(3)])


def test_simulated_lifetimes_follow_a_generator_with_cycles():
    model = cyclic()
    assert_allclose(model.occupancy(2.5), model.initial @ expm(2.5 * model.generator))
    lifetimes, times = model.sample(draws=20_000, seed=1), np.array([0.5, 2, 5, 12])
    assert_allclose((lifetimes[:, None] > times).mean(axis=0), model.survival(times), atol=0.012)
    assert model.initial @ insurance_value(model, 0.1, continuous=True) == pytest.approx(
        np.mean(1.1**-lifetimes), abs=0.005
    )


@pytest.mark.parametrize("fastest", [0.0, 2.0, 1000.0])
def test_kernels_equal_the_dense_exponential(fastest):
    random = np.random.default_rng(1)
    ageing, exits = np.append(random.uniform(0, 3, 59), 0), 0.05 + fastest * random.random(60) ** 8
    generator, vector = np.diag(ageing[:-1], 1) - np.diag(ageing + exits), random.random(60)
    year, later = expm(generator), expm(2.5 * generator)
    assert_allclose(exponential(generator, 2.5), later, atol=1e-11)
    assert_allclose(
        kernels.forward(vector, ageing, exits, [1, 2.5])[0], [vector @ year, vector @ later], atol=1e-11
    )
    assert_allclose(kernels.backward(vector, ageing, exits, [2.5])[0, 0], later @ vector, atol=1e-11)
    assert_allclose(kernels.yearly_survival(vector, ageing, exits, [2.5]), (vector @ later).sum(), atol=1e-10)
    solved = np.linalg.solve(np.eye(60) - 1.02 * year, vector)
    assert_allclose(kernels.yearly_sum(vector, ageing, exits, 1.02)[0], solved, rtol=1e-10)


@pytest.mark.parametrize("continuous", [False, True])
def test_draws_give_what_their_own_models_give(continuous):
    models = AgeingDraws.of(SWEDISH, [[0.7], [1.2]])
    values = premium(models, 0.03, age=[40, 65], term=10, continuous=continuous)
    for draw in range(2):
        model = models.model(draw)
        assert_allclose(values[draw], premium(model, 0.03, age=[40, 65], term=10, continuous=continuous))
        assert_allclose(models.scenarios().forces[draw], model.scenarios().forces[0], rtol=1e-9)


def test_scenarios_value_an_annuity_as_the_model_does():
    from models.interest.discount import FlatRate
    from models.valuation.expectancy import annuity_factors

    ordinary = annuity_factors(SWEDISH.scenarios(), FlatRate(0.05).scenarios(), [65], start=2000.0)
    # Nobody passes 130.
    assert ordinary.item() == pytest.approx(annuity_value(SWEDISH, 0.05, age=65), rel=1e-4)


def test_survivors_are_those_of_simulated_lives():
    table, draws = survivors(SWEDISH, [60, 80], [3, 2], 10), 3000
    lifetimes = [
        SWEDISH.at_age(age).sample(draws=count * draws, seed=age) for age, count in ((60, 3), (80, 2))
    ]
    alive = sum((each.reshape(draws, -1) > 10).sum(axis=1) for each in lifetimes)
    assert_allclose(table.loc[10, ["mean", "sd"]], [alive.mean(), alive.std()], atol=0.06)
    assert table["deaths"].sum() == pytest.approx(5 - table["mean"][10])


@BOTH_ROUTES
def test_an_expected_lifetime_points_back_to_its_state(model):
    state = int(model.state_distribution(65).argmax()) + 1
    assert likely_state(model, model.in_state(state).mean + 0.01) == state


def test_better_health_lengthens_life():
    life = SWEDISH.at_age(65)
    better = [younger(SWEDISH, 65, 5), shifted(life, 12)]
    assert better[0].mean == pytest.approx(SWEDISH.life_expectancy(60))
    assert better[1].mean_state(0) == pytest.approx(life.mean_state(0) - 12)
    assert mixture(better, [0.25, 0.75]).mean == pytest.approx(0.25 * better[0].mean + 0.75 * better[1].mean)
    assert mixture([life, cyclic()], [0.5, 0.5]).mean == pytest.approx((life.mean + cyclic().mean) / 2)


def test_a_cut_acts_from_its_year_and_only_in_its_states():
    model, cut = cyclic(), DeathRateCut(0.5, year=2, states=(3, 3))
    after = model.generator + np.diag([0, 0, 0.2])
    expected = [model.survival(1.5), (model.initial @ expm(2 * model.generator) @ expm(3 * after)).sum()]
    assert_allclose(cut.survival(model, [1.5, 5]), expected)
    assert cut.annuity_value(model, 0.04) == pytest.approx(
        cut.survival(model, range(400)) @ 1.04 ** -np.arange(400)
    )


def test_the_group_inverse_meets_its_definition():
    minus = -np.array([[-1, 1, 0], [0.7, -1.0, 0.3], [0.2, 0, -0.2]])
    inverse = group_inverse(-minus)
    assert_allclose([minus @ inverse @ minus, inverse @ minus @ inverse], [minus, inverse], atol=1e-12)
    assert_allclose(minus @ inverse, inverse @ minus, atol=1e-12)


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: PhaseType([1, 0], [[0.9, 0.1], [0, 0.8]]), "not a generator: row 1 sums to 1"),
        (
            lambda: PhaseType([1, 0], [[-1, 0.5], [-0.2, -1]]),
            "not a generator: the rate from state 2 to state 1",
        ),
        (lambda: PhaseType([1, 0], [[-1, 1], [0, 0]]), "Nobody in state 2 ever dies"),
        (lambda: PhaseType([1, 0], [[-1, 0.5, 0], [0, -1, 0]]), "square"),
        (lambda: PhaseType([1, 0], [[-1, 0.5], [0, np.nan]]), "finite"),
        (lambda: PhaseType([0.5, 0.4], -np.eye(2)), "sum to 1, not 0.9"),
        (lambda: PhaseType.bidiagonal([1, 2, 3], [0.1, 0.2]), "one for each state but the last"),
        (lambda: AgeingDraws.of(cyclic()), "needs an ageing model"),
        (lambda: annuity_value(SWEDISH, -0.2), "infinite .* must be above -11.46%"),
        (lambda: annuity_value(SWEDISH, 3), "write 4% as 0.04"),
        (lambda: annuity_value(SWEDISH, 0.03, term=2.5), "whole number of years"),
        (lambda: cyclic().at_age(1e5), "somebody can reach"),
        (lambda: SWEDISH.in_state(0), "from 1 to 200"),
        (lambda: likely_state(SWEDISH, 5), "run from 8.22"),
        (lambda: DeathRateCut(20), "write 20% as 0.2"),
        (lambda: DeathRateCut(0.2, states=(150, 250)).apply(SWEDISH), "states 1 to 200"),
    ],
)
def test_bad_input_is_explained(work, message):
    with pytest.raises(InputError, match=message):
        work()
