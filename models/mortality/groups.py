"""Groups of lives, defined by the values of columns such as sex or pension band."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from models.arrays import Integers
from models.errors import InputError

__all__ = ["Grouping"]


@dataclass(frozen=True)
class Grouping:
    """Every combination of the levels of some columns. With no columns there is one group, `all`.

    >>> Grouping.of({"sex": ["M", "F"], "band": ["low", "high"]}).labels
    ('M/low', 'M/high', 'F/low', 'F/high')
    """

    columns: tuple[str, ...] = ()
    levels: tuple[tuple[str, ...], ...] = ()

    @classmethod
    def of(cls, levels: Mapping[str, Iterable[str]]) -> "Grouping":
        return cls(tuple(levels), tuple(tuple(map(str, values)) for values in levels.values()))

    def __len__(self) -> int:
        return int(np.prod([len(values) for values in self.levels]))

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple("/".join(values) or "all" for values in product(*self.levels))

    @property
    def attributes(self) -> dict[str, list[str]]:
        """The value of each column for each group in turn."""
        return dict(zip(self.columns, map(list, zip(*product(*self.levels), strict=True)), strict=True))

    def locate(self, attributes: Mapping[str, Any], lives: int) -> Integers:
        """The position of each life's group, given each column's values (or one value for all)."""
        position = np.zeros(lives, dtype=np.int64)
        for column, levels in zip(self.columns, self.levels, strict=True):
            if column not in attributes:
                raise InputError(f"Mortality depends on {column!r}, so every life needs a value for it.")
            position = position * len(levels) + _level_numbers(column, attributes[column], levels)
        return position

    def join(self, other: "Grouping") -> "Grouping":
        """The groups that both can tell apart. A column of both keeps the levels that they share."""
        levels = dict(zip(self.columns, self.levels, strict=True))
        for column, values in zip(other.columns, other.levels, strict=True):
            levels[column] = tuple(value for value in levels.get(column, values) if value in values)
            if not levels[column]:
                raise InputError(f"The mortality bases have no value of {column!r} in common.")
        return Grouping.of(levels)

    def within(self, coarser: "Grouping") -> Integers:
        """For each of these groups, the position of the group of `coarser` that holds it."""
        return coarser.locate(self.attributes, len(self))


def _level_numbers(column: str, values: Any, levels: tuple[str, ...]) -> Integers:
    import pandas as pd

    codes, seen = pd.factorize(pd.Series(values), use_na_sentinel=False)
    for value in map(str, seen):
        if value not in levels:
            known = ", ".join(levels)
            raise InputError(f"There is no mortality for {column} {value!r}; there is for {known}.")
    return np.array([levels.index(str(value)) for value in seen], dtype=np.int64)[codes]
