"""Two decisions that rest on health: how fast to spend savings, and which treatment to buy.

Both are from the conclusion of Govorun (2013).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import exprel

from models.arrays import Floats, finite, non_negative, positive, require
from models.errors import InputError
from models.phase_type.distribution import PhaseType
from models.results import Axes, Displayed, draw_lines, rounded
from models.valuation.health import growth
from models.valuation.health.fluid import FluidCosts

__all__ = ["Consumption", "Treatment", "compare_treatments"]


@dataclass(frozen=True, eq=False, repr=False)
class Consumption(Displayed):
    """The spending that maximises expected utility under constant relative `risk_aversion` γ (Yaari, 1965).

    c(t) = c(0) exp((r − α)t / γ) S(t)^(1/γ), where r and α are the forces of the interest `rate` and of
    `impatience`, both given as annual rates. `wealth` and a yearly `income` pay for it, and nothing is left
    at the `horizon`. Borrowing is allowed.
    """

    life: PhaseType
    wealth: float
    horizon: float
    risk_aversion: float
    rate: float
    impatience: float
    income: float = 0.0

    def __post_init__(self) -> None:
        non_negative("The wealth", self.wealth)
        non_negative("The income", self.income)
        positive("The risk aversion", self.risk_aversion)
        require("The horizon", self.horizon, 0 < self.horizon <= 130, "above 0 and at most 130 years")
        growth.force_of_growth("The interest rate", self.rate)
        growth.force_of_growth("The impatience", self.impatience)

    @property
    def flat_level(self) -> float:
        """The level spending of somebody with unbounded aversion to risk."""
        return self.income + self.wealth / self._annuity(self.horizon)

    def spending(self, times: ArrayLike) -> Floats:
        """c(t), a year."""
        return self._first * self._shape(self._within(times))

    def savings(self, times: ArrayLike) -> Floats:
        """What is left at each time. It is negative while future income is borrowed against."""
        when = self._within(times)
        net = [self.income * self._annuity(time) - self._first * self._spent(time) for time in when.flat]
        return (self.wealth + np.reshape(net, when.shape)) * (1 + self.rate) ** when

    @property
    def crossing_time(self) -> float:
        """The first time at which spending meets the `flat_level`. Both cost the same, so it must."""
        from scipy.optimize import brentq

        times = np.linspace(0, self.horizon, 401)
        gaps = self.spending(times) - self.flat_level
        crossed = int(np.argmax(gaps * gaps[0] <= 0))
        if crossed == 0:
            return 0.0
        return float(
            brentq(lambda time: self.spending(time) - self.flat_level, *times[crossed - 1 : crossed + 1])
        )

    def to_dataframe(self) -> pd.DataFrame:
        years = pd.RangeIndex(int(self.horizon) + 1, name="year")
        return pd.DataFrame({"spending": self.spending(years), "savings": self.savings(years)}, years)

    @cached_property
    def _first(self) -> float:
        return self.flat_level * self._annuity(self.horizon) / self._spent(self.horizon)

    def _within(self, times: ArrayLike) -> Floats:
        when = non_negative("A time", times)
        require("A time", when, when <= self.horizon, f"at most the horizon of {self.horizon:g}")
        return when

    def _shape(self, times: Floats) -> Floats:
        patience = ((1 + self.rate) / (1 + self.impatience)) ** times
        return (patience * self.life.survival(times)) ** (1 / self.risk_aversion)

    def _annuity(self, time: float) -> float:
        return float(time * exprel(-np.log1p(self.rate) * time))

    def _spent(self, time: float) -> float:
        """The value now of the spending up to `time`, for c(0) = 1, by Gauss-Legendre quadrature."""
        nodes, weights = np.polynomial.legendre.leggauss(8)
        times = time * (np.arange(64)[:, None] + (nodes + 1) / 2) / 64
        return float(time / 128 * (self._shape(times) * (1 + self.rate) ** -times @ weights).sum())

    def _draw(self, axes: Axes) -> None:
        table = pd.DataFrame({"Best": self.to_dataframe()["spending"], "Flat": self.flat_level})
        draw_lines(axes, table, "Spending in a year", "money")

    def __repr__(self) -> str:
        first, flat = rounded(self._first), rounded(self.flat_level)
        return f"<Consumption: {first} a year at first, against a flat {flat}>"


@dataclass(frozen=True, eq=False, repr=False)
class Treatment:
    """The `life` that follows a treatment, its `quality` and yearly `costs` by state, and its `price` now."""

    life: PhaseType
    quality: ArrayLike
    costs: ArrayLike
    price: float = 0.0

    def __post_init__(self) -> None:
        quality = growth.by_state("quality", finite("A quality of life", self.quality), self.life.states)
        require("A quality of life", quality, quality <= 1, "at most 1, which is full health")
        costs = growth.by_state("cost", non_negative("A cost", self.costs), self.life.states)
        vars(self).update(quality=quality, costs=costs, price=float(non_negative("A price", self.price)))

    def __repr__(self) -> str:
        return f"<Treatment: {self.life.mean:.4g} years of life, at a price of {rounded(self.price)}>"


def compare_treatments(
    usual: Treatment, new: Treatment, rate: float, *, qaly_value: float, term: float | None = None
) -> pd.DataFrame:
    """One patient's quality-adjusted life years, cost and net benefit, all discounted at `rate`.

    The net benefit is `qaly_value` × QALYs − cost. Each has its exact mean and sd and a 95% range under each
    treatment, and the `gain` in its mean. `cost_per_qaly` is in the table's `attrs`; it is None unless one
    treatment is both better and dearer.
    """
    if not (isinstance(usual, Treatment) and isinstance(new, Treatment)):
        raise InputError("Give two treatments: the usual one, then the new one.")
    worth = float(non_negative("The value of a QALY", qaly_value))
    sides = {"usual": usual, "new": new}
    table = pd.concat(
        [_outcomes(each, rate, worth, term).add_prefix(f"{name}_") for name, each in sides.items()], axis=1
    )
    table["gain"] = table["new_mean"] - table["usual_mean"]
    qalys, cost = table["gain"].iloc[:2]
    table.attrs["cost_per_qaly"] = cost / qalys if cost * qalys > 0 else None
    return table


def _outcomes(treatment: Treatment, rate: float, worth: float, term: float | None) -> pd.DataFrame:
    life, quality, costs = treatment.life, np.asarray(treatment.quality), np.asarray(treatment.costs)
    outcomes = {
        "qalys": (quality, 0.0),
        "cost": (costs, treatment.price),
        "net_benefit": (worth * quality - costs, -treatment.price),
    }
    rows = []
    for rates, now in outcomes.values():
        flow = FluidCosts(rates)
        mean, sd = flow.mean(life, rate, term=term), flow.variance(life, rate, term=term) ** 0.5
        rows.append(
            [now + mean, sd, *(now + flow.distribution(life, rate, term=term).quantile([0.025, 0.975]))]
        )
    return pd.DataFrame(rows, pd.Index(list(outcomes), name="outcome"), ["mean", "sd", "lower", "upper"])
