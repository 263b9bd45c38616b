"""A book of annuities and pensions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Booleans, Floats, finite, require
from models.blocks import BLOCK_BYTES, draw_blocks
from models.errors import InputError
from models.interest.discount import DiscountScenarios
from models.mortality.scenarios import OLDEST_AGE, MortalityScenarios, in_block
from models.randomness import stream_key
from models.valuation.annuity.expansion import Expansion
from models.valuation.annuity.moments import Exact
from models.valuation.annuity.payments import Payments
from models.valuation.annuity.simulation import Simulation
from models.valuation.cohorts import Cohorts, require_covered
from models.valuation.liability import Liability, Moments, ValueDraws, common_draws, needed
from models.valuation.lives import Lives, per_life
from models.valuation.threads import over_draws

__all__ = ["Annuities"]

TIMINGS = ("advance", "arrears")
FOR_LIFE = 1000.0

Rule = tuple[Callable[[Any], Any], str]
_YEARS: Rule = (lambda years: (years >= 0) & (years <= 100), "from 0 to 100 years")
_GROWTH: Rule = (lambda rate: abs(rate) < 0.5, "between -0.5 and 0.5 (write 3% as 0.03)")
_SHARE: Rule = (lambda share: (share >= 0) & (share <= 1), "from 0 to 1 (write 50% as 0.5)")
RULES: dict[str, Rule] = {
    "amount": (lambda amount: amount >= 0, "zero or more"),
    "frequency": (
        lambda times: np.isin(times, range(1, 366)),
        "a whole number of payments a year, from 1 to 365",
    ),
    "deferral": _YEARS,
    "revaluation": _GROWTH,
    "escalation": _GROWTH,
    "guarantee": _YEARS,
    "term": (lambda years: years >= 0, "zero or more"),
    "reversion": _SHARE,
    "married": _SHARE,
}
"""What each term may be, as a test and in words."""

FEW_DRAWS = 8
"""Up to this many draws of mortality are valued one by one, which is as quick as expanding them."""

DRAWS_AT_ONCE = 64
LIFETIMES_AT_ONCE = 2**24


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Annuities(Liability):
    """Annuities on `lives`. Each term is one value for all of them, or an array with one for each.

    The yearly `amount` is paid in `frequency` parts, in "advance" or in "arrears", from `deferral` years
    after the valuation date. It grows by `revaluation` a year until then, and by `escalation` after each
    year of payment. The first `guarantee` years are paid if the member lives to their start, and nothing
    is paid after `term` years. A member is `married` with that probability, to the life in the same place
    in `spouses`, who receives the share `reversion` of each payment that the member's death has stopped.
    """

    lives: Lives
    amount: Floats
    frequency: Floats
    timing: Any
    deferral: Floats
    revaluation: Floats
    escalation: Floats
    guarantee: Floats
    term: Floats
    spouses: Lives | None
    reversion: Floats
    married: Floats

    def __init__(
        self,
        lives: Lives,
        amount: ArrayLike = 1.0,
        *,
        frequency: ArrayLike = 1,
        timing: ArrayLike = "advance",
        deferral: ArrayLike = 0.0,
        revaluation: ArrayLike = 0.0,
        escalation: ArrayLike = 0.0,
        guarantee: ArrayLike = 0.0,
        term: ArrayLike = np.inf,
        spouses: Lives | None = None,
        reversion: ArrayLike = 0.0,
        married: ArrayLike = 1.0,
    ) -> None:
        if not isinstance(lives, Lives) or not isinstance(spouses, Lives | None):
            raise InputError('Give the members and spouses as Lives, such as Lives.of([65, 70], sex="F").')
        numbers = {"amount": amount, "frequency": frequency, "deferral": deferral, "revaluation": revaluation}
        numbers |= {
            "escalation": escalation,
            "guarantee": guarantee,
            "reversion": reversion,
            "married": married,
        }
        numbers["term"] = np.where(np.equal(term, np.inf), FOR_LIFE, term)
        terms = {name: _checked(name, values) for name, values in numbers.items()} | {
            "timing": _timing(timing)
        }
        vars(self).update({name: per_life(name, values, len(lives)) for name, values in terms.items()})
        vars(self).update(lives=lives, spouses=spouses, _kept={})
        if spouses is None and self.joint.any():
            raise InputError("A reversion needs `spouses`, such as lives.spouses(lives.age - 3).")
        if spouses is not None and (len(spouses) != len(lives) or spouses.start not in (None, lives.start)):
            raise InputError(f"Give one spouse for each of the {len(lives):,} lives, with the same `start`.")

    def __len__(self) -> int:
        return len(self.lives)

    def __repr__(self) -> str:
        return f"<Annuities: {len(self):,} lives, {np.mean(self.amount) * len(self):,.8g} a year>"

    @property
    def joint(self) -> Booleans:
        """Whether each annuity may pass to a spouse."""
        return np.broadcast_to(self.reversion * self.married > 0, len(self))

    def expected(self, mortality: MortalityScenarios | None, discount: DiscountScenarios) -> Floats:
        mortality = needed(mortality)
        draws = common_draws(mortality.draws, discount.draws)
        if mortality.draws <= FEW_DRAWS:
            return self._expected_one_by_one(mortality, discount, draws)
        cohorts = self._cohorts(mortality)
        work = partial(_expected, self._expansion(mortality, discount), cohorts, mortality, discount)
        return np.concatenate(over_draws(work, draws, _block_size(cohorts.size)))

    def simulate(
        self, mortality: MortalityScenarios | None, discount: DiscountScenarios, *, draws: int, seed: int
    ) -> ValueDraws:
        mortality = needed(mortality)
        require("The number of draws", draws, draws >= 1 and draws % 1 == 0, "a whole number of at least 1")
        if (given := common_draws(mortality.draws, discount.draws)) not in (1, draws):
            raise InputError(f"The assumptions have {given:,} draws, so simulate that many, not {draws:,}.")
        cohorts = self._cohorts(mortality)
        expansion = self._expansion(mortality, discount) if mortality.draws > FEW_DRAWS else None
        key = stream_key(seed, "annuity lifetimes")
        work = partial(_simulated, self._simulation(cohorts), expansion, cohorts, mortality, discount, key)
        size = _block_size(max(cohorts.size, self._payments.times.size))
        size = min(size, max(8, LIFETIMES_AT_ONCE // len(cohorts.people)))
        totals, means = zip(*over_draws(work, int(draws), size), strict=True)
        expected = self.expected(mortality, discount) if expansion is None else np.concatenate(means)
        payments, discounted = np.concatenate(totals, axis=1)
        return ValueDraws(payments, discounted, np.broadcast_to(expected, int(draws)))

    def exact_moments(
        self, mortality: MortalityScenarios | None, discount: DiscountScenarios
    ) -> Moments | None:
        """Var V = E Var(V | interest) + Var E(V | interest), for one draw of mortality."""
        mortality = needed(mortality)
        if mortality.draws > 1 or (discount.draws > 1 and discount.model is None):
            return None
        if discount.draws == 1 or discount.model is None:
            mean, variance = self.expected(mortality, discount), self.process_variance(mortality, discount)
            return Moments(float(mean[0]), {"process": float(variance[0])})
        dates, date_of = np.unique(self._payments.times, return_inverse=True)
        paid = np.bincount(date_of, self._amounts(mortality))
        mean_value = float(paid @ discount.model.mean(dates))
        interest = max(0.0, float(paid @ discount.model.second_moment(dates) @ paid) - mean_value**2)
        process = self._exact(mortality).mean_variance(discount.model)
        return Moments(mean_value, {"process": process, "interest": interest})

    def process_variance(self, mortality: MortalityScenarios, discount: DiscountScenarios) -> Floats:
        """The exact variance of the present value given each draw. Its cost grows with lives × draws."""
        times = self._payments.times
        return np.array(
            [
                self._exact(mortality, draw).variance(discount.factors(times, slice(draw, draw + 1))[0])
                for draw in range(common_draws(mortality.draws, discount.draws))
            ]
        )

    def cash_flows(self, mortality: MortalityScenarios) -> Floats:
        """The exact expected payments by draw and projection year. Its cost grows with lives × draws."""
        year = self._payments.year
        return np.array(
            [np.bincount(year, self._amounts(mortality, draw)) for draw in range(mortality.draws)]
        )

    def _expected_one_by_one(
        self, mortality: MortalityScenarios, discount: DiscountScenarios, draws: int
    ) -> Floats:
        dates, date_of = np.unique(self._payments.times, return_inverse=True)
        paid = np.array(
            [np.bincount(date_of, self._amounts(mortality, one)) for one in range(mortality.draws)]
        )
        blocks = draw_blocks(draws, dates.size)
        return np.concatenate(
            [(in_block(paid, some) * discount.factors(dates, some)).sum(axis=1) for some in blocks]
        )

    @cached_property
    def _payments(self) -> Payments:
        return Payments.of(self)

    @cached_property
    def _people(self) -> tuple[Lives, ...]:
        """The members, and then the spouses who may be paid."""
        if self.spouses is None or not self.joint.any():
            return (self.lives,)
        return self.lives, replace(self.spouses.where(self.joint), start=self.lives.start)

    def _cohorts(self, mortality: MortalityScenarios) -> Cohorts:
        for lives in self._people:
            require_covered(mortality, lives)
        return self._keep(
            "cohorts", Cohorts.shape_of(mortality), lambda: Cohorts.of(mortality, *self._people)
        )

    def _simulation(self, cohorts: Cohorts) -> Simulation:
        def arrange() -> Simulation:
            plain = ~self.joint & (self.deferral == 0) & (self.guarantee == 0) & (self.term > OLDEST_AGE + 1)
            return Simulation.of(self._payments, cohorts, plain)

        return self._keep("simulation", cohorts, arrange)

    def _exact(self, mortality: MortalityScenarios, draw: int = 0) -> Exact:
        cohorts = self._cohorts(mortality)
        table = cohorts.hazards(mortality, slice(draw, draw + 1))[0]
        return Exact(self._payments, cohorts, table, mortality.fractional == "uniform")

    def _amounts(self, mortality: MortalityScenarios, draw: int = 0) -> Floats:
        exact = self._exact(mortality, draw)
        return self._keep("amounts", (exact.cohorts, exact.table.tobytes(), exact.uniform), exact.amounts)

    def _expansion(self, mortality: MortalityScenarios, discount: DiscountScenarios) -> Expansion:
        centre, interest = self._exact(mortality.central()), discount.central()
        depends_on = (centre.cohorts, centre.table.tobytes(), centre.uniform, interest.forces.tobytes())
        return self._keep("expansion", depends_on, lambda: Expansion.about(centre, interest))

    def _keep(self, name: str, depends_on: Any, make: Callable[[], Any]) -> Any:
        """The last `name` made, if it depended on the same things. A run asks for each many times."""
        kept = vars(self)["_kept"]
        entry = kept.get(name)
        if entry is None or entry[0] != depends_on:
            entry = kept[name] = (depends_on, make())
        return entry[1]


def _block_size(numbers_per_draw: int) -> int:
    return max(1, min(DRAWS_AT_ONCE, BLOCK_BYTES // (8 * numbers_per_draw)))


def _expected(
    expansion: Expansion,
    cohorts: Cohorts,
    mortality: MortalityScenarios,
    discount: DiscountScenarios,
    block: slice,
) -> Floats:
    return expansion.values(cohorts.hazards(mortality, block), discount, block)


def _simulated(
    simulation: Simulation,
    expansion: Expansion | None,
    cohorts: Cohorts,
    mortality: MortalityScenarios,
    discount: DiscountScenarios,
    key: np.uint64,
    block: slice,
) -> tuple[Floats, Floats | None]:
    tables = cohorts.hazards(mortality, block)
    totals = simulation.run(tables, mortality.fractional == "uniform", discount, key, block)
    return totals, None if expansion is None else expansion.values(tables, discount, block)


def _checked(name: str, values: ArrayLike) -> Floats:
    array, (valid, rule) = finite(name, values), RULES[name]
    require(name, array, valid(array), rule)
    return array


def _timing(values: ArrayLike) -> Any:
    timing = np.array(values, dtype=str)
    for unknown in timing[~np.isin(timing, TIMINGS)][:1]:
        raise InputError(f'timing must be "advance" or "arrears", not "{unknown}".')
    return timing
