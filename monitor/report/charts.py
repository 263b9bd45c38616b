"""Charts drawn in one style, as SVG for the report or on Matplotlib axes for a script."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from monitor.report.blocks import Chart
from monitor.report.plots import SERIES

PANEL_INCHES = (4.7, 3.0)
STYLE: dict[Any, Any] = {
    "axes.edgecolor": "#9aa4ae",
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.labelcolor": "#44505c",
    "axes.prop_cycle": cycler(color=SERIES),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9.5,
    "grid.color": "#e6eaee",
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "lines.markersize": 3.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "monitor",
    "text.parse_math": False,  # a group called "$5k to $10k" is not a formula
    "text.usetex": False,
    "xtick.color": "#44505c",
    "ytick.color": "#44505c",
}


def svg(chart: Chart) -> str:
    buffer = io.StringIO()
    with _styled():
        figure = Figure(figsize=PANEL_INCHES, layout="constrained")
        _draw(chart, figure.add_subplot())
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return buffer.getvalue()[buffer.getvalue().index("<svg") :]


def figure_of(charts: Sequence[Chart]) -> Figure:
    """The charts two abreast, in a figure that a notebook shows and `savefig` writes."""
    import textwrap

    from matplotlib import pyplot

    columns, rows = min(2, len(charts)), (len(charts) + 1) // 2
    with _styled():
        size = (PANEL_INCHES[0] * columns, (PANEL_INCHES[1] + 0.6) * rows)
        figure = pyplot.figure(figsize=size, layout="constrained")
        for position, chart in enumerate(charts, start=1):
            axes = figure.add_subplot(rows, columns, position)
            _draw(chart, axes)
            title = textwrap.fill(chart.caption.split(". ")[0].rstrip("."), 60)
            axes.set_title(title, pad=6 if axes.get_legend() is None else 32)
    return figure


@contextmanager
def _styled() -> Iterator[None]:
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser brings its own fonts
        yield


def _draw(chart: Chart, axes: Axes) -> None:
    from matplotlib.ticker import FuncFormatter, LogFormatterSciNotation, NullFormatter

    chart.draw(axes)
    for axis in (axes.xaxis, axes.yaxis):
        # Logarithmic ticks are formulas by default, and formulas are switched off.
        if isinstance(axis.get_major_formatter(), LogFormatterSciNotation):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        if isinstance(axis.get_minor_formatter(), LogFormatterSciNotation):
            axis.set_minor_formatter(NullFormatter())
    labels = axes.get_legend_handles_labels()[1]
    if labels and not axes.figure.legends:
        # Above the plot, a legend hides no data. It has as many columns as fit the panel's width.
        columns = max(1, min(len(labels), 62 // (max(map(len, labels)) + 6)))
        axes.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.1, columnspacing=1.2
        )
