"""Tests of whether residuals are Gaussian white noise (Iwanik, 2006, sections 5.4.3 to 5.4.5).

Residuals are by cohort and year. Every figure is a p-value: a small one speaks against white noise.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc, ndtr

from models.arrays import Floats, finite
from models.errors import InputError
from models.mortality.intensity.cohorts import checked_correlation

__all__ = ["cohort_tests", "joint_tests"]

FEWEST_RESIDUALS = 8


def cohort_tests(residuals: ArrayLike, cohorts: Sequence[int] | None = None) -> pd.DataFrame:
    """For each cohort, `ljung_box` at lag 1 and `turning_point` for independence, and `shapiro_wilk`."""
    series = _centred(residuals)
    if cohorts is not None and len(cohorts) != len(series):
        raise InputError(f"There are {len(series)} series of residuals, but {len(cohorts)} cohorts.")
    tests = {"ljung_box": _ljung_box, "turning_point": _turning_point, "shapiro_wilk": _shapiro_wilk}
    index = pd.Index(range(len(series)) if cohorts is None else cohorts, name="cohort")
    return pd.DataFrame({name: test(series) for name, test in tests.items()}, index)


def joint_tests(residuals: ArrayLike, correlation: ArrayLike | None = None) -> dict[str, float]:
    """For a few cohorts together, over the same years.

    `portmanteau` and `small_sample_portmanteau` (Hosking, 1980) look at all cross-correlations up to a
    quarter of the length. `shapiro_wilk` tests each series after they have been made uncorrelated, and
    joins the results by Fisher's method. `correlation` tests the given correlations, if there are any.
    """
    series = _centred(residuals)
    white = _decorrelated(series)
    size, length = white.shape
    lags = np.arange(1, length // 4 + 1)
    squares = np.array([np.sum((white[:, lag:] @ white[:, :-lag].T) ** 2) for lag in lags])
    freedom = size**2 * lags.size
    p_values = {
        "portmanteau": chdtrc(freedom, length * squares.sum()),
        "small_sample_portmanteau": chdtrc(freedom, length**2 * (squares / (length - lags)).sum()),
        "shapiro_wilk": chdtrc(2 * size, -2 * np.log(_shapiro_wilk(white)).sum()),
    }
    if correlation is not None:
        p_values["correlation"] = _correlation(series, checked_correlation(correlation, size))
    return {name: float(value) for name, value in p_values.items()}


def _centred(residuals: ArrayLike) -> Floats:
    series = np.atleast_2d(finite("A residual", residuals))
    if series.ndim > 2 or series.shape[1] < FEWEST_RESIDUALS:
        raise InputError(
            f"The tests need residuals by cohort and year, for at least {FEWEST_RESIDUALS} years; "
            f"these have the shape {series.shape}."
        )
    if not np.ptp(series, axis=1).all():
        raise InputError("The residuals of a cohort are all the same, so there is no noise to test.")
    centred = series - series.mean(axis=1, keepdims=True)
    return centred / np.linalg.norm(centred, axis=1, keepdims=True)


def _decorrelated(series: Floats) -> Floats:
    left, sizes, right = np.linalg.svd(series, full_matrices=False)
    if 2 * len(series) > series.shape[1] or sizes[-1] < 1e-8:
        raise InputError(
            "A joint test needs at least twice as many years as cohorts, and no cohort that is a "
            "combination of the others. Test fewer cohorts together."
        )
    return left @ right


def _ljung_box(series: Floats) -> Floats:
    length, correlation = series.shape[1], (series[:, 1:] * series[:, :-1]).sum(axis=1)
    return chdtrc(1, length * (length + 2) * correlation**2 / (length - 1))


def _turning_point(series: Floats) -> Floats:
    """By the exact law of the count: the usual normal curve rejects too often in short series."""
    steps, law = np.diff(series), _turning_law(series.shape[1])
    distances = np.abs(3 * np.arange(law.size) - 2 * (series.shape[1] - 2))
    turns = (steps[:, 1:] * steps[:, :-1] < 0).sum(axis=1)
    return np.minimum((distances >= distances[turns, None]) @ law, 1)


@cache
def _turning_law(length: int) -> Floats:
    """The chance of each number of turning points in a random order, by André's recurrence."""
    law = np.ones(1)
    for size in range(3, length + 1):
        runs, padded = np.arange(1, size), np.pad(law, (2, 1))
        law = (runs * padded[2:] + 2 * padded[1:-1] + (size - runs) * padded[:-2]) / size
    return law


def _shapiro_wilk(series: Floats) -> Floats:
    from scipy.stats import shapiro

    return np.array([shapiro(own).pvalue for own in series])


def _correlation(series: Floats, expected: Floats) -> float:
    """Fisher's z for each pair. The least p-value is multiplied by the number of pairs, to keep the size."""
    pairs, length = np.triu_indices(len(series), 1), series.shape[1]
    if not pairs[0].size or np.any(np.abs(expected[pairs]) >= 1):
        raise InputError("The correlation test needs two or more cohorts, and correlations short of 1.")
    centre = np.arctanh(expected[pairs]) + expected[pairs] / (2 * (length - 1))
    scores = (np.arctanh((series @ series.T)[pairs]) - centre) * np.sqrt(length - 3)
    return min(1.0, scores.size * 2 * ndtr(-np.abs(scores).max()))
