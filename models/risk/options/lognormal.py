"""Approximations that take ln A to be normal. Each gives its mean and variance."""

from functools import cache

import numpy as np

from models.arrays import Floats
from models.errors import InputError
from models.risk.options.hazard import Hazard, payoffs

REACH = 9.0


def levy(hazard: Hazard) -> tuple[float, float]:
    """Match two moments (Levy, 1992). Iwanik's (6.25) is E A² = (E A)² (1 + b² ∫ Q² e^(b² s) ds)."""
    times, weights, share = hazard.remaining()
    rate = hazard.volatility**2
    variance = np.log1p(rate * weights @ (share**2 * np.exp(rate * times)))
    return float(np.log(hazard.mean) - variance / 2), float(variance)


def vorst(hazard: Hazard) -> tuple[float, float]:
    """Put n times the geometric mean of the forces at the n year ends for A (Vorst, 1992).

    The mean is ln n + mean(ln μ) − b² (n + 1) / 4 and the variance b² (n + 1)(2n + 1) / 6n.
    Both correct Iwanik's (6.34).
    """
    years, rate = hazard.term, hazard.volatility**2
    forces = hazard.force(np.arange(1, years // 1 + 1))
    if years % 1 or hazard.accrual == "annual" or not np.all((forces > 0) & (forces < 1e3)):
        raise InputError(
            "Vorst's approximation needs a term of whole years, continuous accrual, and a force above zero "
            'and short of certain death at the end of each year. Use method="weighted-vorst" or "pde".'
        )
    mean = np.log(years) + np.log(forces).mean() - rate * (years + 1) / 4
    return float(mean), rate * (years + 1) * (2 * years + 1) / (6 * years)


def weighted_vorst(hazard: Hazard) -> tuple[float, float]:
    """Weight the geometric mean by the force: the mean is ln E A − ½ b² ∫ Q and the variance b² ∫ Q²."""
    _, weights, share = hazard.remaining()
    rate = hazard.volatility**2
    return float(np.log(hazard.mean) - rate / 2 * weights @ share), float(rate * weights @ share**2)


def lognormal_payoffs(mean: float, variance: float, strike: float) -> Floats:
    """Iwanik's (6.30), by Gauss-Legendre quadrature on each side of the payoff's kink."""
    sd = np.sqrt(variance)
    kink = np.clip((np.log(-np.log(strike)) - mean) / sd, -REACH, REACH) if 0 < strike < 1 else 0.0
    points, weights = _rule()
    half = np.array([[kink + REACH], [REACH - kink]]) / 2
    normal = (np.array([[-REACH], [kink]]) + half * (points + 1)).ravel()
    mass = (half * weights).ravel() * np.exp(-(normal**2) / 2) / np.sqrt(2 * np.pi)
    return mass @ payoffs(np.exp(-np.exp(mean + sd * normal)), strike)


@cache
def _rule() -> tuple[Floats, Floats]:
    from scipy.special import roots_legendre

    return roots_legendre(400)
