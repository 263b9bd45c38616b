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
    deaths, exposure, expected = (by_series(ledger, name) for name in ("deaths", "exposure", "expected"))
    made = {(each.start, each.end, each.group): each for entry in line.entries for each in entry.predictions}
    rows = []
    for group in deaths:
        for place, period in enumerate(ledger.periods):
            own, now = made.get((*period, group)), exposure[group][place]
            if own is not None and abs(now - own.exposure) <= SAME_EXPOSURE * own.exposure:
                prediction = (own.mean, own.lower, own.upper)
            elif own is None or 0 in (own.mean, own.exposure, now):
                prediction = (np.nan, np.nan, np.nan)
            elif group == TOTAL:
                parts = [made.get((*period, label)) for label in ledger.grouping.labels]
                prediction = _scaled(own, now / own.exposure * _change_of_mix(ledger.take([place]), parts))
            else:
                prediction = _scaled(own, now / own.exposure)
            rows.append((*period, group, deaths[group][place], expected[group][place], *prediction))
    return pd.DataFrame(rows, columns=COLUMNS)


def _change_of_mix(period: Ledger, made: list[Prediction | None]) -> float:
    """The expected death rate of all groups together, as a multiple of that on the exposure predicted."""
    exposure, expected = period.totals("exposure")[0], period.totals("expected")[0]
    overall = expected.sum() / exposure.sum()
    rates = np.divide(expected, exposure, out=np.full(exposure.size, overall), where=exposure > 0)
    used = np.array([0.0 if each is None else each.exposure for each in made])
    return float(overall * used.sum() / (rates @ used)) if rates @ used > 0 else 1.0


def _scaled(made: Prediction, growth: float) -> tuple[float, float, float]:
    """The mean and interval on `growth` times the exposure.

    The interval is read as that of a negative binomial law, with variance mean + mean² / shape. The shape
    is the uncertainty of the rates, which more exposure does not change.
    """
    tail = (1 - PREDICTION_INTERVAL) / 2
    variance = ((made.upper - made.lower) / (2 * ndtri(1 - tail))) ** 2
    shape = np.array(1 / max((variance - made.mean) / made.mean**2, 1e-8))
    law = NegativeBinomial(shape, shape, np.array(made.mean * growth))
    return float(law.mean), float(law.quantile(tail)), float(law.quantile(1 - tail))
