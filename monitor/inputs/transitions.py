"""The keys by which a liability gives its intensities, and has them updated from experience."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from models.arrays import Floats
from models.bayes.sampling import Sampler
from models.bayes.transitions.gamma import GammaTransitions
from models.bayes.transitions.smooth import SmoothTransitions
from models.bayes.transitions.update import TransitionUpdate, choose
from models.multistate.experience import TransitionExperience
from models.multistate.markov import MarkovModel, label
from models.multistate.panel import Panel
from models.multistate.scenarios import TransitionScenarios
from models.randomness import stream_key
from monitor.context import Context
from monitor.fingerprint import fingerprint
from monitor.inputs.intensities import IntensityFile, Rate, RateSettings, read_model, transition_of
from monitor.inputs.lives import Words
from monitor.inputs.members import Members
from monitor.inputs.moves import MovesSettings
from monitor.inputs.reconciliation import Reconciliation
from monitor.settings import Settings

SPREADS = ("level_sd", "slope_sd", "age_sd", "duration_sd")


class TransitionUpdateSettings(Settings):
    """`[liability.update]`. The keys are described in docs/multi-state.md."""

    model: Literal["poisson-gamma", "smooth"] = "poisson-gamma"
    transitions: Words | None = None
    by_duration: Words = ()
    prior_cv: float = Field(default=GammaTransitions.prior_cv, gt=0)
    level_sd: float = Field(default=SmoothTransitions.level_sd, gt=0)
    slope_sd: float = Field(default=SmoothTransitions.slope_sd, gt=0)
    age_sd: float = Field(default=SmoothTransitions.age_sd, gt=0)
    duration_sd: float = Field(default=SmoothTransitions.duration_sd, gt=0)
    chain_length: int = Field(default=Sampler.draws, ge=10)
    target_accept: float = Field(default=Sampler.target_accept, gt=0, lt=1)

    @model_validator(mode="after")
    def _relevant(self) -> Self:
        others = {"prior_cv"} if self.model == "smooth" else {*SPREADS, "chain_length", "target_accept"}
        for name in sorted(others & self.model_fields_set):
            raise ValueError(f'{name} does not apply to model = "{self.model}"')
        return self

    def specification(self) -> GammaTransitions | SmoothTransitions:
        chosen = None if self.transitions is None else tuple(map(transition_of, self.transitions))
        timed = tuple(map(transition_of, self.by_duration))
        if self.model == "poisson-gamma":
            return GammaTransitions(self.prior_cv, chosen, timed)
        spreads = {name: getattr(self, name) for name in SPREADS}
        sampler = Sampler(draws=self.chain_length, target_accept=self.target_accept)
        return SmoothTransitions(**spreads, transitions=chosen, by_duration=timed, sampler=sampler)


@dataclass(frozen=True, eq=False)
class FittedTransitions:
    """The `scenarios` to value on. `update` is None without experience."""

    source: "TransitionSource"
    scenarios: TransitionScenarios
    update: TransitionUpdate | None = None


@dataclass(frozen=True, eq=False)
class TransitionSource:
    """A liability's model and experience, read and checked but not yet fitted."""

    model: MarkovModel
    experience: TransitionExperience | Panel | None = None
    reconciliation: Reconciliation | None = None
    specification: GammaTransitions | SmoothTransitions = field(default_factory=GammaTransitions)
    _fits: dict[tuple[int, int], FittedTransitions] = field(default_factory=dict)

    def fit(self, context: Context) -> FittedTransitions:
        """The fit is made once for each seed and number of draws."""
        if (asked := (context.seed, context.draws)) not in self._fits:
            self._fits[asked] = self._fit(context)
        return self._fits[asked]

    def _fit(self, context: Context) -> FittedTransitions:
        experience, specification = self.experience, self.specification
        if experience is None:
            return FittedTransitions(self, TransitionScenarios.of(self.model))
        update: TransitionUpdate
        if isinstance(specification, SmoothTransitions):
            terms = specification.terms(experience)
            sample = partial(specification.sample, experience, seed=context.seed)
            known = (specification, terms.expected, terms.experience.events, terms.by_age, terms.names)
            update = specification.restore(experience, context.posterior("transitions", sample, *known))
        else:
            update = specification.fit(experience, seed=context.seed)
        # Liabilities that learn from the same events share their draws; those that do not, do not.
        events = experience.states if isinstance(experience, Panel) else experience.events
        seed = int(stream_key(context.seed, fingerprint(events)))
        return FittedTransitions(self, update.scenarios(draws=context.draws, seed=seed), update)


class TransitionSettings(Settings):
    """For a liability whose lives move between states. `labels` gives the files' words for the states."""

    intensities: IntensityFile | None = None
    rates: dict[str, Rate | RateSettings] = {}
    labels: dict[str, Words] = {}
    experience: MovesSettings | None = None
    update: TransitionUpdateSettings | None = None

    @field_validator("intensities", mode="before")
    @classmethod
    def _file_alone(cls, value: Any) -> Any:
        return value if value is None or isinstance(value, dict | IntensityFile) else {"file": value}

    @field_validator("rates", mode="before")
    @classmethod
    def _no_negative_rate(cls, rates: Any) -> Any:
        for name, rate in rates.items() if isinstance(rates, dict) else ():
            if isinstance(rate, int | float) and rate < 0:
                raise ValueError(f"the intensity {name} must be zero or more, not {rate:g}")
        return rates

    @model_validator(mode="after")
    def _has_intensities(self) -> Self:
        if self.intensities is None and not self.rates:
            raise ValueError("give a file of `intensities`, or rates = { healthy_to_sick = 0.01, ... }")
        if self.update is not None and self.experience is None:
            raise ValueError("[liability.update] needs the data in [liability.experience]")
        return self

    def read_transitions(
        self, context: Context, states: Sequence[str] | None = None, *, has_mortality: bool
    ) -> TransitionSource:
        """`states`, if given, are the only ones allowed."""
        model = read_model(self.intensities, self.rates, context, states, has_mortality)
        if self.experience is None:
            return TransitionSource(model)
        experience, reconciliation = self.experience.read(context, model, self.labels)
        specification = (self.update or TransitionUpdateSettings()).specification()
        updated, _ = choose(experience, specification.transitions, specification.by_duration)
        if isinstance(specification, SmoothTransitions):
            specification.terms(experience)
        elif isinstance(experience, TransitionExperience):
            experience.expected(updated)  # so that `monitor check` finds any age without a rate
        return TransitionSource(model, experience, reconciliation, specification)


def require_intensities(members: Members, oldest: Floats, basis: TransitionScenarios) -> None:
    """Name the first row whose cover, which reaches the age `oldest`, meets an age that has no intensity."""
    for rates, pair in zip(basis.table.T, basis.model.transitions, strict=True):
        gaps = np.append(np.flatnonzero(np.isnan(rates)), np.inf)
        gap = gaps[np.searchsorted(gaps, np.floor(members.age))]
        if (short := oldest >= gap).any():
            problem = f"the cover reaches age {gap[short][0]:g}, which has no intensity from {label(pair)}"
            remedy = "Add that age to the intensities, or shorten the cover with `term` or `end_age`."
            members.refuse(short, "age", problem, remedy)
