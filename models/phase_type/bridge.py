"""From any mortality scenarios to ageing models, draw by draw."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from models.arrays import Floats, Integers, whole
from models.blocks import ALL_DRAWS, draw_blocks, spread
from models.errors import InputError
from models.mortality.groups import Grouping
from models.mortality.scenarios import AGES, UNDATED, MortalityScenarios
from models.phase_type.ageing import AgeingDraws
from models.phase_type.distribution import PhaseType
from models.phase_type.fitting import LOWEST_FORCE, STATES, DeathCurve, mismatch
from models.results import Axes, Displayed, counted

__all__ = ["Bridge", "Match", "match"]

LEVEL_STEP = 0.15
DAMPING = 1e-3
MOST_STEPS = 8
SETTLED = 0.02
"""A draw has settled once a step changes its weighted log forces by less than this."""


@dataclass(frozen=True, eq=False, repr=False)
class Match(Displayed):
    """Ageing `models` by draw, the `central` one, and each draw's `mismatch`.

    The mismatch is the largest relative error in a life annuity at 3%, over the ages from `first_age`
    (the youngest for which the source has a rate) to 85.
    """

    models: AgeingDraws
    central: PhaseType
    mismatch: Floats
    first_age: int = 0

    def to_dataframe(self) -> pd.DataFrame:
        """The mean, sd and interval of the matched death rate in each state."""
        return self.models.to_dataframe()

    def _draw(self, axes: Axes) -> None:
        self.models.plot(axes)

    def __repr__(self) -> str:
        return f"<Match: {counted(self.models.draws, 'draw')}, annuities within {self.mismatch.max():.3%}>"


@dataclass(frozen=True)
class Bridge:
    """How scenarios become ageing models of so many `states`.

    An ageing model has no calendar, so it follows one cohort of one `group`: those aged `cohort_age` at the
    calendar time `start`, with all their future improvement. Younger ages take the rates at `start`.
    With the `grouping` that names `group`, a mortality of fewer groups serves too, as a table before its
    update may be.
    """

    states: int = STATES
    group: str | None = None
    start: float = UNDATED
    cohort_age: int = 65
    grouping: Grouping | None = None

    def __post_init__(self) -> None:
        whole("The age of the cohort", self.cohort_age, 0, AGES.size - 1)

    def position(self, labels: tuple[str, ...]) -> int:
        """Where the group stands among these."""
        if self.group is None and len(labels) == 1:
            return 0
        if self.group not in labels:
            given = "" if self.group is None else f", not {self.group!r}"
            raise InputError(
                f"An ageing model follows one group: set `group` to {' or '.join(labels)}{given}."
            )
        return labels.index(self.group)

    def _within(self, groups: Grouping) -> int:
        if self.grouping is None or self.group is None or self.group in groups.labels:
            return self.position(groups.labels)
        return int(self.grouping.within(groups)[self.position(self.grouping.labels)])

    def forces(self, mortality: MortalityScenarios, block: slice = ALL_DRAWS) -> Floats:
        """The forces to be matched, by draw and age from 0 to 130."""
        group, age = self._within(mortality.grouping), int(self.cohort_age)
        parts = [mortality.projected_force(AGES[:age], self.start, 1, block)[:, group, :, 0]] if age else []
        # The cohort's diagonal is taken in short squares, so that little is expanded in vain.
        for first in range(age, AGES.size, 8):
            ages = AGES[first : first + 8]
            square = mortality.projected_force(ages, self.start + first - age, ages.size, block)[:, group]
            parts.append(np.diagonal(square, axis1=1, axis2=2))
        return np.hstack(parts)


def match(mortality: MortalityScenarios | None, source: Bridge | PhaseType | None = None) -> Match:
    """An ageing model for each draw of `mortality`. A `source` that is already a model stands as it is.

    The centre is fitted in full, and so is the centre at a few other levels. Each draw then takes
    Gauss-Newton steps from the nearest of those, with its Jacobian. All share the centre's rate of ageing.
    """
    if isinstance(source, PhaseType):
        return Match(AgeingDraws.of(source), source, np.zeros(1))
    if mortality is None:
        raise InputError("There is no mortality to match an ageing model to: give the study a [basis].")
    return _match(mortality, source or Bridge())


@lru_cache(maxsize=4)
def _match(mortality: MortalityScenarios, bridge: Bridge) -> Match:
    curve, central = _fitted(bridge.states, bridge.forces(mortality.central())[0].tobytes())
    centre = curve.central
    if mortality.draws == 1:
        return Match(centre, central, mismatch(centre, curve.forces[None]), curve.first_age)
    forces = np.vstack([bridge.forces(mortality, block) for block in draw_blocks(mortality.draws, 1_000)])
    deaths, errors = np.empty((mortality.draws, bridge.states)), np.empty(mortality.draws)
    pieces = list(_pieces(curve, forces))
    followed = spread(partial(_follow, curve), [(start, forces[draws]) for start, draws in pieces])
    for (_, draws), outcome in zip(pieces, followed, strict=True):
        deaths[draws], errors[draws] = outcome
    return Match(AgeingDraws(centre.initial, centre.ageing, deaths), central, errors, curve.first_age)


@lru_cache(maxsize=16)
def _fitted(states: int, forces: bytes) -> tuple[DeathCurve, PhaseType]:
    """Kept by value, because a valuation meets the same centre again once the draws are held at it."""
    curve = DeathCurve(states, np.frombuffer(forces))
    return curve, curve.central.model(0)


@lru_cache(maxsize=64)
def _at_level(curve: DeathCurve, level: float) -> Floats:
    return curve.refit(curve.forces * np.exp(level * LEVEL_STEP)) if level else curve.solution[0]


def _pieces(curve: DeathCurve, forces: Floats) -> Iterator[tuple[Floats, Integers]]:
    """Blocks of draws with a like level of mortality, each with coefficients fitted to that level."""
    old = slice(max(60, curve.first_age), max(95, curve.first_age + 1))
    ratios = np.maximum(forces[:, old], LOWEST_FORCE) / np.maximum(curve.forces[old], LOWEST_FORCE)
    levels = np.round(np.log(ratios).mean(axis=1) / LEVEL_STEP)
    for level in np.unique(levels):
        start = _at_level(curve, level)
        draws = np.flatnonzero(levels == level)
        for block in draw_blocks(draws.size, 4_000):
            yield start, draws[block]


def _follow(curve: DeathCurve, piece: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    """Death rates and mismatches for rows of forces, by damped steps from coefficients that are near."""
    (start, forces), span = piece, curve.solution[1]
    jacobian = curve.jacobian(start, span)
    gain = np.linalg.solve(jacobian.T @ jacobian + DAMPING * np.eye(start.size), jacobian.T).T
    coefficients, moving = np.tile(start, (len(forces), 1)), np.arange(len(forces))
    residuals = curve.residuals(start[None], span, forces)
    for _ in range(MOST_STEPS):
        step = residuals @ gain
        coefficients[moving] -= step
        moving = moving[np.linalg.norm(step @ jacobian.T, axis=1) > SETTLED]
        if moving.size == 0:
            break
        residuals = curve.residuals(coefficients[moving], span, forces[moving])
    models = curve.models(coefficients, span)
    return models.deaths, mismatch(models, forces)
