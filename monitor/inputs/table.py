"""The one table reader: text, xlsx, Parquet or a DataFrame in, checked columns out.

It works out from the file what can be worked out safely, and otherwise stops and names the setting that
would settle the matter. docs/inputs.md gives the rules; the parts are in `monitor.inputs.reader`,
and other readers import those that they need from here.
"""
# ruff: noqa: F401

import hashlib
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import TypeVar

import pandas as pd

from models.errors import InputError
from monitor.inputs import limits
from monitor.inputs.reader import delimited, frames
from monitor.inputs.reader.access import Origin, Table
from monitor.inputs.reader.ages import parse_ages
from monitor.inputs.reader.cells import Body, Typed, unguarded
from monitor.inputs.reader.decoding import as_utf8, encoding_doubts, read_bytes
from monitor.inputs.reader.grid import Grid, Grids
from monitor.inputs.reader.names import Names, key, sex_of
from monitor.inputs.reader.options import FileSettings, ReadOptions, Source
from monitor.inputs.reader.workbook import Workbook
from monitor.inputs.reading import Reading

# A file is known by its first bytes, because its extension is often wrong.
_WORKBOOK, _PARQUET = b"PK\x03\x04", b"PAR1"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (xls) or password-protected workbook",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF document",
}

Parsed = TypeVar("Parsed")


def read_table(
    source: str | Path | pd.DataFrame,
    options: ReadOptions | None = None,
    *,
    wanted: Iterable[str] = (),
    synonyms: Mapping[str, Iterable[str]] | None = None,
    exclude: bool = False,
) -> Table:
    """The table in `source`. The `wanted` columns, needed or optional, show where its header and sheet are.

    `synonyms` adds to the usual headers for our names. With `exclude`, bad rows are collected and not raised.
    """
    options = options or ReadOptions()
    names = Names(tuple(wanted), options.columns, synonyms or {})
    opened = _open(source, options, names, partial(delimited.read_body, names=names, options=options))
    if isinstance(opened, Grids):
        return opened.choose(names).table(wanted=names.wanted, synonyms=synonyms, exclude=exclude)
    origin, body = opened
    return Table(body, origin, names, exclude)


def read_grids(source: str | Path | pd.DataFrame, options: ReadOptions | None = None) -> Grids:
    """The cells of every sheet as they stand. A DataFrame or Parquet file has its headers in row one."""
    opened = _open(source, options or ReadOptions(), Names(), _text_cells)
    if isinstance(opened, Grids):
        return opened
    origin, content = opened
    cells = _frame_cells(content, origin.name) if isinstance(content, Body) else content
    return Grids([""], lambda sheet: cells, origin)


def _open(
    source: str | Path | pd.DataFrame,
    options: ReadOptions,
    names: Names,
    parse: Callable[[bytes, str, str], Parsed],
) -> Grids | tuple[Origin, Body | Parsed]:
    """A workbook's sheets, a frame's columns, or what `parse` makes of a text, its delimiter and its name."""
    if isinstance(source, pd.DataFrame):
        return _open_frame(source, options, names)
    name, data = Path(source).name, read_bytes(Path(source))
    with ThreadPoolExecutor(1) as pool:
        digest = pool.submit(hashlib.sha256, data)

        def reading(*how: str, warnings: tuple[str, ...] = ()) -> Reading:
            return Reading(name, digest.result().hexdigest(), how, warnings)

        if data.startswith(_WORKBOOK):
            book = Workbook(data, name)
            origin = Origin(name, reading("workbook"), options, points=False, serial_zero=book.serial_zero)
            return Grids(book.names, book.cells, origin, book.hidden)
        if data.startswith(_PARQUET):
            body = frames.parquet_body(data, name)
            return Origin(name, reading("Parquet"), options), body
        for mark, kind in _OTHER_FORMATS.items():
            if data.startswith(mark):
                raise InputError(f"{name} is {kind}. Save it as plain xlsx or CSV.")
        text, encoding = as_utf8(data, name, options.encoding)
        delimiter = delimited.find_delimiter(text, names, options)
        parsed = parse(text, delimiter, name)
    how = reading(encoding, delimited.DELIMITERS[delimiter], warnings=encoding_doubts(data, name, encoding))
    return Origin(name, how, options, points=delimiter in ", "), parsed


def _open_frame(frame: pd.DataFrame, options: ReadOptions, names: Names) -> tuple[Origin, Body]:
    """The wanted columns are encoded while another thread hashes its own view of the frame."""
    frames.check_size("The DataFrame", *frame.shape)
    with ThreadPoolExecutor(1) as pool:
        digest = pool.submit(frames.frame_hash, frame.copy(deep=False))
        body = frames.frame_body(frame)
        body.encode(names.positions(body.headers))
    return Origin("DataFrame", Reading("DataFrame", digest.result()), options), body


def _check_cells(name: str, count: int) -> None:
    limits.check_limit(
        name, count, limits.GRID_CELLS, "cells", "Is this the right file for a table of rates?"
    )


def _text_cells(text: bytes, delimiter: str, name: str) -> list[list[str]]:
    _check_cells(name, text.count(b"\n") + (text.count(delimiter.encode()) if delimiter != " " else 0))
    rows = list(delimited.records(text, delimiter, name))
    width = max(map(len, rows), default=0)
    _check_cells(name, len(rows) * width)
    return [[*map(unguarded, row)] + [""] * (width - len(row)) for row in rows]


def _frame_cells(body: Body, name: str) -> list[list[str]]:
    _check_cells(name, len(body.rows) * len(body.headers))
    columns = []
    for position, header in enumerate(body.headers):
        column = body.column(position)
        texts = zip(column.texts.to_pylist(), column.typed, strict=True)
        distinct = [Typed(text) if typed else text for text, typed in texts]
        columns.append([header, *(distinct[code] for code in column.codes)])
    return list(map(list, zip(*columns, strict=True)))
