"""Mortality scenarios: the one form in which every mortality model reaches every valuation."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from models.arrays import Floats, Integers, finite, require
from models.blocks import ALL_DRAWS
from models.errors import InputError
from models.mortality.groups import Grouping
from models.results import Axes, Displayed, counted, draw_bands, summary_table

__all__ = ["MortalityScenarios", "StaticScenarios"]

OLDEST_AGE = 130
"""Nobody lives through this year of age, under any model."""

AGES = np.arange(OLDEST_AGE + 1)

CERTAIN_DEATH = 1e6
"""The force that stands for q = 1. It is finite so that cumulative hazards can be subtracted."""

WithinYear = Literal["constant-force", "uniform"]

UNDATED = 2000.0
"""The calendar time from which a projection runs if its mortality ignores the calendar."""


def force_of(q: ArrayLike) -> Floats:
    """The constant force −ln(1 − q) that gives the probability of death q in a year."""
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-np.asarray(q, dtype=np.float64)), CERTAIN_DEATH)


def q_of(force: ArrayLike) -> Floats:
    """The probability of death 1 − exp(−force) in a year."""
    return -np.expm1(-np.asarray(force, dtype=np.float64))


def in_block(array: Floats, block: slice) -> Floats:
    """The draws of `block` along the first axis. A single draw stands for all of them."""
    return array if len(array) == 1 else array[block]


class MortalityScenarios(Displayed):
    """Forces of mortality by draw, group, age and calendar year, held compactly and expanded in blocks.

    A deterministic basis has one draw, which stands for every draw of whatever it is combined with.
    The force is NaN at ages for which the source has no rate, and `CERTAIN_DEATH` once it has closed.
    """

    @property
    @abstractmethod
    def grouping(self) -> Grouping: ...

    @property
    @abstractmethod
    def draws(self) -> int: ...

    @abstractmethod
    def _force(self, ages: Integers, years: Integers, block: slice) -> Floats:
        """Forces by draw, group, age and year; the year axis may have length 1. Ages run to 130."""

    @property
    def sources(self) -> frozenset[str]:
        """What makes the draws differ: "level", "trend", both or neither."""
        return frozenset()

    def hold(self, source: str) -> "MortalityScenarios":
        """The same scenarios with one source of uncertainty held at its centre."""
        return self

    @property
    def improves(self) -> bool:
        """Whether future improvement is already allowed for, so that none may be added on top."""
        return False

    @property
    def within_year(self) -> WithinYear:
        """How deaths are spread within a year of age."""
        return "constant-force"

    @property
    def selection(self) -> Floats | None:
        """For a select basis, the factor on the force by group, attained age and whole years since entry."""
        return None

    def force(self, ages: ArrayLike, years: ArrayLike, block: slice = ALL_DRAWS) -> Floats:
        """The ultimate force by draw, group, age and calendar year, as a read-only array."""
        whole_ages, whole_years = (np.atleast_1d(np.asarray(axis, np.int64)) for axis in (ages, years))
        if whole_ages.size and whole_ages.min() < 0:
            raise InputError(f"An age must be zero or more, not {whole_ages.min()}.")
        force = self._force(np.minimum(whole_ages, OLDEST_AGE), whole_years, block)
        return np.broadcast_to(force, (len(force), len(self.grouping), whole_ages.size, whole_years.size))

    def projected_force(self, ages: ArrayLike, start: float, years: int, block: slice = ALL_DRAWS) -> Floats:
        """The force by draw, group, age and year of a projection from the calendar time `start`.

        A projection year that straddles two calendar years takes their forces in proportion.
        """
        first, share = int(start // 1), start % 1
        force = self.force(ages, first + np.arange(years + (share > 0)), block)
        if share == 0:
            return force
        if force.strides[-1] == 0:
            return force[..., 1:]
        return force[..., :-1] + share * (force[..., 1:] - force[..., :-1])

    def rates(self, ages: ArrayLike, years: ArrayLike, block: slice = ALL_DRAWS) -> xr.DataArray:
        """The probabilities of death q, labelled by draw, group, age and year."""
        labels = {"group": list(self.grouping.labels), "age": np.ravel(ages), "year": np.ravel(years)}
        return xr.DataArray(q_of(self.force(ages, years, block)), labels, ("draw", *labels), name="q")

    def central(self) -> "MortalityScenarios":
        """One draw, with every source of uncertainty held at its centre."""
        scenarios = self
        for source in sorted(self.sources):
            scenarios = scenarios.hold(source)
        return scenarios

    def to_dataframe(self, year: int | None = None) -> pd.DataFrame:
        """The mean, sd and interval of q by group and age, in a calendar `year`: by default this one."""
        year = date.today().year if year is None else year
        require("The year", year, finite("The year", year) % 1 == 0, "a whole number")
        q = q_of(self.force(AGES, year))
        table = summary_table(q, group=self.grouping.labels, age=AGES, year=[year]).dropna()
        return table[table["mean"].groupby("group").shift(fill_value=0) < 1]  # up to the closing age

    def _draw(self, axes: Axes) -> None:
        table = self.to_dataframe()
        label = f"Probability of death in {table.index.unique('year')[0]}"
        draw_bands(axes, table.droplevel("year"), label, "log")

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {counted(self.draws, 'draw')} for {', '.join(self.grouping.labels)}>"


@dataclass(frozen=True, eq=False, repr=False)
class StaticScenarios(MortalityScenarios):
    """Scenarios that do not change with the calendar, from `forces` by draw, group and age 0 to 130."""

    forces: Floats
    grouping: Grouping = Grouping()  # a plain default, to hide the abstract property

    def __post_init__(self) -> None:
        forces = np.minimum(np.asarray(self.forces, dtype=np.float64), CERTAIN_DEATH)
        if forces.ndim != 3 or forces.shape[1:] != (len(self.grouping), AGES.size):
            wanted = f"(draws, {len(self.grouping)}, {AGES.size})"
            raise InputError(f"The forces must have the shape {wanted}, not {forces.shape}.")
        if np.any(forces < 0):
            raise InputError(f"A force of mortality must be zero or more, not {np.nanmin(forces):g}.")
        forces[..., OLDEST_AGE] = CERTAIN_DEATH
        object.__setattr__(self, "forces", forces)

    @property
    def draws(self) -> int:
        return len(self.forces)

    @property
    def sources(self) -> frozenset[str]:
        return frozenset({"level"} if self.draws > 1 else ())

    def hold(self, source: str) -> "StaticScenarios":
        if source not in self.sources:
            return self
        return replace(self, forces=force_of(q_of(self.forces).mean(axis=0, keepdims=True)))

    def _force(self, ages: Integers, years: Integers, block: slice) -> Floats:
        return in_block(self.forces, block)[:, :, ages, None]
