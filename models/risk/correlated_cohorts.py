"""Two cohorts whose survivors move together, and the longevity bonds on one that best hedge the other.

The four methods are those of Govorun (2013, chapter 3).
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.arrays import Floats, finite, positive, require, whole
from models.errors import InputError
from models.phase_type.clock import GammaClock
from models.phase_type.distribution import PhaseType
from models.results import Axes, Displayed, draw_lines

__all__ = ["CorrelatedCohorts", "correlated_cohorts"]


@dataclass(frozen=True, eq=False, repr=False)
class CorrelatedCohorts(Displayed):
    """Survivors of A, the annuitants, and of B, the bond's cohort, each of `lives` people at the start.

    `mean` is by time and cohort, and `covariance` by time and two cohorts.
    """

    times: Floats
    lives: int
    mean: Floats
    covariance: Floats

    def holding(self, coupon: float = 1.0) -> Floats:
        """N*(t) = N₀ Cov(A, B) / (δ Var B), for bonds that each pay δ B(t) / N₀ with δ = `coupon`."""
        shared, own = self.covariance[:, 0, 1], self.covariance[:, 1, 1]
        slope = np.divide(shared, own, out=np.zeros_like(own), where=own > 0)
        return self.lives * slope / positive("The coupon", coupon)

    def hedged_variance(self, holding: ArrayLike, coupon: float = 1.0) -> Floats:
        """The variance at each time of pensions of 1, less the coupons on a `holding` of bonds."""
        held = finite("A holding of bonds", holding)
        if held.shape not in ((), self.times.shape):
            raise InputError(f"Give one holding, or one for each of the {self.times.size} times.")
        weight = held * positive("The coupon", coupon) / self.lives
        (annuitants, shared), (_, reference) = self.covariance.transpose(1, 2, 0)
        return np.maximum(annuitants - 2 * weight * shared + weight**2 * reference, 0)

    def to_dataframe(self, coupon: float = 1.0) -> pd.DataFrame:
        """By time, the annuitants' survivors, the best holding and the sd that it leaves."""
        holding = self.holding(coupon)
        columns = {
            "mean": self.mean[:, 0],
            "sd": np.sqrt(self.covariance[:, 0, 0]),
            "holding": holding,
            "hedged_sd": np.sqrt(self.hedged_variance(holding, coupon)),
        }
        return pd.DataFrame(columns, pd.Index(self.times, name="time"))

    def _draw(self, axes: Axes) -> None:
        table = self.to_dataframe().sort_index().rename(columns={"sd": "Unhedged", "hedged_sd": "Hedged"})
        draw_lines(axes, table[["Unhedged", "Hedged"]], "Standard deviation of the survivors")

    def __repr__(self) -> str:
        return f"<CorrelatedCohorts: {self.lives:,} lives each, at {self.times.size} times>"


def correlated_cohorts(
    annuitants: PhaseType,
    reference: PhaseType,
    times: ArrayLike,
    *,
    lives: int,
    method: Literal["I", "II", "III", "IV"] = "I",
    clock: GammaClock | None = None,
    shared: int | None = None,
) -> CorrelatedCohorts:
    """Exact moments of the survivors of two cohorts, such as `model.at_age(65)` and `model.at_age(60)`.

    I: binomial survivors, given the survival probabilities on one random `clock`.
    II: the same without the binomial noise.
    III: A is binomial, and B is A scaled to its own mean.
    IV: Poisson survivors, of whom those from `shared` lives with A's health count in both cohorts.
    """
    due = positive("A time", times).ravel()
    require("The number of times", due.size, due.size > 0, "at least 1")
    whole("The number of lives", lives, 1)
    if method not in ("I", "II", "III", "IV"):
        raise InputError(f"The method must be 'I', 'II', 'III' or 'IV', not {method!r}.")
    if (clock is not None) != (method in ("I", "II")):
        raise InputError("Methods I and II need a `clock`, such as GammaClock(0.5), and no other takes one.")
    if (shared is not None) != (method == "IV"):
        raise InputError("Method IV needs the number of `shared` lives, and no other takes it.")
    if clock is not None:
        moments = clock.moments([annuitants, reference], due)
        mean, covariance = lives * moments.mean, lives**2 * moments.covariance
        if method == "I":
            # E[S] − E[S²]. Equation 3.6 has E[S] − E[S]², which counts the clock's variance once too often.
            binomial = moments.mean * (1 - moments.mean) - moments.variance
            covariance = covariance + lives * np.maximum(binomial, 0)[:, :, None] * np.eye(2)
    else:
        survival = np.column_stack([annuitants.survival(due), reference.survival(due)])
        mean, covariance = (
            _scaled(survival, lives, due) if shared is None else _shock(survival, lives, shared)
        )
    return CorrelatedCohorts(due, int(lives), mean, covariance)


def _scaled(survival: Floats, lives: int, times: Floats) -> tuple[Floats, Floats]:
    own = survival[:, :1]
    require("A time", times, own[:, 0] > 1e-100, "one that an annuitant can reach")
    scale = survival / own
    return lives * survival, (lives * own * (1 - own) * scale)[:, :, None] * scale[:, None, :]


def _shock(survival: Floats, lives: int, shared: int) -> tuple[Floats, Floats]:
    require("The number of shared lives", shared, 0 <= shared <= lives, f"from 0 to {lives:,}")
    common, apart = shared * survival[:, :1], (lives - shared) * survival
    return common + apart, common[:, :, None] + apart[:, :, None] * np.eye(2)
