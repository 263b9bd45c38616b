"""Laplace's approximation for a log-concave likelihood of a linear predictor, under a normal prior."""

from collections.abc import Callable

import numpy as np

from models.arrays import Floats
from models.errors import InputError

Likelihood = Callable[[Floats], tuple[float, Floats, Floats]]
"""From the predictor: the log likelihood, and by element its slope and minus its second derivative."""


def laplace(
    likelihood: Likelihood, design: Floats, mean: Floats, precision: Floats, *, failure: str
) -> tuple[float, Floats, Floats]:
    """The log evidence, the mode and a root of the covariance, or an error that says `failure`.

    Newton's steps are shortened so that none moves the predictor by more than a half.
    """
    mode = mean
    for _ in range(200):
        log, gradient, curvature = likelihood(design @ mode)
        hessian = precision + design.T * curvature @ design
        step = np.linalg.solve(hessian, design.T @ gradient - precision @ (mode - mean))
        largest = np.abs(design @ step).max(initial=0)
        if largest < 1e-6:
            occam = np.linalg.slogdet(precision)[1] - np.linalg.slogdet(hessian)[1]
            evidence = log + (occam - (mode - mean) @ precision @ (mode - mean)) / 2
            return evidence, mode, np.linalg.inv(np.linalg.cholesky(hessian)).T
        mode = mode + step / max(1.0, 2 * largest)
    raise InputError(failure)
