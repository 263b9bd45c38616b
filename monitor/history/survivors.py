"""What the passing of time and the deaths in it did to a book of annuities, on the last update's assumptions.

A history keeps no members. Where the new member file lists deaths with their dates, reading it as at the last
valuation date brings back who was in force then, and each is followed. With V a member's value now if alive,
W that of the spouse's pension that a death would start, and q the chance of having died since,

    time = Σ (1 − q) V + q W − the value then,        deaths = Σ (q − died) (V − W).
"""

from contextlib import suppress
from dataclasses import dataclass, fields, replace
from datetime import date
from typing import Any

import numpy as np

from models.arrays import Booleans, Floats
from models.errors import InputError
from models.interest.discount import DiscountScenarios
from models.mortality.experience import calendar_time
from models.mortality.scenarios import AGES, MortalityScenarios
from models.valuation.annuity.portfolio import Annuities
from models.valuation.cohorts import Cohorts
from models.valuation.lives import Lives
from monitor.exposure.dates import exact_age
from monitor.history.ledger import Ledger
from monitor.history.records import Holding
from monitor.liabilities.annuity import AnnuityBook
from monitor.prepare import Inputs

AGE_BAND = 10

ESTIMATED = (
    "The member file does not show who died since last time. Time is that of today's members, scaled to "
    "the opening value, and deaths are estimated from the experience's death rates by group and age. The "
    "error of those estimates is in membership."
)
SPOUSES = (
    "Spouses are taken to be still alive, and each death to start the spouse's pension that was assumed. Any "
    "difference from the spouses in the new file is in membership."
)
FEWER = (
    "The member file now has fewer in force at the last valuation date than were valued then. Any who died "
    "before that date, on days that this extract does not restate, are released in membership."
)
RISES = (
    "Time includes the share of a year's increase that has accrued. Membership takes that out again until "
    "the amounts in the file rise, and then gives it back."
)
LATE = (
    "Deaths before the last update that were reported since are valued at the average of their group and "
    "age. The error of that estimate is in membership."
)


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
    opening = _value(then, interval.mortality, interval.then)
    if opening <= 0:
        return 0.0, 0.0, notes
    late, late_notes = _late_deaths(then, opening, held, interval)
    if died is not None and not late and len(then) < (held.lives or 0):
        late_notes = [FEWER]
    if interval.years == 0:
        return 0.0, late, late_notes
    notes += [SPOUSES] if then.joint.any() else []
    rising = then.escalation.any() or then.revaluation.any()
    notes += [RISES] if rising and abs(interval.years - round(interval.years)) > 0.01 else []
    chance = 1 - _survival(then.lives, interval)
    share = _observed_share(then.lives, chance, interval) if died is None else died.astype(float)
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
    members = book.members
    dead = members.reconciliation.outside.get("has died")
    if (
        dead is None
        or not members.has("birth_date")
        or not any(map(members.has, ("exit_date", "death_date")))
    ):
        return None
    settings = next(each for each in inputs.study.liabilities if each.name == name)
    with suppress(InputError):  # the rows of the dead may lack an amount, say
        context = replace(inputs.context, valuation_date=interval.since, readings=[])
        then = settings.read(context, book.annuities.lives.grouping)
        assert isinstance(then, AnnuityBook)
        # Years of age differ in length, so members do not all age by quite the same fraction.
        ageing = exact_age(then.members.dates("birth_date"), inputs.context.dated("Ages")) - then.members.age
        each = np.repeat(np.arange(len(then.members)), then.members.count)
        return then.annuities, np.isin(then.members.rows, dead)[each], ageing[each]
    return None


def _value_now(then: Annuities, dead: Floats, ageing: Floats, interval: Interval) -> float:
    """The book moved on to this valuation date, with the share `dead` of each member gone."""
    years, start = interval.years, calendar_time(interval.since) + interval.years
    waited = np.minimum(then.deferral, years)
    paid = years - waited
    amount = then.amount * (1 + then.revaluation) ** waited * (1 + then.escalation) ** paid
    terms = _terms(then, deferral=then.deferral - waited)
    terms |= {name: np.maximum(terms[name] - paid, 0) for name in ("guarantee", "term")}
    spouses = then.spouses and _older(then.spouses, ageing, start)
    living = terms | {"amount": amount * np.maximum(1 - dead, 0), "spouses": spouses}
    value = _value_of(_older(then.lives, ageing, start), living, interval)
    if spouses is not None:
        widowed = {
            "amount": amount * dead * then.reversion * then.married,
            "reversion": 0.0,
            "guarantee": 0.0,
        }
        value += _value_of(spouses, terms | widowed | {"spouses": None}, interval)
    return value


def _value_of(lives: Lives, terms: dict[str, Any], interval: Interval) -> float:
    """Those with nothing to be paid are left out, as they may have outlived the table."""
    chosen = np.broadcast_to(terms["amount"] > 0, len(lives))
    if not chosen.any():
        return 0.0
    kept = {name: _where(values, chosen) for name, values in terms.items()}
    return _value(Annuities(lives.where(chosen), **kept), interval.mortality, interval.now)


def _late_deaths(
    then: Annuities, opening: float, held: Holding, interval: Interval
) -> tuple[float, list[str]]:
    """The release, as at the last valuation date, from deaths before it that were not known then."""
    ledger, fitted = interval.ledger, interval.fitted.regrouped(interval.ledger.grouping)
    again = ledger.take(
        ledger.overlapping(*fitted.periods) & (ledger.times[:, 1] <= calendar_time(interval.since))
    )
    fitted = fitted.take(fitted.overlapping(*again.periods))
    added = again.cells["deaths"].sum(axis=0) - fitted.cells["deaths"].sum(axis=0)
    if not np.abs(added).max() > 1e-9 or held.lives is None or held.amount is None:
        return 0.0, []
    amounts = np.broadcast_to(then.amount, len(then))
    late_amount = added.sum() * amounts.mean() if np.ptp(amounts) == 0 else np.nan
    if again.has("amount_deaths") and fitted.has("amount_deaths") and np.ptp(amounts) > 0:
        late_amount = again.cells["amount_deaths"].sum() - fitted.cells["amount_deaths"].sum()
    missing = (held.lives - len(then), held.amount - amounts.sum())
    if np.allclose(missing, (added.sum(), late_amount), 1e-6, 1e-6):
        return opening - held.central, []  # they are all that has changed in the file
    share = _by_life(then.lives, ledger, *_late_and_in_force(fitted, again), 0.0)
    gone, back = (_weighted(then, np.maximum(sign * share, 0), interval) for sign in (1, -1))
    return (back - gone) * held.central / opening, [LATE]


def _late_and_in_force(before: Ledger, now: Ledger) -> tuple[Floats, Floats]:
    """By group and age, and by amounts if possible. Those may have been raised, so deaths are compared."""
    years = np.ptp(now.times[-1])
    if before.periods != now.periods or not now.has("amount_deaths"):
        late = now.cells["deaths"].sum(axis=0) - before.cells["deaths"].sum(axis=0)
        return late, now.cells["exposure"][-1] / years
    deaths, in_force = now.cells["deaths"], now.cells["amount_exposure"][-1] / years
    usual = np.full(deaths.shape, now.cells["amount_exposure"].sum() / now.cells["exposure"].sum())
    each = np.divide(now.cells["amount_deaths"], deaths, out=usual, where=deaths > 0)
    return ((deaths - before.cells["deaths"]) * each).sum(axis=0), in_force


def _observed_share(lives: Lives, chance: Floats, interval: Interval) -> Floats:
    """The share of each life that the experience since shows to have died, by amounts where it has them."""
    ledger = interval.ledger
    new = ledger.take(~ledger.overlapping(*interval.fitted.periods))
    prefix = "amount_" if new.has("amount_deaths") else ""
    deaths, exposure = (new.cells[prefix + name].sum(axis=0) for name in ("deaths", "exposure"))
    rate = _by_life(lives, ledger, deaths, exposure, np.nan)
    if ledger.exposure_kind == "initial":
        rate = -np.log1p(-np.minimum(rate, 1 - 1e-12))
    return np.where(np.isnan(rate) | (chance == 1), chance, -np.expm1(-rate * interval.years))


def _by_life(lives: Lives, ledger: Ledger, top: Floats, bottom: Floats, otherwise: float) -> Floats:
    """A ratio of cells by group and age, for each life's group and band of ages."""
    top, bottom = (np.add.reduceat(cells, AGES[::AGE_BAND], axis=1) for cells in (top, bottom))
    ratio = np.divide(top, bottom, out=np.full(top.shape, otherwise), where=bottom > 0)
    return ratio[lives.grouping.within(ledger.grouping)[lives.group], (lives.age // AGE_BAND).astype(int)]


def _survival(lives: Lives, interval: Interval) -> Floats:
    cohorts, uniform = Cohorts.of(interval.mortality, lives), interval.mortality.within_year == "uniform"
    table = cohorts.hazards(interval.mortality)[0]
    return cohorts.survival(table, np.arange(len(lives)), [interval.years], uniform=uniform)[:, 0]


def _weighted(book: Annuities, weights: Floats, interval: Interval) -> float:
    weighted = Annuities(book.lives, **_terms(book, amount=book.amount * weights))
    return _value(weighted, interval.mortality, interval.then) if weights.any() else 0.0


def _restarted(book: Annuities, start: float) -> Annuities:
    """The same ages and terms at another date."""
    spouses = book.spouses and _older(book.spouses, 0, start)
    return Annuities(_older(book.lives, 0, start), **_terms(book, spouses=spouses))


def _older(lives: Lives, years: float | Floats, start: float) -> Lives:
    duration = None if lives.duration is None else lives.duration + years
    return replace(lives, age=np.minimum(lives.age + years, AGES[-1]), duration=duration, start=start)


def _terms(book: Annuities, **changes: Any) -> dict[str, Any]:
    terms = {field.name: getattr(book, field.name) for field in fields(book) if field.name != "lives"}
    return terms | changes


def _where(values: Any, chosen: Booleans) -> Any:
    if isinstance(values, Lives):
        return values.where(chosen)
    return values[chosen] if np.ndim(values) else values


def _value(book: Annuities, mortality: MortalityScenarios, discount: DiscountScenarios) -> float:
    return float(book.expected(mortality, discount)[0])
