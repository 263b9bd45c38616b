"""A simulated pension scheme, for the demo, the examples and the benchmarks."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from models.arrays import Floats
from models.mortality.basis import Basis
from models.mortality.scenarios import AGES
from models.randomness import generator
from monitor.exposure.dates import DAYS_A_YEAR


def simulated_members(
    basis: Basis, lives: int, first_year: int, last_year: int, factor: Callable[[float], float], seed: int
) -> pd.DataFrame:
    """A member file at the end of `last_year`, for pensioners who die at `factor(time)` times the basis.

    Two in three are in payment when `first_year` opens; the others retire during the years that follow.
    """
    rng = generator(seed, "simulated members")
    opening, closing = np.datetime64(f"{first_year}-01-01"), np.datetime64(f"{last_year}-12-31")
    days = int((closing - opening).astype(int))
    later = rng.random(lives) < 1 / 3
    entry_day = np.where(later, rng.integers(0, days, lives), 0)
    entry_age = np.where(later, rng.uniform(60, 67, lives), 60 + 36 * rng.beta(1.3, 2.6, lives))
    sex = rng.choice(["M", "F"], lives, p=[0.55, 0.45])
    group = basis.grouping.locate({"sex": sex}, lives)
    forces = basis.force(AGES, np.arange(first_year, last_year + 1))[0]

    def force(time: float, age: Floats) -> Floats:
        return factor(first_year + time) * forces[group, age.astype(int), int(time)]

    years = _years_to_death(force, entry_day / DAYS_A_YEAR, entry_age, last_year - first_year + 1, rng)
    died = years * DAYS_A_YEAR <= days
    death_day = np.where(died, years * DAYS_A_YEAR, 0).astype(int)
    members = {
        "member": [f"SIM{number:06d}" for number in range(1, lives + 1)],
        "sex": sex,
        "birth_date": opening + (entry_day - np.round(entry_age * DAYS_A_YEAR).astype(int)),
        "entry_date": opening + entry_day,
        "exit_date": np.where(died, opening + np.maximum(death_day, entry_day), np.datetime64("NaT", "D")),
        "status": np.where(died, "dead", "alive"),
        "amount": np.round(rng.lognormal(np.log(7000), 0.7, lives)).astype(int),
    }
    return pd.DataFrame(members)


def _years_to_death(
    force: Callable[[float, Floats], Floats],
    entry: Floats,
    entry_age: Floats,
    years: int,
    rng: np.random.Generator,
) -> Floats:
    """Step through the months, in each of which a life dies if an exponential wait ends within it."""
    death = np.full(entry.size, np.inf)
    for month in range(12 * years):
        start, end = np.maximum(entry, month / 12), (month + 1) / 12
        age = entry_age + np.maximum((start + end) / 2 - entry, 0)
        moment = start + rng.exponential(size=entry.size) / force(month / 12, age)
        death = np.minimum(death, np.where(moment < end, moment, np.inf))
    return death
