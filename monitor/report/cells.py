"""A table as the text of its cells, and how it is set on a narrow screen."""

import re
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from monitor.report import words
from monitor.report.blocks import Grid

LONGEST_TABLE = 120
PHONE_CHARACTERS = 47
"""About as many as fit across 375 pixels, if the gap between two columns counts as one and a half."""

MOST_STACKED = 6


@dataclass(frozen=True)
class Cells:
    """`title` is the caption's first sentence, and `remark` the rest."""

    title: str
    remark: str
    headers: list[str]
    columns: list[list[str]]

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns, strict=True))

    @property
    def right(self) -> list[bool]:
        """Which columns hold figures, and so align to the right."""
        return [all(map(_is_figure, column)) for column in self.columns]

    @property
    def wide(self) -> bool:
        """Whether the table is wider than a phone, even with its words wrapped."""
        widths = [
            max(map(len, [*header.split(), *(column if right else " ".join(column).split())]), default=0)
            for header, column, right in zip(self.headers, self.columns, self.right, strict=True)
        ]
        return sum(widths) + 1.5 * len(widths) > PHONE_CHARACTERS

    @property
    def stacked(self) -> bool:
        """Whether a phone shows each row as a block. A long table scrolls, to keep its columns."""
        return self.wide and len(self.rows) <= MOST_STACKED


def cells(grid: Grid) -> Cells:
    shown = grid.rows.head(LONGEST_TABLE)
    columns = [
        [_signed(_text(value, grid.formats.get(name), name)) for value in values]
        for name, values in shown.items()
    ]
    title, _, remark = grid.caption.partition(". ")
    if len(grid.rows) > len(shown):
        remark += f" These are the first {len(shown)} of {len(grid.rows):,} rows."
    return Cells(title, remark.strip(), list(map(str, shown.columns)), columns)


def _is_figure(text: str) -> bool:
    return len(text) < 32 and (not text or text[0] in "0123456789+-−–±<>(")


def _signed(text: str) -> str:
    """A figure that rounds to zero has no sign."""
    return words.minus(re.sub(r"^[+-](?=0(\.0+)?%?$)", "", text)) if _is_figure(text) else text


def _text(value: Any, form: Any, column: object) -> str:
    if isinstance(value, str):
        return value
    if value is None or pd.isna(value) is True:
        return "–"
    if form is not None:
        return str(form(value)) if callable(form) else format(value, form)
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return str(value) if str(column).lower().endswith(("year", "origin", "cohort")) else f"{int(value):,}"
    return words.number(float(value)) if isinstance(value, Real) else str(value)
