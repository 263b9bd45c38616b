"""Experience by period: the cells that a history keeps."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import xarray as xr

from models.arrays import Booleans, Floats, Integers
from models.errors import InputError
from models.mortality.experience import CELL, Experience, ExposureKind, cell_labels
from models.mortality.groups import Grouping
from models.mortality.scenarios import AGES, CERTAIN_DEATH, MortalityScenarios
from monitor.exposure.dates import Window, times_of
from monitor.history.arrays import Array
from monitor.history.tables import KeptTable
from monitor.inputs.observed import Observed

DAY = timedelta(days=1)
QUARTER_ENDS = ((3, 31), (6, 30), (9, 30), (12, 31))


@dataclass(frozen=True, eq=False, repr=False)
class Ledger:
    """The variables of `Experience` by period, group and age (0 to 130); NaN where an extract lacked one.

    The `periods` are first and last days, in order. None overlaps another or crosses a new year. Expected
    deaths are those of the study's basis or, where a population trend moves that, of `base`.
    """

    periods: tuple[Window, ...]
    grouping: Grouping
    exposure_kind: ExposureKind
    cells: dict[str, Array]
    base: KeptTable | None = None

    def __post_init__(self) -> None:
        shape = (len(self.periods), len(self.grouping), AGES.size)
        if any(values.shape != shape for values in self.cells.values()):
            raise ValueError("the cells do not match the periods")

    @classmethod
    def of(
        cls, observed: Observed, basis: MortalityScenarios, window: Window, cuts: Sequence[date] = ()
    ) -> "Ledger":
        """An extract's exposure in `window`, cut after each quarter and each of `cuts` if its rows allow."""
        start, end = window
        quarters = [date(year, *day) for year in range(start.year, end.year + 1) for day in QUARTER_ENDS]
        parts = {}
        for cut in sorted({day for day in (*quarters, *cuts) if start <= day < end}):
            with suppress(InputError):  # a row of grouped data spans this day
                parts[start, cut] = observed.tabulate(basis, start, cut).cells
                start = cut + DAY
        if start <= end:
            parts[start, end] = observed.tabulate(basis, start, end).cells
        whole = observed.experience
        names = [str(name) for name in whole.cells.data_vars if name != "weight"]
        cells = {name: np.zeros((len(parts), len(whole.grouping), AGES.size)) for name in names}
        for place, part in enumerate(parts.values()):
            for name in names:
                cells[name][place][:, part["age"].values] = part[name].values.sum(axis=2)
        ledger = cls(tuple(parts), whole.grouping, whole.exposure_kind, cells)
        return ledger.take(ledger.totals("exposure").sum(axis=1) > 0)

    def __len__(self) -> int:
        return len(self.periods)

    @property
    def years(self) -> Integers:
        return np.array([start.year for start, _ in self.periods], dtype=np.int64)

    @property
    def times(self) -> Floats:
        """The calendar times at which each period starts and ends."""
        return np.array([times_of(period) for period in self.periods]).reshape(-1, 2)

    @property
    def gaps(self) -> list[Window]:
        between = [(before[1] + DAY, after[0] - DAY) for before, after in pairwise(self.periods)]
        return [(start, end) for start, end in between if start <= end]

    def has(self, name: str) -> bool:
        return name in self.cells and not np.isnan(self.cells[name]).any()

    def totals(self, name: str) -> Floats:
        """By period and group."""
        return self.cells[name].sum(axis=2)

    def overlapping(self, *windows: Window) -> Booleans:
        return np.array(
            [any(start <= last and first <= end for first, last in windows) for start, end in self.periods],
            dtype=bool,
        )

    def take(self, chosen: Booleans | Sequence[int]) -> "Ledger":
        places = np.arange(len(self))[np.asarray(chosen)]
        cells = {name: values[places] for name, values in self.cells.items()}
        return replace(self, periods=tuple(self.periods[place] for place in places), cells=cells)

    def joined(self, other: "Ledger") -> "Ledger":
        """With the periods of another ledger that has the same groups and none of these days."""
        cells = {
            name: np.concatenate(
                [part.cells.get(name, np.full_like(part.cells["deaths"], np.nan)) for part in (self, other)]
            )
            for name in self.cells | other.cells
        }
        both = replace(self, periods=self.periods + other.periods, cells=cells)
        return both.take(sorted(range(len(both)), key=both.periods.__getitem__))

    def regrouped(self, grouping: Grouping) -> "Ledger":
        """With other levels of the same columns. A new group has had no exposure."""
        place_of = {label: place for place, label in enumerate(self.grouping.labels)}
        places = [place_of.get(label, len(place_of)) for label in grouping.labels]
        cells = {name: np.pad(old, ((0, 0), (0, 1), (0, 0)))[:, places] for name, old in self.cells.items()}
        return replace(self, grouping=grouping, cells=cells)

    def rebased(self, base: KeptTable | None) -> "Ledger":
        """With expected deaths moved as the rates have. A group that pools tables takes their mean."""
        if base is None or self.base is None:
            return replace(self, base=base)
        finer = self.grouping.join(base.grouping)
        new, old = (table.force(AGES, self.years)[0] for table in (base, self.base.completed_by(base)))
        usable = (old > 0) & (old < CERTAIN_DEATH) & (new < CERTAIN_DEATH)
        ratio = np.divide(new, old, out=np.ones(usable.shape), where=usable)[finer.within(base.grouping)]
        owners = finer.within(self.grouping)
        moved = np.ones((len(self.grouping), *ratio.shape[1:]))
        for group in np.unique(owners):
            moved[group] = ratio[owners == group].mean(axis=0)
        expected = {name: values for name, values in self.cells.items() if name.endswith("expected")}
        cells = {name: values * moved.transpose(2, 0, 1) for name, values in expected.items()}
        return replace(self, cells=self.cells | cells, base=base)

    def experience(self, year_weights: Mapping[int, float] | None = None) -> Experience:
        """The periods added up by calendar year, over the ages at which anyone was exposed."""
        years = np.arange(self.years[0], self.years[-1] + 1)
        exposed = AGES[self.cells["exposure"].any(axis=(0, 1))]
        ages, member = np.arange(exposed[0], exposed[-1] + 1), self.years[:, None] == years
        cells = {
            name: np.stack([values[rows].sum(axis=0)[:, ages] for rows in member.T], axis=2)
            for name, values in self.cells.items()
            if self.has(name)
        }
        weight = np.array([(year_weights or {}).get(year, 1.0) for year in years.tolist()])
        if np.any(weight < 1):
            cells["weight"] = np.broadcast_to(weight, cells["deaths"].shape).copy()
        times = self.times
        starts, ends = np.transpose(
            [
                (times[rows].min(), times[rows].max()) if rows.any() else (year, year + 1.0)
                for year, rows in zip(years, member.T, strict=True)
            ]
        )
        labels = cell_labels(self.grouping, ages, years, starts, ends)
        variables = {name: (CELL, values) for name, values in cells.items()}
        return Experience(xr.Dataset(variables, labels), self.grouping, self.exposure_kind)

    def matches(self, other: "Ledger") -> bool:
        """Whether both hold the same experience, but for rounding."""
        names = {name for name in self.cells if self.has(name)}
        return (
            (self.periods, self.grouping) == (other.periods, other.grouping)
            and names == {name for name in other.cells if other.has(name)}
            and all(np.allclose(self.cells[name], other.cells[name], 1e-9, 1e-12) for name in names)
        )

    def __repr__(self) -> str:
        return f"<Ledger: {len(self)} periods with {self.cells['deaths'].sum():,.0f} deaths>"
