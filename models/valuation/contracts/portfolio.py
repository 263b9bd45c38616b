"""What every portfolio of contracts shares: from amounts by step to values by draw."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from models.arrays import Floats, draw_count, require
from models.interest.discount import DiscountScenarios
from models.mortality.scenarios import MortalityScenarios
from models.randomness import stream_key
from models.valuation.contracts.timetable import Timetable
from models.valuation.liability import Liability, ValueDraws, common_draws, held_central
from models.valuation.threads import over_draws


class Projection(Protocol):
    """A portfolio on given assumptions. Amounts are by draw, payment and step, before any escalation."""

    @property
    def draws(self) -> int: ...

    @property
    def block_size(self) -> int: ...

    def tables(self, block: slice) -> Any:
        """What the two methods below need of a block of draws. A single draw stands for all."""

    def expected(self, tables: Any) -> Floats: ...

    def simulated(self, tables: Any, keys: list[np.uint64]) -> Floats:
        """One future for each random stream."""


class Policies(Liability):
    """Contracts on many lives."""

    @property
    @abstractmethod
    def timetable(self) -> Timetable: ...

    @abstractmethod
    def _projection(self, mortality: MortalityScenarios | None) -> Projection: ...

    def expected(self, mortality: MortalityScenarios | None, discount: DiscountScenarios) -> Floats:
        run = _Run.of(self.timetable, self._projection(mortality))
        draws = common_draws(run.projection.draws, discount.draws)
        return np.concatenate(over_draws(partial(run.values, discount), draws, run.projection.block_size))

    def cash_flows(self, mortality: MortalityScenarios | None) -> Floats:
        """Expected payments, less premiums, by draw and projection year."""
        run = _Run.of(self.timetable, self._projection(mortality))
        return np.concatenate(over_draws(run.cash_flows, run.projection.draws, run.projection.block_size))

    def breakdown(
        self, mortality: MortalityScenarios | None, discount: DiscountScenarios
    ) -> tuple[Floats, Floats]:
        """Each payment's value, and its expected amount by year, with every assumption at its centre."""
        policies: Any = held_central(self)
        projection = policies._projection(None if mortality is None else mortality.central())
        arising, timetable = projection.expected(projection.tables(slice(1))), self.timetable
        paid = timetable.settled(arising * np.eye(arising.shape[1])[..., None])
        return paid @ discount.central().factors(timetable.times)[0], timetable.by_year(paid)

    def simulate(
        self, mortality: MortalityScenarios | None, discount: DiscountScenarios, *, draws: int, seed: int
    ) -> ValueDraws:
        draw_count(draws)
        run = _Run.of(self.timetable, self._projection(mortality))
        given = common_draws(run.projection.draws, discount.draws)
        require("The number of draws", draws, given in (1, draws), f"that of the assumptions, {given:,}")
        blocks = over_draws(partial(run.futures, discount, seed), int(draws), run.projection.block_size)
        return ValueDraws(*map(np.concatenate, zip(*blocks, strict=True)))


@dataclass(frozen=True, eq=False)
class _Run:
    """`certain` holds the tables and expected payments if there is only one draw of them."""

    timetable: Timetable
    projection: Projection
    certain: tuple[Any, Floats] | None = None

    @classmethod
    def of(cls, timetable: Timetable, projection: Projection) -> "_Run":
        run = cls(timetable, projection)
        return cls(timetable, projection, run.paid(slice(1))) if projection.draws == 1 else run

    def paid(self, block: slice) -> tuple[Any, Floats]:
        if self.certain is not None:
            return self.certain
        tables = self.projection.tables(block)
        return tables, self.timetable.settled(self.projection.expected(tables))

    def values(self, discount: DiscountScenarios, block: slice) -> Floats:
        return (self.paid(block)[1] * discount.factors(self.timetable.times, block)).sum(axis=1)

    def cash_flows(self, block: slice) -> Floats:
        return self.timetable.by_year(self.paid(block)[1])

    def futures(self, discount: DiscountScenarios, seed: int, block: slice) -> tuple[Floats, Floats, Floats]:
        tables, expected = self.paid(block)
        keys = [stream_key(seed, "contracts", draw) for draw in range(block.start, block.stop)]
        paid = self.timetable.settled(self.projection.simulated(tables, keys))
        factors, by_year = discount.factors(self.timetable.times, block), self.timetable.by_year
        mean = np.broadcast_to((expected * factors).sum(axis=1), len(keys))
        return by_year(paid), by_year(paid * factors), mean
