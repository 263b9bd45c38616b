"""The dynamic model's factor at every age and date, from draws of its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Floats, Integers
from models.bayes.dynamic_terms import Design, cohort_bumps, cohort_of
from models.mortality.factors import Factor
from models.mortality.groups import Grouping
from models.mortality.scenarios import AGES, in_block

AGE_FADE = 15.0
"""At d years of age beyond the data, exp(−d² / 2 AGE_FADE²) of the departure from the table is left."""

LARGEST_UNSEEN_SD = 0.3
"""However far the data are from the table, ln Z at other ages is no less certain than a new portfolio's."""

Parameters = Mapping[str, Floats]
"""Each scale by draw, and `effect` by draw and effect."""


@dataclass(frozen=True, eq=False, repr=False)
class DynamicFactor(Factor):
    """ln Z = curves(group, age) · coefficients + level(year) + decades(age) slope(year) + the rest.

    The rest is a group's drift and the cohort's effect. The fields from `coefficients` on are by draw.
    Periods run from `first_year`, and the first and last continue outwards. For each, `elapsed` is the
    time that a group has drifted, and `calendar` is the year in which it lies, counted from the first.
    """

    grouping: Grouping
    curves: Floats
    decades: Floats
    elapsed: Floats
    calendar: Integers
    first_year: int
    coefficients: Floats
    level: Floats
    slope: Floats
    group_drift: Floats
    cohort: Floats

    @property
    def draws(self) -> int:
        return len(self.coefficients)

    def values(self, ages: Integers, years: Integers, block: slice) -> Floats:
        if self.elapsed.size == 1:
            years = years[:1]
        year = np.clip(years - self.first_year, 0, self.elapsed.size - 1)
        level, slope = (in_block(path, block)[:, year] for path in (self.level, self.slope))
        today = np.einsum("dk,gak->dga", in_block(self.coefficients, block), self.curves[:, ages])
        cohort = in_block(self.cohort, block).take(cohort_of(ages, self.calendar[year]), axis=1)
        moved = np.exp(cohort + level[:, None] + self.decades[ages, None] * slope[:, None])
        factor = np.exp(today)[..., None] * moved[:, None]
        if self.group_drift.any() and self.elapsed[year].any():
            factor *= np.exp(in_block(self.group_drift, block)[..., None] * self.elapsed[year])[:, :, None]
        return factor

    def central(self) -> "DynamicFactor":
        drawn = ("coefficients", "level", "slope", "group_drift", "cohort")
        return replace(self, **{name: getattr(self, name).mean(axis=0, keepdims=True) for name in drawn})


@dataclass(frozen=True)
class Outlook:
    """How the level and the slope move after the data.

    Their drift halves every `half_life` years, or stops if not `drifting`. Their walks go on, and if
    `anchored` each step wears off with the same half-life, so that the variance stays bounded.
    """

    half_life: float
    drifting: bool = True
    anchored: bool = False

    def path(self, drift: Floats, walk_sd: Floats, ahead: Floats, random: np.random.Generator) -> Floats:
        """The movement by draw at rising times `ahead` of the middle of the last period observed."""
        rate = np.log(2) / self.half_life
        gaps = np.diff(ahead, prepend=0)
        kept = np.exp(-rate * gaps) if self.anchored else np.ones(gaps.size)
        variances = (1 - kept**2) / (2 * rate) if self.anchored else gaps
        walk = random.standard_normal((gaps.size, drift.size)) * np.sqrt(variances)[:, None]
        for step in range(1, gaps.size):
            walk[step] += kept[step] * walk[step - 1]
        drifted = -np.expm1(-rate * ahead) / rate * self.drifting
        return drift[:, None] * drifted + walk_sd[:, None] * walk.T


def underlying_factor(
    design: Design, parameters: Parameters, later: Floats, outlook: Outlook, random: np.random.Generator
) -> DynamicFactor:
    """The factor without shocks in each year observed and then, year by year, at the times `later`."""
    effects, ahead = parameters["effect"], later - design.times[-1]
    curves, coefficients = _today(design, parameters, random)

    def path(drift: str, step: str, walk_sd: str) -> Floats:
        moving = design.columns(drift, step)
        future = outlook.path(
            effects[:, design.columns(drift)].sum(axis=1), parameters[walk_sd], ahead, random
        )
        return np.hstack([effects[:, moving] @ design.by_year[:, moving].T, future])

    diverging, first_year = design.columns("group drift"), int(design.experience.cells["year"][0])
    calendar = np.append(np.arange(design.times.size), np.ceil(later).astype(np.int64) - 1 - first_year)
    return DynamicFactor(
        grouping=design.experience.grouping,
        curves=curves,
        decades=design.decades,
        elapsed=np.concatenate([design.times - design.times[-1], np.zeros(ahead.size)]),
        calendar=calendar,
        first_year=first_year,
        coefficients=coefficients,
        level=path("drift", "step", "walk_sd"),
        slope=path("slope drift", "slope step", "slope_walk_sd"),
        group_drift=effects[:, diverging] @ design.by_group[:, diverging].T,
        cohort=_cohorts(design, parameters, int(calendar[-1]) + 1, random),
    )


def _cohorts(design: Design, parameters: Parameters, years: int, random: np.random.Generator) -> Floats:
    """By draw and cohort: the fitted effect of those seen, which passes into the prior's for the others."""
    bumps, sd = cohort_bumps(years), parameters["cohort_sd"]
    if not design.experience.dated:
        return np.zeros((sd.size, len(bumps)))
    heights = sd[:, None] * random.standard_normal((sd.size, bumps.shape[1]))
    heights[:, design.seen_bumps] = parameters["effect"][:, design.columns("cohort")]
    return heights @ bumps.T


def _today(design: Design, parameters: Parameters, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Curves by group and age, and their coefficients by draw, for the last period observed.

    Beyond each end of the data the departure from the table fades, and an unknown one takes its place.
    """
    fixed = design.columns("level", "age", "group", "group slope", "interaction")
    curves, coefficients = (
        (design.by_group[:, None] * design.by_age)[..., fixed],
        parameters["effect"][:, fixed],
    )
    beyond = AGES - design.seen_ages
    fade = np.exp(-((beyond / AGE_FADE) ** 2) / 2)
    unseen = np.sqrt(1 - fade**2)[:, None] * np.column_stack([beyond < 0, beyond > 0])
    at_ends = np.einsum("dk,gek->dge", coefficients, curves[:, [0, -1]])
    size = np.sqrt((at_ends**2).mean(axis=1) + parameters["age_sd"][:, None] ** 2)
    return (
        np.concatenate(
            [curves * fade[:, None], np.broadcast_to(unseen, (len(curves), *unseen.shape))], axis=2
        ),
        np.hstack([coefficients, random.normal(0, np.minimum(size, LARGEST_UNSEEN_SD))]),
    )
