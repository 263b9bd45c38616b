"""The style and the few kinds of drawing that all charts share. Matplotlib is imported at first use."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from models.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

UPDATED = "#1b5e8c"
BASIS = "#7a8591"
OBSERVED = "#1d2733"
ALERT = "#b5432a"
SERIES = (UPDATED, "#d0822a", "#3b8a6e", "#8b5ca8", ALERT, "#6b6b2e", "#c2608e", BASIS)
PANEL_INCHES = (4.4, 2.85)
STYLE: dict[Any, Any] = {
    "axes.edgecolor": "#9aa4ae",
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.labelcolor": "#44505c",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9.5,
    "grid.color": "#e6eaee",
    "legend.fontsize": 9,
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


@contextmanager
def styled() -> Iterator[None]:
    import matplotlib as mpl
    from cycler import cycler

    with mpl.rc_context(STYLE | {"axes.prop_cycle": cycler(color=SERIES)}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser brings its own fonts
        yield


def finish(axes: "Axes") -> None:
    """Plain ticks and a legend for axes that have been drawn on."""
    from matplotlib.ticker import FuncFormatter, LogFormatterSciNotation, LogLocator, NullFormatter

    if axes.get_yscale() == "log" and 5 < axes.get_ylim()[1] / axes.get_ylim()[0] < 500:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))  # powers of ten alone would be too few
    for axis in (axes.xaxis, axes.yaxis):
        # Logarithmic ticks are formulas by default, and formulas are switched off.
        if isinstance(axis.get_major_formatter(), LogFormatterSciNotation):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        if isinstance(axis.get_minor_formatter(), LogFormatterSciNotation):
            axis.set_minor_formatter(NullFormatter())
    labels = axes.get_legend_handles_labels()[1]
    if labels and not axes.figure.legends:
        # Above the plot, a legend hides no data. It has as many columns as fit the panel's width.
        spacing = {"borderaxespad": 0.1, "columnspacing": 1.2, "handlelength": 1.6, "handletextpad": 0.5}
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=_legend_columns(labels), **spacing)


def _legend_columns(labels: list[str]) -> int:
    for columns in range(len(labels), 1, -1):
        lengths = np.array_split([len(label) for label in labels], columns)
        if sum(column.max() + 6 for column in lengths) <= 56:
            return columns
    return 1


def band(
    axes: "Axes",
    x: ArrayLike,
    centre: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    label: str | None = None,
    colour: str = UPDATED,
) -> None:
    """A line within a shaded interval."""
    axes.fill_between(np.asarray(x), np.asarray(lower), np.asarray(upper), color=colour, alpha=0.18, lw=0)
    axes.plot(x, centre, color=colour, label=label)


def fan(
    axes: "Axes", x: ArrayLike, draws: ArrayLike, label: str | None = None, colour: str = UPDATED
) -> None:
    """The median of `draws` (by draw and x) within its 95% interval."""
    lower, median, upper = np.quantile(np.asarray(draws), [0.025, 0.5, 0.975], axis=0)
    band(axes, x, median, lower, upper, label, colour)


def histogram(axes: "Axes", draws: ArrayLike, label: str | None = None, colour: str = UPDATED) -> None:
    """The shape of some draws. All peak at the same height, so that a narrow one flattens no other."""
    values = np.ravel(draws)
    lower, upper = np.quantile(values, [0.0005, 0.9995])
    if np.isclose(lower, upper, rtol=1e-9, atol=0):
        axes.axvline(lower, color=colour, label=label)
    else:
        counts, edges = np.histogram(values, np.linspace(lower, upper, 50))
        axes.stairs(counts / counts.max(), edges, fill=True, color=colour, alpha=0.5, label=label)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)


def percent_axis(axes: "Axes", which: str = "y") -> None:
    from matplotlib.ticker import FuncFormatter

    getattr(axes, f"{which}axis").set_major_formatter(FuncFormatter(lambda value, _: _tick(100 * value, "%")))


def money_axis(axes: "Axes", which: str = "y") -> None:
    """Ticks such as 250k, 1.25m and 3bn."""
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    def label(value: float, _: int) -> str:
        for size, suffix in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
            if abs(value) >= size:
                return _tick(value / size, suffix)
        return _tick(value, "")

    axis = getattr(axes, f"{which}axis")
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(label))


def _tick(value: float, suffix: str) -> str:
    return f"{value:z.6g}{suffix}".replace("-", "−")


def whole_axis(axes: "Axes", which: str = "x") -> None:
    """Ticks at whole numbers only, for ages and years."""
    from matplotlib.ticker import MaxNLocator

    getattr(axes, f"{which}axis").set_major_locator(
        MaxNLocator(7, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    )


def intervals(axes: "Axes", labels: ArrayLike, centre: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
    """One row for each label, from the top: a point on its interval."""
    rows = np.arange(np.size(labels))
    axes.hlines(rows, lower, upper, color=UPDATED, lw=5, alpha=0.3)
    axes.plot(centre, rows, "o", color=UPDATED, ms=6)
    # Labels often differ only at one end, so a long one loses its middle.
    names = map(str, np.ravel(labels))
    axes.set_yticks(rows, [name if len(name) <= 24 else f"{name[:12]}…{name[-11:]}" for name in names])
    axes.set_ylim(rows.size - 0.4, -0.6)


def density(
    axes: "Axes", draws: ArrayLike, span: tuple[float, float], label: str | None = None, colour: str = UPDATED
) -> None:
    """A smooth density over `span`, by a Gaussian kernel with Silverman's (1986) width."""
    values = np.ravel(draws)
    spread = float(np.subtract(*np.quantile(values, [0.75, 0.25]))) / 1.34 or float(values.std())
    if spread <= 1e-9 * (span[1] - span[0]):
        axes.axvline(values[0], color=colour, label=label)
    else:
        width = 1.06 * spread * values.size**-0.2
        sample = np.quantile(values, (np.arange(1000) + 0.5) / 1000)
        x = np.linspace(max(span[0], sample[0] - 3 * width), min(span[1], sample[-1] + 3 * width), 200)
        height = np.exp(-0.5 * ((x[:, None] - sample) / width) ** 2).mean(axis=1) / width
        band(axes, x, height, np.zeros_like(x), height, label, colour)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)


def figure(draw: "Callable[[Axes], object]", axes: "Axes | None" = None) -> "Figure":
    """Draw on these axes, or on new ones that a notebook shows, and return their figure."""
    from matplotlib.axes import Axes

    if not isinstance(axes, Axes | None):
        raise InputError(f"`ax` takes one set of Matplotlib axes, not {type(axes).__name__}.")
    with styled():
        if axes is None:
            from matplotlib import pyplot

            axes = pyplot.figure(figsize=(6.4, 3.8), layout="constrained").add_subplot()
        draw(axes)
        finish(axes)
    # A script's own axes have ticks from before the style, which would read "$5k to $10k" as a formula.
    for text in axes.get_yticklabels():
        text.set_parse_math(text.get_parse_math() and text.get_text().startswith("$\\mathdefault"))
    return axes.figure.figure
