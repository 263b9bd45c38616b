import numpy as np
import pytest
from scipy import stats

from models.errors import InputError
from models.phase_type.ageing import swedish_1911
from models.phase_type.distribution import PhaseType
from models.valuation.health.fluid import FluidCosts, GeometricCosts
from models.valuation.health.yearly import YearlyCosts
from tests.models.phase_type.reference import cyclic
from tests.support import cases

STATES = np.arange(1, 201)
PATHS = 40_000
CYCLIC_YEARLY = {
    "iid": YearlyCosts([0, 2, 10], [0.3, 0.5, 0.2]),
    "markov": YearlyCosts([0, 1, 4]),
    "randomized": YearlyCosts([0, 3], [[0.9, 0.1], [0.5, 0.5], [0.1, 0.9]]),
}


def check(case, costs, **term):
    inputs, expected = case["inputs"], case["expected"]
    life, rate = swedish_1911().at_age(inputs["age"]), 1 / inputs["v"] - 1
    tolerance = {"rel": case["tolerance"]["rel"]}
    if "quantile_levels" in inputs:
        law = costs.distribution(life, rate, **term)
        assert law.quantile(inputs["quantile_levels"]) == pytest.approx(expected, **tolerance)
        assert law.mass == pytest.approx(1, abs=1e-8)
        assert law.mean == pytest.approx(costs.mean(life, rate, **term), rel=1e-5)
        assert law.sd**2 == pytest.approx(costs.variance(life, rate, **term), rel=3e-3)
        return
    found = {"mean": costs.mean(life, rate, **term), "variance": costs.variance(life, rate, **term)}
    if "probability_zero" in expected:
        found["probability_zero"] = costs.distribution(life, rate, cells=100).probability(0)
    assert found == pytest.approx(expected, **tolerance)


def stays(life, random, term=np.inf):
    """Every path's stays, jump by jump: the paths still going, their states, and the start and end."""
    leaving = -life.generator.diagonal()
    onward = ((life.generator + np.diag(leaving)) / leaving[:, None]).cumsum(axis=1)
    path, now, state = np.arange(PATHS), np.zeros(PATHS), random.choice(life.states, PATHS, p=life.initial)
    while path.size:
        end = np.minimum(now + random.exponential(1 / leaving[state]), term)
        yield path, state, now, end
        state = (random.random(path.size)[:, None] > onward[state]).sum(axis=1)
        going = (state < life.states) & (end < term)
        path, state, now = path[going], state[going], end[going]


def yearly_paths(life, costs, v):
    random, totals = np.random.default_rng(1), np.zeros(PATHS)
    values, chances = (
        np.broadcast_to(a, (life.states, a.shape[1])) for a in (costs.values, costs.probabilities)
    )
    for path, state, start, end in stays(life, random):
        year = np.ceil(start)
        while (due := year < end).any():
            path, state, year, end = path[due], state[due], year[due], end[due]
            outcome = (random.random(path.size)[:, None] > chances[state].cumsum(axis=1)).sum(axis=1)
            totals[path] += v**year * values[state, outcome]
            year = year + 1
    return totals


def fluid_paths(life, rates, noise, v, term):
    random, totals, force = np.random.default_rng(2), np.zeros(PATHS), np.log(v)
    for path, state, start, end in stays(life, random, term or np.inf):
        sd = noise[state] * np.sqrt((v ** (2 * end) - v ** (2 * start)) / (2 * force))
        totals[path] += random.normal(rates[state] * (v**end - v**start) / force, sd)
    return totals


def geometric_paths(life, costs, v, term):
    """Whole paths of every state's rate on a grid of times, and the chain seen on the same grid."""
    random, totals, step = np.random.default_rng(3), np.zeros(PATHS), term / 100
    moves = np.pad(PhaseType(life.initial, life.generator * step).yearly.cumsum(axis=1), ((0, 1), (0, 0)))
    state, logs = random.choice(life.states, PATHS, p=life.initial), np.zeros((PATHS, life.states))
    for k in range(101):
        rates = np.pad(costs.rates * np.exp(logs), ((0, 0), (0, 1)))[np.arange(PATHS), state]
        totals += rates * v ** (k * step) * step / (2 if k in (0, 100) else 1)
        logs += random.normal(
            (costs.drift - costs.volatility**2 / 2) * step, costs.volatility * step**0.5, logs.shape
        )
        state = (random.random(PATHS)[:, None] > moves[state]).sum(axis=1)
    return totals


def assert_agrees(law, totals, samples=1):
    """Mass 1, and within Kolmogorov's 0.1% bound of the simulated law."""
    points = np.quantile(totals, np.linspace(0.005, 0.995, 199), method="lower")
    simulated = np.searchsorted(np.sort(totals), points + 1e-10 * np.abs(points), "right") / PATHS
    assert law.mass == pytest.approx(1, abs=1e-8)
    assert np.abs(law.cdf(points) - simulated).max() < 1.95 * np.sqrt(samples / PATHS)


def assert_moments(costs, totals, *arguments, **term):
    squares = (totals - totals.mean()) ** 2
    assert abs(costs.mean(*arguments, **term) - totals.mean()) < 4 * totals.std() / PATHS**0.5
    assert abs(costs.variance(*arguments, **term) - squares.mean()) < 4 * squares.std() / PATHS**0.5


@pytest.mark.parametrize("case", cases("phase_type", "health_"))
def test_yearly_reference_cases(case):
    inputs = case["inputs"]
    costs = {
        "iid": lambda: YearlyCosts(inputs["values"], inputs["probabilities"]),
        "markov_reward": lambda: YearlyCosts(STATES / 20),
        "randomized_reward": lambda: YearlyCosts(
            [0, 5, 10], stats.binom.pmf([0, 1, 2], 2, STATES[:, None] / 200)
        ),
    }
    check(case, costs[inputs["kind"]]())


@pytest.mark.parametrize("case", cases("phase_type", "fluid_"))
def test_fluid_reference_cases(case):
    inputs = case["inputs"]
    if inputs["kind"] == "geometric":
        costs = GeometricCosts(STATES / 20, inputs["drift"], inputs["sigma"])
    else:
        costs = FluidCosts(STATES / 20, inputs.get("sigma", 0))
    check(case, costs, term=inputs["t"])


@pytest.mark.parametrize("v", [0.8, 1.0, 1.02])
@pytest.mark.parametrize("kind", CYCLIC_YEARLY)
def test_yearly_laws_agree_with_paths_on_a_chain_with_cycles(kind, v):
    costs, totals = CYCLIC_YEARLY[kind], yearly_paths(cyclic(), CYCLIC_YEARLY[kind], v)
    assert_agrees(costs.distribution(cyclic(), 0.0, inflation=v - 1), totals)
    assert_moments(costs, totals, cyclic(), 1 / v - 1)


def test_laws_agree_with_paths_on_an_ageing_model():
    life = PhaseType.bidiagonal(0.8, np.geomspace(0.01, 0.4, 12)).at_age(3)
    rates, yearly = np.arange(12) // 3 * 1.0, YearlyCosts(np.arange(12) // 3)
    assert_agrees(yearly.distribution(life, 0.0, inflation=0.03), yearly_paths(life, yearly, 1.03))
    for noise in (0.0, 1.0):
        totals = fluid_paths(life, rates, np.full(12, noise), 0.8, 4)
        assert_agrees(FluidCosts(rates, noise).distribution(life, 0.25, term=4), totals)


@pytest.mark.parametrize(("v", "term"), [(0.8, 2), (1.02, None)])
@pytest.mark.parametrize("noise", [[0, 0, 0], [0, 2, 0.5]])
def test_fluid_laws_agree_with_paths_on_a_chain_with_cycles(noise, v, term):
    rates, noise = np.array([0.0, 1, 4]), np.array(noise)
    costs, totals = FluidCosts(rates, noise), fluid_paths(cyclic(), rates, noise, v, term)
    assert_agrees(costs.distribution(cyclic(), 1 / v - 1, term=term), totals)
    assert_moments(costs, totals, cyclic(), 1 / v - 1, term=term)


def test_return_visits_share_one_geometric_path():
    costs = GeometricCosts([1, 2, 4], [0.0, 0.03, 0.1], [0.4, 0.3, 0.2])
    totals = geometric_paths(cyclic(), costs, 0.95, 4)
    law = costs.distribution(cyclic(), 1 / 0.95 - 1, term=4, draws=PATHS)
    assert_agrees(law, totals, samples=2)
    assert_moments(costs, totals, cyclic(), 1 / 0.95 - 1, term=4)
    assert_moments(costs, law.atoms, cyclic(), 1 / 0.95 - 1, term=4)
    assert (law.to_dataframe()["standard_error"] > 0).all()


@pytest.mark.parametrize(
    "costs",
    [
        CYCLIC_YEARLY["randomized"],
        FluidCosts([0, -1, 4], [1, 0, 2]),
        GeometricCosts([1, 2, 4], [0, 0.01, 0.02], 0.1),
    ],
)
def test_moments_for_life_are_the_limit_of_those_for_a_term(costs):
    for moment in (costs.mean, costs.variance):
        assert moment(cyclic(), 0.01) == pytest.approx(moment(cyclic(), 0.01, term=300), rel=1e-8)


def test_a_level_yearly_cost_has_the_atoms_of_an_annuity():
    life = swedish_1911().at_age(65)
    law, totals = YearlyCosts(1).distribution(life, 0.04), np.cumsum(1.04 ** -np.arange(60.0))
    deaths = -np.diff(life.survival(np.arange(61)))
    assert law.probability(totals) == pytest.approx(deaths, abs=1e-12)
    assert law.quantile(0.5) == pytest.approx(totals[np.argmax(deaths.cumsum() >= 0.5)], rel=1e-12)


def test_fluid_atoms_are_those_of_lives_whose_rate_never_changes():
    law = FluidCosts([0, 1, 4]).distribution(cyclic(), 0.0, term=2)
    free = 0.5 * (np.exp(-2.2) + 0.1 / 1.1 * -np.expm1(-2.2))
    assert law.probability([0, 2, 1.5]) == pytest.approx([free, 0.5 * np.exp(-2), 0], abs=1e-12)
    level = cyclic().survival(2)
    assert FluidCosts(3).distribution(cyclic(), 0.0, term=2).probability(6) == pytest.approx(level)
    simulated = GeometricCosts(3).distribution(cyclic(), 0.0, term=2, draws=PATHS)
    assert simulated.probability(6) == pytest.approx(level, abs=0.01)


def test_a_level_flow_for_life_is_exponential():
    law = FluidCosts(2).distribution(PhaseType([1], [[-0.1]]), 0.0)
    assert law.quantile([0.1, 0.5, 0.995]) == pytest.approx(
        stats.expon(0, 20).ppf([0.1, 0.5, 0.995]), rel=3e-3
    )


@pytest.mark.parametrize("costs", [YearlyCosts(0), FluidCosts(0)])
def test_no_cost_is_a_certain_zero(costs):
    law = costs.distribution(cyclic(), 0.0, inflation=0.5)
    assert (law.quantile(0.99), law.probability(0)) == pytest.approx((0, 1))


@pytest.mark.parametrize("costs", [YearlyCosts(STATES), FluidCosts(STATES, 1), GeometricCosts(STATES)])
def test_infinite_moments_are_refused_with_their_limits(costs):
    life = swedish_1911().at_age(40)
    limits = r"12\.94% \(a discount factor below 1\.1294\).*6\.27% \(a discount factor below 1\.0627\)"
    assert costs.mean(life, 0.0, inflation=0.129) > costs.variance(life, 0.0, inflation=0.03) ** 0.5
    with pytest.raises(InputError, match=f"The mean and the variance.*{limits}"):
        costs.mean(life, 0.0, inflation=0.13)
    for method in (costs.variance, costs.distribution):
        with pytest.raises(InputError, match=f"The variance.*{limits}"):
            method(life, 0.0, inflation=0.063)
    assert np.isfinite(costs.variance(life, 0.0, inflation=0.2, term=10))


def test_volatility_alone_can_make_the_variance_infinite():
    with pytest.raises(
        InputError, match=r"variance of the cost is infinite.*finite variance inflation below -2\.96%"
    ):
        GeometricCosts(1, volatility=0.4).variance(PhaseType([1], [[-0.1]]), 0.0)


def test_a_slow_state_that_leads_to_no_cost_sets_no_limit():
    life = PhaseType([1, 0], [[-1, 0.5], [0, -0.01]])
    assert YearlyCosts([1, 0]).mean(life, 0.0, inflation=0.2) == pytest.approx(1 / (1 - 1.2 / np.e))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: YearlyCosts([1, 2], [0.5, 0.6]), "must be 1, not 1.1"),
        (lambda: YearlyCosts([1, 2], [0.2, 0.3, 0.5]), "by outcome"),
        (lambda: YearlyCosts([1, 2]).mean(cyclic(), 0.0), "each of the 3 states"),
        (lambda: YearlyCosts(1).mean(cyclic(), 0.0, inflation=5), "write 4% as 0.04"),
        (lambda: YearlyCosts(1).mean(cyclic(), 0.0, term=0), "The term"),
        (lambda: FluidCosts(1).mean(cyclic(), 0.0, term=0), "The term"),
        (lambda: YearlyCosts([1, 2, 3]).given(cyclic(), 3), "one that this life can have"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
