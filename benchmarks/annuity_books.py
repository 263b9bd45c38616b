"""Simulated books and mortality for the annuity benchmarks."""

import numpy as np

from models.interest.discount import FlatRate
from models.mortality.basis import Basis
from models.mortality.factors import AdjustedScenarios, BilinearFactor
from models.mortality.improvement import ImprovementScale
from models.mortality.laws import Gompertz
from models.mortality.scenarios import AGES
from models.valuation.annuity.portfolio import Annuities
from models.valuation.lives import Lives

START = 2025.0
RATE = 0.03
DISCOUNT = FlatRate(RATE).scenarios()
BASIS = Basis({"M": Gompertz(86, 10).table(), "F": Gompertz(90, 9).table()}, ImprovementScale([0.015]), 2020)


def posterior(draws):
    """Shaped like a fitted dynamic model: a level by sex, a slope in age and a drift in time."""
    random = np.random.default_rng(1)
    level, slope = random.normal(0, 0.05, (2, draws, 2, 1))
    by_age = level + slope * (AGES - 75) / 40
    drift = random.normal(0, 0.01, (draws, 1, 40)).cumsum(axis=2)
    loadings, indices = np.stack([by_age, np.ones_like(by_age)], 3), np.stack([np.ones_like(drift), drift], 2)
    return AdjustedScenarios(BASIS, BilinearFactor(BASIS.grouping, loadings, indices, int(START)))


def pensioners(count, frequency=1, whole_ages=False):
    """Single lives aged 60 to 95, each with an amount of its own, paid in advance."""
    random = np.random.default_rng(2)
    age = random.uniform(60, 95, count)
    lives = Lives(
        np.floor(age) if whole_ages else age, random.integers(0, 2, count), BASIS.grouping, start=START
    )
    return Annuities(lives, random.lognormal(9, 0.7, count), frequency=frequency)


def scheme(count):
    """Ages 35 to 95 with monthly pensions from 65, guarantees, three escalations and spouses."""
    random = np.random.default_rng(3)
    lives = Lives(random.uniform(35, 95, count), random.integers(0, 2, count), BASIS.grouping, start=START)
    return Annuities(
        lives,
        random.lognormal(9, 0.7, count),
        frequency=12,
        deferral=np.maximum(65 - lives.age, 0),
        revaluation=0.02,
        escalation=random.choice([0, 0.025, 0.03], count),
        guarantee=np.clip(70 - lives.age, 0, 5),
        spouses=lives.spouses(lives.age + random.normal(0, 4, count)),
        reversion=random.choice([0, 0.5], count, p=[0.3, 0.7]),
        married=0.8,
    )
