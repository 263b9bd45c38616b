"""Simulation-based calibration (Talts et al., 2018), for any model.

If the truth is drawn from the prior and the data from the truth, the rank of the truth among exact
posterior draws is uniform. A bias moves the mean rank; a posterior too narrow or too wide moves its spread.
"""

import numpy as np
import pandas as pd
from scipy import stats

from models.randomness import generator


def calibrate(replicate, replications, *, seed=0):
    """One row for each quantity, with the coverage of its central intervals and a test of its ranks.

    `replicate(random, number)` simulates and fits once, and returns {name: (truth, posterior draws)}.
    """
    ranks = []
    for number in range(replications):
        random = generator(seed, "calibration", number)
        ranks.append({name: rank(*pair, random) for name, pair in replicate(random, number).items()})
    return pd.DataFrame(
        {name: uniformity(column.to_numpy()) for name, column in pd.DataFrame(ranks).items()}
    ).T


def rank(truth, draws, random):
    """The share of draws below the truth, smoothed so that it is uniform on (0, 1) under calibration."""
    draws = np.ravel(draws)
    return (np.sum(draws < truth) + random.random() * (1 + np.sum(draws == truth))) / (draws.size + 1)


def uniformity(ranks):
    """The p-value is Neyman's smooth test of order two, which looks for a slope and for a U or a hump."""
    centred = 2 * ranks - 1
    statistic = ranks.size * (3 * centred.mean() ** 2 + 5 * ((3 * centred**2 - 1) / 2).mean() ** 2)
    return {
        "mean_rank": ranks.mean(),
        "within_50": np.mean(np.abs(centred) < 0.5),
        "within_95": np.mean(np.abs(centred) < 0.95),
        "p_value": stats.chi2.sf(statistic, 2),
    }


def calibrated(table, level=0.01):
    """Whether no quantity fails, at a false-alarm rate of `level` for all of them together."""
    return bool(table["p_value"].min() >= level / len(table))
