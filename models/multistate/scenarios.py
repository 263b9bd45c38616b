"""Transition scenarios: the one form in which every model of transitions reaches every valuation."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from models.arrays import Booleans, Floats, non_negative
from models.blocks import ALL_DRAWS
from models.errors import InputError
from models.mortality.scenarios import AGES, CERTAIN_DEATH, OLDEST_AGE, MortalityScenarios, in_block
from models.multistate.intensities import checked_durations
from models.multistate.markov import MarkovModel, label
from models.multistate.matrices import exponentials
from models.results import Axes, Displayed, counted, draw_bands, summarise

__all__ = ["TransitionScenarios"]


@dataclass(frozen=True, eq=False, repr=False)
class TransitionScenarios(Displayed):
    """Intensities by draw, constant within each year of age: those of `model`, times two factors.

    `factors` is by draw, age 0 to 130 (or one for all ages) and transition. `duration_factors` is by
    draw, band of the time in the state and transition, and the bands change at `durations`.
    `basis` is the scenarios before any update. A single draw stands for all.
    """

    model: MarkovModel
    factors: Floats
    durations: Floats
    duration_factors: Floats
    basis: "TransitionScenarios | None" = None

    def __post_init__(self) -> None:
        count, durations = len(self.model.transitions), checked_durations(self.durations)
        object.__setattr__(self, "durations", durations)
        for name, lengths in (("factors", (1, AGES.size)), ("duration_factors", (durations.size + 1,))):
            values = non_negative("A factor on an intensity", getattr(self, name))
            if values.ndim != 3 or values.shape[1] not in lengths or values.shape[2] != count:
                wanted = f"(draws, {lengths[-1]}, {count})"
                raise InputError(f"The {name} must have the shape {wanted}, not {values.shape}.")
            object.__setattr__(self, name, values)
        if {len(self.factors), len(self.duration_factors)} - {1, self.draws}:
            raise InputError("The factors by age and by duration must have the same number of draws.")

    @classmethod
    def of(cls, model: MarkovModel, durations: ArrayLike = ()) -> "TransitionScenarios":
        """The model as it stands, in one draw. Bands of duration change at its own limits and `durations`."""
        intensities = model.intensities.values()
        limits = np.unique(
            np.concatenate([checked_durations(durations), *(i.durations for i in intensities)])
        )
        starts = np.append(0, limits)
        by_band = [
            np.take(intensity.duration_factors, np.searchsorted(intensity.durations, starts, side="right"))
            for intensity in intensities
        ]
        return cls(model, np.ones((1, 1, len(by_band))), limits, np.transpose(by_band)[None])

    @property
    def draws(self) -> int:
        return max(len(self.factors), len(self.duration_factors))

    @property
    def sources(self) -> tuple[str, ...]:
        return ("transitions",) if self.draws > 1 else ()

    @cached_property
    def on_mortality(self) -> Booleans:
        """Which transitions take their rates from the valuation's mortality."""
        return np.array([intensity.curve is None for intensity in self.model.intensities.values()])

    @cached_property
    def by_duration(self) -> Booleans:
        """Which transitions depend on the time spent in the state."""
        return np.ptp(self.duration_factors, axis=1).any(axis=0)

    @cached_property
    def table(self) -> Floats:
        """The model's intensities by age and transition; NaN where it has none."""
        table = np.stack([intensity.yearly() for intensity in self.model.intensities.values()], axis=-1)
        self.model.require_rates(np.nan_to_num(table), AGES[:, None])
        return table

    def central(self) -> "TransitionScenarios":
        """One draw, at the mean of each factor."""
        if self.draws == 1:
            return self
        means = (values.mean(axis=0, keepdims=True) for values in (self.factors, self.duration_factors))
        return replace(self, **dict(zip(("factors", "duration_factors"), means, strict=True)))

    def before_update(self) -> "TransitionScenarios":
        return self.basis or self

    def projected_force(
        self,
        mortality: MortalityScenarios | None,
        ages: ArrayLike,
        start: float,
        years: int,
        block: slice = ALL_DRAWS,
    ) -> Floats:
        """Intensities by draw, group, age, year from the calendar time `start`, and transition.

        Groups are those of the `mortality`. The group and year axes have length 1 where they make no
        difference. Factors by duration are left out, but for those that are the same at all durations.
        """
        ages = np.minimum(np.atleast_1d(np.asarray(ages, np.int64)), OLDEST_AGE)
        own = self._own(ages, block) * np.where(
            self.by_duration, 1, in_block(self.duration_factors, block)[:, :1]
        )
        if not self.on_mortality.any():
            return own[:, None, :, None]
        if mortality is None:
            pair = self.model.transitions[self.on_mortality.argmax()]
            raise InputError(
                f"The intensity from {label(pair)} needs a [basis] or a [trend] for its mortality."
            )
        if len({self.draws, mortality.draws} - {1}) > 1:
            raise InputError(
                f"The transitions have {self.draws:,} draws and the mortality {mortality.draws:,}; "
                "ask every model for the same number."
            )
        death = mortality.projected_force(ages, start, years, block)
        death = (death[..., :1] if death.strides[-1] == 0 else death)[..., None]
        return np.minimum(own[:, None, :, None] * np.where(self.on_mortality, death, 1), CERTAIN_DEATH)

    def matrices(self, force: Floats, frequency: int = 1) -> Floats:
        """Transition matrices over 1 / `frequency` years, from any part of `projected_force`."""
        if self.by_duration.any():
            pair = self.model.transitions[self.by_duration.argmax()]
            raise InputError(
                f"The intensity from {label(pair)} depends on the time in the state, so it has no "
                'transition matrix. Value it as kind = "multistate".'
            )
        if np.isnan(force).any():
            raise InputError("The intensities have no rate at an age that is needed. Add the missing ages.")
        return exponentials(self.model.generators(force / frequency))

    def rates(self, ages: ArrayLike, block: slice = ALL_DRAWS) -> xr.DataArray:
        """Intensities by draw, age, duration (the start of each band) and transition.

        For a transition on the valuation's mortality, this is the factor on that.
        """
        ages = np.atleast_1d(non_negative("An age", ages)).astype(np.int64)
        values = self._own(np.minimum(ages, OLDEST_AGE), block)[:, :, None]
        names = list(map(label, self.model.transitions))
        labels = {"age": ages, "duration": np.append(0, self.durations), "transition": names}
        values = values * in_block(self.duration_factors, block)[:, None]
        return xr.DataArray(values, labels, ("draw", *labels), name="intensity")

    def _own(self, ages: ArrayLike, block: slice) -> Floats:
        factors = in_block(self.factors, block)
        return self.table[np.asarray(ages)] * (
            factors if factors.shape[1] == 1 else factors[:, np.asarray(ages)]
        )

    def to_dataframe(self) -> pd.DataFrame:
        """The mean, sd and interval of `rates` by transition, duration and age, where the model has any."""
        by_age = [summarise(self.rates(ages)) for ages in np.array_split(AGES, 13)]  # to bound the memory
        return xr.concat(by_age, "age").to_dataframe(["transition", "duration", "age"]).dropna()

    def _draw(self, axes: Axes) -> None:
        names = np.compress(self.on_mortality, list(map(label, self.model.transitions)))
        table = self.to_dataframe().xs(0, level="duration").query("age <= 100")
        table = table.rename(index={name: f"{name} / mortality" for name in names})
        draw_bands(
            axes, table, "Yearly intensity" + " on entering the state" * bool(self.by_duration.any()), "log"
        )

    def __repr__(self) -> str:
        return f"<TransitionScenarios: {counted(self.draws, 'draw')} among {', '.join(self.model.states)}>"
