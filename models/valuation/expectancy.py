"""Life expectancies and annuity factors by draw, group and whole age."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from models.arrays import Floats, draw_count, non_negative, require
from models.interest.discount import DiscountScenarios
from models.mortality.scenarios import OLDEST_AGE, UNDATED, MortalityScenarios
from models.valuation.annuity.terms import checked, checked_timing
from models.valuation.cohorts import Cohorts, require_covered
from models.valuation.liability import common_draws
from models.valuation.lives import Lives
from models.valuation.threads import over_draws

__all__ = ["annuity_factors", "life_expectancy"]

DRAWS_AT_ONCE = 128
YearlyValue = Callable[[Floats, slice], Floats]
"""From forces by draw, life and year, and their block: what the year is worth to a life who enters it."""


def life_expectancy(
    mortality: MortalityScenarios,
    ages: ArrayLike,
    *,
    start: float | None = None,
    cohort: bool = True,
    draws: int | None = None,
) -> xr.DataArray:
    """The complete expectation of life on ultimate rates, at the calendar time `start`.

    A cohort expectancy follows the rates as they change; a period one keeps those of the year from `start`.
    `draws` keeps only the first so many.
    """
    lived = partial(_years_lived, mortality.within_year == "uniform")
    return _by_age(mortality, ages, start, cohort, _first(draws, mortality.draws), lived).rename(
        "life_expectancy"
    )


def annuity_factors(
    mortality: MortalityScenarios,
    discount: DiscountScenarios,
    ages: ArrayLike,
    *,
    start: float | None = None,
    frequency: int = 1,
    timing: Literal["advance", "arrears"] = "advance",
    draws: int | None = None,
) -> xr.DataArray:
    """The value at the calendar time `start` of 1 a year for life, on ultimate rates.

    `draws` keeps only the first so many.
    """
    times = int(checked("frequency", frequency))
    parts = (np.arange(times) + (checked_timing(timing) == "arrears")) / times
    paid = partial(_year_of_payments, mortality.within_year == "uniform", discount, parts)
    draws = _first(draws, common_draws(mortality.draws, discount.draws))
    return _by_age(mortality, ages, start, True, draws, paid).rename("annuity_factor")


def _first(wanted: int | None, available: int) -> int:
    if wanted is None:
        return available
    draw_count(wanted)
    return min(int(wanted), available)


def _by_age(
    mortality: MortalityScenarios,
    ages: ArrayLike,
    start: float | None,
    cohort: bool,
    draws: int,
    worth: YearlyValue,
) -> xr.DataArray:
    given = non_negative("An age", ages).ravel()
    require("An age", given, given % 1 == 0, "a whole number here")
    groups = len(mortality.grouping)
    lives = Lives(
        np.tile(given, groups), np.repeat(range(groups), given.size), mortality.grouping, start=start
    )
    require_covered(mortality, lives)
    cohorts = Cohorts.of(mortality, lives)
    cohorts.hazards(mortality, slice(1))  # refuses ages without a rate
    forces = (
        partial(_cohort_forces, cohorts, mortality) if cohort else partial(_period_forces, lives, mortality)
    )
    values = np.concatenate(over_draws(partial(_sum_over_years, forces, worth), draws, DRAWS_AT_ONCE))
    labels = {"group": list(mortality.grouping.labels), "age": given.astype(int)}
    return xr.DataArray(values.reshape(draws, groups, given.size), labels, ("draw", *labels))


def _sum_over_years(forces: Callable[[slice], Floats], worth: YearlyValue, block: slice) -> Floats:
    force = forces(block)
    entering = np.ones(force.shape)
    entering[..., 1:] = np.exp(-force[..., :-1].cumsum(axis=-1))
    return (entering * worth(force, block)).sum(axis=-1)


def _cohort_forces(cohorts: Cohorts, mortality: MortalityScenarios, block: slice) -> Floats:
    people = cohorts.people
    years = np.minimum(np.arange(people["years"].max() + 1), people["years"][:, None])
    return np.diff(cohorts.hazards(mortality, block)[:, people["early"][:, None] + years])


def _period_forces(lives: Lives, mortality: MortalityScenarios, block: slice) -> Floats:
    youngest = int(lives.age.min())
    ages = np.arange(youngest, OLDEST_AGE + 1)
    force = mortality.projected_force(ages, lives.start or UNDATED, 1, block)[..., 0]
    attained = np.minimum(lives.age.astype(int)[:, None] + ages - youngest, OLDEST_AGE)
    return force[:, lives.group[:, None], attained - youngest]


def _years_lived(uniform: bool, force: Floats, block: slice) -> Floats:
    dying = -np.expm1(-force)
    return 1 - dying / 2 if uniform else np.divide(dying, force, out=np.ones(force.shape), where=force > 0)


def _year_of_payments(
    uniform: bool, discount: DiscountScenarios, parts: Floats, force: Floats, block: slice
) -> Floats:
    years, total = np.arange(force.shape[-1]), np.zeros(1)
    for part in parts:
        alive = 1 + part * np.expm1(-force) if uniform else np.exp(-part * force)
        total = total + alive * discount.factors(years + part, block)[:, None]
    return total / parts.size
