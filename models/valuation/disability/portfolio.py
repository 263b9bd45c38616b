"""Policies that pay while a life is disabled, and once on death (Xia, 2012)."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, draw_count, non_negative, require
from models.blocks import ALL_DRAWS, draw_blocks
from models.errors import InputError
from models.interest.discount import DiscountScenarios
from models.mortality.scenarios import OLDEST_AGE, MortalityScenarios
from models.multistate.markov import MarkovModel
from models.multistate.scenarios import TransitionScenarios
from models.randomness import stream_key
from models.valuation.cohorts import require_covered
from models.valuation.disability.chain import BENEFITS, LIVING, STATES, Chain, Steps
from models.valuation.disability.moments import by_cash_flows, by_recursion, expected_payments
from models.valuation.disability.risks import Discount, Risks, discount_weights, split
from models.valuation.disability.simulation import simulated_payments
from models.valuation.liability import Liability, Moments, ValueDraws, common_draws
from models.valuation.lives import Lives, per_life
from models.valuation.threads import over_draws

__all__ = ["DisabilityPolicies"]

FREQUENCIES = (1, 2, 3, 4, 6, 12)
METHODS = {"cash-flow": by_cash_flows, "recursion": by_recursion}
SHORTEST_TERM = 0.001
BLOCK = 64

DRAWS_OF_CHANCE = 32
"""The variance due to chance hardly differs between draws of the intensities, so this many are averaged."""


@dataclass(frozen=True, eq=False, repr=False)
class DisabilityPolicies(Liability):
    """Each of the `lives` stands for `count` like policies with `term` years to run, now in `state`.

    At the end of each period of 1 / `frequency` years, maturity included, a policy pays `temporary` or
    `permanent` if the life is then in that state, and `death` if it died in the period. These are the
    amounts of one payment. Each argument is one value for all lives or one for each.
    """

    lives: Lives
    transitions: MarkovModel | TransitionScenarios
    term: ArrayLike
    temporary: ArrayLike = 0.0
    permanent: ArrayLike = 0.0
    death: ArrayLike = 0.0
    count: ArrayLike = 1
    state: ArrayLike = "healthy"
    frequency: int = 2

    def __post_init__(self) -> None:
        if not isinstance(self.lives, Lives):
            raise InputError("Give the lives as Lives([35, 42.5]), or Lives.of([35, 42.5], sex=['M', 'F']).")
        require("The frequency", self.frequency, self.frequency in FREQUENCIES, "1, 2, 3, 4, 6 or 12")
        for name in ("term", "count", *BENEFITS):
            subject = f"The {name} benefit" if name in BENEFITS else f"The {name}"
            object.__setattr__(
                self, name, per_life(subject, non_negative(subject, getattr(self, name)), len(self))
            )
        term, count = np.asarray(self.term), np.asarray(self.count)
        require("The count", count, (count == np.floor(count)) & (count >= 1), "a whole number from 1")
        require("The term", term, term >= SHORTEST_TERM, "above zero")
        end = self.lives.age + term
        require("The age at maturity", end, end <= OLDEST_AGE + 1, f"at most {OLDEST_AGE + 1}")
        check_model(self.scenarios)
        _ = self._chain

    def __len__(self) -> int:
        return len(self.lives)

    @cached_property
    def scenarios(self) -> TransitionScenarios:
        given = self.transitions
        return TransitionScenarios.of(given) if isinstance(given, MarkovModel) else given

    @property
    def policies(self) -> int:
        return int(self._count.sum())

    @property
    def times(self) -> Floats:
        """The dates of payment, in years from the valuation date."""
        return self._chain.times

    def cash_flows(self, mortality: MortalityScenarios | None = None) -> Floats:
        """The expected payment by draw of the intensities and at each of the `times`."""
        mortality = self._checked(mortality)
        work = partial(_expected_block, self._chain, self.scenarios, mortality)
        return np.concatenate(over_draws(work, self._draws(mortality), self._block_size))

    def risks(
        self,
        mortality: MortalityScenarios | None,
        discount: Discount,
        *,
        method: Literal["cash-flow", "recursion"] = "cash-flow",
    ) -> Risks:
        """The mean and both splits of the variance. The two methods agree, and the first is quicker."""
        if method not in METHODS:
            raise InputError(f'The method must be "cash-flow" or "recursion", not {method!r}.')
        mortality, chain = self._checked(mortality), self._chain
        draws, (mean, weights) = self._draws(mortality), discount_weights(discount, self.times)
        found = [
            METHODS[method](chain, chain.steps(self.scenarios, mortality, slice(draw, draw + 1)), weights)
            for draw in np.linspace(0, draws - 1, min(draws, DRAWS_OF_CHANCE)).round().astype(int)
        ]
        payments, chance = map(np.array, zip(*found, strict=True))
        if draws > len(payments):
            payments = self.cash_flows(mortality)
        return split(self.policies, payments, chance, mean, weights)

    def expected(self, mortality: MortalityScenarios | None, discount: DiscountScenarios) -> Floats:
        common_draws(self._draws(self._checked(mortality)), discount.draws)
        return np.sum(self.cash_flows(mortality) * discount.factors(self.times), axis=1)

    def exact_moments(
        self, mortality: MortalityScenarios | None, discount: DiscountScenarios
    ) -> Moments | None:
        """For known intensities, and one path of interest or a model of it."""
        if self._draws(self._checked(mortality)) > 1 or (discount.draws > 1 and discount.model is None):
            return None
        risks = self.risks(mortality, discount)
        parts = risks.given_rates
        return Moments(risks.mean, {"process": parts["insurance"], "interest": parts["investment"]})

    def simulate(
        self, mortality: MortalityScenarios | None, discount: DiscountScenarios, *, draws: int, seed: int
    ) -> ValueDraws:
        mortality, draws = self._checked(mortality), draw_count(draws)
        if (given := common_draws(self._draws(mortality), discount.draws)) not in (1, draws):
            raise InputError(f"The assumptions have {given:,} draws, so simulate that many, not {draws:,}.")
        steps = (
            self._chain.steps(self.scenarios, mortality, ALL_DRAWS) if self._draws(mortality) == 1 else None
        )
        work = partial(self._simulate_block, mortality, discount, steps, stream_key(seed, "disability"))
        return ValueDraws(*map(np.concatenate, zip(*over_draws(work, draws, self._block_size), strict=True)))

    @property
    def sources(self) -> tuple[str, ...]:
        return self.scenarios.sources

    def hold(self, source: str) -> "DisabilityPolicies":
        return replace(self, transitions=self.scenarios.central()) if source in self.sources else self

    def before_update(self) -> "DisabilityPolicies":
        before = self.scenarios.before_update()
        return self if before is self.scenarios else replace(self, transitions=before)

    def _simulate_block(
        self,
        mortality: MortalityScenarios | None,
        discount: DiscountScenarios,
        steps: Steps | None,
        key: np.uint64,
        block: slice,
    ) -> tuple[Floats, Floats, Floats]:
        chain, factors = self._chain, discount.factors(self.times, block)
        steps = steps or chain.steps(self.scenarios, mortality, block)
        paid = simulated_payments(chain, steps, self._count, self._benefits, key, block)
        expected = np.broadcast_to(np.sum(expected_payments(chain, steps) * factors, axis=1), len(paid))
        return _by_year(paid, chain.frequency), _by_year(paid * factors, chain.frequency), expected

    @cached_property
    def _count(self) -> Floats:
        return np.full(len(self), self.count)

    @cached_property
    def _benefits(self) -> Floats:
        return np.column_stack([np.broadcast_to(getattr(self, name), len(self)) for name in BENEFITS])

    @cached_property
    def _chain(self) -> Chain:
        state = np.asarray(per_life("The state", self.state, len(self)), dtype=str)
        position = sum((number + 1) * (state == name) for number, name in enumerate(STATES[:LIVING])) - 1
        for unknown in state[position < 0].ravel()[:1]:
            raise InputError(f"A life's state must be healthy, temporary or permanent, not '{unknown}'.")
        state, term = np.full(len(self), position), np.full(len(self), self.term)
        return Chain.of(self.lives, state, term, self._count, self._benefits, int(self.frequency))

    @property
    def _block_size(self) -> int:
        return draw_blocks(BLOCK, self._chain.numbers_per_draw())[0].stop

    def _checked(self, mortality: MortalityScenarios | None) -> MortalityScenarios | None:
        """The mortality, if any intensity depends on it."""
        if mortality is None or not self.scenarios.on_mortality.any():
            return None
        require_covered(mortality, self.lives)
        return mortality

    def _draws(self, mortality: MortalityScenarios | None) -> int:
        return common_draws(self.scenarios.draws, 1 if mortality is None else mortality.draws)

    def __repr__(self) -> str:
        return f"<DisabilityPolicies: {self.policies:,} policies for up to {np.max(self.term):.4g} years>"


def check_model(transitions: TransitionScenarios) -> None:
    """Refuse a model that is not a Markov chain on the four states."""
    if not isinstance(transitions, TransitionScenarios):
        raise InputError(
            "The transitions must be a model, such as long_term_disability(...), or its scenarios."
        )
    other = 'Value it as kind = "multistate".'
    for state in transitions.model.states:
        if state not in STATES:
            raise InputError(
                f"Disability policies have the states {', '.join(STATES)}, not {state!r}. {other}"
            )
    if any(origin == "dead" for origin, _ in transitions.model.transitions):
        raise InputError("No transition can lead out of the state 'dead'.")
    if transitions.by_duration.any():
        raise InputError(
            f"An intensity depends on the time in the state, which has no exact moments. {other}"
        )


def _expected_block(
    chain: Chain, transitions: TransitionScenarios, mortality: MortalityScenarios | None, block: slice
) -> Floats:
    return expected_payments(chain, chain.steps(transitions, mortality, block))


def _by_year(payments: Floats, frequency: int) -> Floats:
    """A payment on an anniversary of the valuation date belongs to the year that begins then."""
    from_now = np.pad(payments, ((0, 0), (1, 0)))
    return np.add.reduceat(from_now, np.arange(0, from_now.shape[1], frequency), axis=1)
