"""A portfolio as a few cohorts that move from one date of payment to the next.

Policies with the same group, age and state share all their probabilities. Means and covariances are linear
in the benefits and in their products, so each cohort needs only the sums of those over the policies still
in force at each date. After that one pass, the work no longer depends on the number of policies.

Cohorts have ages on a grid of one period, so that no period spans a birthday. A policy that starts or ends
between two points is shared between them in proportion, which interpolates its value in age and in term.
"""

from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np

from models.arrays import Floats, Integers, Records
from models.blocks import ALL_DRAWS
from models.mortality.groups import Grouping
from models.mortality.scenarios import UNDATED, MortalityScenarios
from models.multistate.matrices import lane_exponentials, lane_generators
from models.multistate.scenarios import TransitionScenarios
from models.valuation.lives import Lives

STATES = ("healthy", "temporary", "permanent", "dead")
LIVING, DEAD = 3, 3
BENEFITS = ("temporary", "permanent", "death")
"""Benefit b falls due in state b + 1. The dead leave the chain at once, so theirs is paid once."""

TICKS = 2**20
"""Ages are counted in whole parts of a period, so that rounding cannot push a policy into another period."""

COHORT = np.dtype([("begin", "i8"), ("periods", "i8"), ("state", "i8")])


@dataclass(frozen=True, eq=False)
class Cells:
    """The distinct places at which intensities are needed, and the one that serves each slot."""

    group: Integers
    age: Integers
    year: Integers
    of_slot: Integers

    @classmethod
    def of(cls, *axes: Integers) -> "Cells":
        shape = [axis.max() + 1 for axis in axes]
        distinct, of_slot = np.unique(np.ravel_multi_index(axes, shape), return_inverse=True)
        group, age, year = np.unravel_index(distinct, shape)
        return cls(group, age, year, of_slot)


@dataclass(frozen=True, eq=False)
class Steps:
    """One-period `matrices` by cell, origin, destination and draw, with the cell of each slot."""

    matrices: Floats
    of_slot: Integers

    def in_draw(self, draw: int) -> Floats:
        """The matrices of one draw, by slot."""
        return np.ascontiguousarray(self.matrices[..., draw])[self.of_slot]


@dataclass(frozen=True, eq=False)
class Chain:
    """Each cohort has a run of slots, one for each of its periods.

    `ending` and `ending_products` are, by slot, the sums of the benefits and of their products in pairs over
    the policies whose last period that is. `places` holds, for each policy, its group and state and the
    ages in ticks at which it starts and ends; `begins` is the first slot by group, state and age in periods.
    """

    frequency: int
    grouping: Grouping
    start: float
    places: Integers
    begins: Integers
    cohorts: Records
    ending: Floats
    ending_products: Floats
    slot_places: tuple[Integers, Integers, Integers]

    @classmethod
    def of(
        cls, lives: Lives, state: Integers, term: Floats, count: Floats, benefits: Floats, frequency: int
    ) -> "Chain":
        places = _places(lives.group.copy(), state, lives.age, term, frequency)
        periods = np.zeros((len(lives.grouping), LIVING, places[:, 2].max() // TICKS + 2), np.int64)
        _longest(periods, places)
        begins = (periods.cumsum() - periods.ravel()).reshape(periods.shape)
        group, first_state, age = used = np.nonzero(periods)
        cohorts = np.zeros(group.size, COHORT)
        cohorts["begin"], cohorts["periods"], cohorts["state"] = begins[used], periods[used], first_state
        cohort = np.repeat(np.arange(group.size), periods[used])
        period = np.arange(cohort.size) - cohorts["begin"][cohort]
        slot_places = group[cohort], (age[cohort] + period) // frequency, period // frequency
        sums, products = _add_up(cohort.size, begins, places, count, benefits)
        start = UNDATED if lives.start is None else lives.start
        return cls(frequency, lives.grouping, start, places, begins, cohorts, sums, products, slot_places)

    @cached_property
    def times(self) -> Floats:
        """The dates of payment, in years from the valuation date."""
        return np.arange(1, self.cohorts["periods"].max() + 1) / self.frequency

    @cached_property
    def in_force(self) -> Floats:
        """By slot, the sums of the benefits of all the policies that last as long."""
        return _from_the_end(self.ending, self.cohorts)

    @cached_property
    def in_force_products(self) -> Floats:
        return _from_the_end(self.ending_products.reshape(-1, 9), self.cohorts).reshape(-1, 3, 3)

    @cached_property
    def _by_age(self) -> Cells:
        group, age, year = self.slot_places
        return Cells.of(group, age, np.zeros_like(year))

    @cached_property
    def _by_year(self) -> Cells:
        return Cells.of(*self.slot_places)

    def numbers_per_draw(self) -> int:
        """About how many numbers a draw of the intensities expands to."""
        return 64 * self._by_year.age.size

    def generators(
        self, transitions: TransitionScenarios, mortality: MortalityScenarios | None, block: slice = ALL_DRAWS
    ) -> Steps:
        """The generator of each period: the intensities times its length."""
        model, (_, age, year) = transitions.model, self.slot_places
        ages = np.arange(age.min(), age.max() + 1)
        force = transitions.projected_force(mortality, ages, self.start, year.max() + 1, block)
        cells = self._by_age if force.shape[3] == 1 else self._by_year
        group = np.zeros_like(cells.group)
        if mortality is not None and force.shape[1] > 1:
            group = self.grouping.within(mortality.grouping)[cells.group]
        rates = force[:, group, cells.age - ages[0], cells.year]
        model.require_rates(rates, cells.age[:, None])
        moves = [(STATES.index(origin), STATES.index(end)) for origin, end in model.transitions]
        by_cell = np.ascontiguousarray(np.moveaxis(rates, 0, -1)) / self.frequency
        return Steps(lane_generators(by_cell, moves, len(STATES)), cells.of_slot)

    def steps(
        self, transitions: TransitionScenarios, mortality: MortalityScenarios | None, block: slice = ALL_DRAWS
    ) -> Steps:
        """The transition matrices of a block of draws, or of the one draw that stands for all."""
        generators = self.generators(transitions, mortality, block)
        return Steps(lane_exponentials(generators.matrices), generators.of_slot)


@numba.njit(cache=True)
def _places(group: Integers, state: Integers, age: Floats, term: Floats, frequency: int) -> Integers:
    places = np.empty((len(age), 4), np.int64)
    for policy in range(len(age)):
        first = _snapped(round(age[policy] * frequency * TICKS))
        last = _snapped(first + round(term[policy] * frequency * TICKS))
        places[policy] = group[policy], state[policy], first, last
    return places


@numba.njit(cache=True, inline="always")
def _snapped(ticks: int) -> int:
    nearest = (ticks + TICKS // 2) // TICKS * TICKS
    return nearest if abs(ticks - nearest) <= 4 else ticks


@numba.njit(cache=True, inline="always")
def on_grid(first: int, last: int, offset: int) -> tuple[int, int]:
    """The age in periods and the number of periods, for an `offset` from 0 to just under `TICKS`."""
    age = (first + offset) // TICKS
    return age, (last + offset) // TICKS - age


@numba.njit(cache=True, inline="always")
def _offsets(first: int, last: int) -> tuple[int, int, int, int]:
    """The limits of the three ranges of offsets within each of which `on_grid` gives one answer."""
    one, other = TICKS - first % TICKS, TICKS - last % TICKS
    return 0, min(one, other), max(one, other), TICKS


@numba.njit(cache=True)
def _longest(longest: Integers, places: Integers) -> None:
    for policy in range(len(places)):
        group, state, first, last = places[policy, 0], places[policy, 1], places[policy, 2], places[policy, 3]
        offsets = _offsets(first, last)
        for piece in range(3):
            if offsets[piece] < offsets[piece + 1]:
                age, periods = on_grid(first, last, offsets[piece])
                longest[group, state, age] = max(longest[group, state, age], periods)


@numba.njit(cache=True)
def _add_up(
    slots: int, begins: Integers, places: Integers, count: Floats, benefits: Floats
) -> tuple[Floats, Floats]:
    sums, products = np.zeros((slots, 3)), np.zeros((slots, 3, 3))
    for policy in range(len(places)):
        group, state, first, last = places[policy, 0], places[policy, 1], places[policy, 2], places[policy, 3]
        offsets = _offsets(first, last)
        for piece in range(3):
            share = (offsets[piece + 1] - offsets[piece]) / TICKS
            age, periods = on_grid(first, last, offsets[piece])
            if share > 0 and periods > 0:
                slot = begins[group, state, age] + periods - 1
                for one in range(3):
                    amount = share * count[policy] * benefits[policy, one]
                    sums[slot, one] += amount
                    for other in range(3):
                        products[slot, one, other] += amount * benefits[policy, other]
    return sums, products


@numba.njit(cache=True)
def _from_the_end(ending: Floats, cohorts: Records) -> Floats:
    sums = ending.copy()
    for cohort in cohorts:
        for slot in range(cohort.begin + cohort.periods - 2, cohort.begin - 1, -1):
            for column in range(sums.shape[1]):
                sums[slot, column] += sums[slot + 1, column]
    return sums
