"""A life table, with where it came from and how it ends."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.arrays import Floats, Integers, finite, non_negative, positive, probability, require, whole
from models.errors import InputError
from models.mortality.scenarios import AGES, CERTAIN_DEATH, OLDEST_AGE, WithinYear, force_of, q_of
from models.results import Axes, Displayed, draw_lines

__all__ = ["LifeTable"]

Closure = Literal["extend", "constant-force", "certain-death"]
CLOSING_AGE = 120
FITTED_AGES = 10
NEGLIGIBLE = 1e-100  # a rate too small to divide by


def one_of(name: str, value: str, choices: Any) -> None:
    """Refuse a `value` that the Literal type `choices` does not list."""
    if value not in get_args(choices):
        raise InputError(f"{name} must be one of {', '.join(map(repr, get_args(choices)))}, not {value!r}.")


@dataclass(frozen=True, eq=False, repr=False)
class LifeTable(Displayed):
    """Probabilities of death `q` for consecutive exact ages from `first_age`.

    A table that ends with q below 1 is closed by its `closure`: "extend" continues the growth of the
    force over its last ten ages, with q = 1 at 120; "constant-force" continues the last force, as for
    an open age group; "certain-death" sets q = 1 at the next age.

    `select` holds q by age at entry from `first_select_age` and whole years since entry, with NaN where
    there is none; `q` is then the ultimate rate. `source` and the sentences of `notes` say where the
    rates came from and what was done to them. `infant_share` is the part of a year lived by those who
    die before age 1, where the publisher gives it; it enters life expectancy at birth only.

    >>> float(LifeTable([0.5, 1], first_age=60).life_expectancy(60, "uniform"))
    1.0
    """

    q: Floats
    first_age: int = 0
    name: str = "Unnamed table"
    closure: Closure = "extend"
    select: Floats | None = None
    first_select_age: int = 0
    source: str = ""
    notes: tuple[str, ...] = ()
    infant_share: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "q", probability(f"q in {self.name}", self.q))
        object.__setattr__(self, "first_age", whole(f"The first age of {self.name}", self.first_age))
        if self.q.ndim != 1 or self.q.size == 0 or not 0 <= self.first_age < OLDEST_AGE:
            raise InputError(f"{self.name} needs one q for each age, from an age of 0 to {OLDEST_AGE - 1}.")
        one_of("`closure`", self.closure, Closure)
        if self.infant_share is not None:
            probability("The part of a year lived by infants who die", self.infant_share)
        if self.select is not None:
            self._join_select(np.array(self.select, dtype=np.float64))

    def _join_select(self, select: Floats) -> None:
        """Give each age that has only select rates the one of longest duration as its ultimate rate."""
        start = whole(f"The first select age of {self.name}", self.first_select_age)
        if select.ndim != 2 or select.size == 0 or start < 0:
            raise InputError(f"The select rates of {self.name} must be by age at entry and duration.")
        probability(f"A select q in {self.name}", select[~np.isnan(select)])
        select.flags.writeable = False
        q = np.full(max(self.last_age + 1, start + sum(select.shape)), np.nan)
        for duration, rates in enumerate(select.T):
            np.copyto(q[start + duration :][: rates.size], rates, where=~np.isnan(rates))
        q[self.first_age : self.last_age + 1] = self.q
        known = np.flatnonzero(~np.isnan(q[: self.last_age + 1] if self.q[-1] == 1 else q))
        if (gaps := np.setdiff1d(np.arange(known[0], known[-1]), known)).size:
            raise InputError(f"{self.name} has neither a select nor an ultimate rate at age {gaps[0]}.")
        note = "Where it has no ultimate rate, the select rate of longest duration stands in."
        object.__setattr__(self, "notes", (*self.notes, note) if known.size > self.q.size else self.notes)
        object.__setattr__(self, "q", finite("q", q[known]))
        object.__setattr__(self, "first_age", int(known[0]))
        object.__setattr__(self, "first_select_age", start)
        object.__setattr__(self, "select", select)
        self.selection(select.shape[1])  # refuses now what no factor could express

    @classmethod
    def from_forces(cls, forces: ArrayLike, first_age: int = 0, **details: Any) -> "LifeTable":
        """From the force, or the central death rate, of each year of age: q = 1 − exp(−force)."""
        return cls(q_of(non_negative("A force of mortality", forces)), first_age, **details)

    @classmethod
    def from_survivors(cls, survivors: ArrayLike, first_age: int = 0, **details: Any) -> "LifeTable":
        """From the number alive at each exact age: q(x) = 1 − l(x + 1) / l(x)."""
        alive = non_negative("A number of survivors", survivors)
        if alive.ndim != 1 or alive.size < 2 or alive[0] == 0:
            raise InputError("A table of survivors needs two ages or more, and someone alive at the first.")
        if (rises := np.flatnonzero(np.diff(alive) > 0)).size:
            raise InputError(f"Survivors cannot rise, as they do at age {first_age + rises[0] + 1}.")
        alive = alive[: np.count_nonzero(alive) + 1]
        return cls(-np.diff(alive) / alive[:-1], first_age, **details)

    @property
    def last_age(self) -> int:
        return self.first_age + self.q.size - 1

    @cached_property
    def force(self) -> Floats:
        """The force at ages 0 to 130 once the table is closed; NaN before its first age."""
        given = force_of(self.q)[: OLDEST_AGE - self.first_age]
        force = np.full(AGES.size, CERTAIN_DEATH)
        force[: self.first_age] = np.nan
        force[self.first_age : self.first_age + given.size] = given
        if self.q[-1] < 1 and self.closure == "constant-force":
            force[self.last_age + 1 : OLDEST_AGE] = given[-1]
        elif self.q[-1] < 1 and self.closure == "extend":
            steps = np.arange(1, CLOSING_AGE - self.last_age)
            grown = given[-1] * np.exp(self._growth * steps)
            force[self.last_age + steps] = np.minimum(grown, max(1.0, given[-1]))
        force.flags.writeable = False
        return force

    @property
    def _growth(self) -> float:
        """The slope of the log force over the last ages, by least squares since crude rates are noisy."""
        last = self.q[-FITTED_AGES:]
        usable = np.flatnonzero((last > 0) & (last < 1))
        if usable.size < 2:
            return 0.0
        return float(np.clip(np.polyfit(usable, np.log(force_of(last[usable])), 1)[0], 0, 1))

    @property
    def ending(self) -> str:
        """A sentence that names how the table is closed."""
        if self.q[-1] == 1 or self.last_age >= OLDEST_AGE - 1:
            return f"It ends with q = 1 at age {np.argmax(self.force >= CERTAIN_DEATH)}."
        stops = f"It stops at age {self.last_age} with q = {self.q[-1]:.4g}"
        if self.closure == "constant-force":
            return f"{stops}, and is closed by holding that force, with q = 1 at age {OLDEST_AGE}."
        if self.closure == "certain-death" or self.last_age >= CLOSING_AGE - 1:
            return f"{stops}, and is closed with q = 1 at age {self.last_age + 1}."
        if self._growth < 1e-9 or self.force[self.last_age] >= 1:
            return f"{stops}, and is closed by holding that force, with q = 1 at age {CLOSING_AGE}."
        return (
            f"{stops}, and is closed by letting the force grow by {np.expm1(self._growth):.1%} a year, as "
            f"over its last ages, to at most 1, with q = 1 at age {CLOSING_AGE}."
        )

    @property
    def description(self) -> str:
        """Its name, source, ages, closure and any changes, in sentences."""
        source = f" ({self.source})" if self.source and self.source not in self.name else ""
        sentences = [f"{self.name}{source}, from age {self.first_age}.", *self.notes, self.ending]
        if self.select is not None:
            ages, period = self.select.shape
            sentences.append(
                f"It has a {period}-year select period for entry at ages {self.first_select_age} to "
                f"{self.first_select_age + ages - 1}; other lives take the ultimate rates."
            )
        return " ".join(sentences)

    def selection(self, period: int) -> Floats:
        """The factor on the ultimate force by attained age and 0 to `period` whole years since entry."""
        factors = np.ones((AGES.size, period + 1))
        if self.select is None:
            return factors
        entries, durations = np.nonzero(~np.isnan(self.select[:, :period]))
        ages = np.minimum(self.first_select_age + entries + durations, OLDEST_AGE)
        select, ultimate = force_of(self.select[entries, durations]), self.force[ages]
        if (stranded := (ultimate < NEGLIGIBLE) & (select >= NEGLIGIBLE)).any():
            raise InputError(f"{self.name} has a select q but an ultimate q of 0 at age {ages[stranded][0]}.")
        usable = (ultimate >= NEGLIGIBLE) & (ultimate < CERTAIN_DEATH)
        factors[ages[usable], durations[usable]] = select[usable] / ultimate[usable]
        return factors

    def selected_at(self, age: int) -> "LifeTable":
        """The table that a life follows from entry at `age`: its select rates, then the ultimate ones."""
        age = int(self._split(whole("An age at entry", age))[0])
        period = 0 if self.select is None else self.select.shape[1]
        ages = np.arange(age, np.clip(self.last_age, age, OLDEST_AGE) + 1)
        force = self.force[ages] * self.selection(period)[ages, np.minimum(ages - age, period)]
        return replace(self, q=q_of(force), first_age=age, select=None, name=f"{self.name}, entry at {age}")

    def scaled(self, multiplier: float) -> "LifeTable":
        """Every q times `multiplier`, to at most 1. Certain death stays certain."""
        factor = float(positive("A multiplier", multiplier))
        if factor == 1:
            return self

        def scale(q: Floats) -> Floats:
            return np.where(q == 1, 1.0, np.minimum(factor * q, 1))

        note = f"Each q is multiplied by {factor:g}{', to at most 1' if factor > 1 else ''}."
        select = None if self.select is None else scale(self.select)
        return replace(self, q=scale(self.q), select=select, notes=(*self.notes, note))

    def rated(self, years: int) -> "LifeTable":
        """The table for lives taken to be `years` older than they are (younger, if negative)."""
        years = whole("An age rating", years)
        if years == 0:
            return self
        rule = f"such that {self.name} keeps an age from 0 to {OLDEST_AGE - 1}"
        require("An age rating", years, self.first_age - OLDEST_AGE < years <= self.last_age, rule)
        select = None if self.select is None else self.select[max(0, years - self.first_select_age) :]
        return replace(
            self,
            q=self.q[max(0, years - self.first_age) :],
            first_age=max(0, self.first_age - years),
            select=select if select is not None and select.size else None,
            first_select_age=max(0, self.first_select_age - years),
            notes=(*self.notes, f"Lives take the rates of age x {'+' if years > 0 else '−'} {abs(years)}."),
            infant_share=None,
        )

    def from_last_birthday(self) -> "LifeTable":
        """By exact age, from rates for lives aged x last birthday, who are on average x + ½.

        The year from exact age x takes the mean of the forces at x − 1 and x. The first age keeps its own.
        """

        def centre(q: Floats) -> Floats:
            force = force_of(q)
            before = np.concatenate([force[:1], force[:-1]])
            return q_of((force + np.where(np.isnan(before), force, before)) / 2)

        note = "Its rates by age last birthday are moved to exact ages by averaging neighbouring forces."
        select = None if self.select is None else centre(self.select)
        return replace(self, q=centre(self.q), select=select, notes=(*self.notes, note))

    def survival(
        self, age: ArrayLike, years: ArrayLike, within_year: WithinYear = "constant-force"
    ) -> Floats:
        """The probability that a life of exact `age` lives for `years` more, on the ultimate rates."""
        one_of("`within_year`", within_year, WithinYear)
        before = np.concatenate([[0], np.nan_to_num(self.force).cumsum()])

        def accumulated(exact: ArrayLike) -> Floats:
            year, part = self._split(exact)
            force = self.force[year]
            return before[year] + (force_of(part * q_of(force)) if within_year == "uniform" else part * force)

        start = accumulated(age)
        end = finite("An age", age) + non_negative("A number of years", years)
        return np.where(end < OLDEST_AGE + 1, np.exp(start - accumulated(end)), 0.0)[()]

    def life_expectancy(self, age: ArrayLike, within_year: WithinYear = "constant-force") -> Floats:
        """The complete expectation of life at an exact age, on the ultimate rates."""
        one_of("`within_year`", within_year, WithinYear)
        year, part = self._split(age)
        lived, survives = _rest_of_year(self.force, np.zeros(AGES.size), within_year)
        expectancy = np.zeros(AGES.size + 1)
        for later in AGES[::-1]:
            expectancy[later] = lived[later] + survives[later] * expectancy[later + 1]
        lived, survives = _rest_of_year(self.force[year], part, within_year)
        if self.infant_share is not None:
            lived = np.where(year + part == 0, 1 - (1 - self.infant_share) * self.q[0], lived)
        return lived + survives * expectancy[year + 1]

    def _split(self, age: ArrayLike) -> tuple[Integers, Floats]:
        """The year of age, at most the oldest, and the part of it that has passed."""
        exact = finite("An age", age)
        require(f"An age in {self.name}", exact, exact >= self.first_age, f"{self.first_age} or more")
        return np.minimum(exact, OLDEST_AGE).astype(np.int64), exact % 1

    def to_dataframe(self, within_year: WithinYear = "constant-force") -> pd.DataFrame:
        """The closed table by age: q, force, survivors of 100,000 and life expectancy."""
        ages = AGES[self.first_age : np.flatnonzero(self.force < CERTAIN_DEATH).max(initial=-1) + 2]
        ages = ages if ages.size else AGES[[self.first_age]]
        force = self.force[ages]
        columns = {
            "age": ages,
            "q": q_of(force),
            "force": np.where(force < CERTAIN_DEATH, force, np.inf),
            "survivors": 100_000 * self.survival(self.first_age, ages - self.first_age),
            "life_expectancy": self.life_expectancy(ages, within_year),
        }
        return pd.DataFrame(columns)

    def _draw(self, axes: Axes) -> None:
        draw_lines(axes, self.to_dataframe().set_index("age")[["q"]], "Probability of death", "log")

    def __repr__(self) -> str:
        return f"<LifeTable {self.name!r}, ages {self.first_age} to {self.last_age}>"


def _rest_of_year(force: Floats, part: Floats, within_year: WithinYear) -> tuple[Floats, Floats]:
    """From `part` of the way through a year of age: the time lived in it, and the chance of finishing it."""
    left = 1 - part
    if within_year == "uniform":
        q = left * q_of(force) / (1 - part * q_of(force))
        return left * (1 - q / 2), 1 - q
    q = q_of(left * force)
    lived = np.where(force == 0, left, q / np.where(force == 0, 1, force))
    return np.where(force >= CERTAIN_DEATH, 0.0, lived), 1 - q
