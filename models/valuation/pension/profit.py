"""Profit and loss by year, and its value-at-risk (Govorun, 2013, chapter 5)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from models.arrays import Floats, require
from models.errors import InputError
from models.valuation.pension.long_run import LongRun
from models.valuation.pension.market import Market
from models.valuation.pension.projection import Projection

__all__ = ["profit_test"]

Definition = Literal["Ia", "Ib", "IIa", "IIb", "III"]
DEFINITIONS: tuple[Definition, ...] = get_args(Definition)


def profit_test(
    projection: Projection,
    definition: Definition = "Ia",
    market: Market | None = None,
    *,
    level: float = 0.95,
) -> pd.DataFrame:
    """The profit of each year from 1, before expenses, discounted at the technical rate.

    - "Ia": contributions at the year's end, less its annuities and refunds.
    - "Ib": what the members at the year's start had paid in, less those annuities and refunds.
    - "IIa": Ia plus the `market`'s return on what had been paid in.
    - "IIb": the same, as if the two were independent.
    - "III": Ia plus the return on the last year's return and on the long-run fund of the seats' own model.

    Given a draw and the market, the sum over seats is taken as normal. `value_at_risk` is the profit that
    is exceeded with probability `level`, so lower is worse; its `standard_error` is from the finite number
    of draws. `assumption_sd` is the part of `sd` that is due to the draws.
    """
    if definition not in DEFINITIONS:
        raise InputError(f"The definition must be one of {', '.join(DEFINITIONS)}, not {definition!r}.")
    require("The level of the value-at-risk", level, 0 < level < 1, "between 0 and 1 (write 95% as 0.95)")
    rows = [mixture.figures(1 - level) for mixture in _mixtures(projection, definition, market)]
    table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="year"))
    return table.mul(projection.seats.plan.discount ** table.index.to_numpy(), axis=0)


@dataclass(frozen=True, eq=False)
class NormalMixture:
    """`means` and `variances` by draw and component. Draws weigh alike, and components by `weights`."""

    weights: Floats
    means: Floats
    variances: Floats

    def figures(self, tail: float) -> dict[str, float]:
        from scipy.optimize import brentq

        by_draw = self.means @ self.weights
        mean = float(by_draw.mean())
        sd = float(np.sqrt(((self.variances + (self.means - mean) ** 2) @ self.weights).mean()))
        figures = {"mean": mean, "sd": sd, "assumption_sd": float(by_draw.std())}
        if sd == 0:
            return figures | {"value_at_risk": mean, "standard_error": 0.0}
        spreads = np.sqrt(np.maximum(self.variances, (1e-9 * sd) ** 2))
        own = self.means + ndtri(tail) * spreads  # the mixture's quantile lies among those of its parts
        quantile = brentq(
            lambda point: (ndtr((point - self.means) / spreads) @ self.weights).mean() - tail,
            own.min() - 1e-6 * sd,
            own.max() + 1e-6 * sd,
            xtol=1e-11 * sd,
        )
        scores = (quantile - self.means) / spreads
        density = ((np.exp(-(scores**2) / 2) / spreads) @ self.weights).mean() / np.sqrt(2 * np.pi)
        error = (ndtr(scores) @ self.weights).std() / np.sqrt(len(scores)) / max(density, 1e-3 * tail / sd)
        return figures | {"value_at_risk": float(quantile), "standard_error": float(error)}


def _mixtures(
    projection: Projection, definition: Definition, market: Market | None
) -> Iterator[NormalMixture]:
    settled, fund = (projection.annuities + projection.refunds)[:, :-1], projection.accumulated[:, :-1]
    means, variances = projection.contributions[:, 1:] - settled, projection.yearly_variance
    if definition == "Ib":
        means, variances = fund - settled, projection.accumulated_variance
    years = means.shape[1]
    if definition in {"Ia", "Ib"}:
        return (NormalMixture(np.ones(1), means[:, [t]], variances[:, [t]]) for t in range(years))
    if market is None:
        raise InputError(f"The definition {definition} includes investment income, so it needs a `market`.")
    if definition == "III":
        size = LongRun(projection.seats).figures()["accumulated"]
        return (
            NormalMixture(weights, means[:, [t]] + size * income, variances[:, [t]] + size**2 * spread)
            for t, (weights, income, spread) in enumerate(market.reinvested(years))
        )
    returns, covariance = market.returns, projection.fund_covariance * (definition == "IIa")
    return (
        NormalMixture(
            market.regimes(t + 1),
            means[:, [t]] + returns * fund[:, [t]],
            variances[:, [t]]
            + 2 * returns * covariance[:, [t]]
            + returns**2 * projection.fund_variance[:, [t]],
        )
        for t in range(years)
    )
