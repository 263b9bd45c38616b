"""A portfolio's deaths and exposure in cells of group, age and calendar year."""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from models.arrays import non_negative
from models.errors import InputError
from models.mortality.groups import Grouping

__all__ = ["Experience"]

CELL = ("group", "age", "year")
ExposureKind = Literal["central", "initial"]


def calendar_time(day: date) -> float:
    """The end of `day` in calendar years: 31 December 2003 gives 2004.0."""
    return day.year + day.timetuple().tm_yday / date(day.year, 12, 31).timetuple().tm_yday


@dataclass(frozen=True, eq=False, repr=False)
class Experience:
    """What happened, beside what the base table expected.

    `cells` has the dimensions group, age and year (ages and years consecutive) and the variables

    - `deaths`;
    - `exposure`, in years, of the kind `exposure_kind`;
    - `expected`, the deaths on the base table: exposure × force if central, exposure × q if initial.

    It may also hold `initial_exposure` and `initial_expected` beside central ones; `amount_deaths`,
    `amount_exposure`, `amount_expected` and `amount_squared_expected`, weighted by amounts; and `weight`,
    the power from 0 to 1 to which a model raises each cell's likelihood. A cell without exposure holds
    zeros. Its coordinate `time`, along year, is the middle of the observed part of that year. Data
    without dates are `dated=False` and lie in a single year.
    """

    cells: xr.Dataset
    grouping: Grouping = field(default_factory=Grouping)
    exposure_kind: ExposureKind = "central"
    dated: bool = True

    def __post_init__(self) -> None:
        for name in ("deaths", "exposure", "expected"):
            if name not in self.cells or self.cells[name].dims != CELL:
                raise InputError(f"Experience needs {name!r} by group, age and year.")
            non_negative(name, self.cells[name].values)
        if tuple(self.cells["group"].values) != self.grouping.labels:
            raise InputError(f"The cells must hold the groups {', '.join(self.grouping.labels)}, in order.")
        if "time" not in self.cells.coords:
            object.__setattr__(self, "cells", self.cells.assign_coords(time=self.cells["year"] + 0.5))

    @classmethod
    def from_arrays(
        cls,
        deaths: ArrayLike,
        exposure: ArrayLike,
        expected: ArrayLike,
        *,
        ages: ArrayLike,
        years: ArrayLike,
        grouping: Grouping | None = None,
        exposure_kind: ExposureKind = "central",
    ) -> "Experience":
        """Experience from arrays that broadcast to group × age × year."""
        grouping = Grouping() if grouping is None else grouping
        labels = {"group": np.array(grouping.labels), "age": np.ravel(ages), "year": np.ravel(years)}
        shape = tuple(len(values) for values in labels.values())
        arrays = {"deaths": deaths, "exposure": exposure, "expected": expected}
        cells = {
            name: (CELL, np.broadcast_to(values, shape).astype(float)) for name, values in arrays.items()
        }
        return cls(xr.Dataset(cells, labels), grouping, exposure_kind)

    @property
    def weight(self) -> xr.DataArray:
        return self.cells["weight"] if "weight" in self.cells else xr.ones_like(self.cells["deaths"])

    def between(self, first_year: int | None = None, last_year: int | None = None) -> "Experience":
        """The experience of these calendar years, both included."""
        return replace(self, cells=self.cells.sel(year=slice(first_year, last_year)))

    def totals(self, *by: str) -> xr.Dataset:
        """Sums over every dimension except those named, such as `totals("group", "year")`."""
        return self.cells.drop_vars("weight", errors="ignore").sum([dim for dim in CELL if dim not in by])

    def __repr__(self) -> str:
        total = {name: float(value) for name, value in self.totals().items()}
        return (
            f"<Experience: {total['deaths']:,.0f} deaths against {total['expected']:,.1f} expected "
            f"in {total['exposure']:,.0f} years of {self.exposure_kind} exposure>"
        )
