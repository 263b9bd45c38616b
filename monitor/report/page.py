"""The report as one HTML page that needs no network."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from monitor.report import words
from monitor.report.blocks import Block, Chart, Grid, Note, Section
from monitor.report.charts import svg

LONGEST_TABLE = 120


@dataclass(frozen=True)
class Page:
    """`figures` are the few numbers shown large under the answer: a label, a value and a remark."""

    title: str
    subtitle: str
    answers: Sequence[str | Note]
    figures: Sequence[tuple[str, str, str]]
    sections: Sequence[Section]

    def html(self) -> str:
        environment = Environment(
            loader=PackageLoader("monitor.report"),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters |= {"runs": _runs, "cells": _cells, "picture": _picture, "prose": _prose}
        return environment.get_template("report.html").render(page=self, longest=LONGEST_TABLE)


def _runs(blocks: Sequence[Block]) -> list[tuple[str, list[Block]]]:
    """Neighbouring blocks of one kind together, so that charts can share a row."""
    return [(kind, list(run)) for kind, run in groupby(blocks, lambda block: type(block).__name__)]


def _prose(text: str) -> Markup:
    """The text escaped, with the study keys that it names in backticks set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _picture(chart: Chart) -> str:
    """As an image, a chart's ids and styles cannot clash with another's, and nothing in it can run."""
    return "data:image/svg+xml;base64," + base64.b64encode(svg(chart).encode()).decode()


def _cells(grid: Grid) -> dict[str, Any]:
    """The headers, the formatted rows, and which columns hold figures and so align to the right."""
    shown = grid.rows.head(LONGEST_TABLE)
    columns = [
        [_text(value, grid.formats.get(name), name) for value in values] for name, values in shown.items()
    ]
    figures = [all(_is_figure(text) for text in column) for column in columns]
    return {
        "headers": list(map(str, shown.columns)),
        "rows": list(zip(*columns, strict=True)),
        "right": figures,
    }


def _is_figure(text: str) -> bool:
    return len(text) < 32 and (not text or text[0] in "0123456789+-−–±<>(")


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
