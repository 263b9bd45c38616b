"""The one-year shortcut against full refits by the sampler, on the paths at five of its quantiles.

python benchmarks/validation/one_year_refits.py
"""

import sys
from pathlib import Path

import pandas as pd

from models.bayes.population.model import PopulationModel

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests import refits
from tests.populations import simulated

LEVELS = (0.005, 0.1, 0.5, 0.9, 0.995)

if __name__ == "__main__":
    population = simulated(ages=(60, 79)).population
    for title, fit_trend in (("Level alone", None), ("Level and trend", PopulationModel().fit)):
        year, shortcut, refitted = refits.compare(fit_trend, population, 8000, LEVELS)
        table = pd.DataFrame({"shortcut": shortcut, "refitted": refitted}, pd.Index(LEVELS, name="quantile"))
        print(
            f"{title}: the loss has the sd {year.losses.std():,.0f}\n{table.round().to_string()}", flush=True
        )
