"""The work of valuing a book of annuities, with what one valuation can keep for the next."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from models.arrays import Floats
from models.blocks import BLOCK_BYTES, draw_blocks
from models.interest.discount import DiscountScenarios
from models.mortality.scenarios import OLDEST_AGE, MortalityScenarios, in_block
from models.randomness import stream_key
from models.valuation.annuity.expansion import Expansion, open_centre
from models.valuation.annuity.moments import Exact
from models.valuation.annuity.payments import Payments
from models.valuation.annuity.simulation import Simulation
from models.valuation.cohorts import Cohorts, require_covered
from models.valuation.liability import ValueDraws, common_draws
from models.valuation.threads import over_draws

if TYPE_CHECKING:
    from models.valuation.annuity.portfolio import Annuities

FEW_DRAWS = 8
"""Up to this many draws of mortality are valued one by one, without approximation."""

DRAWS_AT_ONCE = 64
LIFETIMES_AT_ONCE = 2**26
FEWEST_BLOCKS = 8
"""Long blocks spread the cost of preparing each, but every thread needs one."""


class Valuer:
    """A run values one book many times, so the latest of each costly step is kept with what it came from."""

    def __init__(self, book: "Annuities") -> None:
        self.payments = Payments.of(book)
        self.plain = ~book.joint & (book.deferral == 0) & (book.guarantee == 0) & (book.term > OLDEST_AGE + 1)
        self.people = [book.lives]  # and then the spouses who may be paid
        if book.spouses is not None and book.joint.any():
            self.people.append(replace(book.spouses.where(book.joint), start=book.lives.start))
        self._kept: dict[str, tuple[Any, Any]] = {}

    def expected(self, mortality: MortalityScenarios, discount: DiscountScenarios) -> Floats:
        draws = common_draws(mortality.draws, discount.draws)
        if mortality.draws > FEW_DRAWS:
            work = _Work(self._cohorts(mortality), mortality, discount, self._expansion(mortality, discount))
            return np.concatenate(over_draws(work.expected, draws, _block_size(work.cohorts.size)))
        paid, dates, values = self.paid(mortality), self.payments.dates, np.empty(draws)
        for block in draw_blocks(draws, dates.size):
            values[block] = (in_block(paid, block) * discount.factors(dates, block)).sum(axis=1)
        return values

    def simulate(
        self, mortality: MortalityScenarios, discount: DiscountScenarios, draws: int, seed: int
    ) -> ValueDraws:
        cohorts = self._cohorts(mortality)
        simulation = self._keep(
            "simulation", cohorts, partial(Simulation.of, self.payments, cohorts, self.plain)
        )
        expansion = self._expansion(mortality, discount) if mortality.draws > FEW_DRAWS else None
        work = _Work(cohorts, mortality, discount, expansion)
        size = _block_size(max(cohorts.size, self.payments.times.size))
        size = min(size, max(8, LIFETIMES_AT_ONCE // len(cohorts.people)), -(-draws // FEWEST_BLOCKS))
        blocks = over_draws(partial(work.simulated, simulation, stream_key(seed, "lifetimes")), draws, size)
        totals, means = zip(*blocks, strict=True)
        expected = self.expected(mortality, discount) if expansion is None else np.concatenate(means)
        payments, discounted = np.concatenate(totals, axis=1)
        return ValueDraws(payments, discounted, np.broadcast_to(expected, draws))

    def exact(self, mortality: MortalityScenarios, draw: int = 0) -> Exact:
        cohorts = self._cohorts(mortality)
        table = cohorts.hazards(mortality, slice(draw, draw + 1))[0]
        return Exact(self.payments, cohorts, table, mortality.within_year == "uniform")

    def paid(self, mortality: MortalityScenarios) -> Floats:
        """The expected payments by draw and date."""
        each = (self.exact(mortality, draw) for draw in range(mortality.draws))
        return np.array([self._keep("paid", _identity(exact), exact.paid) for exact in each])

    def _cohorts(self, mortality: MortalityScenarios) -> Cohorts:
        for lives in self.people:
            require_covered(mortality, lives)
        return self._keep(
            "cohorts", Cohorts.shape_of(mortality), partial(Cohorts.of, mortality, *self.people)
        )

    def _expansion(self, mortality: MortalityScenarios, discount: DiscountScenarios) -> Expansion:
        centre, interest = self.exact(mortality.central()), discount.central()
        some = centre.cohorts.hazards(mortality, slice(0, _block_size(centre.cohorts.size)))
        centre = replace(centre, table=open_centre(centre.table, some))
        source = (_identity(centre), interest.forces.tobytes())
        return self._keep("expansion", source, partial(Expansion.about, centre, interest))

    def _keep(self, name: str, source: Any, make: Callable[[], Any]) -> Any:
        entry = self._kept.get(name)
        if entry is None or entry[0] != source:
            entry = self._kept[name] = (source, make())
        return entry[1]


@dataclass(frozen=True, eq=False)
class _Work:
    """What a thread or a worker needs for a block of draws."""

    cohorts: Cohorts
    mortality: MortalityScenarios
    discount: DiscountScenarios
    expansion: Expansion | None

    def expected(self, block: slice) -> Floats:
        assert self.expansion is not None
        return self.expansion.values(self.cohorts.hazards(self.mortality, block), self.discount, block)

    def simulated(self, simulation: Simulation, key: np.uint64, block: slice) -> tuple[Floats, Floats | None]:
        tables = self.cohorts.hazards(self.mortality, block)
        totals = simulation.run(tables, self.mortality.within_year == "uniform", self.discount, key, block)
        return totals, None if self.expansion is None else self.expansion.values(tables, self.discount, block)


def _identity(exact: Exact) -> tuple[Cohorts, bytes, bool]:
    return exact.cohorts, exact.table.tobytes(), exact.uniform


def _block_size(numbers_per_draw: int) -> int:
    return max(1, min(DRAWS_AT_ONCE, BLOCK_BYTES // (8 * numbers_per_draw)))
