"""Ages written as words or bands: "65 Jahre", "65-69", "110+", "under 1"."""

import re
from collections.abc import Iterable

import numpy as np

_UNITS = re.compile(r"\b(aged?|alter|von|de)\b|(?<![a-z])(years?( old)?|yrs?|y|jahren?|jahr|ans?)\b\.?")
_AGE = r"(\d{1,3})"
_SINGLE = re.compile(r"(\d{1,3}(?:[.,]\d+)?)", re.ASCII)
_OPEN = re.compile(
    rf"(?:>=|≥|ab){_AGE}|{_AGE}(?:\+|plus|(?:and|or|&)(?:over|older|above|more|up)|(?:und|oder)(?:älter|mehr)|(?:et|ou)plus)",
    re.ASCII,
)
_UNDER = re.compile(rf"(?:<|under|unter|lessthan|moins){_AGE}", re.ASCII)
_UP_TO = re.compile(rf"{_AGE}(?:bisunter|tounder|-<){_AGE}|\[{_AGE}[,;-]{_AGE}[)\[]", re.ASCII)
_BAND = re.compile(rf"{_AGE}(?:[-–—]|to|bis|à){_AGE}", re.ASCII)


def parse_ages(texts: Iterable[str]) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of each text, the upper one exclusive, and NaN where it is not an age.

    "65" gives (65, 66), "65-69" gives (65, 70) and "110+" gives (110, inf). Where bands share their
    ends, as "60-65" and "65-70" do, the end belongs to the later band.
    """
    lower, upper, banded = np.array([_bounds(text) for text in texts], float).reshape(-1, 3).T
    bands = banded > 0
    followed = bands & (upper - 1 <= np.nanmax(lower, initial=0))
    if followed.any() and np.isin(upper[followed] - 1, lower[bands | np.isinf(upper)]).all():
        upper = upper - bands
    return lower, upper


def _bounds(text: str) -> tuple[float, float, bool]:
    words = _UNITS.sub("", text[:60].lower())
    if re.search(r"\d\s+\d", words):
        return np.nan, np.nan, False
    words = "".join(words.split())
    if _SINGLE.fullmatch(words):
        age = float(words.replace(",", "."))
        return age, age + 1, False
    for pattern in (_OPEN, _UNDER, _UP_TO, _BAND):
        if match := pattern.fullmatch(words):
            ages = [int(group) for group in match.groups() if group]
            lower = 0 if pattern is _UNDER else ages[0]
            upper = np.inf if pattern is _OPEN else ages[-1] + (pattern is _BAND)
            if lower < upper:
                return lower, upper, pattern is _BAND and ages[0] < ages[1]
    return np.nan, np.nan, False
