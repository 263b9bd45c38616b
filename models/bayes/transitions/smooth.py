"""Factors on the transitions that change smoothly with age and with the time in the state."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from models.arrays import Booleans, Floats, positive
from models.bayes.diagnostics import sampler_checks
from models.bayes.newton import laplace
from models.bayes.predictive import posterior_rows
from models.bayes.sampling import Sampler
from models.bayes.transitions.update import TransitionUpdate, choose
from models.bayes.verdict import Check
from models.errors import InputError
from models.mortality.scenarios import AGES
from models.multistate.experience import TransitionExperience
from models.multistate.markov import Transition, label
from models.multistate.panel import Panel

__all__ = ["SmoothTransitions"]

DECADES = AGES[:-1:10]


@dataclass(frozen=True)
class SmoothTransitions:
    """Events are Poisson, with ln(factor) = level + slope × decades of age + walk(age) + walk(duration).

    Every transition has its own terms, all normal with mean zero. The walk in age is straight within each
    decade and takes steps of `age_sd`; that in duration, for those `by_duration`, takes one of
    `duration_sd` at each band. The slope applies only across the ages observed.
    """

    level_sd: float = 1.0
    slope_sd: float = 0.3
    age_sd: float = 0.15
    duration_sd: float = 0.5
    transitions: Sequence[Transition] | None = None
    by_duration: Sequence[Transition] = ()
    sampler: Sampler = field(default_factory=Sampler)

    def __post_init__(self) -> None:
        for name in ("level_sd", "slope_sd", "age_sd", "duration_sd"):
            positive(name, getattr(self, name))

    @property
    def description(self) -> str:
        by_band = f" and {self.duration_sd:g} for each band of duration" if self.by_duration else ""
        return (
            f"a smooth factor on each transition, whose logarithm has prior standard deviations of "
            f"{self.level_sd:g} for its level, {self.slope_sd:g} for its slope over a decade of age, "
            f"{self.age_sd:g} for each decade's departure from that{by_band}"
        )

    def fit(self, experience: TransitionExperience | Panel, *, seed: int = 0) -> "SmoothUpdate":
        return self.restore(experience, self.sample(experience, seed=seed))

    def sample(self, experience: TransitionExperience | Panel, *, seed: int = 0) -> xr.DataTree:
        terms = self.terms(experience)
        age, band, position = cells = np.nonzero(terms.expected)
        design = terms.by_age[age, position] + terms.by_band[band, position]
        model = _model(design, terms.expected[cells], terms.experience.events[cells], terms.names)
        return self.sampler.sample(model, seed=seed)

    def restore(self, experience: TransitionExperience | Panel, tree: xr.DataTree) -> "SmoothUpdate":
        """The update from a posterior that `sample` gave for the same experience."""
        terms = self.terms(experience)
        return SmoothUpdate(experience, terms.updated, terms, tree)

    def terms(self, experience: TransitionExperience | Panel) -> "Terms":
        if isinstance(experience, Panel):
            raise InputError('The smooth model needs spells or counts. For a panel, use "poisson-gamma".')
        updated, timed = choose(experience, self.transitions, self.by_duration)
        expected, starts = experience.expected(updated), np.append(0, experience.durations)
        columns: list[tuple[str, int, Any, Any]] = []
        for position in np.flatnonzero(updated).tolist():
            name, cells = label(experience.model.transitions[position]), experience.exposure[..., position]
            ages, bands = cells.sum(axis=1) / cells.sum(), cells.sum(axis=0) / cells.sum()
            in_age = {"slope": self.slope_sd * np.clip(AGES, *np.flatnonzero(ages)[[0, -1]]) / 10}
            in_age |= {f"age {low}": self.age_sd * np.clip((AGES - low) / 10, 0, 1) for low in DECADES}
            columns.append((f"{name}: level", position, self.level_sd, 0))
            columns += [(f"{name}: {term}", position, x - x @ ages, 0) for term, x in in_age.items()]
            for start in experience.durations if timed[position] else ():
                step = self.duration_sd * (starts >= start)
                columns.append((f"{name}: duration {start:.6g}", position, 0, step - step @ bands))
        by_age, by_band = (np.zeros((size, updated.size, len(columns))) for size in (AGES.size, starts.size))
        for term, (_, position, with_age, with_band) in enumerate(columns):
            by_age[:, position, term], by_band[:, position, term] = with_age, with_band
        return Terms(experience, updated, expected, [column[0] for column in columns], by_age, by_band)


@dataclass(frozen=True, eq=False)
class Terms:
    """What one prior standard deviation of each term adds to ln(factor), by age or band, and transition."""

    experience: TransitionExperience
    updated: Booleans
    expected: Floats
    names: list[str]
    by_age: Floats
    by_band: Floats


@dataclass(frozen=True, eq=False, repr=False)
class SmoothUpdate(TransitionUpdate):
    terms: Terms
    tree: xr.DataTree

    def _factors(self, draws: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        stored = self.tree["posterior"].to_dataset()["effect"].to_numpy().reshape(-1, len(self.terms.names))
        effects = stored[posterior_rows(len(stored), draws, random)]
        by_age, by_band = (
            np.tensordot(effects, part, (1, 2)) for part in (self.terms.by_age, self.terms.by_band)
        )
        return np.exp(by_age), np.exp(by_band)

    def to_datatree(self) -> xr.DataTree:
        return self.tree.copy()

    def _sampler_checks(self) -> tuple[Check, ...]:
        return sampler_checks(self.tree)


def _model(design: Floats, expected: Floats, events: Floats, names: list[str]) -> Any:
    """The sampler moves in coordinates in which the posterior is nearly standard normal."""
    import pymc as pm

    def poisson(log_factor: Floats) -> tuple[float, Floats, Floats]:
        means = expected * np.exp(log_factor)
        return events @ log_factor - means.sum(), events - means, means

    terms, failure = design.shape[1], "No factors fit these transitions. Check the units of the exposure."
    _, mode, root = laplace(poisson, design, np.zeros(terms), np.eye(terms), failure=failure)
    with pm.Model(coords={"term": names}) as model:
        position = pm.Flat("position", dims="term")
        effect = pm.Data("mode", mode) + pm.math.dot(pm.Data("root", root), position)
        pm.Deterministic("effect", effect, dims="term")
        pm.Potential("prior", pm.logp(pm.Normal.dist(), effect).sum())
        mean = pm.Data("expected", expected) * pm.math.exp(pm.math.dot(pm.Data("design", design), effect))
        pm.Poisson("events", mean, observed=pm.Data("observed", events.astype(np.int64)))
    return model
