"""Laplace's approximation to the posterior: the sampler's map of the ground, and a quick stand-in for it."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from models.arrays import Floats
from models.bayes.population.likelihood import Counts
from models.bayes.population.maximum import climb
from models.bayes.population.prior import NOISE_MEDIAN, Prior

ROUNDS = 40
VOLATILITY_DRAWS = 40


@dataclass(frozen=True, eq=False, repr=False)
class Laplace:
    """The most likely `coefficients` (flattened), given the volatilities and noise of highest evidence.

    `information` is the likelihood's in the coefficients. The volatilities are their prior medians times
    exp(`log_ratio`), whose own covariance is `log_ratio_covariance`, by component, series and source.
    """

    prior: Prior
    coefficients: Floats
    information: Floats
    log_ratio: Floats
    log_ratio_covariance: Floats
    noise: float

    @property
    def volatility(self) -> Floats:
        return self.prior.median_volatility * np.exp(self.log_ratio)

    def draws(self, draws: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        """Coefficients and volatilities by draw. Each set of volatilities serves several draws."""
        prior, size = self.prior, self.coefficients.size
        pull = (self.information + prior.precision(self.volatility)) @ self.coefficients
        normals = random.standard_normal((VOLATILITY_DRAWS // 2, *self.log_ratio.shape, 1))
        shifts = (np.linalg.cholesky(self.log_ratio_covariance) @ np.concatenate([normals, -normals]))[..., 0]
        volatilities = self.volatility * np.exp(shifts)
        coefficients = np.empty((draws, size))
        for turn, volatility in enumerate(volatilities):
            root = cho_factor(self.information + prior.precision(volatility))
            own = coefficients[turn::VOLATILITY_DRAWS]
            own[:] = cho_solve(root, pull) + solve_triangular(root[0], random.standard_normal(own.T.shape)).T
        return coefficients.reshape(draws, prior.groups, -1), volatilities[
            np.arange(draws) % VOLATILITY_DRAWS
        ]


def approximate(prior: Prior, counts: Counts) -> Laplace:
    """From the maximum-likelihood fit, take scoring steps in the coefficients and volatilities by turns."""
    structure, padded = prior.design.structure, counts.padded()
    start = [climb(structure, padded.group(group), iterations=5)[0] for group in range(prior.groups)]
    coefficients, log_ratio = prior.coefficients(start).ravel(), np.zeros_like(prior.median_volatility)
    noise = NOISE_MEDIAN * (counts.likelihood == "negative-binomial")
    for _ in range(ROUNDS):
        volatility = prior.median_volatility * np.exp(log_ratio)
        precision = prior.precision(volatility)
        gradient, information = _derivatives(prior, counts, coefficients, noise)
        covariance = np.asarray(np.linalg.inv(information + precision), float)
        gradient -= precision @ coefficients
        tilt = _loading_tilt(prior, coefficients, information)
        step = covariance @ (gradient + tilt)
        coefficients, gain = _uphill(prior, counts, coefficients, step, precision, tilt, noise)
        change, spread = _volatility_step(prior, log_ratio, coefficients, precision, covariance)
        log_ratio = log_ratio + change
        leverage = (covariance * information).sum() / np.count_nonzero(counts.weight)
        noise = counts.best_noise(_predictor(prior, coefficients), leverage)
        if gain < 0.01 and np.abs(change).max() < 0.02:
            break
    return Laplace(prior, coefficients, information, log_ratio, spread, noise)


def _predictor(prior: Prior, coefficients: Floats) -> Floats:
    return prior.parameters(coefficients.reshape(prior.groups, -1)).predictor()


def _derivatives(prior: Prior, counts: Counts, coefficients: Floats, noise: float) -> tuple[Floats, Floats]:
    gradient, information = np.zeros(coefficients.size), np.zeros((coefficients.size,) * 2)
    for group, signs in enumerate(prior.rotation):
        own = prior.design.unpack(prior.offset + prior.basis @ (signs @ coefficients.reshape(signs.size, -1)))
        slope, curve = prior.design.derivatives(own, *counts.group(group).derivatives(own.predictor(), noise))
        gradient += np.kron(signs, slope @ prior.basis)
        information += np.kron(np.outer(signs, signs), prior.basis.T @ curve @ prior.basis)
    return gradient, information


def _loading_tilt(prior: Prior, coefficients: Floats, information: Floats) -> Floats:
    """The slope that a free loading adds to the log density of the index once it is integrated out.

    Stretching the index narrows each coefficient of the loading that the data fix. The joint mode ignores
    that loss of volume, and beside a cohort effect would lie far out along the ridge.
    """
    tilt = np.zeros(coefficients.size)
    if prior.design.structure.free_loading:
        level, seen = prior.series[0], np.diag(information).reshape(prior.groups, -1)[:, prior.loading_place]
        tilt[level.place] = -(seen / (1 + seen)).sum() * stretch(prior, coefficients)
    return tilt


def stretch(prior: Prior, coefficients: Floats) -> Floats:
    """How much a unit of each of the level's coefficients stretches the index that `coefficients` give."""
    level = prior.series[0]
    index = level.spectrum.paths @ coefficients[level.place] + prior.expected_index[0] * level.unit
    return index @ level.spectrum.paths / (index @ index + 1e-12)


def _uphill(
    prior: Prior, counts: Counts, start: Floats, step: Floats, precision: Floats, tilt: Floats, noise: float
) -> tuple[Floats, float]:
    """The step, halved until it raises the posterior density, and the gain."""

    def height(point: Floats) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            fit = (counts.weight * counts.kernel(_predictor(prior, point), noise)).sum()
        return float(fit + tilt @ point - point @ precision @ point / 2)

    before = height(start)
    for share in 0.5 ** np.arange(30):
        if (gain := height(start + share * step) - before) >= 0:
            return start + share * step, gain
    return start, 0.0


def _volatility_step(
    prior: Prior, log_ratio: Floats, coefficients: Floats, precision: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """Fisher scoring on the evidence, series by series, as for variance components (Harville, 1977)."""
    variances = (prior.median_volatility * np.exp(log_ratio)) ** 2
    change, spread = np.zeros_like(log_ratio), np.zeros((*log_ratio.shape, 3))
    for own in np.ndindex(log_ratio.shape[:2]):
        series, first = prior.series[own[1]], own[0] * prior.basis.shape[1]
        place = slice(first + series.place.start, first + series.place.stop)
        inverse, parts = precision[place, place], variances[own][:, None, None] * series.spectrum.covariances
        pull, held = inverse @ coefficients[place], prior.volatility_spread[own[1]] ** -2
        seen = (inverse - inverse @ covariance[place, place] @ inverse) @ parts
        score = parts @ pull @ pull - np.trace(seen, axis1=1, axis2=2) - log_ratio[own] * held
        spread[own] = np.linalg.inv(2 * np.einsum("aij,bji->ab", seen, seen) + np.diag(held))
        change[own] = np.clip(0.7 * spread[own] @ score, -0.5, 0.5)  # full steps can oscillate
    return change, spread
