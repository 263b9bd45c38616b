"""A liability's whole distribution, beside its value on the table and under the standard stress."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from models.arrays import Floats, draw_count
from models.interest.discount import DiscountScenarios
from models.mortality.factors import AdjustedScenarios, BilinearFactor
from models.mortality.scenarios import MortalityScenarios
from models.results import Axes, Displayed, draw_histograms, figure_table, rounded
from models.risk import measures
from models.risk.measures import Estimate
from models.risk.split import STANDARD_PARTS, source_effects, variance_parts
from models.valuation.liability import Liability, Moments, ValueDraws, held_central

__all__ = ["Valuation", "total", "value"]

QUANTILES = (0.005, 0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975, 0.99, 0.995)
TAIL_LEVELS = (0.95, 0.99, 0.995)
CHANCE_DRAWS = 2500
"""The most draws before the update if no assumption is then uncertain: its mean is exact without them."""

LONGEVITY_STRESS = 0.8
"""Solvency II (Delegated Regulation 2015/35, Article 138): every q falls by a fifth, for ever."""


@dataclass(frozen=True, eq=False, repr=False)
class Valuation(Displayed):
    """The distribution of a present value over the liability's whole run-off.

    `basis_value` is the mean before any update, and `before` the valuation on that basis.
    `stress_cost` is what the longevity stress adds to the mean: zero where it would lower it, and None
    without a mortality basis. `exact` holds the moments where formulas give them. A total has `parts`.
    """

    draws: ValueDraws
    effects: dict[str, Floats]
    basis_value: float
    stress_cost: float | None = None
    exact: Moments | None = None
    before: "Valuation | None" = None
    parts: "tuple[Valuation, ...]" = ()

    @cached_property
    def values(self) -> Floats:
        """The simulated present value of each draw."""
        return self.draws.values

    @property
    def mean(self) -> float:
        return self.estimates["mean"].value

    @property
    def sd(self) -> float:
        return self.estimates["sd"].value

    @property
    def variance(self) -> dict[str, float]:
        """Parts that add up to sd²: process, level, trend, interest and any of the liability's own."""
        return {name: part.value for name, part in self.variance_estimates.items()}

    @property
    def stressed(self) -> float | None:
        """The mean under the longevity stress."""
        return None if self.stress_cost is None else self.mean + self.stress_cost

    def quantile(self, level: float) -> Estimate:
        return measures.quantile(self.values, level)

    def tail_mean(self, level: float) -> Estimate:
        return measures.tail_mean(self.values, level)

    @cached_property
    def variance_estimates(self) -> dict[str, Estimate]:
        if self.exact is None:
            return variance_parts(self.draws, self.effects)
        parts = dict.fromkeys(STANDARD_PARTS, 0.0) | self.exact.variance
        return {name: Estimate(float(part)) for name, part in parts.items()}

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """The mean and sd. Averaging each draw's expected value leaves the noise of single lives out."""
        if self.exact is not None:
            return {"mean": Estimate(float(self.exact.mean)), "sd": Estimate(self.exact.sd)}
        sd = sum(self.variance.values()) ** 0.5
        expected = self.draws.expected
        squares = (self.values - expected) ** 2 + (expected - expected.mean()) ** 2
        error = measures.mean(squares).standard_error / (2 * sd) if sd > 0 else 0.0
        mean = measures.mean(expected)
        if self.parts:  # some of their means may be exact, and the total must agree with them
            mean = replace(mean, value=sum(part.mean for part in self.parts))
        return {"mean": mean, "sd": Estimate(sd, error)}

    def to_dataframe(self) -> pd.DataFrame:
        """Every figure with its standard error."""
        figures = {"basis value": Estimate(self.basis_value), **self.estimates}
        figures |= {f"quantile {100 * level:g}%": self.quantile(level) for level in QUANTILES}
        figures |= {f"tail mean {100 * level:g}%": self.tail_mean(level) for level in TAIL_LEVELS}
        figures |= {f"{name} variance": part for name, part in self.variance_estimates.items()}
        return figure_table({name: astuple(figure) for name, figure in figures.items()})

    def cash_flows(self) -> pd.DataFrame:
        """Payments by projection year (1 is the first): their mean, its standard error, and a 95% band."""
        payments = self.draws.payments
        lower, upper = np.quantile(payments, [0.025, 0.975], axis=0)
        error = payments.std(axis=0, ddof=1) / np.sqrt(len(payments))
        columns = {"mean": payments.mean(axis=0), "standard_error": error, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, pd.RangeIndex(1, payments.shape[1] + 1, name="year"))

    def _draw(self, axes: Axes) -> None:
        before = {} if self.before is None else {"Before the update": self.before.values}
        draw_histograms(
            axes, before | {"After": self.values}, "Present value", ("99.5%", self.quantile(0.995).value)
        )

    def __repr__(self) -> str:
        return (
            f"<Valuation: mean {rounded(self.mean)} (basis value {rounded(self.basis_value)}), "
            f"sd {rounded(self.sd, 4)}, 99.5% quantile {rounded(self.quantile(0.995).value)}>"
        )


def value(
    liability: Liability,
    mortality: MortalityScenarios | None,
    discount: DiscountScenarios,
    *,
    draws: int,
    seed: int,
    basis: MortalityScenarios | None = None,
) -> Valuation:
    """Simulate a liability and split its variance. `basis` is the mortality before the update."""
    draw_count(draws, 2)
    valuation = _distribution(liability, mortality, discount, draws, seed)
    basis = mortality if basis is None else basis
    original = liability.before_update()
    if basis is not mortality or original is not liability:
        fixed = discount.draws == 1 and not original.sources and (basis is None or basis.draws == 1)
        before = _distribution(original, basis, discount, min(draws, CHANCE_DRAWS) if fixed else draws, seed)
        valuation = replace(valuation, basis_value=before.basis_value, before=before)
    if mortality is None:
        return valuation
    return replace(valuation, stress_cost=_stress_cost(liability, mortality, discount))


def total(valuations: Sequence[Valuation]) -> Valuation:
    """Liabilities valued on the same scenarios, added draw by draw so that they can offset each other."""
    if len(valuations) == 1:
        return valuations[0]
    shared = slice(min(len(part.values) for part in valuations))
    draws = ValueDraws(
        _add_by_year([part.draws.payments[shared] for part in valuations]),
        _add_by_year([part.draws.discounted[shared] for part in valuations]),
        np.sum([part.draws.expected[shared] for part in valuations], axis=0),
    )
    effects: dict[str, Floats] = {}
    for part in valuations:
        for source, effect in part.effects.items():
            effects[source] = effects.get(source, 0.0) + effect[shared]
    costs = [part.stress_cost for part in valuations if part.stress_cost is not None]
    updated = any(part.before is not None for part in valuations)
    return Valuation(
        draws,
        effects,
        basis_value=sum(part.basis_value for part in valuations),
        stress_cost=sum(costs) if costs else None,
        before=total([replace(part.before or part, before=None) for part in valuations]) if updated else None,
        parts=tuple(valuations),
    )


def _distribution(
    liability: Liability,
    mortality: MortalityScenarios | None,
    discount: DiscountScenarios,
    draws: int,
    seed: int,
) -> Valuation:
    simulated = liability.simulate(mortality, discount, draws=draws, seed=seed)
    simulated = replace(simulated, expected=np.broadcast_to(simulated.expected, draws))
    effects = source_effects(liability, mortality, discount, simulated.expected)
    exact = liability.exact_moments(mortality, discount)
    mean = simulated.expected.mean() if exact is None else exact.mean
    return Valuation(simulated, effects, basis_value=float(mean), exact=exact)


def _stress_cost(liability: Liability, mortality: MortalityScenarios, discount: DiscountScenarios) -> float:
    liability, mortality, discount = held_central(liability), mortality.central(), discount.central()
    stressed = AdjustedScenarios(mortality, BilinearFactor.flat(LONGEVITY_STRESS), form="probability")
    change = np.mean(liability.expected(stressed, discount)) - np.mean(
        liability.expected(mortality, discount)
    )
    return max(0.0, float(change))


def _add_by_year(arrays: list[Floats]) -> Floats:
    years = max(array.shape[1] for array in arrays)
    return np.sum([np.pad(array, ((0, 0), (0, years - array.shape[1]))) for array in arrays], axis=0)
