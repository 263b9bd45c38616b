"""An extract joined to what is recorded, so that every day is counted once and none is lost."""

from dataclasses import dataclass, fields, replace
from datetime import date
from typing import Any

import numpy as np

from models.errors import InputError
from models.mortality.groups import Grouping
from models.mortality.scenarios import MortalityScenarios
from monitor.exposure.dates import Window, merged_windows
from monitor.findings import Findings
from monitor.history.ledger import DAY, Ledger
from monitor.history.records import Restatement
from monitor.history.settings import MonitoringSettings
from monitor.history.tables import KeptTable
from monitor.inputs.observed import Observed, covered_spans, listed_deaths
from monitor.report.words import counted, day, group

FEWEST_LOST = 5
"""So many recorded deaths gone mean a file that is incomplete, rather than one that is corrected."""

IF_WRONG = "If the history is wrong, set `accept_fewer_deaths = true` under [monitoring]."


@dataclass(frozen=True, eq=False)
class Intake:
    """How an extract is taken in. One `overtaken_by` an update at a later date only adds missing days."""

    extract: Observed
    recorded: Ledger | None
    overtaken_by: date | None
    trended: bool
    year_weights: dict[int, float]
    settings: MonitoringSettings
    doubts: tuple[str, ...] = ()

    @property
    def older(self) -> bool:
        return self.overtaken_by is not None

    @property
    def grouping(self) -> Grouping:
        """A small extract may lack a level, and a later one may bring a new one."""
        given = self.extract.experience.grouping
        if self.recorded is None:
            return given
        pairs = zip(self.recorded.grouping.levels, given.levels, strict=True)
        return Grouping(given.columns, tuple(tuple(dict.fromkeys(old + new)) for old, new in pairs))

    def observed(self, basis: MortalityScenarios | None) -> "Accumulated":
        """With a trend, joining waits until the fitted trend has said what deaths to expect."""
        if basis is not None and not self.trended:
            return self.against(basis)
        nothing = Ledger((), self.extract.experience.grouping, self.extract.experience.exposure_kind, {})
        return Accumulated(**_parts(self.extract), intake=self, ledger=nothing)

    def against(self, basis: MortalityScenarios) -> "Accumulated":
        given, notes = self._given(basis)
        ledger = given
        restatements: tuple[Restatement, ...] = ()
        if self.recorded is not None:
            recorded = self.recorded.regrouped(self.grouping).rebased(given.base)
            ledger, restatements = self._merged(recorded, given.regrouped(self.grouping))
        if self.older and restatements:
            notes.append(
                f"The extract differs from the record in {counted(len(restatements), 'period')}, and the "
                f"record was kept. To correct it, set `valuation_date = {self.overtaken_by}` under [study] "
                "and update again."
            )
        if self.extract.end is not None and self.extract.end < (reached := ledger.periods[-1][1]):
            notes.append(
                f"The extract ends on {day(self.extract.end)}, but the history runs to {day(reached)}. "
                "The later days stay as they were recorded, and count in the fit and the alerts."
            )
        if self.recorded is not None and not self.older:
            notes += _left_out(self.extract, self.recorded)
        if len(given) and not (last := given.take([-1])).cells["deaths"].any():
            notes += _without_deaths(last)
        return Accumulated(
            **_parts(replace(self.extract, experience=ledger.experience(self.year_weights))),
            intake=self,
            ledger=ledger,
            restatements=() if self.older else restatements,
            notes=(*self.doubts, *notes),
        )

    def _given(self, basis: MortalityScenarios) -> tuple[Ledger, list[str]]:
        """The extract by period, less any recorded period that it covers only in part."""
        start, end = self.extract.start, self.extract.end
        assert start is not None and end is not None
        known, notes = () if self.recorded is None else self.recorded.periods, []
        for first, last in known:
            if first <= end and start <= last and (first < start or end < last):
                notes.append(
                    f"The extract covers only part of {day(first)} to {day(last)}, so that period stays as "
                    "it was recorded. To restate it, cover the whole of it."
                )
                start, end = (last + DAY, end) if first < start else (start, first - DAY)
        cuts = [cut for first, last in (*known, *covered_spans(self.extract)) for cut in (first - DAY, last)]
        given = Ledger.of(self.extract, basis, (start, end), cuts)
        if not self.trended:
            return given, notes
        years = [when.year for period in (*known, *given.periods) for when in period]
        return replace(given, base=KeptTable.of(basis, min(years), max(years) + 30)), notes

    def _merged(self, recorded: Ledger, given: Ledger) -> tuple[Ledger, tuple[Restatement, ...]]:
        replaced = recorded.overlapping(*given.periods)
        restatements = _restatements(recorded.take(replaced), given)
        if self.older:
            merged = recorded.joined(given.take(~given.overlapping(*recorded.periods)))
        else:
            if restatements and not self.settings.accept_fewer_deaths:
                self._refuse_missing_days(recorded, given, restatements)
                self._refuse_missing_cells(recorded, given, restatements)
                self._refuse_missing_deaths(given.take(given.overlapping(*recorded.periods)), restatements)
            merged = recorded.take(~replaced).joined(given)
        return recorded if merged.matches(recorded) else merged, restatements

    def _refuse_missing_days(
        self, recorded: Ledger, given: Ledger, restatements: tuple[Restatement, ...]
    ) -> None:
        """Monthly rows that lack a month would erase it from its quarter."""
        short = [
            change
            for change in restatements
            if _days(given, (change.start, change.end)) < _days(recorded, (change.start, change.end))
        ]
        if (lost := sum(max(change.deaths_before - change.deaths, 0) for change in short)) >= FEWEST_LOST:
            raise InputError(
                f"{self.extract.reconciliation.name} has no rows for part of the recorded periods from "
                f"{short[0].start} to {short[-1].end}, so {lost:,.0f} of their deaths would be lost. Nothing "
                f"was changed. A period is replaced whole, so give all its rows in one file. {IF_WRONG}"
            )

    def _refuse_missing_cells(
        self, recorded: Ledger, given: Ledger, restatements: tuple[Restatement, ...]
    ) -> None:
        """A period is replaced whole, so sending only its corrected rows would erase the others."""
        lost = np.zeros(len(recorded.grouping))
        for change in restatements:
            old, new = (each.take(each.overlapping((change.start, change.end))) for each in (recorded, given))
            gone = (old.cells["deaths"].sum(axis=0) * ~new.cells["exposure"].any(axis=0)).sum(axis=1)
            if gone.any() and change.deaths:  # those that only moved to other cells are not lost
                lost += gone * np.clip((change.deaths_before - change.deaths) / gone.sum(), 0, 1)
        if lost.sum() >= FEWEST_LOST - 1e-9:
            raise InputError(
                f"{self.extract.reconciliation.name} covers recorded periods again, but lacks groups or ages "
                f"in which the history has {lost.sum():,.0f} of their deaths, above all for "
                f"{group(recorded.grouping.labels[lost.argmax()])}. Nothing was changed. A period is "
                f"replaced whole, so give all its rows in one file. {IF_WRONG}"
            )

    def _refuse_missing_deaths(self, again: Ledger, restatements: tuple[Restatement, ...]) -> None:
        """A small scheme would lose its deaths a few at a time, so a file with none is refused too."""
        emptied = [change for change in restatements if change.deaths < change.deaths_before / 2]
        before, now = (sum(getattr(each, name) for each in emptied) for name in ("deaths_before", "deaths"))
        if before - now >= FEWEST_LOST or (emptied and not again.cells["deaths"].any()):
            raise InputError(
                f"{self.extract.reconciliation.name} has {counted(now, 'death')} where the history has "
                f"{before:,.0f}, in periods from {emptied[0].start} to {emptied[-1].end}. Nothing was "
                f"changed. If the file leaves out earlier deaths, set `start = {emptied[-1].end + DAY}` or "
                f"later under [experience]. {IF_WRONG}"
            )


@dataclass(frozen=True, eq=False, repr=False)
class Accumulated(Observed):
    """An extract whose `experience` is that of the whole history. The reconciliation is its own."""

    intake: Intake
    ledger: Ledger
    restatements: tuple[Restatement, ...] = ()
    notes: tuple[str, ...] = ()

    def against(self, basis: MortalityScenarios) -> "Accumulated":
        return self.intake.against(basis)

    def findings(self) -> Findings:
        found = super().findings()
        dates = {"start": self.ledger.periods[0][0], "end": self.ledger.periods[-1][1]}
        return replace(found, summary={"experience": found.summary["experience"] | dates})


def _without_deaths(last: Ledger) -> list[str]:
    """An old member file under a new valuation date shows everyone surviving."""
    (start, end), expected = last.periods[0], last.cells["expected"].sum()
    text = (
        f"The extract has no deaths from {day(start)} to {day(end)}, where {expected:,.0f} are expected. "
        "If the file is out of date, update again with the right one, which will replace that period."
    )
    return [text] if expected >= FEWEST_LOST else []


def _left_out(extract: Observed, recorded: Ledger) -> list[str]:
    """Deaths before `start` cannot restate a period, as the file need not hold all who were then exposed."""
    assert extract.start is not None
    earlier = recorded.take(~recorded.overlapping((extract.start, date.max)))
    if not len(earlier) or (listed := listed_deaths(extract, earlier.periods)) is None:
        return []
    known = earlier.totals("deaths").sum(axis=1)
    differing = (listed > 0) & ~np.isclose(listed, known)
    if not differing.any():
        return []
    periods = earlier.take(differing).periods
    return [
        f"Before its `start`, the extract lists {counted(listed[differing].sum(), 'death')} where the "
        f"history has {known[differing].sum():,.0f}, in periods from {day(periods[0][0])} to "
        f"{day(periods[-1][1])}. Those periods stay as recorded, so any death that was reported late is not "
        f"counted, and mortality looks light. To restate them, set `start = {periods[0][0]}` under "
        "[experience], with a file of all who have been in force since then."
    ]


def _days(ledger: Ledger, span: Window) -> int:
    return sum((last - first).days + 1 for first, last in ledger.take(ledger.overlapping(span)).periods)


def _parts(extract: Observed) -> dict[str, Any]:
    return {field.name: getattr(extract, field.name) for field in fields(Observed)}


def _restatements(replaced: Ledger, given: Ledger) -> tuple[Restatement, ...]:
    """Where the deaths or exposure differ, over the shortest spans that whole periods of both make up."""
    again = given.take(given.overlapping(*replaced.periods))
    found = []
    for span in merged_windows(replaced.periods + again.periods, touching=False):
        sums = [
            ledger.cells[name][ledger.overlapping(span)].sum(axis=0)
            for name in ("deaths", "exposure")
            for ledger in (replaced, again)
        ]
        if not np.allclose(sums[::2], sums[1::2], 1e-9, 1e-9):
            found.append(Restatement(*span, *(float(cells.sum()) for cells in sums)))
    return tuple(found)
