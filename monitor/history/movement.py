"""The movement in each liability since the last update, in parts that add up to it.

The steps are taken in this order: time and payments, deaths, membership, the assumption, interest. Values on
the last update's assumption are those on its central table, times the ratio that its mean then bore to its
central value, which carries its allowance for uncertainty. All steps but the last are on a central curve.
"""

from contextlib import suppress
from dataclasses import replace
from datetime import date

import numpy as np

from models.errors import InputError
from models.interest.discount import HORIZON, DiscountScenarios
from models.mortality.experience import calendar_time
from models.valuation.annuity.portfolio import Annuities
from models.valuation.liability import Liability
from monitor.history.interval import Interval, value_of
from monitor.history.ledger import Ledger
from monitor.history.records import PARTS, Holding, Movement, Position
from monitor.history.survivors import time_and_deaths
from monitor.history.tables import KeptTable
from monitor.liabilities.annuity import AnnuityBook
from monitor.result import Result

NOT_FOLLOWED = (
    "Its members are not followed one by one. Time is the interest on the opening value less the payments "
    "that were expected, spread evenly over each year. Membership holds all else that is not mortality or "
    "interest: actual deaths, changes of state, and any change in the liability's own assumptions. If the "
    "study has the same members at the same ages as last time, membership undoes time."
)
ADDED = "It was not in the last update, so its whole value counts as membership."
DROPPED = "It is no longer in the study, so its whole value counts as membership."


def holdings(result: Result, table: KeptTable) -> dict[str, Holding]:
    """What to keep of each liability, given the central `table` of the result's mortality."""
    held = {}
    for name, valuation in result.liabilities.items():
        assert result.discount is not None
        liability, payments = result.portfolios[name], valuation.draws.payments.mean(axis=0)
        size: tuple = ()
        if isinstance(liability, Annuities):
            size = (len(liability), float(np.broadcast_to(liability.amount, len(liability)).sum()))
        curve = result.discount.central()
        held[name] = Holding(valuation.mean, value_of(liability, table, curve), payments, *size)
        if result.discount.draws > 1:
            held[name] = replace(held[name], on_curve=value_of(liability, result.mortality, curve))
    return held


def movements(
    result: Result, since: date, before: Position, now: Position, ledger: Ledger
) -> tuple[tuple[str, Movement], ...]:
    found = {}
    for name in now.holdings | before.holdings:
        if name in now.holdings and name in before.holdings:
            interval = _interval(result, since, before, now, ledger)
            found[name] = _movement(result, name, before.holdings[name], now, interval)
        else:
            opening, closing = (
                each.holdings[name].mean if name in each.holdings else 0.0 for each in (before, now)
            )
            parts = dict.fromkeys(PARTS, 0.0) | {"membership": closing - opening}
            found[name] = Movement(opening, parts, closing, (ADDED if name in now.holdings else DROPPED,))
    return tuple(found.items())


def added(movements: list[Movement]) -> Movement:
    """The movement of several liabilities together."""
    parts = {part: sum(each.parts[part] for each in movements) for part in PARTS}
    return Movement(sum(each.opening for each in movements), parts, sum(each.closing for each in movements))


def _interval(result: Result, since: date, before: Position, now: Position, ledger: Ledger) -> Interval:
    """The last curve is followed along its own forward rates."""
    assert before.interest is not None
    years, then = result.context.start - calendar_time(since), DiscountScenarios(before.interest)
    rolled = then
    if before.interest.size > 1 and years > 0:
        rolled = DiscountScenarios(-np.diff(np.log(then.factors(years + np.arange(HORIZON + 1)))))
    return Interval(
        since, years, before.mortality.completed_by(now.mortality), then, rolled, before.fitted, ledger
    )


def _movement(result: Result, name: str, held: Holding, now: Position, interval: Interval) -> Movement:
    liability, closing = result.portfolios[name], now.holdings[name].mean
    assert result.discount is not None and isinstance(interval.mortality, KeptTable)
    opening, held = held.mean, _on_curve(held)
    if np.array_equal(result.discount.central().forces, interval.now.forces):
        updated = _on_curve(now.holdings[name]).mean
    else:
        updated = value_of(liability, result.mortality, interval.now)
    allowance = held.mean / held.central if held.mean * held.central > 0 else 1.0
    members = updated
    if not interval.mortality.agrees_with(now.mortality):
        members = _with_allowance(
            liability, value_of(liability, interval.mortality, interval.now), held, allowance
        )
    time, deaths, notes = _time_and_deaths(result, name, held, interval, allowance)
    parts = {
        "time": time,
        "membership": members - held.mean - time - deaths,
        "deaths": deaths,
        "assumption": updated - members,
        "interest": (closing - updated) - (opening - held.mean),
    }
    return Movement(opening, parts, closing, tuple(notes))


def _on_curve(held: Holding) -> Holding:
    return held if held.on_curve is None else replace(held, mean=held.on_curve)


def _with_allowance(liability: Liability, central: float, held: Holding, allowance: float) -> float:
    """Premiums can bring another kind's value near zero, where a difference is safer than a ratio."""
    return central * allowance if isinstance(liability, Annuities) else central + held.mean - held.central


def _time_and_deaths(
    result: Result, name: str, held: Holding, interval: Interval, allowance: float
) -> tuple[float, float, list[str]]:
    if isinstance(result.inputs.books[name], AnnuityBook) and held.lives is not None:
        with suppress(InputError):  # someone would by now have outlived the table
            time, deaths, notes = time_and_deaths(result.inputs, name, held, interval)
            return allowance * time, allowance * deaths, notes
    years = np.arange(held.payments.size)
    passed = np.clip(interval.years - years, 0, 1)
    paid = held.payments * passed @ interval.then.factors(years + passed / 2)[0]
    return (
        float((held.mean - paid) / interval.then.factors(interval.years)[0, 0] - held.mean),
        0.0,
        [NOT_FOLLOWED],
    )
