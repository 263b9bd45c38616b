"""The release, as at the last valuation date, from deaths before it that were not known then."""

import numpy as np

from models.arrays import Booleans, Floats
from models.mortality.experience import calendar_time
from models.valuation.annuity.portfolio import Annuities
from monitor.history.interval import Interval, by_amounts, by_life, survival, terms_of, value_of
from monitor.history.ledger import DAY, Ledger
from monitor.history.periods import SAME_EXPOSURE
from monitor.history.records import Holding
from monitor.inputs.observed import listed_deaths
from monitor.prepare import Inputs

LATE = (
    "Deaths before the last update that were reported since are valued at the average of their group and "
    "age. The error of that estimate is in membership."
)
AFTER_CUT_OFF = (
    "Members who were valued last time, but were not in force then by the new file, are taken for deaths "
    "after the last cut-off. Each is valued as an average death, and the error of that is in membership."
)
OTHER_LIVES = (
    "The exposure of earlier periods has changed with their deaths, as when a section joins or leaves with "
    "its past. Those deaths are not taken for late ones, and any that are late are released in membership."
)
FEWER = (
    "The member file now has fewer in force at the last valuation date than were valued then. Any who died "
    "before that date, on days that this extract does not restate, are released in membership."
)


def late_deaths(
    then: Annuities, opening: float, held: Holding, interval: Interval, inputs: Inputs, *, followed: bool
) -> tuple[float, list[str]]:
    """`then` is the book at that date, worth `opening`: from the new file if `followed`, else an estimate."""
    assert held.lives is not None and inputs.study.experience is not None
    ledger, fitted = interval.ledger, interval.fitted.regrouped(interval.ledger.grouping)
    again = ledger.take(
        ledger.overlapping(*fitted.periods) & (ledger.times[:, 1] <= calendar_time(interval.since))
    )
    fitted = fitted.take(fitted.overlapping(*again.periods))
    added, release, notes = _added(fitted, again), 0.0, []
    if added.any() and _explains_the_file(added.sum(), then, held, fitted, again):
        return opening - held.central, []
    # A delay curve raises recent exposure with the reports, so there it takes more lives to show a section.
    may_join = inputs.study.experience.late_deaths != "delay-curve" or (
        followed and len(then) > (1 + SAME_EXPOSURE) * held.lives
    )
    if (other := _of_other_lives(added, fitted, again, may_join)).any():
        added[other], notes = 0, [OTHER_LIVES]
    if added.any():
        share = by_life(then.lives, ledger, *_late_and_in_force(added, fitted, again), 0.0)
        gone, back = (_weighted(then, np.maximum(sign * share, 0), interval) for sign in (1, -1))
        release, notes = back - gone, [*notes, LATE]
    if followed and (missing := round(held.lives - len(then) - max(added.sum(), 0))) > 0:
        if unseen := min(missing, _deaths_after_cut_off(inputs, interval)):
            chance = 1 - survival(then.lives, interval)
            release -= _weighted(then, chance * unseen / chance.sum(), interval)
            notes.append(AFTER_CUT_OFF)
        notes += [FEWER] if missing > unseen else []
    return release * held.central / opening, notes


def _change(before: Ledger, now: Ledger, name: str) -> Floats:
    """By period, group and age. If the periods were cut anew, all the change is put in the last."""
    if before.periods == now.periods:
        return now.cells[name] - before.cells[name]
    change = np.zeros_like(now.cells[name])
    change[-1] = now.cells[name].sum(axis=0) - before.cells[name].sum(axis=0)
    return change


def _of_other_lives(added: Floats, before: Ledger, now: Ledger, may_join: bool) -> Booleans:
    """The periods whose exposure moved the same way as their deaths. A late death shortens the exposure."""
    deaths, moved = added.sum(axis=(1, 2)), _change(before, now, "exposure").sum(axis=(1, 2))
    exposure = now.totals("exposure").sum(axis=1 if before.periods == now.periods else None)
    return (np.abs(moved) > SAME_EXPOSURE * exposure) & (deaths * moved > 0) & ((moved < 0) | may_join)


def _added(before: Ledger, now: Ledger) -> Floats:
    """By period, group and age, the deaths gained or lost. One that only changed its band is neither."""
    change = _change(before, now, "deaths")
    net = change.sum(axis=1, keepdims=True).round(9)
    same_way = np.maximum(change * np.sign(net), 0)
    return net * same_way / np.maximum(same_way.sum(axis=1, keepdims=True), 1e-300)


def _explains_the_file(deaths: float, then: Annuities, held: Holding, before: Ledger, now: Ledger) -> bool:
    """Whether these deaths are all that has changed, in lives and in amount."""
    assert held.lives is not None and held.amount is not None
    amounts = np.broadcast_to(then.amount, len(then))
    amount = deaths * amounts.mean() if np.ptp(amounts) == 0 else np.nan
    if now.has("amount_deaths") and before.has("amount_deaths") and np.ptp(amounts) > 0:
        amount = now.cells["amount_deaths"].sum() - before.cells["amount_deaths"].sum()
    return np.allclose((held.lives - len(then), held.amount - amounts.sum()), (deaths, amount), 1e-6, 1e-6)


def _late_and_in_force(added: Floats, before: Ledger, now: Ledger) -> tuple[Floats, Floats]:
    """By group and age, and by amounts if possible. Those may have been raised, so deaths are compared."""
    years = np.ptp(now.times[-1])
    if before.periods != now.periods or not by_amounts(now):
        return added.sum(axis=0), now.cells["exposure"][-1] / years
    deaths, in_force = now.cells["deaths"], now.cells["amount_exposure"][-1] / years
    usual = np.full(deaths.shape, now.cells["amount_exposure"].sum() / now.cells["exposure"].sum())
    each = np.divide(now.cells["amount_deaths"], deaths, out=usual, where=deaths > 0)
    return (added * each).sum(axis=0), in_force


def _deaths_after_cut_off(inputs: Inputs, interval: Interval) -> float:
    """Those now listed between the end of the last update's experience and its valuation date."""
    first = interval.fitted.periods[-1][1] + DAY
    if first > interval.since or interval.years == 0:
        return 0.0
    assert inputs.observed is not None
    listed = listed_deaths(inputs.observed, [(first, interval.since)])
    return 0.0 if listed is None else float(listed.sum())


def _weighted(book: Annuities, weights: Floats, interval: Interval) -> float:
    weighted = Annuities(book.lives, **terms_of(book, amount=book.amount * weights))
    return value_of(weighted, interval.mortality, interval.then) if weights.any() else 0.0
