"""Cells as every format delivers them: columns of text, each parsed once for each distinct value."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from models.errors import InputError

# What statistical offices, databases and R write for "no value".
MISSING = r"(?i)^(|\.{1,3}|…|[-–—]{1,2}|:|n/?a|n\.a\.|nan|nat|null|none|<na>|\\N)$"
_SAMPLE = 20_000
_LAST_BYTES = np.array([256**count - 1 for count in range(9)], np.uint64)


class Typed(str):
    """A number or date that its source stored as one, so that its notation is not in doubt."""


def unguarded(text: str) -> str:
    """Without the apostrophe that exports, ours too, put before text that looks like a formula."""
    return text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text


def cell_text(value: Any) -> str:
    """A cell of a workbook or of a column of mixed objects."""
    if isinstance(value, str):
        return unguarded(value.strip())
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, date):
        return Typed((value.date() if isinstance(value, datetime) else value).isoformat())
    if isinstance(value, Real | Decimal):
        return Typed(str(value).removesuffix(".0"))
    return "" if value is None else str(value)


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


def raw_bytes(texts: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The UTF-8 of all the texts end to end, and the offsets at which they start and the last ends."""
    if not len(texts):
        return np.zeros(0, np.uint8), np.zeros(1, np.int32)
    _, starts, data = texts.buffers()
    offsets = np.frombuffer(starts, np.int32, len(texts) + 1, 4 * texts.offset)
    return np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]], offsets - offsets[0]


def _whole(values: pa.Array | pa.ChunkedArray) -> pa.Array:
    return values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values


def _take(values: pa.Array | pa.ChunkedArray, rows: np.ndarray) -> pa.Array | pa.ChunkedArray:
    """Arrow joins all the chunks before it takes from them, so only those that are needed are offered."""
    first, last = (rows.min(), rows.max()) if len(rows) else (0, -1)
    return values[first : last + 1].take(rows - first)


def _mostly_distinct(values: pa.Array | pa.ChunkedArray) -> bool:
    """Among identifiers and amounts, finding the repeats costs more than it saves."""
    return len(values) > _SAMPLE and len(values[:_SAMPLE].unique()) > 0.9 * _SAMPLE


def _may_repeat(texts: pa.Array) -> np.ndarray:
    """All the texts that occur twice and a few others: those whose last 8 bytes hash like another's.

    This leaves Arrow's exact but slower hash table about a fifth of a column of identifiers.
    """
    data, offsets = raw_bytes(texts)
    padded = np.concatenate([np.zeros(8, np.uint8), data])
    words = np.ndarray(len(padded) - 7, ">u8", padded, strides=(1,))  # the eight bytes before each offset
    hashes = words[offsets[1:]].astype(np.uint64)
    hashes &= _LAST_BYTES.take(np.diff(offsets), mode="clip")
    if np.all(hashes[1:] > hashes[:-1]):  # in order, as extracts usually are
        return np.zeros(len(texts), bool)
    hashes *= np.uint64(0x9E3779B97F4A7C15)
    bits = len(texts).bit_length() + 2
    hashes >>= np.uint64(64 - bits)
    slots, order = hashes.view(np.int64), np.arange(len(texts), dtype=np.int32)
    holder, shared = np.empty(2**bits, np.int32), np.zeros(2**bits, bool)
    holder[slots] = order
    shared[slots[holder[slots] != order]] = True
    return shared[slots]


def _all_unguarded(texts: pa.Array) -> pa.Array:
    if not pc.any(pc.starts_with(texts, "'")).as_py():
        return texts
    return pc.replace_substring_regex(texts, "^'([-=+@])", r"\1")


@dataclass(frozen=True)
class Column:
    """Row i holds `texts[codes[i]]`. Texts are trimmed and may repeat; `typed` marks the `Typed` ones."""

    texts: pa.Array
    codes: np.ndarray
    typed: np.ndarray

    @classmethod
    def from_arrow(cls, values: pa.Array | pa.ChunkedArray) -> Self:
        if not len(values) or _mostly_distinct(values):
            texts, codes = _whole(values), np.arange(len(values), dtype=np.int32)
        else:
            encoded = _whole(pc.dictionary_encode(values, null_encoding="encode"))
            texts, codes = encoded.dictionary, encoded.indices.to_numpy()
        texts = _all_unguarded(pc.utf8_trim_whitespace(texts.cast(pa.string()).fill_null("")))
        typed = not (pa.types.is_string(values.type) or pa.types.is_large_string(values.type))
        return cls(texts, codes, np.full(len(texts), typed))

    @classmethod
    def from_cells(cls, cells: Sequence[str]) -> Self:
        seen: dict[tuple[str, bool], int] = {}
        codes = [seen.setdefault((cell, isinstance(cell, Typed)), len(seen)) for cell in cells]
        texts = pa.array([text for text, _ in seen], pa.string())
        return cls(texts, np.array(codes, np.int32), np.array([typed for _, typed in seen], bool))

    def take(self, rows: np.ndarray) -> Self:
        """Some rows, without the texts that only the others held."""
        codes = self.codes[rows]
        if len(codes) < len(self.texts) / 100:
            few, codes = np.unique(codes, return_inverse=True)
            return type(self)(self.texts.take(few), codes, self.typed[few])
        used = np.bincount(codes, minlength=len(self.texts)) > 0
        return type(self)(self.texts.filter(used), (np.cumsum(used) - 1)[codes], self.typed[used])

    def cell(self, row: int) -> str:
        return self.texts[int(self.codes[row])].as_py()

    def blank(self) -> np.ndarray:
        empty = pc.binary_length(self.texts).to_numpy() == 0
        return empty.take(self.codes) if empty.any() else np.zeros(len(self.codes), bool)

    def rows_like(self, pattern: str) -> np.ndarray:
        """The rows that match a pattern for words or blanks. Figures and codes are not even looked at."""
        positions, texts = self._worded
        found = np.zeros(len(self.texts), bool)
        found[positions] = matches(texts, pattern)
        return np.flatnonzero(found.take(self.codes)) if found.any() else np.array([], int)

    @cached_property
    def _worded(self) -> tuple[np.ndarray, pa.Array]:
        """The texts that have a space or do not end in a digit."""
        data, offsets = raw_bytes(self.texts)
        worded = offsets[1:] == offsets[:-1]
        if len(data):
            worded |= data.take(offsets[1:] - 1) - np.uint8(ord("0")) > 9
        worded[np.searchsorted(offsets, np.flatnonzero(data == ord(" ")), "right") - 1] = True
        positions = np.flatnonzero(worded)
        return positions, self.texts.take(positions)

    def identities(self) -> np.ndarray:
        """A number from 0 that rows with the same text share, or -1 for a blank."""
        numbers = np.arange(len(self.texts))
        suspects = np.flatnonzero(_may_repeat(self.texts))
        groups = pc.dictionary_encode(self.texts.take(suspects)).indices.to_numpy()
        leaders = np.empty(len(groups), int)
        leaders[groups[::-1]] = suspects[::-1]
        numbers[suspects] = leaders[groups]
        numbers[pc.binary_length(self.texts).to_numpy() == 0] = -1
        return numbers.take(self.codes)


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

    def _integers(self, position: int) -> pa.Array | None:
        """A column stored as whole numbers without gaps, which need not be made text to be searched."""
        column = self.columns[position]
        whole = not isinstance(column, Column) and pa.types.is_integer(column.type) and not column.null_count
        return column if whole else None

    def rows_like(self, position: int, pattern: str) -> np.ndarray:
        if self._integers(position) is not None:
            return np.array([], int)
        return self.column(position).rows_like(pattern)

    def identities(self, position: int) -> np.ndarray:
        if (integers := self._integers(position)) is not None:
            numbers = integers.to_numpy()
            in_order = np.all(numbers[1:] > numbers[:-1])  # as extracts usually are, and then none repeats
            return np.arange(numbers.size) if in_order else pd.factorize(numbers)[0]
        return self.column(position).identities()

    def encode(self, positions: Sequence[int]) -> None:
        """Encode several columns at once, which Arrow can do on several cores."""
        if len(self.rows) > _SAMPLE:
            with ThreadPoolExecutor(pa.cpu_count()) as pool:
                list(pool.map(self.column, [i for i in positions if self._integers(i) is None]))

    def part(self, position: int, rows: np.ndarray) -> Column:
        """A few rows of a column, without the cost of encoding all of it."""
        column = self.columns[position]
        return column.take(rows) if isinstance(column, Column) else Column.from_arrow(_take(column, rows))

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
