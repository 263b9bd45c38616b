"""Individual spells under observation, for models that are fitted to lives rather than to cells."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Booleans, Floats, Integers, finite, require
from models.errors import InputError

__all__ = ["Lifetimes"]


@dataclass(frozen=True, eq=False, repr=False)
class Lifetimes:
    """Spells that are left-truncated at `entry_age` and end at `exit_age`, by death where `died`.

    `group` is each spell's position in the experience's grouping; without it all are in the first.
    `entry_time` and `exit_time` are the same moments in calendar years, for data that have dates.
    """

    entry_age: Floats
    exit_age: Floats
    died: Booleans
    group: Integers = None  # type: ignore[assignment]
    entry_time: Floats | None = None
    exit_time: Floats | None = None

    def __post_init__(self) -> None:
        entry = np.atleast_1d(_fixed("An entry age", self.entry_age))
        require("An entry age", entry, entry >= 0, "zero or more")
        require("`died`", self.died, np.equal(self.died, np.asarray(self.died, np.bool_)), "true or false")
        arrays = {
            "entry_age": entry,
            "exit_age": _fixed("An exit age", self.exit_age),
            "died": np.array(self.died, dtype=np.bool_),
            "group": np.array(np.zeros(entry.shape) if self.group is None else self.group, dtype=np.int64),
        }
        if (self.entry_time is None) != (self.exit_time is None):
            raise InputError("Give both `entry_time` and `exit_time`, or neither.")
        if self.entry_time is not None and self.exit_time is not None:
            arrays["entry_time"] = _fixed("An entry time", self.entry_time)
            arrays["exit_time"] = _fixed("An exit time", self.exit_time)
        for name, values in arrays.items():
            if np.atleast_1d(values).shape != (entry.size,):
                raise InputError(f"`{name}` needs one value for each of the {entry.size:,} spells.")
            object.__setattr__(self, name, np.atleast_1d(values))
        require("An exit age", self.exit_age, self.exit_age >= entry, "at least the entry age")

    def __len__(self) -> int:
        return self.entry_age.size

    def where(self, chosen: Booleans) -> "Lifetimes":
        """Some of the spells, such as `lifetimes.where(lifetimes.group == 0)`."""
        times = [None if time is None else time[chosen] for time in (self.entry_time, self.exit_time)]
        return Lifetimes(
            self.entry_age[chosen], self.exit_age[chosen], self.died[chosen], self.group[chosen], *times
        )

    def between(self, first_year: int | None = None, last_year: int | None = None) -> "Lifetimes":
        """The parts of the spells that lie in these calendar years, both included."""
        if self.entry_time is None or self.exit_time is None:
            raise InputError("These lifetimes have no dates, so they cannot be split by calendar year.")
        entry_time = np.maximum(self.entry_time, -np.inf if first_year is None else first_year)
        exit_time = np.minimum(self.exit_time, np.inf if last_year is None else last_year + 1)
        kept = exit_time > entry_time
        entry_age = (self.entry_age + (entry_time - self.entry_time))[kept]
        exit_age = np.maximum((self.exit_age - (self.exit_time - exit_time))[kept], entry_age)
        died = (self.died & (exit_time == self.exit_time))[kept]
        return Lifetimes(entry_age, exit_age, died, self.group[kept], entry_time[kept], exit_time[kept])

    def __repr__(self) -> str:
        years = (self.exit_age - self.entry_age).sum()
        return f"<Lifetimes: {len(self):,} spells, {self.died.sum():,} deaths in {years:,.0f} years>"


def _fixed(name: str, values: Floats) -> Floats:
    """As `finite`, but without copying a long array that is already read-only."""
    if isinstance(values, np.ndarray) and values.dtype == np.float64 and not values.flags.writeable:
        require(name, values, np.isfinite(values), "a finite number")
        return values
    return finite(name, values)
