"""Predictions of deaths in cells, from posterior draws of their means."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from models.arrays import Floats, Integers
from models.bayes.update import PREDICTION_INTERVAL
from models.blocks import draw_blocks
from models.mortality.experience import CELL, Experience

POISSON_LIMIT = 1e-8
"""One over the largest shape, which keeps differences of log gamma functions accurate. No data can see it."""


def posterior_rows(stored: int, draws: int, random: np.random.Generator) -> Integers:
    """Which of the `stored` posterior draws serve for `draws`: each equally often, in random order."""
    rounds = [random.permutation(stored) for _ in range(-(-draws // stored))]
    return np.concatenate(rounds)[:draws]


def count_log_probability(deaths: ArrayLike, mean: ArrayLike, excess: ArrayLike | None = None) -> Floats:
    """ln P(deaths), Poisson or negative binomial with variance mean × (1 + excess).

    Fractional deaths take the gamma function for the factorial.
    """
    deaths, mean = np.asarray(deaths, float), np.asarray(mean, float)
    poisson = special.xlogy(deaths, mean) - special.gammaln(deaths + 1)
    if excess is None:
        return poisson - mean
    shape = _shape(mean, excess)
    rising = special.gammaln(deaths + shape) - special.gammaln(shape) - deaths * np.log(shape)
    return poisson + rising - (deaths + shape) * np.log1p(mean / shape)


def count_draws(mean: Floats, excess: ArrayLike | None, random: np.random.Generator) -> Integers:
    """One count for each mean, under the law of `count_log_probability`."""
    if excess is None:
        return random.poisson(mean)
    shape = _shape(mean, excess)
    return random.poisson(random.gamma(shape, mean / shape))


def count_tail(deaths: Floats, means: Floats, excess: Floats) -> Floats:
    """By cell, the smaller of P(as few deaths) and P(as many), for `means` and `excess` by draw and cell."""
    shape = _shape(means, excess)
    as_few = special.betainc(shape, deaths + 1, shape / (shape + means))
    as_many = np.where(deaths > 0, special.betainc(deaths, shape, means / (shape + means)), 1)
    return np.minimum(as_few.mean(axis=0), as_many.mean(axis=0))


def predict_counts(experience: Experience, means: Floats, excess: Floats | None = None) -> xr.Dataset:
    """What `Update.predict` returns, from `means` (and any `excess` variance) by draw, group, age and year.

    The predictive is the mixture over the draws, and its quantiles are exact for that mixture.
    """
    deaths = experience.cells["deaths"]
    arrays = [
        np.broadcast_to(array, (len(means), *deaths.shape)).reshape(len(means), -1)
        for array in (means, excess)
        if array is not None
    ]
    parts = [
        _predict_block(deaths.values.ravel()[cells], *(array[:, cells] for array in arrays))
        for cells in draw_blocks(deaths.size, 4 * len(means))
    ]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return xr.Dataset({name: (CELL, v.reshape(deaths.shape)) for name, v in columns.items()}, deaths.coords)


def _predict_block(deaths: Floats, means: Floats, excess: Floats | None = None) -> dict[str, Floats]:
    def distribution(counts: Floats, cells: Integers) -> Floats:
        if excess is None:
            return special.pdtr(counts, means[:, cells]).mean(axis=0)
        shape = _shape(means[:, cells], excess[:, cells])
        return special.betainc(shape, counts + 1, shape / (shape + means[:, cells])).mean(axis=0)

    mean = means.mean(axis=0)
    variance = mean + means.var(axis=0) + (0 if excess is None else (excess * means).mean(axis=0))
    tail = (1 - PREDICTION_INTERVAL) / 2
    lower, upper = (_quantile(distribution, level, mean, np.sqrt(variance)) for level in (tail, 1 - tail))
    log_score = special.logsumexp(count_log_probability(deaths, means, excess), axis=0)
    return {"mean": mean, "lower": lower, "upper": upper, "log_score": log_score - np.log(len(means))}


def _quantile(
    distribution: Callable[[Floats, Integers], Floats], level: float, mean: Floats, sd: Floats
) -> Floats:
    """The least count whose distribution function reaches `level`, by bisection within Cantelli's bounds."""
    below = np.maximum(np.floor(mean - sd * np.sqrt((1 - level) / level)) - 1, -1)
    above = np.floor(mean + sd * np.sqrt(level / (1 - level)))
    while (cells := np.flatnonzero(above - below > 1)).size:
        middle = (below[cells] + above[cells]) // 2
        reached = distribution(middle, cells) >= level
        above[cells[reached]], below[cells[~reached]] = middle[reached], middle[~reached]
    return above


def _shape(mean: Floats, excess: ArrayLike) -> Floats:
    return 1 / (np.asarray(excess, float) / np.maximum(mean, 1e-100) + POISSON_LIMIT)
