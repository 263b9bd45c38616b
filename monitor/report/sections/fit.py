"""The deaths beside what the fitted model would have produced."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from models import plots
from models.bayes.update import PREDICTION_INTERVAL, Update
from models.bayes.verdict import Diagnostics
from models.blocks import BLOCK_BYTES
from monitor.findings import Findings
from monitor.report.blocks import Block, Chart, Note, Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def findings(update: Update) -> Findings:
    cells = update.experience.cells
    draws = int(np.clip(BLOCK_BYTES // (8 * cells["deaths"].size), 100, 1000))
    replicas = update.death_draws(update.experience, draws=draws, seed=0)
    blocks: list[Block] = [
        "Deaths were simulated from the fitted model for the same exposures. If the model describes the "
        f"data, about {PREDICTION_INTERVAL:.0%} of the points lie within the bands, with no pattern. This "
        "checks the fit to data that the model has seen; a backtest checks its forecasts."
    ]
    for along in ("age", "year"):
        others = [dimension for dimension in cells["deaths"].dims if dimension != along]
        actual, simulated = cells["deaths"].sum(others), replicas.sum(others)
        if actual.size > 1:
            caption = f"Actual over fitted deaths by {along}, in the model's {PREDICTION_INTERVAL:.0%} band."
            blocks.append(Chart(caption, partial(_draw, actual, simulated, along)))
    return Findings(
        answers=_warning(update.diagnostics),
        sections=[Section("How well the model fits", blocks)],
        diagnostics={"the mortality update": update.diagnostics},
    )


def _warning(diagnostics: Diagnostics) -> list[Note]:
    failed = [check for check in diagnostics.fit if not check.passed]
    return [
        Note(f"The model does not fit these data well. {check.advice}".strip(), first=True)
        for check in failed[:1]
    ]


def _draw(actual: xr.DataArray, simulated: xr.DataArray, along: str, axes: "Axes") -> None:
    fitted = simulated.mean("draw")
    # Where hardly a death is expected, one death would set the scale of the whole chart.
    shown = (fitted > 0) & (fitted >= min(3.0, float(fitted.max()) / 4))
    tail = (1 - PREDICTION_INTERVAL) / 2
    lower, upper = (simulated.quantile(level, "draw")[shown] / fitted[shown] for level in (tail, 1 - tail))
    x = actual[along][shown]
    plots.band(axes, x, np.ones(x.size), lower, upper, "Model")
    axes.plot(x, actual[shown] / fitted[shown], "o", color=plots.OBSERVED, label="Actual")
    axes.set(xlabel=along.capitalize(), ylabel="Actual / fitted")
    plots.percent_axis(axes)
    plots.whole_axis(axes)
