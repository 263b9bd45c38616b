"""Uncertain factors on a base mortality, and the scenarios that result."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, Integers, positive
from models.errors import InputError
from models.mortality.groups import Grouping
from models.mortality.scenarios import (
    CERTAIN_DEATH,
    MortalityScenarios,
    WithinYear,
    force_of,
    in_block,
    q_of,
)

__all__ = ["AdjustedScenarios", "BilinearFactor", "Factor"]

Form = Literal["force", "probability"]


class Factor(ABC):
    """A positive factor by draw, group, age and calendar year."""

    grouping: Grouping

    @property
    @abstractmethod
    def draws(self) -> int: ...

    @abstractmethod
    def values(self, ages: Integers, years: Integers, block: slice) -> Floats:
        """The factor by draw, group, age and year. An axis along which it is constant may have length 1."""

    @abstractmethod
    def central(self) -> "Factor":
        """One draw at the centre of the distribution."""


@dataclass(frozen=True, eq=False, repr=False)
class BilinearFactor(Factor):
    """ln Z(age, year) = Σ over terms of loading(age) × index(year).

    `loadings` is by draw, group, age (0 to 130) and term; `indices` by draw, group, term and year from
    `first_year`. Any axis but the terms may have length 1. The first and last years continue outwards.
    """

    grouping: Grouping
    loadings: Floats
    indices: Floats
    first_year: int = 0

    @classmethod
    def flat(cls, factors: ArrayLike, grouping: Grouping | None = None) -> "BilinearFactor":
        """The same factor at every age and date: one number, or an array by draw, or by draw and group."""
        logs = np.log(positive("A mortality factor", factors))
        loadings = logs.reshape(logs.shape + (1,) * (4 - logs.ndim))
        return cls(Grouping() if grouping is None else grouping, loadings, np.ones((1, 1, 1, 1)))

    @property
    def draws(self) -> int:
        return max(len(self.loadings), len(self.indices))

    def values(self, ages: Integers, years: Integers, block: slice) -> Floats:
        loadings, indices = in_block(self.loadings, block), in_block(self.indices, block)
        if loadings.shape[2] > 1:
            loadings = loadings[:, :, ages]
        if indices.shape[3] > 1:
            indices = indices.take(years - self.first_year, axis=3, mode="clip")
        logs = loadings @ indices
        return np.exp(logs, out=logs)

    def central(self) -> "BilinearFactor":
        loadings, indices = (part.mean(axis=0, keepdims=True) for part in (self.loadings, self.indices))
        return replace(self, loadings=loadings, indices=indices)


@dataclass(frozen=True, eq=False, repr=False)
class AdjustedScenarios(MortalityScenarios):
    """A base mortality under a factor Z, draw by draw.

    The form "force" gives q = 1 − (1 − q*)^Z, and "probability" gives q = min(1, Z q*). Where the base
    has closed, death stays certain. `source` names the part of a variance that the factor explains.
    """

    base: MortalityScenarios
    factor: Factor
    source: Literal["level", "trend"] = "level"
    form: Form = "force"

    def __post_init__(self) -> None:
        if len({self.base.draws, self.factor.draws} - {1}) > 1:
            raise InputError(
                f"The base has {self.base.draws} draws and the factor {self.factor.draws}; "
                "ask both models for the same number."
            )

    @cached_property
    def grouping(self) -> Grouping:
        return self.base.grouping.join(self.factor.grouping)

    @property
    def draws(self) -> int:
        return max(self.base.draws, self.factor.draws)

    @property
    def sources(self) -> frozenset[str]:
        return self.base.sources | ({self.source} if self.factor.draws > 1 else set())

    def hold(self, source: str) -> "AdjustedScenarios":
        factor = self.factor.central() if source == self.source else self.factor
        return replace(self, base=self.base.hold(source), factor=factor)

    @property
    def improves(self) -> bool:
        return self.base.improves or self.source == "trend"

    @property
    def within_year(self) -> WithinYear:
        return self.base.within_year

    @property
    def selection(self) -> Floats | None:
        selection = self.base.selection
        return None if selection is None else selection[self.grouping.within(self.base.grouping)]

    def _force(self, ages: Integers, years: Integers, block: slice) -> Floats:
        base = self._by_group(self.base._force(ages, years, block), self.base.grouping)
        factor = self._by_group(self.factor.values(ages, years, block), self.factor.grouping)
        force = base * factor if self.form == "force" else force_of(np.minimum(q_of(base) * factor, 1))
        np.copyto(force, CERTAIN_DEATH, where=base >= CERTAIN_DEATH)
        return force

    def _by_group(self, values: Floats, grouping: Grouping) -> Floats:
        if values.shape[1] == 1 or grouping == self.grouping:
            return values
        return values[:, self.grouping.within(grouping)]
