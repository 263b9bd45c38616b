"""The PyMC model of latent intensities, and its priors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from models.arrays import Floats
from models.bayes.priors import Beta, LogNormal, Normal, Prior, Priors
from models.errors import InputError
from models.mortality.intensity.panel import CohortPanel

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["IntensityPriors"]


@dataclass(frozen=True)
class IntensityPriors(Priors):
    """`volatility` is relative to the force: 0.02 is 2% a year. `log_start` and `drift` are for each cohort.

    The drift's prior is wide because n independent ones hold the cohorts' mean drift √n times as tightly.
    """

    log_start: Normal = Normal(-5.0, 3.0)
    drift: Normal = Normal(0.09, 0.1)
    volatility: Prior = LogNormal(0.02, 1.0)
    correlation: Prior = Beta(2.0, 2.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("log_start", "drift"):
            if not isinstance(prior := getattr(self, name), Normal):
                raise InputError(f"The prior {name!r} must be normal, not {prior}.")


def power_of(beta: float) -> float:
    """1 − β, kept just above zero so that one formula, and one compilation, serves every β."""
    return max(1 - beta, 1e-12)


def step_times(years: int) -> Floats:
    """The start of each step, counted from the middle year."""
    return np.arange(years - 1, dtype=np.float64) - (years - 1) / 2


def step_maps(years: int) -> dict[str, Floats]:
    """Matrices that take a cohort's path (its drift, and then ln μ by year) to three figures for each step.

    Products with them compile far sooner than slices would.
    """
    unit = np.eye(years + 1)
    drift, first, before, after = unit[:, :1], unit[:, 1:2], unit[:, 1:-1], unit[:, 2:]
    return {
        "step_drift": drift * np.ones(years - 1),
        "surprise": after - before - drift,
        "above_middle": before - first - drift * (years - 1) / 2,
    }


def shocks(paths: Any, maps: Mapping[str, Any], volatility: Any, power: Any, xp: Any = np) -> tuple[Any, Any]:
    """Each year's standard normal shock, and the log of its derivative by the next ln μ.

    With p = 1 − β, the noise of (μ e^(−at))^p / p does not depend on μ (Lamperti, 1964). A normal step in
    that scale is exact for β = 0 and 1, and for β = ½ it is good while the force is far from zero.
    """
    fading, surprise, height = (
        power * (paths @ maps[name]) for name in ("step_drift", "surprise", "above_middle")
    )
    # The last two terms are the series for half the log of the mean of e^(−2pat) over a year.
    log_scale = xp.log(volatility) - height - fading / 2 + fading**2 / 12
    scale = xp.exp(log_scale)
    return xp.expm1(surprise) / (power * scale) + (1 - power) * scale / 2, surprise - log_scale


def build(panel: CohortPanel, beta: float, priors: IntensityPriors) -> "pm.Model":
    """`paths` joins the cohorts' paths in one vector, so that any panel can reuse a compilation."""
    import pymc as pm
    import pytensor.tensor as pt

    cohorts, years = panel.deaths.shape
    line_mean, line_weight = np.zeros((2, cohorts, years + 1))
    for column, prior in enumerate((priors.drift, priors.log_start)):
        line_mean[:, column], line_weight[:, column] = prior.mean, prior.sd**-2
    with pm.Model(coords={"unknown": np.arange(line_mean.size)}) as model:
        deaths = pm.Data("deaths", np.insert(panel.deaths, 0, 0, axis=1).ravel())
        exposure = pm.Data("exposure", np.insert(panel.exposure, 0, 0, axis=1).ravel())
        mean, weight = pm.Data("line_mean", line_mean.ravel()), pm.Data("line_weight", line_weight.ravel())
        maps = {name: pm.Data(name, matrix) for name, matrix in step_maps(years).items()}
        power = pm.Data("power", np.array(power_of(beta)))
        volatility = priors.volatility.variable("volatility")
        correlation = priors.correlation.variable("correlation")
        paths = pm.Flat("paths", dims="unknown")
        by_cohort = paths.reshape((-1, maps["surprise"].shape[0]))
        shock, log_slope = shocks(by_cohort, maps, volatility, power, pt)
        pm.Potential("lines", -(weight * (paths - mean) ** 2).sum() / 2)
        pm.Potential("diffusion", _correlated_normal(shock, correlation, pt) + log_slope.sum())
        pm.Potential("poisson", (deaths * paths - exposure * pt.exp(paths)).sum())  # deaths may be fractional
    return model


def _correlated_normal(shock: Any, correlation: Any, xp: Any) -> Any:
    """The log density of shocks by cohort and year, if any two in one year have this correlation."""
    cohorts, steps = shock.shape[0], shock.shape[1]
    apart, together = 1 - correlation, 1 + (cohorts - 1) * correlation
    common = (shock.sum(axis=0) ** 2).sum() / cohorts
    squares = ((shock**2).sum() - common) / apart + common / together
    return -(squares + steps * ((cohorts - 1) * xp.log(apart) + xp.log(together))) / 2
