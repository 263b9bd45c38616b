"""The `[basis]` section of a study, and the same from a script."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import product
from math import prod
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import Field, PlainValidator, StrictInt, ValidationError, ValidationInfo

from models.errors import InputError
from models.mortality.basis import Basis
from models.mortality.improvement import ImprovementScale
from models.mortality.laws import Law
from models.mortality.scenarios import WithinYear
from models.mortality.table import Closure, LifeTable
from monitor.context import Context
from monitor.fingerprint import fingerprint
from monitor.inputs import limits
from monitor.inputs.rates import choices
from monitor.inputs.rates.files import Found, read_scales, read_tables, same
from monitor.inputs.rates.source import Group, RateSource
from monitor.inputs.reading import Reading
from monitor.inputs.table import key, sex_of
from monitor.settings import Settings

Value = TypeVar("Value")
Cells = list[tuple[Group, Value]]


def _one_or_by_group(parse: Callable[[Any, ValidationInfo], Any]) -> PlainValidator:
    def validate(value: Any, info: ValidationInfo) -> Any:
        return choices.by_group(value, lambda each: parse(each, info))

    return PlainValidator(validate)


class BasisSettings(Settings):
    """The assumption as it stands. The first four keys each take one value, or one for each group."""

    table: Annotated[Any, _one_or_by_group(choices.table)]
    improvement: Annotated[Any, _one_or_by_group(choices.improvement)] = None
    multiplier: Annotated[Any, _one_or_by_group(choices.multiplier)] = 1.0
    age_rating: Annotated[Any, _one_or_by_group(choices.age_rating)] = 0
    by: str | Annotated[tuple[str, ...], Field(min_length=1)] = "sex"
    base_year: Annotated[StrictInt, Field(ge=1600, le=2300)] | None = None
    closure: Closure | None = None
    age_basis: Literal["exact", "last-birthday"] = "exact"
    within_year: WithinYear = "constant-force"
    select: bool = True

    def read(self, context: Context) -> Basis:
        parts = {
            "table": self._cells(self.table, read_tables, context),
            "improvement": self._cells(self.improvement, read_scales, context),
            "multiplier": list(self._entries(self.multiplier)),
            "age_rating": list(self._entries(self.age_rating)),
        }
        columns, groups = _combinations(parts)
        if "by" in self.model_fields_set and (unused := [name for name in self._by if name not in columns]):
            raise InputError(f"[basis] has `by` = {unused[0]!r}, but nothing in it differs by that column.")
        tables, scales, years = {}, {}, set()
        for group in groups:
            found, scale, multiplier, rating = (_for(group, cells, name) for name, cells in parts.items())
            found = found if isinstance(found, Found) else Found(found)
            if found.projection is not None:
                self._check_projected(found, scale, rating)
            levels = tuple(group.values())
            label = levels[0] if len(levels) == 1 else levels
            tables[label] = self._adjusted(found.table, multiplier, rating)
            scales[label] = found.projection or scale
            years.add(found.year)
        year = self._base_year(years, improves=any(scales.values()))
        improvement = {label: scale or ImprovementScale(np.zeros(1)) for label, scale in scales.items()}
        if not columns:
            return Basis(tables[()], scales[()], year, within_year=self.within_year)
        by = columns[0] if len(columns) == 1 else columns
        return Basis(tables, improvement if any(scales.values()) else None, year, by, self.within_year)

    @property
    def _by(self) -> tuple[str, ...]:
        names = (self.by,) if isinstance(self.by, str) else self.by
        return tuple("sex" if key(name) in ("sex", "gender") else name for name in names)

    def _entries(self, setting: Any) -> Iterator[tuple[Group, Any]]:
        """Each value of a key, with the group that it is for."""
        if not isinstance(setting, Mapping):
            yield {}, setting
            return
        by, others = self._by, [name for name in self._by if name != "sex"]
        for label, value in setting.items():
            levels = label.split("/") if len(by) > 1 else [label]
            names: tuple[str, ...] = by
            if len(levels) == 1 < len(by) and "sex" in by:
                names = ("sex",) if all(map(sex_of, setting)) else tuple(others)
            if len(levels) != len(names):
                raise InputError(f'[basis]: write the group {label!r} as "{"/".join(by)}", a value of each.')
            yield {name: _level(name, level) for name, level in zip(names, levels, strict=True)}, value

    def _cells(self, setting: Any, read: Callable[..., tuple[Cells, Reading]], context: Context) -> Cells:
        cells = []
        for group, value in self._entries(setting):
            if isinstance(value, LifeTable) or (isinstance(value, ImprovementScale) and value.rates.size > 1):
                context.record(Reading(value.name, fingerprint(value), ("given by a script",)))
            if not isinstance(value, RateSource):
                cells.append((group, value.table() if isinstance(value, Law) else value))
                continue
            found, reading = read(value, self._by, group)
            context.record(reading)
            if not found:
                raise InputError(f"{reading.name} has no rates for {_words(group)}. Give a file that has.")
            cells += [(own | group, each) for own, each in found]
        return cells

    def _adjusted(self, table: LifeTable, multiplier: float, rating: int) -> LifeTable:
        table = replace(
            table, closure=self.closure or table.closure, select=table.select if self.select else None
        )
        if self.age_basis == "last-birthday":
            table = table.from_last_birthday()
        return table.rated(rating).scaled(multiplier)

    def _check_projected(self, found: Found, scale: ImprovementScale | None, rating: int) -> None:
        if scale is not None or rating or self.base_year not in (None, found.year):
            raise InputError(
                'A table read with `year = "all"` has its own improvement. '
                "Leave out `improvement`, `base_year` and `age_rating`, or choose one year."
            )

    def _base_year(self, years: set[int | None], improves: bool) -> int | None:
        """The year given, or else the one that all the tables say that they hold for."""
        if self.base_year is not None or not improves:
            return self.base_year
        if len(years) > 1 or None in years:
            raise InputError(
                "Improvement needs `base_year` under [basis]: the year for which the tables hold."
            )
        return next(iter(years))


def _level(column: str, level: str) -> str:
    if column != "sex":
        return level.strip()
    if (sex := sex_of(level)) is None:
        raise InputError(
            f"[basis] has the group {level!r}, which is not a sex. Write M or F, name the column that holds "
            "it with `by`, or add the `file` or `law` that this setting belongs to."
        )
    return sex


def _words(group: Group) -> str:
    return " and ".join(f"{column} {level!r}" for column, level in group.items()) or "all lives"


def _combinations(parts: Mapping[str, Cells]) -> tuple[tuple[str, ...], list[Group]]:
    """The columns on which anything depends, and every combination of their values."""
    levels: dict[str, dict[str, str]] = {}
    for group, _ in (cell for cells in parts.values() for cell in cells):
        for column, level in group.items():
            levels.setdefault(column, {}).setdefault(" ".join(level.casefold().split()), level)
    combinations = product(*(spellings.values() for spellings in levels.values()))
    size, remedy = prod(map(len, levels.values())), "Merge some of them."
    limits.check_limit("The basis", size, limits.GROUPS, f"groups by {', '.join(levels)}", remedy)
    return tuple(levels), [dict(zip(levels, values, strict=True)) for values in combinations]


def _for(group: Group, cells: Cells, name: str) -> Any:
    found = [value for own, value in cells if all(same(group[column], own[column]) for column in own)]
    if len(found) != 1:
        raise InputError(
            f"[basis] has {len(found) or 'no'} values of `{name}` for {_words(group)}. Give one."
        )
    return found[0]


def read_basis(table: Any, **keys: Any) -> Basis:
    """A basis from the keys of `[basis]`. What is suspicious in a table is raised as a `UserWarning`.

    >>> read_basis({"M": "soa:830", "F": "soa:829"}, improvement=0.015, base_year=1983).grouping.labels
    ('M', 'F')
    """
    try:
        settings = BasisSettings(table=table, **keys)
    except ValidationError as error:
        raise InputError(choices.explain(error, BasisSettings)) from None
    context = Context()
    basis = settings.read(context)
    for sentence in dict.fromkeys(each for reading in context.readings for each in reading.warnings):
        warnings.warn(sentence, stacklevel=2)
    return basis


def read_life_table(table: Any, *, closure: Closure | None = None, **keys: Any) -> LifeTable:
    """One table from a file, a DataFrame or "soa:ID". The keys are those of a table in a study.

    >>> read_life_table("soa:3123", part="healthy annuitant").first_age
    50
    """
    basis = read_basis({"file": table, **keys}, closure=closure)
    labels = basis.grouping.labels
    if len(labels) > 1 or basis.improves:
        held = "year" if basis.improves else f"of {', '.join(labels)}"
        raise InputError(
            f"The source has a table for each {held}. Choose a `sex` or `year`, or use `read_basis`."
        )
    return basis.table_for(labels[0])
