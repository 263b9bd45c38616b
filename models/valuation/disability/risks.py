"""The variance of a value, split into insurance, investment and assumption risk (Parker, 1997)."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from models.arrays import Floats, positive
from models.interest.discount import DiscountScenarios, InterestModel
from models.results import Axes, Displayed, draw_shares, rounded

__all__ = ["Risks"]

Discount = DiscountScenarios | InterestModel


@dataclass(frozen=True, repr=False)
class Risks(Displayed):
    """The `mean` present value of so many `policies`, and two splits of its variance that each add up to it.

    With V the value, I the path of interest and M the paths of the lives, `given_rates` has the insurance
    risk E Var(V | I) and the investment risk Var E(V | I). `given_states` has Var E(V | M) and E Var(V | M).
    Where intensities are uncertain, the part of the insurance risk that all lives share is set apart as
    assumption risk, and `standard_errors` holds the noise of the draws in the mean and in `given_rates`.
    """

    policies: float
    mean: float
    given_rates: dict[str, float]
    given_states: dict[str, float]
    standard_errors: dict[str, float] = field(default_factory=dict)

    @property
    def variance(self) -> float:
        return sum(self.given_rates.values())

    @property
    def sd(self) -> float:
        return self.variance**0.5

    @property
    def limiting_sd(self) -> float:
        """The sd of the value per policy that remains however many such portfolios are pooled."""
        return (self.given_rates["investment"] + self.given_rates["assumption"]) ** 0.5 / self.policies

    def scaled(self, multiplier: float) -> "Risks":
        """With each policy held `multiplier` times. Only insurance risk grows slower than its square."""
        size = float(positive("The multiple", multiplier))
        growth = {"mean": size, "insurance": size, "investment": size**2, "assumption": size**2}
        rates, states, errors = (
            {name: growth[name] * value for name, value in parts.items()}
            for parts in (self.given_rates, self.given_states, self.standard_errors)
        )
        return Risks(size * self.policies, size * self.mean, rates, _completed(states, rates), errors)

    def to_dataframe(self) -> pd.DataFrame:
        """Both splits of the variance, for the whole portfolio."""
        table = pd.DataFrame({"given_rates": self.given_rates, "given_states": self.given_states})
        table["standard_error"] = [self.standard_errors.get(name, 0.0) for name in table.index]
        return table.rename_axis("risk")

    def _draw(self, axes: Axes) -> None:
        draw_shares(axes, self.given_rates)

    def __repr__(self) -> str:
        shares = [f"{name} {part / self.variance:.1%}" for name, part in self.given_rates.items() if part]
        return (
            f"<Risks of {self.policies:,.0f} policies: mean {rounded(self.mean)}, sd {rounded(self.sd, 4)}; "
            f"variance from {', '.join(shares) or 'nothing'}>"
        )


def discount_weights(discount: Discount, times: Floats) -> tuple[Floats, Floats]:
    """E v(t), and the matrices E v(s) v(t) and E v(s) E v(t). Paths with no model are their own law."""
    model = discount if isinstance(discount, InterestModel) else discount.draws > 1 and discount.model
    if model:
        mean, second = model.mean(times), model.second_moment(times)
    else:
        assert isinstance(discount, DiscountScenarios)
        factors = discount.factors(times)
        mean, second = factors.mean(axis=0), factors.T @ factors / len(factors)
    return mean, np.array([second, np.outer(mean, mean)])


def split(policies: float, payments: Floats, chance: Floats, mean: Floats, weights: Floats) -> Risks:
    """From the expected `payments` by draw and date, and the variances due to `chance` by draw and weight.

    All policies meet one path of interest, so their payments are added before its covariance is applied.
    """
    draws, centre = len(payments), payments.mean(axis=0)
    deviations = payments - centre
    shared = np.sum(deviations @ weights * deviations, axis=2) * draws / max(1, draws - 1)
    exposure = (weights[0] - weights[1]) @ centre
    by_draw = {
        "mean": payments @ mean,
        "insurance": chance[:, 0],
        "investment": (centre + 2 * deviations) @ exposure,  # to first order, which keeps its mean exact
        "assumption": shared[0],
    }
    errors = {name: float(np.std(v, ddof=1) / len(v) ** 0.5) for name, v in by_draw.items() if len(v) > 1}
    rates = {name: max(0.0, float(values.mean())) for name, values in by_draw.items()}
    value = rates.pop("mean")
    states = rates | {
        "insurance": max(0.0, float(chance[:, 1].mean())),
        "assumption": float(shared[1].mean()),
    }
    return Risks(policies, value, rates, _completed(states, rates), errors)


def _completed(states: dict[str, float], rates: dict[str, float]) -> dict[str, float]:
    """Given the states, investment risk takes in what interest adds to the other two."""
    added = sum(rates[name] - states[name] for name in ("insurance", "assumption"))
    return states | {"investment": max(0.0, rates["investment"] + added)}
