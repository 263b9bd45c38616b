"""Observed transitions: events and years at risk, by age, time in the state and transition."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from models.arrays import Booleans, Floats, Integers, non_negative, require
from models.errors import InputError
from models.mortality.scenarios import AGES, OLDEST_AGE
from models.multistate.intensities import checked_durations
from models.multistate.markov import MarkovModel, label
from models.multistate.scenarios import TransitionScenarios
from models.results import Axes, Displayed, draw_intervals

__all__ = ["TransitionExperience"]

DURATIONS = (1 / 12, 0.25, 0.5, 1.0, 2.0, 5.0)
JUST_BEFORE = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class TransitionExperience(Displayed):
    """`events` and central `exposure` by age 0 to 130, band of duration and transition of the `model`.

    The bands change at `durations`, which include those of the model itself.
    """

    model: MarkovModel
    events: Floats
    exposure: Floats
    durations: Floats

    @classmethod
    def from_spells(
        cls,
        model: MarkovModel,
        state: Any,
        to: Any,
        entry_age: ArrayLike,
        exit_age: ArrayLike,
        duration: ArrayLike = 0.0,
        durations: ArrayLike = DURATIONS,
    ) -> "TransitionExperience":
        """Stays in a `state`, each observed from `duration` years after it began, and ending in `to`.

        A stay that was still going on has its own state as `to`.
        """
        entry, leaving, begun, state, to = _aligned(
            _ages(entry_age), _ages(exit_age), non_negative("A duration", duration), state, to
        )
        require("The length of a spell", leaving - entry, leaving > entry, "above zero")
        limits, origin = TransitionScenarios.of(model, durations).durations, model.positions(state)
        events, exposure = np.zeros((2, AGES.size, limits.size + 1, len(model.transitions)))
        onset, edges = entry - begun, np.concatenate([[0], limits, [np.inf]])
        for position in np.unique(origin):
            own = origin == position
            crossings = np.clip(onset[own] + edges[:, None], entry[own], leaving[own])
            by_band = np.diff([_years_before(ages) for ages in crossings], axis=0).T
            exposure[..., model.origins == position] = np.where(by_band > 1e-7, by_band, 0)[..., None]
        moved = origin != model.positions(to)
        last = np.maximum(leaving - JUST_BEFORE, entry)[moved]
        band = np.searchsorted(limits, last - onset[moved], side="right")
        np.add.at(
            events, (last.astype(np.int64), band, transition_positions(model, state[moved], to[moved])), 1
        )
        return cls(model, events, np.where(events > 0, np.maximum(exposure, JUST_BEFORE), exposure), limits)

    @classmethod
    def from_counts(
        cls,
        model: MarkovModel,
        state: Any,
        to: Any,
        age: ArrayLike,
        events: ArrayLike,
        exposure: ArrayLike,
        duration: ArrayLike | None = None,
    ) -> "TransitionExperience":
        """Moves from `state` to `to` and their years at risk, by age and start of a band of duration."""
        age, events, exposure, begun, state, to = _aligned(
            _ages(age),
            non_negative("A number of events", events),
            non_negative("An exposure", exposure),
            non_negative("A duration", 0 if duration is None else duration),
            state,
            to,
        )
        require("A number of events", events, events % 1 == 0, "a whole number")
        require("A number of events", events, (events == 0) | (exposure > 0), "zero without exposure")
        limits = np.unique(begun[begun > 0])
        for missing in np.setdiff1d(TransitionScenarios.of(model).durations, limits)[:1]:
            raise InputError(
                f"The model changes at duration {missing:g}, so the counts need a band from there."
            )
        cell = (
            age.astype(np.int64),
            np.searchsorted(limits, begun, "right"),
            transition_positions(model, state, to),
        )
        totals = np.zeros((2, AGES.size, limits.size + 1, len(model.transitions)))
        np.add.at(totals[0], cell, events)
        np.add.at(totals[1], cell, exposure)
        return cls(model, totals[0], totals[1], checked_durations(limits))

    @property
    def basis(self) -> TransitionScenarios:
        """The model before any update, on these bands."""
        return TransitionScenarios.of(self.model, self.durations)

    def expected(self, chosen: Booleans) -> Floats:
        """The events that the model expects in each cell, for the `chosen` transitions; zero for the rest."""
        basis, exposed = self.basis, (self.exposure > 0) & chosen
        rates = np.where(exposed, basis.table[:, None] * basis.duration_factors, 0)
        self.model.require_rates(rates, AGES[:, None, None])
        for age, _, position in np.argwhere(exposed & (rates == 0) & (self.events > 0))[:1]:
            raise InputError(
                f"The intensity from {label(self.model.transitions[position])} is zero at age {age}, but "
                "that happened there. No factor can mend a zero: give it a rate above zero."
            )
        return rates * self.exposure

    def crude(self, *by: str, probability: float = 0.95) -> pd.DataFrame:
        """Events over exposure for each transition, `by` "age", "duration" or both, with exact intervals."""
        require("The probability", probability, 0 < probability < 1, "between 0 and 1")
        for unknown in set(by) - {"age", "duration"}:
            raise InputError(f'Crude rates are by "age" or "duration", not {unknown!r}.')
        age, band, position = np.nonzero(self.exposure)
        names = pd.Categorical.from_codes(position, pd.Index(map(label, self.model.transitions)))
        cells = pd.DataFrame(
            {"transition": names, "age": age, "duration": np.append(0, self.durations)[band]}
        )
        cells["events"], cells["exposure"] = (
            part[age, band, position] for part in (self.events, self.exposure)
        )
        rows = cells.groupby(["transition", *by], observed=True)[["events", "exposure"]].sum().reset_index()
        events, tail = rows["events"].to_numpy(), (1 - probability) / 2
        lower = np.where(events > 0, special.gammaincinv(np.maximum(events, 1), tail), 0)
        counts = {"rate": events, "lower": lower, "upper": special.gammaincinv(events + 1, 1 - tail)}
        return rows.assign(**{name: count / rows["exposure"] for name, count in counts.items()})

    def to_dataframe(self) -> pd.DataFrame:
        """The `crude` rates of each transition, by age and duration."""
        return self.crude("age", "duration")

    def _shown(self) -> pd.DataFrame:
        return self.crude()

    def _draw(self, axes: Axes) -> None:
        rates = self.crude().set_index("transition").rename(columns={"rate": "mean"})
        draw_intervals(axes, rates, "Events in a year of exposure")

    def __repr__(self) -> str:
        return f"<TransitionExperience: {self.events.sum():,.0f} events among {', '.join(self.model.states)}>"


def transition_positions(model: MarkovModel, state: Any, to: Any) -> Integers:
    """Where each move stands among the model's transitions."""
    numbers = np.full((len(model.states),) * 2, -1)
    numbers[model.origins, model.destinations] = np.arange(len(model.transitions))
    found = numbers[model.positions(state), model.positions(to)]
    for row in np.flatnonzero(found < 0)[:1]:
        raise InputError(
            f"There is no transition from {state[row]} to {to[row]}; the model has "
            f"{', '.join(map(label, model.transitions))}."
        )
    return found


def _ages(ages: ArrayLike) -> Floats:
    ages = non_negative("An age", ages)
    require("An age", ages, ages <= OLDEST_AGE, f"at most {OLDEST_AGE}")
    return ages


def _aligned(*columns: Any) -> list[Any]:
    try:
        return list(np.broadcast_arrays(*(np.atleast_1d(np.asarray(column)) for column in columns)))
    except ValueError:
        raise InputError("Each column needs one value for all rows, or one for each.") from None


def _years_before(ages: Floats) -> Floats:
    """The time that lives who have reached `ages` have spent in each year of age."""
    whole = ages.astype(np.int64)
    beyond = ages.size - np.cumsum(np.bincount(whole, minlength=AGES.size))
    return np.asarray(beyond + np.bincount(whole, ages - whole, AGES.size), np.float64)
