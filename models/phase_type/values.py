"""Annuities, insurances, premiums and survivors, by age or by state (Govorun, 2013, sections 2.2 and 2.3).

Each value is by state unless `age` is given, and has draws along its first axis if the model has them.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.arrays import Floats, finite, non_negative, require
from models.blocks import draw_blocks
from models.errors import InputError
from models.interest.discount import FlatRate
from models.phase_type.ageing import AgeingDraws
from models.phase_type.distribution import PhaseType

__all__ = ["annuity_value", "insurance_value", "likely_state", "premium", "survivors"]

Model = PhaseType | AgeingDraws


def annuity_value(
    model: Model,
    rate: float,
    *,
    age: ArrayLike | None = None,
    term: float | None = None,
    continuous: bool = False,
) -> Floats:
    """1 a year in advance, ä = (I − v exp Λ)⁻¹ 1, or continuously, ā = (δI − Λ)⁻¹ 1."""
    return _by_age(model, _value(model, np.ones(model.states), rate, term, continuous), age)


def insurance_value(
    model: Model,
    rate: float,
    *,
    age: ArrayLike | None = None,
    term: float | None = None,
    continuous: bool = False,
) -> Floats:
    """1 at the end of the year of death, or at the moment of death if `continuous`."""
    discount = discount_factor(rate)
    rewards = model.deaths if continuous else discount * (1 - model.later(np.ones(model.states), 1.0))
    return _by_age(model, _value(model, rewards, rate, term, continuous), age)


def premium(
    model: Model,
    rate: float,
    *,
    age: ArrayLike | None = None,
    term: float | None = None,
    continuous: bool = False,
) -> Floats:
    """The level yearly net premium for the insurance, payable throughout its term."""
    if term is not None:
        require("The term of a premium", term, term > 0, "above zero")
    cover = insurance_value(model, rate, age=age, term=term, continuous=continuous)
    return cover / annuity_value(model, rate, age=age, term=term, continuous=continuous)


def likely_state(model: PhaseType, life_expectancy: float, *, curtate: bool = False) -> int:
    """The state whose life expectancy is nearest to an opinion of somebody's, such as an underwriter's.

    States of infancy, in which life expectancy still rises, are passed over.
    """
    years, expectancy = (
        float(finite("An expected lifetime", life_expectancy)),
        model.life_expectancy(curtate=curtate),
    )
    shortest, longest = expectancy.min(), expectancy.max()
    if not shortest - 1e-9 <= years <= longest + 1e-9:
        raise InputError(
            f"No state has a life expectancy of {years:g} years: the model's run from {shortest:.2f} to "
            f"{longest:.2f}."
        )
    first = int(expectancy.argmax()) if model.ageing is not None and expectancy[-1] <= years else 0
    return 1 + first + int(np.abs(expectancy[first:] - years).argmin())


def survivors(model: PhaseType, ages: ArrayLike, lives: ArrayLike, years: int) -> pd.DataFrame:
    """The `mean` and `sd` of the number alive each year, and the expected `deaths` in the year before.

    There are `lives` at each of `ages` at first. Each age's survivors are binomial, and independent.
    """
    start = np.atleast_1d(non_negative("An age", ages))
    counts = non_negative("A number of lives", lives)
    if counts.shape not in {(), start.shape}:
        raise InputError(f"Give one number of lives, or one for each of the {start.size} ages.")
    model.state_distribution(start.max())  # refuses an age that nobody reaches
    alive = model.survival(start + np.arange(int(non_negative("The number of years", years)) + 1)[:, None])
    alive = np.minimum(alive / alive[0], 1.0)
    mean, variance = (alive * counts).sum(axis=1), (alive * (1 - alive) * counts).sum(axis=1)
    columns = {"mean": mean, "sd": np.sqrt(variance), "deaths": np.append(0.0, -np.diff(mean))}
    return pd.DataFrame(columns).rename_axis("year")


def discount_factor(rate: float) -> float:
    return 1 / (1 + FlatRate(rate).rate)


def _value(model: Model, rewards: Floats, rate: float, term: float | None, continuous: bool) -> Floats:
    discount = discount_factor(rate)
    for_life = (
        model.continuous_sum(rewards, np.log1p(rate)) if continuous else model.yearly_sum(rewards, discount)
    )
    if term is None:
        return for_life
    years = float(non_negative("The term", term))
    require("The term of yearly payments", years, continuous or years % 1 == 0, "a whole number of years")
    return for_life - discount**years * model.later(for_life, years)


def _by_age(model: Model, by_state: Floats, age: ArrayLike | None) -> Floats:
    if age is None:
        return by_state
    if isinstance(model, PhaseType):
        return model.state_distribution(age) @ by_state
    blocks = draw_blocks(model.draws, np.size(age) * model.states)
    return np.concatenate(
        [
            np.einsum("d...s,ds->d...", model.block(some).state_distribution(age), by_state[some])
            for some in blocks
        ]
    )
