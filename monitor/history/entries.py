"""A result added to a history as its next update."""

from dataclasses import replace

import numpy as np

from models.bayes.update import SampledModel, Update
from models.results import summarise
from monitor.history import lines, movement
from monitor.history.intake import Accumulated
from monitor.history.predictions import kept_posterior, predictions
from monitor.history.records import TOTAL, Entry, History, Level, Line, Position, Standing
from monitor.history.tables import YEARS_AHEAD, KeptTable
from monitor.result import Result


def extended(
    history: History, definition: dict[str, str], result: Result, observed: Accumulated, alerts: Standing
) -> History:
    """The history with this update in it: the same object, if the update brings nothing new."""
    ledger, entry = observed.ledger, _entry(result, observed, alerts)
    if not history.lines:
        return History((Line(definition, (), ledger, (entry,), _position(result, observed)),))
    *earlier, line = history.lines
    if reasons := lines.changes(line.definition, definition):
        started = Line(definition, reasons, ledger, (entry,), _position(result, observed))
        return History((*earlier, replace(line, position=None), started))
    if observed.intake.older:
        same = ledger.periods == line.ledger.periods
        return history if same else History((*earlier, replace(line, ledger=ledger)))
    before, last = line.position, line.entries[-1]
    assert before is not None
    if ledger.matches(before.fitted) and _repeats(entry, last):
        return history
    position, unseen = _position(result, observed), ledger.take(~ledger.overlapping(*line.ledger.periods))
    entry = replace(
        entry,
        predictions=predictions(
            result.inputs, before, unseen.take(unseen.times[:, 0] >= before.fitted.times[-1, 1])
        ),
        movements=movement.movements(result, last.valuation_date, before, position, ledger),
    )
    return History(
        (*earlier, replace(line, ledger=ledger, entries=(*line.entries, entry), position=position))
    )


def _entry(result: Result, observed: Accumulated, alerts: Standing) -> Entry:
    context = result.context
    assert result.update is not None
    return Entry(
        valuation_date=context.dated("An update"),
        end=observed.ledger.periods[-1][1],
        deaths=float(observed.ledger.cells["deaths"].sum()),
        adjustment=_levels(result.update),
        liabilities={name: valuation.mean for name, valuation in result.liabilities.items()},
        alerts=alerts,
        passed=not isinstance(result.inputs.model, SampledModel) or result.update.diagnostics.passed,
        seed=context.seed,
        draws=context.draws,
        inputs={reading.name: reading.sha256 for reading in context.readings},
        restatements=observed.restatements,
    )


def _levels(update: Update) -> dict[str, Level]:
    """Each group's adjustment and, weighted by expected deaths, that of all together."""
    table = update.adjustment().to_dataframe()
    if len(table) > 1:
        overall = (
            update.adjustment_draws().weighted(update.experience.totals("group")["expected"]).mean("group")
        )
        table.loc[TOTAL] = summarise(overall.expand_dims(group=[TOTAL])).to_dataframe().loc[TOTAL]
    else:
        table.loc[TOTAL] = table.iloc[0]
    return {str(row.Index): Level(row.mean, row.lower, row.upper) for row in table.itertuples()}


def _position(result: Result, observed: Accumulated) -> Position:
    assert result.update is not None and result.mortality is not None
    year = int(result.context.start)
    table = KeptTable.of(result.mortality, year, year + YEARS_AHEAD)
    return Position(
        fitted=observed.ledger,
        year_weights=observed.intake.year_weights,
        posterior=kept_posterior(result.inputs, result.update),
        mortality=table,
        interest=None if result.discount is None else result.discount.central().forces,
        holdings=movement.holdings(result, table),
    )


def _repeats(entry: Entry, last: Entry) -> bool:
    """Whether an update on the same experience came to the same figures, whatever its files were called."""

    def labels(each: Entry) -> tuple:
        return each.valuation_date, each.alerts, list(each.adjustment), sorted(each.liabilities)

    def figures(each: Entry) -> list[float]:
        levels = [level.mean for level in each.adjustment.values()]
        return levels + [each.liabilities[name] for name in sorted(each.liabilities)]

    return labels(entry) == labels(last) and np.allclose(figures(entry), figures(last), 1e-10, 0)
