import numpy as np
import pytest

from models.bayes.whitening import Whitening

RANDOM = np.random.default_rng(5)
ROOT = RANDOM.normal(size=(4, 6))  # fewer observations than effects
WHITENING = Whitening(
    information=50 * ROOT.T @ ROOT,
    score=RANDOM.normal(size=6),
    centre=RANDOM.normal(size=6),
    unit=np.array([0.3, 2, 1, 1, 1, 1]),
    scale_of=np.array([-1, -1, 0, 0, 1, 1]),
    cell_size=30.0,
    bend=np.array([0.2, 0.01, 0.3, 0.1]),
)
POINT = RANDOM.normal(size=10)


def differences(function):
    return np.array([function(POINT + step) - function(POINT - step) for step in 1e-6 * np.eye(10)]) / 2e-6


def test_the_change_of_coordinates_is_the_one_in_plain_linear_algebra():
    scales = WHITENING.bend * np.logaddexp(0, POINT[:4])
    inflation = 1 + scales[2] + scales[3] ** 2 * WHITENING.cell_size
    sd = WHITENING.unit * np.append(scales, 1)[WHITENING.scale_of]
    precision = WHITENING.information / inflation + np.diag(sd**-2)
    mode = np.linalg.solve(precision, WHITENING.score / inflation)
    effects = WHITENING.centre + mode + np.linalg.solve(np.linalg.cholesky(precision).T, POINT[4:])
    assert WHITENING.to_model(POINT) == pytest.approx(np.concatenate([np.log(scales), effects]))


def test_a_density_gains_the_jacobian_and_keeps_an_exact_gradient():
    density = WHITENING.pull_back(lambda point: (np.sin(point).sum(), np.cos(point)))
    value, gradient = density(POINT)
    log_jacobian = np.linalg.slogdet(differences(WHITENING.to_model))[1]
    assert value == pytest.approx(np.sin(WHITENING.to_model(POINT)).sum() + log_jacobian)
    assert gradient == pytest.approx(differences(lambda point: density(point)[0]), abs=1e-6)
