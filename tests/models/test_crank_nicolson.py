import numpy as np
import pytest

from models.crank_nicolson import apply, extrapolate, implicit, operator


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


def test_extrapolation_removes_an_error_of_the_second_order():
    assert extrapolate(5 + 0.2**2, 5 + 0.1**2) == pytest.approx(5)
