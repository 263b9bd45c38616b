"""The joint law of the state and the cost so far, carried forward on a grid.

Death is the last state, and costs nothing. A mass that falls between two points is shared between them so
that its mean is kept. Each state has a span of the grid outside which it has no mass, and only that is
worked on, since an ageing model fills a narrow ridge of the whole table.
"""

import numpy as np
from numba import int64, uint64

from models.arrays import Floats, Integers, whole
from models.phase_type.kernels import kernel

CELLS = 3000
NEGLIGIBLE = 1e-14


class Lattice:
    """A table of masses by state and point, which its methods change in place.

    The points run from `lowest` to `highest`: evenly within `scale` of zero, and in proportion beyond it.
    """

    def __init__(self, states: int, lowest: float, highest: float, scale: float, cells: int) -> None:
        whole("The number of cells", cells, 10, 100_000)
        if highest <= lowest:
            highest, scale = lowest + 1, 1.0
        scale = scale or highest - lowest
        start, stop = np.arcsinh(np.array([lowest, highest]) / scale)
        self.grid = scale * np.sinh(np.linspace(start, stop, int(cells)))
        self.inverse_widths = 1 / np.diff(self.grid)
        self.mass, self._spare = np.zeros((2, states, self.grid.size))
        self.spans = np.tile([self.grid.size, 0], (states, 1))

    def deposit(self, states: Integers, values: Floats, masses: Floats) -> None:
        flat = [np.array(array).ravel() for array in np.broadcast_arrays(states, values, masses)]
        _deposit(self.mass, self.spans, self.grid, *flat)

    def charge(self, costs: Floats, probabilities: Floats) -> None:
        """Add to each living state one of its `costs`, by state and outcome."""
        laws = [np.array(array, order="C") for array in np.broadcast_arrays(costs, probabilities)]
        _charge(self.mass, self.spans, self.grid, self.inverse_widths, *laws)

    def move(self, transition: Floats) -> None:
        self.spans = _move(self.mass, self.spans, transition, self._spare)
        self.mass, self._spare = self._spare, self.mass


def with_death(living: Floats) -> Floats:
    """Transition probabilities among the living, completed by a last state for the dead."""
    closed = np.pad(living, (0, 1))
    closed[:, -1] = np.maximum(1 - closed.sum(axis=1), 0)
    return closed


@kernel
def _cell(grid: Floats, value: float) -> int:
    """The cell that holds `value`, or the nearest."""
    low, high = 0, len(grid) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if grid[middle] <= value else (low, middle)
    return low


@kernel
def _deposit(
    mass: Floats, spans: Integers, grid: Floats, states: Integers, values: Floats, masses: Floats
) -> None:
    for entry in range(len(states)):
        if masses[entry] > 0:
            state, cell = states[entry], _cell(grid, values[entry])
            share = min(max((values[entry] - grid[cell]) / (grid[cell + 1] - grid[cell]), 0.0), 1.0)
            mass[state, cell] += (1 - share) * masses[entry]
            mass[state, cell + 1] += share * masses[entry]
            spans[state, 0], spans[state, 1] = min(spans[state, 0], cell), max(spans[state, 1], cell + 2)


@kernel
def _trim(row: Floats, first: int, end: int) -> tuple[int, int]:
    """Fold negligible masses at each end of a span into their neighbours."""
    while end - first > 1 and row[first] < NEGLIGIBLE:
        row[first + 1] += row[first]
        row[first], first = 0.0, first + 1
    while end - first > 1 and row[end - 1] < NEGLIGIBLE:
        row[end - 2] += row[end - 1]
        row[end - 1], end = 0.0, end - 1
    return first, end


@kernel
def _charge(
    mass: Floats, spans: Integers, grid: Floats, inverse_widths: Floats, costs: Floats, chances: Floats
) -> None:
    old, last, one = np.empty(len(grid)), uint64(len(grid) - 2), uint64(1)
    for state in range(len(costs)):
        row = mass[state]
        first, end = _trim(row, spans[state, 0], spans[state, 1])
        if first >= end:
            continue
        for point in range(uint64(first), uint64(end)):
            old[point], row[point] = row[point], 0.0
        lowest, highest = len(grid), 0
        for outcome in range(costs.shape[1]):
            cost, chance = costs[state, outcome], chances[state, outcome]
            if chance == 0:
                continue
            cell = uint64(_cell(grid, grid[first] + cost))
            lowest = min(lowest, int64(cell))
            for point in range(uint64(first), uint64(end)):
                value, moved = grid[point] + cost, chance * old[point]
                while cell < last and grid[cell + one] <= value:
                    cell += one
                upper = moved * min(max((value - grid[cell]) * inverse_widths[cell], 0.0), 1.0)
                row[cell] += moved - upper
                row[cell + one] += upper
            highest = max(highest, int64(cell) + 2)
        spans[state, 0], spans[state, 1] = lowest, highest


@kernel
def _move(mass: Floats, spans: Integers, transition: Floats, moved: Floats) -> Integers:
    """Add `mass` times `transition` to the empty table `moved`, empty `mass`, and return the new spans."""
    states, points = mass.shape
    reached = np.empty_like(spans)
    for state in range(states):
        reached[state, 0], reached[state, 1] = points, 0
    for state in range(states):
        first, end, row, total = spans[state, 0], spans[state, 1], mass[state], 0.0
        if first >= end:
            continue
        for point in range(uint64(first), uint64(end)):
            total += row[point]
        for to in range(states):
            chance, target = transition[state, to], moved[to]
            if chance * total > NEGLIGIBLE:
                reached[to, 0], reached[to, 1] = min(reached[to, 0], first), max(reached[to, 1], end)
                for point in range(uint64(first), uint64(end)):
                    target[point] += chance * row[point]
        for point in range(uint64(first), uint64(end)):
            row[point] = 0.0
    return reached
