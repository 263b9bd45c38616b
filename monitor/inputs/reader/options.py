"""The study keys that settle what a file leaves open."""

from typing import Annotated, Literal

from pydantic import Field

from monitor.settings import Settings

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
