"""Where a plan settles, how soon, and what moves that (Govorun, 2013, sections 4.4 and 5.5)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.arrays import Floats, finite, positive, require
from models.errors import InputError
from models.phase_type.generator import checked_generator, group_inverse, stationary_distribution
from models.phase_type.longevity import DeathRateCut
from models.phase_type.values import annuity_value
from models.results import Axes, Displayed, draw_lines, rounded
from models.valuation.pension.seats import Seats

__all__ = ["LongRun"]

LONGEST_WAIT = 10_000
DELAYS = np.geomspace(0.02, 50, 30)


@dataclass(frozen=True, eq=False, repr=False)
class LongRun(Displayed):
    """The stationary state of some `seats`."""

    seats: Seats

    @cached_property
    def distribution(self) -> Floats:
        """π, over the states of health and then retired, surrendered and dead."""
        if self.seats.plan.replacement_rate == 0:
            raise InputError("A plan without replacements empties, so it has no stationary distribution.")
        return np.maximum(stationary_distribution(self.seats.generator), 0)

    def perturbed(self, change: DeathRateCut | ArrayLike) -> Floats:
        """π after a cut in death rates, or after any `change` Δ to the generator.

        With A# the group inverse of −Π, π̃ − π = π̃ Δ A# exactly (Cho and Meyer, 2001).
        """
        generator, model = self.seats.generator, self.seats.model
        if isinstance(change, DeathRateCut):
            spared = np.append(change.shares(model.states) * model.deaths, np.zeros(3))
            change = np.diag(spared) - np.outer(spared, np.eye(len(generator))[-1])
        delta = finite("A change to the generator", change)
        if delta.shape != generator.shape:
            raise InputError(f"A change to the generator must have its shape, {generator.shape}.")
        checked_generator(generator + delta, closed=True)
        before = self.distribution
        change = np.eye(len(generator)) - delta @ group_inverse(generator)
        return np.asarray(np.linalg.solve(change.T, before), dtype=np.float64)

    def time_to_stability(self, tolerance: float = 1e-3) -> int:
        """The first year from which no set of states is further than `tolerance` from its long-run share."""
        require("The tolerance", tolerance, 1e-9 <= tolerance < 1, "from 1e-9 to below 1")
        shares = self.seats.distribution(0)[0]
        for year in range(LONGEST_WAIT):
            if np.abs(shares - self.distribution).sum() / 2 <= tolerance:
                return year
            shares = shares @ self.seats.yearly
        raise InputError(f"The plan does not settle to within {tolerance:g} in {LONGEST_WAIT:,} years.")

    def maximal_seniority(self, tolerance: float = 1e-3) -> int:
        """The first length of service that has a chance of at most `tolerance`, from every state.

        The definition is iterated: the dominant eigenvalue, which the source suggests, is far out.
        """
        require("The tolerance", tolerance, 1e-9 <= tolerance < 1, "from 1e-9 to below 1")
        staying = np.ones(self.seats.model.states)
        for year in range(LONGEST_WAIT):
            if staying.max() <= tolerance:
                return year
            staying = self.seats.staying @ staying
        raise InputError(f"More than {tolerance:g} of the members serve for {LONGEST_WAIT:,} years.")

    def figures(self, replacement_rate: float | None = None) -> dict[str, float]:
        """The plan in a typical year: `active`, `entrants`, `accumulated`, `inflow` and `outflow`."""
        plan = self.seats.plan
        rate = plan.replacement_rate if replacement_rate is None else replacement_rate
        # Renewal: a seat alternates between one member's service and a vacancy of mean length 1 / rate.
        scale = plan.seats * rate / (1 + rate * self._per_member["active"])
        return {name: scale * value for name, value in self._per_member.items()}

    def replacement_effect(self, delays: ArrayLike = DELAYS) -> pd.DataFrame:
        """The `figures` and the `net` cash flow for each mean delay, in years, in refilling a seat."""
        waits = np.atleast_1d(positive("A delay", delays))
        table = pd.DataFrame([self.figures(1 / delay) for delay in waits], pd.Index(waits, name="delay"))
        return table.assign(net=table["inflow"] - table["outflow"])

    @cached_property
    def _per_member(self) -> dict[str, float]:
        """What one member adds to each figure, summed over a whole career."""
        seats, plan = self.seats, self.seats.plan
        identity, among_active = np.eye(seats.model.states), seats.generator[:-3, :-3]
        active = np.linalg.solve(-among_active.T, seats.entry)
        entrants = np.maximum(active - active @ seats.staying, 0)
        growing = (1 + plan.salary_growth) * seats.staying
        if growing.diagonal().max() >= 1:
            raise InputError("Salaries grow faster than members leave, so the plan has no long run.")
        paying = np.linalg.solve((identity - growing).T, entrants * seats.contributions)
        accumulated = np.linalg.solve((identity - seats.staying).T, paying)
        leaving = (identity - seats.staying) @ np.linalg.solve(-among_active, seats.exits.T)
        pensions = plan.pension * annuity_value(seats.model, plan.technical_rate)
        benefits = active @ (leaving[:, 0] * pensions) + accumulated @ leaving[:, 1:].sum(axis=1)
        expenses = plan.yearly_expense * active.sum() + plan.initial_expense * entrants.sum()
        sums = {"active": active, "entrants": entrants, "accumulated": accumulated, "inflow": paying}
        return {name: float(part.sum()) for name, part in sums.items()} | {
            "outflow": float(benefits + expenses)
        }

    @property
    def break_even(self) -> str:
        """Why no speed of replacement balances the long-run cash flow, unless every speed does.

        Each figure is one member's total times the rate at which members arrive, so the speed scales the
        net cash flow and cannot change its sign. The source's break-even comes from its lost probability.
        """
        inflow, outflow = self._per_member["inflow"], self._per_member["outflow"]
        if np.isclose(inflow, outflow, rtol=1e-9):
            return "The long-run cash flow breaks even at every speed of replacement."
        return (
            f"No speed of replacement breaks even: before investment income, outgo is "
            f"{'above' if outflow > inflow else 'below'} contributions in the long run at every speed."
        )

    def to_dataframe(self) -> pd.DataFrame:
        """The `figures` of a typical year."""
        return pd.DataFrame({"value": self.figures()}).rename_axis("figure")

    def _draw(self, axes: Axes) -> None:
        flows = self.replacement_effect()[["inflow", "outflow"]].rename(columns=str.capitalize)
        draw_lines(axes, flows.rename_axis("mean years to refill a seat"), "Paid in a typical year", "money")

    def __repr__(self) -> str:
        figures = ", ".join(f"{name} {rounded(value)}" for name, value in self.figures().items())
        return f"<LongRun: {figures}>"
