"""The mean yearly cost by age, from records of which many are zero and a few are very large.

The model has two parts (Duan and others, 1983): whether a year has any cost, and how much if so.

    logit P(cost > 0) = f(age),    cost | cost > 0 ~ Gamma with mean exp g(age).

Each of f and g is straight between knots five years apart, and flat from 100. Its slopes are a common slope
plus departures that fade from knot to knot, so beyond the data the curve reverts to the common slope and its
band widens. The size of the departures is integrated out on a grid, with a Laplace approximation at each
point (Rue, Martino and Chopin, 2009). The gamma's shape is set by the records' own variance, so the mean
is estimated soundly even if costs are not gamma.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit, softmax

from models.arrays import Floats, draw_count, non_negative, require
from models.bayes.newton import Likelihood, laplace
from models.errors import InputError
from models.randomness import generator
from models.results import Axes, Displayed, draw_bands, draw_points, summary_table

__all__ = ["CostCurve", "fit_costs"]

LAST_AGE = 100
KNOTS = np.arange(0, LAST_AGE, 5)
DESIGN = np.column_stack([np.ones(LAST_AGE + 1), np.clip(np.arange(LAST_AGE + 1)[:, None] - KNOTS, 0, 5)])
"""By age: 1 for the level, then the years spent on each slope."""

NO_FIT = "No cost curve fits these records. Check that all the costs are in one unit."

LEVEL_SD = 10.0
SLOPE_MEAN, SLOPE_SD = 0.02, 0.02
PERSISTENCE = 0.6
ROUGHNESS_SD = 0.02
ROUGHNESS = np.geomspace(0.004, 0.05, 8)
UNEVENNESS = np.where(KNOTS < 25, 4.0, 1.0)
"""Costs turn sharply in infancy and youth, which says little about how they bend in old age."""

FEWEST_CLAIMS = 30


@dataclass(frozen=True, eq=False)
class _Mixture:
    """Normal laws of a curve's coefficients, one for each roughness."""

    weights: Floats
    modes: Floats
    roots: Floats

    @property
    def centre(self) -> Floats:
        return DESIGN @ (self.weights @ self.modes)

    def sample(self, draws: int, random: np.random.Generator) -> Floats:
        chosen = random.choice(self.weights.size, draws, p=self.weights)
        coefficients = random.standard_normal((draws, DESIGN.shape[1]))
        for part, (mode, root) in enumerate(zip(self.modes, self.roots, strict=True)):
            coefficients[chosen == part] = mode + coefficients[chosen == part] @ root.T
        return coefficients @ DESIGN.T


@dataclass(frozen=True, eq=False, repr=False)
class CostCurve(Displayed):
    """The posterior of the mean cost at each age from 0 to 100.

    `variation` is the coefficient of variation of one year's cost at a given age, zeros included.
    `observed` has the `records`, those with `claims`, and their total `cost`, by age.
    """

    observed: pd.DataFrame
    variation: float
    _chance: _Mixture
    _size: _Mixture

    def sample(self, *, draws: int, seed: int = 0) -> Floats:
        """Mean costs by draw and age."""
        draw_count(draws)
        random = generator(seed, "cost curve")
        return expit(self._chance.sample(int(draws), random)) * np.exp(self._size.sample(int(draws), random))

    def to_dataframe(self) -> pd.DataFrame:
        """By age, what was `observed`, and the mean, sd and interval of the mean cost."""
        costs = self.sample(draws=2000)
        return self.observed.rename_axis("age").join(summary_table(costs, age=self.observed.index))

    def _draw(self, axes: Axes) -> None:
        table = self.to_dataframe()
        seen = table.query("records > 0")
        draw_bands(axes, table.loc[seen.index[0] : seen.index[-1]], "Mean cost in a year", "money")
        draw_points(axes, seen.index, seen["cost"] / seen["records"])

    def __repr__(self) -> str:
        seen = self.observed.query("records > 0")
        return f"<CostCurve: {seen['records'].sum():,} records at ages {seen.index[0]} to {seen.index[-1]}>"


def fit_costs(ages: ArrayLike, costs: ArrayLike) -> CostCurve:
    """The curve from one record for each person and year: the age at its start, and its total cost."""
    age, cost = non_negative("An age", ages), non_negative("A cost", costs)
    if age.ndim != 1 or age.shape != cost.shape:
        raise InputError(f"Give one age for each cost, not arrays of shapes {age.shape} and {cost.shape}.")
    require(
        "The number of records with a cost", (cost > 0).sum(), (cost > 0).sum() >= FEWEST_CLAIMS, "30 or more"
    )
    whole = np.minimum(age, LAST_AGE).astype(np.int64)
    records, claims, totals = (np.bincount(whole, each, LAST_AGE + 1) for each in (None, cost > 0, cost))

    def of_chance(curve: Floats) -> tuple[float, Floats, Floats]:
        log = claims @ log_expit(curve) + (records - claims) @ log_expit(-curve)
        return log, claims - records * expit(curve), records * expit(curve) * expit(-curve)

    def of_size(curve: Floats) -> tuple[float, Floats, Floats]:
        ratios = totals.astype(float) * np.exp(-curve)
        return (
            -shape * (ratios.sum() + claims @ curve),
            shape * (ratios - claims),
            shape * ratios,
        )

    chance, level, shape = _posterior(of_chance, 0.0), np.log(totals.sum() / claims.sum()), 0.25
    for _ in range(3):
        size = _posterior(of_size, level)
        shape = 1 / max(float(np.mean((cost * np.exp(-size.centre)[whole] - 1)[cost > 0] ** 2)), 1e-4)
    means = (expit(chance.centre) * np.exp(size.centre))[whole]
    variation = float(np.sqrt(np.mean((cost / means - 1) ** 2)))
    observed = pd.DataFrame({"records": records, "claims": claims.astype(np.int64), "cost": totals})
    return CostCurve(observed.rename_axis("age"), variation, chance, _posterior(of_size, level))


def _posterior(likelihood: Likelihood, level: float) -> _Mixture:
    """`level` is a rough value of the curve at age 50, about which its prior is wide."""
    start = np.r_[level - 50 * SLOPE_MEAN, np.full(KNOTS.size, SLOPE_MEAN)]
    fading = PERSISTENCE ** np.abs(np.subtract.outer(*[np.arange(KNOTS.size)] * 2))
    fits = []
    for roughness in ROUGHNESS:
        covariance = np.pad(SLOPE_SD**2 + roughness**2 * fading * np.outer(UNEVENNESS, UNEVENNESS), (1, 0))
        covariance[0, 0] = LEVEL_SD**2
        fits.append(laplace(likelihood, DESIGN, start, np.linalg.inv(covariance), failure=NO_FIT))
    evidence, modes, roots = map(np.array, zip(*fits, strict=True))
    half_normal = np.log(ROUGHNESS) - (ROUGHNESS / ROUGHNESS_SD) ** 2 / 2  # on a logarithmic grid
    return _Mixture(softmax(evidence + half_normal), modes, roots)
