"""Exact moments of the fluid models.

With p(s) the occupancy, P(w) = exp(Λw) and aᵢ(s) = rᵢ exp(gᵢs) the mean discounted rate,

    E S = ∫ p(s)·a(s) ds,
    E S² = 2 ∬ Σᵢⱼ pᵢ(s) aᵢ(s) Pᵢⱼ(u − s) aⱼ(u) exp(σᵢ² s [i = j]) ds du + ∫ Σᵢ pᵢ(s) noiseᵢ² exp(2gᵢs) ds,

over s < u. The factor for i = j is the covariance of one geometric Brownian path with itself.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from models.arrays import Floats
from models.errors import InputError
from models.phase_type.distribution import PhaseType


class Flow(NamedTuple):
    """By state: `rates`, their `growth` net of interest, Brownian `noise` and geometric `volatility`."""

    rates: Floats
    growth: Floats
    noise: Floats
    volatility: Floats


def moments(life: PhaseType, flow: Flow, term: float | None, order: int) -> tuple[float, ...]:
    """E S, and E S² too if `order` is 2."""
    unit = float(max(np.abs(flow.rates).max(), flow.noise.max())) or 1.0
    flow = flow._replace(rates=flow.rates / unit, noise=flow.noise / unit)
    found = _for_life(life, flow, order) if term is None else _to_term(life, flow, term)
    return tuple(float(moment) * unit ** (power + 1) for power, moment in enumerate(found[:order]))


def _for_life(life: PhaseType, flow: Flow, order: int) -> tuple[float, ...]:
    """Each integral to infinity is an entry of a resolvent (−cI − Λ)⁻¹."""
    identity, states = np.eye(life.states), np.flatnonzero((flow.rates != 0) | (flow.noise > 0))
    rates, growth = flow.rates[states], flow.growth[states]

    @cache
    def stay(force: float) -> Floats:
        return np.linalg.solve((-force * identity - life.generator).T, life.initial)[states].astype(float)

    def stays(forces: Floats) -> Floats:
        """∫ pᵢ(s) exp(forceᵢ × s) ds."""
        return np.array([stay(force)[place] for place, force in enumerate(forces.round(13))])

    first, second = float(rates @ stays(growth)), 0.0
    if order == 1:
        return (first,)
    extra = stays(2 * growth + flow.volatility[states] ** 2) - stays(2 * growth)
    for force in np.unique(growth):
        later = growth == force
        onward = np.linalg.inv(-force * identity - life.generator)[np.ix_(states, states)]
        second += 2 * (rates * stays(growth + force)) @ onward @ (rates * later)
        second += 2 * (rates**2 * extra * later) @ onward.diagonal()
    return first, second + float(flow.noise[states] ** 2 @ stays(2 * growth))


def _to_term(life: PhaseType, flow: Flow, term: float) -> tuple[float, ...]:
    """The inner integrals are carried as rows of one linear system, beside the occupancy."""
    from scipy.integrate import solve_ivp

    states = np.arange(life.states)
    # The path's covariance needs Pᵢᵢ: a row for each state, or a single row if no state is ever revisited.
    revisited = flow.volatility.any() and np.tril(life.generator, -1).any()
    own = (2 + states * revisited, states)

    def slope(time: float, packed: Floats) -> Floats:
        rows, grown = packed[2:].reshape(-1, life.states), np.exp(flow.growth * time)
        change, rates = rows @ life.generator, flow.rates * grown
        if not revisited:
            change[2] = rows[2] * life.generator.diagonal()
        change[1] += rows[0] * rates
        change[own] += rows[0] * rates * np.expm1(flow.volatility**2 * time)
        square = 2 * (rows[1] + rows[own]) @ rates + rows[0] @ (flow.noise * grown) ** 2
        return np.concatenate([[rows[0] @ rates, square], change.ravel()])

    start = np.concatenate([[0, 0], life.initial, np.zeros(own[0].max() * life.states)])
    with np.errstate(over="ignore", invalid="ignore"):
        solved = solve_ivp(slope, (0, term), start, "DOP853", [term], rtol=1e-11, atol=1e-20)
    if not solved.success:
        raise InputError("The moments of this cost are too large to work out: shorten the `term`.")
    return tuple(solved.y[:2, 0])
