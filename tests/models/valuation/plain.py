"""Survival and annuities worked out the slow and obvious way, and some mortality to try them on."""

import math
from itertools import count

import numpy as np

from models.mortality.basis import Basis
from models.mortality.factors import AdjustedScenarios, BilinearFactor
from models.mortality.improvement import ImprovementScale
from models.mortality.laws import Gompertz
from models.mortality.scenarios import AGES
from models.mortality.table import LifeTable

START = 2025.3


def improving(within_year="constant-force", select=False):
    tables = {"M": Gompertz(85, 10).table(), "F": Gompertz(89, 9).table()}
    if select:
        q = tables["M"].q
        rates = np.stack(
            [q[duration : 100 + duration] * (0.4 + 0.2 * duration) for duration in range(3)], axis=1
        )
        tables["M"] = LifeTable(q, select=rates)
    return Basis(tables, ImprovementScale(np.linspace(0.03, 0.005, 100)), 2020, within_year=within_year)


def uncertain(basis, draws, spread=0.1, seed=0):
    """A factor with a level for each group, a slope in age and a random walk in time."""
    random = np.random.default_rng(seed)
    level, slope = random.normal(0, spread, (2, draws, len(basis.grouping), 1))
    by_age = level + slope * (AGES - 75) / 40
    walk = random.normal(0, spread / 10, (draws, 1, 40)).cumsum(axis=2)
    loadings = np.stack([by_age, np.ones_like(by_age)], axis=3)
    indices = np.stack([np.ones_like(walk), walk], axis=2)
    return AdjustedScenarios(basis, BilinearFactor(basis.grouping, loadings, indices, 2025))


def survival_curve(mortality, sex, age, duration=None, draw=0, start=START):
    """A function of time, from the forces that the life meets between birthdays and anniversaries."""
    group = mortality.grouping.labels.index(sex)
    force = mortality.projected_force(AGES, start, 135, slice(draw, draw + 1))[0, group]
    whole, part = int(age), age % 1

    def met(attained, year):
        rate = force[min(attained, 130), year]
        if duration is None or mortality.selection is None:
            return rate
        factors = mortality.selection[group, min(attained, 130)]
        return rate * factors[np.clip(attained - math.floor(age - duration + 0.5), 0, len(factors) - 1)]

    years = range(133 - whole)
    forces = np.array([(met(whole + year, year), met(whole + year + 1, year)) for year in years]).ravel()
    hazard = np.append(0, np.cumsum(forces * np.tile([1 - part, part], len(years))))
    knots = np.append([(year, year + 1 - part) for year in years], len(years))
    if mortality.within_year == "constant-force":
        return lambda time: np.exp(-np.interp(time, knots, hazard))
    birthdays = np.append(-part, knots[1::2])
    alive = np.exp(-np.append(-part * forces[0], hazard[1::2]).clip(-700))
    return lambda time: np.interp(time, birthdays, alive) / np.interp(0, birthdays, alive)


def contract_moments(member, spouse, discount, terms):
    """The mean, variance and yearly payments of one annuity, by listing every pair of periods of death."""
    frequency, start = terms["frequency"], terms["deferral"]
    times, sizes = [], []
    for number in count():
        time = start + (number + (terms["timing"] == "arrears")) / frequency
        if number >= terms["term"] * frequency or time > 95:
            break
        times.append(time)
        growth = (1 + terms["revaluation"]) ** start * (1 + terms["escalation"]) ** (number // frequency)
        sizes.append(terms["amount"] * growth / frequency)
    times, sizes = np.array(times), np.array(sizes)
    # Outcome 0 is death before the start, and outcome n + 1 death after it with n payment dates seen.
    member_chance = -np.diff([1, member(start), *member(times), 0])
    received = np.append(0, np.maximum(np.arange(len(times) + 1), round(terms["guarantee"] * frequency)))
    received = np.minimum(received, len(times))
    spouse_chance = terms["married"] * -np.diff([1, *spouse(times), 0])
    spouse_chance[0] += 1 - terms["married"]
    chance = np.outer(member_chance, spouse_chance)
    until = np.maximum(received[:, None], np.arange(len(times) + 1))

    def total(weights):
        so_far = np.append(0, np.cumsum(sizes * weights))
        return so_far[received, None] + terms["reversion"] * (so_far[until] - so_far[received, None])

    value = total(discount(times))
    mean = (chance * value).sum()
    yearly = [(chance * total(np.floor(times + 1e-9) == year)).sum() for year in range(12)]
    return mean, (chance * (value - mean) ** 2).sum(), np.array(yearly)
