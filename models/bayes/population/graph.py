"""The family as a PyMC model, in coordinates in which its posterior is nearly a standard normal.

The change of variables is exact. Laplace's approximation only chooses it, so an error in that
approximation costs speed, never accuracy.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import block_diag

from models.arrays import Floats
from models.bayes.population.dynamics import SOURCES
from models.bayes.population.family import cohort_positions
from models.bayes.population.laplace import Laplace
from models.bayes.population.likelihood import Counts
from models.bayes.population.prior import COMPONENTS, NOISE_MEDIAN, NOISE_SPREAD, VOLATILITY_SPREAD, Prior

if TYPE_CHECKING:
    import pymc as pm

LOG_NOISE_RANGE = (-11.0, 2.0)
CHEBYSHEV_TERMS = 128


@dataclass(frozen=True, eq=False)
class Algebra:
    """The prior's density and the change of variables, for NumPy arrays and PyTensor variables alike."""

    prior: Prior

    @cached_property
    def sources(self) -> int:
        return len(SOURCES) - (not self.prior.changing_drift)

    @cached_property
    def _membership(self) -> Floats:
        """Which series each coefficient belongs to, if any."""
        return self._padded([np.ones((1, series.spectrum.changes)) for series in self.prior.series]).T

    def _padded(self, blocks: list[Floats]) -> Floats:
        return np.pad(block_diag(*blocks), ((0, 0), (0, self.prior.basis.shape[1] - self.prior.moving)))

    def variances(self, volatility: Any) -> Any:
        """The diagonal part of the prior covariance, by component and coefficient."""
        table = self._padded([series.spectrum.variances[: self.sources] for series in self.prior.series])
        squares = (volatility**2).reshape((-1, len(table)))
        return squares @ table + (1 - self._membership.sum(axis=1))

    def log_prior(self, coefficients: Any, volatility: Any, log: Any = np.log) -> Any:
        """Up to a constant. Woodbury's identity takes in μ and the two ends of d, one at a time."""
        variances, series = self.variances(volatility), self.prior.series
        long_term, together, apart = (
            self._padded([own.spectrum.directions[[row]] for own in series]).T for row in range(3)
        )
        pull, precision = coefficients / variances, 1 / variances
        total = (log(variances) + coefficients * pull).sum()
        size = self.prior.drift_sd**2
        pivot, seen = 1 + size * (precision @ long_term**2), pull @ long_term
        terms = log(pivot) - size * seen**2 / pivot
        if self.prior.changing_drift:
            # `apart` lies on the even frequencies and the other two on the odd, so only those two overlap.
            overlap, drift = precision @ (long_term * together), volatility[:, :, 2] ** 2
            left = (precision @ together**2 - size * overlap**2 / pivot, precision @ apart**2)
            shown = (pull @ together - size * overlap * seen / pivot, pull @ apart)
            for information, evidence in zip(left, shown, strict=True):
                terms = terms + log(1 + drift * information) - drift * evidence**2 / (1 + drift * information)
        return -(total + terms.sum()) / 2

    def whitening(self, laplace: Laplace) -> dict[str, Floats]:
        """The constants of `unwhitened`."""
        prior = self.prior
        mode = laplace.coefficients.reshape(prior.groups, -1)
        places = [slice(first, first + mode.shape[1]) for first in range(0, mode.size, mode.shape[1])]
        precision = laplace.information + prior.precision(laplace.volatility)
        seen = np.diag(laplace.information).reshape(mode.shape)
        lines = self._padded([own.spectrum.directions[:1] for own in prior.series])
        trend = (mode @ lines.T / (lines**2).sum(axis=1) * (prior.drift_sd > 0)) @ lines
        return {
            "trend": trend,
            "wiggle": mode - trend,
            "seen": seen,
            "known": seen + 1 / self.variances(laplace.volatility[..., : self.sources]),
            "root": np.stack([np.linalg.inv(np.linalg.cholesky(precision[own, own])) for own in places]),
        }

    def unwhitened(self, spread: Any, volatility: Any, constants: dict[str, Any]) -> tuple[Any, Any]:
        """The coefficients, from `spread` = whitened @ root, and the shrinkage that enters the Jacobian.

        A coefficient that the data fix ignores the volatility (it is centred), and one that they do not
        scales with it (non-centred), so large and small populations both escape the funnel.
        """
        variances = self.variances(volatility).reshape(spread.shape)
        shrinkage = constants["known"] / (constants["seen"] + 1 / variances)
        return constants["trend"] + shrinkage * constants["wiggle"] + shrinkage**0.5 * spread, shrinkage


def model_data(laplace: Laplace, counts: Counts) -> dict[str, Floats]:
    """Everything in the graph that depends on the deaths, so that a compiled model can be used again."""
    data = Algebra(laplace.prior).whitening(laplace)
    data |= {name: getattr(counts, name).ravel() for name in ("deaths", "exposure", "weight")}
    if counts.likelihood == "negative-binomial":
        # Its log-gamma terms would take most of the time, yet depend on the noise alone: tabulate their sum.
        def total(log_noises: Floats) -> Floats:
            return np.array([(counts.weight * counts.constant(np.exp(u))).sum() for u in log_noises])

        data["gammas"] = np.polynomial.Chebyshev.interpolate(total, CHEBYSHEV_TERMS - 1, LOG_NOISE_RANGE).coef
    return {name: np.ascontiguousarray(values) for name, values in data.items()}


def build(prior: Prior, counts: Counts, values: dict[str, Floats]) -> "pm.Model":
    import pymc as pm
    import pytensor.tensor as pt

    algebra = Algebra(prior)
    coords = {
        "component": COMPONENTS[: prior.groups],
        "series": [series.name for series in prior.series],
        "source": SOURCES[: algebra.sources],
    }
    with pm.Model(coords=coords) as model:
        data = {name: pt.specify_shape(pm.Data(name, value), value.shape) for name, value in values.items()}
        medians = prior.median_volatility[..., : algebra.sources]
        volatility = pm.LogNormal(
            "volatility",
            np.log(medians),
            VOLATILITY_SPREAD[: algebra.sources],
            shape=medians.shape,
            dims=tuple(coords),
        )
        whitened = pm.Flat("whitened", shape=values["trend"].shape)
        spread = pt.stack([whitened[own] @ data["root"][own] for own in range(prior.groups)])
        coefficients, shrinkage = algebra.unwhitened(spread, volatility, data)
        pm.Potential(
            "prior", algebra.log_prior(coefficients, volatility, pt.log) + pt.log(shrinkage).sum() / 2
        )
        by_group = (
            [coefficients[0] + sign * coefficients[1] for sign in (1, -1)] if prior.groups > 1 else None
        )
        predictor = pt.concatenate([_predictor(prior, own) for own in by_group or [coefficients[0]]])
        pm.Potential("likelihood", _log_likelihood(predictor, data, counts))
    return model


def _predictor(prior: Prior, coefficients: Any) -> Any:
    """One group's η, flattened. It equals `Prior.parameters` without multiplying by its many zeros."""
    import pytensor.tensor as pt

    design, terms = prior.design, prior.design.structure.terms
    sizes = [basis.shape[1] for basis in (prior.age_basis, prior.loading_basis)]
    ages, waves = prior.moving + np.cumsum(sizes)
    periods = prior.series[:terms]
    index = coefficients[: periods[-1].place.stop].reshape((terms, -1)) @ periods[0].spectrum.paths.T
    units = np.array([series.unit for series in periods])
    if prior.excess_basis.size:
        index += (prior.excess_basis @ coefficients[waves:]).reshape((terms, -1)) * units[:, None]
    if design.structure.free_loading:
        period = pt.outer(1 + (design.ages * prior.loading_basis) @ coefficients[ages:waves], index[0])
    else:
        period = pt.dot(design.fixed_loadings / units, index)
    predictor = (pt.dot(prior.age_basis, coefficients[prior.moving : ages])[:, None] + period).ravel()
    if not design.structure.cohort_effect:
        return predictor
    cohort = pt.dot(prior.series[-1].spectrum.paths, coefficients[prior.series[-1].place])
    return predictor + cohort[cohort_positions(design.ages, design.years).ravel()]


def _log_likelihood(predictor: Any, data: dict[str, Any], counts: Counts) -> Any:
    """As `Counts.log_density`, up to a constant. PyMC's own count laws would refuse fractional deaths."""
    import pymc as pm
    import pytensor.tensor as pt

    deaths, exposure, weight = data["deaths"], data["exposure"], data["weight"]
    if counts.likelihood == "binomial":
        return (weight * (deaths * predictor - exposure * pt.softplus(predictor))).sum()
    mean = exposure * pt.exp(predictor)
    if counts.likelihood == "poisson":
        return (weight * (deaths * predictor - mean)).sum()
    noise = pm.LogNormal("noise", np.log(NOISE_MEDIAN), NOISE_SPREAD)
    lowest, highest = LOG_NOISE_RANGE
    angle = pt.arccos((2 * pt.log(noise) - lowest - highest) / (highest - lowest))
    gammas = (data["gammas"] * pt.cos(np.arange(CHEBYSHEV_TERMS, dtype=float) * angle)).sum()
    return gammas + (weight * (deaths * predictor - (deaths + noise**-2) * pt.log1p(mean * noise**2))).sum()
