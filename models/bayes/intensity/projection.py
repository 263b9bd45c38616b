"""From fitted intensities to mortality at every adult age and year."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, count, islice
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from models.arrays import Floats, Integers, draw_count
from models.bayes.population.projection import improved_basis
from models.bayes.predictive import posterior_rows
from models.blocks import ALL_DRAWS
from models.errors import InputError
from models.mortality.basis import Basis
from models.mortality.factors import AdjustedScenarios, BilinearFactor, Factor
from models.mortality.groups import Grouping
from models.mortality.improvement import ImprovementScale
from models.mortality.intensity.panel import CohortPanel
from models.mortality.intensity.simulation import advance, step_variance
from models.mortality.population import Outlook
from models.mortality.scenarios import AGES, MortalityScenarios, q_of
from models.mortality.table import CLOSING_AGE, LifeTable
from models.randomness import generator

if TYPE_CHECKING:
    from models.bayes.intensity.fit import IntensityFit

HORIZON = 80
"""Years that are projected. Later years keep the rates of the last."""

NEIGHBOURS = 10
YOUNGEST_AGE = 25
FLOOR = 1e-3
"""The least share of its expected value that a projected force keeps; with β < 1 it could vanish."""


@dataclass(frozen=True, eq=False, repr=False)
class Surface:
    """ln μ, as `logs` by draw, group, year and series, and `slopes` over age by draw, group and side.

    The series are the fitted cohorts between two edges, from which the older and the younger ones slope.
    """

    logs: NDArray[np.floating]
    slopes: Floats
    first_cohort: int
    first_year: int

    def at(self, ages: Integers, years: Integers, block: slice = ALL_DRAWS) -> Floats:
        """By draw, group, age and year."""
        logs, slopes = self.logs[block], self.slopes[block]
        length, series = logs.shape[2:]
        column = np.clip(years - self.first_year, 0, length - 1)
        cohort = self.first_year + column - ages[:, None] - self.first_cohort
        cells = column * series + np.clip(cohort + 1, 0, series - 1)
        beyond = np.stack([np.maximum(-cohort, 0), np.minimum(series - 3 - cohort, 0)])
        values = np.tensordot(slopes, beyond, 1)
        values += logs.reshape(*logs.shape[:2], -1).take(cells, axis=2)
        return values


@dataclass(frozen=True, eq=False, repr=False)
class IntensityFactor(Factor):
    """Each draw's force over the central one. It is 1 in the `anchor` year, if there is one."""

    grouping: Grouping
    departures: Surface
    anchor: int | None

    @property
    def draws(self) -> int:
        return len(self.departures.logs)

    def central(self) -> Factor:
        return BilinearFactor.flat(np.ones((1, len(self.grouping))), self.grouping)

    def values(self, ages: Integers, years: Integers, block: slice) -> Floats:
        logs = self.departures.at(ages, years, block)
        if self.anchor is not None:
            logs -= self.departures.at(ages, np.array([self.anchor]), block)
        return np.exp(logs, out=logs)


@dataclass(frozen=True, eq=False, repr=False)
class IntensityProjection:
    """The future of one fit for each group, all to the same cohorts and years.

    A fitted cohort goes on with its own diffusion. Any other keeps a fixed ratio to the geometric mean of
    the ten nearest fitted ones, found by carrying on their slope of ln μ over age. One cohort alone has no
    such slope, so its drift serves, and the central rates then do not improve. The groups feel the same
    shared shocks.
    """

    fits: Sequence["IntensityFit"]
    grouping: Grouping = field(default_factory=Grouping)

    def __post_init__(self) -> None:
        spans = {(fit.panel.first_cohort, fit.panel.first_year, fit.panel.deaths.shape) for fit in self.fits}
        if len(self.fits) != len(self.grouping) or len(spans) != 1:
            raise InputError("Give one fit for each group, all to the same cohorts and years.")

    @property
    def last_year(self) -> int:
        return self.fits[0].panel.last_year

    def basis(self, basis: Basis | None = None) -> Basis:
        """The central rates, or a table under their improvement instead of its own."""
        if basis is not None:
            return improved_basis(basis, self._scales, self.grouping, basis.base_year or self.last_year)
        panel, name = self.fits[0].panel, f"The fitted intensities in {self.last_year}"
        first = first_age(panel)
        rates = q_of(np.exp(self._centre.at(AGES[first:CLOSING_AGE], panel.years[-1:])))[0, :, :, 0]
        tables = [LifeTable(own, first, name, "certain-death") for own in rates]
        if not self.grouping.columns:
            return Basis(tables[0], self._scales[0], self.last_year)
        by_group = dict(zip(self.grouping.labels, tables, strict=True))
        return self.basis(Basis(by_group, by=self.grouping.columns[0]))

    def scenarios(self, basis: Basis | None = None, *, draws: int, seed: int) -> MortalityScenarios:
        """Mortality about `self.basis(basis)`. One seed gives the same futures for every basis.

        A table is taken as known in the last year of the data, or in its base year if that is later.
        """
        central = self.basis(basis)
        anchor = None if basis is None else max(central.base_year or 0, self.last_year)
        factor = IntensityFactor(self.grouping, self._departures(draws, seed, HORIZON), anchor)
        return AdjustedScenarios(central, factor, "trend")

    def outlook(self, *, draws: int, seed: int) -> Outlook:
        """The fitted cohorts' deaths in the year after the data, in the futures of `scenarios`."""
        year = self.fits[0].panel.years.size
        logs = self._departures(draws, seed, 1).logs[:, :, year] + self._centre.logs[:, :, year]
        exposure = np.stack([_next_exposure(fit) for fit in self.fits])
        expected = (exposure * np.exp(logs[..., 1:-1])).reshape(draws, -1)
        return Outlook(expected, generator(seed, "intensity", "deaths").poisson(expected).astype(float))

    @cached_property
    def _centre(self) -> Surface:
        """The posterior mean of ln μ, and from the last year Gompertz's law with the mean drift."""
        logs, slopes = [], []
        for fit in self.fits:
            past = np.log(fit.draws_of("force")).mean(axis=0, keepdims=True).swapaxes(1, 2)
            drift = fit.draws_of("drift").mean(axis=0, keepdims=True)
            future = past[:, -1:] + np.arange(1, HORIZON + 1)[:, None] * drift
            slopes.append(_slopes(past, drift))
            logs.append(_with_edges(np.hstack([past, future]), slopes[-1]))
        panel = self.fits[0].panel
        return Surface(np.stack(logs, axis=1), np.stack(slopes, axis=1), panel.first_cohort, panel.first_year)

    @cached_property
    def _scales(self) -> list[ImprovementScale]:
        """Each group's improvement in q. Years before the data take the mean of the fitted ones."""
        fitted = self.fits[0].panel.years
        years = np.arange(fitted[0], fitted[-1] + HORIZON + 1)
        steps = np.diff(np.log(q_of(np.exp(self._centre.at(AGES, years)[0]))))
        early = steps[..., : fitted.size - 1].mean(axis=-1, keepdims=True)
        rates = -np.expm1(np.concatenate([early, steps, np.zeros_like(early)], axis=-1))
        return [ImprovementScale(own, 0, int(fitted[0]), "the cohorts' intensities") for own in rates]

    def _departures(self, draws: int, seed: int, horizon: int) -> Surface:
        """Drawn less central ln μ. These are small numbers, so single precision holds them well."""
        draw_count(draws)
        centre, seen = self._centre, self.fits[0].panel.years.size
        logs = np.empty((draws, len(self.fits), seen + horizon, centre.logs.shape[3]), np.float32)
        slopes = np.empty((draws, len(self.fits), 2))
        for group, fit in enumerate(self.fits):
            random, shared = generator(seed, "intensity", group), generator(seed, "intensity", "shared")
            rows = posterior_rows(len(fit.sigma), draws, random)
            past = np.log(fit.draws_of("force")).swapaxes(1, 2)
            slopes[:, group] = _slopes(past, fit.draws_of("drift"))[rows]
            years = chain((past[rows, year] for year in range(seen)), _futures(fit, rows, random, shared))
            for year, drawn in enumerate(islice(years, seen + horizon)):
                logs[:, group, year] = (
                    _with_edges(drawn[:, None], slopes[:, group])[:, 0] - centre.logs[0, group, year]
                )
        return Surface(logs, slopes - centre.slopes, centre.first_cohort, centre.first_year)


def _futures(
    fit: "IntensityFit", rows: Integers, own: np.random.Generator, shared: np.random.Generator
) -> Iterator[Floats]:
    """ln μ by draw and cohort, for one year after another."""
    start, drift = fit.draws_of("force")[rows, :, -1], fit.draws_of("drift")[rows]
    relative, correlation = fit.sigma[rows] * start ** (fit.beta - 1), fit.draws_of("correlation")[rows, None]
    ratio, log_start = np.ones(start.shape), np.log(start)
    for year in count():
        noise = np.sqrt(1 - correlation) * own.standard_normal(start.shape)
        noise += np.sqrt(correlation) * shared.standard_normal((rows.size, 1))
        ratio = advance(ratio, step_variance(relative, drift, fit.beta, year, 1.0), fit.beta, noise)
        yield log_start + drift * (year + 1) + np.log(np.maximum(ratio, FLOOR))


def _slopes(past: Floats, drift: Floats) -> Floats:
    """The slope of ln μ over age among the oldest and the youngest cohorts, on average over the years."""
    near = min(NEIGHBOURS, past.shape[2])
    if near == 1:
        return np.hstack([drift, drift])
    older_by, levels = (near - 1) / 2 - np.arange(near), past.mean(axis=1)
    return np.stack([levels[:, :near], levels[:, -near:]], axis=1) @ older_by / (older_by @ older_by)


def _with_edges(logs: Floats, slopes: Floats) -> Floats:
    """`logs` by draw, year and cohort, between the values of the two lines at the outermost cohorts."""
    near = min(NEIGHBOURS, logs.shape[2])
    rise = slopes[:, None] * (near - 1) / 2
    oldest = logs[..., :near].mean(axis=2, keepdims=True) + rise[..., :1]
    youngest = logs[..., -near:].mean(axis=2, keepdims=True) - rise[..., 1:]
    return np.concatenate([oldest, logs, youngest], axis=2)


def _next_exposure(fit: "IntensityFit") -> Floats:
    """Each cohort's last known exposure, less those who have died since."""
    exposure, force = fit.panel.exposure, fit.draws_of("force").mean(axis=0)
    carried = exposure[:, 0]
    for year in range(exposure.shape[1]):
        carried = np.where(exposure[:, year] > 0, exposure[:, year], carried) * np.exp(-force[:, year])
    return carried


def first_age(panel: CohortPanel) -> int:
    """The age from which the projection of a panel has rates."""
    return min(YOUNGEST_AGE, panel.first_year - int(panel.cohorts[-1]))
