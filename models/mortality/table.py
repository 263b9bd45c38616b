"""A life table, with where it came from and how it ends."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from models.arrays import Floats, probability
from models.errors import InputError
from models.mortality.scenarios import AGES, CERTAIN_DEATH, OLDEST_AGE, force_of

__all__ = ["LifeTable"]

Closure = Literal["extend", "constant-force", "certain-death"]
CLOSING_AGE = 120


@dataclass(frozen=True, eq=False, repr=False)
class LifeTable:
    """Probabilities of death `q` for consecutive exact ages from `first_age`.

    A table that ends with q below 1 is closed by its `closure`: "extend" continues the growth of the
    force over its last ten ages, with q = 1 at 120; "constant-force" continues the last force, as for
    an open age group; "certain-death" sets q = 1 at the next age.
    """

    q: Floats
    first_age: int = 0
    name: str = "Unnamed table"
    closure: Closure = "extend"

    def __post_init__(self) -> None:
        object.__setattr__(self, "q", probability(f"q in {self.name}", self.q))
        if self.q.ndim != 1 or self.q.size == 0 or not 0 <= self.first_age <= OLDEST_AGE:
            raise InputError(f"{self.name} needs one q for each age, from an age of 0 to {OLDEST_AGE}.")

    @property
    def last_age(self) -> int:
        return self.first_age + self.q.size - 1

    @cached_property
    def force(self) -> Floats:
        """The force at ages 0 to 130 once the table is closed; NaN before its first age."""
        given = force_of(self.q)[: OLDEST_AGE - self.first_age]
        force = np.full(AGES.size, CERTAIN_DEATH)
        force[: self.first_age] = np.nan
        force[self.first_age : self.first_age + given.size] = given
        if self.q[-1] < 1 and self.closure == "constant-force":
            force[self.last_age + 1 : OLDEST_AGE] = given[-1]
        elif self.q[-1] < 1 and self.closure == "extend":
            last = given[-10:]
            growth = max(1.0, (last[-1] / last[0]) ** (1 / max(1, last.size - 1))) if last[0] > 0 else 1.0
            steps = np.arange(1, CLOSING_AGE - self.last_age)
            force[self.last_age + steps] = np.minimum(given[-1] * growth**steps, max(1.0, given[-1]))
        return force

    def __repr__(self) -> str:
        return f"<LifeTable {self.name!r}, ages {self.first_age} to {self.last_age}>"
