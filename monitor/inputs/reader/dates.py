"""Dates in ISO form, day or month first, with named months, compact, or as spreadsheet serial numbers."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitor.inputs.reader.cells import MISSING, Ambiguous, Column, matches
from monitor.inputs.reader.names import key

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
FIRST_YEAR, LAST_YEAR = 1750, 2250
SERIAL_ZERO = date(1899, 12, 30)
_EPOCH = date(1970, 1, 1).toordinal()
# Days since 1970 stand for dates; these two values stand for what is not one.
_BAD, _NO_DATE = -(10**8), 10**8

_MONTH_NAMES = (
    "january januar janvier janv jan janner",
    "february februar fevrier fevr fev feb",
    "march marz maerz mars mar mrz",
    "april avril avr apr",
    "may mai",
    "june juni juin jun",
    "july juli juillet juil jul",
    "august aout aug",
    "september septembre sept sep",
    "october oktober octobre oct okt",
    "november novembre nov",
    "december dezember decembre dec dez",
)
_MONTHS = {name: str(month) for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_TIME = r"(?i)(T|,? +|:)\d\d?:\d\d(:\d\d([.,]\d+)?)? *([AP]M)? *(Z|UTC|GMT|[-+]\d\d(:?\d\d)?)?$"
_PLACEHOLDER = r"^(0+|9{8}|2958465|[0 ./-]{5,}|9999[./-]99[./-]99|99[./-]99[./-]9999|0001-01-01)$"
_NUMERIC = re.compile(r"(\d{1,4}) ?[-/. ] ?(\d\d?) ?[-/. ] ?(\d{1,4})\.?", re.ASCII)
_SERIAL = re.compile(r"(\d{1,5})(?:[.,]\d+)?", re.ASCII)
_WEEKDAY = re.compile(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +")

Fields = tuple[str, str, str]


@dataclass(frozen=True)
class Dates:
    """One value for each distinct text, NaT where it is `blank` or no date, and phrases on the notation."""

    values: np.ndarray
    blank: np.ndarray
    how: tuple[str, ...] = ()
    order: str | None = None


def parse_dates(
    column: Column,
    order: str | None,
    latest_year: int | None,
    hint: Callable[[], str | None],
    serial_zero: date = SERIAL_ZERO,
) -> Dates:
    """The column's dates. If `order` is not given and the column leaves it open, `hint()` is asked."""
    texts = pc.replace_substring_regex(column.texts, _TIME, "")
    missing = matches(texts, MISSING)
    days = np.where(missing | matches(texts, _PLACEHOLDER), _NO_DATE, _iso_days(texts))
    rest = {
        int(i): text
        for i, text in zip(np.flatnonzero(days == _BAD), texts.filter(days == _BAD).to_pylist(), strict=True)
    }
    serials = _serials(rest, column.codes, missing)
    for position, serial in serials.items():
        days[position] = serial_zero.toordinal() - _EPOCH + serial
    shapes = {position: shape for position, text in rest.items() if (shape := _shape(text))}
    short = _two_digit_years(shapes, latest_year)
    order = _fill(days, shapes, order, latest_year, hint)
    phrases = {
        f"dates {ORDERS.get(order or '')}": order,
        "dates as spreadsheet serial numbers": serials,
        f"two-digit years up to {latest_year}": short,
        "placeholder dates such as 9999-12-31 as no date": (~missing & (days == _NO_DATE)).any(),
    }
    values = np.where(np.abs(days) == _NO_DATE, np.datetime64("NaT", "D"), days.astype("datetime64[D]"))
    return Dates(values, days == _NO_DATE, tuple(phrase for phrase, used in phrases.items() if used), order)


def shown_order(columns: Iterable[Column]) -> str | None:
    """The order of day and month, if these columns show one beyond doubt and agree on it."""
    shown = set()
    for column in columns:
        for text in pc.replace_substring_regex(column.texts[:5000], _TIME, "").to_pylist():
            if _NUMERIC.fullmatch(text) and (shape := _shape(text)) and len(shape[1]) > 1:
                days = {order: _day(shape[0], order, 2000) for order in shape[1]}
                possible = [order for order, day in days.items() if day != _BAD]
                # A placeholder is often written by another program than the dates around it.
                if len(possible) == 1 and days[possible[0]] != _NO_DATE:
                    shown.add(possible[0])
    return shown.pop() if len(shown) == 1 else None


def declared_order(header: str) -> str | None:
    """The order in a header such as "Born (dd/mm/yyyy)"."""
    patterns = {"dmy": r"(dd|tt|jj)\W?mm\W?(yy|jj|aa)", "mdy": r"mm\W?dd\W?yy"}
    return next((order for order, pattern in patterns.items() if re.search(pattern, header.lower())), None)


def _iso_days(texts: pa.Array) -> np.ndarray:
    """The usual case, done at once. If any such text is no date, all are left to the slower route."""
    days = np.full(len(texts), _BAD)
    iso = matches(texts, r"^(1[89]|2[01])\d\d-\d\d-\d\d$")
    with suppress(pa.ArrowInvalid):
        days[iso] = texts.filter(iso).cast(pa.date32()).cast(pa.int32()).to_numpy()
    return days


def _serials(texts: dict[int, str], codes: np.ndarray, missing: np.ndarray) -> dict[int, int]:
    """Day counts. One that could be a year or an age is believed only in a column of undoubted ones."""
    found = {i: int(match[1]) for i, text in texts.items() if (match := _SERIAL.fullmatch(text))}
    if not found:
        return found
    sure = {i: serial for i, serial in found.items() if LAST_YEAR < serial < 80_000}
    counts = np.bincount(codes, minlength=len(missing))
    if 2 * counts[list(sure)].sum() <= counts[~missing].sum():
        return {i: serial for i, serial in sure.items() if serial >= 10_000}
    # Spreadsheets count a 29 February 1900 that never was, so they disagree about the first 60 days.
    return {i: serial for i, serial in found.items() if 60 < serial < 80_000}


def _shape(text: str) -> tuple[Fields, tuple[str, ...]] | None:
    """The three fields of a date, and the orders in which they might stand."""
    if len(text) > 40:
        return None
    if match := _NUMERIC.fullmatch(text):
        first, second, third = match.groups()
        orders = ("ymd",) if len(first) > 2 else ("dmy", "mdy") if len(third) > 2 else tuple(ORDERS)
        return (first, second, third), orders
    digits = text.removesuffix(".0")
    if digits.isascii() and digits.isdigit():
        return _compact(digits)
    return _named(text)


def _compact(digits: str) -> tuple[Fields, tuple[str, ...]] | None:
    if len(digits) == 6:
        return (digits[:2], digits[2:4], digits[4:]), tuple(ORDERS)
    # In ddmmyyyy the fifth and sixth digits are a century, which no month can be.
    if len(digits) == 8 and digits[4:6] <= "12":
        return (digits[:4], digits[4:6], digits[6:]), ("ymd",)
    if len(digits) in (7, 8):
        return (digits[:-6], digits[-6:-4], digits[-4:]), ("dmy", "mdy")
    return None


def _named(text: str) -> tuple[Fields, tuple[str, ...]] | None:
    words = re.findall(
        r"[0-9]+|[^\W\d_]+", re.sub(r"(?i)(?<=\d)(st|nd|rd|th|er)\b", "", _WEEKDAY.sub("", text))
    )
    numbers = [word for word in words if word.isascii() and word.isdigit()]
    months = [_MONTHS[key(word)] for word in words if key(word) in _MONTHS]
    if (len(words), len(numbers), len(months)) != (3, 2, 1):
        return None
    return (numbers[0], months[0], numbers[1]), ("ymd" if len(numbers[0]) > 2 else "dmy",)


def _day(fields: Fields, order: str, latest_year: int | None) -> int:
    written, month, day = (fields[order.index(letter)] for letter in "ymd")
    year = int(written)
    if len(written) == 2 and latest_year:
        year = latest_year - (latest_year - year) % 100
    try:
        found = date(year, int(month), int(day))
    except (ValueError, OverflowError):
        return _BAD
    if year == 9999 or (year > LAST_YEAR and (found.month, found.day) in ((12, 31), (1, 1))):
        return _NO_DATE
    return found.toordinal() - _EPOCH if FIRST_YEAR <= year <= LAST_YEAR else _BAD


def _two_digit_years(shapes: dict[int, tuple[Fields, tuple[str, ...]]], latest_year: int | None) -> bool:
    for position, (fields, orders) in shapes.items():
        if max(map(len, fields)) == 2 and any(_day(fields, order, 2000) != _BAD for order in orders):
            if latest_year is None:
                raise Ambiguous(
                    position,
                    "a two-digit year does not give the century. Write years in full, or set "
                    "`latest_year`: 2025 reads them as 1926 to 2025, and { birth_date = 2005, ... } sets "
                    "one for each column.",
                    latest_year=date.today().year,
                )
            return True
    return False


def _fill(
    days: np.ndarray,
    shapes: dict[int, tuple[Fields, tuple[str, ...]]],
    order: str | None,
    latest_year: int | None,
    hint: Callable[[], str | None],
) -> str | None:
    """Put in the day of each shape, and return the order if one had to be chosen."""
    readings = {}
    for position, (fields, orders) in shapes.items():
        possible = {each: day for each in orders if (day := _day(fields, each, latest_year)) != _BAD}
        if len(orders) == 1 or _NO_DATE in possible.values():
            days[position] = max(possible.values(), default=_BAD)
        elif possible:
            readings[position] = possible
    if not readings:
        return None
    order = order or _decide(readings, hint)
    for position, possible in readings.items():
        days[position] = possible.get(order, _BAD)
    return order


def _decide(readings: dict[int, dict[str, int]], hint: Callable[[], str | None]) -> str:
    """The one order that every date of the column allows."""
    remedy = 'Set `date_order` to "dmy" (day first), "mdy" (month first) or "ymd".'
    allowed = [order for order in ORDERS if all(order in possible for possible in readings.values())]
    if not allowed:
        usual = max(ORDERS, key=lambda order: sum(order in possible for possible in readings.values()))
        odd = next(position for position, possible in readings.items() if usual not in possible)
        raise Ambiguous(
            odd,
            f"other dates in the column are written {ORDERS[usual]}, and this one is not. {remedy}",
            date_order=usual,
        )
    for position, possible in readings.items():
        if len({possible[order] for order in allowed}) > 1:
            if (shown := hint()) in allowed:
                return str(shown)
            raise Ambiguous(
                position,
                f"nothing shows which number is the day and which the month. {remedy}",
                date_order=allowed[0],
            )
    return allowed[0]
