"""Coordinates in which the latent intensities are nearly a standard normal, at any exposure.

To first order ln μ is a line plus summed shocks, and the shocks are of two kinds: those that the cohorts
share, and those that set them apart. Each kind is turned to the axes of its Poisson information h. If its
prior precision is q, a coefficient is then (b + √(h + q) ε) / (h + q): centred where the data are strong,
and non-centred where they are weak. The Jacobian is counted, so the approximation decides only the speed.
"""

import math

import numpy as np
from scipy import linalg, optimize, special

from models.arrays import Floats
from models.bayes.compiling import Density
from models.bayes.intensity.graph import IntensityPriors, power_of, step_times
from models.mortality.intensity.panel import CohortPanel

SCALE_UNIT = 0.5
"""Chains start within this of the most likely log volatility and log odds of the correlation."""


def _precisions(log_volatility: float, log_odds: float, cohorts: int) -> Floats:
    """For the lines, which have none, the shared shocks and the others."""
    correlation = special.expit(log_odds)
    inverses = [0, 1 / (1 + (cohorts - 1) * correlation), 1 + np.exp(log_odds)]
    return np.exp(-2 * log_volatility) * np.array(inverses)


class _Approximation:
    """A normal law for the coefficients: every drift, every first ln μ, the shared shocks and the others."""

    def __init__(self, panel: CohortPanel, beta: float, priors: IntensityPriors) -> None:
        self.panel, self.priors, self.power = panel, priors, power_of(beta)
        self.cohorts, years = panel.deaths.shape
        self.kind = np.repeat([0, 1, 2], [2 * self.cohorts, years - 1, (self.cohorts - 1) * (years - 1)])
        self.scales = np.array([np.log(priors.volatility.quantile(0.5)), 0.0])
        self.mode, drift = np.zeros(self.kind.size), priors.drift.mean
        self.mode[: self.cohorts] = drift
        expected = panel.exposure @ np.exp(drift * np.arange(years))
        self.mode[self.cohorts : 2 * self.cohorts] = np.log((panel.deaths.sum(axis=1) + 0.5) / expected)
        for _ in range(2):
            self._climb()
            self.scales = optimize.minimize(self._cost, self.scales, method="Nelder-Mead", tol=0.05).x
        self._climb()

    @property
    def precision(self) -> Floats:
        return _precisions(self.scales[0], self.scales[1], self.cohorts)[self.kind]

    def _design(self) -> Floats:
        """From coefficients to the model's `paths`, by cohort and then drift or year."""
        cohorts, years = self.panel.deaths.shape
        sizes = np.exp(-self.power * np.outer(self.mode[:cohorts], step_times(years) + 0.5))
        sums = np.tri(years, years - 1, -1) * sizes[:, None]
        design, own = np.zeros((cohorts, years + 1, self.kind.size)), np.arange(cohorts)
        design[own, 0, own], design[own, 1:, own], design[own, 1:, cohorts + own] = 1, np.arange(years), 1
        contrasts = linalg.helmert(cohorts, full=True)
        design[:, 1:, 2 * cohorts :] = np.einsum("ji,itk->itjk", contrasts, sums).reshape(cohorts, years, -1)
        return design

    def _climb(self) -> None:
        """Newton's method, which leaves the `information` and `score` of all but the shocks' own prior."""
        self.design, lines = self._design(), (self.priors.drift, self.priors.log_start)
        to_logs = self.design[:, 1:].reshape(-1, self.kind.size)
        mean, weight = np.zeros((2, self.kind.size))
        mean[self.kind == 0] = np.repeat([prior.mean for prior in lines], self.cohorts)
        weight[self.kind == 0] = np.repeat([prior.sd**-2 for prior in lines], self.cohorts)
        for _ in range(50):
            logs = to_logs @ self.mode
            expected = self.panel.exposure.ravel() * np.exp(logs)
            self.information = to_logs.T @ (expected[:, None] * to_logs) + np.diag(weight)
            self.score = to_logs.T @ (self.panel.deaths.ravel() - expected * (1 - logs)) + weight * mean
            move = linalg.cho_solve(self._factor(self.precision), self.score) - self.mode
            self.mode += move / max(1, largest := np.abs(to_logs @ move).max())
            if largest < 1e-3:
                break

    def _factor(self, precision: Floats) -> tuple[Floats, bool]:
        return linalg.cho_factor(self.information + np.diag(precision), check_finite=False)

    def _cost(self, scales: Floats) -> float:
        """Less the log posterior of the two scales, with the coefficients integrated out."""
        precision = _precisions(scales[0], scales[1], self.cohorts)[self.kind]
        factor, volatility, correlation = self._factor(precision), np.exp(scales[0]), special.expit(scales[1])
        evidence = (
            self.score @ linalg.cho_solve(factor, self.score) + np.log(precision[self.kind > 0]).sum()
        ) / 2
        prior = self.priors.volatility.log_density(volatility) + self.priors.correlation.log_density(
            correlation
        )
        jacobian = np.log(volatility * correlation * (1 - correlation))
        return float(np.log(factor[0].diagonal()).sum() - evidence - prior - jacobian)


class ShockCoordinates:
    """The first two coordinates move the volatility and the correlation, and the rest are the ε.

    Several cohorts fix the volatility of their differences best, so that is what the first one measures.
    """

    def __init__(self, panel: CohortPanel, beta: float, priors: IntensityPriors) -> None:
        found = _Approximation(panel, beta, priors)
        self.cohorts, self.kind, self.centre = found.cohorts, found.kind, found.scales
        self.shear = 0.5 * (found.cohorts > 1)
        lines, moves = slice(2 * found.cohorts), slice(2 * found.cohorts, None)
        information, axes = found.information, np.zeros_like(found.information)
        following = np.linalg.solve(information[lines, lines], information[lines, moves])
        remaining = information[moves, moves] - information[moves, lines] @ following
        axes[lines, lines] = np.linalg.inv(np.linalg.cholesky(information[lines, lines])).T
        self.seen = np.ones(self.kind.size)
        for kind in (1, 2):
            own = np.flatnonzero(self.kind == kind)
            strengths, axes[np.ix_(own, own)] = np.linalg.eigh(
                remaining[np.ix_(own - lines.stop, own - lines.stop)]
            )
            self.seen[own] = np.maximum(strengths, 0)
        axes[lines, moves] = -following @ axes[moves, moves]
        self.score = np.linalg.solve(axes, found.mode) * (self.seen + found.precision)
        self.to_paths = found.design.reshape(-1, self.kind.size) @ axes

    def to_model(self, point: Floats) -> Floats:
        return self._forward(point)[0]

    def pull_back(self, density: Density) -> Density:
        def pulled(point: Floats) -> tuple[float, Floats]:
            with np.errstate(all="ignore"):  # the sampler tries wild points while it tunes
                target, precisions, sd, mean = self._forward(point)
                value, gradient = density(target)
                by_noise = (gradient[2:] @ self.to_paths) * sd
                by_precision = -sd * (by_noise * mean + sd * (by_noise * point[2:] + 1) / 2)
                _, shared, apart = np.bincount(self.kind, by_precision, 3) * precisions
                correlation, others = special.expit(target[1]), self.cohorts - 1
                by_volatility = gradient[0] - 2 * (shared + apart)
                widening = others * (1 - correlation) / (1 + others * correlation)
                by_odds = gradient[1] + correlation * (apart - shared * widening + self.shear * by_volatility)
                gradient[:2], gradient[2:] = (SCALE_UNIT * by_volatility, SCALE_UNIT * by_odds), by_noise
                return value + float(np.log(sd).sum()), gradient

        return pulled

    def _forward(self, point: Floats) -> tuple[Floats, ...]:
        target = np.empty(point.size)
        target[:2] = self.centre + SCALE_UNIT * point[:2]
        target[0] += self.shear * (np.logaddexp(0, target[1]) - math.log1p(math.exp(self.centre[1])))
        precisions = _precisions(target[0], target[1], self.cohorts)
        variance = 1 / (self.seen + precisions[self.kind])
        sd, mean = np.sqrt(variance), self.score * variance
        target[2:] = self.to_paths @ (mean + sd * point[2:])
        return target, precisions, sd, mean
