"""A basis laid out for counting expected deaths."""

import numpy as np

from models.arrays import Floats, Integers
from models.mortality.scenarios import AGES, CERTAIN_DEATH, MortalityScenarios


def forces(basis: MortalityScenarios, years: Integers) -> Floats:
    """The force by table, age, year and duration, the last duration being ultimate.

    It is NaN where the basis has no rate or makes death certain: neither gives a number of expected deaths.
    """
    force = basis.central().force(AGES, years)[0, ..., None]
    force = np.where(force < CERTAIN_DEATH, force, np.nan)
    if basis.selection is not None:
        force = force * basis.selection[:, :, None, :]
    return np.ascontiguousarray(np.where(force < CERTAIN_DEATH / 2, force, np.nan))


def covered_ages(basis: MortalityScenarios, year: int) -> tuple[Integers, Integers]:
    """For each table, the youngest and the oldest age of its first unbroken run of usable rates."""
    usable = np.isfinite(forces(basis, np.array([year]))[:, :, 0, -1])
    youngest = usable.argmax(axis=1)
    return youngest, (~usable & (youngest[:, None] <= AGES)).argmax(axis=1) - 1
