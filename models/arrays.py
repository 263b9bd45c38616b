"""Names for array types, and one validator for each kind of number."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from models.errors import InputError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]
Records = NDArray[Any]


def require(name: str, values: ArrayLike, valid: ArrayLike, rule: str) -> None:
    """Refuse `values` unless all are `valid`, quoting the first that is not."""
    if not np.all(valid):
        offender = np.broadcast_to(values, np.shape(valid))[np.logical_not(valid)].flat[0]
        raise InputError(f"{name} must be {rule}, not {offender:g}.")


def finite(name: str, values: ArrayLike) -> Floats:
    """A read-only copy of `values`, so that later changes by the caller cannot reach a model."""
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers, not {values!r}.") from None
    require(name, array, np.isfinite(array), "a finite number")
    array.flags.writeable = False
    return array


def non_negative(name: str, values: ArrayLike) -> Floats:
    array = finite(name, values)
    require(name, array, array >= 0, "zero or more")
    return array


def positive(name: str, values: ArrayLike) -> Floats:
    array = finite(name, values)
    require(name, array, array > 0, "above zero")
    return array


def probability(name: str, values: ArrayLike) -> Floats:
    array = finite(name, values)
    require(name, array, (array >= 0) & (array <= 1), "a probability between 0 and 1")
    return array


def whole(name: str, value: Any, least: int | None = None, most: int | None = None) -> int:
    """One whole number, from `least` to `most` where they are given."""
    number = finite(name, value)
    rule = "a whole number" + ("" if least is None else f" from {least:,}")
    rule += "" if most is None else f" to {most:,}"
    if number.ndim:
        raise InputError(f"{name} must be {rule}, not an array.")
    within = (least is None or number >= least) and (most is None or number <= most)
    require(name, number, within and number % 1 == 0, rule)
    return int(number)


def draw_count(draws: Any, least: int = 1) -> int:
    return whole("The number of draws", draws, least)
