"""A file of experience once it has been read: its cells, its reconciliation, and its records for reuse."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd
import xarray as xr

from models.arrays import Booleans, Floats, Integers
from models.errors import InputError
from models.mortality.experience import CELL, Experience, cell_labels
from models.mortality.groups import Grouping
from models.mortality.scenarios import AGES, MortalityScenarios
from models.results import Axes, Displayed
from monitor.exposure.dates import Window, times_of
from monitor.exposure.rates import covered_ages
from monitor.exposure.records import Placing, Records, Tally
from monitor.exposure.spells import DatedSpells
from monitor.exposure.totals import Totals
from monitor.findings import Findings
from monitor.inputs import limits
from monitor.inputs.classification import Classifier
from monitor.inputs.reconciliation import Reconciliation, Remarks
from monitor.inputs.suspicions import check_deaths
from monitor.report.reconciliation import experience_findings
from monitor.report.words import counted

__all__ = ["Observed"]

GROUP_YEARS = 50_000
"""Groups times calendar years: this many take about half a gigabyte while they are counted."""


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio:
    """The sound records of a file, and all that decides which cells they fall in.

    `year` is the only calendar year of data that have no `window`. `ages` are those the study asked for.
    """

    records: Records
    classifier: Classifier
    kept: Booleans
    grouping: Grouping
    placing: Placing
    ages: tuple[int, int] | None
    window: Window | None
    year: int
    weights: Mapping[int, float]

    @classmethod
    def of(
        cls,
        records: Records,
        classifier: Classifier,
        grouping: Grouping,
        basis: MortalityScenarios,
        ages: tuple[int, int] | None,
        window: Window | None,
        year: int,
        weights: Mapping[int, float],
    ) -> "Portfolio":
        kept = classifier.table.kept.copy()
        rows = slice(None) if kept.all() else kept
        table = classifier.locate(basis.grouping)[rows]
        group = table if grouping == basis.grouping else classifier.locate(grouping)[rows]
        bounds = covered_ages(basis, year) if ages is None else np.tile(ages, (len(basis.grouping), 1)).T
        placing = Placing(len(grouping), group, table, bounds[0].take(table), bounds[1].take(table))
        return cls(records, classifier, kept, grouping, placing, ages, window, year, weights)

    @property
    def name(self) -> str:
        return self.classifier.table.name

    def observe(self, basis: MortalityScenarios, remarks: Remarks, kind: str) -> "Observed":
        """The whole study, without the ages and years at either end in which nobody was exposed."""
        tally = self._tally(basis, self.placing, self.window)
        exposure = tally.cells["exposure"]
        if not exposure.any():
            period = f" from {self.window[0]} to {self.window[1]}" if self.window else ""
            raise InputError(
                f"{self.name} has no exposure{period} at {self._age_words()}. Check `start`, `end`, `ages` "
                "and the valuation date, and that the table covers these lives."
            )
        ages = _span(AGES[exposure.any(axis=(0, 2))])
        years = _span(self._years(self.window)[exposure.any(axis=(0, 1))])
        experience = self._experience(tally, self.window, ages, years)
        outside = self.records.outside(self.window)
        self._remark(remarks, kind, experience, tally, outside)
        outside[f"is outside {self._age_words()}"] = ~tally.used
        return Observed(experience, remarks.reconcile(outside), kind, self)

    def tabulate(self, basis: MortalityScenarios, window: Window | None, like: Experience) -> Experience:
        table = self.classifier.locate(basis.grouping)[self.kept]
        if table.min() < 0:
            row = self.classifier.table.rows[self.kept][table.argmin()]
            raise InputError(f"{self.name}, row {row}: this basis has no table for it. Give it one.")
        tally = self._tally(basis, replace(self.placing, table=table), window)
        years = self._years(window)
        shared = np.intersect1d(years, like.cells["year"].values)
        return self._experience(tally, window, like.cells["age"].values, shared if shared.size else years)

    def _years(self, window: Window | None) -> Integers:
        return np.array([self.year]) if window is None else np.arange(window[0].year, window[1].year + 1)

    def _tally(self, basis: MortalityScenarios, placing: Placing, window: Window | None) -> Tally:
        years = self._years(window)
        remedy = "Set `start` and `end`, or name fewer columns in `by`."
        limits.check_limit(
            self.name, placing.groups * years.size, GROUP_YEARS, "years over all groups", remedy
        )
        tally = self.records.tally(basis, placing, years, window)
        lacking = AGES[np.isnan(tally.cells["expected"]).any(axis=(0, 2))]
        if lacking.size:
            youngest, oldest = covered_ages(basis, int(years[0]))
            which = f"age {lacking[0]}" if lacking.size == 1 else f"ages from {lacking[0]} to {lacking[-1]}"
            raise InputError(
                f"{self.name} has exposure at {which}, where the basis has no rate or makes death certain. "
                f"Set `ages` within [{youngest.max()}, {oldest.min()}], or use a table that covers them."
            )
        return tally

    def _experience(self, tally: Tally, window: Window | None, ages: Integers, years: Integers) -> Experience:
        places = years - self._years(window)[0]
        start, end = (-np.inf, np.inf) if window is None else times_of(window)
        first, last = np.maximum(years, start), np.minimum(years + 1, end)
        labels = cell_labels(self.grouping, ages, years, first, last)
        cells = {name: values[:, ages][:, :, places] for name, values in tally.cells.items()}
        weight = np.array([self.weights.get(year, 1.0) for year in years.tolist()])
        if weighted := bool(np.any(weight < 1)):
            cells["weight"] = np.broadcast_to(weight, cells["deaths"].shape)
        return Experience(
            xr.Dataset(
                {name: (CELL, np.ascontiguousarray(values)) for name, values in cells.items()}, labels
            ),
            self.grouping,
            self.records.kind if isinstance(self.records, Totals) else "central",
            dated=window is not None,
            lifetimes=None if weighted else tally.lifetimes,
        )

    def _age_words(self) -> str:
        return "the ages of the table" if self.ages is None else f"ages {self.ages[0]} to {self.ages[1]}"

    def _remark(
        self, remarks: Remarks, kind: str, experience: Experience, tally: Tally, outside: dict[str, Booleans]
    ) -> None:
        ages, years = (experience.cells[name].values for name in CELL[1:])
        period = f"from {self.window[0]} to {self.window[1]}" if self.window else "without dates"
        remarks.notes.insert(0, f"Read as {kind}, {period}, with exposure at ages {ages[0]} to {ages[-1]}.")
        if (left := self.records.deaths - tally.deaths) >= 0.5:
            remarks.notes.append(
                f"Outside the study's dates or ages, and not counted: {counted(left, 'death')}."
            )
        if self.ages is None and tally.cut_by_age.any():
            beyond = np.zeros(self.kept.size, np.bool_)
            beyond[self.kept] = tally.cut_by_age & ~np.any(list(outside.values()), axis=0)
            remarks.suspect(
                beyond,
                "Some time is at ages for which the table has no rate or makes death certain",
                "That time and any death in it are left out. Check the ages, or set `ages`.",
            )
        if idle := sorted(set(self.weights) - set(years.tolist())):
            remarks.warnings.append(f"`year_weights` names {', '.join(map(str, idle))}, outside the data.")
        if not (experience.weight * experience.cells["exposure"]).any():
            raise InputError(f"`year_weights` gives no weight to any year of {self.name}. Raise one above 0.")
        check_deaths(remarks, experience.cells)


@dataclass(frozen=True, eq=False, repr=False)
class Observed(Displayed):
    """A study's `experience` and its `reconciliation`. `kind` says what sort of file it came from."""

    experience: Experience
    reconciliation: Reconciliation
    kind: str
    _portfolio: Portfolio

    @property
    def start(self) -> date | None:
        """The study's first day, or None for data without dates."""
        return None if self._portfolio.window is None else self._portfolio.window[0]

    @property
    def end(self) -> date | None:
        """The study's last day, after any cut-off for late-reported deaths."""
        return None if self._portfolio.window is None else self._portfolio.window[1]

    def tabulate(
        self, basis: MortalityScenarios, start: date | None = None, end: date | None = None
    ) -> Experience:
        """The same records, groups and ages against any basis, for the part of the study between two days."""
        window = self._portfolio.window
        if window is None and (start or end):
            raise InputError(
                f"{self._portfolio.name} has no dates or years, so it cannot be split into periods."
            )
        if window is not None:
            window = max(start or date.min, window[0]), min(end or date.max, window[1])
            if window[0] > window[1]:
                raise InputError(
                    f"The study runs from {self.start} to {self.end}, and has no day from "
                    f"{start or 'its start'} to {end or 'its end'}."
                )
        return self._portfolio.tabulate(basis, window, self.experience)

    def against(self, basis: MortalityScenarios) -> "Observed":
        """The same study with the deaths that another basis expects."""
        return replace(self, experience=self.tabulate(basis))

    def findings(self) -> Findings:
        delayed = getattr(self._portfolio.records, "delay", None) is not None
        return experience_findings(self, self._portfolio.weights, delayed)

    def to_dataframe(self) -> pd.DataFrame:
        """The cells of the `experience`."""
        return self.experience.to_dataframe()

    def _draw(self, axes: Axes) -> None:
        self.experience.plot(axes)

    def _repr_html_(self) -> str:
        return self.experience._repr_html_() + self.reconciliation._repr_html_()

    def __repr__(self) -> str:
        return f"{self.experience!r}\n{self.reconciliation!r}"


def listed_deaths(observed: Observed, periods: Sequence[Window]) -> Floats | None:
    """By period, the deaths that a dated census lists. A delay curve allows for late ones, so gives None."""
    records = observed._portfolio.records
    if not isinstance(records, DatedSpells) or records.delay is not None:
        return None
    return records.deaths_in(periods, observed._portfolio.placing)


def covered_spans(observed: Observed) -> list[Window]:
    """The runs of days that a dated extract speaks of. Grouped data may lack a month or a year."""
    records, window = observed._portfolio.records, observed._portfolio.window
    assert window is not None
    spans = records.spans if isinstance(records, Totals) else [window]
    within = [(max(first, window[0]), min(last, window[1])) for first, last in spans]
    return [(first, last) for first, last in within if first <= last]


def _span(values: Integers) -> Integers:
    return np.arange(values[0], values[-1] + 1)
