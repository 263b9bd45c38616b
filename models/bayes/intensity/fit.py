"""The posterior of latent intensities."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from models.arrays import Floats
from models.bayes.diagnostics import SMALLEST_P_VALUE, diagnose
from models.bayes.intensity.graph import power_of, shocks, step_maps
from models.bayes.intensity.projection import IntensityProjection
from models.bayes.verdict import Check, Diagnostics
from models.errors import InputError
from models.mortality.basis import Basis
from models.mortality.intensity.cohorts import CorrelatedIntensities
from models.mortality.intensity.diffusion import Intensity
from models.mortality.intensity.panel import CohortPanel
from models.mortality.scenarios import MortalityScenarios
from models.results import Axes, Displayed, draw_bands, summarise, summary_table

__all__ = ["IntensityFit"]


@dataclass(frozen=True, eq=False, repr=False)
class IntensityFit(Displayed):
    """What `IntensityModel.fit` returns. `tree` holds the posterior in ArviZ's layout."""

    panel: CohortPanel
    beta: float
    tree: xr.DataTree

    def draws_of(self, name: str) -> Floats:
        """A variable of the posterior, with the chains joined."""
        values = np.asarray(self.tree[f"posterior/{name}"])
        return values.reshape(-1, *values.shape[2:])

    @cached_property
    def sigma(self) -> Floats:
        """The σ of each cohort's equation, by draw and cohort."""
        half = (self.panel.years.size - 1) / 2
        middle = self.draws_of("force")[..., 0] * np.exp(self.draws_of("drift") * half)
        return self.draws_of("volatility")[:, None] * middle ** (1 - self.beta)

    def to_dataframe(self) -> pd.DataFrame:
        """By parameter and cohort: the `force` in the last year, the `drift` a and the `volatility` σ."""
        draws = {
            "force": self.draws_of("force")[..., -1],
            "drift": self.draws_of("drift"),
            "volatility": self.sigma,
        }
        labels = {"parameter": list(draws), "cohort": self.panel.cohorts}
        stacked = xr.DataArray(np.stack(list(draws.values()), axis=1), labels, ("draw", *labels))
        return summarise(stacked).to_dataframe(list(labels))

    def intensities(self, cohorts: Sequence[int] | None = None) -> CorrelatedIntensities:
        """The diffusions from the middle of the last year, with parameters fixed at their posterior means."""
        means = self.to_dataframe()["mean"].unstack("parameter")[["force", "drift", "volatility"]]
        chosen = means.index if cohorts is None else list(cohorts)
        for cohort in sorted(set(chosen) - set(means.index)):
            raise InputError(f"The cohorts {means.index[0]} to {means.index[-1]} were fitted, not {cohort}.")
        fitted = [Intensity(*means.loc[cohort], beta=self.beta) for cohort in chosen]  # type: ignore[misc]
        return CorrelatedIntensities(fitted, self.draws_of("correlation").mean())

    def scenarios(self, basis: Basis | None = None, *, draws: int, seed: int) -> MortalityScenarios:
        """Mortality at every adult age, with the uncertainty of the parameters: see `IntensityProjection`."""
        return IntensityProjection((self,)).scenarios(basis, draws=draws, seed=seed)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return replace(diagnose(self.tree), fit=tuple(self._memory_checks()))

    def _memory_checks(self) -> list[Check]:
        """The latent shocks should not depend on the year before. Unlike a test on rates, this allows for
        Poisson noise: in each draw the statistic is about standard normal if the model is true."""
        paths = np.concatenate([self.draws_of("drift")[..., None], np.log(self.draws_of("force"))], axis=2)
        volatility, years = self.draws_of("volatility")[:, None, None], self.panel.years.size
        shock, _ = shocks(paths, step_maps(years), volatility, power_of(self.beta))
        shared, cohorts = shock.mean(axis=1, keepdims=True), self.panel.cohorts.size
        kinds = {"shared": (shared, 1), "cohorts' own": (shock - shared, cohorts - 1)}
        advice = (
            "The model takes every shock to last and to be new, but these depend on the year before. "
            "The width of its projection is then in doubt; compare another model of the trend."
        )
        checks = []
        for name, (series, count) in kinds.items():
            if count:
                lagged = (series[..., 1:] * series[..., :-1]).sum(axis=(1, 2)) / (series**2).sum(axis=(1, 2))
                below = float(ndtr(lagged * np.sqrt(count * (years - 1))).mean())
                p_value, rule = 2 * min(below, 1 - below), f"at least {SMALLEST_P_VALUE}"
                title = f"Independence of the {name} shocks (p-value)"
                checks.append(Check(title, p_value, rule, p_value >= SMALLEST_P_VALUE, advice))
        return checks

    def _draw(self, axes: Axes) -> None:
        table = summary_table(self.draws_of("force"), cohort=self.panel.cohorts, year=self.panel.years)
        draw_bands(axes, table, "Each cohort's force", "log")

    def __repr__(self) -> str:
        panel, drift, volatility = self.panel, self.draws_of("drift"), self.draws_of("volatility")
        return (
            f"<IntensityFit, beta {self.beta:g}: cohorts {panel.first_cohort} to {panel.cohorts[-1]}, "
            f"drift {drift.mean():.2%}, volatility {volatility.mean():.2%} ± {volatility.std():.2%}>"
        )
