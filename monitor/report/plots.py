"""The colours and the few kinds of drawing that all charts share."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UPDATED = "#1b5e8c"
BASIS = "#7a8591"
OBSERVED = "#1d2733"
ALERT = "#b5432a"
SERIES = (UPDATED, "#d0822a", "#3b8a6e", "#8b5ca8", ALERT, "#6b6b2e", "#c2608e", BASIS)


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
    """The density of some draws. Its height means nothing to a reader, so that axis is hidden."""
    values = np.ravel(draws)
    lower, upper = np.quantile(values, [0.0005, 0.9995])
    if np.isclose(lower, upper, rtol=1e-9, atol=0):
        axes.axvline(lower, color=colour, label=label)
    else:
        edges = np.linspace(lower, upper, 50).tolist()
        axes.hist(values, edges, density=True, histtype="stepfilled", color=colour, alpha=0.5, label=label)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)


def percent_axis(axes: "Axes", which: str = "y") -> None:
    from matplotlib.ticker import FuncFormatter

    getattr(axes, f"{which}axis").set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:.6g}%"))


def money_axis(axes: "Axes", which: str = "y") -> None:
    """Ticks such as 250k, 1.25m and 3bn."""
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    def label(value: float, _: int) -> str:
        for size, suffix in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
            if abs(value) >= size:
                return f"{value / size:.6g}{suffix}"
        return f"{value:.6g}"

    axis = getattr(axes, f"{which}axis")
    axis.set_major_locator(MaxNLocator(5))
    axis.set_major_formatter(FuncFormatter(label))


def whole_axis(axes: "Axes", which: str = "x") -> None:
    """Ticks at whole numbers only, for ages and years."""
    from matplotlib.ticker import MaxNLocator

    getattr(axes, f"{which}axis").set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
