"""The members who share one ageing model, with their costs by state."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from models.arrays import Floats
from models.blocks import ALL_DRAWS
from models.errors import InputError
from models.mortality.scenarios import AGES, in_block
from models.phase_type import kernels
from models.phase_type.ageing import AgeingDraws
from models.phase_type.bridge import Bridge, Match
from models.phase_type.distribution import PhaseType
from models.phase_type.fitting import FITTED_AGES
from models.valuation.health import cohort_kernels, growth
from models.valuation.health.costs import AgeCosts, carried_to_states, state_costs
from models.valuation.health.yearly import moments_by_state, moments_for_life
from models.valuation.liability import common_draws
from models.valuation.threads import over_draws

SURVIVAL_LEFT = 1e-12
"""A finite variance keeps vᵏ below 1 / √survival, so about a millionth of the mean at most lies beyond.
The variance dies out far more slowly, so its remainder is added exactly."""

LAST_DECADE = np.array([FITTED_AGES - 10, FITTED_AGES])

LEAST_WEIGHT = 1e-3
SMOOTHING = 0.02
HEADROOM = 2.0
"""The oldest band is a mix of states, so the frailest must be free to cost more than its mean."""

BLOCK = 100


@dataclass(frozen=True, eq=False, repr=False)
class Group:
    """Lives of these ascending `ages`, on the draws `models`. Costs are fitted to the `matched` centre."""

    label: str
    ages: Floats
    source: Bridge | PhaseType
    matched: Match
    models: AgeingDraws
    costs: AgeCosts
    term: int | None

    @cached_property
    def heads(self) -> Floats:
        """The lives by whole age, each shared between the two ages either side of its own."""
        whole, share = self.ages.astype(np.int64), self.ages % 1
        return np.bincount(np.r_[whole, whole + 1], np.r_[1 - share, share]).astype(float)

    @cached_property
    def years_lived(self) -> Floats:
        """The years that the members can expect to begin at each age, within the term."""
        alive, heads = self.matched.central.survival(np.arange(AGES.size + 1)), self.heads
        ahead = AGES - np.arange(heads.size)[:, None]
        covered = (ahead >= 0) & (ahead < (self.term or np.inf))
        return (heads / alive[: heads.size]) @ covered * alive[:-1]

    @cached_property
    def by_state(self) -> Floats:
        """The central costs. Each band counts by the years lived in it, and their total cost is kept."""
        model, costs = self.matched.central, self.costs
        lived = np.array([self.years_lived[band].sum() for band in map(slice, costs.ages, costs.ends)])
        if lived @ costs.mean == 0:
            raise InputError(f"The costs are zero at every age that is valued, from {int(self.ages[0])} up.")
        weights, highest = lived + LEAST_WEIGHT * lived.mean(), HEADROOM * costs.mean.max()
        fitted = state_costs(model, costs, weights=weights, highest=highest, smoothing=SMOOTHING)
        return fitted * (lived @ costs.mean) / (lived @ costs.mixes(model) @ fitted)

    @cached_property
    def years(self) -> int:
        """A model that stands for a table ends as the table does, when the youngest has passed 130."""
        if isinstance(self.source, Bridge):
            return min(AGES.size - int(self.ages[0]), self.term or AGES.size)
        model = self.models.model(0)
        youngest = model.state_distribution(int(self.ages[0]))
        return self.term or growth.years_to_die_out(youngest, model.yearly, SURVIVAL_LEFT)

    @cached_property
    def decay_rate(self) -> float:
        """How fast lives die out in the end. For a matched model, it is the force from age 100 to 110.

        Forces at later ages are not fitted, so the death rate of its last state says little about the table.
        """
        if not isinstance(self.source, Bridge):
            return self.models.decay_rate
        mean = replace(self.models, deaths=self.models.deaths.mean(axis=0))
        alive = mean.survival(np.arange(FITTED_AGES + 1))[0, LAST_DECADE]
        return float(np.log(alive[0] / alive[1]) / 10)

    @cached_property
    def flows(self) -> tuple[Floats, Floats]:
        """Expected costs by draw and year at today's prices: with each draw's costs, and with the central."""
        draws, years = common_draws(self.models.draws, self.costs.draws), self.years
        if self.models.draws == 1:
            model = self.models.model(0)
            health = self.heads @ model.state_distribution(np.arange(self.heads.size)) / self.ages.size
            alive = self.ages.size * model.starting_from(health).occupancy(np.arange(years)).T
            return self._in_draws(ALL_DRAWS, False) @ alive, self.by_state[None] @ alive
        self._prepare()
        heads, by_age = self.heads, _costs_by_age(self.models, self.heads.size + years - 1)

        def project(block: slice) -> Floats:
            """A life aged x costs in year t what the newborn cost at age x + t, over their survival to x."""
            sums = by_age(block, self._in_draws(block, False), self._in_draws(block, True))
            ahead = sliding_window_view(sums[1:], years, axis=2)
            return np.einsum("dx,sdxt->sdt", heads / sums[0, :, : heads.size], ahead)

        drawn, held = np.concatenate(over_draws(project, draws, BLOCK), axis=1)
        return drawn, held

    def simulate(self, held: bool, draws: int, key: np.uint64) -> Floats:
        """The sum of the living members' mean costs, and of their squares, by draw and year."""
        self._prepare()

        def follow(block: slice) -> Floats:
            numbers, chain = np.arange(block.start, block.stop), _chain(self.models, block)
            costs = self._in_draws(block, held) * np.ones((numbers.size, 1))
            return cohort_kernels.simulated_costs(*chain, self.ages, costs, self.years, key, numbers)

        return np.concatenate(over_draws(follow, draws, BLOCK), axis=1)

    def variance(self, discounts: Floats) -> float:
        """The exact variance of the members' total, on the first draw of mortality and the central costs."""
        model, costs = self.models.model(0), self.by_state
        squares = costs**2 * (1 + self.costs.variation**2)
        discounts, beyond = discounts[: self.years], None
        if self.term is None and not isinstance(self.source, Bridge) and self.years > 1 and discounts[-1] > 0:
            factor = discounts[-1] / discounts[-2]
            start = factor * discounts[-1]
            beyond = moments_for_life(model.yearly, start * costs, start**2 * squares, factor)
        by_state = moments_by_state(model.yearly, costs, squares, discounts, beyond)
        whole = np.arange(self.heads.size)
        first, second = (
            np.interp(self.ages, whole, model.state_distribution(whole) @ each) for each in by_state
        )
        return float(np.maximum(second - first**2, 0).sum())

    @cached_property
    def _cost_ratios(self) -> tuple[Floats, Floats]:
        """Each draw's costs over their mean, by band, and the weights that carry them to the states."""
        costs, mean = self.costs.costs, self.costs.mean
        ratios = np.divide(costs, mean, out=np.ones(costs.shape), where=mean > 0)
        return ratios, carried_to_states(self.costs.mixes(self.matched.central), self.by_state)

    @cached_property
    def _health_ratios(self) -> tuple[Floats, Floats]:
        """The same for what keeps the cost at each age as it was seen, whatever the draw of mortality.

        Where fewer die, those alive at an age are frailer. But it is costs by age that were observed.
        """
        models, costs = self.matched.models, self.by_state
        if models.draws == 1:
            return np.ones((1, 1)), np.ones((1, models.states))
        mixes = self.matched.central.state_distribution(np.arange(FITTED_AGES))
        by_age = _costs_by_age(models, FITTED_AGES)

        def follow(block: slice) -> Floats:
            alive, spent, _ = by_age(block, costs, costs)
            return spent / alive

        drawn = np.vstack(over_draws(follow, models.draws, BLOCK))
        ratios = np.divide(mixes @ costs, drawn, out=np.ones(drawn.shape), where=drawn > 0)
        return ratios, carried_to_states(mixes, costs)

    def _prepare(self) -> None:
        """Work out what the threads share before they start."""
        _ = self.years, self._cost_ratios, self._health_ratios

    def _in_draws(self, block: slice, held: bool) -> Floats:
        """Costs by draw and state: the central ones, moved in proportion to the draws' costs by age."""
        costs = self.by_state[None]
        for ratios, weights in [self._health_ratios] if held else [self._health_ratios, self._cost_ratios]:
            costs = costs * np.maximum(in_block(ratios, block) @ weights, 0)  # a jagged draw may overshoot
        return costs


def _costs_by_age(models: AgeingDraws, ages: int) -> Callable[[slice, Floats, Floats], Floats]:
    """From a block and two sets of costs by state: a newborn's survival and costs, by draw and age."""
    rate = float((models.ageing + models.deaths.max(axis=0)).max())
    weights = kernels.poisson_weights(rate * np.arange(ages, dtype=np.float64))

    def by_age(block: slice, one: Floats, other: Floats) -> Floats:
        initial, inflow, outflow, _ = _chain(models, block)
        costs = np.array([np.broadcast_to(each, outflow.shape) for each in (one, other)], order="C")
        return cohort_kernels.jump_costs(initial, inflow, outflow, rate, costs, len(weights)) @ weights

    return by_age


def _chain(models: AgeingDraws, block: slice) -> tuple[Floats, Floats, Floats, int]:
    outflow = models.ageing + in_block(models.deaths, block)
    return models.initial.copy(), np.roll(models.ageing, 1), outflow, kernels.band_width(models.ageing)
