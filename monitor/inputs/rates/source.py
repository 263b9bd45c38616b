"""The study keys that say where a table or scale is, and the figures found there."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import Field, PlainValidator, StrictInt, ValidationInfo

from models.arrays import Floats, Integers
from monitor.inputs.reader.options import ReadOptions
from monitor.settings import beside_study

OLDEST_PRINTED_AGE = 150

Measure = Literal["qx", "px", "lx", "mx", "improvement"]
Axis = Literal["none", "duration", "year", "birth year"]
Group = dict[str, str]


def _origin(value: Any, info: ValidationInfo) -> str | Path | pd.DataFrame:
    if isinstance(value, pd.DataFrame):
        return value
    if isinstance(value, str) and value.strip().lower().startswith("soa:"):
        return value.strip()
    if isinstance(value, str | Path):
        return beside_study(Path(value), info)
    raise ValueError('should be the path of a file, or a published table such as "soa:830"')


class RateSource(ReadOptions):
    """A file, a DataFrame or "soa:ID", and which of its figures are wanted.

    `part` picks one of several tables by its number or by words of its name. `year` picks a calendar or
    birth year, and "all" follows the calendar. `per` is 100 for percentages. `bands` says whether a q
    for several ages is for each year in the band or for the whole of it.
    """

    file: Annotated[str | Path | pd.DataFrame, PlainValidator(_origin)]
    part: StrictInt | str | None = None
    sex: str | None = None
    year: StrictInt | Literal["all"] | None = None
    per: Annotated[float, Field(gt=0)] | None = None
    bands: Literal["yearly", "whole"] | None = None


@dataclass(frozen=True, eq=False)
class Figures:
    """One table as it is printed: `values` by age and by the `labels` of a second axis, NaN where blank.

    `ends` are the exclusive upper ages of the rows, infinite for an open group. `companions` are the
    central rates (mx) and parts of a year lived (ax) printed beside the values. `per` is the unit that
    the column's header states, and `title_per` one that a title mentions, perhaps of something else.
    `rows` are the file's row numbers, and `sex` is the one that its name or title mentions.
    """

    name: str
    measure: Measure
    ages: Floats
    ends: Floats
    values: Floats
    labels: Integers
    axis: Axis = "none"
    group: Group = field(default_factory=dict)
    companions: dict[str, Floats] = field(default_factory=dict)
    select: "Figures | None" = None
    bands: Literal["yearly", "whole"] | None = None
    per: float | None = None
    title_per: float | None = None
    rows: Integers | None = None
    sex: str | None = None

    def place(self, position: int) -> str:
        row = "" if self.rows is None else f", row {self.rows[position]}"
        return f"{self.name}{row}, age {self.ages[position]:g}"


@dataclass
class Remarks:
    """What a reading will say: phrases on how the figures were understood, and sentences of warning."""

    how: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
