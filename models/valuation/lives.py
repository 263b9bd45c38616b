"""The lives that a liability depends on, as plain arrays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Booleans, Floats, Integers, finite, non_negative, require
from models.errors import InputError
from models.mortality.groups import Grouping
from models.mortality.scenarios import OLDEST_AGE

__all__ = ["Lives"]

OTHER_SEX = {"M": "F", "F": "M"}
FOR_LIFE = 1000.0
"""The term of payments that only death ends."""


def per_life(name: str, values: Any, lives: int) -> Any:
    """`values`, once it is known that there is one for all lives or one for each."""
    if np.shape(values) not in ((), (lives,)):
        raise InputError(
            f"{name} needs one value for all lives or one for each of the {lives:,}, "
            f"not an array of shape {np.shape(values)}."
        )
    return values


def at_most(years: Any, most: float) -> Any:
    """Years that may be infinite, cut to `most`. What is not a number is left for a validator to refuse."""
    try:
        return np.minimum(np.asarray(years, dtype=np.float64), most)
    except (TypeError, ValueError):
        return years


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Lives:
    """People alive at the valuation date, at their exact ages.

    `group` is each one's position in `grouping`, which must tell apart all that the mortality does.
    `duration` is the years since selection; without it, ultimate rates apply. `start` is the valuation
    date as a calendar time (the end of 2024 is 2025.0), needed if mortality changes with the calendar.

    >>> Lives.of([65.0, 70.25], sex=["M", "F"], start=2025.0)
    <Lives: 2 aged 65 to 70.25>
    """

    age: Floats
    group: Integers
    grouping: Grouping
    duration: Floats | None
    start: float | None

    def __init__(
        self,
        age: ArrayLike,
        group: ArrayLike = 0,
        grouping: Grouping | None = None,
        duration: ArrayLike | None = None,
        start: float | None = None,
    ) -> None:
        age = np.atleast_1d(non_negative("An age", age))
        require("An age", age, age < OLDEST_AGE + 1, f"below {OLDEST_AGE + 1}")
        if age.ndim != 1 or age.size == 0:
            raise InputError(f"Give one age for each life, and at least one; these have shape {age.shape}.")
        grouping = Grouping() if grouping is None else grouping
        group = per_life("The group", finite("A group's position", group), age.size)
        known = (group >= 0) & (group < len(grouping)) & (group % 1 == 0)
        require("A group's position", group, known, f"a whole number from 0 to {len(grouping) - 1}")
        if duration is not None:
            duration = non_negative("A duration", at_most(duration, OLDEST_AGE))
            duration = np.broadcast_to(per_life("The duration", duration, age.size), age.shape)
        start = None if start is None else float(finite("The calendar time `start`", start))
        group = np.broadcast_to(group.astype(np.int64), age.shape)
        vars(self).update(age=age, group=group, grouping=grouping, duration=duration, start=start)

    @classmethod
    def of(
        cls, age: ArrayLike, *, duration: ArrayLike | None = None, start: float | None = None, **columns: Any
    ) -> "Lives":
        """Lives grouped by the values of named columns, such as `sex="F"` or `band=["low", "high"]`."""
        import pandas as pd

        count = np.size(age)
        columns = {name: per_life(name, values, count) for name, values in columns.items()}
        grouping = Grouping.of({name: pd.Series(values).unique() for name, values in columns.items()})
        return cls(age, grouping.locate(columns, count), grouping, duration, start)

    def __len__(self) -> int:
        return self.age.size

    def where(self, chosen: Booleans | Integers | slice) -> "Lives":
        """Some of these lives, by a mask or by their positions, which may repeat."""
        duration = None if self.duration is None else self.duration[chosen]
        return replace(self, age=self.age[chosen], group=self.group[chosen], duration=duration)

    def spouses(self, age: ArrayLike, sex: ArrayLike | None = None) -> "Lives":
        """A spouse for each life, on ultimate rates, in the same group but of the other sex or of `sex`."""
        age = np.broadcast_to(per_life("The spouse's age", np.asarray(age), len(self)), len(self))
        if "sex" not in self.grouping.columns:
            return Lives(age, self.group, self.grouping, start=self.start)
        columns = {name: np.array(values)[self.group] for name, values in self.grouping.attributes.items()}
        if sex is None:
            if unknown := set(self.grouping.attributes["sex"]) - set(OTHER_SEX):
                raise InputError(f"The other sex of {min(unknown)!r} is unknown: give the spouse's sex.")
            sex = np.where(columns["sex"] == "M", "F", "M")
        return Lives.of(age, duration=None, start=self.start, **columns | {"sex": sex})

    def __repr__(self) -> str:
        return f"<Lives: {len(self):,} aged {self.age.min():.4g} to {self.age.max():.4g}>"
