"""Scenarios in which each draw is one of a few tables."""

from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Floats, Integers
from models.mortality.groups import Grouping
from models.mortality.scenarios import MortalityScenarios, force_of, q_of


@dataclass(frozen=True, eq=False, repr=False)
class ChosenScenarios(MortalityScenarios):
    """The option `chosen` by draw and group; with no choice, the options' q averaged with their `weights`."""

    options: tuple[MortalityScenarios, ...]
    groups: Grouping
    weights: Floats
    chosen: Integers | None

    @property
    def grouping(self) -> Grouping:
        return self.groups

    @property
    def draws(self) -> int:
        return 1 if self.chosen is None else len(self.chosen)

    @property
    def sources(self) -> frozenset[str]:
        return frozenset({"level"} if self.draws > 1 else ())

    def hold(self, source: str) -> "ChosenScenarios":
        return replace(self, chosen=None) if source in self.sources else self

    @property
    def improves(self) -> bool:
        return any(option.improves for option in self.options)

    def _force(self, ages: Integers, years: Integers, block: slice) -> Floats:
        forces = option_forces(self.options, self.groups, ages, years if self.improves else years[:1])
        if self.chosen is None:
            survival = (self.weights[..., None, None] * (1 - q_of(forces))).sum(axis=0, keepdims=True)
            return force_of(np.maximum(1 - survival, 0))
        chosen = self.chosen if self.draws == 1 else self.chosen[block]
        return forces[chosen, np.arange(len(self.groups))]


def option_forces(
    options: tuple[MortalityScenarios, ...], grouping: Grouping, ages: Integers, years: Integers
) -> Floats:
    """By option, group, age and year."""
    return np.stack([option.force(ages, years)[0, grouping.within(option.grouping)] for option in options])
