"""What every update of transition intensities offers."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from models.arrays import Booleans, Floats, draw_count
from models.bayes.diagnostics import tail_check
from models.bayes.verdict import Check, Diagnostics
from models.errors import InputError
from models.mortality.scenarios import AGES
from models.multistate.experience import TransitionExperience, transition_positions
from models.multistate.markov import Transition, label
from models.multistate.panel import Panel
from models.multistate.scenarios import TransitionScenarios
from models.randomness import generator
from models.results import Axes, Displayed, draw_intervals, summary_table

__all__ = ["TransitionUpdate"]

REPLICATES = 1000
SUMMARY_DRAWS = 4000
AGE_BAND = 5


@dataclass(frozen=True, eq=False, repr=False)
class TransitionUpdate(Displayed):
    """A posterior of factors on the `updated` transitions. The others keep the rates of the model."""

    experience: TransitionExperience | Panel
    updated: Booleans

    @abstractmethod
    def _factors(self, draws: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        """By age and by band of duration, as `TransitionScenarios` holds them."""

    def scenarios(self, *, draws: int, seed: int) -> TransitionScenarios:
        basis = self.experience.basis
        by_age, by_band = self._factors(draw_count(draws), generator(seed, "transitions"))
        return replace(basis, factors=by_age, duration_factors=by_band * basis.duration_factors, basis=basis)

    def event_means(self, *, draws: int, seed: int) -> tuple[Floats, Floats]:
        """Mean events in the experience by draw, age and transition; and by draw, band and transition."""
        if isinstance(self.experience, Panel):
            raise InputError("A panel has no counts of events: what happened between visits is unknown.")
        expected = self.experience.expected(self.updated)
        by_age, by_band = self._factors(draws, generator(seed, "transitions"))
        by_age = np.broadcast_to(by_age, (len(by_age), AGES.size, by_age.shape[2]))
        return (
            by_age
            * np.einsum("abk,dbk->dak", expected, np.broadcast_to(by_band, (draws, *expected.shape[1:]))),
            by_band
            * np.einsum("abk,dak->dbk", expected, np.broadcast_to(by_age, (draws, *by_age.shape[1:]))),
        )

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return Diagnostics(self._sampler_checks(), self._fit_checks())

    def to_datatree(self) -> xr.DataTree:
        """The posterior in ArviZ's layout."""
        by_age, by_band = self._factors(REPLICATES, generator(0, "transitions"))
        names = np.array(list(map(label, self.experience.model.transitions)))[self.updated]
        starts = np.append(0, self.experience.basis.durations)
        factors = np.broadcast_to(by_age * by_band, (REPLICATES, starts.size, self.updated.size))
        labels = {"chain": [0], "draw": np.arange(REPLICATES), "duration": starts, "transition": names}
        posterior = xr.DataArray(factors[None][..., self.updated], labels, tuple(labels))
        return xr.DataTree.from_dict({"posterior": posterior.to_dataset(name="factor")})

    def _sampler_checks(self) -> tuple[Check, ...]:
        return ()

    def _fit_checks(self) -> tuple[Check, ...]:
        """How often replicated events stray as far from each draw's means as the actual ones do."""
        if isinstance(self.experience, Panel):
            return ()
        events, random = self.experience.events * self.updated, generator(0, "replicates")
        by_age, by_band = self.event_means(draws=REPLICATES, seed=0)
        bands = AGES[::AGE_BAND]
        margins = {
            "age": (np.add.reduceat(events.sum(axis=1), bands), np.add.reduceat(by_age, bands, axis=1))
        }
        if self.experience.durations.size:
            margins["duration"] = (events.sum(axis=0), by_band)
        checks = []
        for name, (actual, means) in margins.items():
            seen, replicated = (
                ((np.sqrt(counts) - np.sqrt(means)) ** 2).sum(axis=(1, 2))
                for counts in (actual, random.poisson(means))
            )
            checks.append(
                tail_check(f"Predictive p-value by {name}", np.mean(replicated >= seen), ADVICE[name])
            )
        return tuple(checks)

    def to_dataframe(self) -> pd.DataFrame:
        """The factor on each updated transition, averaged over the experience by its expected events."""
        experience, chosen = self.experience, self.updated
        names = np.compress(chosen, list(map(label, experience.model.transitions)))
        if isinstance(experience, Panel):
            by_age = self._factors(SUMMARY_DRAWS, generator(0, "transitions"))[0]
            return summary_table(by_age[:, 0, chosen], transition=names)
        cells = {
            "events": experience.events,
            "exposure": experience.exposure,
            "expected": experience.expected(chosen),
        }
        totals = {name: values.sum(axis=(0, 1))[chosen] for name, values in cells.items()}
        events = self.event_means(draws=SUMMARY_DRAWS, seed=0)[0].sum(axis=1)[:, chosen]
        factors = summary_table(events / totals["expected"], transition=names)
        return pd.DataFrame(totals, factors.index).join(factors)

    def _draw(self, axes: Axes) -> None:
        draw_intervals(axes, self.to_dataframe(), "Factor on the intensity", "percent", mark=1)

    def __repr__(self) -> str:
        return self._tabled(f"{type(self).__name__}: the factors on the model's intensities")


ADVICE = {
    "age": "The pattern by age is missed. Give intensities of a closer shape, or a freer smooth model.",
    "duration": "The transitions depend on the time in the state; list those that do in `by_duration`.",
}


def choose(
    experience: TransitionExperience | Panel,
    transitions: Sequence[Transition] | None,
    by_duration: Sequence[Transition],
) -> tuple[Booleans, Booleans]:
    """Which transitions are updated (by default, all that the data bear on), and which by duration."""
    model, basis = experience.model, experience.basis

    def marked(pairs: Sequence[Transition]) -> Booleans:
        if any(isinstance(pair, str) or len(pair) != 2 for pair in pairs):
            raise InputError(f'Give a list of transitions, such as [("ill", "well")], not {pairs!r}.')
        found = transition_positions(model, [pair[0] for pair in pairs], [pair[1] for pair in pairs])
        return np.isin(np.arange(len(model.transitions)), found)

    timed, is_panel = marked(by_duration), isinstance(experience, Panel)
    exposed = np.ones_like(timed) if isinstance(experience, Panel) else experience.exposure.any(axis=(0, 1))
    possible = exposed & ~basis.on_mortality & (np.nan_to_num(basis.table) > 0).any(axis=0)
    unexplained = False if isinstance(experience, Panel) else experience.events.any(axis=(0, 1))
    updated = (possible | (unexplained & ~basis.on_mortality)) if transitions is None else marked(transitions)
    updated |= timed
    for position in np.flatnonzero(updated & (basis.on_mortality | ~exposed))[:1]:
        reason = "follows the study's mortality" if basis.on_mortality[position] else "has no exposure"
        raise InputError(
            f"The transition from {label(model.transitions[position])} {reason}: it cannot be updated."
        )
    if not updated.any():
        raise InputError("The experience bears on no transition that has rates of its own.")
    if timed.any() and (is_panel or not basis.durations.size):
        raise InputError("These data do not give the time in a state, so nothing can be updated by duration.")
    return updated, timed
