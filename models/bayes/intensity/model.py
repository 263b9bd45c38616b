"""Latent intensities behind Poisson deaths: the specification."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from models.bayes.compiling import CompiledModel, compile_model
from models.bayes.intensity.coordinates import ShockCoordinates
from models.bayes.intensity.fit import IntensityFit
from models.bayes.intensity.graph import IntensityPriors, build
from models.bayes.sampling import Sampler, one_thread
from models.errors import InputError
from models.mortality.intensity.diffusion import checked_beta
from models.mortality.intensity.panel import CohortPanel

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["IntensityModel"]

SAMPLER = Sampler(draws=1500, tune=300, target_accept=0.85)
"""With shorter chains the worst R-hat of some hundreds of latent forces often fails by chance."""

FEWEST_YEARS = 5
MOST_CELLS = 2000
"""Each step of the sampler costs the square of the number of cells."""


@dataclass(frozen=True)
class IntensityModel:
    """Deaths ~ Poisson(exposure × μ), where each cohort's μ follows dμ = a μ dt + σ μ^β dB.

    Each cohort has its own start and drift. They share one relative volatility s, so that σ = s m^(1−β)
    for a cohort whose expected force in the middle year is m, and any two have the same correlation.
    """

    beta: float = 1.0
    priors: IntensityPriors = IntensityPriors()
    sampler: Sampler = SAMPLER

    def __post_init__(self) -> None:
        object.__setattr__(self, "beta", checked_beta(self.beta))

    def check(self, panel: CohortPanel) -> None:
        """Refuse data that the model cannot be fitted to."""
        observed = (panel.exposure > 0).sum(axis=1)
        for cohort, years, deaths in zip(panel.cohorts, observed, panel.deaths.sum(axis=1), strict=True):
            if years < FEWEST_YEARS or not deaths:
                raise InputError(
                    f"An intensity needs some deaths and {FEWEST_YEARS} observed years, but the cohort "
                    f"{cohort} has {deaths:,.0f} deaths in {years}. Choose other `cohorts` or more `years`."
                )
        if panel.deaths.size > MOST_CELLS:
            raise InputError(
                f"{panel.cohorts.size} cohorts over {panel.years.size} years make more than the "
                f"{MOST_CELLS:,} cells that an intensity model can fit. Choose fewer `cohorts` or `years`."
            )

    def build(self, panel: CohortPanel) -> "pm.Model":
        self.check(panel)
        return build(panel, self.beta, self.priors)

    def compiled(self, panel: CohortPanel) -> CompiledModel:
        model = self.build(panel)
        with one_thread():
            coordinates = ShockCoordinates(panel, self.beta, self.priors)
        structure = ("intensity", self.priors.volatility, self.priors.correlation)
        compiled = compile_model(model, coordinates, structure=structure)
        return replace(compiled, start={name: np.zeros_like(own) for name, own in compiled.start.items()})

    def sample(self, panel: CohortPanel, *, seed: int = 0) -> xr.DataTree:
        """The posterior of `volatility` (s), `correlation`, and by cohort `drift` and `force`."""
        compiled = self.compiled(panel)
        with one_thread():
            tree = self.sampler.sample(compiled, seed=seed)
        posterior = tree["posterior"].to_dataset()
        paths = posterior["paths"].values.reshape(*posterior["volatility"].shape, panel.cohorts.size, -1)
        posterior = posterior.drop_dims("unknown").assign_coords(cohort=panel.cohorts, year=panel.years)
        posterior["drift"] = ("chain", "draw", "cohort"), paths[..., 0]
        posterior["force"] = ("chain", "draw", "cohort", "year"), np.exp(paths[..., 1:])
        tree["posterior"] = xr.DataTree(posterior)
        return tree

    def fit(self, panel: CohortPanel, *, seed: int = 0) -> IntensityFit:
        return self.restore(panel, self.sample(panel, seed=seed))

    def restore(self, panel: CohortPanel, tree: xr.DataTree) -> IntensityFit:
        """The fit, from a posterior that was sampled earlier."""
        return IntensityFit(panel, self.beta, tree)
