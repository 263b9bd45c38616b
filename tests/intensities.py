"""Simulated cohorts for the tests of stochastic intensities."""

import numpy as np

from models.mortality.intensity.cohorts import CorrelatedIntensities
from models.mortality.intensity.diffusion import Intensity
from models.mortality.intensity.panel import CohortPanel


def simulated_panel(starts, drifts, volatility, beta, correlation, years, exposure, seed):
    """The panel and its true forces. `volatility` is relative to each expected force in the middle year."""
    middles = np.multiply(starts, np.exp(np.multiply(drifts, (years - 1) / 2)))
    parameters = zip(starts, drifts, volatility * middles ** (1 - beta), strict=True)
    cohorts = CorrelatedIntensities([Intensity(*own, beta) for own in parameters], correlation)
    force = cohorts.simulate(years - 1, draws=1, seed=seed).force[0]
    deaths = np.random.default_rng(seed).poisson(exposure * force)
    return CohortPanel(deaths, np.full(deaths.shape, exposure), 1950, 2025 - years), force
