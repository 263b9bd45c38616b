"""The law of yearly costs from each state: Sᵢ = Xᵢ + v Sⱼ, with j the state a year on, or Xᵢ on death.

The atoms are followed exactly, and those that become too slight feed the rest, which lies on a grid. Where
no state is ever revisited, one pass from the last state to the first solves the equation for life. The
plain recursion makes a pass for every year that anybody may live.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import uint64

from models.arrays import Floats, Integers
from models.phase_type.distribution import PhaseType
from models.phase_type.kernels import kernel
from models.valuation.health.distribution import CostDistribution, distinct
from models.valuation.health.growth import LONGEST_PROJECTION, sum_for_life
from models.valuation.health.lattice import NEGLIGIBLE, Lattice

SMALLEST_ATOM = 1e-3
FEW_TOTALS = 10
FEW_UNDISCOUNTED_TOTALS = 1000
"""Without discounting, many sequences of costs have one total, so that it is worth following more."""

STAYS_LEFT = 1e-5
UNSOLVED = 1e-10


@dataclass(eq=False)
class Recursion:
    """`values` and `chances` are by state and outcome. Slight atoms gather in `lattice` as it is solved."""

    life: PhaseType
    values: Floats
    chances: Floats
    factor: float
    lattice: Lattice
    crowded: bool = False

    def for_life(self) -> CostDistribution:
        life, free = self.life, (self.chances * (self.values == 0)).sum(axis=1)
        zero = sum_for_life(free[:, None] * life.yearly, free * self._dying) if free.any() else free
        # Each round goes one year further back from the last year with a cost.
        found = [(np.zeros(1), zero[None])]
        found.append(self._charge(np.zeros(1), (self._dying + life.yearly @ zero)[None], paying=True))
        while found[-1][0].size:
            found.append(self._charge(found[-1][0], found[-1][1] @ life.yearly.T))
        totals, masses = zip(*((totals, mass @ life.initial) for totals, mass in found), strict=True)
        atoms, staying, rest = (
            np.concatenate(masses),
            life.yearly.diagonal(),
            np.zeros_like(self.lattice.mass),
        )
        for _ in range(LONGEST_PROJECTION):
            self._pass(rest, rest, life.yearly - np.diag(staying), staying)
            if life.initial @ rest.sum(axis=1) + atoms.sum() > 1 - UNSOLVED:
                break
        return CostDistribution(np.concatenate(totals), atoms, self.lattice.grid, life.initial @ rest)

    def for_term(self, years: int) -> CostDistribution:
        life, rest = self.life, np.zeros_like(self.lattice.mass)
        totals, after = np.zeros(1), np.ones((1, life.states))
        for _ in range(years):
            self.lattice.mass[:] = 0
            totals, mass = self._charge(totals, after)
            self._pass(rest, rest.copy(), life.yearly.copy(), np.zeros(life.states))
            found = totals, mass @ life.initial
            totals, after = np.append(0.0, totals), np.vstack([self._dying, mass @ life.yearly.T])
        return CostDistribution(*found, self.lattice.grid, life.initial @ rest)

    @cached_property
    def _dying(self) -> Floats:
        return np.maximum(1 - self.life.yearly.sum(axis=1), 0)

    @cached_property
    def _costs(self) -> tuple[Floats, Floats]:
        """The different costs, and the chance of each in each state."""
        costs, code = distinct(self.values.ravel())
        chances = np.zeros((costs.size, self.life.states))
        np.add.at(
            chances, (code.reshape(self.values.shape), np.arange(self.life.states)[:, None]), self.chances
        )
        return costs, chances

    @cached_property
    def _reach(self) -> Floats:
        """By state, a bound on the chance of arriving there with any one total, wherever that matters."""
        life, chances = self.life, self._costs[1]
        if self.factor == 1:
            return np.minimum(sum_for_life(life.yearly.T, life.initial), 1)
        likeliest = bound = life.initial
        for _ in range(500):
            some = (chances @ likeliest) > SMALLEST_ATOM
            if not some.any():
                return bound
            likeliest = np.minimum((chances[some] * likeliest @ life.yearly).max(axis=0), 1)
            bound = np.maximum(bound, likeliest)
        return np.ones(life.states)

    def _charge(self, later: Floats, after: Floats, paying: bool = False) -> tuple[Floats, Floats]:
        """Totals and their chances by state, from those of what comes `after` this year's cost."""
        costs, chances = self._costs
        chances = chances * (costs > 0)[:, None] if paying else chances
        old, cost = np.nonzero(after @ chances.T)
        totals, new = distinct(costs[cost] + self.factor * later[old])
        pair, state = _pairs(cost, chances * after.any(axis=0))
        masses, new = after[old[pair], state] * chances[cost[pair], state], new[pair]
        kept = np.bincount(new, masses, totals.size) > NEGLIGIBLE
        self.crowded |= kept.sum() > (FEW_UNDISCOUNTED_TOTALS if self.factor == 1 else FEW_TOTALS)
        if self.crowded:
            kept &= (np.bincount(new, masses * self._reach[state], totals.size) > SMALLEST_ATOM) | (
                totals == 0
            )
        stays, states = kept[new], self.life.states
        self.lattice.deposit(state[~stays], totals[new[~stays]], masses[~stays])
        places = (kept.cumsum() - 1)[new[stays]] * states + state[stays]
        mass = np.bincount(places, masses[stays], kept.sum() * states).astype(float)
        return totals[kept], mass.reshape(-1, states)

    def _pass(self, new: Floats, old: Floats, moves: Floats, staying: Floats) -> None:
        """Stays in a state are followed until what is left hardly counts, even towards the variance."""
        logs = np.log(np.clip(staying, 1e-300, 1 - 1e-12))
        fading = np.minimum(logs + 2 * np.log(max(self.factor, 1)), -1e-12)
        repeats = np.minimum(np.log(STAYS_LEFT) / fading, np.log(NEGLIGIBLE) / logs).astype(np.int64)
        laws, lattice = (
            [np.array(each, order="C") for each in (self.values, self.chances, staying)],
            self.lattice,
        )
        _sweep(
            new, old, lattice.mass, moves, *laws, repeats, self.factor, lattice.grid, lattice.inverse_widths
        )


def _pairs(cost: Integers, chances: Floats) -> tuple[Integers, Integers]:
    """Each position in `cost`, with each state in which that cost has a chance."""
    codes, states = np.nonzero(chances)
    counts = np.bincount(codes, minlength=len(chances))
    pair = np.repeat(np.arange(cost.size), counts[cost])
    return pair, states[np.arange(pair.size) + (counts.cumsum()[cost] - counts[cost].cumsum())[pair]]


@kernel
def _locate(
    cost: float, factor: float, grid: Floats, inverse_widths: Floats, cells: Integers, shares: Floats
) -> None:
    """For each point x of the grid, the cell of cost + factor × x, and how far along that cell it lies."""
    cell, last = uint64(0), uint64(len(grid) - 2)
    for point in range(len(grid)):
        value = cost + factor * grid[point]
        while cell < last and grid[cell + uint64(1)] <= value:
            cell += uint64(1)
        cells[point], shares[point] = cell, min((value - grid[cell]) * inverse_widths[cell], 1.0)


@kernel
def _sweep(
    new: Floats,
    old: Floats,
    sources: Floats,
    moves: Floats,
    values: Floats,
    chances: Floats,
    staying: Floats,
    repeats: Integers,
    factor: float,
    grid: Floats,
    inverse_widths: Floats,
) -> None:
    """One pass from the last state to the first. If `old` is `new`, each uses the results so far."""
    (states, outcomes), points = values.shape, len(grid)
    cells, shares = np.empty((outcomes, points), np.int64), np.empty((outcomes, points))
    later, lower, upper = np.empty(points), np.empty(points), np.empty(points)
    for state in range(states - 1, -1, -1):
        for outcome in range(outcomes):
            _locate(values[state, outcome], factor, grid, inverse_widths, cells[outcome], shares[outcome])
        for point in range(points):
            later[point], lower[point], upper[point] = 0.0, sources[state, point], 0.0
        for to in range(states):
            chance, row = moves[state, to], old[to]
            if chance > NEGLIGIBLE:
                for point in range(points):
                    later[point] += chance * row[point]
        law, stay = new[state], staying[state]
        for point in range(points):
            law[point] = 0.0
        for repeat in range(repeats[state] + 1):
            for outcome in range(outcomes):
                chance, cell, share = chances[state, outcome], cells[outcome], shares[outcome]
                for point in range(points):
                    if later[point] > 1e-20:
                        moved = chance * later[point]
                        lower[uint64(cell[point])] += moved - moved * share[point]
                        upper[uint64(cell[point] + 1)] += moved * share[point]
            weight = (
                1.0 if repeat < repeats[state] else 1 / (1 - stay)
            )  # the last stands for all longer stays
            for point in range(points):
                mass, lower[point], upper[point] = lower[point] + upper[point], 0.0, 0.0
                law[point] += weight * mass
                later[point] = stay * mass
