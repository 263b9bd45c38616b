"""The sizes of the white-noise tests, the latent intensity model's calibration, and a real forecast.

python benchmarks/validation/intensity.py [FOLDER OF REAL DATA]
"""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from calibration import calibrate, calibrated

from models.bayes.intensity.graph import IntensityPriors
from models.bayes.intensity.model import SAMPLER, IntensityModel
from models.bayes.priors import LogNormal, Normal
from models.mortality.intensity.cohorts import CorrelatedIntensities
from models.mortality.intensity.diffusion import BETAS, Intensity
from models.mortality.intensity.moments import moment_estimates
from models.mortality.intensity.panel import CohortPanel
from models.mortality.intensity.white_noise import cohort_tests, joint_tests
from monitor.inputs.population import read_population

NEIGHBOURS = np.array([[1, 0.3, 0], [0.3, 1, 0.3], [0, 0.3, 1]])
PRIORS = IntensityPriors(log_start=Normal(-5, 0.5), drift=Normal(0.08, 0.02), volatility=LogNormal(0.02, 0.5))
SHORT = replace(SAMPLER, chains=2, draws=200, tune=200, retries=0)
COHORTS, YEARS, REPLICATIONS = 3, 20, 48


def sizes(years, exposure=None, draws=2000):
    """How often each test rejects a true model at 5%."""
    cohorts = CorrelatedIntensities([Intensity(0.002, 0.07, 0.0012, 0.5)] * 3, NEIGHBOURS)
    rates = cohorts.simulate(years - 1, draws=draws, seed=1, steps=1).force
    if exposure:
        rates = np.random.default_rng(1).poisson(exposure * rates) / exposure
    residuals = moment_estimates(rates, 0.5).residuals
    joint = pd.DataFrame(joint_tests(own, NEIGHBOURS) for own in residuals).add_prefix("joint ")
    return (cohort_tests(residuals[:, 0]).join(joint) < 0.05).mean()


def replicate(exposure, divergences, random, number):
    """The truth comes from the priors and monthly steps of the diffusion. The three β take turns."""
    beta, volatility, correlation = (
        BETAS[number % 3],
        PRIORS.volatility.draw(random),
        PRIORS.correlation.draw(random),
    )
    starts, drifts = np.exp(PRIORS.log_start.draw(random, COHORTS)), PRIORS.drift.draw(random, COHORTS)
    sigmas = volatility * (starts * np.exp(drifts * (YEARS - 1) / 2)) ** (1 - beta)
    cohorts = [Intensity(*own, beta) for own in zip(starts, drifts, sigmas, strict=True)]
    seed = int(random.integers(2**31))
    force = CorrelatedIntensities(cohorts, correlation).simulate(YEARS - 1, draws=1, seed=seed).force[0]
    panel = CohortPanel(random.poisson(exposure * force), np.full(force.shape, exposure), 1940, 2000)
    fit = IntensityModel(beta, PRIORS, SHORT).fit(panel, seed=seed)
    divergences.append(int(fit.tree["sample_stats"]["diverging"].sum()))
    return {
        "drift": (drifts[0], fit.draws_of("drift")[:, 0]),
        "volatility": (volatility, fit.draws_of("volatility")),
        "correlation": (correlation, fit.draws_of("correlation")),
        "last force": (force[0, -1], fit.draws_of("force")[:, 0, -1]),
    }


def forecast(folder):
    """United Kingdom men aged 65 to 89 in 2009, fitted from 1990 and followed to 2019."""
    files = {name.lower(): folder / f"hmd_GBR_{name}_1x1.txt" for name in ("Deaths", "Exposures")}
    population = read_population(**files, sex="male")
    seen, later = (
        CohortPanel.of(population.select(years=years), (1920, 1944)) for years in ((1990, 2009), (2010, 2019))
    )
    scenarios, rows = IntensityModel(sampler=SHORT).fit(seen, seed=1).scenarios(draws=2000, seed=1), {}
    for column in (0, 4, 9):
        year, deaths = later.years[column], later.deaths[:, column]
        expected = scenarios.force(year - later.cohorts, year)[:, 0, :, 0] * later.exposure[:, column]
        lower, upper = np.quantile(np.random.default_rng(1).poisson(expected), [0.05, 0.95], axis=0)
        covered = np.mean((lower <= deaths) & (deaths <= upper))
        rows[year] = {
            "actual over projected": deaths.sum() / expected.mean(axis=0).sum(),
            "within_90": covered,
        }
    return pd.DataFrame(rows).T


def main(folder="../shared/data"):
    if Path(folder).is_dir():
        print(forecast(Path(folder)).round(3).to_string(), end="\n\n", flush=True)
    columns = {"15 years": sizes(15), "40 years": sizes(40), "40 years, exposure 100,000": sizes(40, 1e5)}
    print(pd.DataFrame(columns).round(3).to_string(), flush=True)
    passed = True
    for exposure in (10_000, 1_000_000):
        divergences = []
        table = calibrate(partial(replicate, exposure, divergences), REPLICATIONS, seed=exposure)
        print(f"\nExposure {exposure:,}: {np.count_nonzero(divergences)} of {REPLICATIONS} fits diverged")
        print(table.round(3).to_string(), flush=True)
        passed &= calibrated(table)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
