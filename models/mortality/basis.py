"""The mortality assumption as it stands: a table for each group, and its improvement."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, TypeVar

import numpy as np

from models.arrays import Floats, Integers, whole
from models.errors import InputError
from models.mortality.groups import Grouping
from models.mortality.improvement import ImprovementScale
from models.mortality.scenarios import CERTAIN_DEATH, MortalityScenarios, WithinYear, force_of, q_of
from models.mortality.table import LifeTable, one_of

__all__ = ["Basis"]

Part = TypeVar("Part")
WITHIN_YEAR = {"constant-force": "the force of mortality is constant", "uniform": "deaths are uniform"}


@dataclass(frozen=True, eq=False, repr=False)
class Basis(MortalityScenarios):
    """Deterministic mortality: scenarios of one draw.

    `table` and `improvement` are each one for all lives, or one for each value of the column `by`. With
    several columns in `by`, the keys are tuples with one value of each, and cover every combination.
    The tables hold for the calendar year `base_year`, from which the improvement runs.
    """

    table: LifeTable | Mapping[Any, LifeTable]
    improvement: ImprovementScale | Mapping[Any, ImprovementScale] | None = None
    base_year: int | None = None
    by: str | tuple[str, ...] = "sex"
    within_year: WithinYear = "constant-force"

    def __post_init__(self) -> None:
        one_of("`within_year`", self.within_year, WithinYear)
        if self.base_year is not None:
            object.__setattr__(self, "base_year", whole("`base_year`", self.base_year))
        self._check("table", LifeTable, "For a law, use its `table()`.")
        if self.improvement is not None:
            self._check("improvement", ImprovementScale, "For one rate, use ImprovementScale(0.015).")
            if self.base_year is None:
                raise InputError(
                    "An improvement scale needs `base_year`, the year for which the table holds."
                )

    def _check(self, name: str, kind: type, hint: str) -> None:
        part = getattr(self, name)
        for value in part.values() if isinstance(part, Mapping) else [part]:
            if not isinstance(value, kind):
                raise InputError(
                    f"`{name}` takes {kind.__name__} objects, not {type(value).__name__}. {hint}"
                )
        if isinstance(part, Mapping):
            object.__setattr__(self, name, dict(part))
            if not part:
                raise InputError(f"`{name}` is empty. Give one for all lives, or one for each group.")
            if set(map(_levels, part)) != set(product(*self.grouping.levels)):
                raise InputError(f"Give one `{name}` for each of {', '.join(self.grouping.labels)}.")

    @cached_property
    def grouping(self) -> Grouping:
        columns = _levels(self.by)
        for part in (self.table, self.improvement):
            if isinstance(part, Mapping):
                keys = [_levels(key) for key in part]
                if any(len(key) != len(columns) for key in keys):
                    raise InputError(f"Each key of a basis needs one value for each of {', '.join(columns)}.")
                return Grouping(
                    columns, tuple(tuple(dict.fromkeys(seen)) for seen in zip(*keys, strict=True))
                )
        return Grouping()

    @property
    def draws(self) -> int:
        return 1

    @property
    def improves(self) -> bool:
        return self.improvement is not None

    @cached_property
    def selection(self) -> Floats | None:
        """By group, attained age and whole years since entry. The last duration is ultimate: all ones."""
        tables = [self.table_for(group) for group in self.grouping.labels]
        periods = [table.select.shape[1] for table in tables if table.select is not None]
        if not periods:
            return None
        factors = np.stack([table.selection(max(periods)) for table in tables])
        factors.flags.writeable = False
        return factors

    @property
    def description(self) -> tuple[str, ...]:
        """Sentences for a statement of methods: the tables, their closure, improvement and conventions."""
        labels = self.grouping.labels
        tables = self._named(self.table_for(group).description for group in labels)
        sentences = [f"Base table{groups}: {text}" for text, groups in tables]
        if self.improves:
            scales = self._named(scale.description for scale in map(self.scale_for, labels) if scale)
            sentences += [f"Improvement{groups}, from {self.base_year}: {text}." for text, groups in scales]
        else:
            sentences.append("The base table has no allowance for improvement.")
        within = WITHIN_YEAR[self.within_year]
        return (*sentences, f"A rate at age x runs from exact age x, and {within} within each year of age.")

    def _named(self, texts: Iterable[str]) -> list[tuple[str, str]]:
        """Each distinct text, with the words " for M, F" that name its groups unless it is for all."""
        groups: dict[str, list[str]] = {}
        for label, text in zip(self.grouping.labels, texts, strict=True):
            groups.setdefault(text, []).append(label)
        return [(text, f" for {', '.join(names)}" * (len(groups) > 1)) for text, names in groups.items()]

    def table_for(self, group: str) -> LifeTable:
        return _for_group(self.table, group)

    def scale_for(self, group: str) -> ImprovementScale | None:
        return None if self.improvement is None else _for_group(self.improvement, group)

    def _force(self, ages: Integers, years: Integers, block: slice) -> Floats:
        return np.stack([self._group_force(group, ages, years) for group in self.grouping.labels])[None]

    def _group_force(self, group: str, ages: Integers, years: Integers) -> Floats:
        force, scale = self.table_for(group).force[ages, None], self.scale_for(group)
        if scale is None or self.base_year is None:
            return force
        improved = force_of(np.minimum(q_of(force) * scale.reduction(ages, years, self.base_year), 1))
        return np.where(force >= CERTAIN_DEATH, CERTAIN_DEATH, improved)

    def __repr__(self) -> str:
        names = "; ".join(f"{group}: {self.table_for(group).name}" for group in self.grouping.labels)
        return f"<Basis {names}{f', improving from {self.base_year}' * self.improves}>"


def _levels(key: Any) -> tuple[str, ...]:
    return tuple(map(str, key)) if isinstance(key, tuple | list) else (str(key),)


def _for_group(part: Part | Mapping[Any, Part], group: str) -> Part:
    if not isinstance(part, Mapping):
        return part
    if group in part:
        return part[group]
    labelled = {"/".join(_levels(key)): value for key, value in part.items()}
    if group not in labelled:
        raise InputError(f"The basis has no group {group!r}; it has {', '.join(labelled)}.")
    return labelled[group]
