"""The terms of a pension plan."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, Integers, non_negative, positive, require, whole
from models.errors import InputError
from models.valuation.pension.exits import Exits, checked_rate

__all__ = ["PensionPlan"]


@dataclass(frozen=True, eq=False, kw_only=True)
class PensionPlan:
    """An employer's `seats`, each held by one member at a time and refilled at `replacement_rate` a year.

    Members enter evenly over `entry_ages` and pay a share of salary at the start of each year. On retiring
    they get a life annuity of `pension` a year, priced at `technical_rate`. On death or surrender their
    contributions are returned without interest.

    `salary` is that at entry, one number or one for each state of entry; it rises by `salary_growth` with
    each year of service. Without `retirement`, members retire on reaching the mean health of
    `retirement_age`. Contribution rates allow for `initial_expense`, and for `expense_loading` as a share
    of each contribution. The fund spends `initial_expense` on each entrant, and `yearly_expense` on each
    active member.
    """

    technical_rate: float
    seats: int = 1000
    entry_ages: tuple[int, int] = (30, 50)
    retirement_age: int = 65
    retirement: Exits | None = None
    surrender: Exits | None = None
    replacement_rate: float = 0.5
    salary: ArrayLike = 1.0
    salary_growth: float = 0.0
    pension: float = 1.0
    expense_loading: float = 0.0
    yearly_expense: float = 0.0
    initial_expense: float = 0.0

    def __post_init__(self) -> None:
        rate, growth, loading = self.technical_rate, self.salary_growth, self.expense_loading
        require("The technical rate", rate, -0.1 < rate < 1, "between -0.1 and 1 (write 3% as 0.03)")
        require("Salary growth", growth, -0.2 < growth < 0.2, "between -0.2 and 0.2 (write 2% as 0.02)")
        require("The expense loading", loading, 0 <= loading < 1, "a share below 1 (write 1% as 0.01)")
        whole("The number of seats", self.seats, 1)
        checked_rate("The replacement rate", self.replacement_rate)
        positive("A salary", self.salary)
        positive("The pension", self.pension)
        non_negative("An expense", [self.yearly_expense, self.initial_expense])
        ages = non_negative("An age", [*np.ravel(self.entry_ages), self.retirement_age])
        require("An age of the plan", ages, (ages % 1 == 0) & (ages <= 100), "a whole number up to 100")
        if ages.size != 3 or not ages[0] <= ages[1] < ages[2]:
            raise InputError(
                f"`entry_ages` must be the youngest and the oldest age at entry, both below the retirement "
                f"age of {self.retirement_age}, not {self.entry_ages}."
            )

    @property
    def discount(self) -> float:
        return 1 / (1 + self.technical_rate)

    @property
    def ages(self) -> Integers:
        """Every age at entry."""
        return np.arange(int(self.entry_ages[0]), int(self.entry_ages[1]) + 1)

    def salaries(self, states: int) -> Floats:
        """The salary at entry in each state."""
        if np.shape(self.salary) not in {(), (states,)}:
            raise InputError(
                f"Give one salary, or one for each of the {states} states, not {np.size(self.salary)}."
            )
        return np.broadcast_to(np.asarray(self.salary, dtype=np.float64), states)
