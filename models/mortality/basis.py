"""The mortality assumption as it stands: a table for each group, and its improvement."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats, Integers
from models.errors import InputError
from models.mortality.groups import Grouping
from models.mortality.improvement import ImprovementScale
from models.mortality.scenarios import CERTAIN_DEATH, Fractional, MortalityScenarios, force_of, q_of
from models.mortality.table import LifeTable

__all__ = ["Basis"]


@dataclass(frozen=True, eq=False, repr=False)
class Basis(MortalityScenarios):
    """Deterministic mortality: scenarios of one draw.

    `table` and `improvement` are each one for all lives, or one for each value of the column `by`.
    The tables hold for the calendar year `base_year`, from which the improvement runs.
    """

    table: LifeTable | Mapping[str, LifeTable]
    improvement: ImprovementScale | Mapping[str, ImprovementScale] | None = None
    base_year: int | None = None
    by: str = "sex"
    within_year: Fractional = "constant-force"

    def __post_init__(self) -> None:
        if self.improvement is not None and self.base_year is None:
            raise InputError("An improvement scale needs `base_year`, the year for which the table holds.")
        if isinstance(self.improvement, Mapping) and set(self.improvement) != set(self.grouping.labels):
            raise InputError(f"Give an improvement scale for each of {', '.join(self.grouping.labels)}.")

    @property
    def grouping(self) -> Grouping:
        for part in (self.table, self.improvement):
            if isinstance(part, Mapping):
                return Grouping.of({self.by: part})
        return Grouping()

    @property
    def draws(self) -> int:
        return 1

    @property
    def improves(self) -> bool:
        return self.improvement is not None

    @property
    def fractional(self) -> Fractional:
        return self.within_year

    def table_for(self, group: str) -> LifeTable:
        return self.table[group] if isinstance(self.table, Mapping) else self.table

    def scale_for(self, group: str) -> ImprovementScale | None:
        return self.improvement[group] if isinstance(self.improvement, Mapping) else self.improvement

    def _force(self, ages: Integers, years: Integers, block: slice) -> Floats:
        return np.stack([self._group_force(group, ages, years) for group in self.grouping.labels])[None]

    def _group_force(self, group: str, ages: Integers, years: Integers) -> Floats:
        force, scale = self.table_for(group).force[ages, None], self.scale_for(group)
        if scale is None or self.base_year is None:
            return force
        improved = force_of(np.minimum(q_of(force) * scale.reduction(ages, years, self.base_year), 1))
        return np.where(force >= CERTAIN_DEATH, CERTAIN_DEATH, improved)
