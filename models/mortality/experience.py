"""A portfolio's deaths and exposure in cells of group, age and calendar year."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from models.arrays import Floats, Integers, non_negative, probability, require
from models.errors import InputError
from models.mortality.groups import Grouping
from models.mortality.lifetimes import Lifetimes
from models.mortality.scenarios import force_of, q_of
from models.results import Axes, Displayed, draw_intervals

__all__ = ["Experience"]

CELL = ("group", "age", "year")
COUNTS = ("deaths", "exposure", "expected")
ExposureKind = Literal["central", "initial"]


def calendar_time(day: date) -> float:
    """The end of `day` in calendar years: 31 December 2003 gives 2004.0."""
    return day.year + day.timetuple().tm_yday / date(day.year, 12, 31).timetuple().tm_yday


@dataclass(frozen=True, eq=False, repr=False)
class Experience(Displayed):
    """What happened, beside what the base table expected.

    `cells` has the dimensions group, age and year (ages and years consecutive) and the variables

    - `deaths`;
    - `exposure`, in years, of the kind `exposure_kind`;
    - `expected`, the deaths on the base table: exposure × force if central, exposure × q if initial.

    It may also hold `initial_exposure` and `initial_expected` beside central ones; `amount_deaths`,
    `amount_exposure`, `amount_expected` and `amount_squared_expected`, weighted by amounts; and `weight`,
    the power from 0 to 1 to which a model raises each cell's likelihood. A cell without exposure holds
    zeros. Its coordinate `time`, along year, is the middle of the observed part of that year, and
    `duration` may give that part's length. Data without dates are `dated=False` and lie in a single year.

    `lifetimes` holds the spells behind the cells, where the data are individual and unweighted.
    """

    cells: xr.Dataset
    grouping: Grouping = field(default_factory=Grouping)
    exposure_kind: ExposureKind = "central"
    dated: bool = True
    lifetimes: Lifetimes | None = None

    def __post_init__(self) -> None:
        for name in COUNTS:
            if name not in self.cells or self.cells[name].dims != CELL:
                raise InputError(f"Experience needs {name!r} by group, age and year.")
            non_negative(name, self.cells[name].values)
        if "weight" in self.cells:
            probability("A cell's weight", self.cells["weight"].values)
        if self.exposure_kind not in ("central", "initial"):
            raise InputError(f'The kind of exposure is "central" or "initial", not {self.exposure_kind!r}.')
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
        cells, lifetimes = self.cells.sel(year=slice(first_year, last_year)), self.lifetimes
        if lifetimes is not None and cells.sizes["year"] < self.cells.sizes["year"]:
            lifetimes = None if lifetimes.entry_time is None else lifetimes.between(first_year, last_year)
        return replace(self, cells=cells, lifetimes=lifetimes)

    def central(self) -> "Experience":
        """The experience on central exposure, which a Poisson likelihood needs.

        Initial exposure is converted by taking off half a year for each death.
        """
        if self.exposure_kind == "central":
            return self
        deaths, exposure, expected = (self.cells[name].values for name in COUNTS)
        enough = (deaths == 0) | (exposure > deaths / 2)
        require("An initial exposure", exposure, enough, "above half its cell's deaths, to be made central")
        q = _per(expected, exposure)
        require("The expected q", q, q < 1, "below 1 to be made central (leave out the table's last age)")
        exact = {"initial_exposure": self.cells["exposure"], "initial_expected": self.cells["expected"]}
        cells = _converted(self.cells, -0.5, force_of).assign(exact)
        return replace(self, cells=cells, exposure_kind="central")

    def initial(self) -> "Experience":
        """The experience on initial exposure, which a binomial likelihood needs.

        A census gives it exactly by lives. Otherwise half a year is added for each death.
        """
        if self.exposure_kind == "initial":
            return self
        cells = _converted(self.cells, 0.5, q_of)
        if "initial_exposure" in cells:
            cells = cells.assign(exposure=cells["initial_exposure"], expected=cells["initial_expected"])
            cells = cells.drop_vars(["initial_exposure", "initial_expected"])
        return replace(self, cells=cells, exposure_kind="initial")

    def totals(self, *by: str) -> xr.Dataset:
        """Sums over every dimension except those named, such as `totals("group", "year")`."""
        return self.cells.drop_vars("weight", errors="ignore").sum([dim for dim in CELL if dim not in by])

    def ratios(self, *by: str, amounts: bool = False, probability: float = 0.95) -> pd.DataFrame:
        """Actual over expected deaths with an interval for chance, by lives or by `amounts`.

        `by` names any of "group", "age", "year" and the columns of the grouping. The result has those
        columns, then deaths, exposure, expected, ratio, lower and upper, for rows with expected deaths.
        Cell weights are not applied: this is what happened.
        """
        prefix = "amount_" if amounts else ""
        if prefix + "deaths" not in self.cells:
            raise InputError("This experience has no amounts. Give its file an `amount` column.")
        cells = self.to_dataframe()
        for name in by:
            if name not in (known := (*CELL, *self.grouping.columns)):
                raise InputError(f"Ratios can be split by {', '.join(known)}, not by {name!r}.")
        names = [name for name in self.cells.data_vars if name != "weight"]
        sums = cells.groupby(list(by) or np.zeros(len(cells)), observed=True)[names].sum()
        sums = sums[sums[prefix + "expected"] > 0].reset_index(drop=not by)
        rows = sums[list(by)].assign(**{name: sums[prefix + name] for name in COUNTS})
        unit = sums["amount_squared_expected"] / sums["amount_expected"] if amounts else 1.0
        lower, upper = ratio_interval(rows["deaths"] / unit, rows["expected"] / unit, probability)
        return rows.assign(ratio=rows["deaths"] / rows["expected"], lower=lower, upper=upper)

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each cell with exposure or deaths, with the columns of the grouping."""
        cell = group, age, year = np.nonzero(
            (self.cells["exposure"].values > 0) | (self.cells["deaths"].values > 0)
        )
        columns = {"group": pd.Categorical.from_codes(group, self.grouping.labels)}
        for (column, values), levels in zip(
            self.grouping.attributes.items(), self.grouping.levels, strict=True
        ):
            columns.setdefault(column, pd.Categorical(values, levels)[group])
        columns |= {"age": self.cells["age"].values[age], "year": self.cells["year"].values[year]}
        sizes = self.cells["deaths"].sizes
        arrays = {name: values.variable.set_dims(sizes).values[cell] for name, values in self.cells.items()}
        return pd.DataFrame(columns | arrays)

    def _shown(self) -> pd.DataFrame:
        return self.ratios("group")

    def _draw(self, axes: Axes) -> None:
        ratios = self._shown().set_index("group").rename(columns={"ratio": "mean"})
        draw_intervals(axes, ratios, "Actual / expected deaths", "percent", mark=1)

    def __repr__(self) -> str:
        total = {name: float(value) for name, value in self.totals().items()}
        return (
            f"<Experience: {total['deaths']:,.0f} deaths against {total['expected']:,.1f} expected "
            f"in {total['exposure']:,.0f} years of {self.exposure_kind} exposure>"
        )


def ratio_interval(deaths: ArrayLike, expected: ArrayLike, level: float = 0.95) -> tuple[Floats, Floats]:
    """The exact interval of Garwood (1936) for the ratio of a Poisson count to its expectation.

    Amounts are not counts. Divided by Σ a² e / Σ a e, over amounts a with expected deaths e, their sum has
    a variance equal to its mean, and the same interval then serves.
    """
    from scipy.special import gammaincinv

    require("The probability of an interval", level, 0 < level < 1, "between 0 and 1")
    count, tail = np.asarray(deaths, dtype=np.float64), (1 - level) / 2
    lower = np.where(count > 0, gammaincinv(count, tail), 0.0)
    return lower / np.asarray(expected), gammaincinv(count + 1, 1 - tail) / np.asarray(expected)


def _per(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)


def _converted(cells: xr.Dataset, years_per_death: float, convert: Callable[[Floats], Floats]) -> xr.Dataset:
    """The cells with exposure moved by `years_per_death`, and each expected rate passed through `convert`."""
    changed = {}
    for prefix in ("", "amount_") if "amount_deaths" in cells else ("",):
        deaths, exposure, expected = (cells[prefix + name].values for name in COUNTS)
        changed[prefix + "exposure"] = moved = np.maximum(exposure + years_per_death * deaths, 0)
        changed[prefix + "expected"] = moved * convert(_per(expected, exposure))
    if "amount_squared_expected" in cells:
        growth = _per(changed["amount_expected"], cells["amount_expected"].values)
        changed["amount_squared_expected"] = cells["amount_squared_expected"].values * growth
    return cells.assign({name: (CELL, values) for name, values in changed.items()})


def cell_labels(
    grouping: Grouping, ages: Integers, years: Integers, starts: Floats, ends: Floats
) -> dict[str, Any]:
    """The coordinates of cells whose years are each observed from one of `starts` to one of `ends`."""
    return {
        "group": np.array(grouping.labels),
        "age": ages,
        "year": years,
        "time": ("year", (starts + ends) / 2),
        "duration": ("year", ends - starts),
    }
