"""Ways of making lives longer (Govorun, 2013, section 2.4).

Better health changes where lives start. A `DeathRateCut` changes their rates from a date.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, finite, non_negative, require, whole
from models.errors import InputError
from models.phase_type.ageing import AgeingDraws
from models.phase_type.distribution import PhaseType
from models.phase_type.generator import checked_distribution
from models.phase_type.values import annuity_value, discount_factor

__all__ = ["DeathRateCut", "mixture", "shifted", "younger"]

Model = TypeVar("Model", PhaseType, AgeingDraws)


def younger(model: PhaseType, age: float, years: float) -> PhaseType:
    """The remaining life of somebody of this `age` who has the health of one so many `years` younger."""
    require("The years of better health", years, years <= age, f"at most the age of {age:g}")
    return model.at_age(age - years)


def shifted(life: PhaseType, states: int) -> PhaseType:
    """The same life so many `states` younger, or older if negative. The end states take the overflow."""
    require("A shift", states, states % 1 == 0, "a whole number of states")
    target = np.clip(np.arange(life.states) - int(states), 0, life.states - 1)
    return life.starting_from(np.bincount(target, life.initial, life.states))


def mixture(lives: Sequence[PhaseType], weights: ArrayLike) -> PhaseType:
    """A life drawn from several populations. Those with different rates keep their own states."""
    shares = checked_distribution("the weights of a mixture", weights, len(lives))
    if all(np.array_equal(life.generator, lives[0].generator) for life in lives):
        return lives[0].starting_from(shares @ [life.initial for life in lives])
    from scipy.linalg import block_diag

    initial = np.concatenate([share * life.initial for share, life in zip(shares, lives, strict=True)])
    return PhaseType(initial, block_diag(*(life.generator for life in lives)))


@dataclass(frozen=True, eq=False)
class DeathRateCut:
    """Death rates fall by the `share` ε from `year` on, while ageing goes on as before: Λ + ε diag(q).

    `share` is one number or one for each state. `states` confines it to a range, both ends included.
    """

    share: ArrayLike
    year: int = 0
    states: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        share = finite("A cut in death rates", self.share)
        require("A cut in death rates", share, share < 1, "below 1 (write 20% as 0.2)")
        whole("The year of a cut", self.year, 0)
        object.__setattr__(self, "year", int(self.year))

    def shares(self, states: int) -> Floats:
        """ε by state."""
        first, last = self.states or (1, states)
        if np.shape(self.share) not in {(), (states,)} or not 1 <= first <= last <= states:
            raise InputError(
                f"The model has states 1 to {states}: give one cut or one for each, and a range within them."
            )
        number = np.arange(1, states + 1)
        return np.where((first <= number) & (number <= last), self.share, 0.0)

    def apply(self, model: Model) -> Model:
        """The model that holds once the cut has come."""
        spared = self.shares(model.states) * model.deaths
        if isinstance(model, AgeingDraws):
            return replace(model, deaths=model.deaths - spared)
        return replace(model, generator=model.generator + np.diag(spared))

    def survival(self, life: PhaseType, times: ArrayLike) -> Floats:
        """α exp(ΛK) exp(Λ̃(t − K)) 1 after the year K of the cut, and S(t) before."""
        when = non_negative("A time", times)
        after = self.apply(life.at_age(self.year)).survival(np.maximum(when - self.year, 0))
        return life.survival(np.minimum(when, self.year)) * after

    def annuity_value(self, life: PhaseType, rate: float) -> float:
        """The value of 1 a year in advance for this life."""
        later = annuity_value(self.apply(life), rate)
        deferred = discount_factor(rate) ** self.year * life.occupancy(self.year) @ later
        return float(life.initial @ annuity_value(life, rate, term=self.year) + deferred)
