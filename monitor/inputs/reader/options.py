"""The study keys that settle what a file leaves open."""

from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, ValidationInfo

from monitor.inputs.reader.names import sex_of, value_key
from monitor.settings import Settings, beside_study


def _source(value: Any, info: ValidationInfo) -> Path | pd.DataFrame:
    if isinstance(value, pd.DataFrame):
        return value
    if not isinstance(value, str | Path):
        raise ValueError("should be the path of a file or, in a script, a DataFrame")
    return beside_study(Path(value), info)


def _source_name(value: Any) -> str:
    """Stored settings never hold a frame's rows."""
    if not isinstance(value, Path | pd.DataFrame):
        raise TypeError("not a file")  # so that a union tries its other members
    return str(value) if isinstance(value, Path) else "DataFrame"


def _sex_codes(value: Any) -> dict[str, tuple[str, ...]] | None:
    if value is None:
        return None
    given = value if isinstance(value, dict) else {}
    codes = {
        sex_of(str(sex)) or "": tuple(map(str, each if isinstance(each, list | tuple) else [each]))
        for sex, each in given.items()
    }
    men, women = ({*map(value_key, codes.get(sex, ()))} for sex in "MF")
    if len(given) != 2 or not men or not women or men & women:
        raise ValueError("should give each sex its own code, as in { M = 1, F = 2 }")
    return codes


Source = Annotated[
    Path | pd.DataFrame, PlainValidator(_source), PlainSerializer(_source_name, when_used="json")
]
Year = Annotated[int, Field(ge=1800, le=2200)]


class ReadOptions(Settings):
    """How to read a file. All are worked out from the file where that can be done safely.

    `columns` maps our names to the file's headers. `latest_year` places two-digit years in the hundred
    years that end with it, for all columns or by column. Rows are counted from 1, as an editor shows them.
    """

    columns: dict[str, str] = {}
    sheet: str | None = None
    encoding: str | None = None
    delimiter: Literal[",", ";", "\t", "|", " "] | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    latest_year: Year | dict[str, Year] | None = None
    header_row: Annotated[int, Field(ge=1)] | None = None
    last_row: Annotated[int, Field(ge=1)] | None = None
    sex_codes: Annotated[dict[str, tuple[str, ...]] | None, BeforeValidator(_sex_codes)] = None

    def coded_sex(self, text: str) -> str | None:
        """The sex that `sex_codes` gives to a cell."""
        listed = (self.sex_codes or {}).items()
        return next((sex for sex, codes in listed if value_key(text) in map(value_key, codes)), None)


class FileSettings(ReadOptions):
    """A section that reads one `file`: a path or, in a script, a DataFrame, which is never altered."""

    file: Source
