"""Charts drawn in one style, as SVG for the report or on Matplotlib axes for a script."""

import io
from collections.abc import Sequence

from matplotlib.figure import Figure

from models.plots import PANEL_INCHES, finish, styled
from monitor.report.blocks import Chart


def svg(chart: Chart) -> str:
    buffer = io.StringIO()
    with styled():
        figure = Figure(figsize=PANEL_INCHES, layout="constrained")
        axes = figure.add_subplot()
        chart.draw(axes)
        finish(axes)
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return buffer.getvalue()[buffer.getvalue().index("<svg") :]


def figure_of(charts: Sequence[Chart]) -> Figure:
    """The charts two abreast, in a figure that a notebook shows and `savefig` writes."""
    import textwrap

    from matplotlib import pyplot

    columns, rows = min(2, len(charts)), (len(charts) + 1) // 2
    with styled():
        size = (PANEL_INCHES[0] * columns, (PANEL_INCHES[1] + 0.6) * rows)
        figure = pyplot.figure(figsize=size, layout="constrained")
        for position, chart in enumerate(charts, start=1):
            axes = figure.add_subplot(rows, columns, position)
            chart.draw(axes)
            finish(axes)
            title = textwrap.fill(chart.caption.split(". ")[0].rstrip("."), 55)
            axes.set_title(title, pad=6 if axes.get_legend() is None else 32)
    return figure
