"""From drawn paths of the parameters to a central basis and its scenarios, at every age."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from models.arrays import Floats, Integers
from models.bayes.population.family import Parameters
from models.bayes.population.likelihood import Likelihood, force_from, predictor_from
from models.blocks import ALL_DRAWS
from models.errors import InputError
from models.mortality.basis import Basis
from models.mortality.factors import BilinearFactor, Factor
from models.mortality.groups import Grouping
from models.mortality.improvement import ImprovementScale
from models.mortality.population import Population
from models.mortality.scenarios import AGES, in_block, q_of
from models.mortality.table import CLOSING_AGE, LifeTable

HORIZON = 130
"""Years that are projected. Later years keep the rates of the last."""

UNIMPROVED_AGE = 110
TAIL_AGES = 10
EARLY_YEARS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """`parameters` by draw and group, with the indices and γ continued beyond the `population`'s data."""

    population: Population
    likelihood: Likelihood
    parameters: Parameters

    @property
    def draws(self) -> int:
        return len(self.parameters.period_index)

    @cached_property
    def taper(self) -> Floats:
        """By age, the share of the change that applies: it falls to nothing beyond the ages of the fit."""
        oldest = self.population.last_age
        return np.interp(AGES, [oldest, max(UNIMPROVED_AGE, oldest + 10)], [1, 0])

    def predictor(self, ages: Integers, years: Integers, block: slice = ALL_DRAWS) -> Floats:
        """η by draw, group, age and year. An age outside the fit takes the nearest a and b, and its own γ."""
        population, parameters = self.population, self.parameters
        rows = np.clip(ages - population.first_age, 0, population.ages.size - 1)
        columns = np.clip(years - population.first_year, 0, parameters.period_index.shape[-1] - 1)
        predictor = (
            in_block(parameters.loading, block)[:, :, rows] @ parameters.period_index[block][..., columns]
        )
        predictor += parameters.age_effect[block][:, :, rows, None]
        if parameters.cohort_effect.size:
            cohorts = columns - ages[:, None] + population.last_age
            predictor += parameters.cohort_effect[block].take(cohorts, axis=2, mode="clip")
        return predictor


@dataclass(frozen=True, eq=False, repr=False)
class CentralProjection:
    """The mean `paths`, at all ages.

    Above the ages of the fit, the last year's force follows Kannisto's (1994) logistic curve through the
    ten oldest. The population has no rates below them, but lends the improvement of its youngest age.
    """

    paths: Paths

    @cached_property
    def jump_off(self) -> Floats:
        """The force by group and age 0 to 130 in the last year of the data."""
        population, oldest = self.paths.population, self.paths.population.last_age
        force = force_from(
            self.paths.predictor(AGES, population.years[-1:])[0, :, :, 0], self.paths.likelihood
        )
        tail = population.ages[-TAIL_AGES:]
        for own in force:
            logits = logit(np.minimum(own[tail], 0.99))
            slope = max(np.polyfit(tail, logits, 1)[0], 0)
            curve = expit(logits.mean() + slope * (AGES[oldest + 1 :] - tail.mean()))
            own[oldest + 1 :] = np.maximum(curve, own[oldest])
        return force

    def predictor(self, ages: Integers, years: Integers) -> Floats:
        """η by group, age and year."""
        paths = self.paths
        change = (paths.predictor(ages, years) - paths.predictor(ages, paths.population.years[-1:]))[0]
        return (
            predictor_from(self.jump_off[:, ages, None], paths.likelihood) + paths.taper[ages, None] * change
        )

    @cached_property
    def scales(self) -> list[ImprovementScale]:
        """Each group's improvement in q. Years before the data take the mean of their first decade."""
        population = self.paths.population
        years = np.arange(population.first_year, population.last_year + HORIZON + 1)
        steps = np.diff(np.log(q_of(force_from(self.predictor(AGES, years), self.paths.likelihood))))
        early = steps[..., :EARLY_YEARS].mean(axis=-1, keepdims=True)
        rates = -np.expm1(np.concatenate([early, steps, np.zeros_like(early)], axis=-1))
        # A scale cannot hold a rate that doubles in a year, as it did for young men in wars.
        rates = np.maximum(rates, -0.999)
        return [ImprovementScale(own, 0, population.first_year, "the population's trend") for own in rates]

    def basis(self, basis: Basis | None, default_year: int | None = None) -> Basis:
        """The population's own rates, or a table under the population's improvement instead of its own."""
        population, grouping = self.paths.population, self.paths.population.grouping
        if basis is None:
            rates = q_of(self.jump_off[:, population.first_age : CLOSING_AGE])
            name = f"The population's rates in {population.last_year}"
            tables = [LifeTable(own, population.first_age, name, "certain-death") for own in rates]
            if not grouping.columns:
                return Basis(tables[0], self.scales[0], population.last_year)
            by_table, by_scale = (
                dict(zip(grouping.labels, tables, strict=True)),
                dict(zip(grouping.labels, self.scales, strict=True)),
            )
            return Basis(by_table, by_scale, population.last_year, by=grouping.columns[0])
        base_year = basis.base_year or default_year or population.last_year
        return improved_basis(basis, self.scales, grouping, base_year)


def improved_basis(basis: Basis, scales: list[ImprovementScale], grouping: Grouping, base_year: int) -> Basis:
    """The tables of `basis`, each under the scale of the group of `grouping` that it belongs to."""
    if not grouping.columns:
        return replace(basis, improvement=scales[0], base_year=base_year)
    joined = basis.grouping.join(grouping)
    if joined.within(basis.grouping).size < len(basis.grouping):
        known = ", ".join(grouping.labels)
        raise InputError(
            f"The basis has tables for {', '.join(basis.grouping.labels)}, but the trend only {known}."
        )
    keys = [
        values if len(values) > 1 else values[0] for values in zip(*joined.attributes.values(), strict=True)
    ]
    tables = [basis.table_for(basis.grouping.labels[position]) for position in joined.within(basis.grouping)]
    return replace(
        basis,
        table=dict(zip(keys, tables, strict=True)),
        improvement={
            key: scales[position] for key, position in zip(keys, joined.within(grouping), strict=True)
        },
        base_year=base_year,
        by=joined.columns if len(joined.columns) > 1 else joined.columns[0],
    )


@dataclass(frozen=True, eq=False, repr=False)
class TrendFactor(Factor):
    """Each draw's force over the central one. It is 1 in the `anchor` year, if there is one."""

    paths: Paths
    centre: CentralProjection
    anchor: int | None = None

    @property
    def grouping(self) -> Grouping:  # type: ignore[override]
        return self.paths.population.grouping

    @property
    def draws(self) -> int:
        return self.paths.draws

    def central(self) -> Factor:
        return BilinearFactor.flat(np.ones((1, len(self.grouping))), self.grouping)

    def values(self, ages: Integers, years: Integers, block: slice) -> Floats:
        departure = self._departure(ages, years, block)
        if self.anchor is not None:
            departure -= self._departure(ages, np.array([self.anchor]), block)
        departure *= self.paths.taper[ages, None]
        if self.paths.likelihood != "binomial":
            return np.exp(departure, out=departure)
        centre = self.centre.predictor(ages, years)
        return force_from(centre + departure, "binomial") / force_from(centre, "binomial")

    def _departure(self, ages: Integers, years: Integers, block: slice) -> Floats:
        departure = self.paths.predictor(ages, years, block)
        departure -= self.centre.paths.predictor(ages, years)
        return departure
