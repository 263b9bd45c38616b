"""A population model refitted at earlier origins, and scored on the years that followed."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from models.bayes.population.family import STRUCTURES
from models.bayes.population.model import PopulationModel
from models.bayes.population.scores import classical_forecast, stacking_weights
from models.bayes.verdict import Diagnostics
from models.blocks import spread
from models.errors import InputError
from models.mortality.population import Population
from monitor.backtesting import BacktestSettings
from monitor.context import Context
from monitor.findings import Findings
from monitor.report.blocks import Block
from monitor.trend.backtest_report import CLASSICAL, MODEL, findings, record
from monitor.trend.family import FamilyData, fitted

if TYPE_CHECKING:
    from monitor.prepare import Inputs

WINDOW, HORIZON, FOLDS = 30, 10, 3
SHORTEST_WINDOW = 10
RIVAL_DRAWS = 2000

Period = tuple[Population, Population]
"""The years that a fit sees, and those that it forecasts."""


@dataclass(frozen=True, eq=False, repr=False)
class Fold:
    origin: int
    cells: pd.DataFrame
    diagnostics: Diagnostics
    reused: bool


def backtest_trend(inputs: "Inputs") -> Findings:
    assert inputs.population is not None
    return inputs.population.backtest(inputs)


def backtest_family(data: FamilyData, inputs: "Inputs") -> Findings:
    context, periods = inputs.context, _checked_periods(data, inputs.study.backtest)
    context.progress(f"Forecasting from {', '.join(str(seen.last_year) for seen, _ in periods)}")
    folds = spread(partial(_fold, data.model, Context(seed=context.seed, cache=context.cache)), periods)
    context.reused += [f"population trend to {fold.origin}" for fold in folds if fold.reused]
    cells = pd.concat([fold.cells for fold in folds], ignore_index=True)
    diagnostics = {f"the population trend to {fold.origin}": fold.diagnostics for fold in folds}
    found = findings(cells, *stack(cells), data, [seen for seen, _ in periods])
    return replace(found, diagnostics=diagnostics)


def quick_backtest(data: FamilyData, inputs: "Inputs") -> list[Block]:
    """For the report of a run: the study's model alone, by Laplace's approximation."""
    model, seed = data.model, inputs.context.seed
    try:
        periods = _checked_periods(data, inputs.study.backtest)
        cells = [
            _cells({MODEL: _approximate_forecast(model, *period, seed)}, model, period) for period in periods
        ]
    except InputError as error:
        return [f"There is no backtest. {error}"]
    note = (
        "These fits use Laplace's approximation; `monitor backtest` samples them, and compares other models."
    )
    return [*record(pd.concat(cells, ignore_index=True), data, [seen for seen, _ in periods]), note]


def _checked_periods(data: FamilyData, settings: BacktestSettings | None) -> list[Period]:
    periods = fold_periods(data.history, settings or BacktestSettings())
    for seen, later in periods:
        data.model.counts(seen)
        if not any(data.model.weights.get(year, 1) for year in later.years[later.usable.any(axis=(0, 1))]):
            raise InputError(
                f"[backtest] has nothing to score after {seen.last_year}. Choose an earlier origin."
            )
    return periods


def fold_periods(history: Population, settings: BacktestSettings) -> list[Period]:
    """For each origin, the years seen and the years forecast. By default the forecasts lie end to end."""
    first, last, window = history.first_year, history.last_year, settings.window or WINDOW
    horizon = settings.horizon or min(HORIZON, max(1, history.years.size // 3))
    # A window that was asked for must fit in whole; the default one may be cut short.
    earliest = first + (settings.window or SHORTEST_WINDOW) - 1
    origins = sorted(set(settings.origins or range(last - horizon, earliest - 1, -horizon)[:FOLDS]))
    if not origins or origins[0] < earliest or origins[-1] >= last:
        raise InputError(
            f"[backtest] needs origins from {earliest} to {last - 1}, to have {earliest - first + 1} years "
            f"to fit and some to forecast within {first} to {last}. Change `origins`, or shorten `window` or "
            "`horizon`."
        )
    return [
        (
            history.select(years=(max(first, origin - window + 1), origin)),
            history.select(years=(origin + 1, min(last, origin + horizon))),
        )
        for origin in origins
    ]


def stack(cells: pd.DataFrame) -> tuple[pd.Series, float | None]:
    """The family's stacking weights, and their mean log score on origins left out of choosing them."""
    family = cells[cells["model"].isin(STRUCTURES)]
    scores = family.pivot(index=["origin", "group", "year", "age"], columns="model", values="log_score")
    weights = pd.Series(stacking_weights(scores.to_numpy().T), scores.columns)
    origins, held_out = scores.index.get_level_values("origin"), []
    if origins.nunique() == 1:
        return weights, None
    for origin in origins.unique():
        others = stacking_weights(scores[origins != origin].to_numpy().T)
        held_out.append(np.logaddexp.reduce(scores[origins == origin].to_numpy() + np.log(others), axis=1))
    return weights, float(np.concatenate(held_out).mean())


def _fold(model: PopulationModel, context: Context, period: Period) -> Fold:
    (seen, later), context = period, replace(context, reused=[])
    fit = fitted(model, seen, context, "population trend")
    forecasts = {MODEL: fit.predict(later, seed=context.seed)}
    for name in STRUCTURES:
        forecasts[name] = _approximate_forecast(replace(model, model=name), seen, later, context.seed)
    return Fold(seen.last_year, _cells(forecasts, model, period), fit.diagnostics, bool(context.reused))


def _approximate_forecast(
    model: PopulationModel, seen: Population, later: Population, seed: int
) -> xr.Dataset:
    return model.approximate(seen, draws=RIVAL_DRAWS, seed=seed).predict(later, draws=RIVAL_DRAWS, seed=seed)


def _cells(forecasts: dict[str, xr.Dataset], model: PopulationModel, period: Period) -> pd.DataFrame:
    """A row for each scored cell under each forecast, and under classical Lee-Carter."""
    forecasts = forecasts | {CLASSICAL: classical_forecast(*period, model.weights)}
    cells = pd.concat(
        forecast.to_dataframe(["year", "group", "age"]).dropna().reset_index().assign(model=name)
        for name, forecast in forecasts.items()
    )
    cells = cells[~cells["year"].isin([year for year, weight in model.weights.items() if weight == 0])]
    return cells.assign(
        origin=period[0].last_year, coverage=cells["actual"].between(cells["lower"], cells["upper"])
    )
