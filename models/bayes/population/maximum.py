"""Maximum likelihood for any member of the family, by Fisher scoring on all parameters at once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from models.arrays import Floats
from models.bayes.population.family import Design, Parameters, Structure, cohort_positions, structure_of
from models.bayes.population.likelihood import Counts, Likelihood, require_enough
from models.errors import InputError
from models.mortality.population import Population
from models.results import Axes, Displayed, draw_lines

__all__ = ["MaximumLikelihoodFit", "maximum_likelihood"]

ITERATIONS = 500
TOLERANCE = 1e-6
SMALLEST_DAMPING = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class MaximumLikelihoodFit(Displayed):
    """Identified `parameters` for one group. `noise` is zero unless the likelihood is negative binomial.

    `converged` is False if the likelihood was still rising, as it can along Renshaw-Haberman's ridge.
    """

    population: Population
    structure: Structure
    counts: Counts
    parameters: Parameters
    noise: float
    converged: bool

    @property
    def cells(self) -> int:
        return int(np.count_nonzero(self.counts.weight))

    @property
    def log_likelihood(self) -> float:
        density = self.counts.log_density(self.parameters.predictor(), self.noise)
        return float((self.counts.weight * density).sum())

    @property
    def deviance(self) -> float:
        residuals = self.counts.residuals(self.parameters.predictor(), self.noise)
        return float((self.counts.weight * residuals**2).sum())

    @cached_property
    def parameter_count(self) -> int:
        """Parameters on which some cell depends, less the constraints that identify them."""
        structure, used = self.structure, self.counts.weight > 0
        ages, years = int(used.any(axis=1).sum()), int(used.any(axis=0).sum())
        count = structure.terms * years + structure.age_effect * (ages - structure.terms)
        count += structure.free_loading * (ages - 1) + (self.noise > 0)
        cohorts = int(_cohorts_seen(self.counts).sum())
        return count + structure.cohort_effect * (cohorts - structure.cohort_degree - 1)

    @property
    def aic(self) -> float:
        return 2 * self.parameter_count - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return float(np.log(self.cells) * self.parameter_count - 2 * self.log_likelihood)

    @property
    def drift(self) -> Floats:
        """The mean yearly change of each period index."""
        return np.diff(self.parameters.period_index).mean(axis=1)

    def to_dataframe(self) -> pd.DataFrame:
        """Observed and fitted deaths by age and year."""
        cells = self.population.to_dataframe().droplevel("group")
        fitted = np.where(self.counts.weight > 0, self.counts.mean(self.parameters.predictor()), np.nan)
        return cells.assign(fitted=fitted.ravel())

    def _draw(self, axes: Axes) -> None:
        years = pd.Index(self.population.years, name="year")
        indices = {f"Term {term}": index for term, index in enumerate(self.parameters.period_index, start=1)}
        draw_lines(axes, pd.DataFrame(indices, years), "Period index")

    def __repr__(self) -> str:
        return (
            f"<{self.structure.title} by maximum likelihood: {self.parameter_count} parameters, "
            f"AIC {self.aic:,.1f}, BIC {self.bic:,.1f}{'' if self.converged else ', not converged'}>"
        )


def maximum_likelihood(
    population: Population,
    model: str | Structure = "lee-carter",
    *,
    likelihood: Likelihood = "poisson",
    weights: Mapping[int, float] | None = None,
    clip: int = 0,
) -> MaximumLikelihoodFit:
    """Fit one group, leaving out its `clip` oldest and `clip` youngest cohorts.

    `weights` are powers on the likelihood of some years. The index of a year without weight is interpolated.
    """
    if len(population.grouping) > 1:
        raise InputError("Maximum likelihood fits one group at a time; read the population for one sex.")
    structure, counts = structure_of(model), Counts.of(population, likelihood, weights)
    cohort = cohort_positions(*counts.deaths.shape[1:])
    counts = replace(counts, weight=counts.weight * ((cohort >= clip) & (cohort <= cohort.max() - clip)))
    require_enough(population, counts)
    return MaximumLikelihoodFit(population, structure, counts.group(0), *climb(structure, counts.group(0)))


def climb(
    structure: Structure, counts: Counts, iterations: int = ITERATIONS
) -> tuple[Parameters, float, bool]:
    """The parameters, the noise, and whether they converged. Steps are damped as by Marquardt (1963)."""
    design = Design(structure, *counts.deaths.shape)
    vector = design.pack(_rough_parameters(design, counts))
    noise, damping, converged = 0.0, 1e-6, False
    for _ in range(iterations):
        noise = counts.best_noise(design.unpack(vector).predictor())
        vector, gain, damping = _step(design, counts, vector, noise, damping)
        if converged := gain < TOLERANCE:
            break
    parameters = design.unpack(vector)
    years, seen = np.arange(design.years), counts.weight.any(axis=0)
    index = np.array([np.interp(years, years[seen], row[seen]) for row in parameters.period_index])
    return (
        replace(parameters, period_index=index).identified(structure, _cohorts_seen(counts)),
        noise,
        converged,
    )


def _step(
    design: Design, counts: Counts, vector: Floats, noise: float, damping: float
) -> tuple[Floats, float, float]:
    parameters = design.unpack(vector)
    predictor = parameters.predictor()
    gradient, information = design.derivatives(parameters, *counts.derivatives(predictor, noise))
    free = np.diag(information) > 0
    free[: design.ages] &= design.structure.age_effect
    information, before = information[np.ix_(free, free)], counts.kernel(predictor, noise)
    # Damping also makes the system regular, so the constraints can wait until the end.
    while damping < 1e6:
        trial = vector.copy()
        trial[free] += np.linalg.solve(information + np.diag(damping * np.diag(information)), gradient[free])
        with np.errstate(over="ignore", invalid="ignore"):
            gain = (counts.weight * (counts.kernel(design.unpack(trial).predictor(), noise) - before)).sum()
        if gain > -TOLERANCE:
            return trial, float(gain), max(damping / 10, SMALLEST_DAMPING)
        damping *= 10
    return vector, 0.0, damping


def _rough_parameters(design: Design, counts: Counts) -> Parameters:
    """A rate for each age and a factor for each year, from totals so that empty cells do no harm."""
    deaths, exposure = counts.weight * counts.deaths, counts.weight * counts.exposure
    by_age = (deaths.sum(axis=1) + 0.5) / (exposure.sum(axis=1) + 1)
    by_year = (deaths.sum(axis=0) + 0.5) / (by_age @ exposure + 0.5)
    age_effect = np.log(by_age) * design.structure.age_effect
    rest = np.log(np.outer(by_age, by_year)) - age_effect[:, None]
    index = np.linalg.lstsq(design.fixed_loadings, rest, rcond=None)[0]
    return Parameters(age_effect, design.fixed_loadings, index, np.zeros(design.cohorts))


def _cohorts_seen(counts: Counts) -> Floats:
    return np.sign(np.bincount(cohort_positions(*counts.weight.shape).ravel(), counts.weight.ravel()))
