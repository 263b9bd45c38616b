import numpy as np
import pytest
from scipy.special import ndtr

from models.crank_nicolson import apply, extrapolate, implicit, march, operator


def test_differences_are_exact_for_a_parabola_on_an_uneven_grid():
    grid = np.array([0.0, 0.1, 0.5, 0.6, 2.0])
    found = apply(operator(grid, 3.0, grid, 0.5), grid**2)
    np.testing.assert_allclose(found[1:-1], (6 + 1.5 * grid**2)[1:-1])
    np.testing.assert_allclose(found[[0, -1]], [0, -2])


def test_an_implicit_step_solves_each_column():
    weights = operator(np.linspace(0, 1, 6), 1.0, 0.3, 0.2)
    values = np.random.default_rng(0).random((6, 3))
    solved = implicit(weights, values, 0.1)
    np.testing.assert_allclose(solved - 0.1 * apply(weights, solved), values)


def test_a_call_with_a_changing_volatility_has_the_black_scholes_price():
    def price(nodes):
        grid = np.exp(np.linspace(-2, 2, 2 * nodes + 1))
        payoff, times = np.maximum(grid - 1, 0), np.linspace(0, 1, nodes // 2 + 1)
        return march(lambda time: operator(grid, 0.09 * time * grid**2), payoff, times, damped=2)[nodes]

    exact, coarse, fine = 2 * ndtr(0.15) - 1, price(100), price(200)
    assert (coarse - exact) / (fine - exact) == pytest.approx(4, rel=0.05)
    assert extrapolate(coarse, fine) == pytest.approx(exact, abs=1e-6)
