"""Text files: the delimiter, and the cells. Arrow reads regular files, and the csv module all others."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from models.errors import InputError
from monitor.inputs import limits
from monitor.inputs.reader.cells import Body, row_list
from monitor.inputs.reader.layout import (
    HEAD_ROWS,
    Header,
    Rows,
    filled,
    find_header,
    settle_header,
    title_doubts,
)
from monitor.inputs.reader.names import Names
from monitor.inputs.reader.options import ReadOptions

# In order of precedence: a file of semicolons may have commas in every row, but hardly the reverse.
DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_BLOCK_ROWS = 50_000
_HEAD_BYTES = 200_000


def records(text: bytes, delimiter: str, name: str, *, strict: bool = True) -> Iterator[list[str]]:
    """Every row's trimmed cells. A blank line is a row, and a cell with line breaks is still in one row."""
    lines = (line.decode() for line in io.BytesIO(text))
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    else:
        lines = (re.sub(rf'" +(?=[{delimiter}\n]|$)', '"', line) if '" ' in line else line for line in lines)
    reader, row, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict), 1, 0
    try:
        for cells in reader:
            if strict and reader.line_num > line + 1 and _swallows_rows(cells, delimiter):
                raise csv.Error
            yield list(map(str.strip, cells))
            row, line = row + 1, reader.line_num
    except csv.Error:
        if strict:
            raise InputError(
                f'{name}, row {row}: a quotation mark (") is not closed at the end of its cell, or a cell is '
                "far too long. Close the mark or remove it."
            ) from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Two stray quotation marks in one column make one cell of all the rows between them."""
    return len(cells) > 2 and any(
        "\n" in cell and cell.count(delimiter) == cell.count("\n") * (len(cells) - 1) for cell in cells
    )


def find_delimiter(text: bytes, names: Names, options: ReadOptions) -> str:
    """The delimiter under which the header is clearest or, failing that, the rows are most alike."""
    if options.delimiter:
        return options.delimiter
    start = text[:_HEAD_BYTES]
    present = [delimiter for delimiter in DELIMITERS if delimiter.encode() in start or delimiter == ","]
    heads = {delimiter: _head(text, delimiter, options) for delimiter in present}
    alike = {
        delimiter: max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)
        for delimiter, rows in heads.items()
    }
    alike[" "] = alike.get(" ", 0) // 2  # Any sentence has spaces.

    def merit(delimiter: str) -> tuple:
        rows = heads[delimiter]
        header = find_header(rows, names, options.header_row) or Header(0, 0, False)
        if delimiter == " " and not (header.fits and len(rows[header.position]) > 1):
            header = Header(0, 0, False)
        return (
            header.merit,
            header.found > 0 and delimiter != " ",
            alike[delimiter] >= 0.7 * max(alike.values()) > 0,
            header.fits and alike[delimiter] > 0,
        )

    best = max(present, key=merit)
    return best if alike[best] or best == " " else ","


def _head(text: bytes, delimiter: str, options: ReadOptions) -> list[list[str]]:
    count = (options.header_row or HEAD_ROWS) + 20
    return list(islice(records(text, delimiter, "", strict=False), count))


def read_body(text: bytes, delimiter: str, name: str, names: Names, options: ReadOptions) -> Body:
    """The header and the rows below it."""
    lines = _count_lines(text)
    limits.check_limit(name, lines - 1, limits.ROWS, "rows", "Split the file, or group the data.")
    head = _head(text, delimiter, options)
    row = settle_header(head, find_header(head, names, options.header_row), name, options.header_row) + 1
    headers = tuple(head[row - 1])
    limits.check_limit(name, len(headers), limits.COLUMNS, "columns", "Leave out those that are not needed.")
    table = None if options.last_row else _regular(text, delimiter, row, len(headers), head[row:])
    if table is None or len(table) != lines - row:
        body = _irregular(text, delimiter, name, headers, row, options.last_row)
    else:
        body = Body(headers, table.columns, np.arange(row + 1, lines + 1), np.zeros(len(table), bool))
    body.how.append(f"header in row {row}")
    body.warnings += title_doubts(head[: row - 1])
    return body


def _count_lines(text: bytes) -> int:
    codes, step = np.frombuffer(text, np.uint8), 2**18
    ends = sum(
        np.count_nonzero(codes[start : start + step] == ord("\n")) for start in range(0, len(codes), step)
    )
    return int(ends) + (not text.endswith(b"\n"))


def _regular(text: bytes, delimiter: str, skip: int, width: int, sample: Rows) -> pa.Table | None:
    """The cells, if each line is one row of the header's width and its quotation marks are in order.

    Columns that start with ISO dates are first tried as dates, which is quicker and loses nothing.
    """
    if delimiter == " " or not _well_quoted(text[: text.rfind(b'"') + 2], delimiter):
        return None
    texts = {str(position): pa.string() for position in range(width)}
    dates = {
        label: pa.date32()
        for label, cells in zip(texts, zip(*sample, strict=False), strict=False)
        if any(cells) and all(re.fullmatch(r"(\d{4}-\d\d-\d\d)?", cell) for cell in cells)
    }
    for types in [texts | dates, texts] if dates else [texts]:
        with suppress(pa.ArrowInvalid):
            return pyarrow.csv.read_csv(
                pa.BufferReader(text),
                pyarrow.csv.ReadOptions(column_names=list(texts), skip_rows=skip),
                pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=types, null_values=[""], check_utf8=False),
            )
    return None


def _well_quoted(data: bytes, delimiter: str) -> bool:
    """Whether marks come in pairs that open and close a cell, with no line break between them."""
    codes = np.frombuffer(data, np.uint8)
    marks = np.flatnonzero(codes == ord('"'))
    if len(marks) % 2 or (np.searchsorted(marks, np.flatnonzero(codes == ord("\n"))) % 2).any():
        return False
    outside = np.concatenate([marks[0::2] - 1, marks[1::2] + 1])
    neighbours = codes[outside[(outside >= 0) & (outside < len(codes))]]
    return bool(np.isin(neighbours, list(f'{delimiter}\n"'.encode())).all())


def _irregular(
    text: bytes, delimiter: str, name: str, headers: tuple[str, ...], skip: int, last: int | None
) -> Body:
    width, source = len(headers), islice(records(text, delimiter, name), skip, last)
    blocks: list[list[pa.Array]] = [[pa.array([], pa.string())] for _ in headers]
    sizes: list[tuple[int, int]] = []
    while block := list(islice(source, _BLOCK_ROWS)):
        # The cells that a row has, and how many of them lie beyond the header and are not empty.
        sizes += [(len(row) if any(row) else 0, filled(row[width:])) for row in block]
        for position, parts in enumerate(blocks):
            parts.append(
                pa.array([row[position] if position < len(row) else "" for row in block], pa.string())
            )
    lengths, beyond = np.array(sizes, int).reshape(-1, 2).T
    columns = [pa.concat_arrays(parts) for parts in blocks]
    body = Body(headers, list(columns), np.arange(len(lengths)) + skip + 1, beyond > 0)
    _mark_ragged(body, lengths, may_omit=delimiter != " ", complete=text.endswith(b"\n"))
    return body


def _mark_ragged(body: Body, lengths: np.ndarray, *, may_omit: bool, complete: bool) -> None:
    """Mark the rows of unusual length: a cell too many or too few moves all later ones to the wrong column.

    Some programs never write the empty cells at the end of a row. A file is taken to be theirs if it has
    several short rows, and no row that ends in an empty cell.
    """
    named = max(position for position, header in enumerate(body.headers, 1) if header)
    full = lengths[(lengths >= named) & ~body.ragged]
    usual = np.bincount(full).argmax() if len(full) else named
    short = (lengths > 0) & (lengths < named)
    body.ragged |= lengths > max(usual, len(body.headers))
    ends_empty = (lengths >= named) & body.column(named - 1).blank()
    omitted = short & (2 * lengths >= named) & (lengths > 1)
    if not complete and len(omitted):
        omitted[-1] = False
    if may_omit and omitted.sum() > 1 and not ends_empty.any():
        body.warnings.append(
            f"The cells missing from the end of {row_list(body.rows[omitted])} were taken as empty."
        )
        short &= ~omitted
    body.ragged |= short
