"""Simulation-based calibration of the default population model under the sampler.

    python benchmarks/validation/trend_calibration.py [REPLICATIONS]

The volatilities, the noise and every series are drawn from the prior, the series by plain recursion. The age
effect is fixed at realistic rates, where its prior is as good as flat.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from calibration import calibrate, calibrated

from models.bayes.population.model import SAMPLER, PopulationModel
from models.bayes.population.prior import NOISE_MEDIAN, NOISE_SPREAD
from models.mortality.population import Population

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.populations import index_path

AGES, YEARS, AHEAD = 8, 15, 10
MODEL = PopulationModel(sampler=replace(SAMPLER, draws=150, tune=150, chains=2, retries=0))


def replicate(random, number):
    exposure = np.full((AGES, YEARS), 10_000 if number % 2 else 1_000_000)
    prior = MODEL.prior(Population(exposure / 100, exposure, 70, 2000))
    volatility = prior.median_volatility[0] * random.lognormal(0, prior.volatility_spread)
    drifts, noise = random.normal(0, prior.drift_sd[0]), random.lognormal(np.log(NOISE_MEDIAN), NOISE_SPREAD)
    *periods, cohort = (
        index_path(random, YEARS + AHEAD + AGES, drift, *own) / series.unit
        for drift, own, series in zip(drifts, volatility, prior.series, strict=True)
    )
    age, year = np.indices((AGES, YEARS + AHEAD))
    rates = np.exp(
        -4
        + 0.1 * age
        + prior.design.fixed_loadings @ np.array(periods)[:, year[0]]
        + cohort[year - age + AGES]
    )
    deaths = random.poisson(exposure * rates[:, :YEARS] * random.gamma(noise**-2, noise**2, exposure.shape))
    fit = MODEL.fit(Population(deaths, exposure, 70, 2000), seed=number)
    drawn = fit.draws_of("volatility").values[:, 0]
    force = fit.scenarios(draws=300, seed=number).force(74, [1999 + YEARS, 1999 + YEARS + AHEAD])[:, 0, 0]
    return {
        "rate now": (rates[4, YEARS - 1], force[:, 0]),
        "rate in ten years": (rates[4, -1], force[:, 1]),
        "long-term drift": (drifts[0], fit.draws_of("long_term_drift").values[:, 0, 0]),
        "noise": (noise, fit.draws_of("noise").values),
        "level's shocks": (volatility[0, 1], drawn[:, 0, 1]),
        "level's drift": (volatility[0, 2], drawn[:, 0, 2]),
        "cohort's shocks": (volatility[-1, 1], drawn[:, -1, 1]),
    }


if __name__ == "__main__":
    table = calibrate(replicate, int(sys.argv[1]) if len(sys.argv) > 1 else 100)
    print(table.round(3).to_string(), f"\nCalibrated: {calibrated(table)}")
