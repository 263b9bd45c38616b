"""A recombining tree of one-year rates that reproduces a curve (Black, Derman and Toy, 1990)."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, draw_count, require, whole
from models.errors import InputError
from models.interest.discount import (
    HORIZON,
    DiscountScenarios,
    InterestModel,
    payment_times,
    percent,
)
from models.randomness import generator

__all__ = ["BinomialTree"]


@dataclass(frozen=True, eq=False, repr=False)
class BinomialTree(InterestModel):
    """Each year the rate moves up or down with equal chances: r(k, j) = r(k, 0) exp(2 j volatility).

    The lowest rate of each year is set so that E v(k) is the discount factor of `curve` at every whole year.

    >>> from models.interest.discount import FlatRate
    >>> BinomialTree(FlatRate(0.06), 0.08).rates(1).round(5)
    array([0.05523, 0.06481])
    """

    curve: InterestModel
    volatility: float
    _forces: Floats = field(init=False)
    """By year and number of moves up."""

    def __post_init__(self) -> None:
        if not isinstance(self.curve, InterestModel):
            raise InputError(f"A tree is fitted to a curve, such as FlatRate(0.04), not to {self.curve!r}.")
        require("The volatility", self.volatility, 0 <= self.volatility < 1, "from 0 to below 1 (8% is 0.08)")
        forward = self.curve.forward_rates(HORIZON)
        for year in np.flatnonzero(forward <= 0)[:1]:
            raise InputError(
                f"A tree's rates are all above zero, so it cannot meet the forward rate of "
                f"{percent(forward[year])} in year {year + 1}. Use AR(1), or the curve alone."
            )
        object.__setattr__(self, "_forces", _calibrate(forward, self.volatility))

    @property
    def description(self) -> str:
        return (
            f"a binomial tree with volatility {percent(self.volatility)}, fitted to {self.curve.description}"
        )

    def rates(self, year: int) -> Floats:
        """The annual effective rates that are possible from time `year`, from the lowest to the highest."""
        whole("The year", year, 0, HORIZON - 1)
        return np.expm1(self._forces[int(year), : int(year) + 1])

    def scenarios(self, *, draws: int = 1, seed: int = 0) -> DiscountScenarios:
        if self.volatility == 0:
            return DiscountScenarios(self._forces[:, 0], self)
        ups = generator(seed, "interest").random((draw_count(draws), HORIZON), np.float32) < 0.5
        ups[:, 0] = False
        return DiscountScenarios(self._forces[np.arange(HORIZON), ups.cumsum(axis=1, dtype=np.uint8)], self)

    def mean(self, times: ArrayLike) -> Floats:
        year, part = _split(times)
        return np.sum(self._state_prices(1)[year] * np.exp(-part[:, None] * self._forces[year]), axis=1)

    def second_moment(self, times: ArrayLike) -> Floats:
        """One pass forward with squared factors, and one back that values every later time at each node."""
        year, part = _split(times)
        squared, second = self._state_prices(2), np.zeros((year.size, year.size))
        last = int(year.max(initial=0))
        onward = np.zeros((year.size, last + 2))  # E[v(t) / v(k)] at the nodes of year k; 0 if t is earlier
        for k in range(last, -1, -1):
            force, due, later = self._forces[k, : k + 1], np.flatnonzero(year == k), year >= k
            onward = np.exp(-force) * (onward[:, 1:] + onward[:, :-1]) / 2
            onward[due] = np.exp(-part[due, None] * force)
            products = (squared[k, : k + 1] * onward[due]) @ onward[later].T
            second[np.ix_(due, later)], second[np.ix_(later, due)] = products, products.T
        return second

    def _state_prices(self, power: int) -> Floats:
        """E[v(k)^power; the path is at node j in year k], by k and j."""
        prices = np.zeros((HORIZON, HORIZON))
        prices[0, 0] = 1
        for year in range(1, HORIZON):
            carried = prices[year - 1, :year] * np.exp(-power * self._forces[year - 1, :year])
            prices[year, : year + 1] = np.convolve(carried, [0.5, 0.5])
        return prices


def _split(times: ArrayLike) -> tuple[np.ndarray, Floats]:
    """The year of the tree in which each time falls, and the time spent in it. The last year never ends."""
    due = payment_times(times)
    year = np.minimum(due, HORIZON - 1).astype(np.int64)
    return year, due - year


def _calibrate(forward: Floats, volatility: float) -> Floats:
    """Forward induction (Jamshidian, 1991), with the state prices of each year scaled to add up to 1."""
    forces, weights = np.zeros((HORIZON, HORIZON)), np.ones(1)
    for year, target in enumerate(forward):
        steps = np.exp(2 * volatility * np.arange(year + 1))
        lower, upper = np.log(target / steps[-1]), np.log(target)
        for _ in range(64):  # bisection, because the lowest rate can lie many powers of ten below the target
            middle = (lower + upper) / 2
            too_low = weights @ (1 / (1 + np.exp(middle) * steps)) > 1 / (1 + target)
            lower, upper = (middle, upper) if too_low else (lower, middle)
        rates = np.exp(middle) * steps
        forces[year, : year + 1] = np.log1p(rates)
        weights = np.convolve(weights * (1 + target) / (1 + rates), [0.5, 0.5])
    return forces
