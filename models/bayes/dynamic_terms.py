"""The terms of the dynamic model: how each effect loads on the groups, ages and years of some experience."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Booleans, Floats, Integers
from models.errors import InputError
from models.mortality.experience import Experience
from models.mortality.scenarios import AGES, OLDEST_AGE

AGE_SMOOTHNESS = 20.0
"""The length, in years of age, of the Matérn covariance of the age shape."""

KNOT_SPACING = 5

COHORT_SPACING = 3
"""The years of birth between the bumps that make up the cohort effect, and the sd of each bump."""

COHORT_REACH = 7
"""A bump is cut off after these years, so that those which touch no data need not be sampled."""


@dataclass(frozen=True, eq=False, repr=False)
class Term:
    """Effects that share the prior `prior`. Each loads on a cell by the product of its three loadings.

    Those are by group, age (0 to 130) or year, and then by effect; either axis may have length 1.
    Any loading by `cohort` is added to that product.
    """

    name: str
    prior: str
    labels: Sequence[object] = ("",)
    group: ArrayLike = 1.0
    age: ArrayLike = 1.0
    year: ArrayLike = 1.0
    cohort: ArrayLike = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """All the terms side by side, one column for each effect."""

    experience: Experience

    @cached_property
    def expected(self) -> Floats:
        """Expected deaths on central exposure."""
        cells = self.experience.central().cells
        deaths, expected = cells["deaths"].values, cells["expected"].values
        for cell in np.argwhere((deaths * self.experience.weight.values > 0) & (expected == 0))[:1]:
            group, age, year = (
                cells[dim].values[i] for dim, i in zip(cells["deaths"].dims, cell, strict=True)
            )
            raise InputError(
                f"Group {group} has deaths at age {age} in {year}, where the base table expects none. "
                "Correct the exposure or the table, or leave that age out."
            )
        return expected

    @cached_property
    def weight(self) -> Floats:
        """The power of each cell's likelihood, which is zero where nobody was exposed."""
        return self.experience.weight.values * (self.expected > 0)

    @cached_property
    def ages(self) -> np.ndarray:
        return np.minimum(self.experience.cells["age"].values, OLDEST_AGE).astype(np.int64)

    @cached_property
    def times(self) -> Floats:
        return self.experience.cells["time"].values.astype(float)

    @cached_property
    def age_mix(self) -> Floats:
        """Each group's shares of expected deaths by age now: a year counts half as much as the next.

        An empty group takes the portfolio's.
        """
        expected = self.expected @ 2 ** (self.times - self.times[-1])
        return np.array([_shares(row if row.any() else expected.sum(axis=0)) for row in expected])

    @cached_property
    def seen_ages(self) -> Floats:
        """For ages 0 to 130, the nearest age within the range that has data."""
        seen = self.ages[self._age_shares > 0]
        return np.clip(AGES, seen.min(), seen.max()).astype(float)

    @cached_property
    def decades(self) -> Floats:
        """For ages 0 to 130, the decades from the mean age of expected deaths, held outside the data."""
        return (self.seen_ages - self._age_shares @ self.ages) / 10

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        terms = [Term("level", "level"), self._age_shape(), *self._group_terms()]
        if self.experience.dated:
            terms += [*self._time_terms(), self._cohort_term()]
        return tuple(terms)

    @cached_property
    def labels(self) -> list[str]:
        return [f"{term.name} {label}".strip() for term in self.terms for label in term.labels]

    @cached_property
    def priors(self) -> list[str]:
        return [term.prior for term in self.terms for _ in term.labels]

    def columns(self, *names: str) -> Booleans:
        """Which effects belong to the named terms."""
        return np.array([term.name in names for term in self.terms for _ in term.labels])

    @cached_property
    def by_group(self) -> Floats:
        return self._stack("group", len(self.experience.grouping))

    @cached_property
    def by_age(self) -> Floats:
        return self._stack("age", AGES.size)

    @cached_property
    def by_year(self) -> Floats:
        return self._stack("year", self.times.size)

    @cached_property
    def by_cohort(self) -> Floats:
        return self._stack("cohort", OLDEST_AGE + self.times.size)

    @cached_property
    def cohorts(self) -> Integers:
        """Each cell's row of `by_cohort`."""
        return np.broadcast_to(cohort_of(self.ages, np.arange(self.times.size)), self.expected.shape)

    @cached_property
    def seen_bumps(self) -> Integers:
        """The columns of `cohort_bumps` that touch a cell with exposure."""
        return np.flatnonzero(cohort_bumps(self.times.size)[self.cohorts[self.expected > 0]].any(axis=0))

    @cached_property
    def by_group_and_age(self) -> Floats:
        """The loadings of the experience's own groups and ages, as one axis."""
        return (self.by_group[:, None] * self.by_age[self.ages]).reshape(-1, len(self.labels))

    def log_factor(self, effects: Floats) -> Floats:
        """ln Z in the experience's cells, for effects with any leading axes."""
        logs = self.by_group_and_age @ (effects[..., None] * self.by_year.T)
        return (
            logs.reshape(effects.shape[:-1] + self.expected.shape)
            + (effects @ self.by_cohort.T)[..., self.cohorts]
        )

    def _stack(self, axis: str, size: int) -> Floats:
        return np.hstack(
            [np.broadcast_to(getattr(term, axis), (size, len(term.labels))) for term in self.terms]
        )

    @cached_property
    def _age_shares(self) -> Floats:
        return _shares((self.weight * self.expected).sum(axis=(0, 2)))

    def _age_shape(self) -> Term:
        """A Gaussian process of unit variance through knots, less its mean over the expected deaths."""
        youngest, oldest = self.seen_ages[[0, -1]]
        knots = np.linspace(youngest, oldest, int(np.ceil((oldest - youngest) / KNOT_SPACING)) + 1)
        root = np.linalg.cholesky(_matern(knots, knots))
        curves = np.linalg.solve(root, _matern(knots, self.seen_ages)).T
        return Term("age", "age_sd", range(knots.size), age=curves - self._age_shares @ curves[self.ages])

    def _group_terms(self) -> Iterator[Term]:
        """Each rating factor moves the level, the slope by age and the drift, about the portfolio's own."""
        grouping = self.experience.grouping
        shares = _shares((self.weight * self.expected).sum(axis=(1, 2)))
        labels, members = [], []
        for column, levels in zip(grouping.columns, grouping.levels, strict=True):
            for level in levels if len(levels) > 1 else ():
                labels.append(f"{column}={level}")
                members.append(np.array(grouping.attributes[column]) == level)
        if not labels:
            return
        contrasts = np.transpose(members) - np.array(members) @ shares
        yield Term("group", "group_sd", labels, contrasts)
        yield Term("group slope", "group_slope_sd", labels, contrasts, age=self.decades[:, None])
        if self.times.size > 1:
            elapsed = (self.times - self.times[-1])[:, None]
            yield Term("group drift", "group_drift_sd", labels, contrasts, year=elapsed)
        if sum(len(levels) > 1 for levels in grouping.levels) > 1:
            yield Term("interaction", "interaction_sd", grouping.labels, np.eye(len(grouping)) - shares)

    def _time_terms(self) -> Iterator[Term]:
        """Time runs back from the last year, so that `level` and the age shape are today's."""
        years, decades = self.experience.cells["year"].values, self.decades[:, None]
        elapsed = (self.times - self.times[-1])[:, None]
        steps = -np.triu(np.ones((years.size, years.size - 1))) * np.sqrt(np.diff(self.times))
        yield Term("drift", "drift", year=elapsed)
        yield Term("step", "walk_sd", years[1:].tolist(), year=steps)
        yield Term("slope drift", "slope_drift", age=decades, year=elapsed)
        yield Term("slope step", "slope_walk_sd", years[1:].tolist(), age=decades, year=steps)
        yield Term("shock", "shock_sd", years.tolist(), year=np.eye(years.size))
        season = seasonality(self.experience)
        yield Term("season", "season", years[season > 0].tolist(), year=np.diag(season)[:, season > 0])

    def _cohort_term(self) -> Term:
        born = int(self.experience.cells["year"][0]) - OLDEST_AGE + _bump_centres(self.times.size)
        bumps = cohort_bumps(self.times.size)[:, self.seen_bumps]
        return Term("cohort", "cohort_sd", born[self.seen_bumps].tolist(), group=0.0, cohort=bumps)


def cohort_of(ages: Integers, years: Integers) -> Integers:
    """By age and by year since the first, the year of birth, counted from that of the oldest life."""
    return OLDEST_AGE - ages[:, None] + years


def cohort_bumps(years: int) -> Floats:
    """By cohort alive in these years and by bump, loadings that give a smooth process of unit variance."""
    distance = np.arange(OLDEST_AGE + years)[:, None] - _bump_centres(years)
    bumps = np.exp(-((distance / COHORT_SPACING) ** 2) / 2) * (np.abs(distance) <= COHORT_REACH)
    return bumps / np.linalg.norm(bumps, axis=1, keepdims=True)


def _bump_centres(years: int) -> Integers:
    return np.arange(-COHORT_REACH, OLDEST_AGE + years + COHORT_REACH, COHORT_SPACING)


def seasonality(experience: Experience) -> Floats:
    """How much of a yearly cycle is left in the average over the part observed of each year.

    Without a `duration`, that part is taken to reach the nearer end of its year.
    """
    cells = experience.cells
    observed = np.asarray(cells.get("duration", 1 - 2 * np.abs(cells["time"] % 1 - 0.5)))
    return np.where(observed < 0.99, np.sinc(observed), 0)


def _matern(left: Floats, right: Floats) -> Floats:
    distance = np.sqrt(5) * np.abs(left[:, None] - right) / AGE_SMOOTHNESS
    return (1 + distance + distance**2 / 3) * np.exp(-distance)


def _shares(amounts: Floats) -> Floats:
    return amounts / amounts.sum() if amounts.any() else np.full(amounts.size, 1 / amounts.size)
