"""A central mortality written out in full, so that it can be kept without the model that made it."""

from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Floats, Integers
from models.mortality.groups import Grouping
from models.mortality.scenarios import AGES, MortalityScenarios, WithinYear
from monitor.history.arrays import Array

YEARS_AHEAD = AGES.size + 20


@dataclass(frozen=True, eq=False, repr=False)
class KeptTable(MortalityScenarios):
    """`forces` by group, age and year from `first_year`. The first and last years continue outwards."""

    groups: Grouping
    forces: Array
    first_year: int
    select: Array | None
    within_year: WithinYear = "constant-force"  # a default, to hide the base's property

    @classmethod
    def of(cls, mortality: MortalityScenarios, first_year: int, last_year: int) -> "KeptTable":
        centre = mortality.central()
        forces = centre.force(AGES, np.arange(first_year, last_year + 1))[0]
        if np.array_equal(forces[..., 1:], forces[..., :-1], equal_nan=True):
            forces = forces[..., :1]
        return cls(centre.grouping, np.array(forces), first_year, centre.selection, centre.within_year)

    @property
    def grouping(self) -> Grouping:
        return self.groups

    @property
    def draws(self) -> int:
        return 1

    @property
    def improves(self) -> bool:
        return self.forces.shape[2] > 1

    @property
    def selection(self) -> Floats | None:
        return self.select

    def completed_by(self, newer: "KeptTable") -> "KeptTable":
        """The groups of a newer table, whose own rates stand for any group that this one never had."""
        if newer.groups == self.groups:
            return self
        years = self.first_year + np.arange(max(self.forces.shape[2], newer.forces.shape[2]))
        ours, forces = self.force(AGES, years)[0], np.array(newer.force(AGES, years)[0])
        for place, label in enumerate(newer.groups.labels):
            if label in self.groups.labels:
                forces[place] = ours[self.groups.labels.index(label)]
        return replace(newer, forces=forces, first_year=self.first_year)

    def agrees_with(self, newer: "KeptTable") -> bool:
        """Whether a newer table of the same groups says the same of the years that both hold."""
        years = np.arange(max(self.first_year, newer.first_year), self.first_year + YEARS_AHEAD)
        return np.allclose(self.force(AGES, years), newer.force(AGES, years), 1e-10, 0, equal_nan=True)

    def _force(self, ages: Integers, years: Integers, block: slice) -> Floats:
        places = years - self.first_year if self.improves else [0]
        return self.forces[:, ages].take(places, axis=2, mode="clip")[None]
