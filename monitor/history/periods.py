"""Each period's deaths as now known, beside what was predicted for the exposure as now known."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from models.arrays import Floats
from models.bayes.counts import NegativeBinomial
from models.bayes.update import PREDICTION_INTERVAL
from monitor.history.ledger import Ledger
from monitor.history.records import TOTAL, Line, Prediction

SAME_EXPOSURE = 0.01
"""Late deaths alone change the exposure by less than this, which leaves a prediction as it was."""

COLUMNS = ["start", "end", "group", "deaths", "expected", "predicted", "lower", "upper"]


def by_series(ledger: Ledger, name: str) -> dict[str, Floats]:
    """By period, for each group and for the total."""
    totals = ledger.totals(name)
    return dict(zip(ledger.grouping.labels, totals.T, strict=True)) | {TOTAL: totals.sum(axis=1)}


def period_table(line: Line) -> pd.DataFrame:
    ledger = line.ledger
    deaths, expected = (by_series(ledger, name) for name in ("deaths", "expected"))
    exposure = ledger.totals("exposure")
    made = {(each.start, each.end, each.group): each for entry in line.entries for each in entry.predictions}
    used = np.array(
        [
            [own.exposure if (own := made.get((*period, group))) else 0.0 for group in ledger.grouping.labels]
            for period in ledger.periods
        ]
    )
    # Groups differ in mortality, so the total grows with their expected deaths and not their exposure.
    share = np.divide(used, exposure, out=np.zeros(used.shape), where=exposure > 0)
    then = ledger.totals("expected") * share
    predicted_on = dict(zip(ledger.grouping.labels, then.T, strict=True)) | {TOTAL: then.sum(axis=1)}
    rows = [
        (*period, group, actual, on_basis, *_scaled(made.get((*period, group)), before, on_basis))
        for group in deaths
        for period, actual, on_basis, before in zip(
            ledger.periods, deaths[group], expected[group], predicted_on[group], strict=True
        )
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def _scaled(made: Prediction | None, before: float, now: float) -> tuple[float, float, float]:
    """The mean and interval when the expected deaths are `now`, in place of `before`.

    The interval is read as that of a negative binomial law, with variance mean + mean² / shape. The shape
    is the uncertainty of the rates, which more exposure does not change.
    """
    if made is None or (before == 0 and now > 0):
        return np.nan, np.nan, np.nan
    if abs(now - before) <= SAME_EXPOSURE * before or made.mean == 0:
        return made.mean, made.lower, made.upper
    tail = (1 - PREDICTION_INTERVAL) / 2
    variance = ((made.upper - made.lower) / (2 * ndtri(1 - tail))) ** 2
    shape = np.array(1 / max((variance - made.mean) / made.mean**2, 1e-8))
    law = NegativeBinomial(shape, shape, np.array(made.mean * now / before))
    return float(law.mean), float(law.quantile(tail)), float(law.quantile(1 - tail))
