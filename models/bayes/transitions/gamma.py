"""An independent Gamma factor on each transition: exact for spells and counts, weighted draws for panels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats, positive
from models.bayes.diagnostics import SMALLEST_ESS
from models.bayes.transitions.update import TransitionUpdate, choose
from models.bayes.verdict import Check
from models.multistate.experience import TransitionExperience
from models.multistate.markov import Transition
from models.multistate.panel import Panel
from models.randomness import generator

__all__ = ["GammaTransitions"]

PROPOSALS = 4000
DEGREES = 7


@dataclass(frozen=True)
class GammaTransitions:
    """Events are Poisson with Z times the expected number, and Z ~ Gamma(a, a) with a = 1 / `prior_cv`².

    Then Z | data ~ Gamma(a + events, a + expected). Each of the `transitions` has its own Z, and each of
    those `by_duration` has one for each band of the time in the state.
    """

    prior_cv: float = 0.5
    transitions: Sequence[Transition] | None = None
    by_duration: Sequence[Transition] = ()

    def __post_init__(self) -> None:
        positive("prior_cv", self.prior_cv)

    @property
    def description(self) -> str:
        by_band = " and band of duration" if self.by_duration else ""
        return (
            f"an independent Gamma factor on each transition{by_band}, "
            f"with prior mean 1 and standard deviation {self.prior_cv:g}"
        )

    def fit(self, experience: TransitionExperience | Panel, *, seed: int = 0) -> TransitionUpdate:
        updated, timed = choose(experience, self.transitions, self.by_duration)
        strength = self.prior_cv**-2
        if isinstance(experience, Panel):
            return PanelUpdate(experience, updated, *_weighted_draws(experience, updated, strength, seed))
        shape, rate = (
            strength + np.where(timed, cells.sum(axis=0), cells.sum(axis=(0, 1)))
            for cells in (experience.events * updated, experience.expected(updated))
        )
        return GammaUpdate(experience, updated, timed, shape, rate)


@dataclass(frozen=True, eq=False, repr=False)
class GammaUpdate(TransitionUpdate):
    """`shape` and `rate` are by band of duration and transition; the bands differ only where `timed`."""

    timed: np.ndarray
    shape: Floats
    rate: Floats

    def _factors(self, draws: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        factors = random.gamma(self.shape, 1 / self.rate, (draws, *self.shape.shape))
        return np.where(self.updated & ~self.timed, factors[:, :1], 1), np.where(self.timed, factors, 1)


@dataclass(frozen=True, eq=False, repr=False)
class PanelUpdate(TransitionUpdate):
    """`proposals` of the factors, by proposal and transition, and their importance `weights`."""

    proposals: Floats
    weights: Floats

    def _factors(self, draws: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        chosen = random.choice(len(self.weights), draws, p=self.weights)
        return self.proposals[chosen, None], np.ones((1, 1, self.updated.size))

    def _sampler_checks(self) -> tuple[Check, ...]:
        size = float(1 / (self.weights**2).sum())
        advice = (
            "The visits leave some intensities hard to tell apart. Lower prior_cv, or update fewer of them."
        )
        return (
            Check("Importance sampling ESS", size, f"at least {SMALLEST_ESS}", size >= SMALLEST_ESS, advice),
        )


def _weighted_draws(panel: Panel, updated: np.ndarray, strength: float, seed: int) -> tuple[Floats, Floats]:
    """Importance sampling of the log factors from a Student distribution about the mode (Geweke, 1989)."""
    count, random = int(updated.sum()), generator(seed, "panel")

    def factors(logs: Floats) -> Floats:
        return np.exp(logs @ np.eye(updated.size)[updated])

    def log_posterior(logs: Floats) -> float:
        log_prior = strength * float(np.sum(logs - np.exp(logs)))
        return log_prior + panel.log_likelihood(factors(logs)) if logs.max() <= ceiling else -np.inf

    ceiling = np.inf
    mode, covariance = panel.peak(log_posterior, count)
    ceiling = mode.max() + 6  # so far out, the prior leaves no weight, and the likelihood is slow
    standard = random.standard_normal((PROPOSALS, count))
    standard /= np.sqrt(random.chisquare(DEGREES, (PROPOSALS, 1)) / DEGREES)
    logs = mode + standard @ np.linalg.cholesky(covariance).T
    ratios = np.array([log_posterior(point) for point in logs])
    ratios += (DEGREES + count) / 2 * np.log1p((standard**2).sum(axis=1) / DEGREES)
    weights = np.exp(ratios - ratios.max())
    return factors(np.minimum(logs, ceiling)), weights / weights.sum()
