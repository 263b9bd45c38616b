"""One person's costs in discrete time (Govorun, 2013, sections 7.2 to 7.4 and 8.2)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from models.arrays import Floats, non_negative, probability, require
from models.errors import InputError
from models.phase_type.distribution import PhaseType
from models.valuation.health import growth
from models.valuation.health.distribution import CostDistribution, distinct
from models.valuation.health.lattice import CELLS, Lattice
from models.valuation.health.recursion import Recursion

__all__ = ["YearlyCosts", "iid_costs"]


@dataclass(frozen=True, eq=False, repr=False, init=False)
class YearlyCosts:
    """S = Σ vᵏ Xₖ over the years k = 0, 1, … begun alive, where v = (1 + inflation) / (1 + rate).

    - `values` by state alone: the Markov reward model, in which the state at k settles Xₖ.
    - `values` and `probabilities` by outcome: the iid model.
    - Either of them by state and outcome: the randomized Markov reward model.

    >>> round(YearlyCosts([0, 10], [0.5, 0.5]).mean(PhaseType([1], [[-np.log(2)]]), 0.0), 6)
    10.0
    """

    values: Floats
    probabilities: Floats

    def __init__(self, values: ArrayLike, probabilities: ArrayLike | None = None) -> None:
        costs = non_negative("A cost", values)
        if probabilities is None:
            costs, probabilities = costs[..., None], 1.0
        vars(self).update(zip(("values", "probabilities"), _laws(costs, probabilities), strict=True))

    def mean(self, life: PhaseType, rate: float, *, inflation: float = 0.0, term: int | None = None) -> float:
        """τ (I − vP)⁻¹ E[X] for life, where P = exp(Λ) and `life` is such as `model.at_age(40)`."""
        return float(life.initial @ self._moments(life, rate, inflation, term, order=1)[0])

    def variance(
        self, life: PhaseType, rate: float, *, inflation: float = 0.0, term: int | None = None
    ) -> float:
        """From E[S²] = τ (I − v²P)⁻¹ (E[X²] + 2v E[X] P m), where m is the mean by state."""
        first, second = (life.initial @ each for each in self._moments(life, rate, inflation, term, order=2))
        return max(float(second - first**2), 0.0)

    def distribution(
        self,
        life: PhaseType,
        rate: float,
        *,
        inflation: float = 0.0,
        term: int | None = None,
        cells: int = CELLS,
    ) -> CostDistribution:
        """The whole law of S, with zero and every sequence of costs likelier than 0.001 as exact atoms.

        Where there are few totals, as for a level cost, all are atoms. The rest is spread over `cells`.
        """
        factor, years = self._factor(life, rate, inflation, term, order=2), growth.whole_term(term)
        values, chances = self._by_state(life)
        horizon = (
            years or 2 * growth.sum_for_life(life.yearly, np.ones(life.states)).max() + 25 / life.decay_rate
        )
        highest = values.max() * exprel(min(np.log(factor) * horizon, 50)) * horizon / exprel(np.log(factor))
        scale = self.mean(life, rate, inflation=inflation, term=term) / 4
        recursion = Recursion(life, values, chances, factor, Lattice(life.states, 0.0, highest, scale, cells))
        return recursion.for_term(years) if years else recursion.for_life()

    def given(self, life: PhaseType, cost: float) -> PhaseType:
        """The life once this year's `cost` is known: its states reweighted by Bayes' rule."""
        values, chances = self._by_state(life)
        weights = life.initial * (chances * np.isclose(values, cost, rtol=1e-9, atol=0)).sum(axis=1)
        require("The cost", cost, weights.sum() > 0, "one that this life can have (see `suggested_states`)")
        return life.starting_from(weights / weights.sum())

    def _by_state(self, life: PhaseType) -> tuple[Floats, Floats]:
        growth.by_state("cost", self.values[:, 0], life.states)
        shape = (life.states, self.values.shape[1])
        return np.broadcast_to(self.values, shape), np.broadcast_to(self.probabilities, shape)

    def _factor(self, life: PhaseType, rate: float, inflation: float, term: int | None, order: int) -> float:
        interest, rise = growth.forces(rate, inflation)
        if term is None and rise > interest:
            costly = np.prod(self._by_state(life), axis=0).any(axis=1)
            growth.require_finite(order, rise, interest, growth.decay_of_costs(life, costly))
        return float(np.exp(rise - interest))

    def _moments(
        self, life: PhaseType, rate: float, inflation: float, term: int | None, order: int
    ) -> tuple[Floats, ...]:
        factor, (values, chances) = self._factor(life, rate, inflation, term, order), self._by_state(life)
        mean, square = (values * chances).sum(axis=1), (values**2 * chances).sum(axis=1)
        if years := growth.whole_term(term):
            return moments_by_state(life.yearly, mean, square, np.exp(np.log(factor) * np.arange(years)))
        if order == 1:
            return (growth.sum_for_life(factor * life.yearly, mean),)
        return moments_for_life(life.yearly, mean, square, factor)

    def __repr__(self) -> str:
        rows, outcomes = self.values.shape
        kind = "iid" if rows == 1 else "Markov reward" if outcomes == 1 else "randomized Markov reward"
        return f"<YearlyCosts: {kind}, from {self.values.min():,.6g} to {self.values.max():,.6g}>"


def iid_costs(
    model: PhaseType,
    age: float,
    values: ArrayLike,
    probabilities: ArrayLike = 1.0,
    *,
    weighting: Literal["uniform", "survival", "discounted"] = "discounted",
    rate: float = 0.0,
    inflation: float = 0.0,
) -> YearlyCosts:
    """One law for every year: a mixture of the laws at `age`, `age` + 1, …, given by age and outcome.

    The weights are equal, or in proportion to survival, or to survival times vʲ (equations 7.28 to 7.30).
    Only the last gives about the mean of the Markov reward model.
    """
    costs, chances = _laws(non_negative("A cost", values), probabilities)
    years, (interest, rise) = np.arange(len(costs)), growth.forces(rate, inflation)
    alive = model.at_age(age).survival(years)
    weights = {
        "uniform": years**0,
        "survival": alive,
        "discounted": alive * np.exp((rise - interest) * years),
    }
    if weighting not in weights:
        raise InputError(f'The weighting must be "uniform", "survival" or "discounted", not {weighting!r}.')
    outcomes, position = distinct(costs.ravel())
    shares = weights[weighting] / weights[weighting].sum()
    return YearlyCosts(outcomes, np.minimum(np.bincount(position, (shares[:, None] * chances).ravel()), 1))


def moments_for_life(yearly: Floats, mean: Floats, square: Floats, factor: float) -> tuple[Floats, Floats]:
    """E[S] and E[S²] from each state, for life, at one discount `factor`."""
    first = growth.sum_for_life(factor * yearly, mean)
    return first, growth.sum_for_life(factor**2 * yearly, square + 2 * mean * (first - mean))


def moments_by_state(
    yearly: Floats,
    mean: Floats,
    square: Floats,
    discounts: Floats,
    beyond: tuple[Floats, Floats] | None = None,
) -> tuple[Floats, Floats]:
    """E[S] and E[S²] from each state, for costs with this `mean` and mean `square` and any `discounts`.

    `beyond` holds the same two moments of what is paid after the last of the `discounts`.
    """
    first, second = np.zeros((2, len(yearly))) if beyond is None else beyond
    for discount in discounts[::-1]:
        later = yearly @ first
        first = discount * mean + later
        second = discount**2 * square + 2 * discount * mean * later + yearly @ second
    return first, second


def _laws(values: Floats, probabilities: ArrayLike) -> tuple[Floats, Floats]:
    chances = probability("The probability of a cost", probabilities)
    remedy = (
        f"Give costs and probabilities by outcome, or rows of them, not {values.shape} and {chances.shape}."
    )
    try:
        values, chances = np.broadcast_arrays(*np.atleast_2d(values, chances))
    except ValueError:
        raise InputError(remedy) from None
    if values.ndim != 2 or values.size == 0:
        raise InputError(remedy)
    totals = chances.sum(axis=1)
    require("The sum of the probabilities of the costs", totals, np.abs(totals - 1) < 1e-9, "1")
    return values, chances
