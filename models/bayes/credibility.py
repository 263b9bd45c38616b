"""Classical credibility factors, to set beside a posterior, and the posterior's sensitivity to its prior."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri, softmax

from models.arrays import Floats, non_negative, positive, require
from models.bayes.cell_update import ExactUpdate
from models.bayes.update import Update
from models.errors import InputError
from models.mortality.experience import Experience
from models.results import Axes, Displayed, draw_intervals

__all__ = ["Credibility", "credibility", "prior_sensitivity"]

SMALLEST_EFFECTIVE_SHARE = 0.1
"""Reweighted draws that are worth less than this share of their number are not to be relied on."""


@dataclass(frozen=True, eq=False, repr=False)
class Credibility(Displayed):
    """`table` is by group. `full_deaths` earn full credibility, and `between_sd` is Bühlmann's τ."""

    table: pd.DataFrame
    full_deaths: float
    between_sd: float

    def to_dataframe(self) -> pd.DataFrame:
        return self.table.copy()

    def _draw(self, axes: Axes) -> None:
        """Each group's line runs from its own A/E to the table, and its point is Bühlmann's adjustment."""
        ratio, adjustment = self.table["ratio"], self.table["buhlmann_adjustment"]
        rows = pd.DataFrame({"mean": adjustment, "lower": ratio.clip(upper=1), "upper": ratio.clip(lower=1)})
        draw_intervals(axes, rows, "Bühlmann's adjustment, between A/E and the table", "percent", mark=1)

    def __repr__(self) -> str:
        return self._tabled(f"Credibility against the base table: full at {self.full_deaths:,.0f} deaths")


def credibility(
    experience: Experience, *, probability: float = 0.9, error: float = 0.05, between_sd: float | None = None
) -> Credibility:
    """Each group's A/E, weighted by a credibility Z against the base table's 100%, in two ways.

    Limited fluctuation (Mowbray, 1914): Z = min(1, √(deaths / n)), where n deaths hold A/E within `error`
    of the truth with this `probability`. Bühlmann (1967), with Poisson deaths: Z = E / (E + 1 / τ²) for E
    expected deaths. Unless `between_sd` gives τ, it is estimated from the groups' spread around the table:
    τ² = Σ (E (A/E − 1)² − 1) / Σ E, or zero if chance explains it all.
    """
    require("The probability", probability, 0 < probability < 1, "between 0 and 1")
    full_deaths = float((ndtri((1 + probability) / 2) / positive("The error", error)) ** 2)
    totals = (experience.cells[["deaths", "expected"]] * experience.weight).sum(("age", "year"))
    table = totals.to_dataframe()[["deaths", "expected"]].query("expected > 0")
    deaths, expected = table["deaths"], table["expected"]
    ratio = deaths / expected
    if between_sd is None:
        between_sd = (
            np.sqrt(max(0, (expected * (ratio - 1) ** 2 - 1).sum() / expected.sum())) if len(table) else 0
        )
    signal = expected * non_negative("between_sd", between_sd) ** 2
    factors = {
        "limited_fluctuation": np.minimum(1, np.sqrt(deaths / full_deaths)),
        "buhlmann": signal / (signal + 1),
    }
    table = table.assign(ratio=ratio)
    for name, factor in factors.items():
        table = table.assign(
            **{f"{name}_credibility": factor, f"{name}_adjustment": 1 + factor * (ratio - 1)}
        )
    return Credibility(table, full_deaths, float(between_sd))


def has_prior(update: Update) -> bool:
    """Whether `prior_sensitivity` can vary this update's prior."""
    return update.prior_can_vary if isinstance(update, ExactUpdate) else hasattr(update, "log_prior_draws")


def prior_sensitivity(update: Update, weights: tuple[float, ...] = (0.5, 2.0)) -> pd.DataFrame:
    """The adjustment's `mean` and `sd` by group, had the prior counted `prior_weight` times as much.

    A closed form is worked out again. A sampler's draws are reweighted by prior^(weight − 1), the
    power-scaling of Kallioinen et al. (2023), and are not `reliable` if a few take most of the weight.
    `shift` is the change of the mean, in standard deviations of the posterior as fitted.
    """
    if not has_prior(update):
        raise InputError("This model has no prior that can be varied.")
    fitted, tables = _reweighted(update, 1.0), []
    for weight in positive("A prior's weight", weights).tolist():
        table = _reweighted(update, weight)
        # A posterior on a single scenario has no spread; a hundredth of a point is then the yardstick.
        shift = (table["mean"] - fitted["mean"]) / np.maximum(fitted["sd"], 1e-4)
        tables.append(table.assign(prior_weight=weight, shift=shift).reset_index())
    return pd.concat(tables, ignore_index=True)[["group", "prior_weight", "mean", "sd", "shift", "reliable"]]


def _reweighted(update: Update, weight: float) -> pd.DataFrame:
    if isinstance(update, ExactUpdate):
        return (
            update.with_prior_weight(weight).adjustment()[["mean", "sd"]].to_dataframe().assign(reliable=True)
        )
    adjustment = update.adjustment_draws().transpose("draw", "group")
    # By draw, or by draw and group where each group has a prior of its own.
    logs: Floats = np.reshape(update.log_prior_draws(), (len(adjustment), -1))  # type: ignore[attr-defined]
    shares = np.broadcast_to(softmax((weight - 1) * logs, axis=0), adjustment.shape)
    mean = (shares * adjustment.values).sum(axis=0)
    sd = np.sqrt((shares * (adjustment.values - mean) ** 2).sum(axis=0))
    reliable = 1 / (shares**2).sum(axis=0) >= SMALLEST_EFFECTIVE_SHARE * len(shares)
    return pd.DataFrame({"mean": mean, "sd": sd, "reliable": reliable}, adjustment.get_index("group"))
