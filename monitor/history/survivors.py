"""What the passing of time and the deaths in it did to a book of annuities, on the last update's assumptions.

A history keeps no members. Where the new member file lists deaths with their dates, reading it as at the last
valuation date brings back who was in force then, and each is followed. With V a member's value now if alive,
W that of the spouse's pension that a death would start, and q the chance of having died since,

    time = Σ (1 − q) V + q W − the value then,        deaths = Σ (q − died) (V − W).
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from models.arrays import Booleans, Floats
from models.errors import InputError
from models.mortality.experience import calendar_time
from models.mortality.scenarios import AGES
from models.valuation.annuity.portfolio import Annuities
from models.valuation.lives import Lives
from monitor.exposure.dates import exact_age
from monitor.history.interval import Interval, by_amounts, by_life, survival, terms_of, value_of
from monitor.history.late import late_deaths
from monitor.history.records import Holding
from monitor.inputs.suspicions import cleared_at_death
from monitor.liabilities.annuity import AnnuityBook
from monitor.prepare import Inputs

ESTIMATED = (
    "The member file does not show who died since last time, with their pensions. Time is that of today's "
    "members, scaled to the opening value, and deaths are estimated from the experience's death rates by "
    "group and age. The error of those estimates is in membership."
)
SPOUSES = (
    "Spouses are taken to be still alive, and each death to start the spouse's pension that was assumed. Any "
    "difference from the spouses in the new file is in membership."
)
RISES = (
    "Time includes the share of a year's increase that has accrued. Membership takes that out again until "
    "the amounts in the file rise, and then gives it back."
)


def time_and_deaths(
    inputs: Inputs, name: str, held: Holding, interval: Interval
) -> tuple[float, float, list[str]]:
    """The two parts on the central assumptions, and notes on what had to be estimated."""
    book = inputs.books[name]
    assert isinstance(book, AnnuityBook)
    followed = _in_force_then(inputs, name, book, interval)
    if followed is None:
        then = _restarted(book.annuities, calendar_time(interval.since))
        died, ageing, notes = None, np.array(interval.years), [ESTIMATED]
    else:
        (then, died, ageing), notes = followed, []
    opening = value_of(then, interval.mortality, interval.then)
    if opening <= 0:
        return 0.0, 0.0, notes
    late, late_notes = late_deaths(then, opening, held, interval, inputs, followed=died is not None)
    if interval.years == 0:
        return 0.0, late, late_notes
    notes += [SPOUSES] if then.joint.any() else []
    rising = then.escalation.any() or then.revaluation.any()
    notes += [RISES] if rising and abs(interval.years - round(interval.years)) > 0.01 else []
    chance = 1 - survival(then.lives, interval)
    if died is None:
        # A file that lists its dead, and still could not be followed, lacks their amounts.
        share = _observed_share(then.lives, chance, interval, amounts=not _lists_deaths(book))
    else:
        share = died.astype(float)
    expected, actual = (_value_now(then, dead, ageing, interval) for dead in (chance, share))
    # The new file may hold other amounts or corrected rows; the opening value says how large the book was.
    scale = (held.central + late) / opening
    return scale * (expected - opening), late + scale * (actual - expected), notes + late_notes


def _in_force_then(
    inputs: Inputs, name: str, book: AnnuityBook, interval: Interval
) -> tuple[Annuities, Booleans, Floats] | None:
    """The annuities at the last valuation date, who has died and how far each has aged, if the file tells."""
    if interval.years == 0:
        return book.annuities, np.zeros(len(book.annuities), bool), np.array(0.0)
    if not _lists_deaths(book):
        return None
    settings = next(each for each in inputs.study.liabilities if each.name == name)
    with suppress(InputError):  # the rows of the dead may lack an amount, say
        context = replace(inputs.context, valuation_date=interval.since, readings=[])
        then = settings.read(context, book.annuities.lives.grouping)
        assert isinstance(then, AnnuityBook)
        # Years of age differ in length, so members do not all age by quite the same fraction.
        ageing = exact_age(then.members.dates("birth_date"), inputs.context.dated("Ages")) - then.members.age
        each = np.repeat(np.arange(len(then.members)), then.members.count)
        died = np.isin(then.members.rows, book.members.reconciliation.outside["has died"])[each]
        unpaid = np.broadcast_to(then.annuities.amount == 0, died.shape)
        if not (died.any() and cleared_at_death(unpaid[died].mean(), np.mean(unpaid & ~died))):
            return then.annuities, died, ageing[each]
    return None


def _lists_deaths(book: AnnuityBook) -> bool:
    members = book.members
    dated = members.has("birth_date") and any(map(members.has, ("exit_date", "death_date")))
    return dated and "has died" in members.reconciliation.outside


def _value_now(then: Annuities, dead: Floats, ageing: Floats, interval: Interval) -> float:
    """The book moved on to this valuation date, with the share `dead` of each member gone."""
    years, start = interval.years, calendar_time(interval.since) + interval.years
    waited = np.minimum(then.deferral, years)
    paid = years - waited
    amount = then.amount * (1 + then.revaluation) ** waited * (1 + then.escalation) ** paid
    terms = terms_of(then, deferral=then.deferral - waited)
    terms |= {name: np.maximum(terms[name] - paid, 0) for name in ("guarantee", "term")}
    spouses = then.spouses and _older(then.spouses, ageing, start)
    living = terms | {"amount": amount * np.maximum(1 - dead, 0), "spouses": spouses}
    value = _value_payable(_older(then.lives, ageing, start), living, interval)
    if spouses is not None:
        widowed = {
            "amount": amount * dead * then.reversion * then.married,
            "reversion": 0.0,
            "guarantee": 0.0,
        }
        value += _value_payable(spouses, terms | widowed | {"spouses": None}, interval)
    return value


def _value_payable(lives: Lives, terms: dict[str, Any], interval: Interval) -> float:
    """Those with nothing to be paid are left out, as they may have outlived the table."""
    chosen = np.broadcast_to(terms["amount"] > 0, len(lives))
    if not chosen.any():
        return 0.0
    kept = {name: _where(values, chosen) for name, values in terms.items()}
    return value_of(Annuities(lives.where(chosen), **kept), interval.mortality, interval.now)


def _observed_share(lives: Lives, chance: Floats, interval: Interval, *, amounts: bool) -> Floats:
    """The share of each life that the experience since shows to have died, by `amounts` where it has them."""
    ledger = interval.ledger
    fitted = interval.fitted.regrouped(ledger.grouping)
    # A row for the year to date holds the new deaths together with some that were known.
    running = ledger.times[:, 1] > calendar_time(interval.since)
    new = ledger.take(running | ~ledger.overlapping(*fitted.periods))
    known = fitted.take(fitted.overlapping(*new.periods))
    prefix = "amount_" if amounts and by_amounts(new) and (not len(known) or by_amounts(known)) else ""
    deaths, exposure = (new.cells[prefix + name].sum(axis=0) for name in ("deaths", "exposure"))
    if len(known):
        deaths = deaths - known.cells[prefix + "deaths"].sum(axis=0)
        exposure = (exposure - known.cells[prefix + "exposure"].sum(axis=0)).round(6)
    rate = np.maximum(by_life(lives, ledger, deaths, exposure, np.nan), 0)
    if ledger.exposure_kind == "initial":
        rate = -np.log1p(-np.minimum(rate, 1 - 1e-12))
    return np.where(np.isnan(rate) | (chance == 1), chance, -np.expm1(-rate * interval.years))


def _restarted(book: Annuities, start: float) -> Annuities:
    """The same ages and terms at another date."""
    spouses = book.spouses and _older(book.spouses, 0, start)
    return Annuities(_older(book.lives, 0, start), **terms_of(book, spouses=spouses))


def _older(lives: Lives, years: float | Floats, start: float) -> Lives:
    duration = None if lives.duration is None else lives.duration + years
    return replace(lives, age=np.minimum(lives.age + years, AGES[-1]), duration=duration, start=start)


def _where(values: Any, chosen: Booleans) -> Any:
    if isinstance(values, Lives):
        return values.where(chosen)
    return values[chosen] if np.ndim(values) else values
