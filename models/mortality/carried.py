"""Mortality that replaces the base table but keeps the base's improvement and population trend."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models.arrays import Floats, Integers
from models.errors import InputError
from models.mortality.experience import Experience
from models.mortality.groups import Grouping
from models.mortality.scenarios import AGES, CERTAIN_DEATH, MortalityScenarios, WithinYear


def central_time(experience: Experience) -> float:
    """The calendar time that a fit to all the experience describes: the mean date of its expected deaths."""
    by_year = (experience.cells["expected"] * experience.weight).sum(("group", "age")).values
    return float(np.average(experience.cells["time"].values, weights=by_year if by_year.any() else None))


def carry_forward(
    fitted: MortalityScenarios, base: MortalityScenarios, experience: Experience
) -> MortalityScenarios:
    """`fitted` mortality as it stood in the middle of the `experience`, moving from there as `base` moves."""
    return CarriedScenarios(fitted, base, central_time(experience))


def improvement_since(time: float, base: MortalityScenarios | None, experience: Experience) -> Floats:
    """The force of `base` in each cell of the experience, over its force at the calendar `time`."""
    cells = experience.cells
    if base is None or not base.improves:
        return np.ones(cells["deaths"].shape)
    base, grouping = base.central(), experience.grouping.join(base.grouping)
    ages, years = np.minimum(cells["age"].values, AGES[-1]), cells["year"].values
    ratio = _ratio(base.force(ages, years), _force_at(base, time)[:, :, ages])[
        0, grouping.within(base.grouping)
    ]
    # A group that pools lives with different scales takes their mean.
    owner = grouping.within(experience.grouping)
    return np.stack([ratio[owner == group].mean(axis=0) for group in range(len(experience.grouping))])


@dataclass(frozen=True, eq=False, repr=False)
class CarriedScenarios(MortalityScenarios):
    """force(age, year) = fitted(age) × base(age, year) / base(age, `time`), without the base's selection."""

    fitted: MortalityScenarios
    base: MortalityScenarios
    time: float

    def __post_init__(self) -> None:
        if len({self.base.draws, self.fitted.draws} - {1}) > 1:
            raise InputError(f"The base has {self.base.draws} draws, so ask the update for as many.")

    @cached_property
    def grouping(self) -> Grouping:
        return self.base.grouping.join(self.fitted.grouping)

    @property
    def draws(self) -> int:
        return max(self.base.draws, self.fitted.draws)

    @property
    def sources(self) -> frozenset[str]:
        return self.base.sources | self.fitted.sources

    def hold(self, source: str) -> "CarriedScenarios":
        return replace(self, fitted=self.fitted.hold(source), base=self.base.hold(source))

    @property
    def improves(self) -> bool:
        return self.base.improves or self.fitted.improves

    @property
    def within_year(self) -> WithinYear:
        return self.base.within_year

    @cached_property
    def _reference(self) -> Floats:
        return _force_at(self.base.central(), self.time)

    def _force(self, ages: Integers, years: Integers, block: slice) -> Floats:
        fitted = self.fitted._force(ages, years, block)[:, self.grouping.within(self.fitted.grouping)]
        if not self.base.improves:
            return fitted
        ratio = _ratio(self.base._force(ages, years, block), self._reference[:, :, ages])
        force = fitted * ratio[:, self.grouping.within(self.base.grouping)]
        np.copyto(force, CERTAIN_DEATH, where=fitted >= CERTAIN_DEATH)
        return np.minimum(force, CERTAIN_DEATH, out=force)


def _force_at(base: MortalityScenarios, time: float) -> Floats:
    return base.projected_force(AGES, time - 0.5, 1)


def _ratio(force: Floats, reference: Floats) -> Floats:
    """At ages where the base has no rate, or has closed, it shows no improvement."""
    usable = (force < CERTAIN_DEATH) & (reference > 0) & (reference < CERTAIN_DEATH)
    return np.divide(force, reference, out=np.ones(usable.shape), where=usable)
