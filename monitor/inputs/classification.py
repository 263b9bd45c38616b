"""The groups to which the rows of a file belong."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd

from models.arrays import Floats, Integers
from models.errors import InputError
from models.mortality.groups import Grouping
from monitor.inputs import limits
from monitor.inputs.table import Table, key, sex_of

FEW_LEVELS = 20
"""A column with no more values than this is a rating factor, whatever its header."""


def banded(values: Floats, edges: Sequence[float]) -> pd.Categorical:
    """The band of each value. A value on a limit is in the band above it."""
    names = [f"{edge:.12g}" for edge in edges]
    labels = [f"under {names[0]}", *(f"{a} to {b}" for a, b in pairwise(names)), f"{names[-1]} and over"]
    codes = np.where(np.isnan(values), -1, np.searchsorted(edges, values, side="right"))
    return pd.Categorical.from_codes(codes, labels)


def as_levels(values: pd.Categorical, levels: Sequence[str], *, sexes: bool = False) -> pd.Categorical:
    """The values under the spelling of `levels`; missing where they match none."""

    def position(value: str) -> int:
        for fold in (str, str.casefold, sex_of if sexes else key):
            matches = [place for place, level in enumerate(levels) if fold(level) == fold(value)]
            if len(matches) == 1 and fold(value):
                return matches[0]
        return -1

    positions = np.array([*(position(str(value)) for value in values.categories), -1])
    return pd.Categorical.from_codes(positions[values.codes], list(levels), validate=False)


@dataclass
class Classifier:
    """Reads each grouping column once. Numeric columns named in `bands` are cut at those limits."""

    table: Table
    bands: Mapping[str, Sequence[float]] = field(default_factory=dict)
    known: dict[str, pd.Categorical] = field(default_factory=dict)
    required: "bool | np.ndarray" = True

    def values(self, column: str) -> pd.Categorical:
        if column not in self.known:
            if column in self.bands:
                numbers = self.table.numbers(column, required=self.required)
                self.known[column] = banded(numbers, self.bands[column])
            elif column == "sex":
                self.known[column] = self.table.sex(required=self.required)
            else:
                self.known[column] = self.table.labels(column, required=self.required)
        return self.known[column]

    def matched(self, column: str, levels: Sequence[str]) -> pd.Categorical:
        """The column under these levels, rejecting the rows that have none of them."""
        values = as_levels(self.values(column), levels, sexes=column == "sex")
        self.table.reject(
            (values.codes < 0) & self.required,
            f"there is no mortality for this {column}",
            column=column if self.table.has(column) else None,
            remedy=f"There is for {', '.join(levels)}.",
        )
        return values

    def locate(self, grouping: Grouping) -> Integers:
        """The position of each row's group, or -1 if it has none."""
        position = np.zeros(len(self.table), np.int64)
        for column, levels in zip(grouping.columns, grouping.levels, strict=True):
            codes = self.matched(column, levels).codes
            position = np.where((position < 0) | (codes < 0), -1, position * len(levels) + codes)
        return position

    def grouping(self, by: Sequence[str], basis: Grouping) -> Grouping:
        """The groups of a study, which keep every level that the basis has, both sexes and every band."""
        given = dict(zip(basis.columns, basis.levels, strict=True))
        columns = [self._usual_name(column, [*given, "sex"]) for column in by]
        for column in columns:
            self.values(column)
        grouping = Grouping.of({column: given.get(column) or self._levels(column) for column in columns})
        remedy = "Name fewer columns in `by`, or cut numeric ones into `bands`."
        limits.check_limit(self.table.name, len(grouping), limits.GROUPS, "groups", remedy)
        for column, levels in zip(grouping.columns, grouping.levels, strict=True):
            if column not in given and column not in self.bands:
                self._refuse_personal(column, len(levels))
        if len(set(grouping.labels)) < len(grouping):
            raise InputError(f'{self.table.name}: values with "/" give two groups one name. Respell them.')
        return grouping

    def _refuse_personal(self, column: str, levels: int) -> None:
        """The names of groups are printed, so they must not be ids, names or birth dates."""
        table = self.table
        personal = table.header(column) in (table.header("id"), table.header("birth_date"))
        if levels > FEW_LEVELS and (personal or 2 * levels > len(table)):
            raise InputError(
                f'{table.name}: grouping by "{table.header(column)}" would single out members in the report. '
                "Remove it from `by` or, if it is numeric, cut it into `bands`."
            )

    def _usual_name(self, column: str, names: Sequence[str]) -> str:
        """So that `by = ["Gender"]` meets a table that is chosen by `sex`."""
        header = self.table.header(column)
        return next((name for name in names if header and self.table.header(name) == header), column)

    def _levels(self, column: str) -> list[str]:
        values = self.values(column)
        if column == "sex":
            return ["M", "F"]
        if column in self.bands:
            return list(values.categories)
        return sorted(map(str, values[self.table.kept].remove_unused_categories().categories), key=_natural)


def _natural(label: str) -> list[str | int]:
    """Sorts "band 2" before "band 10"."""
    return [int(part) if odd % 2 else part for odd, part in enumerate(re.split(r"(\d+)", label.casefold()))]
