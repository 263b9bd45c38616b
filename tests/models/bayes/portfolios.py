"""Small simulated experience for the tests of the updating models."""

import numpy as np

from models.mortality.basis import Basis
from models.mortality.experience import Experience
from models.mortality.groups import Grouping
from models.mortality.improvement import ImprovementScale
from models.mortality.laws import Gompertz
from models.mortality.scenarios import q_of

TABLE = Gompertz(88, 10).table()
BASIS = Basis(TABLE)
IMPROVING = Basis(TABLE, ImprovementScale([0.02]), base_year=2010)
SEXES = Grouping.of({"sex": ["F", "M"]})
AGES, YEARS = np.arange(60, 90), np.arange(2010, 2020)


def simulated(factor=1.0, *, lives=200, seed=0, basis=BASIS, kind="central", grouping=SEXES):
    """`factor` broadcasts to group, age and year."""
    random, force = np.random.default_rng(seed), basis.force(AGES, YEARS)[0]
    shape = (len(grouping), AGES.size, YEARS.size)
    if kind == "central":
        deaths, expected = random.poisson(lives * factor * force, shape), lives * force
    else:
        deaths, expected = random.binomial(lives, factor * q_of(force), shape), lives * q_of(force)
    return Experience.from_arrays(
        deaths, lives, expected, ages=AGES, years=YEARS, grouping=grouping, exposure_kind=kind
    )


def weighted(experience, weight):
    cells = experience.cells
    cells = cells.assign(
        weight=cells["deaths"].copy(data=np.broadcast_to(weight, cells["deaths"].shape) * 1.0)
    )
    return Experience(cells, experience.grouping, experience.exposure_kind)


def without(experience, cell):
    weight = np.ones(experience.cells["deaths"].shape)
    weight[cell] = 0
    return weighted(experience, weight)


def failed(update):
    return [check.name for check in update.diagnostics.fit if not check.passed]
