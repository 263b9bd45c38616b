"""Findings gathered into a summary, a report and files."""

import html
import json
import platform
import textwrap
from collections import ChainMap
from dataclasses import asdict, dataclass, replace
from functools import cached_property, reduce
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from models.bayes.update import PREDICTION_INTERVAL
from models.bayes.verdict import Diagnostics
from models.errors import InputError
from models.results import INTERVAL
from monitor import folders
from monitor.context import Context
from monitor.findings import Findings
from monitor.plain import merged, plain
from monitor.prepare import Inputs
from monitor.report import exports
from monitor.report.blocks import Chart, Note, Section
from monitor.report.sections import closing
from monitor.study import Study, files_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Backtest"]

FORMAT = 1
LIBRARIES = ("mortality-monitor", "pymc", "nutpie", "arviz", "numba", "numpy", "scipy", "pandas", "pymort")


@dataclass(frozen=True, eq=False, repr=False)
class Outputs:
    """What a run and a backtest have in common."""

    inputs: Inputs
    added: tuple[Findings, ...]

    @property
    def study(self) -> Study:
        return self.inputs.study

    @property
    def context(self) -> Context:
        return self.inputs.context

    @cached_property
    def findings(self) -> list[Findings]:
        """Everything that was found, in the order of the report."""
        return list(self.added)

    def adding(self, findings: Findings) -> Self:
        return replace(self, added=(*self.added, findings))

    @property
    def diagnostics(self) -> dict[str, Diagnostics]:
        """The checks of each fitted model."""
        return self._gathered("diagnostics")

    @property
    def passed(self) -> bool:
        """Whether every sampler's diagnostics passed. If not, the figures should not be relied on."""
        return all(diagnostics.passed for diagnostics in self.diagnostics.values())

    @property
    def answers(self) -> list[str]:
        """The sentences that open the report."""
        return [answer.text if isinstance(answer, Note) else answer for answer in self._answers()]

    @property
    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        general = self.study.general
        head = {"format": FORMAT, "name": general.name, "valuation_date": self.context.valuation_date}
        body = reduce(merged, (findings.summary for findings in self.findings), head)
        models = {name: asdict(diagnostics) for name, diagnostics in self.diagnostics.items()}
        fits = all(diagnostics.fits for diagnostics in self.diagnostics.values())
        record = {
            "diagnostics": {"passed": self.passed, "fits": fits, "models": models},
            "answers": self.answers,
            "warnings": self.inputs.warnings,
            "seed": general.seed,
            "draws": general.draws,
            "intervals": {"estimate": INTERVAL, "prediction": PREDICTION_INTERVAL},
            "reused": self.context.reused,
            "inputs": [asdict(reading) for reading in self.context.readings],
            "settings": self.study.sections,
            "versions": versions(),
        }
        return plain(merged(body, record))

    def html(self) -> str:
        """The report, as one self-contained page."""
        from monitor.report.page import Page

        sections = [*self._sections(), *closing.sections(self, versions())]
        return Page(self._title(), closing.subtitle(self), self._answers(), self._figures(), sections).html()

    def files(self) -> dict[str, bytes]:
        """Each file that `save` writes, by name."""
        self.context.progress("Writing the report")
        summary = self.summary
        files = {"report.html": self.html().encode()}
        files |= {name: exports.csv_bytes(table) for name, table in self._gathered("files").items()}
        files["results.xlsx"] = exports.workbook_bytes(
            closing.sheets(self, summary) | self._gathered("sheets")
        )
        record = {key: json.dumps(summary[key]) for key in ("inputs", "settings", "versions")}
        attributes = {"format": FORMAT, "seed": str(summary["seed"]), **record}
        files["results.nc"] = exports.netcdf_bytes(self._gathered("groups"), attributes)
        listed = summary | {"files": sorted([*files, folders.SUMMARY])}
        return files | {folders.SUMMARY: (json.dumps(listed, indent=2, allow_nan=False) + "\n").encode()}

    def save(self, folder: str | PathLike[str], also: dict[str, bytes] | None = None) -> Path:
        """Write the report and its data, and return the report's path.

        The folder appears whole or not at all. It may hold an earlier result, which is replaced. Files in
        `also` are written too, and later results keep them as they do any that a user adds.
        """
        destination, files = Path(folder).expanduser(), self.files() | (also or {})
        folders.protect_inputs(files_of(self.study), destination, files)
        folders.publish(files, destination)
        return destination / "report.html"

    def plot(self, section: str = "") -> "Figure":
        """The charts of the report's sections whose title holds the text `section`; by default all."""
        from monitor.report.charts import figure_of

        charted = [part for part in self._sections() if any(isinstance(b, Chart) for b in part.blocks)]
        chosen = [part for part in charted if section.lower() in part.title.lower()]
        if not chosen:
            titles = "; ".join(part.title for part in charted)
            raise InputError(f"No section with charts has {section!r} in its title. They are: {titles}.")
        return figure_of([block for part in chosen for block in part.blocks if isinstance(block, Chart)])

    def to_dataframe(self, name: str | None = None) -> pd.DataFrame:
        """One table of results.xlsx or one CSV file, by name; by default the main figures."""
        tables = self._gathered("sheets") | self._gathered("files")
        name = name or next((main for main in self._main_tables() if main in tables), "")
        for title, table in tables.items():
            if name.lower() in (title.lower(), title.lower().removesuffix(".csv")):
                return table.copy()
        raise InputError(f"There is no table {name!r}. Choose from {', '.join(tables)}.")

    def __repr__(self) -> str:
        return "\n\n".join([answer_text(self), *(textwrap.fill(text, 100) for text in self._warnings())])

    def _repr_html_(self) -> str:
        paragraphs = "".join(f"<p>{html.escape(answer)}</p>" for answer in [*self.answers, *self._warnings()])
        table = self.to_dataframe().to_html(max_rows=30, index=False, float_format="{:,.6g}".format)
        return f"<h3>{html.escape(self._title())}</h3>{paragraphs}{table}"

    def _title(self) -> str:
        return self.study.general.name

    def _warnings(self) -> list[str]:
        return [f"Warning: {warning}" for warning in self.inputs.warnings]

    def _main_tables(self) -> tuple[str, ...]:
        return ()

    def _figures(self) -> list[tuple[str, str, str]]:
        return []

    def _answers(self) -> list[str | Note]:
        found = [answer for findings in self.findings for answer in findings.answers]
        return [*closing.sampler_warnings(self.diagnostics), *found]

    def _sections(self) -> list[Section]:
        return [section for findings in self.findings for section in findings.sections]

    def _gathered(self, field: str) -> dict[str, Any]:
        return dict(ChainMap(*(getattr(findings, field) for findings in reversed(self.findings))))


class Backtest(Outputs):
    """How a study's model predicted periods that it had not seen. `to_dataframe` gives each cell."""

    def _title(self) -> str:
        return f"Backtest: {self.study.general.name}"

    def _main_tables(self) -> tuple[str, ...]:
        return ("backtest.csv",)


def answer_text(outputs: Outputs) -> str:
    """The title and the answers for a terminal, without the warnings."""
    return "\n\n".join([outputs._title(), *(textwrap.fill(answer, 100) for answer in outputs.answers)])


def versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in LIBRARIES} | {"python": platform.python_version()}
