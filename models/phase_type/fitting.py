"""Ageing models that reproduce given forces of mortality.

Lives age at one rate, and the death rate is a smooth curve over the states: logit(rate / HIGHEST_RATE) is
a cubic spline. Both are fitted by penalised least squares to the logarithm of the force at each age
and of the annuities at pension ages. Lin and Liu's power law is too stiff to follow a table past 85.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit

from models.arrays import Booleans, Floats, whole
from models.errors import InputError
from models.mortality.scenarios import AGES
from models.mortality.table import LifeTable
from models.phase_type.ageing import AgeingDraws
from models.phase_type.distribution import PhaseType, yearly_forces
from models.phase_type.kernels import kernel
from models.results import Axes, Displayed, draw_lines, draw_points

__all__ = ["TableFit", "fit_table"]

STATES = 400
"""With n states the age at death has a standard deviation of at least its mean / √n (Aldous and Shepp,
1987). At 200 that is too wide for the last decades of a modern table, let alone for its draws."""

FITTED_AGES = 110
HIGHEST_RATE = 2.0
LOWEST_FORCE = 1e-6
LOWEST_FINAL_RATE = 0.5
"""Nobody ages out of the last state, so at a lower death rate its lives would outlive any table."""

SPLINE_PIECES = 20
INFANT_STATES = 3
SMOOTHING = 0.02
ANNUITY_WEIGHT = 5.0
STEP = 1e-6

TYPICAL_SPAN = 105.0
TYPICAL_SLOPE = 0.09
"""Where the search starts: the years to reach the last state, and the yearly growth of the log force."""

CHECK_RATE = 0.03
CHECK_AGE = 85
"""The mismatch is the largest relative error in an annuity at `CHECK_RATE`, at any age up to this."""

TOLERATED_MISMATCH = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class TableFit(Displayed):
    """An ageing `model`, and the `forces` by age from 0 to 130 that it was fitted to."""

    model: PhaseType
    forces: Floats

    @property
    def mismatch(self) -> float:
        """The largest relative error in a life annuity at 3%, over the table's ages up to 85."""
        return float(mismatch(AgeingDraws.of(self.model), self.forces[None])[0])

    def to_dataframe(self) -> pd.DataFrame:
        """By age, q and the annuity at 3%, on the table and on the model."""
        forces = {"table": self.forces, "model": self.model.scenarios().forces[0, 0]}
        columns = {f"{name}_q": -np.expm1(-force) for name, force in forces.items()}
        columns |= {f"{name}_annuity": annuities(force) for name, force in forces.items()}
        return pd.DataFrame(columns).rename_axis("age").dropna().loc[:FITTED_AGES]

    def _draw(self, axes: Axes) -> None:
        table = self.to_dataframe()
        draw_lines(axes, table[["model_q"]], "Probability of death", "log")
        draw_points(axes, table.index, table["table_q"], "Table")

    def __repr__(self) -> str:
        return f"<TableFit: {self.model.states} states, annuities within {self.mismatch:.3%} of the table's>"


def fit_table(table: LifeTable, states: int = STATES) -> TableFit:
    """The ageing model nearest to a life table. Below its first age, the force falls by 9% a year."""
    return TableFit(DeathCurve(states, table.force).central.model(0), table.force)


def checked_states(states: int) -> None:
    whole("The number of states", states, 20, 1000)


def annuities(forces: Floats) -> Floats:
    """Annuities in advance at `CHECK_RATE`, from forces by age along the last axis."""
    onward = np.exp(-forces.reshape(-1, forces.shape[-1]), order="C") / (1 + CHECK_RATE)
    return _summed_back(onward).reshape(forces.shape)


@kernel
def _summed_back(onward: Floats) -> Floats:
    values, (rows, ages) = np.ones(onward.shape), onward.shape
    for row in range(rows):
        for age in range(ages - 2, -1, -1):
            values[row, age] += onward[row, age] * values[row, age + 1]
    return values


def mismatch(models: AgeingDraws, forces: Floats) -> Floats:
    """For each draw, the largest relative error of its annuities against those of `forces`."""
    first = int(np.isfinite(forces[0]).argmax())
    checked = slice(first, max(first, CHECK_AGE) + 1)
    ratios = annuities(models.scenarios().forces[:, 0])[:, checked] / annuities(forces)[:, checked]
    return np.nanmax(np.abs(ratios - 1), axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class DeathCurve:
    """The least-squares problem for one set of `forces` by age from 0, with NaN where there is none."""

    states: int
    forces: Floats

    def __post_init__(self) -> None:
        checked_states(self.states)
        if not np.any(self.forces[:FITTED_AGES] < HIGHEST_RATE):
            raise InputError(f"An ageing model needs a q below 0.86 at some age under {FITTED_AGES}.")
        for gap in np.flatnonzero(np.isnan(self.forces[self.first_age :]))[:1]:
            raise InputError(
                f"An ageing model needs a rate at every age, but {self.first_age + gap} has none."
            )

    @cached_property
    def first_age(self) -> int:
        return int(np.isfinite(self.forces).argmax())

    @cached_property
    def fitted(self) -> Booleans:
        """The ages whose forces count: those that the model can reach. Later ones count in the annuities."""
        return (self._continued(self.forces) < HIGHEST_RATE) & (AGES < FITTED_AGES)

    @cached_property
    def weights(self) -> Floats:
        """The root of each age's part in an annuity's error, with a floor so that the young count too."""
        force = np.where(self.fitted, self._continued(self.forces), 0.0)
        old = np.where(AGES >= CHECK_AGE, force, 0.0)
        return np.sqrt((force + 0.002) * np.exp(old - old.cumsum()))[self.fitted]

    @cached_property
    def design(self) -> Floats:
        """By coefficient and state: cubic B-splines, then free terms for infancy and the last state."""
        distance = np.abs(
            np.linspace(0, SPLINE_PIECES, self.states) - np.arange(-1, SPLINE_PIECES + 2)[:, None]
        )
        splines = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
        return np.vstack([splines, np.eye(self.states)[[*range(INFANT_STATES), -1]]])

    @cached_property
    def penalty(self) -> Floats:
        """Second differences of the spline, and a slight pull of everything towards the starting curve."""
        size = len(self.design)
        bends = np.diff(np.eye(SPLINE_PIECES + 3, size), 2, axis=0)
        return SMOOTHING * np.vstack([bends, 0.02 * np.eye(size)])

    def models(self, coefficients: Floats, span: float) -> AgeingDraws:
        """A model for each row of coefficients, in which the last state is reached in about `span` years."""
        typical = TYPICAL_SLOPE * (np.linspace(0, TYPICAL_SPAN, self.states) - 115)
        deaths = HIGHEST_RATE * expit(np.maximum(typical + coefficients @ self.design, -30))
        deaths[:, -1] = np.maximum(deaths[:, -1], LOWEST_FINAL_RATE)
        ageing = np.append(np.full(self.states - 1, self.states / span), 0.0)
        return AgeingDraws(np.eye(1, self.states)[0], ageing, deaths)

    def residuals(self, coefficients: Floats, span: float, forces: Floats) -> Floats:
        """By row of coefficients: the weighted errors against that row of `forces`, then the penalties."""
        own = yearly_forces(self.models(coefficients, span).survival(np.arange(AGES.size + 1)))
        wanted = self._continued(forces)
        ratios = np.maximum(own, 1e-12) / np.clip(wanted, LOWEST_FORCE, HIGHEST_RATE)
        errors = self.weights * np.log(ratios[:, self.fitted])
        values = ANNUITY_WEIGHT * np.log(annuities(own) / annuities(wanted))[:, 60 : CHECK_AGE + 1 : 5]
        bends = coefficients @ self.penalty.T
        return np.hstack([errors, values, np.broadcast_to(bends, (len(errors), bends.shape[1]))])

    def jacobian(self, coefficients: Floats, span: float) -> Floats:
        """The derivatives of the residuals by the coefficients."""
        steps = STEP * np.eye(len(coefficients) + 1, len(coefficients))
        values = self.residuals(coefficients + steps, span, self.forces)
        return (values[:-1] - values[-1]).T / STEP

    @cached_property
    def solution(self) -> tuple[Floats, float]:
        """The best coefficients and span."""
        from scipy.optimize import least_squares

        def residuals(point: Floats) -> Floats:
            errors = self.residuals(point[None, :-1], _span(point[-1]), self.forces)[0]
            return np.append(errors, SMOOTHING * point[-1])

        def jacobian(point: Floats) -> Floats:
            by_span = (residuals(np.append(point[:-1], point[-1] + STEP)) - residuals(point)) / STEP
            by_coefficient = np.pad(self.jacobian(point[:-1], _span(point[-1])), ((0, 1), (0, 0)))
            return np.column_stack([by_coefficient, by_span])

        best = least_squares(residuals, np.zeros(len(self.design) + 1), jacobian, ftol=1e-7, max_nfev=100).x
        return best[:-1], _span(best[-1])

    def refit(self, forces: Floats) -> Floats:
        """The best coefficients for other forces at the same span, so that each state keeps its meaning."""
        from scipy.optimize import least_squares

        start, span = self.solution
        return least_squares(
            lambda point: self.residuals(point[None], span, forces)[0],
            start,
            lambda point: self.jacobian(point, span),
            ftol=1e-4,
            max_nfev=40,
        ).x

    @property
    def central(self) -> AgeingDraws:
        coefficients, span = self.solution
        return self.models(coefficients[None], span)

    def _continued(self, forces: Floats) -> Floats:
        """Forces at every age. Left free below the table, the fit would invent deadly childhoods."""
        return forces[..., np.maximum(AGES, self.first_age)] * np.exp(
            TYPICAL_SLOPE * np.minimum(AGES - self.first_age, 0)
        )


def _span(value: float) -> float:
    """Any number as a span of 80 to 130 years."""
    return TYPICAL_SPAN + 25 * float(np.tanh(value / 10))
