"""Cells as every format delivers them: columns of text, each parsed once for each distinct value."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from numbers import Real
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from models.errors import InputError

# What statistical offices, databases and R write for "no value".
MISSING = r"(?i)^(|\.{1,3}|…|[-–—]{1,2}|:|n/?a|n\.a\.|nan|nat|null|none|<na>|\\N)$"


class Typed(str):
    """A number or date that its source stored as one, so that its notation is not in doubt."""


def cell_text(value: Any) -> str:
    """A cell of a workbook or of a column of mixed objects."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, date):
        return Typed((value.date() if isinstance(value, datetime) else value).isoformat())
    if isinstance(value, Real | Decimal):
        return Typed(str(value).removesuffix(".0"))
    return "" if value is None else str(value)


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


def _unguarded(texts: pa.Array) -> pa.Array:
    """Without the apostrophe that exports, ours too, put before text that looks like a formula."""
    if not pc.any(pc.starts_with(texts, "'")).as_py():
        return texts
    return pc.replace_substring_regex(texts, "^'([-=+@])", r"\1")


@dataclass(frozen=True)
class Column:
    """Row i holds `texts[codes[i]]`, which is trimmed. `typed` marks the texts that are `Typed`."""

    texts: pa.Array
    codes: np.ndarray
    typed: np.ndarray

    @classmethod
    def from_arrow(cls, values: pa.Array) -> Self:
        encoded = pc.dictionary_encode(values, null_encoding="encode")
        texts = pc.utf8_trim_whitespace(encoded.dictionary.cast(pa.string()).fill_null(""))
        texts = _unguarded(texts)
        typed = not (pa.types.is_string(values.type) or pa.types.is_large_string(values.type))
        return cls(texts, encoded.indices.to_numpy(), np.full(len(texts), typed))

    @classmethod
    def from_cells(cls, cells: Sequence[str]) -> Self:
        seen: dict[tuple[str, bool], int] = {}
        codes = [seen.setdefault((cell, isinstance(cell, Typed)), len(seen)) for cell in cells]
        texts = _unguarded(pa.array([text for text, _ in seen], pa.string()))
        return cls(texts, np.array(codes, np.int32), np.array([typed for _, typed in seen], bool))

    def take(self, rows: np.ndarray) -> Self:
        """Some rows, without the texts that only the others held."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.texts)) > 0
        return type(self)(self.texts.filter(used), (np.cumsum(used) - 1)[codes], self.typed[used])

    def cell(self, row: int) -> str:
        return self.texts[int(self.codes[row])].as_py()

    def where(self, pattern: str) -> np.ndarray:
        """The rows whose text matches a regular expression."""
        return matches(self.texts, pattern)[self.codes]


@dataclass
class Body:
    """The rows under a header, with their numbers in the file. A column is encoded when first asked for.

    `ragged` marks the rows that have more or fewer cells than they should.
    """

    headers: tuple[str, ...]
    columns: list[pa.Array | Column]
    rows: np.ndarray
    ragged: np.ndarray
    how: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def column(self, position: int) -> Column:
        column = self.columns[position]
        if not isinstance(column, Column):
            column = self.columns[position] = Column.from_arrow(column)
        return column

    def part(self, position: int, rows: np.ndarray) -> Column:
        """A few rows of a column, without the cost of encoding all of it."""
        column = self.columns[position]
        return column.take(rows) if isinstance(column, Column) else Column.from_arrow(column.take(rows))

    def cells(self, rows: np.ndarray) -> list[list[str]]:
        parts = (self.part(position, rows) for position in range(len(self.columns)))
        return list(map(list, zip(*(part.texts.take(part.codes).to_pylist() for part in parts), strict=True)))

    def drop(self, rows: Sequence[int] | np.ndarray) -> None:
        if len(rows):
            keep = np.delete(np.arange(len(self.rows)), rows)
            self.columns = [column.take(keep) for column in self.columns]
            self.rows, self.ragged = self.rows[keep], self.ragged[keep]


class Ambiguous(Exception):
    """The text at `position` among a column's distinct texts can be read in two ways."""

    def __init__(self, position: int | np.integer, explanation: str, **example: Any) -> None:
        super().__init__(explanation)
        self.position, self.example = int(position), example


class Undecided(InputError):
    """An error that a setting would resolve. `example` is that setting with one of its possible values."""

    def __init__(self, message: str, example: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.example = example or {}


def row_list(rows: Sequence[int] | np.ndarray) -> str:
    """Such as "row 7", or "rows 7, 9, 12, 30, 31 and 4 more"."""
    more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
    return f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:5]))}{more}"
