"""What each life's death in the coming year would do to a liability."""

from dataclasses import dataclass

from models.arrays import Booleans, Floats, Integers

__all__ = ["DeathStrains"]


@dataclass(frozen=True, eq=False, repr=False)
class DeathStrains:
    """For each person: the value now if they die within a year, less the value now if they do not.

    `group` is a position in the mortality's grouping and `q` the chance of dying within the year from the
    calendar time `start`. `observed` is False for those, such as spouses, whose deaths no update would see.
    A liability offers these through a method `death_strains(mortality, discount)`, for one draw of each.
    """

    strain: Floats
    q: Floats
    age: Floats
    group: Integers
    observed: Booleans
    start: float | None
