from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

from models import crank_nicolson
from models.errors import InputError
from models.mortality.laws import DeMoivre, Gompertz
from models.mortality.table import LifeTable
from models.risk.options import lognormal, pde
from models.risk.options.option import MortalityOption
from models.risk.options.tree import replicate
from tests.options import LAWS, option_of
from tests.support import assert_matches, cases

METHODS = ("pde", "simulation", "tree", "levy", "vorst", "weighted-vorst")
OPTION = MortalityOption(Gompertz(86, 10), 65, 20, 0.1, strike=0.45, rate=0.03)


@pytest.mark.parametrize("case", cases("options", "exact", "table", "parity", "out_of", "seasoned"))
def test_the_pde_gives_the_reference_prices(case):
    prices = option_of(case["inputs"]).price()
    assert_matches(case, vars(prices) | {"expected_survival": prices.strike})


@pytest.mark.parametrize("case", cases("options", "levy", "vorst"))
def test_the_approximations_give_the_reference_prices(case):
    method, moments = {
        "levy_continuous_moments": ("levy", lognormal.levy),
        "vorst_corrected_annual": ("vorst", lognormal.vorst),
        "vorst_weighted_shifted": ("weighted-vorst", lognormal.weighted_vorst),
    }[case["inputs"]["method"]]
    option = option_of(case["inputs"])
    mean, variance = moments(option._hazard)
    assert_matches(case, {"call": option.price(method).call, "m1": mean, "m2": variance})


@pytest.mark.parametrize("case", cases("options", "integrated"))
def test_levy_matches_two_moments_of_the_hazard(case):
    mean, variance = lognormal.levy(option_of(case["inputs"])._hazard)
    assert_matches(case, {"first": np.exp(mean + variance / 2), "second": np.exp(2 * mean + 2 * variance)})


@pytest.mark.parametrize("case", cases("options", "binomial"))
def test_the_tree_of_one_step(case):
    inputs = case["inputs"]
    tree = replicate([inputs["down"], inputs["up"]], inputs["strike"])
    assert tree.underlying[0][0] == pytest.approx(inputs.get("underlying", 0.1))
    assert_matches(case, {"units": tree.units[0][0], "bonds": tree.bonds[0][0], "call": tree.value[0][0]})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("option", [OPTION, OPTION.after(5, survived=0.9, factor=1.1)])
def test_put_call_parity(option, method):
    prices = option.price(method, draws=2000)
    assert min(prices.call, prices.put) > 0.001
    assert prices.call - prices.put == pytest.approx(prices.underlying - 0.45 / 1.03**option.term, abs=1e-9)


@pytest.mark.parametrize(
    "option",
    [
        OPTION.after(5.5, survived=0.9, factor=1.1),
        replace(OPTION, accrual="annual", volatility=0.5),
        replace(OPTION, mortality=LifeTable([0.01, 0.2, 0.0, 0.05, 0.4, 0.1], 65), age=65.3, term=5.2),
        replace(OPTION, volatility=0.001, strike=None),
        replace(OPTION, term=0.05, strike=None),
    ],
)
def test_simulation_agrees_with_the_pde(option):
    exact, simulated = option.price(tolerance=1e-7).to_dataframe(), option.price("simulation", draws=40_000)
    table = simulated.to_dataframe()
    assert (table["standard_error"] < 0.001).all()
    assert (abs(table["value"] - exact["value"]) < 4 * table["standard_error"] + 1e-7).all()


def test_the_kernel_takes_the_steps_of_the_plain_scheme():
    grid, accrued = np.linspace(0, 2, 30) ** 2, np.linspace(0.1, 1, 6)
    unit, values = crank_nicolson.operator(grid, 0.3), np.random.default_rng(0).random((30, 3))
    operators, plain = [unit * (grid - level) ** 2 for level in accrued], values
    for weights in np.repeat(operators[:2], 2, axis=0):
        plain = crank_nicolson.implicit(weights, plain, 0.5)
    for weights in operators[2:]:
        plain = crank_nicolson.step(weights, plain, 1.0)
    pde.march(unit / 2, grid, accrued, values)
    np.testing.assert_allclose(values, plain, atol=1e-12)


def test_with_nothing_accrued_the_kernel_gives_the_black_scholes_price():
    def price(nodes):
        grid, steps = np.exp(np.linspace(-2, 2, 2 * nodes + 1)), nodes // 2
        values = np.maximum(grid[:, None] - np.ones(3), 0)
        pde.march(crank_nicolson.operator(grid, 0.3**2 / 2) / steps / 2, grid, np.zeros(steps), values)
        return values[nodes, 0]

    exact, coarse, fine = 2 * ndtr(0.15) - 1, price(100), price(200)
    assert (coarse - exact) / (fine - exact) == pytest.approx(4, rel=0.05)
    assert crank_nicolson.extrapolate(coarse, fine) == pytest.approx(exact, abs=1e-6)


def test_the_standard_error_is_the_scatter_between_seeds():
    runs = [OPTION.price("simulation", draws=400, seed=seed) for seed in range(100)]
    claimed = np.mean([run.standard_errors["call"] for run in runs])
    assert np.std([run.call for run in runs]) == pytest.approx(claimed, rel=0.2)


def test_a_table_prices_like_its_law():
    on_table = replace(OPTION, mortality=OPTION.mortality.table())
    assert on_table.price().call == pytest.approx(OPTION.price().call, rel=2e-3)


@pytest.mark.parametrize("kind", ["call", "put"])
def test_the_portfolio_finances_itself_and_pays_the_option(kind):
    tree, wealth = OPTION.replication(kind, steps=8), OPTION.price("tree", steps=8)
    wealth = np.array([getattr(wealth, kind)])
    for step, (units, bonds) in enumerate(zip(tree.units, tree.bonds, strict=True)):
        now, later = 1.03 ** (-2.5 * np.array([8 - step, 7 - step]))
        np.testing.assert_allclose(units * tree.underlying[step] + bonds * now, wealth, atol=1e-12)
        wealth = units.repeat(2) * tree.underlying[step + 1] + bonds.repeat(2) * later
    gain = (tree.underlying[-1] - 0.45) * (1 if kind == "call" else -1)
    np.testing.assert_allclose(wealth, np.maximum(gain, 0), atol=1e-12)
    assert len(tree.to_dataframe()) == 255


def test_the_tree_approaches_the_pde():
    errors = [abs(OPTION.price("tree", steps=steps).call / OPTION.price().call - 1) for steps in (3, 18)]
    assert errors[1] < min(errors[0], 0.01)


@pytest.mark.parametrize("method", METHODS)
def test_without_volatility_the_price_is_the_discounted_payoff(method):
    expected = (OPTION.mortality.survival(65, 20) - 0.45) / 1.03**20
    assert replace(OPTION, volatility=0).price(method).call == pytest.approx(expected)


@pytest.mark.parametrize("strike", [0, 1e-9, 0.999999, 1])
def test_extreme_strikes_leave_one_option_worthless(strike):
    prices = replace(OPTION, strike=strike).price()
    assert min(prices.call, prices.put) < 1e-6
    assert prices.underlying == pytest.approx(OPTION.price().underlying, abs=1e-6)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: OPTION.price("tree", steps=21), 'Use method="pde"'),
        (lambda: replace(OPTION, term=2.5).price("vorst"), "weighted-vorst"),
        (lambda: OPTION.price("black"), "must be one of"),
        (lambda: replace(OPTION, volatility=10), "write 10% as 0.1"),
        (lambda: replace(OPTION, strike=45), "a share of the cohort"),
        (lambda: replace(OPTION, age=[60, 65]), "one number"),
        (lambda: replace(OPTION, term=np.nan), "finite"),
        (lambda: replace(OPTION, mortality=DeMoivre(80)), "nobody reaches age 85"),
        (lambda: replace(OPTION, mortality=LifeTable([0.1, 1], 65)), "nobody reaches age 85"),
        (lambda: replace(OPTION, mortality=LifeTable([0.1, 0.2], 70)), "70 or more"),
        (lambda: replace(OPTION, mortality=Gompertz(np.array([80, 90]), 10)), "one value"),
        (lambda: MortalityOption(LAWS, 65, 10, 0.1), "a law"),
        (lambda: OPTION.after(20, survived=0.5, factor=1), "below the term"),
        (lambda: replicate([0.1, 0.2, 0.3], 0.2), "not 3"),
    ],
)
def test_bad_input_is_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
