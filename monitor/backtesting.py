"""`monitor backtest`: refit on the past only, predict each held-out year, and score the predictions."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, model_validator

from models.bayes.cell_update import CellUpdate, predict_on_central
from models.bayes.predictive import predict_counts
from models.bayes.update import UpdatingModel
from models.bayes.verdict import Diagnostics
from models.blocks import spread
from models.errors import InputError
from models.mortality.experience import Experience
from monitor.context import Context
from monitor.findings import Findings
from monitor.settings import Settings
from monitor.updates.base import fit

if TYPE_CHECKING:
    from monitor.prepare import Inputs


DEFAULT_FOLDS = 5
RECENT_YEARS = 5
Years = Annotated[list[int], Field(min_length=1)]


class BacktestSettings(Settings):
    """The section `[backtest]`: `years` for a portfolio, and the other keys for a population model."""

    years: Years | None = None
    origins: Years | None = None
    window: int | None = Field(default=None, ge=3)
    horizon: int | None = Field(default=None, ge=1)

    @property
    def for_population(self) -> bool:
        return any(key is not None for key in (self.origins, self.window, self.horizon))

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.years and self.for_population:
            raise ValueError(
                "`years` tests a portfolio's model, and `origins`, `window` and `horizon` a population's. "
                "Keep one kind."
            )
        return self


@dataclass(frozen=True, eq=False, repr=False)
class Fold:
    """One held-out year: its cells under each assumption, and the checks of the fit to the years before."""

    year: int
    cells: pd.DataFrame
    diagnostics: Diagnostics
    reused: bool


def check(inputs: "Inputs") -> list[int] | None:
    """The years in which a portfolio's model is to be tested, or None if it is the population's."""
    settings = inputs.study.backtest or BacktestSettings()
    if (
        inputs.population is not None
        and not settings.years
        and (inputs.observed is None or settings.for_population)
    ):
        return None
    if settings.for_population:
        raise InputError(
            "`origins`, `window` and `horizon` under [backtest] need a [trend]. Give `years` instead."
        )
    if inputs.observed is None or inputs.model is None:
        raise InputError(
            "A backtest of `years` needs [experience]; a population's needs [trend] and `origins`."
        )
    if inputs.basis is None:
        raise InputError(
            "A backtest of the portfolio needs a [basis]: the population's own rates have seen the held-out "
            "years. Add one, or give `origins` under [backtest] to test the trend."
        )
    return held_out_years(inputs.observed.experience, settings.years)


def backtest(inputs: "Inputs") -> Findings:
    from monitor.report.sections.backtest import findings

    if (years := check(inputs)) is None:
        from monitor.trend.backtest import backtest_trend

        return backtest_trend(inputs)
    assert inputs.observed is not None and inputs.model is not None
    context, experience = inputs.context, inputs.observed.experience
    context.progress(f"Predicting {', '.join(map(str, years))} from the years before")
    silent = Context(seed=context.seed, cache=context.cache)
    folds = spread(partial(_fold, inputs.model, experience, silent), years)
    context.reused += [f"mortality posterior before {fold.year}" for fold in folds if fold.reused]
    diagnostics = {f"the fit before {fold.year}": fold.diagnostics for fold in folds}
    cells = pd.concat([fold.cells for fold in folds], ignore_index=True)
    return replace(findings(cells, inputs), diagnostics=diagnostics)


def held_out_years(experience: Experience, asked: list[int] | None) -> list[int]:
    """Those asked for, or else the last five that have a third of the years with data before them."""
    expected = (experience.cells["expected"] * experience.weight).sum(["group", "age"])
    years = expected["year"].values[expected.values > 0].tolist()
    if not experience.dated or len(years) < 2:
        raise InputError("A backtest needs dated experience with exposure in at least two calendar years.")
    for year in sorted(set(asked or ()) - set(years[1:])):
        raise InputError(
            f"[backtest] cannot predict {year}: a year needs exposure and a weight above zero, and so does "
            f"an earlier one. Choose from {', '.join(map(str, years[1:]))}."
        )
    return sorted(set(asked)) if asked else years[-(-len(years) // 3) :][-DEFAULT_FOLDS:]


def _fold(model: UpdatingModel, experience: Experience, context: Context, year: int) -> Fold:
    past, held_out, context = (
        experience.between(None, year - 1),
        experience.between(year, year),
        replace(context, reused=[]),
    )
    update = fit(model, past, context)
    # Either kind of exposure, once derived from the other, depends on the deaths. So all three share one.
    if isinstance(update, CellUpdate) and update.exposure_kind == experience.exposure_kind:
        own = update.predict(held_out)
    else:
        past, held_out = past.central(), held_out.central()
        own = predict_on_central(update, held_out)
    predictions = {
        "model": own,
        "table": _flat_prediction(held_out, np.ones(len(experience.grouping))),
        "recent_ratio": _flat_prediction(held_out, _recent_ratios(past)),
    }
    cells = [_rows(held_out, prediction).assign(assumption=name) for name, prediction in predictions.items()]
    return Fold(year, pd.concat(cells), update.diagnostics, bool(context.reused))


def _recent_ratios(past: Experience) -> np.ndarray:
    """Each group's A/E over five years. Half a death stands for none, which would rule out any more."""
    recent = past.between(int(past.cells["year"][-1]) - RECENT_YEARS + 1)
    deaths, expected = (
        (recent.cells[name] * recent.weight).sum(["age", "year"]).values for name in ("deaths", "expected")
    )
    return np.divide(np.maximum(deaths, 0.5), expected, out=np.ones(deaths.size), where=expected > 0)


def _flat_prediction(held_out: Experience, ratios: np.ndarray) -> xr.Dataset:
    """Poisson deaths at a known multiple of the table, as a spreadsheet would have it."""
    return predict_counts(held_out, (held_out.cells["expected"].values * ratios[:, None, None])[None])


def _rows(held_out: Experience, prediction: xr.Dataset) -> pd.DataFrame:
    cells = prediction.assign(actual=held_out.cells["deaths"], expected=held_out.cells["expected"])
    rows = cells.to_dataframe(["year", "group", "age"]).reset_index()
    columns = ["year", "age", "actual", "lower", "upper", "log_score", "group", "mean", "expected"]
    return rows.loc[rows["expected"] > 0, columns]
