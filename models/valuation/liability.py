"""What every liability offers, and what a simulation of one returns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import pandas as pd

from models.arrays import Floats
from models.errors import InputError
from models.interest.discount import DiscountScenarios
from models.mortality.scenarios import MortalityScenarios
from models.results import Axes, Displayed, draw_bands, draw_shares, rounded, summary_table

__all__ = ["Liability", "Moments", "ValueDraws"]


@dataclass(frozen=True, repr=False)
class Moments(Displayed):
    """The mean of a present value, and its variance in named parts that add up to the whole."""

    mean: float
    variance: dict[str, float]

    @property
    def sd(self) -> float:
        return float(sum(self.variance.values()) ** 0.5)

    def to_dataframe(self) -> pd.DataFrame:
        parts = {f"{name} variance": part for name, part in self.variance.items()}
        return pd.DataFrame({"value": {"mean": self.mean, "sd": self.sd, **parts}}).rename_axis("figure")

    def _draw(self, axes: Axes) -> None:
        draw_shares(axes, self.variance)

    def __repr__(self) -> str:
        return self._tabled("Moments: of the present value")


@dataclass(frozen=True, eq=False, repr=False)
class ValueDraws(Displayed):
    """One simulated future for each draw. Costs are positive, and income negative.

    `payments` and `discounted` are by draw and projection year: what falls due from time k up to but
    not including k + 1, as paid and as valued now. `expected` is each draw's mean present value given
    its assumptions, which leaves out only the chance of individual lives.
    """

    payments: Floats
    discounted: Floats
    expected: Floats

    @property
    def values(self) -> Floats:
        """The simulated present value of each draw."""
        return self.discounted.sum(axis=1)

    def to_dataframe(self) -> pd.DataFrame:
        """The mean, sd and interval of the payments in each projection year, of which 1 is the first."""
        return summary_table(self.payments, year=range(1, self.payments.shape[1] + 1))

    def _draw(self, axes: Axes) -> None:
        draw_bands(axes, self.to_dataframe(), "Paid in the year", "money")

    def __repr__(self) -> str:
        return f"<ValueDraws: {len(self.payments):,} draws with mean {rounded(self.values.mean())}>"


class Liability(ABC):
    """A portfolio of promises at a valuation date, which any mortality and any interest can value.

    `mortality` is None only for a liability that carries its own rates of death.
    """

    @abstractmethod
    def expected(self, mortality: MortalityScenarios | None, discount: DiscountScenarios) -> Floats:
        """The mean present value given each draw of the assumptions; one number if none is uncertain."""

    @abstractmethod
    def simulate(
        self, mortality: MortalityScenarios | None, discount: DiscountScenarios, *, draws: int, seed: int
    ) -> ValueDraws:
        """Follow each draw of the assumptions with one simulation of every life."""

    def exact_moments(
        self, mortality: MortalityScenarios | None, discount: DiscountScenarios
    ) -> Moments | None:
        """The mean and the variance's parts without Monte Carlo error, where formulas exist."""
        return None

    @property
    def sources(self) -> tuple[str, ...]:
        """Uncertain assumptions that the liability carries itself, such as "transitions" or "cost"."""
        return ()

    def hold(self, source: str) -> "Liability":
        """The same liability with one of its own `sources` held at its centre."""
        return self

    def before_update(self) -> "Liability":
        """The same liability with its own assumptions as they stood before any data were seen."""
        return self


def needed(mortality: MortalityScenarios | None) -> MortalityScenarios:
    """The mortality of a liability that has none of its own."""
    if mortality is None:
        raise InputError("This liability needs mortality: give the study a [basis] or a [trend].")
    return mortality


def held_central(liability: Liability) -> Liability:
    """The liability with each of its own uncertain assumptions at its centre."""
    for source in liability.sources:
        liability = liability.hold(source)
    return liability


def common_draws(*counts: int) -> int:
    """The number of draws of assumptions that are used together; a single draw goes with any number."""
    uncertain = set(counts) - {1}
    if len(uncertain) > 1:
        listed = " and ".join(f"{count:,}" for count in sorted(uncertain))
        raise InputError(f"The assumptions have {listed} draws; ask every model for the same number.")
    return max(counts)
