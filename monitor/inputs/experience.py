"""The `[experience]` section of a study."""

from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field, model_validator

from models.errors import InputError
from models.mortality.experience import CELL, ExposureKind
from models.mortality.scenarios import OLDEST_AGE, MortalityScenarios
from monitor.context import Context
from monitor.exposure.dates import Window
from monitor.exposure.records import Records
from monitor.inputs import grouped
from monitor.inputs.census import aged_census, dated_census
from monitor.inputs.classification import Classifier
from monitor.inputs.lives import LivesSettings, Words, entry_age_column
from monitor.inputs.observed import Observed, Portfolio
from monitor.inputs.reconciliation import Remarks

Age = Annotated[int, Field(ge=0, le=OLDEST_AGE)]
Day = Annotated[date, Field(ge=date(1600, 1, 1), le=date(2200, 12, 31))]

DATED, AGED, GROUPED = "a census with dates", "a census with ages", "grouped deaths and exposures"
ONLY_FOR = {
    "died": (DATED, AGED),
    "late_deaths": (DATED,),
    "age_unit": (AGED,),
    "duration_unit": (AGED,),
    "age_offset": (AGED, GROUPED),
    "exposure_kind": (GROUPED,),
}


class ExperienceSettings(LivesSettings):
    """A census or grouped experience, told apart by their columns, and the part of it to study."""

    start: Day | None = None
    end: Day | None = None
    ages: tuple[Age, Age] | None = None
    by: Words = ()
    bands: dict[str, Annotated[tuple[float, ...], Field(min_length=1)]] = {}
    year: Annotated[int, Field(ge=1600, le=2200)] | None = None
    year_weights: dict[int, Annotated[float, Field(ge=0, le=1)]] = {}
    exposure_kind: ExposureKind | None = None
    late_deaths: Literal["cut-off", "delay-curve"] | None = None
    cut_off_months: int = Field(default=6, ge=1, le=120)
    extract_date: Day | None = None

    @model_validator(mode="after")
    def _consistent(self) -> "ExperienceSettings":
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"`start` ({self.start}) is after `end` ({self.end})")
        if self.ages and self.ages[0] > self.ages[1]:
            raise ValueError(f"`ages` must give the youngest first, not {list(self.ages)}")
        if len(set(self.by)) < len(self.by) or set(self.by) & set(CELL[1:]):
            raise ValueError(
                "`by` names each column once, and not age or year, by which cells are always split"
            )
        for column, edges in self.bands.items():
            if any(low >= high for low, high in pairwise(edges)):
                raise ValueError(f"the limits of `bands.{column}` must rise, not {list(edges)}")
        if self.cut_off_months != 6 and self.late_deaths != "cut-off":
            raise ValueError('`cut_off_months` needs late_deaths = "cut-off"')
        if self.extract_date and not self.late_deaths:
            raise ValueError('`extract_date` needs late_deaths = "cut-off" or "delay-curve"')
        return self

    def read(self, context: Context, basis: MortalityScenarios) -> Observed:
        """Read and check the file, and set its deaths beside those that `basis` expects."""
        if unused := set(self.bands) - {*self.by, *basis.grouping.columns}:
            raise InputError(f'`bands` cuts {min(unused)!r} into groups, so add "{min(unused)}" to `by`.')
        remarks = self.open(
            [*grouped.COLUMNS, "report_date", *(name for name in self.by if name in self.columns)]
        )
        table, kind = remarks.table, self._kind(remarks)
        classifier = Classifier(table, self.bands)
        classifier.locate(basis.grouping)
        for column in self.by:
            classifier.values(column)
        records, window = self._records(kind, remarks, context, basis.selection is not None)
        year = self._calendar(remarks, window, context, basis)
        grouping = classifier.grouping(self.by, basis.grouping)
        portfolio = Portfolio.of(
            records, classifier, grouping, basis, self.ages, window, year, self.year_weights
        )
        observed = portfolio.observe(basis, remarks, kind)
        context.record(table.reading)
        context.bands, context.census = self.bands, None if kind == GROUPED else self
        return observed

    def _kind(self, remarks: Remarks) -> str:
        table = remarks.table
        by_age = entry_age_column(table) is not None
        if table.has("birth_date") and (table.has("exit_date") or table.has("death_date") or not by_age):
            kind = DATED
        elif grouped.is_grouped(table):
            kind = GROUPED
        elif by_age:
            kind = AGED
        else:
            raise InputError(
                f"{table.name} is not recognised as experience. It needs birth_date, entry_date, exit_date "
                "and status; or entry_age, exit_age (or duration) and status; or age, deaths and exposure. "
                f"Its columns are {', '.join(table.headers)}. "
                'Name them as in columns = { birth_date = "Born" }.'
            )
        for name, kinds in ONLY_FOR.items():
            if kind not in kinds and getattr(self, name) != type(self).model_fields[name].default:
                raise InputError(
                    f"{table.name} is {kind}, to which `{name}` does not apply. Remove that key."
                )
        return kind

    def _records(
        self, kind: str, remarks: Remarks, context: Context, select: bool
    ) -> tuple[Records, Window | None]:
        if kind == DATED:
            return dated_census(remarks, self, context.valuation_date, select)
        if kind == GROUPED:
            return grouped.grouped_data(remarks, self, select)
        return aged_census(remarks, self, context.valuation_date, entry_age_column(remarks.table) or "")

    def _calendar(
        self, remarks: Remarks, window: Window | None, context: Context, basis: MortalityScenarios
    ) -> int:
        """The first calendar year of the study, once the keys about time are known to suit the data."""
        name = remarks.table.name
        if window is not None:
            if self.year is not None:
                raise InputError(
                    f"{name} has its own dates, so remove `year`; `start` and `end` choose a period."
                )
            if window[0] > window[1]:
                raise InputError(
                    f"{name}: the study would start on {window[0]} and end on {window[1]}. Check `start`, "
                    "`end` and the valuation date against the dates in the file."
                )
            if context.valuation_date and window[1] > context.valuation_date:
                remarks.warnings.append(
                    f"The experience runs to {window[1]}, so it uses deaths that were not known on the "
                    "valuation date. Set `end` if it should not."
                )
            return window[0].year
        timed: Sequence[str] = [key for key in ("start", "end", "year_weights") if getattr(self, key)]
        if timed:
            raise InputError(f"{name} has no dates or years, so `{timed[0]}` cannot apply. Remove that key.")
        if basis.improves and self.year is None:
            raise InputError(
                f"{name} has no dates or years, but the basis changes with the calendar. Set `year` under "
                "[experience] to the middle year of the data."
            )
        return self.year or (context.valuation_date.year if context.valuation_date else int(context.start))
