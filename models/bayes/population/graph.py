"""The whole family as one PyMC model. Members differ only in its data, so it is compiled once for all."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from models.arrays import Floats
from models.bayes.population.family import cohort_positions
from models.bayes.population.likelihood import Counts
from models.bayes.population.prior import NOISE_MEDIAN, NOISE_SPREAD, Prior

if TYPE_CHECKING:
    import pymc as pm

LOG_NOISE_RANGE = (-11.0, 2.0)
CHEBYSHEV_TERMS = 128


def build(prior: Prior, counts: Counts) -> "pm.Model":
    """The variables are standardised logs of the noise and volatilities, and the coefficients of `Prior`."""
    import pymc as pm
    import pytensor.tensor as pt

    values = model_data(prior, counts)
    with pm.Model(check_bounds=False) as model:
        data = {name: pm.Data(name, value) for name, value in values.items()}
        noise = pm.Normal("noise_score") if counts.likelihood == "negative-binomial" else None
        scores = pm.Normal("volatility_score", shape=values["median"].size)
        coefficients = pm.Flat("coefficients", shape=values["fixed_variance"].size)
        squares = (data["median"] * pt.exp(data["spread"] * scores)) ** 2
        pm.Potential("prior", log_prior(coefficients, squares, data, pt.log))
        predictor = _predictor(coefficients, data, prior.groups)
        pm.Potential("likelihood", _log_likelihood(predictor, noise, data, counts))
    return model


def model_data(prior: Prior, counts: Counts) -> dict[str, NDArray[Any]]:
    data = prior_data(prior) | _predictor_data(prior)
    data |= {name: getattr(counts, name).ravel() for name in ("deaths", "exposure", "weight")}
    if counts.likelihood == "negative-binomial":
        # Its log-gamma terms would take most of the time, yet depend on the noise alone: tabulate their sum.
        def total(log_noises: Floats) -> Floats:
            return np.array([(counts.weight * counts.constant(np.exp(u))).sum() for u in log_noises])

        data["gammas"] = np.polynomial.Chebyshev.interpolate(total, CHEBYSHEV_TERMS - 1, LOG_NOISE_RANGE).coef
    return {name: np.ascontiguousarray(values) for name, values in data.items()}


def prior_data(prior: Prior) -> dict[str, NDArray[Any]]:
    """The prior in tables over the flattened coefficients, by series or by volatility."""

    def table(blocks: list[Floats]) -> Floats:
        one = np.pad(block_diag(*blocks), ((0, 0), (0, prior.basis.shape[1] - prior.moving)))
        return block_diag(*[one] * prior.groups)

    spectra, sources = [series.spectrum for series in prior.series], prior.sources
    variance = table([spectrum.variances[:sources] for spectrum in spectra])
    line, together, apart = (table([spectrum.directions[row] for spectrum in spectra]) for row in range(3))
    line *= prior.drift_sd.reshape(-1, 1)
    return {
        "median": prior.median_volatility[..., :sources].ravel(),
        "spread": np.tile(prior.volatility_spread[:, :sources].ravel(), prior.groups),
        "variance": variance.T,
        "fixed_variance": np.where(variance.any(axis=0), 0.0, 1.0),
        "drift": np.kron(np.eye(len(line)), np.eye(3)[2, :sources]),
        **{"line": line, "together": together, "apart": apart, "overlap": line * together},
        **{"line_squared": line**2, "together_squared": together**2, "apart_squared": apart**2},
    }


def log_prior(coefficients: Any, squares: Any, data: dict[str, Any], log: Any = np.log) -> Any:
    """The coefficients' log density given the squared volatilities, up to a constant (see `Spectrum`).

    Woodbury's identity takes in μ and the two ends of d, one at a time. `apart` lies on the even
    frequencies and the other two on the odd, so only those two overlap.
    """
    precision = 1 / (data["variance"].dot(squares) + data["fixed_variance"])
    pull, drift = coefficients * precision, data["drift"].dot(squares)
    line, together, apart = (data[name].dot(pull) for name in ("line", "together", "apart"))
    overlap = data["overlap"].dot(precision)
    first = 1 + data["line_squared"].dot(precision)
    second = 1 + drift * (data["together_squared"].dot(precision) - overlap**2 / first)
    third = 1 + drift * data["apart_squared"].dot(precision)
    explained = line**2 / first + drift * (
        (together - overlap * line / first) ** 2 / second + apart**2 / third
    )
    return (
        (log(precision) - coefficients * pull).sum() + (explained - log(first * second * third)).sum()
    ) / 2


def _predictor_data(prior: Prior) -> dict[str, NDArray[Any]]:
    """η = left @ right + γ, where each entry is a constant plus one of the parameters, or plus a zero.

    The rows of `left` are [a, b] by group and age, and the columns of `right` are [1, k] by year.
    """
    design, groups = prior.design, range(prior.groups)
    # Number the parameters from 1, so that 0 can point at the zero that heads each group's vector.
    places = [design.unpack(np.arange(design.size) + 1.0 + group * (design.size + 1)) for group in groups]
    free, cohorts = design.structure.free_loading, cohort_positions(design.ages, design.years)
    left = block_diag(*(np.column_stack([own.age_effect, own.loading * free]) for own in places))
    right = np.vstack([np.pad(own.period_index, ((1, 0), (0, 0))) for own in places])
    constants = np.vstack([np.ones(design.years), prior.expected_index])
    return {
        "basis": np.pad(prior.basis, ((1, 0), (0, 0))),
        "left": block_diag(*[np.pad(design.fixed_loadings, ((0, 0), (1, 0)))] * prior.groups),
        "right": np.tile(constants, (prior.groups, 1)),
        "left_places": left.ravel().astype(np.int64),
        "right_places": right.ravel().astype(np.int64),
        "cohort_places": np.ravel([own.cohort_effect[cohorts] for own in places]).astype(np.int64),
    }


def _predictor(coefficients: Any, data: dict[str, Any], groups: int) -> Any:
    import pytensor.tensor as pt

    basis = data["basis"]
    if groups == 1:
        vector = basis.dot(coefficients)
    else:
        common, gap = coefficients[: basis.shape[1]], coefficients[basis.shape[1] :]
        vector = pt.concatenate([basis.dot(common + gap), basis.dot(common - gap)])
    left, right = (
        data[side] + vector[data[f"{side}_places"]].reshape(data[side].shape) for side in ("left", "right")
    )
    return left.dot(right).ravel() + vector[data["cohort_places"]]


def _log_likelihood(predictor: Any, noise_score: Any, data: dict[str, Any], counts: Counts) -> Any:
    """As `Counts.log_density`, up to a constant. PyMC's own count laws would refuse fractional deaths."""
    import pytensor.tensor as pt

    deaths, exposure, weight = data["deaths"], data["exposure"], data["weight"]
    if counts.likelihood == "binomial":
        return (weight * (deaths * predictor - exposure * pt.softplus(predictor))).sum()
    mean = exposure * pt.exp(predictor)
    if counts.likelihood == "poisson":
        return (weight * (deaths * predictor - mean)).sum()
    log_noise = np.log(NOISE_MEDIAN) + NOISE_SPREAD * noise_score
    lowest, highest = LOG_NOISE_RANGE
    angle = pt.arccos((2 * log_noise - lowest - highest) / (highest - lowest))
    gammas = (data["gammas"] * pt.cos(np.arange(CHEBYSHEV_TERMS, dtype=float) * angle)).sum()
    shape = pt.exp(-2 * log_noise)
    return gammas + (weight * (deaths * predictor - (deaths + shape) * pt.log1p(mean / shape))).sum()
