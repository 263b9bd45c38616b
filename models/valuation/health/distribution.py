"""The law of a present value: atoms at their exact values, and the rest spread over cells."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.arrays import Floats, Integers, finite, require
from models.results import Axes, Displayed, draw_cdf, rounded

__all__ = ["CostDistribution"]

LEVELS = (0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.995)
SAME = 1e-11
"""Totals that differ by less than this share are one value, reached by different rounding."""


def distinct(values: Floats) -> tuple[Floats, Integers]:
    """The different values in ascending order, and the position among them of each one given."""
    order = np.argsort(values)
    ordered = values[order]
    new = np.diff(ordered, prepend=-np.inf) > SAME * np.abs(ordered)
    position = np.empty(values.size, np.int64)
    position[order] = new.cumsum() - 1
    return ordered[new], position


@dataclass(frozen=True, eq=False, repr=False)
class CostDistribution(Displayed):
    """`atoms` with their `probabilities`, and a mass `spread` about each point of a `grid`.

    A distribution that was simulated has only atoms, and says how many `draws` it rests on.
    """

    atoms: Floats
    probabilities: Floats
    grid: Floats = field(default_factory=lambda: np.zeros(1))
    spread: Floats = field(default_factory=lambda: np.zeros(1))
    draws: int | None = None

    def __post_init__(self) -> None:
        possible = self.probabilities > 0
        atoms, position = distinct(self.atoms[possible])
        vars(self).update(atoms=atoms, probabilities=np.bincount(position, self.probabilities[possible]))

    @property
    def mass(self) -> float:
        """The total probability as it was worked out. It is never rescaled, so it serves as a check."""
        return float(self.probabilities.sum() + self.spread.sum())

    @property
    def mean(self) -> float:
        return float(self.atoms @ self.probabilities + self.grid @ self.spread)

    @property
    def sd(self) -> float:
        squares = (self.atoms - self.mean) ** 2 @ self.probabilities
        return float(np.sqrt(squares + (self.grid - self.mean) ** 2 @ self.spread))

    def cdf(self, points: ArrayLike) -> Floats:
        """P(S ≤ point)."""
        return self._up_to(finite("A value", points), 10 * SAME)

    def probability(self, points: ArrayLike) -> Floats:
        """P(S = point), which is zero away from the atoms."""
        given = finite("A value", points)
        return self._atoms_to(given, 10 * SAME, "right") - self._atoms_to(given, -10 * SAME, "left")

    def quantile(self, level: ArrayLike) -> Floats:
        given = finite("The level of a quantile", level)
        require("The level of a quantile", given, (given > 0) & (given < 1), "between 0 and 1")
        return self._inverse(given)

    def to_dataframe(self, levels: ArrayLike = LEVELS) -> pd.DataFrame:
        """Quantiles, with standard errors that are zero unless the distribution was simulated."""
        values, given = np.atleast_1d(self.quantile(levels)), np.array(levels, float, ndmin=1)
        reach = 2 * np.sqrt(given * (1 - given) / (self.draws or np.inf))
        errors = (self._inverse(given + reach) - self._inverse(given - reach)) / 4
        return pd.DataFrame({"quantile": values, "standard_error": errors}, pd.Index(given, name="level"))

    @cached_property
    def _edges(self) -> Floats:
        return np.concatenate([self.grid[:1], (self.grid[1:] + self.grid[:-1]) / 2, self.grid[-1:]])

    def _atoms_to(self, points: Floats, slack: float, side: str) -> Floats:
        count = np.searchsorted(self.atoms, points + slack * np.abs(points), side)  # type: ignore[call-overload]
        return np.append(0.0, self.probabilities.cumsum())[count]

    def _up_to(self, points: Floats, slack: float) -> Floats:
        smooth = np.interp(points, self._edges, np.append(0.0, self.spread.cumsum()))
        return smooth + self._atoms_to(points, slack, "right")

    def _inverse(self, levels: Floats) -> Floats:
        """The cdf is linear from one knot to just below the next, where it may jump."""
        knots = np.union1d(self.atoms, self._edges if self.spread.any() else [])
        reached = self._up_to(knots, 0.0)
        jump = self._atoms_to(knots, 0.0, "right") - self._atoms_to(knots, 0.0, "left")
        at = np.searchsorted(reached[:-1], levels)
        before = np.maximum(at - 1, 0)
        below = reached[at] - jump[at]
        short = np.clip((below - levels) / np.maximum(below - reached[before], 1e-300), 0, 1)
        return knots[at] - short * (knots[at] - knots[before])

    def _draw(self, axes: Axes) -> None:
        draw_cdf(axes, self, "Present value of the costs")

    def __repr__(self) -> str:
        how = "" if self.draws is None else f", from {self.draws:,} draws"
        return f"<CostDistribution: mean {rounded(self.mean)}, sd {rounded(self.sd, 4)}{how}>"
