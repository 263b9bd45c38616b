"""Where the header is, among the titles and notes at the top of a sheet or text file."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from models.errors import InputError
from monitor.inputs.reader.names import RATE_UNITS, SIZE_UNITS, Names, unit_of

# The header is looked for in this many rows.
HEAD_ROWS = 100

Rows = Sequence[Sequence[str]]
_FIGURE = re.compile(r"[-+(£$€ ]*\.?\d[\d\W]*([eE][-+]?\d+|T[\d\W]+Z?)?|\d\d?\W?[A-Za-z]{3}\W?\d+")


class Header(NamedTuple):
    """A candidate for the header: how many wanted columns it has, and whether it fits the rows below."""

    position: int
    found: int
    fits: bool

    @property
    def merit(self) -> tuple[bool, int]:
        return self.fits and self.found > 0, self.found


def is_figure(cell: str) -> bool:
    """Whether a cell looks like a number or a date."""
    return len(cell) < 50 and _FIGURE.fullmatch(cell) is not None


def filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def find_header(rows: Rows, names: Names, header_row: int | None = None) -> Header | None:
    """The row that names most of the wanted columns or, if none does, the first full row."""
    head = rows[: (header_row or HEAD_ROWS) + 20]
    positions = range(header_row - 1, header_row) if header_row else range(HEAD_ROWS)
    counts = {i: names.count(head[i]) for i in positions if i < len(head) and any(head[i])}
    named = any(counts.values())
    candidates = [
        Header(i, found, _fits(head[i], head[i + 1 : i + 21]))
        for i, found in counts.items()
        if found or not named
    ]
    if named:
        return max(candidates, key=lambda header: (header.merit, filled(head[header.position])))
    return max(candidates, key=lambda header: header.fits, default=None)


def _fits(header: Sequence[str], below: Rows) -> bool:
    """Whether a row is about as wide and as full as the rows that follow it."""
    below = [row for row in below if any(row)][:10]
    if not below:
        return False
    width = Counter(map(len, below)).most_common(1)[0][0]
    fullest = max(map(filled, below[:3]))
    as_wide = (
        width == len(header)
        or (width > 1 and len(header) == len(below[0]))
        or filled(header) == width - 1 > 1
    )
    return as_wide and (2 * filled(header) > fullest or filled(header) > 3)


def title_doubts(titles: Rows) -> list[str]:
    """A unit in a title cannot be applied, because nothing says to which columns it belongs."""
    units = SIZE_UNITS + RATE_UNITS[:3]
    return [
        f"The title in row {number} names a unit that was not applied. Put it in the header of its column."
        for number, row in enumerate(titles, 1)
        if unit_of(" ".join(row)[:500], units)
    ]


def settle_header(rows: Rows, header: Header | None, name: str, header_row: int | None) -> int:
    """The header's position, unless there is none or reading from it would pass over data."""
    if header is None:
        fault = (
            f"has nothing in row {header_row}. Correct `header_row`"
            if header_row
            else "is empty. Check the file"
        )
        raise InputError(f"{name} {fault}.")
    below = next((row for row in rows[header.position + 1 : header.position + 21] if any(row)), [])
    shape = list(map(is_figure, below))
    alike = [i for i, row in enumerate(rows[: header.position]) if list(map(is_figure, row)) == shape]
    if header_row is None and sum(shape) > 1 and alike:
        raise InputError(
            f"{name}: the header seems to be in row {header.position + 1}, but row {alike[0] + 1} looks "
            "like data too. Choose the table with `header_row` and `last_row`."
        )
    return header.position
