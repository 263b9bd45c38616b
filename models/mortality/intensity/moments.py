"""Iwanik's (2006, section 5.4.2) moment estimators, which take observed rates for the true force."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.arrays import Floats, positive
from models.errors import InputError
from models.mortality.intensity.diffusion import checked_beta
from models.results import Axes, Displayed, draw_lines

__all__ = ["MomentEstimates", "moment_estimates"]

FEWEST_RATES = 3


@dataclass(frozen=True, eq=False, repr=False)
class MomentEstimates(Displayed):
    """`growth` is the thesis's estimate of a. For β = 0 and ½ it estimates e^a − 1, which `drift` undoes.

    `volatility` is the sd of the `residuals`, and so includes all the Poisson noise in the rates.
    """

    growth: Floats
    drift: Floats
    volatility: Floats
    residuals: Floats

    def to_dataframe(self) -> pd.DataFrame:
        """The three estimates, by the cohort's position."""
        columns = {name: np.ravel(getattr(self, name)) for name in ("growth", "drift", "volatility")}
        return pd.DataFrame(columns).rename_axis("cohort")

    def _draw(self, axes: Axes) -> None:
        residuals = pd.DataFrame(self.residuals.reshape(-1, self.residuals.shape[-1]).T)
        draw_lines(axes, residuals.add_prefix("Cohort ").rename_axis("year"), "Residual")

    def __repr__(self) -> str:
        return self._tabled(f"MomentEstimates: from {self.residuals.shape[-1] + 1} years")


def moment_estimates(rates: ArrayLike, beta: float) -> MomentEstimates:
    """From a cohort's rates in consecutive years, on the last axis (equations 5.18 to 5.24)."""
    beta, force = checked_beta(beta), np.atleast_1d(positive("A rate", rates))
    if force.shape[-1] < FEWEST_RATES:
        raise InputError(f"Moment estimates need at least {FEWEST_RATES} years, not {force.shape[-1]}.")
    if beta == 1:
        steps = np.diff(np.log(force))
        drift = steps.mean(axis=-1) + steps.var(axis=-1, ddof=1) / 2
        residuals = steps - steps.mean(axis=-1, keepdims=True)
        return MomentEstimates(drift, drift, residuals.std(axis=-1, ddof=1), residuals)
    steps, levels = np.diff(force) / force[..., :-1] ** beta, force[..., :-1] ** (1 - beta)
    growth = steps.sum(axis=-1) / levels.sum(axis=-1)
    residuals = steps - growth[..., None] * levels
    return MomentEstimates(growth, np.log1p(growth), residuals.std(axis=-1, ddof=1), residuals)
