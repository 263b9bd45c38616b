"""The lifetime health-care costs of many members, as a liability."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from models.arrays import Floats, draw_count, require
from models.errors import InputError
from models.interest.discount import DiscountScenarios
from models.mortality.scenarios import CERTAIN_DEATH, OLDEST_AGE, MortalityScenarios
from models.phase_type.bridge import Bridge, match
from models.phase_type.distribution import PhaseType
from models.phase_type.longevity import DeathRateCut
from models.randomness import generator, stream_key
from models.valuation.health import growth
from models.valuation.health.costs import AgeCosts
from models.valuation.health.groups import Group
from models.valuation.liability import Liability, Moments, ValueDraws, common_draws, needed
from models.valuation.lives import Lives

__all__ = ["HealthCosts"]


@dataclass(frozen=True, eq=False, repr=False)
class HealthCosts(Liability):
    """Each of the `lives` costs, at the start of each year begun alive, what its state of health costs.

    Costs by state are fitted to the `costs` by age, and rise with `inflation`, for life or for a `term`.
    `ageing` is a model to use whatever the mortality, or says how to match one to each group and draw; by
    default each group follows the cohort of its mean age. A `cut` lowers death rates once costs are fitted.

    Expected values are exact. A simulation follows every life's state. Given the states, a year's total is
    a gamma variable with the exact mean and with the variance that the costs' `variation` implies.
    """

    lives: Lives
    costs: AgeCosts
    inflation: float = 0.0
    term: int | None = None
    ageing: Bridge | PhaseType | None = None
    cut: DeathRateCut | None = None
    _held: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        growth.force_of_growth("Inflation", self.inflation)
        require("An age", self.lives.age, self.lives.age < OLDEST_AGE, f"below {OLDEST_AGE}")
        object.__setattr__(self, "term", growth.whole_term(self.term))
        if self.cut is not None and self.cut.year:
            raise InputError(
                "A cut in the death rates behind health costs applies at once: leave out `year`."
            )

    @property
    def sources(self) -> tuple[str, ...]:
        return ("cost",) if self.costs.draws > 1 and not self._held else ()

    def hold(self, source: str) -> "HealthCosts":
        return replace(self, _held=True) if source in self.sources else self

    def expected(self, mortality: MortalityScenarios | None, discount: DiscountScenarios) -> Floats:
        groups = groups_of(self, mortality)
        discounts = self._discounts(groups, discount)
        flows = _added([group.flows[self._held] for group in groups])
        common_draws(len(flows), discount.draws)
        return (flows * discounts).sum(axis=1)

    def simulate(
        self, mortality: MortalityScenarios | None, discount: DiscountScenarios, *, draws: int, seed: int
    ) -> ValueDraws:
        expected, groups = self.expected(mortality, discount), groups_of(self, mortality)
        require(
            "The number of draws",
            draws,
            common_draws(len(expected), draw_count(draws)) == draws,
            f"{len(expected):,}",
        )
        keys = [stream_key(seed, "health", group.label) for group in groups]
        costs, squares = _added(
            [group.simulate(self._held, draws, key) for group, key in zip(groups, keys, strict=True)]
        )
        if self.costs.variation > 0:
            some = costs > 0
            scale = self.costs.variation**2 * squares[some] / costs[some]
            costs[some] = generator(seed, "health claims").gamma(costs[some] / scale, scale)
        years = np.arange(1 + np.flatnonzero(costs.any(axis=0)).max(initial=0))
        payments = costs[:, : years.size] * (1 + self.inflation) ** years
        return ValueDraws(payments, payments * discount.factors(years), np.broadcast_to(expected, draws))

    def exact_moments(
        self, mortality: MortalityScenarios | None, discount: DiscountScenarios
    ) -> Moments | None:
        """Where no assumption is uncertain."""
        expected = self.expected(mortality, discount)
        if len(expected) > 1:
            return None
        groups = groups_of(self, mortality)
        discounts = self._discounts(groups, discount)[0]
        return Moments(float(expected[0]), {"process": sum(group.variance(discounts) for group in groups)})

    def _discounts(self, groups: tuple[Group, ...], discount: DiscountScenarios) -> Floats:
        """Inflation and discounting together, by draw and year, once it is known that the value is finite."""
        if self.term is None:
            require_finite_value(self.inflation, discount, min(group.decay_rate for group in groups))
        years = np.arange(max(group.years for group in groups))
        return discount.factors(years) * (1 + self.inflation) ** years

    def __repr__(self) -> str:
        return f"<HealthCosts: {len(self.lives):,} lives at {100 * self.inflation:g}% inflation>"


def require_finite_value(inflation: float, discount: DiscountScenarios, decay: float) -> None:
    """The limit is set by the long-run interest: the lowest of any path, or that of a model's E[v(t)²]."""
    rise, lowest = float(np.log1p(inflation)), float(discount.forces[:, -1].min())
    if discount.draws == 1 or discount.model is None:
        return growth.require_finite(2, rise, lowest, decay)
    squares = discount.model.second_moment([OLDEST_AGE - 1, OLDEST_AGE]).diagonal()
    growth.require_finite(2, rise, float(np.log(squares[0] / squares[1]) / 2), decay)
    return growth.require_finite(1, rise, lowest, decay)


def groups_of(book: HealthCosts, mortality: MortalityScenarios | None) -> tuple[Group, ...]:
    """The lives by ageing model. They are kept, since a valuation asks for the same ones several times."""
    own = isinstance(book.ageing, PhaseType)
    kept = _drawn_groups if not own and mortality is not None and mortality.draws > 1 else _single_groups
    groups = kept(book.lives, book.costs, book.term, book.ageing, None if own else mortality)
    if book.cut is None:
        return groups
    return tuple(replace(group, models=book.cut.apply(group.models)) for group in groups)


def _groups(
    lives: Lives,
    costs: AgeCosts,
    term: int | None,
    ageing: Bridge | PhaseType | None,
    mortality: MortalityScenarios | None,
) -> tuple[Group, ...]:
    groups, everywhere = [], costs.for_all_ages()
    for label, ages, source in _sources(lives, ageing, mortality):
        if isinstance(source, Bridge):
            _require_alive(ages.max(), source.forces(needed(mortality).central())[0])
        matched = match(mortality, source)
        groups.append(Group(label, np.sort(ages), source, matched, matched.models, everywhere, term))
    return tuple(groups)


# Apart, so that the many central and stressed scenarios never push out the dear ones with draws.
_drawn_groups, _single_groups = lru_cache(maxsize=4)(_groups), lru_cache(maxsize=4)(_groups)


def _require_alive(oldest: float, forces: Floats) -> None:
    """An ageing model has no last age, so it would value a member whom the table holds to be dead."""
    for last in np.flatnonzero(forces[: int(oldest)] >= CERTAIN_DEATH)[:1]:
        raise InputError(
            f"A member is aged {oldest:.5g}, but in the mortality nobody outlives age {last}. "
            "Check the date of birth, or use a table that goes further."
        )


def _sources(
    lives: Lives, ageing: Bridge | PhaseType | None, mortality: MortalityScenarios | None
) -> list[tuple[str, Floats, Bridge | PhaseType]]:
    if isinstance(ageing, PhaseType):
        return [("all", lives.age, ageing)]
    if ageing is not None and ageing.group is not None:
        return [(ageing.group, lives.age, ageing)]
    if ageing is None and lives.start is None and needed(mortality).improves:
        raise InputError(
            "This mortality changes with the calendar: give the lives a `start`, such as 2025.0."
        )
    grouping = needed(mortality).grouping
    position, sources = lives.grouping.within(grouping)[lives.group], []
    for group in np.unique(position):
        label, ages = grouping.labels[group], lives.age[position == group]
        bridge = ageing or Bridge(start=lives.start or Bridge.start, cohort_age=round(ages.mean()))
        sources.append((label, ages, replace(bridge, group=label if len(grouping) > 1 else None)))
    return list(sources)


def _added(arrays: list[Floats]) -> Floats:
    """The sum of arrays whose last axes, the years, differ in length."""
    total = np.zeros((*arrays[0].shape[:-1], max(array.shape[-1] for array in arrays)))
    for array in arrays:
        total[..., : array.shape[-1]] += array
    return total
