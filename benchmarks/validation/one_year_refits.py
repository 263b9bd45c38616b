"""The one-year shortcut against full refits, on the paths in its two tails.

python benchmarks/validation/one_year_refits.py [--sampler]

The trend is refitted by Laplace's approximation. With --sampler it is sampled, on four paths about 99.5%.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from models.bayes.population.model import PopulationModel
from models.bayes.population.prior import TrendPriors
from models.bayes.priors import LogNormal

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests import refits
from tests.populations import simulated

DRAWS, REFIT_DRAWS = 10_000, 2000
PATHS = {"99.5%": np.linspace(0.993, 0.997, 6), "0.5%": np.linspace(0.003, 0.007, 3)}


def one_run(fit_trend, paths, draws, seed):
    population, levels = simulated(ages=(60, 79)).population, np.concatenate(list(paths.values()))
    year, shortcut, refitted = refits.compare(fit_trend, population, draws, levels, REFIT_DRAWS, seed)
    about, gap = [name for name, own in paths.items() for _ in own], (refitted - shortcut) / year.losses.std()
    table = pd.DataFrame({"shortcut": shortcut, "refitted": refitted, "gap": gap}).groupby(about)
    return table.mean().assign(scatter=table["gap"].std()).drop(columns="gap")


def show(title, fit_trend, paths=PATHS, draws=DRAWS, runs=6):
    """The paths of one run share the error of its covariances, so the standard error is between runs."""
    table = pd.concat(one_run(fit_trend, paths, draws, seed) for seed in range(1, runs + 1))
    table = table.assign(excess=table["refitted"] / table["shortcut"] - 1).groupby(level=0)
    figures = table.mean().assign(standard_error=table["excess"].sem(), worst=table["excess"].max())
    print(f"{title}\n{figures.round(3).to_string()}", flush=True)


def sampled(population, draws, seed):
    return PopulationModel().fit(population, seed=seed)


def known_volatilities():
    priors = TrendPriors()
    spread = {name: prior for name, prior in vars(priors).items() if isinstance(prior, LogNormal)}
    return replace(priors, **{name: replace(prior, log_sd=0.01) for name, prior in spread.items()})


if __name__ == "__main__":
    if "--sampler" in sys.argv:
        show("Level and sampled trend", sampled, {"99.5%": np.linspace(0.993, 0.997, 4)}, 2 * DRAWS, runs=1)
    else:
        show("Level alone", None, PATHS)
        show("Level and trend", PopulationModel().approximate, PATHS)
        show(
            "The same, with known volatilities",
            PopulationModel(priors=known_volatilities()).approximate,
            PATHS,
        )
