"""The report as one HTML page that needs no network."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, takewhile

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from monitor.report import words
from monitor.report.blocks import Block, Chart, Note, Section
from monitor.report.cells import cells
from monitor.report.charts import svg


@dataclass(frozen=True)
class Page:
    """`figures` are the few numbers shown large: a label, a value and a remark.

    They follow the notes that open the answers, so that nobody reads a figure before a warning about it.
    """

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
        environment.filters |= {"runs": _runs, "cells": cells, "picture": _picture, "prose": _prose}
        verdicts = list(takewhile(lambda answer: isinstance(answer, Note), self.answers))
        later = self.answers[len(verdicts) :]
        verdicts += [answer for answer in later if isinstance(answer, Note) and answer.first]
        rest = [answer for answer in later if answer not in verdicts]
        return environment.get_template("report.html").render(page=self, verdicts=verdicts, rest=rest)


def _runs(blocks: Sequence[Block]) -> list[tuple[str, list[Block]]]:
    """Neighbouring blocks of one kind together, to share a row. A lone chart joins the tables beside it."""
    runs: list[tuple[str, list[Block]]] = []
    for name, neighbours in groupby(blocks, lambda block: type(block).__name__):
        run = list(neighbours)
        kind = "Grid" if name == "Chart" and len(run) == 1 else name
        if runs and runs[-1][0] == kind:
            runs[-1][1].extend(run)
        else:
            runs.append((kind, run))
    return runs


def _prose(text: str) -> Markup:
    """The text escaped, with the study keys that it names in backticks set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(words.minus(text)))))


def _picture(chart: Chart) -> str:
    """As an image, a chart's ids and styles cannot clash with another's, and nothing in it can run."""
    return "data:image/svg+xml;base64," + base64.b64encode(svg(chart).encode()).decode()
