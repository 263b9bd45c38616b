"""Experience restated in the kind of exposure that a likelihood needs."""

from dataclasses import replace

import numpy as np

from models.arrays import Floats
from models.mortality.experience import CELL, Experience, ExposureKind
from models.mortality.scenarios import force_of, q_of


def base_rate(experience: Experience) -> Floats:
    """The base table in each cell: its force on central exposure, or its q on initial exposure."""
    exposure, expected = experience.cells["exposure"].values, experience.cells["expected"].values
    return np.divide(expected, exposure, out=np.zeros(exposure.shape), where=exposure > 0)


def with_exposure(experience: Experience, kind: ExposureKind) -> Experience:
    """The same experience on central or on initial exposure.

    Initial exposure counts those who die to the end of their year of age. A census measures that time;
    otherwise it is its mean under the base table's constant force, which is about half a year.
    """
    if experience.exposure_kind == kind:
        return experience
    cells = experience.cells
    deaths, exposure, rate = cells["deaths"].values, cells["exposure"].values, base_rate(experience)
    if kind == "central":
        # Where the table makes death certain no factor can change it, so nothing is expected or learnt.
        uncertain = rate < 1
        force = force_of(np.where(uncertain, rate, 0))
        exposure = np.maximum(exposure - deaths * _time_lost(force), exposure * (1 - _time_lost(force)))
        deaths, exposure, expected = deaths * uncertain, exposure * uncertain, exposure * force
    elif "initial_exposure" in cells and "initial_expected" in cells:
        exposure, expected = cells["initial_exposure"].values, cells["initial_expected"].values
    else:
        exposure = exposure + deaths * _time_lost(rate)
        expected = exposure * q_of(rate)
    restated = cells.assign(deaths=(CELL, deaths), exposure=(CELL, exposure), expected=(CELL, expected))
    return replace(experience, cells=restated, exposure_kind=kind)


def _time_lost(force: Floats) -> Floats:
    """The mean part of the year left at death: 1/q − 1/force, which tends to ½ as the force vanishes."""
    force = np.maximum(force, 1e-6)
    return 1 / q_of(force) - 1 / force
