"""From costs by age to costs by state of health (Govorun, 2013, section 2.3)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.arrays import Floats, non_negative, positive, require
from models.errors import InputError
from models.mortality.scenarios import AGES, OLDEST_AGE
from models.phase_type.distribution import PhaseType
from models.results import Axes, Displayed, counted, draw_bands, summary_table
from models.valuation.lives import at_most

__all__ = ["AgeCosts", "state_costs", "suggested_states"]


@dataclass(frozen=True, eq=False, repr=False, init=False)
class AgeCosts(Displayed):
    """The mean cost of a year begun in each band of whole ages, by band or by draw and band.

    A band starts at its entry in `ages` and ends before its entry in `ends`: by default at the next band,
    the last being one year wide. `variation` is the coefficient of variation of one person's cost in a year.
    """

    ages: np.ndarray
    costs: Floats
    ends: np.ndarray
    variation: float

    def __init__(
        self, ages: ArrayLike, costs: ArrayLike, ends: ArrayLike | None = None, variation: float = 0.0
    ) -> None:
        lower, means = (
            np.atleast_1d(non_negative("An age", ages)),
            np.atleast_2d(non_negative("A cost", costs)),
        )
        if lower.ndim != 1 or lower.size == 0 or means.shape[1:] != lower.shape:
            raise InputError(f"Give one cost for each of the {lower.size} ages, not {np.shape(costs)}.")
        require("A cost", means, means < 1e100, "below 1e100")
        require("An age", lower, np.isin(lower, AGES), f"a whole number up to {OLDEST_AGE}")
        require("Each age", lower[1:], np.diff(lower) > 0, "above the one before")
        upper = np.append(lower[1:], lower[-1] + 1) if ends is None else at_most(ends, AGES.size)
        upper = np.atleast_1d(non_negative("The end of a band", upper))
        if upper.shape != lower.shape:
            raise InputError(f"Give an end for each of the {lower.size} bands, not {upper.shape}.")
        sound = (upper > lower) & (upper <= np.append(lower[1:], np.inf)) & (upper % 1 == 0)
        require(
            "The end of a band", upper, sound, "a whole age after its start and not after the next band's"
        )
        spread = float(non_negative("The variation of a cost", variation))
        vars(self).update(
            ages=lower.astype(np.int64), costs=means, ends=upper.astype(np.int64), variation=spread
        )

    @property
    def draws(self) -> int:
        return len(self.costs)

    @property
    def mean(self) -> Floats:
        return self.costs.mean(axis=0)

    def for_all_ages(self) -> "AgeCosts":
        """With the first band's cost for all younger ages, and the last band's for all older ones."""
        bands = np.arange(self.ages.size)
        bands = np.r_[bands[:1][self.ages[:1] > 0], bands, bands[-1:][self.ends[-1:] < AGES.size]]
        ages, ends = self.ages[bands], self.ends[bands]
        if ages[0] > 0:
            ages[0], ends[0] = 0, self.ages[0]
        if ends[-1] < AGES.size:
            ages[-1], ends[-1] = self.ends[-1], AGES.size
        return AgeCosts(ages, self.costs[:, bands], ends, self.variation)

    def mixes(self, model: PhaseType) -> Floats:
        """By band and state, the health of those alive in the band."""
        occupancy = model.occupancy(np.arange(self.ends[-1]))
        alive = np.array([occupancy[band].sum(axis=0) for band in map(slice, self.ages, self.ends)])
        require("An age with a cost", self.ages, alive.any(axis=1), "one that somebody can reach")
        return alive / alive.sum(axis=1, keepdims=True)

    def to_dataframe(self) -> pd.DataFrame:
        """By band, its last age, and the mean, sd and interval of its mean cost."""
        table = summary_table(self.costs, age=self.ages)
        return pd.DataFrame({"last_age": self.ends - 1}, table.index).join(table)

    def _draw(self, axes: Axes) -> None:
        table, ages = self.to_dataframe(), pd.RangeIndex(self.ages[0], self.ends[-1], name="age")
        table = table.reindex(ages, method="ffill")
        draw_bands(axes, table.where(table["last_age"] >= ages), "Mean cost in a year", "money")

    def __repr__(self) -> str:
        return f"<AgeCosts: {counted(self.draws, 'draw')} for ages {self.ages[0]} to {self.ends[-1] - 1}>"


def state_costs(
    model: PhaseType,
    costs: AgeCosts,
    *,
    weights: ArrayLike = 1.0,
    highest: float | None = None,
    smoothing: float = 1e-5,
) -> Floats:
    """The W that minimises Σ weight × (τW − cost)² over the bands, with 0 ≤ W₁ ≤ … ≤ Wₙ ≤ `highest`.

    τ is the health of those in a band. `highest` is by default the largest mean cost (equation 2.27).
    `smoothing` × the sum of the squared steps is added. The default only chooses among equally good fits.
    """
    from scipy.optimize import nnls

    shares = non_negative("A weight", weights)
    if shares.shape not in {(), costs.ages.shape} or not shares.any():
        raise InputError(f"Give a weight for each of the {costs.ages.size} bands, not all of them zero.")
    top = costs.mean.max() if highest is None else float(positive("The highest cost", highest))
    if top == 0:
        return np.zeros(model.states)
    roots = np.sqrt(np.broadcast_to(shares / shares.mean(), costs.ages.shape))
    # The unknowns are the steps up to each state, and a last step that completes the way to `highest`.
    at_or_beyond = costs.mixes(model)[:, ::-1].cumsum(axis=1)[:, ::-1]
    fit = np.pad(roots[:, None] * at_or_beyond, ((0, 0), (0, 1)))
    design = np.vstack(
        [
            np.full(model.states + 1, 1e4),
            fit,
            np.sqrt(non_negative("The smoothing", smoothing)) * np.eye(model.states + 1)[1:-1],
        ]
    )
    target = np.concatenate([[1e4], roots * costs.mean / top, np.zeros(model.states - 1)])
    steps = nnls(design, target, maxiter=50 * model.states + 100)[0]
    return top * np.minimum(steps[:-1].cumsum(), 1.0)


def carried_to_states(mixes: Floats, costs: Floats) -> Floats:
    """By band and state, weights that turn smooth factors on the cost by band into factors on `costs`.

    A state first takes the factor of the age at which it is the mean state. Each age mixes many states, which
    blurs the result, so what is left over is carried across in the same way a few more times.
    """
    numbers, fitted = np.arange(mixes.shape[1]), mixes @ costs
    mean_state = np.maximum.accumulate(mixes @ numbers)
    weights = first = np.array([np.interp(numbers, mean_state, unit) for unit in np.eye(fitted.size)])
    blur = np.divide(first * costs @ mixes.T, fitted, out=np.eye(fitted.size), where=fitted > 0)
    for _ in range(3):
        weights = weights + first - blur @ weights
    return weights


def suggested_states(costs: ArrayLike, observed: float) -> tuple[int, int]:
    """The first and last state (from 1) of the step in `costs` by state that is nearest to `observed`."""
    by_state, seen = np.atleast_1d(non_negative("A cost", costs)), non_negative("The observed cost", observed)
    require("Each cost by state", by_state[1:], np.diff(by_state) >= 0, "at least the one before")
    nearest = by_state[np.abs(by_state - seen).argmin()]
    states = np.flatnonzero(np.isclose(by_state, nearest, rtol=1e-6, atol=0))
    return int(states[0]) + 1, int(states[-1]) + 1
