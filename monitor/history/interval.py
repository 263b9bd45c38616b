"""The time between two updates, and what the parts of a movement share in valuing it."""

from dataclasses import dataclass, fields
from datetime import date
from typing import Any

import numpy as np

from models.arrays import Floats
from models.interest.discount import DiscountScenarios
from models.mortality.scenarios import AGES, MortalityScenarios
from models.valuation.annuity.portfolio import Annuities
from models.valuation.cohorts import Cohorts
from models.valuation.liability import Liability
from models.valuation.lives import Lives
from monitor.history.ledger import Ledger
from monitor.inputs.suspicions import cleared_at_death

AGE_BAND = 10


@dataclass(frozen=True, eq=False)
class Interval:
    """From the last valuation date to this one, with the last update's central assumptions.

    `then` and `now` discount to those dates. `fitted` is the experience that the last update saw, and
    `ledger` that of this one.
    """

    since: date
    years: float
    mortality: MortalityScenarios
    then: DiscountScenarios
    now: DiscountScenarios
    fitted: Ledger
    ledger: Ledger


def by_amounts(ledger: Ledger) -> bool:
    """Whether the experience can say how large the pensions of the dead were."""
    if not ledger.has("amount_deaths"):
        return False
    deaths = ledger.cells["deaths"]
    return not (
        deaths.any() and cleared_at_death(deaths[ledger.cells["amount_deaths"] == 0].sum() / deaths.sum())
    )


def by_life(lives: Lives, ledger: Ledger, top: Floats, bottom: Floats, otherwise: float) -> Floats:
    """A ratio of cells by group and age, for each life's group and band of ages."""
    top, bottom = (np.add.reduceat(cells, AGES[::AGE_BAND], axis=1) for cells in (top, bottom))
    ratio = np.divide(top, bottom, out=np.full(top.shape, otherwise), where=bottom > 0)
    return ratio[lives.grouping.within(ledger.grouping)[lives.group], (lives.age // AGE_BAND).astype(int)]


def survival(lives: Lives, interval: Interval) -> Floats:
    cohorts, uniform = Cohorts.of(interval.mortality, lives), interval.mortality.within_year == "uniform"
    table = cohorts.hazards(interval.mortality)[0]
    return cohorts.survival(table, np.arange(len(lives)), [interval.years], uniform=uniform)[:, 0]


def terms_of(book: Annuities, **changes: Any) -> dict[str, Any]:
    terms = {field.name: getattr(book, field.name) for field in fields(book) if field.name != "lives"}
    return terms | changes


def value_of(
    liability: Liability, mortality: MortalityScenarios | None, discount: DiscountScenarios
) -> float:
    return float(np.mean(liability.expected(mortality, discount)))
