"""A Markov model from a study: a file of intensities by age, and rates written in the study itself."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from models.errors import InputError
from models.mortality.laws import Makeham
from models.mortality.scenarios import AGES
from models.multistate.intensities import MORTALITY, TransitionIntensity
from models.multistate.markov import MarkovModel, Transition, label
from monitor.context import Context
from monitor.inputs.table import FileSettings, Table, read_table
from monitor.settings import Settings

DEAD, DEATH = "dead", "death"
Rate = Annotated[float, Field(ge=0)]


class IntensityFile(FileSettings):
    """With `probabilities`, each rate is the chance of its transition in a year if there were no other."""

    probabilities: bool = False


class RateSettings(Settings):
    """One of `rate`, `mortality` (a factor on the study's) and `makeham` (A, B and c of A + B c^age).

    `factors` then apply by the time in the state, and change at `durations`.
    """

    rate: Rate | None = None
    mortality: Rate | None = None
    makeham: tuple[float, float, float] | None = None
    durations: tuple[float, ...] = ()
    factors: tuple[Rate, ...] = (1.0,)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if sum(form is not None for form in (self.rate, self.mortality, self.makeham)) > 1:
            raise ValueError("give only one of rate, mortality and makeham")
        self.intensity(MORTALITY)
        return self

    def intensity(self, otherwise: TransitionIntensity | None) -> TransitionIntensity:
        """`otherwise` is the file's column, to which factors by duration alone apply."""
        if self.makeham is not None:
            otherwise = TransitionIntensity.of(Makeham.from_coefficients(*self.makeham))
        elif self.mortality is not None:
            otherwise = self.mortality * MORTALITY
        elif self.rate is not None:
            otherwise = TransitionIntensity.of(self.rate)
        if otherwise is None:
            raise InputError(
                "it needs a rate, a factor on `mortality`, a `makeham` law or a column of the file"
            )
        return otherwise.by_duration(self.durations, self.factors)


def state_name(text: str) -> str:
    """States are known in lower case, with underscores between their words."""
    return "_".join(re.split(r"[\s_]+", text.strip().casefold()))


def transition_of(text: str) -> Transition:
    """From "healthy_to_sick" or "Healthy to sick"."""
    origin, _, destination = state_name(text).partition("_to_")
    if not origin or not destination or origin == destination:
        raise InputError(f'"{text}" is not a transition. Name two states, as in healthy_to_sick, or `death`.')
    return origin, DEAD if destination == DEATH else destination


def read_model(
    file: IntensityFile | None,
    rates: Mapping[str, float | RateSettings],
    context: Context,
    states: Sequence[str] | None,
    has_mortality: bool,
) -> MarkovModel:
    """`death` holds for every state without a transition of its own to dead; failing it, the mortality."""
    given = {} if file is None else _read_file(file, context)
    for name, rate in rates.items():
        pair = _pair(name)
        try:
            if pair in given and (not isinstance(rate, RateSettings) or not _only_durations(rate)):
                raise InputError("it is in the file of intensities too")
            given[pair] = (
                rate.intensity(given.get(pair))
                if isinstance(rate, RateSettings)
                else TransitionIntensity.of(rate)
            )
        except InputError as error:
            raise InputError(f"rates.{name}: {str(error).rstrip('.')}.") from None
    death = given.pop(("", DEAD), MORTALITY if has_mortality else None)
    living = [state for state in states or dict.fromkeys(sum(given, ())) if state != DEAD]
    if death is not None:
        given |= {(state, DEAD): death for state in living if (state, DEAD) not in given}
    elif states is not None and DEAD in states and not any(pair[1] == DEAD for pair in given):
        raise InputError("The intensities have no `death`. Add that column, or give the study a [basis].")
    for pair, intensity in given.items():
        if intensity.curve is None and not has_mortality:
            raise InputError(
                f"The intensity from {label(pair)} needs a [basis] or a [trend] for its mortality."
            )
    return MarkovModel(given, states or living + [DEAD] * any(DEAD in pair for pair in given))


def _only_durations(rate: RateSettings) -> bool:
    return rate.model_fields_set <= {"durations", "factors"}


def _pair(name: str) -> Transition:
    return ("", DEAD) if state_name(name) == DEATH else transition_of(name)


def _read_file(settings: IntensityFile, context: Context) -> dict[Transition, TransitionIntensity]:
    table = read_table(settings.file, settings, wanted=["age"])
    rows = _rows_by_age(table)
    ours = {table.header(name): name for name in settings.columns}
    given: dict[Transition, TransitionIntensity] = {}
    for header in filter(None, table.headers):
        if header == table.header("age"):
            continue
        try:
            pair = _pair(name := ours.get(header, header))
        except InputError as error:
            raise InputError(f"{table.name}: the column {error}") from None
        if pair in given:
            raise InputError(
                f'{table.name}: the column "{header}" repeats an earlier transition. Remove one.'
            )
        rates = table.numbers(name, required=False, rate=True)
        table.reject(rates < 0, "the rate is negative", column=name, remedy="An intensity is zero or more.")
        if settings.probabilities:
            remedy = "Correct it, or leave `probabilities` out if these are intensities."
            table.reject(rates > 1, "the probability is above 1", column=name, remedy=remedy)
        given[pair] = TransitionIntensity.by_year(
            np.append(rates, np.nan)[rows], probabilities=settings.probabilities
        )
    if not given:
        raise InputError(f"{table.name} has no column of intensities, such as healthy_to_sick.")
    context.record(table.reading)
    return given


def _rows_by_age(table: Table) -> np.ndarray:
    """The row for each age from 0 to 130, or −1."""
    lower, upper = table.age_bands("age")
    table.reject((lower < 0) | (lower % 1 > 0), "the age is not a whole number from 0", column="age")
    covers = (lower[:, None] <= AGES) & (upper[:, None] > AGES)
    repeated = (covers * covers.cumsum(axis=0)).max(axis=1) > 1
    remedy = "Give each age once. Lives of another sex or class need a file and a liability of their own."
    table.reject(repeated, "the age repeats", column="age", remedy=remedy)
    return np.where(covers.any(axis=0), covers.argmax(axis=0), -1)
