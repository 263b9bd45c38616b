"""Alerts that mortality has left the assumption in use, in total or in a group."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from models.arrays import Floats
from models.bayes.shifts import DIRECTIONS, ShiftTest, Spell, thresholds
from models.mortality.factors import AdjustedScenarios, BilinearFactor, Form
from monitor.history.ledger import Ledger
from monitor.history.records import TOTAL, Standing
from monitor.history.settings import MonitoringSettings
from monitor.result import Result

__all__ = ["Alert"]

MOST_EVIDENCE = 1e300


@dataclass(frozen=True)
class Alert:
    """Mortality in `group` is too "low" or too "high": `factor` times the reference, `since` that day.

    `lower` and `upper` bound the factor, and `deaths` and `expected` are counted since then, each year at
    its weight. The `evidence` reached the `threshold` with the deaths up to the day `raised`; the alert is
    `new` if it did not stand at the last update. `cost` is the rise in all the liabilities if the factor
    lasts, or None without any.
    """

    group: str
    direction: str
    since: date
    raised: date
    new: bool
    factor: float
    lower: float
    upper: float
    deaths: float
    expected: float
    evidence: float
    threshold: float
    cost: float | None


@dataclass(frozen=True, eq=False)
class Scan:
    """The test of each of `labels`, the total first, over the periods of `ledger`.

    `deaths` and `expected` are by series and period; `log_evidence` is also by direction. Each of
    `spells` is an alert, standing or ended, with its series and direction.
    """

    ledger: Ledger
    labels: tuple[str, ...]
    references: Floats
    weights: Floats
    deaths: Floats
    expected: Floats
    test: ShiftTest
    log_evidence: Floats
    thresholds: Floats
    spells: list[tuple[int, str, Spell]]

    @classmethod
    def of(
        cls, ledger: Ledger, settings: MonitoringSettings, year_weights: dict[int, float]
    ) -> "Scan | None":
        """None if no period lies after the start of monitoring."""
        references = settings.references(ledger.grouping)
        ledger = ledger.take(np.array([start >= (settings.start or start) for start, _ in ledger.periods]))
        if not len(ledger):
            return None
        deaths, expected = ledger.totals("deaths").T, _expected(ledger, references).T
        labels: tuple[str, ...] = (TOTAL,)
        if len(ledger.grouping) > 1:
            labels += ledger.grouping.labels
            deaths, expected = (np.vstack([counts.sum(axis=0), counts]) for counts in (deaths, expected))
        weights = np.array([year_weights.get(year, 1.0) for year in ledger.years.tolist()])
        starts, ends = ledger.times.T
        test = ShiftTest(starts, ends, settings.yearly_shock, settings.season)
        needed = thresholds(len(ledger.grouping), settings.false_alarm_rate)
        watched = list(map(test.watch, weights * deaths, weights * expected, needed))
        spells = [
            (series, direction, spell)
            for series, (_, found) in enumerate(watched)
            for direction, own in zip(DIRECTIONS, found, strict=True)
            for spell in own
        ]
        evidence = np.array([evidence for evidence, _ in watched])
        return cls(ledger, labels, references, weights, deaths, expected, test, evidence, needed, spells)

    def standing(self) -> Standing:
        return tuple((self.labels[series], way) for series, way, spell in self.spells if spell.ended is None)

    def alerts(self, result: Result, before: Standing) -> list[Alert]:
        """Those that stand now. `before` names those that stood at the last update."""
        return [
            self._alert(series, direction, spell, result, (self.labels[series], direction) not in before)
            for series, direction, spell in self.spells
            if spell.ended is None
        ]

    def _alert(self, series: int, direction: str, spell: Spell, result: Result, new: bool) -> Alert:
        deaths, expected = weighted = self.weights * [self.deaths[series], self.expected[series]]
        counts = weighted[:, spell.first :]
        shift = self.test.after(spell.first).shift(
            counts[0], counts[1], direction, spell.raised - spell.first
        )
        # The test cannot tell a period without weighted exposure from the next that has some.
        onset = spell.first + shift.onset + int((counts[1, shift.onset :] > 0).argmax())
        evidence = min(self.log_evidence[series, -1, DIRECTIONS.index(direction)], np.log(MOST_EVIDENCE))
        return Alert(
            group=self.labels[series],
            direction=direction,
            since=self.ledger.periods[onset][0],
            raised=self.ledger.periods[spell.raised][1],
            new=new,
            factor=shift.factor,
            lower=shift.lower,
            upper=shift.upper,
            deaths=float(deaths[onset:].sum()),
            expected=float(expected[onset:].sum()),
            evidence=float(np.exp(evidence)),
            threshold=float(self.thresholds[series]),
            cost=self._cost(series, shift.factor, result),
        )

    def _cost(self, series: int, factor: float, result: Result) -> float | None:
        if not result.portfolios or result.base is None or result.discount is None:
            return None
        affected = (np.arange(self.references.size) == series - 1) | (series == 0)
        references, shift = (
            BilinearFactor.flat(factors[None], self.ledger.grouping)
            for factors in (self.references, np.where(affected, factor, 1.0))
        )
        in_use, discount = AdjustedScenarios(result.base, references), result.discount.central()
        # On initial exposure the factor was measured on q.
        form: Form = "force" if self.ledger.exposure_kind == "central" else "probability"
        before, after = (
            sum(np.mean(book.expected(mortality, discount)) for book in result.portfolios.values())
            for mortality in (in_use, AdjustedScenarios(in_use, shift, form=form))
        )
        return float(after - before)


def _expected(ledger: Ledger, references: Floats) -> Floats:
    """By period and group, with the references as factors on the force."""
    if ledger.exposure_kind == "central":
        return ledger.totals("expected") * references
    exposure, expected = ledger.cells["exposure"], ledger.cells["expected"]
    q = np.divide(expected, exposure, out=np.zeros(expected.shape), where=exposure > 0)
    return (exposure * (1 - (1 - q) ** references[:, None])).sum(axis=2)
