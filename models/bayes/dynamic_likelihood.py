"""The dynamic model's likelihood: for PyMC, cell by cell for LOO, and as a quadratic for the sampler.

Deaths are negative binomial with variance mean × (1 + duplication + dispersion² × mean). Duplication is
the variance ratio, less one, of data in which a life may count several times (Forfar, McCutcheon and
Wilkie, 1988); dispersion is variation in the rate itself that the model's terms do not follow.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit

from models.arrays import Floats
from models.bayes.dynamic_terms import Design
from models.bayes.predictive import POISSON_LIMIT, count_log_probability
from models.bayes.priors import Prior
from models.blocks import draw_blocks
from models.mortality.experience import CELL

NEWTON_STEPS = 40


def excess_variance(parameters: Mapping[str, Any], means: Floats) -> Floats:
    """Variance / mean − 1, for means and parameters whose first axis is the draw."""
    by_draw = (-1,) + (1,) * (means.ndim - 1)
    duplication, dispersion = (
        np.reshape(parameters[name], by_draw) for name in ("duplication", "dispersion")
    )
    return duplication + dispersion**2 * means


def log_likelihood(deaths: Any, log_mean: Any, duplication: Any, dispersion: Any) -> Any:
    """ln P(deaths) + ln Γ(deaths + 1) in PyTensor. PyMC's own distribution refuses fractional deaths.

    ln Γ(shape + deaths) − ln Γ(shape) is Stirling's series three steps up, which is right to 3e-7, because
    PyTensor 2 cannot keep on disk a gradient that calls the digamma function.
    """
    import pytensor.tensor as pt

    def series(z: Any) -> Any:
        return (1 / 12 - (1 / 360 - 1 / 1260 / z**2) / z**2) / z

    mean = pt.exp(log_mean)
    excess = duplication + (dispersion**2 + POISSON_LIMIT) * mean
    shape = mean / excess
    up = shape + 3
    steps = (1 + deaths / shape) * (1 + deaths / (shape + 1)) * (1 + deaths / (shape + 2))
    stirling = (up + deaths - 0.5) * pt.log1p(deaths / up) + series(up + deaths) - series(up) - pt.log(steps)
    return stirling + deaths * (pt.log(up * excess) - 1) - (deaths + shape) * pt.log1p(excess)


def pointwise(design: Design, posterior: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The weighted log likelihood by chain, draw and cell, and the deaths, in the cells that count."""
    used, deaths = design.weight > 0, design.experience.cells["deaths"]
    labels = {dim: ("cell", deaths[dim].values[i]) for dim, i in zip(CELL, np.nonzero(used), strict=True)}
    observed = xr.DataArray(deaths.values[used], labels, "cell")
    draws = posterior.stack(sample=("chain", "draw")).transpose("sample", ...)
    logs = np.empty((draws.sizes["sample"], observed.size), np.float32)
    for block in draw_blocks(len(logs), 4 * used.size + design.by_year.size):
        part = {str(name): values.values[block] for name, values in draws.items()}
        means = design.expected[used] * np.exp(design.log_factor(part["effect"])[:, used])
        logs[block] = design.weight[used] * count_log_probability(
            observed, means, excess_variance(part, means)
        )
    chains = posterior["dispersion"]
    logs = logs.reshape(*chains.shape, -1)
    return xr.DataArray(logs, {**labels, **chains.coords}, ("chain", "draw", "cell")), observed


@dataclass(frozen=True, eq=False, repr=False)
class Quadratic:
    """The log likelihood near its peak is (scoreᵀθ − ½ θᵀ information θ) / (1 + the excess variance).

    θ is measured from the prior mean, and the excess is that of a cell with `cell_size` deaths.
    """

    information: Floats
    score: Floats
    cell_size: float

    @classmethod
    def fit(
        cls, design: Design, centre: Floats, sd: Floats, duplication: Prior, dispersion: Prior
    ) -> "Quadratic":
        """Fisher scoring under a fixed normal prior, with the two variances estimated in turn."""
        used = design.weight > 0
        row, year = np.nonzero(used.reshape(-1, design.times.size))
        loadings = (
            design.by_group_and_age[row] * design.by_year[year] + design.by_cohort[design.cohorts[used]]
        )
        deaths, weight = design.experience.cells["deaths"].values[used], design.weight[used]
        effects, constant, square = np.zeros(centre.size), 0.0, float(dispersion.quantile(0.5)) ** 2
        for _ in range(NEWTON_STEPS):
            mean = design.expected[used] * np.exp(loadings @ (centre + effects))
            damped = weight / (1 + constant + square * mean)
            information = loadings.T @ (loadings * (damped * mean)[:, None])
            score = loadings.T @ (damped * (deaths - mean)) + information @ effects
            step = np.linalg.solve(information + np.diag(sd**-2), score) - effects
            largest = float(np.abs(loadings @ step).max(initial=0))
            if largest < 0.003:
                break
            effects += step / max(1.0, largest)
            constants, squares = duplication.quantile(_LEVELS), dispersion.quantile(_LEVELS) ** 2
            square = _average(
                squares, count_log_probability(deaths, mean, constant + squares * mean) @ weight
            )
            constant = _average(
                constants, count_log_probability(deaths, mean, constants + square * mean) @ weight
            )
        cell_size = float(damped**2 @ mean**2) / max(float(damped**2 @ mean), 1e-300)
        inflation = 1 + constant + square * cell_size
        return cls(information * inflation, score * inflation, cell_size)


_LEVELS = expit(np.linspace(-5, 13, 37))[:, None]


def _average(candidates: Floats, log_likelihoods: Floats) -> float:
    """The posterior mean over candidates that stand at the `_LEVELS` of their prior."""
    mass = (_LEVELS * (1 - _LEVELS)).ravel() * np.exp(log_likelihoods - log_likelihoods.max())
    return float(np.average(candidates.ravel(), weights=mass))
