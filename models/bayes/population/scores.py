"""Forecasts of a population's deaths, scored against what happened; the classical rival; and stacking."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import logsumexp, softmax

from models.arrays import Floats, Integers
from models.bayes.counts import PoissonMixture
from models.bayes.population.likelihood import Counts, Likelihood
from models.bayes.population.maximum import maximum_likelihood
from models.bayes.update import PREDICTION_INTERVAL
from models.errors import InputError
from models.mortality.experience import CELL
from models.mortality.groups import Grouping
from models.mortality.population import Population

TAILS = ((1 - PREDICTION_INTERVAL) / 2, (1 + PREDICTION_INTERVAL) / 2)
FIGURES = ("mean", "lower", "upper", "log_score")


def later_counts(seen: Population, later: Population, likelihood: Likelihood) -> Counts:
    within = seen.first_age <= later.first_age and later.last_age <= seen.last_age
    if later.grouping != seen.grouping or not within or later.first_year <= seen.last_year:
        raise InputError(
            f"A forecast needs the groups of the fit, ages within {seen.first_age} to {seen.last_age}, "
            f"and years after {seen.last_year}; it was given {later!r}."
        )
    return Counts.of(later, likelihood)


def score(
    later: Population,
    counts: Counts,
    predictor: Callable[[Integers], Floats],
    noise: Floats | float,
    random: np.random.Generator,
) -> xr.Dataset:
    """Score the mixture over the draws of `predictor(years)`, a year at a time to bound the memory."""
    figures = []
    for column, year in enumerate(later.years):
        own = counts.year(column)
        draws = predictor(np.array([year]))
        lower, upper = np.quantile(own.simulate(draws, noise, random), TAILS, axis=0, method="inverted_cdf")
        log_score = logsumexp(own.log_density(draws, noise), axis=0) - np.log(len(draws))
        figures.append([own.mean(draws).mean(axis=0), lower, upper, log_score])
    return _labelled(later, np.concatenate(figures, axis=-1))


def classical_forecast(
    seen: Population, later: Population, weights: Mapping[int, float] | None = None
) -> xr.Dataset:
    """Poisson Lee-Carter by maximum likelihood, with a random walk (Brouhns, Denuit and Vermunt, 2002).

    The walk's own noise, the error of its drift and Poisson noise are all allowed for. The mixture is
    integrated on a grid far into the tails, so that a bad miss is not scored worse than it is.
    """
    counts = later_counts(seen, later, "poisson")
    grid = np.linspace(-12, 12, 961)[:, None]
    masses, figures = softmax(-(grid**2) / 2), np.empty((len(FIGURES), *counts.deaths.shape))
    for group in range(len(seen.grouping)):
        own = replace(seen, deaths=seen.deaths[group], exposure=seen.exposure[group], grouping=Grouping())
        fit, rows = maximum_likelihood(own, "lee-carter", weights=weights), later.ages - seen.first_age
        used = np.flatnonzero(fit.counts.weight.any(axis=0))
        index, gaps = fit.parameters.period_index[0, used], np.diff(used)
        drift = (index[-1] - index[0]) / gaps.sum()
        variance = ((np.diff(index) - drift * gaps) ** 2 / gaps).sum() / (gaps.size - 1)
        for column, ahead in enumerate(later.years - seen.years[used[-1]]):
            future = index[-1] + ahead * drift + grid * np.sqrt(variance * (ahead + ahead**2 / gaps.sum()))
            rates = np.exp(fit.parameters.age_effect[rows] + fit.parameters.loading[rows, 0] * future)
            means, core = counts.exposure[group, :, column] * rates, slice(280, 681, 2)
            law, body = PoissonMixture(masses, means), PoissonMixture(2 * masses[core], means[core])
            log_score = law.log_probability(counts.deaths[group, :, column])
            figures[:, group, :, column] = [law.mean, *map(body.quantile, TAILS), log_score]
    return _labelled(later, figures)


def stacking_weights(log_scores: Floats) -> Floats:
    """The mixture with the best total log score (Yao et al., 2018), from scores by model and cell."""
    from scipy.optimize import minimize

    densities = np.maximum(np.exp(log_scores - log_scores.max(axis=0)), 1e-300)
    models = len(densities)

    def loss(weights: Floats) -> tuple[float, Floats]:
        # The sum of the weights stands in for the constraint: at the optimum it is 1.
        mixed = weights @ densities
        return weights.sum() - np.log(mixed).mean(), 1 - (densities / mixed).mean(axis=1)

    best = minimize(loss, np.full(models, 1 / models), jac=True, bounds=[(1e-9, 1)] * models, tol=1e-12)
    return best.x / best.x.sum()


def _labelled(later: Population, figures: Floats) -> xr.Dataset:
    """A cell whose rate is unknown has no figures."""
    columns = {"actual": later.deaths, **dict(zip(FIGURES, figures, strict=True))}
    labels = {"group": list(later.grouping.labels), "age": later.ages, "year": later.years}
    return xr.Dataset(
        {name: (CELL, np.where(later.usable, v, np.nan)) for name, v in columns.items()}, labels
    )
