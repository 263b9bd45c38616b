"""The age-period-cohort family (Hunt and Blake, 2015; Villegas, Millossovich and Kaishev, 2018).

η(x, t) = a(x) + Σ bᵢ(x) kᵢ(t) + γ(t − x)

is the log of the force of mortality, or the logit of q under a binomial likelihood.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models.arrays import Floats, Integers
from models.errors import InputError

TERMS = ("level", "slope", "curvature", "cubic")


@dataclass(frozen=True)
class Structure:
    """One member of the family.

    It has `terms` period indices, whose loadings are 1, x − x̄, (x − x̄)² − σ² and the next orthogonal
    polynomial. With `free_loading` it has a single index, whose loading is estimated.
    """

    title: str
    terms: int = 1
    age_effect: bool = True
    free_loading: bool = False
    cohort_effect: bool = False

    def __post_init__(self) -> None:
        if not 1 <= self.terms <= (1 if self.free_loading else len(TERMS)):
            raise InputError(f"A model has 1 to {len(TERMS)} period terms, or one with a free loading.")
        if self.free_loading and not self.age_effect:
            raise InputError("A model with a free loading needs an age effect too.")

    def loadings(self, ages: int) -> Floats:
        """The loadings by age and term. A free one starts flat, with a sum of one."""
        if self.free_loading:
            return np.full((ages, 1), 1 / ages)
        powers, triangle = np.linalg.qr(np.vander(np.arange(ages) - (ages - 1) / 2, self.terms, True))
        return powers * np.diag(triangle)

    @property
    def cohort_degree(self) -> int:
        """The degree of the polynomial in γ that the other terms could equally well express."""
        return 0 if self.free_loading else self.terms - (not self.age_effect)


STRUCTURES = {
    "lee-carter": Structure("Lee-Carter", free_loading=True),
    "cbd": Structure("Cairns-Blake-Dowd", terms=2, age_effect=False),
    "apc": Structure("Age-period-cohort", cohort_effect=True),
    "renshaw-haberman": Structure("Renshaw-Haberman", free_loading=True, cohort_effect=True),
    "m7": Structure("M7", terms=3, age_effect=False, cohort_effect=True),
    "plat": Structure("Plat", terms=2, cohort_effect=True),
    "quadratic-plat": Structure("Quadratic Plat", terms=3, cohort_effect=True),
}


def structure_of(model: "str | Structure") -> Structure:
    if isinstance(model, Structure):
        return model
    if model not in STRUCTURES:
        raise InputError(f"There is no population model {model!r}; choose from {', '.join(STRUCTURES)}.")
    return STRUCTURES[model]


def cohort_positions(ages: int, years: int) -> Integers:
    """The cohort of each cell by age and year, counted from the oldest."""
    return np.arange(years) - np.arange(ages)[:, None] + ages - 1


@dataclass(frozen=True, eq=False)
class Parameters:
    """a by age, b by age and term, k by term and year, and γ by cohort, after any common leading axes."""

    age_effect: Floats
    loading: Floats
    period_index: Floats
    cohort_effect: Floats

    def predictor(self) -> Floats:
        """η by age and year."""
        cohorts = cohort_positions(self.age_effect.shape[-1], self.period_index.shape[-1])
        period = self.loading @ self.period_index
        return self.age_effect[..., None] + period + self.cohort_effect[..., cohorts]

    def centred(self) -> "Parameters":
        """The same rates with every period index summing to zero."""
        mean = self.period_index.mean(axis=-1, keepdims=True)
        age_effect = self.age_effect + (self.loading @ mean)[..., 0]
        return replace(self, age_effect=age_effect, period_index=self.period_index - mean)

    def identified(self, structure: Structure, cohorts_seen: Floats | None = None) -> "Parameters":
        """The same rates under the usual constraints, for parameters without leading axes.

        A free loading sums to one; beside an age effect each index sums to zero; and over the
        `cohorts_seen` γ is orthogonal to every polynomial that the other terms can express.
        """
        result = self._without_cohort_trend(structure, cohorts_seen) if structure.cohort_effect else self
        if structure.free_loading:
            total = result.loading.sum()
            result = replace(result, loading=result.loading / total, period_index=result.period_index * total)
        return result.centred() if structure.age_effect else result

    def _without_cohort_trend(self, structure: Structure, seen: Floats | None) -> "Parameters":
        cohorts = np.arange(self.cohort_effect.size)
        polynomial = np.polynomial.Polynomial.fit(
            cohorts, self.cohort_effect, structure.cohort_degree, w=seen
        )
        trend = polynomial(cohorts)
        surface = trend[cohort_positions(self.age_effect.size, self.period_index.shape[1])]
        by_age = surface.mean(axis=1) * structure.age_effect
        by_year = np.linalg.lstsq(self.loading, surface - by_age[:, None], rcond=None)[0]
        return Parameters(
            self.age_effect + by_age, self.loading, self.period_index + by_year, self.cohort_effect - trend
        )


@dataclass(frozen=True)
class Design:
    """One group's parameters as a vector (a, b, k, γ), and the derivatives of a likelihood in it.

    The vector holds b only if it is free, and γ only if the model has it.
    """

    structure: Structure
    ages: int
    years: int

    @property
    def cohorts(self) -> int:
        return self.ages + self.years - 1

    @cached_property
    def fixed_loadings(self) -> Floats:
        return self.structure.loadings(self.ages)

    @cached_property
    def edges(self) -> Integers:
        """Where a, b, k and γ end."""
        free, terms, cohort = self.structure.free_loading, self.structure.terms, self.structure.cohort_effect
        return np.cumsum([self.ages, self.ages * free, terms * self.years, self.cohorts * cohort])

    @property
    def size(self) -> int:
        return int(self.edges[-1])

    def pack(self, parameters: Parameters) -> Floats:
        parts = [parameters.age_effect, parameters.loading, parameters.period_index, parameters.cohort_effect]
        sizes = np.diff(self.edges, prepend=0)
        return np.concatenate([part.ravel()[:size] for part, size in zip(parts, sizes, strict=True)])

    def unpack(self, vector: Floats) -> Parameters:
        lead = vector.shape[:-1]
        age_effect, loading, index, cohort = np.split(vector, self.edges[:-1], axis=-1)
        return Parameters(
            age_effect,
            loading[..., None] if self.structure.free_loading else self.fixed_loadings,
            index.reshape(*lead, -1, self.years),
            cohort if self.structure.cohort_effect else np.zeros((*lead, self.cohorts)),
        )

    def derivatives(
        self, parameters: Parameters, score: Floats, information: Floats
    ) -> tuple[Floats, Floats]:
        """The gradient and Fisher's information in the vector, from those in each cell's η."""
        slopes = [np.ones((1, 1)), *parameters.loading.T[:, :, None]]
        slopes += [parameters.period_index] * self.structure.free_loading
        slopes += [np.ones((1, 1))] * self.structure.cohort_effect
        jacobian = np.stack([np.broadcast_to(slope, score.shape).ravel() for slope in slopes])
        gradient = np.bincount(self._columns.ravel(), (jacobian * score.ravel()).ravel(), self.size)
        products = jacobian[:, None] * (jacobian * information.ravel())
        matrix = np.bincount(self._pairs, products.ravel(), self.size**2).reshape(self.size, -1)
        return np.asarray(gradient, float), np.asarray(matrix, float)

    @cached_property
    def _columns(self) -> Integers:
        """The few parameters on which each cell depends, in the order of `derivatives`."""
        age, year = np.indices((self.ages, self.years))
        columns = [age, *(self.edges[1] + term * self.years + year for term in range(self.structure.terms))]
        columns += [self.ages + age] * self.structure.free_loading
        columns += [self.edges[2] + cohort_positions(self.ages, self.years)] * self.structure.cohort_effect
        return np.stack(columns).reshape(len(columns), -1)

    @cached_property
    def _pairs(self) -> Integers:
        return (self._columns[:, None] * self.size + self._columns).ravel()
