"""Predictive laws for numbers of deaths, cell by cell. Deaths may be fractional, as in grouped data."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaln, logsumexp, pdtr, xlog1py, xlogy

from models.arrays import Floats
from models.bayes.predictive import count_log_probability


def log_combinations(lives: ArrayLike, deaths: ArrayLike) -> Floats:
    return -np.log1p(lives) - betaln(np.subtract(lives, deaths) + 1, np.add(deaths, 1))


def binomial_log_probability(deaths: ArrayLike, lives: ArrayLike, q: ArrayLike) -> Floats:
    survivors = np.subtract(lives, deaths)
    return log_combinations(lives, deaths) + xlogy(deaths, q) + xlog1py(survivors, np.negative(q))


class Counts(ABC):
    @property
    @abstractmethod
    def mean(self) -> Floats: ...

    @property
    @abstractmethod
    def variance(self) -> Floats: ...

    @abstractmethod
    def log_probability(self, deaths: ArrayLike) -> Floats: ...

    @abstractmethod
    def at_most(self, deaths: Floats) -> Floats:
        """The probability of no more than this whole number of deaths."""

    def quantile(self, level: float) -> Floats:
        """The fewest deaths whose cumulative probability reaches `level`, by bisection."""
        sd = np.sqrt(self.variance)
        # Cantelli's inequality brackets the quantile of any law.
        below = np.maximum(np.floor(self.mean - sd * np.sqrt((1 - level) / level)), 0) - 1
        above = np.ceil(self.mean + sd * np.sqrt(level / (1 - level)))
        while np.any(above - below > 1):
            middle = np.ceil((below + above) / 2)
            reached = self.at_most(middle) >= level
            below, above = (
                np.where(reached, below, middle),
                np.where(reached | (middle == above), middle, above),
            )
        return above


@dataclass(frozen=True, eq=False)
class NegativeBinomial(Counts):
    """Poisson deaths with mean Z × `expected`, where Z is Gamma(`shape`, `rate`)."""

    shape: Floats
    rate: Floats
    expected: Floats

    @property
    def mean(self) -> Floats:
        return self.expected * self.shape / self.rate

    @property
    def variance(self) -> Floats:
        return self.mean * (1 + self.expected / self.rate)

    def log_probability(self, deaths: ArrayLike) -> Floats:
        ways = -np.log(np.add(self.shape, deaths)) - betaln(self.shape, np.add(deaths, 1))
        share = self.expected / (self.rate + self.expected)
        return ways + xlogy(deaths, share) - self.shape * np.log1p(self.expected / self.rate)

    def at_most(self, deaths: Floats) -> Floats:
        return betainc(self.shape, deaths + 1, self.rate / (self.rate + self.expected))


@dataclass(frozen=True, eq=False)
class PolyaCounts(Counts):
    """The beta-binomial law: binomial deaths among `lives` with a probability that is Beta(`a`, `b`)."""

    a: Floats
    b: Floats
    lives: Floats

    @property
    def mean(self) -> Floats:
        return self.lives * self.a / (self.a + self.b)

    @property
    def variance(self) -> Floats:
        total = self.a + self.b
        return self.mean * self.b / total * (total + self.lives) / (total + 1)

    def log_probability(self, deaths: ArrayLike) -> Floats:
        mixed = betaln(np.add(self.a, deaths), self.b + np.subtract(self.lives, deaths))
        return log_combinations(self.lives, deaths) + mixed - betaln(self.a, self.b)

    def at_most(self, deaths: Floats) -> Floats:
        negligible = np.maximum(np.floor(self.mean - 10 * np.sqrt(self.variance)), 0)
        cells = np.broadcast(self.a, self.b, np.round(self.lives), negligible, deaths)
        totals = [
            np.exp(PolyaCounts(a, b, lives).log_probability(np.arange(first, min(last, lives) + 1))).sum()
            for a, b, lives, first, last in cells
        ]
        return np.reshape(totals, cells.shape)


@dataclass(frozen=True, eq=False)
class PoissonMixture(Counts):
    """Poisson deaths with one of several `means`, which lie along the first axis like their `weights`."""

    weights: Floats
    means: Floats

    @property
    def mean(self) -> Floats:
        return (self.weights * self.means).sum(axis=0)

    @property
    def variance(self) -> Floats:
        return self.mean + (self.weights * (self.means - self.mean) ** 2).sum(axis=0)

    def log_probability(self, deaths: ArrayLike) -> Floats:
        return logsumexp(count_log_probability(deaths, self.means), b=self.weights, axis=0)

    def at_most(self, deaths: Floats) -> Floats:
        return (self.weights * pdtr(deaths, self.means)).sum(axis=0)
