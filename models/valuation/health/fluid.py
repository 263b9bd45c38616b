"""One person's costs in continuous time: the fluid models (Govorun, 2013, sections 7.6, 8.3 and 8.4)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from models.arrays import Floats, draw_count, finite, non_negative, require
from models.phase_type.distribution import PhaseType
from models.phase_type.generator import exponential
from models.valuation.health import fluid_moments, geometric_paths, growth
from models.valuation.health.distribution import CostDistribution
from models.valuation.health.fluid_moments import Flow
from models.valuation.health.lattice import CELLS, NEGLIGIBLE, Lattice, with_death

__all__ = ["FluidCosts", "GeometricCosts"]

SURVIVAL_LEFT = 1e-9
NORMAL = np.array([-(3**0.5), 0, 3**0.5]), np.array([1, 4, 1]) / 6
"""Three points and their chances, with the first five moments of a standard normal."""


class _Fluid:
    """S = ∫ vᵘ dXᵤ up to death or the `term`, where v = (1 + inflation) / (1 + rate)."""

    def mean(
        self, life: PhaseType, rate: float, *, inflation: float = 0.0, term: float | None = None
    ) -> float:
        """E[S], exactly, for a `life` such as `model.at_age(65)`."""
        return fluid_moments.moments(life, self._checked(life, rate, inflation, term, 1), term, 1)[0]

    def variance(
        self, life: PhaseType, rate: float, *, inflation: float = 0.0, term: float | None = None
    ) -> float:
        """Var S, exactly."""
        first, second = fluid_moments.moments(life, self._checked(life, rate, inflation, term, 2), term, 2)
        return max(second - first**2, 0.0)

    def _flow(self, states: int, force: float) -> Flow:
        raise NotImplementedError

    def _checked(
        self, life: PhaseType, rate: float, inflation: float, term: float | None, order: int
    ) -> Flow:
        interest, rise = growth.forces(rate, inflation)
        flow = self._flow(life.states, rise - interest)
        if term is not None:
            require("The term", term, 0 < finite("The term", term) <= 500, "above 0 and at most 500 years")
        elif (costly := (flow.rates != 0) | (flow.noise > 0)).any():
            drift = flow.growth[costly].max() - (rise - interest)
            extra = (2 * flow.growth + flow.volatility**2)[costly].max() - 2 * (rise - interest) - drift
            growth.require_finite(order, rise, interest, growth.decay_of_costs(life, costly) - drift, extra)
        return flow


@dataclass(frozen=True, eq=False, repr=False)
class FluidCosts(_Fluid):
    """In state i, dX = rᵢ dt + σᵢ dB: constant `rates` a year, with Brownian increments if `volatility` > 0.

    >>> round(FluidCosts(2.0).mean(PhaseType([1], [[-0.1]]), 0.0), 6)
    20.0
    """

    rates: ArrayLike
    volatility: ArrayLike = 0.0

    def __post_init__(self) -> None:
        rates, volatility = (
            finite("A rate of cost", self.rates),
            non_negative("A volatility", self.volatility),
        )
        vars(self).update(rates=rates, volatility=volatility)

    def distribution(
        self,
        life: PhaseType,
        rate: float,
        *,
        inflation: float = 0.0,
        term: float | None = None,
        cells: int = CELLS,
    ) -> CostDistribution:
        """The whole law of S. Its atoms, from lives whose rate never changes, are exact."""
        flow = self._checked(life, rate, inflation, term, 2)
        horizon = term or growth.years_to_die_out(life.initial, life.yearly, SURVIVAL_LEFT)
        size = Flow(np.abs(flow.rates) + flow.noise, flow.growth, 0 * flow.noise, flow.volatility)
        scale = fluid_moments.moments(life, size, term, 1)[0] / 4
        return _carried_forward(life, flow, horizon, scale, cells)

    def _flow(self, states: int, force: float) -> Flow:
        rates = growth.by_state("rate of cost", np.asarray(self.rates), states)
        noise = growth.by_state("volatility", np.asarray(self.volatility), states)
        return Flow(rates, np.full(states, force), noise, np.zeros(states))

    def __repr__(self) -> str:
        return f"<FluidCosts: {'Brownian increments' if np.any(self.volatility) else 'constant rates'}>"


@dataclass(frozen=True, eq=False, repr=False)
class GeometricCosts(_Fluid):
    """Each state's rate is its own geometric Brownian motion from time 0, with mean rᵢ exp(driftᵢ × t).

    A life that returns to a state meets the same path again. For life, the limit on inflation is set by the
    fastest-growing state, which errs on the safe side if the states differ.
    """

    rates: ArrayLike
    drift: ArrayLike = 0.0
    volatility: ArrayLike = 0.0

    def __post_init__(self) -> None:
        rates, drift = non_negative("A rate of cost", self.rates), finite("A drift", self.drift)
        volatility = non_negative("A volatility", self.volatility)
        require("A drift", drift, np.abs(drift) < 1, "between -1 and 1 (write 4% as 0.04)")
        require("A volatility", volatility, volatility <= 2, "at most 2 (write 20% as 0.2)")
        vars(self).update(rates=rates, drift=drift, volatility=volatility)

    def distribution(
        self,
        life: PhaseType,
        rate: float,
        *,
        inflation: float = 0.0,
        term: float | None = None,
        draws: int = 100_000,
        seed: int = 0,
    ) -> CostDistribution:
        """The law of S by simulation: with return visits there is no recursion for it."""
        flow, count = self._checked(life, rate, inflation, term, 2), draw_count(draws)
        values = geometric_paths.simulate(life, flow, term or np.inf, count, seed)
        return CostDistribution(values, np.full(count, 1 / count), draws=count)

    def _flow(self, states: int, force: float) -> Flow:
        given = {"rate of cost": self.rates, "drift": self.drift, "volatility": self.volatility}
        rates, drift, volatility = (
            growth.by_state(name, np.asarray(each), states) for name, each in given.items()
        )
        return Flow(rates, drift + force, np.zeros(states), volatility)

    def __repr__(self) -> str:
        return f"<GeometricCosts: volatility up to {np.max(self.volatility):.4g}>"


def _accrued(force: float, times: ArrayLike) -> Floats:
    """∫ exp(force × u) du from 0 to each time."""
    return np.asarray(times) * exprel(force * np.asarray(times))


def _carried_forward(
    life: PhaseType, flow: Flow, horizon: float, scale: float, cells: int
) -> CostDistribution:
    """Short steps with the moves at their middles (Strang, 1968).

    Lives whose rate has never changed are kept apart as `steady`, with exact masses and totals. Those who
    cease to be so join the lattice, spread over the times within the step at which that may have happened.
    """
    force, jumps = flow.growth[0], horizon * float(-life.generator.diagonal().min())
    steps = int(max(np.clip(20 * jumps, 200, 2000), 2 * jumps))
    step, rates, noise = horizon / steps, np.append(flow.rates, 0.0), np.append(flow.noise, 0.0)
    times = np.concatenate([[0], step * (np.arange(steps) + 0.5), [horizon]])
    accrued, squares = _accrued(force, times), _accrued(2 * force, times)
    reach = 8 * noise.max() * np.sqrt(squares[-1])
    lattice = Lattice(
        rates.size, rates.min() * accrued[-1] - reach, rates.max() * accrued[-1] + reach, scale, cells
    )

    def charge(period: int) -> None:
        costs = flow.rates[:, None] * (accrued[period + 1] - accrued[period])
        spread = flow.noise[:, None] * np.sqrt(squares[period + 1] - squares[period])
        lattice.charge(*((costs + spread * NORMAL[0], NORMAL[1]) if noise.any() else (costs, np.ones(1))))

    transition, unchanged = _transitions(life, rates, noise, step)
    origin, to = np.nonzero(transition - unchanged > NEGLIGIBLE)
    points = int(np.clip(4096 // max(origin.size, 1), 8, 128))
    within = (np.arange(points) + 0.5) / points
    leaks, initial = (transition - unchanged)[origin, to] / points, np.append(life.initial, 0.0)
    steady = initial * (noise == 0)
    lattice.deposit(np.arange(rates.size), np.zeros(1), initial - steady)
    charge(0)
    for period in range(steps):
        lattice.move(transition)
        charge(period + 1)
        some = steady[origin] * leaks > NEGLIGIBLE / 1000
        before = _accrued(force, step * (period + within))
        totals = rates[origin[some], None] * before + rates[to[some], None] * (accrued[period + 2] - before)
        lattice.deposit(to[some, None], totals, (steady[origin] * leaks)[some, None])
        steady = steady @ unchanged
    return CostDistribution(rates * accrued[-1], steady, lattice.grid, lattice.mass.sum(axis=0))


def _transitions(life: PhaseType, rates: Floats, noise: Floats, step: float) -> tuple[Floats, Floats]:
    """The chances of each move in a step, and of making it through noiseless states of one rate alone."""
    generator = np.pad(life.generator, (0, 1))
    generator[:-1, -1] = life.deaths
    alike = (rates[:, None] == rates) & (noise[:, None] + noise == 0)
    unchanged = exponential(np.where(alike, generator, 0.0), step) * alike
    return with_death(exponential(life.generator, step)), unchanged
