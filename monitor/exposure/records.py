"""What every kind of experience data can do: add itself to cells against a basis."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from models.arrays import Booleans, Floats, Integers
from models.mortality.lifetimes import Lifetimes
from models.mortality.scenarios import MortalityScenarios
from monitor.exposure.dates import Window


@dataclass(frozen=True, eq=False)
class Placing:
    """For each record: its group among `groups`, its table in the basis, and the ages at which it counts."""

    groups: int
    group: Integers
    table: Integers
    youngest: Integers
    oldest: Integers


@dataclass(frozen=True, eq=False)
class Tally:
    """`cells` by group, age (0 to 130) and year, holding `deaths` in all.

    By record, `used` says whether it added to them, and `cut_by_age` whether the limits of age cost it time.
    """

    cells: dict[str, Floats]
    used: Booleans
    deaths: float
    cut_by_age: Booleans
    lifetimes: Lifetimes | None = None


class Records(ABC):
    """The sound rows of an experience file, as arrays."""

    @property
    @abstractmethod
    def deaths(self) -> float:
        """All the deaths, whether or not they fall in the study."""

    @abstractmethod
    def outside(self, window: Window | None) -> dict[str, Booleans]:
        """The records that have no exposure at any age, by reason."""

    @abstractmethod
    def tally(
        self, basis: MortalityScenarios, placing: Placing, years: Integers, window: Window | None
    ) -> Tally:
        """The cells of the window, whose calendar years are `years`. Data without dates have no window."""


def outside_window(before: Booleans, after: Booleans) -> dict[str, Booleans]:
    return {"ends before the study starts": before, "starts after the study ends": after & ~before}
