"""The family's prior: which coefficients there are, their law, and the parameters that they stand for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from models.arrays import Floats, require
from models.bayes.population.dynamics import SOURCES, Spectrum
from models.bayes.population.family import TERMS, Design, Parameters
from models.bayes.priors import LogNormal, Normal, Priors
from models.errors import InputError

__all__ = ["TrendPriors"]


@dataclass(frozen=True)
class TrendPriors(Priors):
    """The level's and the cohort effect's volatilities, as effects on log mortality (see `dynamics`).

    The medians are round figures from long fits to Sweden up to 1983 and to England and Wales, except that
    `drift` is set above those fits, and held tightly: a few quiet decades do not show that the drift cannot
    change. `long_term_drift` is the level's; a mean of -0.015 expects mortality to fall by 1.5% a year.
    """

    walk: LogNormal = LogNormal(0.0075, 0.75)
    shock: LogNormal = LogNormal(0.0175, 0.75)
    drift: LogNormal = LogNormal(0.0075, 0.5)
    cohort_walk: LogNormal = LogNormal(0.003, 0.75)
    cohort_shock: LogNormal = LogNormal(0.01, 0.75)
    cohort_drift: LogNormal = LogNormal(0.003, 0.5)
    long_term_drift: Normal = Normal(0.0, 0.03)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, prior in self.items():
            usual = getattr(TrendPriors, name)
            if type(prior) is not type(usual):
                raise InputError(f"The trend's prior {name!r} must be of the same kind as {usual}.")
            size = prior.median if isinstance(prior, LogNormal) else vars(prior)["mean"]
            require(f"The centre of the prior {name!r}", size, abs(size) < 0.2, "small (write 1% as 0.01)")


SHAPE_DRIFT_SD = 0.005

SMALLER = 0.5
"""Each further age term, and half the gap between the sexes, is expected to move by this share as much."""

NOISE_MEDIAN, NOISE_SPREAD = 0.01, 1.0
AGE_EFFECT_SD = 10.0
LOADING_SD = 0.5

ORDINARY_YEAR = 0.02
"""The sd of an ordinary year about the trend. A year of weight w has 1 / w times its variance."""

COMPONENTS = ("common", "gap")


@dataclass(frozen=True, eq=False)
class Series:
    """One index: where its coefficients lie, and the root mean square of its loading."""

    name: str
    place: slice
    spectrum: Spectrum
    unit: float


@dataclass(frozen=True, eq=False, repr=False)
class Prior:
    """Coefficients by component and position: those of each series, then those of fixed variance.

    Two groups have the parameters common + gap and common − gap, so their innovations are correlated to
    the extent that the gap moves less than what is common. The period indices and γ sum to zero and a free
    loading to one by construction; γ has no long-term drift, which identifies its slope.
    """

    design: Design
    groups: int
    year_weights: Floats
    changing_drift: bool
    priors: TrendPriors

    @cached_property
    def rotation(self) -> Floats:
        """From components to groups."""
        return np.array([[1.0, 1.0], [1.0, -1.0]])[: self.groups, : self.groups]

    @cached_property
    def series(self) -> tuple[Series, ...]:
        design, changes = self.design, self.design.years - 1
        spectrum, units = Spectrum(changes), np.sqrt((design.fixed_loadings**2).mean(axis=0))
        series = [
            Series(TERMS[term], slice(term * changes, (term + 1) * changes), spectrum, unit)
            for term, unit in enumerate(units)
        ]
        if design.structure.cohort_effect:
            first, changes = series[-1].place.stop, design.cohorts - 1
            series.append(Series("cohort", slice(first, first + changes), Spectrum(changes), 1.0))
        return tuple(series)

    @property
    def moving(self) -> int:
        """How many coefficients belong to the series."""
        return self.series[-1].place.stop

    @property
    def sources(self) -> int:
        """How many of the three volatilities the model has."""
        return 3 if self.changing_drift else 2

    @cached_property
    def median_volatility(self) -> Floats:
        """By component, series and source."""
        medians = [
            [law.median * (1 if series.name == "cohort" else SMALLER**term) for law in self._laws(series)]
            for term, series in enumerate(self.series)
        ]
        return np.multiply.outer(SMALLER ** np.arange(self.groups), medians) * [1, 1, self.changing_drift]

    @cached_property
    def volatility_spread(self) -> Floats:
        """The sd of their logarithms, by series and source."""
        return np.array([[law.log_sd for law in self._laws(series)] for series in self.series])

    def _laws(self, series: Series) -> list[LogNormal]:
        return [getattr(self.priors, "cohort_" * (series.name == "cohort") + source) for source in SOURCES]

    @cached_property
    def expected_index(self) -> Floats:
        """The period indices under the prior's mean drift. The coefficients describe departures from it."""
        index, years = (
            np.zeros((self.design.structure.terms, self.design.years)),
            np.arange(self.design.years),
        )
        index[0] = self.priors.long_term_drift.mean * (years - years.mean()) / self.series[0].unit
        return index

    @cached_property
    def drift_sd(self) -> Floats:
        """The prior sd of the long-term drift, by component and series."""
        sds = SHAPE_DRIFT_SD * SMALLER ** np.add.outer(
            np.arange(self.groups), np.arange(len(self.series)) - 1
        )
        sds[0, 0] = self.priors.long_term_drift.sd
        return sds * [series.name != "cohort" for series in self.series]

    @cached_property
    def age_basis(self) -> Floats:
        """Without an age effect of its own, a model's a(x) holds the means of its period terms."""
        design = self.design
        if design.structure.age_effect:
            return AGE_EFFECT_SD * np.eye(design.ages)
        return AGE_EFFECT_SD * design.fixed_loadings / [s.unit for s in self.series[: design.structure.terms]]

    @cached_property
    def loading_basis(self) -> Floats:
        """Cosines that fade with frequency: a free loading is about a random walk over age."""
        ages = self.design.ages
        waves = np.arange(1, ages * self.design.structure.free_loading)
        basis = np.cos(np.pi * np.outer(np.arange(ages) + 0.5, waves) / ages) * LOADING_SD / (ages * waves)
        return basis[: ages * self.design.structure.free_loading]

    @property
    def loading_place(self) -> slice:
        first = self.moving + self.age_basis.shape[1]
        return slice(first, first + self.loading_basis.shape[1])

    @cached_property
    def excess_basis(self) -> Floats:
        """The indices' own departures from trend in years of part weight, by (term, year) and coefficient.

        A power on the likelihood alone would change nothing: a tenth of a nation's deaths still fixes k.
        """
        weights, terms = self.year_weights, self.design.structure.terms
        part = (weights > 0) & (weights < 1)
        by_year = np.eye(weights.size)[:, part] * ORDINARY_YEAR * np.sqrt(1 / weights[part] - 1)
        return block_diag(*(by_year * SMALLER**term / self.series[term].unit for term in range(terms)))

    @cached_property
    def basis(self) -> Floats:
        """From one group's coefficients to its vector of parameters. Those after `moving` are N(0, 1)."""
        edges, paths = self.design.edges, block_diag(*(s.spectrum.paths / s.unit for s in self.series))
        static = block_diag(self.age_basis, self.loading_basis)
        basis = np.zeros((edges[-1], self.moving + static.shape[1] + self.excess_basis.shape[1]))
        basis[edges[1] :, : self.moving] = paths
        basis[: edges[1], self.moving : self.moving + static.shape[1]] = static
        basis[edges[1] : edges[2], self.moving + static.shape[1] :] = self.excess_basis
        return basis

    @cached_property
    def offset(self) -> Floats:
        offset = np.zeros(self.design.size)
        offset[self.design.edges[0] : self.design.edges[1]] = 1 / self.design.ages
        offset[self.design.edges[1] : self.design.edges[2]] = self.expected_index.ravel()
        return offset

    def parameters(self, coefficients: Floats, *, excess: bool = True) -> Parameters:
        """The parameters by group, with or without the `excess` of the years of part weight."""
        used = self.basis.shape[1] - (0 if excess else self.excess_basis.shape[1])
        by_group = (self.rotation @ coefficients)[..., :used]
        vectors = by_group.reshape(-1, used) @ self.basis[:, :used].T + self.offset
        return self.design.unpack(vectors.reshape(*by_group.shape[:-1], -1))

    def coefficients(self, groups: list[Parameters]) -> Floats:
        """The coefficients nearest to some parameters for each group."""
        vectors = np.array([self.design.pack(group.centred()) for group in groups]) - self.offset
        scale = np.linalg.norm(self.basis, axis=0)
        basis = self.basis / scale
        gram = basis.T @ basis + 1e-9 * np.eye(scale.size)
        return np.linalg.solve(self.rotation, np.linalg.solve(gram, basis.T @ vectors.T).T / scale)

    def precision(self, volatility: Floats) -> Floats:
        """The precision of all the coefficients, flattened."""
        blocks = []
        for volatilities, drift_sds in zip(volatility, self.drift_sd, strict=True):
            for series, own, drift_sd in zip(self.series, volatilities, drift_sds, strict=True):
                blocks.append(np.linalg.inv(series.spectrum.covariance(own, drift_sd)))
            blocks.append(np.eye(self.basis.shape[1] - self.moving))
        return block_diag(*blocks)
