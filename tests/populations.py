"""Simulated populations, written out plainly so that they owe nothing to the code under test."""

from dataclasses import dataclass

import numpy as np

from models.mortality.groups import Grouping
from models.mortality.population import Population

SEXES = Grouping.of({"sex": ["M", "F"]})


def index_path(random, steps, long_term, walk, shock, drift, persistence=0.9):
    departure, level, path = random.normal(0, drift), 0.0, []
    for _ in range(steps):
        departure = persistence * departure + random.normal(0, drift * np.sqrt(1 - persistence**2))
        level += long_term + departure + random.normal(0, walk)
        path.append(level + random.normal(0, shock))
    return np.array(path)


@dataclass
class Simulated:
    population: Population
    log_rates: np.ndarray


def simulated(exposure=100_000, ages=(60, 69), years=(2005, 2024), sexes=1, noise=0.01, excess=None, seed=1):
    """Gompertz mortality that improves by 2% a year, with a moving slope and a cohort effect.

    `excess` adds to log mortality in some years. The second sex has lower rates, and shares most movements.
    """
    random = np.random.default_rng(seed)
    age, year = np.arange(ages[0], ages[1] + 1)[:, None], np.arange(years[0], years[1] + 1)
    level = index_path(random, year.size, -0.02, 0.0075, 0.015, 0.004)
    slope = index_path(random, year.size, 0.002, 0.003, 0.006, 0.001) * (age - age.mean()) / age.std()
    cohort = index_path(random, year.size + age.size - 1, 0, 0.003, 0.01, 0.002)[
        year - age - year[0] + age[-1]
    ]
    gap = 0.2 + index_path(random, year.size, 0, 0.002, 0.003, 0.001)
    common = np.log(0.009) + 0.105 * (age - 65) + level - level[-1] + slope + cohort
    common += [(excess or {}).get(own, 0) for own in year]
    log_rates = np.stack([common + gap, common - gap][:sexes])
    exposure = np.broadcast_to(np.reshape(exposure, (-1, 1)), log_rates.shape)
    deaths = random.poisson(exposure * np.exp(log_rates) * random.gamma(noise**-2, noise**2, log_rates.shape))
    grouping = SEXES if sexes == 2 else Grouping()
    return Simulated(Population(deaths, exposure, ages[0], years[0], grouping), log_rates)


def long_table(population):
    table = population.to_dataframe().reset_index().rename(columns={"group": "sex"})
    table = table.astype({"deaths": int, "exposure": int})
    return table if population.grouping.columns else table.drop(columns="sex")


if __name__ == "__main__":  # python -m tests.populations > examples/data/simulated_population.csv
    exposure = np.round(200_000 * np.exp(-0.09 * np.expm1(0.085 * np.arange(35))), -2)
    example = simulated(exposure, (55, 89), (1995, 2024), sexes=2, excess={2020: 0.13, 2021: 0.08})
    print(long_table(example.population).to_csv(index=False), end="")
