"""Numbers with either decimal mark, thousands separators, currency signs and percent signs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitor.inputs.reader.cells import MISSING, Ambiguous, Column, matches, raw_bytes

CURRENCY = r"(?:US|CA|AU|NZ|[CA])?\$|[£€¥₹]|EUR|GBP|USD|CHF|CAD|AUD|NZD|ZAR|SEK|NOK|DKK|JPY|INR"
_PLAIN = r"^-?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?$"
_LIKE_THOUSANDS = r"^-?[1-9]\d{0,2}[.,]\d{3}$"
_SPACERS = r"[\x{00a0}\x{202f}\x{2009}'’]"
_TIDYING = (
    (r"[−–]", "-"),
    (rf"^([-(]?) *(?:{CURRENCY}) *", r"\1"),
    (rf" *(?:{CURRENCY}) *(\)?)$", r"\1"),
    (r" *[%‰](\)?)$", r"\1"),
    (r"^\((.+)\)$", r"-\1"),
    (r"^(.*\d)-$", r"-\1"),
    (r"^ *\+? *", ""),
)


def _notation(decimal: str) -> str:
    """Thousands come in threes, or in twos and a last three as in India."""
    mark, other = (r"\.", ",") if decimal == "." else (",", r"\.")
    whole = rf"\d+|[1-9]\d{{0,2}}(({other}\d{{3}})+|( \d{{3}})+)|[1-9]\d?({other}\d\d)+{other}\d{{3}}"
    return rf"^-?(({whole})({mark}\d*)?|{mark}\d+)([eE][-+]?\d{{1,3}})?$"


@dataclass(frozen=True)
class Numbers:
    """One value for each distinct text, NaN where it is `blank` or no number, and the decimal mark used."""

    values: np.ndarray
    blank: np.ndarray
    decimal: str | None = None


def parse_numbers(
    column: Column, decimal: str | None, hint: Callable[[bool], str | None], power: int = 0
) -> Numbers:
    """The column's numbers times 10 ** `power`, unless a cell has its own % or ‰.

    If `decimal` is not given and the column leaves it open, `hint` is asked, and told whether the
    doubt is only over points in bare numbers, which some formats can vouch for.
    """
    if decimal != "," and not power and (plain := _plain(column.texts)):
        return plain
    texts, blank, odd = _tidy(column.texts)
    point, comma = _fits(texts, odd)
    written = ~column.typed
    if decimal is None:
        decimal = _decide(column, texts, point & written, comma & written, hint)
    with_comma = written & (decimal == ",")
    valid = np.where(with_comma, comma, point)
    powers = np.full(len(texts), power)
    if odd.any() or decimal == ",":
        _one_currency(column.texts)
        powers[matches(column.texts, "%")], powers[matches(column.texts, "‰")] = -2, -3
        swapped = pc.replace_substring(pc.replace_substring(texts, ".", ""), ",", ".")
        texts = pc.replace_substring_regex(pc.if_else(with_comma, swapped, texts), "[ ,]", "")
    values = np.full(len(texts), np.nan)
    values[valid] = _scaled(texts.filter(valid), powers[valid])
    values[np.isinf(values)] = np.nan
    return Numbers(values, blank, decimal)


def shown_decimal(columns: Iterable[Column]) -> str | None:
    """The decimal mark, if these columns show one beyond doubt and agree on it."""
    marks = set()
    for column in columns:
        texts, _, odd = _tidy(column.texts.filter(~column.typed)[:5000])
        point, comma = _fits(texts, odd)
        marks |= {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}
    return marks.pop() if len(marks) == 1 else None


def _plain(texts: pa.Array) -> Numbers | None:
    """The usual case, done at once: bare digits, and points if the first texts show them to be decimal."""
    data, offsets = raw_bytes(texts)
    if data.min(initial=ord("-")) < ord("-") or data.max(initial=0) > ord("9") or (data == ord("/")).any():
        return None  # Only "-./" and the digits lie in that range.
    marks = (data == ord(".")).any()
    if marks and not matches(texts[:1000], r"\.(\d\d?|\d{4,})$|^0\.").any():
        return None
    blank = offsets[1:] == offsets[:-1]
    filled = pc.if_else(blank, None, texts) if blank.any() else texts
    try:
        values = filled.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
    except pa.ArrowInvalid:
        return None
    return None if np.isinf(values).any() else Numbers(values, blank, "." if marks else None)


def _tidy(texts: pa.Array) -> tuple[pa.Array, np.ndarray, np.ndarray]:
    """The texts without signs and brackets; which are blank; and which were more than plain digits."""
    odd = ~matches(texts, _PLAIN)
    blank = odd.copy()
    blank[odd] = matches(texts.filter(odd), MISSING)
    odd &= ~blank
    if odd.any():
        tidied = pc.replace_substring_regex(texts.filter(odd), _SPACERS, " ")
        for pattern, replacement in _TIDYING:
            tidied = pc.replace_substring_regex(tidied, pattern, replacement, max_replacements=1)
        texts = pc.replace_with_mask(texts, pa.array(odd), tidied)
    return texts, blank, odd


def _fits(texts: pa.Array, odd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which texts are numbers with a decimal point, and which with a decimal comma."""
    return matches(texts, _notation(".") if odd.any() else _PLAIN), matches(texts, _notation(","))


def _decide(
    column: Column, texts: pa.Array, point: np.ndarray, comma: np.ndarray, hint: Callable[[bool], str | None]
) -> str | None:
    only_point, only_comma = point & ~comma, comma & ~point
    remedy = 'Set `decimal` to "." or ","'
    if only_point.any() and only_comma.any():
        rarer = min(only_point, only_comma, key=lambda only: only[column.codes].sum())
        raise Ambiguous(
            rarer.argmax(), f"the column has both decimal points and decimal commas. {remedy}.", decimal="."
        )
    if only_point.any() or only_comma.any():
        return "." if only_point.any() else ","
    open_to_doubt = point & comma & matches(texts, _LIKE_THOUSANDS)
    if not open_to_doubt.any():
        return None
    commas = open_to_doubt & matches(texts, ",")
    mark, first = (",", commas.argmax()) if commas.any() else (".", open_to_doubt.argmax())
    if mark == "," and matches(column.texts, r"^[-(]?[£$]")[first]:
        return "."
    if decimal := hint(mark == "." and not matches(column.texts, CURRENCY)[first]):
        return decimal
    raise Ambiguous(
        first, f'nothing shows whether "{mark}" marks decimals or thousands. {remedy}.', decimal="."
    )


def _one_currency(texts: pa.Array) -> None:
    signs = pc.struct_field(pc.extract_regex(texts, f"(?P<sign>{CURRENCY})"), "sign")
    found = signs.drop_null().unique().to_pylist()
    same = {"€": "EUR", "£": "GBP", "$": "USD", "US$": "USD"}
    for sign in found[1:]:
        if same.get(sign, sign) != same.get(found[0], found[0]):
            explanation = (
                f"the column has amounts in both {found[0]} and {sign}. Convert them to one currency."
            )
            raise Ambiguous(pc.index(signs, sign).as_py(), explanation)


def _scaled(texts: pa.Array, powers: np.ndarray) -> np.ndarray:
    """The power goes into the exponent, so that "1.1%" is the very same float as "0.011"."""
    if powers.any():
        parts = pc.extract_regex(texts, r"(?P<digits>[^eE]+)[eE]?\+?(?P<exponent>.*)")
        exponents = pc.replace_substring_regex(parts.field("exponent"), "^$", "0").cast(pa.int64())
        texts = pc.binary_join_element_wise(
            parts.field("digits"), pc.add(exponents, powers).cast(pa.string()), "e"
        )
    return texts.cast(pa.float64()).to_numpy()
