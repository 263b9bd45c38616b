"""The ageing models of the base table, which the data tilt, and whether they have states enough for that."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from models.arrays import Floats, Integers
from models.bayes.verdict import Check
from models.mortality.carried import central_time
from models.mortality.experience import Experience
from models.mortality.scenarios import AGES, OLDEST_AGE, MortalityScenarios
from models.phase_type.ageing import AgeingDraws
from models.phase_type.fitting import HIGHEST_RATE, TOLERATED_MISMATCH, TYPICAL_SLOPE, DeathCurve, mismatch

PARAMETERS = ("level", "slope", "curve")
TRIAL_LEVEL = 0.75
LEAST_RESPONSE = 0.5


def tilt(log_level: Any, slope: Any, curve: Any, decades: Any) -> Any:
    """For arrays and tensors alike, with states along a new last axis."""
    return log_level[..., None] + (slope[..., None] + curve[..., None] * decades) * decades


@dataclass(frozen=True, eq=False)
class Centre:
    """By group: the `table`'s forces by age, their ageing `models`, and the `decades` u by state."""

    table: Floats
    models: list[AgeingDraws]
    decades: Floats

    @classmethod
    def of(cls, states: int, basis: MortalityScenarios | None, experience: Experience) -> "Centre":
        table = _implied_forces(experience) if basis is None else _basis_forces(basis.central(), experience)
        models, decades = [DeathCurve(states, forces).central for forces in table], []
        ages = experience.cells["age"].values
        expected = (experience.cells["expected"] * experience.weight).sum("year").values
        for model, deaths in zip(models, expected, strict=True):
            seen, typical = ages[deaths > 0], np.arange(states) / model.ageing[0]
            decades.append(
                (typical.clip(seen[0], seen[-1] + 1) - np.average(ages + 0.5, weights=deaths)) / 10
            )
        return cls(table, models, np.array(decades))

    @property
    def logits(self) -> Floats:
        return np.vstack([logit(np.minimum(model.deaths / HIGHEST_RATE, 1 - 1e-12)) for model in self.models])

    def tilted(self, parameters: xr.Dataset, group: int) -> AgeingDraws:
        level, slope, curve = (parameters[name].values[:, group] for name in PARAMETERS)
        logits = self.logits[group] + tilt(np.log(level), slope, curve, self.decades[group])
        return replace(self.models[group], deaths=HIGHEST_RATE * expit(np.maximum(logits, -30)))

    def forces(self, parameters: xr.Dataset) -> Floats:
        """By draw, group and age from 0 to 130."""
        groups = range(len(self.models))
        return np.hstack([self.tilted(parameters, group).scenarios().forces for group in groups])

    def response(self, ages: Integers, exposure: Floats) -> Floats:
        """By group, the share of a cut in the level that reaches the deaths on `exposure` by group and age.

        With few states, ageing alone spreads the ages at death as widely as the table does. The fit then
        has lives die on reaching the last states, where a lower death rate only delays them by months.
        """
        level = np.outer([1, TRIAL_LEVEL], np.ones(len(self.models)))
        trial = zip(PARAMETERS, (level, 0 * level, 0 * level), strict=True)
        forces = self.forces(xr.Dataset({name: (("draw", "group"), values) for name, values in trial}))
        before, after = (forces[:, :, np.minimum(ages, OLDEST_AGE)] * exposure).sum(axis=2)
        return (1 - after / before) / (1 - TRIAL_LEVEL)

    def checks(self, ages: Integers, exposure: Floats) -> tuple[Check, Check]:
        """Neither looks at the deaths, since a few hundred are too few to show these faults."""
        share = float(self.response(ages, exposure).min())
        error = float(np.max(list(map(mismatch, self.models, self.table[:, None]))))
        few, remedy = f"With {self.models[0].states} states", 'Raise `states`, or use model = "dynamic".'
        return (
            Check(
                "Share of a cut in death rates that reaches the deaths",
                share,
                f"at least {LEAST_RESPONSE}",
                share >= LEAST_RESPONSE,
                f"{few} the ageing model cannot follow mortality lighter than the table's: a level "
                f"{1 - TRIAL_LEVEL:.0%} lower gives only {share * (1 - TRIAL_LEVEL):.0%} fewer deaths. So "
                f"it may understate survival, and its intervals are too narrow. {remedy}",
            ),
            Check(
                "Largest error in the table's annuities",
                error,
                f"at most {TOLERATED_MISMATCH}",
                error <= TOLERATED_MISMATCH,
                f"{few} the ageing model misses the table's own annuities by up to {error:.1%}. {remedy}",
            ),
        )


def _basis_forces(basis: MortalityScenarios, experience: Experience) -> Floats:
    """By group and age from 0, in the middle of the experience."""
    forces = basis.projected_force(AGES, central_time(experience) - 0.5, 1)[0, :, :, 0]
    joint = experience.grouping.join(basis.grouping)
    forces, owner = forces[joint.within(basis.grouping)], joint.within(experience.grouping)
    return np.array([forces[owner == group].mean(axis=0) for group in range(len(experience.grouping))])


def _implied_forces(experience: Experience) -> Floats:
    """By group and age from 0: those behind the expected deaths, continued."""
    totals, rows = experience.totals("group", "age"), []
    for expected, exposure in zip(totals["expected"].values, totals["exposure"].values, strict=True):
        known = expected > 0
        seen, logs = totals["age"].values[known], np.log(expected[known] / exposure[known])
        beyond = AGES - AGES.clip(seen[0], seen[-1])
        rows.append(np.exp(np.interp(AGES, seen, logs) + TYPICAL_SLOPE * beyond))
    return np.array(rows)
