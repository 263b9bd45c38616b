"""Whether assets will meet a liability's simulated payments, and a funding target along the way.

The assets earn each draw's own rate of discount. So, in today's money, a fund that starts with A holds
A − (discounted payments so far), and each draw has a least A with which it succeeds. Every probability is
the share of those needs above the assets, and the assets needed are a quantile of them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from models.arrays import Floats, non_negative, require, whole
from models.errors import InputError
from models.interest.discount import DiscountScenarios
from models.results import Axes, Displayed, draw_lines
from models.risk import measures
from models.risk.failure.probability import frequency
from models.risk.measures import Estimate
from models.valuation.liability import ValueDraws, common_draws

__all__ = ["Funding", "funding"]

FEWEST_DRAWS = 100
EVENTS = ("running_out", "failure", "hindsight")
TIE = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class Funding(Displayed):
    """In today's money, by draw and by year end from 1 to the last payment: what has been `paid`, and the
    liability `estimated` from what is known by then. `fit_error`, by year, is the standard error of that
    estimate in a typical draw. The funding `target` is a multiple of the liability.
    """

    paid: Floats
    estimated: Floats
    fit_error: Floats
    target: float

    @property
    def years(self) -> int:
        return self.paid.shape[1]

    def probability(self, assets: float, year: int | None = None, *, event: str = "failure") -> Estimate:
        """The chance of an `event` at the end of `year`, by default the last.

        "running_out" is assets below zero at any year end so far. "failure" is that, or assets below the
        target at this one. "hindsight" is failure with the liability put at the draw's own later payments.
        """
        assets = float(non_negative("`assets`", assets)) * (1 + TIE)
        share = frequency(self._needs(year, event) > assets)
        low, high = (np.mean(needs > assets) for needs in self._refitted(year, event, share.value))
        return Estimate(share.value, float(np.hypot(share.standard_error, (high - low) / 2)))

    def assets_needed(self, level: float, year: int | None = None, *, event: str = "failure") -> Estimate:
        """The assets with which a share `level` of the draws avoid the `event`."""
        needed = measures.quantile(self._needs(year, event), level)
        low, high = (np.quantile(needs, level) for needs in self._refitted(year, event, level))
        return Estimate(needed.value, float(np.hypot(needed.standard_error, (high - low) / 2)))

    @cached_property
    def _peak(self) -> Floats:
        return np.maximum(np.maximum.accumulate(self.paid, axis=1), 0)

    def _needs(self, year: int | None, event: str, errors: float = 0.0) -> Floats:
        """The least assets with which each draw avoids the event, if the fit is so many `errors` higher."""
        year = self.years if year is None else whole("The year", year)
        require("The year", year, year >= 1, "at least 1")
        end = min(year, self.years) - 1
        paid, peak = self.paid[:, end], self._peak[:, end]
        if event == "running_out":
            return peak
        if event == "failure":
            owed = self.estimated[:, end] + errors * self.fit_error[end]
            return np.maximum(peak, paid + self.target * owed)
        if event == "hindsight":
            return np.maximum(peak, paid + self.target * (self.paid[:, -1] - paid))
        raise InputError(f"`event` must be 'running_out', 'failure' or 'hindsight', not {event!r}.")

    def _refitted(self, year: int | None, event: str, share: float) -> tuple[Floats, Floats]:
        """The needs with the fit one standard error lower and higher, at the quantile `share`.

        A fitted line is √(1 + z²) times less sure at z standard deviations from the centre.
        """
        errors = float(np.hypot(1, np.clip(ndtri(share), -3, 3)))
        return self._needs(year, event, -errors), self._needs(year, event, errors)

    def to_dataframe(self, assets: float | None = None, level: float = 0.995) -> pd.DataFrame:
        """By year: the assets needed to avoid each event, and its probability if `assets` are given."""
        rows = []
        for year in range(1, self.years + 1):
            figures = {}
            for event in EVENTS:
                if assets is not None:
                    figures[f"{event}_probability"] = self.probability(assets, year, event=event)
                figures[f"{event}_assets_needed"] = self.assets_needed(level, year, event=event)
            row: dict[str, float] = {}
            for name, figure in figures.items():
                row |= {name: figure.value, f"{name}_standard_error": figure.standard_error}
            rows.append(row)
        return pd.DataFrame(rows, pd.RangeIndex(1, self.years + 1, name="year"))

    def _draw(self, axes: Axes) -> None:
        names = {f"{event}_assets_needed": event.replace("_", " ").capitalize() for event in EVENTS}
        needed = self.to_dataframe()[list(names)].rename(columns=names)
        draw_lines(axes, needed, "Assets needed at 99.5%", "money")

    def __repr__(self) -> str:
        draws = len(self.paid)
        return f"<Funding: {draws:,} draws over {self.years} years, with a target of {self.target:.0%}>"


def funding(draws: ValueDraws, discount: DiscountScenarios, *, target: float = 1.0) -> Funding:
    """Value the liability at every year end of every draw, by least squares (Longstaff and Schwartz, 2001).

    The later payments, discounted to that date, are regressed on what is known by it. Each half of the
    draws takes the coefficients of the other half, so that no draw's own future reaches its valuation.
    """
    count = len(draws.payments)
    require("The number of draws", count, count >= FEWEST_DRAWS, f"at least {FEWEST_DRAWS}")
    require("`target`", target, 0 <= target <= 5, "from 0 to 5 (write 105% as 1.05)")
    common_draws(count, discount.draws)
    years = int(np.flatnonzero(draws.discounted.any(axis=0)).max(initial=0)) + 1
    paid = draws.discounted[:, :years].cumsum(axis=1)
    factors = discount.factors(np.arange(years + 1))
    estimated, errors = np.zeros((count, years)), np.zeros(years)
    for year in range(1, years):
        factor, later = factors[:, year], paid[:, -1] - paid[:, year - 1]
        known = _known(draws.payments[:, :year], np.log(factor / factors[:, year + 1]))
        estimated[:, year - 1] = factor * _cross_fitted(known, later / factor)
        errors[year - 1] = np.std(later - estimated[:, year - 1]) / np.sqrt(count)
    return Funding(paid, estimated, errors, float(target))


def _known(payments: Floats, force: Floats) -> Floats:
    """By draw: the last two years' payments, all so far, and the coming year's force of interest."""
    last, force = payments[:, -1], np.broadcast_to(force, len(payments))
    columns = [last, payments[:, -2:].sum(axis=1), payments.sum(axis=1)]
    return np.column_stack(columns + ([force, force**2, force * last] if np.ptp(force) > 0 else []))


def _cross_fitted(known: Floats, outcome: Floats) -> Floats:
    """Estimates are kept within the outcomes seen, since a few late survivors can tilt a line far out."""
    fitted = np.empty(outcome.size)
    for half in (0, 1):
        seen, answers = known[1 - half :: 2], outcome[1 - half :: 2]
        varies = np.ptp(seen, axis=0) > 1e-9 * np.abs(seen).max(axis=0)
        scaled = (known[:, varies] - seen[:, varies].mean(axis=0)) / seen[:, varies].std(axis=0)
        slopes = np.linalg.lstsq(scaled[1 - half :: 2], answers - answers.mean(), rcond=1e-8)[0]
        fitted[half::2] = np.clip(answers.mean() + scaled[half::2] @ slopes, answers.min(), answers.max())
    return fitted
