"""What the terms of an annuity may be."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, finite, require
from models.errors import InputError

TIMINGS = ("advance", "arrears")

Rule = tuple[Callable[[Any], Any], str]
_YEARS: Rule = (lambda years: (years >= 0) & (years <= 100), "from 0 to 100 years")
_GROWTH: Rule = (lambda rate: abs(rate) < 0.5, "between -0.5 and 0.5 (write 3% as 0.03)")
_SHARE: Rule = (lambda share: (share >= 0) & (share <= 1), "from 0 to 1 (write 50% as 0.5)")
RULES: dict[str, Rule] = {
    "amount": (lambda amount: amount >= 0, "zero or more"),
    "frequency": (
        lambda times: np.isin(times, range(1, 366)),
        "a whole number of payments a year, from 1 to 365",
    ),
    "deferral": _YEARS,
    "revaluation": _GROWTH,
    "escalation": _GROWTH,
    "guarantee": _YEARS,
    "term": (lambda years: years >= 0, "zero or more"),
    "reversion": _SHARE,
    "married": _SHARE,
}
"""What each term may be, as a test and in words."""


def checked(name: str, values: ArrayLike) -> Floats:
    array, (valid, rule) = finite(name, values), RULES[name]
    require(name, array, valid(array), rule)
    return array


def checked_timing(values: ArrayLike) -> Any:
    timing = np.array(values, dtype=str)
    for unknown in timing[~np.isin(timing, TIMINGS)][:1]:
        raise InputError(f'timing must be "advance" or "arrears", not "{unknown}".')
    return timing
