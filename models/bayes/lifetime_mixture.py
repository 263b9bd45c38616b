"""A lifetime that follows one of several laws, each with a weight (Pitacco, 2014)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import softmax, xlogy

from models.arrays import Floats, non_negative, require
from models.errors import InputError
from models.mortality.laws import Law, Weibull
from models.mortality.lifetimes import Lifetimes
from models.mortality.scenarios import AGES, CERTAIN_DEATH, OLDEST_AGE
from models.results import Axes, Displayed, draw_lines, draw_shares

__all__ = ["LifetimeMixture", "LifetimeMoments", "weibull_grid"]

HORIZON = 200
"""The age up to which an uncapped lifetime is integrated."""


def weibull_grid(shapes: Sequence[float], scales: Sequence[float]) -> dict[str, Weibull]:
    """Every pair by name, in the order of a table with a row for each shape."""
    laws = {
        f"shape {shape:g}, scale {scale:g}": Weibull(shape, scale) for shape, scale in product(shapes, scales)
    }
    if len(laws) < len(shapes) * len(scales):
        raise InputError("The Weibull grid repeats a shape or a scale. Give each once.")
    return laws


def normalised(weights: ArrayLike | None, count: int) -> Floats:
    """One weight for each of `count` scenarios, in proportion to those given; equal ones if none are."""
    given = non_negative("A scenario's weight", np.ones(count) if weights is None else weights).ravel()
    if given.size != count or not given.any():
        raise InputError(
            f"Give one weight for each of the {count} scenarios, not all zero; got {given.tolist()}."
        )
    return given / given.sum()


def reweighted(weights: Floats, log_likelihood: Floats) -> Floats:
    """Bayes' rule along the first axis, in logarithms so that no amount of data underflows."""
    logs = xlogy(1, weights) + log_likelihood
    if not np.isfinite(logs.max(axis=0)).all():
        raise InputError("The deaths are impossible under every scenario. Add one that allows them.")
    return softmax(logs, axis=0)


@dataclass(frozen=True, repr=False)
class LifetimeMoments(Displayed):
    """The remaining lifetime's `mean`, with its variance from chance (`process`) and the law (`level`)."""

    mean: float
    process: float
    level: float

    @property
    def variance(self) -> float:
        return self.process + self.level

    def to_dataframe(self) -> pd.DataFrame:
        figures = {"mean": self.mean, "process variance": self.process, "level variance": self.level}
        return pd.DataFrame({"value": figures}).rename_axis("figure")

    def _draw(self, axes: Axes) -> None:
        draw_shares(axes, {"process": self.process, "level": self.level})

    def __repr__(self) -> str:
        return self._tabled("LifetimeMoments: of the years that remain")


@dataclass(frozen=True, eq=False, repr=False)
class LifetimeMixture(Displayed):
    """The `weights` are used as given at every age. `surviving` applies what survival itself reveals."""

    laws: Sequence[Law]
    weights: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "laws", tuple(self.laws))
        object.__setattr__(self, "weights", normalised(self.weights, len(self.laws)))

    def after(self, lifetimes: Lifetimes) -> "LifetimeMixture":
        """The posterior weights, given truncated and censored lives."""
        logs = np.array([log_likelihood(law, lifetimes) for law in self.laws])
        return replace(self, weights=reweighted(self.weights, logs))

    def surviving(self, age: float) -> "LifetimeMixture":
        """The weights given that one life has survived from birth to `age`."""
        return self.after(Lifetimes(np.zeros(1), np.array([age]), np.array([False])))

    def density(self, ages: ArrayLike, given: float = 0) -> Floats:
        """The predictive density of the age at death of a life now aged `given`."""
        ages = non_negative("An age", ages)
        later = np.maximum(ages, given)
        each = [law.hazard(later) * law.survival(given, later - given) for law in self.laws]
        return np.where(ages >= given, np.tensordot(self.weights, each, 1), 0.0)

    def mode(self, given: float = 0) -> float:
        """The most likely age at death of a life now aged `given`."""
        require("An age", given, 0 <= given < OLDEST_AGE, f"from 0 to below {OLDEST_AGE}")
        lower, upper = given, float(OLDEST_AGE)
        for _ in range(4):
            ages = np.linspace(lower, upper, 1001)
            best = int(np.argmax(self.density(ages, given)))
            lower, upper = ages[max(best - 1, 0)], ages[min(best + 1, ages.size - 1)]
        return float(ages[best])

    def moments(self, age: float, cap: float | None = None) -> LifetimeMoments:
        """Of min(T, `cap`) − `age`, given that the lifetime T exceeds `age`."""
        end = HORIZON if cap is None else cap
        require("An age", age, 0 <= age < end, f"from 0 to below {end:g}")
        # Gauss-Legendre quadrature in each year of age, within which every survival curve is smooth.
        edges = np.unique(np.clip(np.arange(np.floor(age), np.ceil(end) + 1), age, end)) - age
        nodes, weights = np.polynomial.legendre.leggauss(8)
        halves = np.diff(edges)[:, None] / 2
        years, weights = (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()
        survival = np.array([law.survival(age, years) for law in self.laws])
        means, squares = survival @ weights, survival @ (2 * years * weights)
        mean = float(self.weights @ means)
        return LifetimeMoments(
            mean, float(self.weights @ (squares - means**2)), float(self.weights @ (means - mean) ** 2)
        )

    def to_dataframe(self) -> pd.DataFrame:
        """The parameters and the `weight` of each law."""
        return pd.DataFrame([law.parameters for law in self.laws]).assign(weight=self.weights)

    def _draw(self, axes: Axes) -> None:
        ages = pd.RangeIndex(1, OLDEST_AGE, name="age")
        draw_lines(axes, pd.DataFrame(self.density(ages), ages), "Density of the age at death")

    def __repr__(self) -> str:
        return f"<LifetimeMixture: {len(self.laws)} laws, with weights of up to {self.weights.max():.1%}>"


def log_likelihood(law: Law, lifetimes: Lifetimes) -> float:
    """Σ ln μ(age at death) − Σ ∫ μ from entry to exit, which allows for truncation and censoring."""
    at_risk = law.cumulative_hazard(lifetimes.entry_age, lifetimes.exit_age - lifetimes.entry_age)
    return float(xlogy(1, law.hazard(lifetimes.exit_age[lifetimes.died])).sum() - at_risk.sum())


@dataclass(frozen=True, eq=False)
class Tabulated(Law):
    """A table as a law, from its constant forces `by_age` 0 to 130."""

    by_age: Floats

    def __post_init__(self) -> None:
        """A table may have no rate at young ages."""

    def _hazard(self, age: Floats) -> Floats:
        force = self.by_age[np.minimum(age, OLDEST_AGE).astype(int)]
        # Those who reach the end of a table die at one instant, which is no part of a density.
        return np.where(force >= CERTAIN_DEATH, 0.0, force)

    def _integral(self, age: Floats, years: Floats) -> Floats:
        require("An age", age, ~np.isnan(self._hazard(age)), "one at which every table has a rate")
        edges, totals = np.append(AGES, AGES.size), np.append(0, np.nancumsum(self.by_age))
        return np.interp(age + years, edges, totals) - np.interp(age, edges, totals)
