"""The variance split and totals, on a one-year contract whose moments can be worked out by hand."""

from dataclasses import dataclass

import numpy as np
import pytest

from models.interest.discount import DiscountScenarios, FlatRate
from models.mortality.basis import Basis
from models.mortality.factors import AdjustedScenarios, BilinearFactor
from models.mortality.table import LifeTable
from models.risk.valuation import total, value
from models.valuation.liability import Liability, ValueDraws

DRAWS, LIVES, Q = 40_000, 20_000, 0.02
BASIS = Basis(LifeTable([Q], 70))


@dataclass(frozen=True)
class OneYear(Liability):
    """Pays 1 in a year for each life that dies, or for each that survives."""

    on_death: bool

    def chance(self, mortality):
        q = mortality.rates(70, 2020).values.ravel()
        return q if self.on_death else 1 - q

    def expected(self, mortality, discount):
        return LIVES * self.chance(mortality) * discount.factors(1)[:, 0]

    def simulate(self, mortality, discount, *, draws, seed):
        paid = np.random.default_rng(seed).binomial(LIVES, self.chance(mortality), draws)[:, None] * 1.0
        return ValueDraws(paid, paid * discount.factors(1), self.expected(mortality, discount))


def adjusted(base, sd, source, seed):
    factors = np.random.default_rng(seed).normal(1, sd, DRAWS)
    return AdjustedScenarios(base, BilinearFactor.flat(factors), source, "probability")


def test_each_part_of_the_variance_matches_its_formula():
    mortality = adjusted(adjusted(BASIS, 0.03, "trend", 1), 0.06, "level", 2)
    discount = DiscountScenarios(-np.log(np.random.default_rng(3).normal(1, 0.02, (DRAWS, 1))))
    valuation = value(OneYear(on_death=True), mortality, discount, draws=DRAWS, seed=4, basis=BASIS)
    deaths = LIVES * Q
    by_hand = {"process": deaths * (1 - Q)}
    by_hand |= {
        name: (deaths * sd) ** 2 for name, sd in [("level", 0.06), ("trend", 0.03), ("interest", 0.02)]
    }
    assert valuation.variance == pytest.approx(by_hand, rel=0.03)
    assert valuation.sd == pytest.approx(valuation.values.std(), rel=0.01)
    assert valuation.basis_value == pytest.approx(deaths, rel=1e-3)
    assert valuation.before.variance["level"] == 0


def test_a_total_shows_the_natural_hedge_and_stresses_only_what_the_stress_raises():
    mortality, discount = adjusted(BASIS, 0.1, "level", 1), FlatRate(0).scenarios()
    cover, endowment = (
        value(OneYear(on_death), mortality, discount, draws=DRAWS, seed=seed, basis=BASIS)
        for seed, on_death in enumerate([True, False])
    )
    both = total([cover, endowment])
    assert both.mean == pytest.approx(LIVES)
    assert both.variance["level"] < 1e-12 * cover.variance["level"]
    assert both.variance["process"] == pytest.approx(2 * LIVES * Q * (1 - Q), rel=0.03)
    assert cover.stress_cost == 0
    assert both.stress_cost == pytest.approx(0.2 * LIVES * Q, rel=0.01)
    assert both.before.mean == pytest.approx(LIVES)
