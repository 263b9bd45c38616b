"""Who dies in the coming year, in each draw of mortality, and what that does to a liability."""

import math
from dataclasses import dataclass
from functools import partial

import numba
import numpy as np

from models.arrays import Booleans, Floats, Integers
from models.blocks import draw_blocks, spread
from models.mortality.population import Outlook
from models.mortality.scenarios import AGES, UNDATED, MortalityScenarios, force_of, q_of
from models.randomness import random_bits, stream_key, uniform
from models.valuation.strain import DeathStrains

AGE_BAND = 5
MOST_BANDED_GROUPS = 40


@dataclass(frozen=True, eq=False, repr=False)
class FirstYear:
    """By draw: the `strain` of those who died, its mean given the draw, and the deaths an update sees."""

    strain: Floats
    expected_strain: Floats
    outlook: Outlook


@dataclass(frozen=True, eq=False, repr=False)
class _Cells:
    """People in order of their cell of group and age. A draw scales all the hazards of a cell alike."""

    hazard: Floats
    strain: Floats
    observed: Booleans
    begins: Integers
    group: Integers
    age: Integers
    start: float

    @classmethod
    def of(cls, books: list[DeathStrains]) -> "_Cells":
        def joined(name: str) -> np.ndarray:
            return np.concatenate([getattr(book, name) for book in books])

        cell = joined("group") * AGES.size + np.minimum(joined("age") + 0.5, AGES[-1]).astype(np.int64)
        order = np.argsort(cell, kind="stable")
        cells, begins = np.unique(cell[order], return_index=True)
        people = (force_of(joined("q"))[order], joined("strain")[order], joined("observed")[order])
        return cls(*people, begins, *np.divmod(cells, AGES.size), books[0].start or UNDATED)

    def total(self, values: Floats, ratio: Floats) -> Floats:
        """Σ q × values by draw and cell, to first order in each draw's `ratio` to the central hazard."""
        level = np.add.reduceat(q_of(self.hazard) * values, self.begins)
        slope = np.add.reduceat(np.exp(-self.hazard) * self.hazard * values, self.begins)
        return level + slope * (ratio - 1)


def first_year(
    books: list[DeathStrains], mortality: MortalityScenarios, *, draws: int, seed: int
) -> FirstYear:
    """Simulate every person. The work grows with the number who die, not the number alive."""
    cells = _Cells.of(books)
    work = partial(_block, cells, mortality, stream_key(seed, "first year"))
    parts = spread(work, draw_blocks(draws, 4 * len(mortality.grouping) * AGES.size))
    strain, expected_strain, expected, deaths = map(np.concatenate, zip(*parts, strict=True))
    return FirstYear(strain, expected_strain, Outlook(expected, deaths))


def _block(cells: _Cells, mortality: MortalityScenarios, key: np.uint64, block: slice) -> tuple[Floats, ...]:
    drawn, central = (
        scenarios.projected_force(AGES, cells.start, 1, block)[:, cells.group, cells.age, 0]
        for scenarios in (mortality, mortality.central())
    )
    ratio = np.ones((block.stop - block.start, cells.age.size))
    np.divide(drawn, central, out=ratio, where=central > 0)
    strain, deaths = _die(cells.hazard, cells.strain, cells.observed, cells.begins, ratio, key, block.start)
    # The update's view is in bands of age, which lose almost nothing and keep its equations few.
    band = cells.age // AGE_BAND * (len(mortality.grouping) <= MOST_BANDED_GROUPS)
    bands = np.unique(cells.group * AGES.size + band, return_index=True)[1]
    expected = cells.total(cells.observed.astype(float), ratio)
    seen = (np.add.reduceat(by_cell, bands, axis=1) for by_cell in (expected, deaths))
    return strain, cells.total(cells.strain, ratio).sum(axis=1), *seen


@numba.njit(cache=True, nogil=True)
def _die(
    hazard: Floats,
    strain: Floats,
    observed: Booleans,
    begins: Integers,
    ratio: Floats,
    key: np.uint64,
    first: int,
) -> tuple[Floats, Floats]:
    """Skip geometrically to the next candidate at the cell's highest hazard, and thin to the person's own."""
    total, deaths = np.zeros(len(ratio)), np.zeros(ratio.shape)
    for cell in range(len(begins)):
        end = begins[cell + 1] if cell + 1 < len(begins) else len(hazard)
        highest = hazard[begins[cell] : end].max()
        for draw in range(len(ratio)):
            stream, bound = random_bits(random_bits(key, first + draw), cell), highest * ratio[draw, cell]
            person, counter, likeliest = begins[cell], 0, -math.expm1(-bound)
            while bound > 0:
                person += int(min(-math.log(uniform(stream, counter)) / bound, end))
                if person >= end:
                    break
                if uniform(stream, counter + 1) * likeliest < -math.expm1(
                    -hazard[person] * ratio[draw, cell]
                ):
                    total[draw] += strain[person]
                    deaths[draw, cell] += observed[person]
                person, counter = person + 1, counter + 2
    return total, deaths
