"""The same portfolio valued again with one thing changed. Uncertain intensities are held at their centre."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.arrays import Floats, require
from models.interest.ar1 import AR1
from models.interest.discount import DiscountScenarios, InterestModel
from models.interest.tree import BinomialTree
from models.mortality.scenarios import MortalityScenarios
from models.valuation.disability.chain import BENEFITS
from models.valuation.disability.portfolio import DisabilityPolicies
from models.valuation.disability.risks import Discount, Risks, discount_weights

__all__ = ["sensitivities", "separately"]

RATE_SHIFT = 0.01
KINDS = {
    "inception": lambda origin, destination: origin == "healthy" and destination != "dead",
    "recovery": lambda origin, destination: destination == "healthy",
    "progression": lambda origin, destination: (origin, destination) == ("temporary", "permanent"),
    "death": lambda origin, destination: destination == "dead",
}


def separately(
    policies: DisabilityPolicies, mortality: MortalityScenarios | None, discount: Discount
) -> pd.DataFrame:
    """The disability and death benefits valued apart, those results added up, and the two valued together.

    Adding up misses that both meet the same interest, which raises the investment risk, and that both depend
    on the same lives: death ends a claim, but the disabled may be likelier to die.
    """
    policies, mortality = _central(policies, mortality)
    covers = {
        "disability": replace(policies, death=0.0),
        "death": replace(policies, temporary=0, permanent=0),
    }
    rows = {name: _row(cover.risks(mortality, discount)) for name, cover in covers.items()}
    rows["added up"] = rows["disability"] + rows["death"]
    rows["together"] = _row(policies.risks(mortality, discount))
    return _table(rows, "benefits")


def sensitivities(
    policies: DisabilityPolicies,
    mortality: MortalityScenarios | None,
    discount: Discount,
    change: float = 0.1,
) -> pd.DataFrame:
    """The moments as each kind of intensity, each benefit and each parameter of interest moves in turn."""
    require("The change", change, 0 < change < 1, "between 0 and 1 (write 10% as 0.1)")
    policies, mortality = _central(policies, mortality)
    cases = [("as valued", policies, discount)]
    cases += [(name, other, discount) for name, other in _other_policies(policies, change)]
    cases += [(name, policies, other) for name, other in _other_interest(discount, change)]
    return _table({name: _row(book.risks(mortality, rates)) for name, book, rates in cases}, "case")


def _other_policies(policies: DisabilityPolicies, change: float) -> Iterator[tuple[str, DisabilityPolicies]]:
    scenarios, up = policies.scenarios, f"+{100 * change:g}%"
    for name, belongs in KINDS.items():
        chosen = np.array([belongs(*pair) for pair in scenarios.model.transitions])
        if chosen.any():
            scaled = replace(scenarios, factors=scenarios.factors * (1 + change * chosen))
            yield f"{name} rates {up}", replace(policies, transitions=scaled)
    for name in BENEFITS:
        if np.any(amounts := getattr(policies, name)):
            yield f"{name} benefit {up}", replace(policies, **{name: amounts * (1 + change)})


def _other_interest(discount: Discount, change: float) -> Iterator[tuple[str, Discount]]:
    for shift in (RATE_SHIFT, -RATE_SHIFT):
        yield f"force of interest {shift:+g}", _Shifted(discount, shift)
    model = discount if isinstance(discount, InterestModel) else discount.draws > 1 and discount.model
    down = f"-{100 * change:g}%"  # downwards, so that the model stays within its limits
    if isinstance(model, AR1):
        yield f"phi {down}", replace(model, phi=model.phi * (1 - change))
        yield f"sigma {down}", replace(model, sigma=model.sigma * (1 - change))
    if isinstance(model, BinomialTree):
        yield f"volatility {down}", BinomialTree(model.curve, model.volatility * (1 - change))


@dataclass(frozen=True, eq=False)
class _Shifted(InterestModel):
    """Every path's force of interest raised by `shift`."""

    discount: Discount
    shift: float

    @property
    def description(self) -> str:
        return f"{self.discount!r} with its force shifted by {self.shift:g}"

    def scenarios(self, *, draws: int = 1, seed: int = 0) -> DiscountScenarios:
        paths = (
            self.discount.scenarios(draws=draws, seed=seed)
            if isinstance(self.discount, InterestModel)
            else self.discount
        )
        return DiscountScenarios(paths.forces + self.shift, self)

    def mean(self, times: ArrayLike) -> Floats:
        return discount_weights(self.discount, np.asarray(times))[0] * np.exp(-self.shift * np.asarray(times))

    def second_moment(self, times: ArrayLike) -> Floats:
        extra = np.exp(-self.shift * np.asarray(times))
        second, product = discount_weights(self.discount, np.asarray(times))[1]
        mean = self.mean(times)
        return np.outer(mean, mean) + (second - product) * np.outer(extra, extra)


def _central(
    policies: DisabilityPolicies, mortality: MortalityScenarios | None
) -> tuple[DisabilityPolicies, MortalityScenarios | None]:
    return policies.hold("transitions"), mortality and mortality.central()


def _row(risks: Risks) -> pd.Series:
    return pd.Series(
        {"mean": risks.mean} | {name: risks.given_rates[name] for name in ("insurance", "investment")}
    )


def _table(rows: dict[str, pd.Series], name: str) -> pd.DataFrame:
    table = pd.DataFrame(rows).T.rename_axis(name)
    return table.assign(sd=np.sqrt(table.insurance + table.investment))
