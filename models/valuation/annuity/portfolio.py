"""A book of annuities and pensions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Booleans, Floats, draw_count
from models.errors import InputError
from models.interest.discount import DiscountScenarios
from models.mortality.scenarios import MortalityScenarios
from models.valuation.annuity import strain
from models.valuation.annuity.terms import checked, checked_timing
from models.valuation.annuity.valuer import Valuer
from models.valuation.liability import Liability, Moments, ValueDraws, common_draws, needed
from models.valuation.lives import FOR_LIFE, Lives, at_most, per_life
from models.valuation.strain import DeathStrains

__all__ = ["Annuities"]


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
        terms = {
            "amount": checked("amount", amount),
            "frequency": checked("frequency", frequency),
            "timing": checked_timing(timing),
            "deferral": checked("deferral", deferral),
            "revaluation": checked("revaluation", revaluation),
            "escalation": checked("escalation", escalation),
            "guarantee": checked("guarantee", guarantee),
            "term": checked("term", at_most(term, FOR_LIFE)),
            "reversion": checked("reversion", reversion),
            "married": checked("married", married),
        }
        vars(self).update({name: per_life(name, values, len(lives)) for name, values in terms.items()})
        vars(self).update(lives=lives, spouses=spouses)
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
        return self._valuer.expected(needed(mortality), discount)

    def simulate(
        self, mortality: MortalityScenarios | None, discount: DiscountScenarios, *, draws: int, seed: int
    ) -> ValueDraws:
        mortality = needed(mortality)
        draw_count(draws)
        if (given := common_draws(mortality.draws, discount.draws)) not in (1, draws):
            raise InputError(f"The assumptions have {given:,} draws, so simulate that many, not {draws:,}.")
        return self._valuer.simulate(mortality, discount, int(draws), seed)

    def exact_moments(
        self, mortality: MortalityScenarios | None, discount: DiscountScenarios
    ) -> Moments | None:
        """For one draw of mortality, and one path of interest or a model of it with known moments."""
        mortality = needed(mortality)
        if mortality.draws > 1:
            return None
        if discount.draws > 1:
            return None if discount.model is None else self._valuer.exact(mortality).moments(discount.model)
        mean, variance = self.expected(mortality, discount), self.process_variance(mortality, discount)
        return Moments(float(mean[0]), {"process": float(variance[0])})

    def process_variance(self, mortality: MortalityScenarios, discount: DiscountScenarios) -> Floats:
        """The exact variance of the present value given each draw. Its cost grows with lives × draws."""
        variances = np.empty(common_draws(mortality.draws, discount.draws))
        for draw in range(variances.size):
            exact = self._valuer.exact(mortality, draw)
            variances[draw] = exact.variance(discount.factors(exact.payments.times, slice(draw, draw + 1))[0])
        return variances

    def cash_flows(self, mortality: MortalityScenarios) -> Floats:
        """The exact expected payments by draw and projection year. Its cost grows with lives × draws."""
        year = self._valuer.payments.dates.astype(np.int64)
        return np.array([np.bincount(year, paid) for paid in self._valuer.paid(mortality)])

    def death_strains(self, mortality: MortalityScenarios, discount: DiscountScenarios) -> DeathStrains:
        """What each member's and spouse's death within a year would add to the value, for one draw."""
        return strain.death_strains(self._valuer, mortality, discount)

    @cached_property
    def _valuer(self) -> Valuer:
        return Valuer(self)
