"""A Bayesian population model: the specification, and the steps that fit it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr

from models.arrays import Floats
from models.bayes.compiling import CompiledModel, compile_model
from models.bayes.population import graph
from models.bayes.population.coordinates import coordinates_for
from models.bayes.population.dynamics import SOURCES, STATES, drawn_state
from models.bayes.population.family import Design, Structure, structure_of
from models.bayes.population.fit import PopulationFit
from models.bayes.population.laplace import approximate
from models.bayes.population.likelihood import Counts, Likelihood, require_enough, year_weights
from models.bayes.population.prior import COMPONENTS, NOISE_MEDIAN, NOISE_SPREAD, Prior, TrendPriors
from models.bayes.sampling import Sampler
from models.errors import InputError
from models.mortality.population import Population
from models.randomness import generator

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["PopulationModel"]

DEFAULT_STRUCTURE = "quadratic-plat"
SAMPLER = Sampler(tune=300, target_accept=0.8)
"""The posterior is nearly round in the sampler's coordinates, so it needs little tuning."""

JumpOff = Literal["fitted", "observed"]

_last_compiled: dict[Any, CompiledModel] = {}


@dataclass(frozen=True)
class PopulationModel:
    """A member of the family (see `family`), whose indices move as `dynamics` describes.

    `weights` gives some years, such as those of a pandemic, less say in the trend: 0 leaves a year out.
    Without `changing_drift` the drift is uncertain but constant. Projections start from the `jump_off`
    rates: the "fitted" ones, or those "observed" in the last year of full weight.
    """

    model: str | Structure = DEFAULT_STRUCTURE
    likelihood: Likelihood = "negative-binomial"
    changing_drift: bool = True
    weights: Mapping[int, float] = field(default_factory=dict)
    jump_off: JumpOff = "fitted"
    priors: TrendPriors = field(default_factory=TrendPriors)
    sampler: Sampler = SAMPLER

    def __post_init__(self) -> None:
        structure_of(self.model)
        if self.jump_off not in ("fitted", "observed"):
            raise InputError(f"The jump-off is 'fitted' or 'observed', not {self.jump_off!r}.")

    @property
    def structure(self) -> Structure:
        return structure_of(self.model)

    def counts(self, population: Population) -> Counts:
        """The data as the likelihood sees them. Data that cannot be fitted are refused here."""
        if len(population.grouping) > len(COMPONENTS):
            raise InputError(f"A population model takes one group or two, not {len(population.grouping)}.")
        counts = Counts.of(population, self.likelihood, self.weights)
        require_enough(population, counts)
        return counts

    def prior(self, population: Population) -> Prior:
        design = Design(self.structure, population.ages.size, population.years.size)
        weights = year_weights(population, self.weights)
        return Prior(design, len(population.grouping), weights, self.changing_drift, self.priors)

    def build(self, population: Population) -> "pm.Model":
        return graph.build(self.prior(population), self.counts(population))

    def sample(self, population: Population, *, seed: int = 0) -> xr.DataTree:
        """Everything slow: the posterior by NUTS, with the figures behind its diagnostics."""
        counts, prior = self.counts(population), self.prior(population)
        compiled = replace(_compiled(prior, counts), coordinates=coordinates_for(approximate(prior, counts)))
        tree = self.sampler.sample(compiled, seed=seed)
        drawn = {name: _stacked(draws.values) for name, draws in tree["posterior"].data_vars.items()}
        scores = drawn["volatility_score"].reshape(-1, prior.groups, len(prior.series), prior.sources)
        scores = np.pad(scores, [(0, 0)] * 3 + [(0, len(SOURCES) - prior.sources)])
        volatility = prior.median_volatility * np.exp(prior.volatility_spread * scores)
        coefficients = drawn["coefficients"].reshape(len(scores), prior.groups, -1)
        noise = NOISE_MEDIAN * np.exp(NOISE_SPREAD * drawn["noise_score"]) if "noise_score" in drawn else None
        posterior = _posterior(population, prior, coefficients, volatility, noise, self.sampler.chains, seed)
        tree["posterior"] = xr.DataTree(posterior)
        return tree

    def restore(self, population: Population, tree: xr.DataTree) -> PopulationFit:
        """The fit from what `sample` returned. This imports neither PyMC nor ArviZ."""
        return PopulationFit(self, population, tree)

    def fit(self, population: Population, *, seed: int = 0) -> PopulationFit:
        return self.restore(population, self.sample(population, seed=seed))

    def approximate(self, population: Population, *, draws: int = 2000, seed: int = 0) -> PopulationFit:
        """The same model by Laplace's approximation, in about a second and without the sampler."""
        counts, prior = self.counts(population), self.prior(population)
        laplace = approximate(prior, counts)
        coefficients, volatility = laplace.draws(draws, generator(seed, "population", "laplace"))
        noise = np.full(draws, laplace.noise) if laplace.noise else None
        posterior = _posterior(population, prior, coefficients, volatility, noise, 1, seed)
        return self.restore(population, xr.DataTree.from_dict({"posterior": posterior}))


def _compiled(prior: Prior, counts: Counts) -> CompiledModel:
    """Even with its machine code on disk a graph takes seconds to prepare, so folds share one."""
    data = graph.model_data(prior, counts)
    shape = (counts.likelihood, prior.groups, data["variance"].shape)
    if (compiled := _last_compiled.get(shape)) is None:
        compiled = compile_model(graph.build(prior, counts))
        _last_compiled.clear()
        _last_compiled[shape] = compiled
    return compiled.with_data(**data)


def _stacked(by_chain: Floats) -> Floats:
    return by_chain.reshape(-1, *by_chain.shape[2:])


def _posterior(
    population: Population,
    prior: Prior,
    coefficients: Floats,
    volatility: Floats,
    noise: Floats | None,
    chains: int,
    seed: int,
) -> xr.Dataset:
    """Labelled draws of the parameters, and of the state from which each series goes on."""
    structure, random = prior.design.structure, generator(seed, "population", "state")
    trend = prior.parameters(coefficients, excess=False)
    states = [
        drawn_state(coefficients[..., own.place] @ own.spectrum.sines, volatility[:, :, at], sd, random)
        for at, (own, sd) in enumerate(zip(prior.series, prior.drift_sd.T, strict=True))
    ]
    states[0][:, 0, 0] += prior.priors.long_term_drift.mean
    variables: dict[str, tuple[tuple[str, ...], Floats]] = {
        "age_effect": (("group", "age"), trend.age_effect),
        "period_index": (("group", "term", "year"), trend.period_index),
        "volatility": (("component", "series", "source"), volatility),
    }
    for name, values in zip(STATES, np.moveaxis(np.stack(states, axis=2), -1, 0), strict=True):
        variables[name] = (("component", "series"), values)
    if structure.free_loading:
        variables["loading"] = (("group", "age"), trend.loading[..., 0])
    if structure.cohort_effect:
        variables["cohort_effect"] = (("group", "cohort"), trend.cohort_effect)
    if prior.excess_basis.size:
        excess = prior.parameters(coefficients).period_index - trend.period_index
        variables["excess"] = (("group", "term", "year"), excess)
    if noise is not None:
        variables["noise"] = ((), noise)
    return _labelled(variables, population, prior, chains)


def _labelled(
    variables: dict[str, tuple[tuple[str, ...], Floats]], population: Population, prior: Prior, chains: int
) -> xr.Dataset:
    posterior = xr.Dataset(
        {
            name: (("chain", "draw", *dims), values.reshape(chains, -1, *values.shape[1:]))
            for name, (dims, values) in variables.items()
        }
    )
    names = [series.name for series in prior.series]
    labels: dict[str, Any] = {
        "chain": np.arange(chains),
        "draw": np.arange(posterior.sizes["draw"]),
        "group": population.grouping.labels,
        "age": population.ages,
        "year": population.years,
        "cohort": population.cohorts,
        "term": names[: prior.design.structure.terms],
        "component": COMPONENTS[: prior.groups],
        "series": names,
        "source": SOURCES,
    }
    return posterior.assign_coords({name: np.array(labels[str(name)]) for name in posterior.dims})
