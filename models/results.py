"""What every result offers: a table, a plot, and a view for a notebook."""

import html
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from models import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:
    Axes = Figure = Any

INTERVAL = 0.95
"""The probability of every interval of an estimate, with equal tails."""

ERRORS_IN_INTERVAL = 1.959964
MOST_ROWS = 16

Scale = Literal["plain", "percent", "money", "log"]


class Displayed(ABC):
    """A result. The first line of its repr, in angle brackets, also heads its table in a notebook."""

    @abstractmethod
    def to_dataframe(self) -> pd.DataFrame: ...

    @abstractmethod
    def _draw(self, axes: Axes) -> None: ...

    def plot(self, ax: "Axes | None" = None) -> Figure:
        """Draw on the Matplotlib axes `ax`, or on new ones, and return their figure."""
        return plots.figure(self._draw, ax)

    def _shown(self) -> pd.DataFrame:
        """The table that goes with the repr."""
        return self.to_dataframe()

    def _tabled(self, headline: str) -> str:
        """A repr of this headline above the table."""
        table = self._shown()
        return f"<{headline}>" + (
            "" if table.empty else "\n" + table.to_string(line_width=110, **_layout(table))
        )

    def _headlines(self) -> list[str]:
        return [repr(self).partition("\n")[0][1:-1]]

    def _repr_html_(self) -> str:
        text, table = "".join(f"<p>{html.escape(line)}</p>" for line in self._headlines()), self._shown()
        return text + ("" if table.empty else table.to_html(**_layout(table)))


def counted(count: float, noun: str, plural: str | None = None) -> str:
    """ "1 death", "2 deaths"."""
    return f"{count:,.0f} {noun if round(count) == 1 else plural or noun + 's'}"


def rounded(value: float, digits: int = 6) -> str:
    """So many digits, or the whole number where that is longer: money is not read in powers of ten."""
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:,.{digits}g}"


def _layout(table: pd.DataFrame) -> dict[str, Any]:
    """A column's decimal points are in line, unless its rows are figures of different kinds."""
    numbers = table.select_dtypes("float") if table.index.name not in ("figure", "parameter") else {}
    return {
        "formatters": {name: f"{{:,.{_decimals(column)}f}}".format for name, column in numbers.items()},
        "float_format": rounded,
        "index": any(table.index.names),
        "max_rows": 24,
        "na_rep": "",
    }


def _decimals(column: pd.Series) -> int:
    """Enough for four digits of a typical number, and none if all are whole."""
    sizes = column[np.isfinite(column) & (column != 0)].abs()
    return 0 if (sizes % 1 == 0).all() else int(np.clip(3 - np.floor(np.log10(sizes.median())), 0, 10))


def summarise(draws: xr.DataArray) -> xr.Dataset:
    """The mean, sd and interval (lower, upper) over the dimension `draw`."""
    tail = (1 - INTERVAL) / 2
    lower, upper = draws.quantile([tail, 1 - tail], "draw", skipna=False).drop_vars("quantile")
    mean, sd = draws.mean("draw", skipna=False), draws.std("draw", skipna=False)
    return xr.Dataset({"mean": mean, "sd": sd, "lower": lower, "upper": upper})


def summary_table(draws: ArrayLike, **labels: ArrayLike) -> pd.DataFrame:
    """The same as a table, from an array by draw and then by each of the `labels`."""
    coordinates = {name: np.asarray(values) for name, values in labels.items()}
    return summarise(xr.DataArray(draws, coordinates, ("draw", *labels))).to_dataframe(list(labels))


def figure_table(figures: Mapping[str, tuple[float, float]]) -> pd.DataFrame:
    """A row for each named figure: its `value` and `standard_error`."""
    return pd.DataFrame(figures.values(), pd.Index(figures, name="figure"), ["value", "standard_error"])


def draw_lines(axes: Axes, table: pd.DataFrame, label: str, scale: Scale = "plain") -> None:
    """Each column against the index."""
    long = table.rename_axis(columns="series").unstack().to_frame("mean")
    draw_bands(axes, long, label, scale)


def draw_bands(axes: Axes, table: pd.DataFrame, label: str, scale: Scale = "plain") -> None:
    """The `mean`, within `lower` and `upper` if there are any, against the last level of the index.

    A level before it names the series. Of more series than colours, an even selection is drawn.
    """
    along = table.index.names[-1]
    series = (
        list(table.groupby(level=0, sort=False, observed=True)) if table.index.nlevels > 1 else [("", table)]
    )
    chosen = np.unique(np.linspace(0, len(series) - 1, min(len(series), len(plots.SERIES))).round())
    for place, colour in zip(chosen.astype(int), plots.SERIES, strict=False):
        name, rows = series[place]
        lower, upper = rows.get("lower", rows["mean"]), rows.get("upper", rows["mean"])
        x, legend = rows.index.get_level_values(-1), str(name) if len(series) > 1 else None
        plots.band(axes, x, rows["mean"], lower, upper, legend, colour)
        if len(rows) == 1:
            axes.vlines(x, lower, upper, color=colour, lw=5, alpha=0.3)
            axes.lines[-1].set_marker("o")
    axes.set_xlabel(str(along).capitalize())
    if pd.api.types.is_integer_dtype(table.index.get_level_values(-1)):
        plots.whole_axis(axes)
    _measure(axes, "y", label + _part(chosen.size, len(series)), scale)


def draw_points(axes: Axes, x: ArrayLike, y: ArrayLike, label: str = "Observed") -> None:
    axes.plot(x, y, "o", color=plots.OBSERVED, ms=2.5, label=label)


def draw_intervals(
    axes: Axes, table: pd.DataFrame, label: str, scale: Scale = "plain", mark: float | None = None
) -> None:
    """Each row's `mean` from `lower` to `upper`, or its `value` within the reach of its `standard_error`."""
    rows = table.head(MOST_ROWS)
    if "value" in rows:
        value, reach = rows["value"], ERRORS_IN_INTERVAL * rows.get("standard_error", 0.0)
        rows = rows.assign(mean=value, lower=value - reach, upper=value + reach)
    plots.intervals(axes, [str(name) for name in rows.index], rows["mean"], rows["lower"], rows["upper"])
    if mark is not None:
        axes.axvline(mark, color=plots.BASIS, ls="--", lw=1)
    _measure(axes, "x", label + _part(len(rows), len(table)), scale)


def draw_shares(axes: Axes, variance: Mapping[str, float]) -> None:
    """The share of each part of a variance."""
    parts = np.array(list(variance.values()))
    axes.barh(list(variance), parts / (parts.sum() or 1.0), height=0.5, color=plots.UPDATED)
    axes.set_ylim(parts.size - 0.4, -0.6)
    _measure(axes, "x", "Share of the variance", "percent")


def draw_histograms(
    axes: Axes, draws: Mapping[str, ArrayLike], label: str, mark: tuple[str, float] | None = None
) -> None:
    """The shape of one set of amounts, or of one before some change and one after, with a named line."""
    for (name, values), colour in zip(
        draws.items(), (plots.BASIS, plots.UPDATED)[-len(draws) :], strict=True
    ):
        plots.histogram(axes, values, name if len(draws) > 1 else None, colour)
    if mark is not None:
        axes.axvline(mark[1], color=plots.ALERT, ls="--", lw=1.2, label=mark[0])
    _measure(axes, "x", label, "money")


def draw_cdf(axes: Axes, distribution: Any, label: str) -> None:
    """A distribution function, all but a two-thousandth at each end."""
    lower, upper = distribution.quantile([0.0005, 0.9995])
    margin = 0.03 * (upper - lower or abs(upper) or 1.0)
    points = np.linspace(lower - margin, upper + margin, 500)
    axes.plot(points, distribution.cdf(points), color=plots.UPDATED)
    _measure(axes, "x", label, "money")
    _measure(axes, "y", "Cumulative probability", "percent")


def _part(drawn: int, total: int) -> str:
    return f" ({drawn} of {total} shown)" if drawn < total else ""


def _measure(axes: Axes, which: str, label: str, scale: Scale) -> None:
    axes.set(**{f"{which}label": label})
    if scale == "percent":
        plots.percent_axis(axes, which)
    elif scale == "money":
        plots.money_axis(axes, which)
    elif scale == "log" and axes.dataLim.y1 > 30 * axes.dataLim.minposy:  # a shorter one has too few ticks
        axes.set_yscale("log", nonpositive="mask")
