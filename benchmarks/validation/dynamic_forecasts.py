"""How often the default model's 90% intervals hold next year's deaths in samples of real nations.

python benchmarks/validation/dynamic_forecasts.py [FOLDER OF REAL DATA]

Every third year from 1972 to 2017 is predicted from the twelve before, with the sampler. The years of the
pensioners' backtest, 1995 to 2003, are left out, since a nation shares its shocks with its pensioners.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[2]))

from benchmarks.validation.national_samples import WINDOW, nations
from models.bayes.dynamic import Dynamic

YEARS = (*range(1972, 1995, 3), *range(2005, 2018, 3))
YEARLY_DEATHS = (16_000, 1_000)


def shares_of_cells(experience, seed):
    """Of the last year's cells, the shares inside, below and above their intervals."""
    update = Dynamic().fit(experience.between(None, WINDOW - 1), seed=seed)
    held_out = experience.between(WINDOW)
    predicted, deaths = update.predict(held_out), held_out.cells["deaths"]
    below, above = float((deaths < predicted["lower"]).mean()), float((deaths > predicted["upper"]).mean())
    return {
        "covered": 1 - below - above,
        "below": below,
        "above": above,
        "sampled": update.diagnostics.passed,
    }


if __name__ == "__main__":
    folder, random = Path(sys.argv[1] if len(sys.argv) > 1 else "../shared/data"), np.random.default_rng(4)
    for yearly_deaths in YEARLY_DEATHS:
        samples = nations(folder, yearly_deaths, YEARS, random)
        shares = pd.DataFrame([shares_of_cells(sample, seed) for seed, sample in enumerate(samples)])
        print(f"\n{yearly_deaths:,} deaths a year: {len(shares)} years")
        print(shares.astype(float).agg(["mean", "sem", "std", "min"]).round(3), flush=True)
