"""The variance of a present value, split by what causes it."""

import numpy as np

from models.arrays import Floats
from models.interest.discount import DiscountScenarios
from models.mortality.scenarios import MortalityScenarios
from models.risk import measures
from models.risk.measures import Estimate
from models.valuation.liability import Liability, ValueDraws

STANDARD_PARTS = ("process", "level", "trend", "interest")


def source_effects(
    liability: Liability, mortality: MortalityScenarios | None, discount: DiscountScenarios, expected: Floats
) -> dict[str, Floats]:
    """How far each source of uncertainty moves each draw's `expected` value.

    Sources are released from their centres in the order interest, trend, level, then the liability's
    own. An effect is the change at its release, so it includes its interaction with earlier sources.
    """
    of_mortality = frozenset() if mortality is None else mortality.sources
    order = [*(["interest"] if discount.draws > 1 else []), *sorted(of_mortality, reverse=True)]
    order += [source for source in liability.sources if source not in order]
    effects = {}
    for source in reversed(order):
        if source == "interest":
            discount = discount.central()
        if mortality is not None:
            mortality = mortality.hold(source)
        if source in liability.sources:
            liability = liability.hold(source)
        # Once all are held the value is one number, and which number does not matter to a variance.
        held = expected.mean() if source == order[0] else liability.expected(mortality, discount)
        effects[source], expected = expected - held, np.asarray(held)
    return effects


def variance_parts(draws: ValueDraws, effects: dict[str, Floats]) -> dict[str, Estimate]:
    """Var V = E Var(V | assumptions) + Var E(V | assumptions).

    The first term is "process". The second is shared among the sources in proportion to the variances
    of their effects, which are uncorrelated but for sampling noise and curvature.
    """
    parts = dict.fromkeys(STANDARD_PARTS, Estimate(0.0))
    parts["process"] = measures.mean((draws.values - draws.expected) ** 2)
    alone = {source: measures.variance(effect) for source, effect in effects.items()}
    together = sum(part.value for part in alone.values())
    scale = measures.variance(draws.expected).value / together if together > 0 else 0.0
    for source, part in alone.items():
        parts[source] = Estimate(scale * part.value, scale * part.standard_error)
    return parts
