"""A population's deaths and exposure by group, age and calendar year."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from models.arrays import Booleans, Floats, Integers, non_negative, require
from models.errors import InputError
from models.mortality.experience import ExposureKind
from models.mortality.groups import Grouping
from models.mortality.scenarios import OLDEST_AGE
from models.results import Axes, Displayed, draw_lines

__all__ = ["Population"]


@dataclass(frozen=True, eq=False, repr=False)
class Population(Displayed):
    """`deaths` and `exposure` by age and year, or by group, age and year.

    Deaths may be fractional. A cell that is missing (NaN) or has no exposure has an unknown rate, not a
    rate of zero: it is held as zeros and left out of every fit. So is the last age if it is `open_ended`,
    such as 110+, because it spans more than one year of age.
    """

    deaths: Floats
    exposure: Floats
    first_age: int
    first_year: int
    grouping: Grouping = field(default_factory=Grouping)
    exposure_kind: ExposureKind = "central"
    open_ended: bool = False

    def __post_init__(self) -> None:
        deaths, exposure = (np.array(part, dtype=float, ndmin=3) for part in (self.deaths, self.exposure))
        if deaths.shape != exposure.shape or deaths.shape[:-2] != (len(self.grouping),) or not deaths.size:
            raise InputError(
                f"Deaths and exposure must both have the shape ({len(self.grouping)}, ages, years), "
                f"not {deaths.shape} and {exposure.shape}."
            )
        unknown = np.isnan(deaths) | np.isnan(exposure) | (exposure == 0)
        object.__setattr__(self, "deaths", non_negative("Deaths", np.where(unknown, 0, deaths)))
        object.__setattr__(self, "exposure", non_negative("Exposure", np.where(unknown, 0, exposure)))
        require("An age", self.ages, (self.ages >= 0) & (self.ages <= OLDEST_AGE), f"from 0 to {OLDEST_AGE}")
        if self.exposure_kind not in ("central", "initial"):
            raise InputError(f"Exposure is 'central' or 'initial', not {self.exposure_kind!r}.")
        if self.exposure_kind == "initial":
            require("Deaths", self.deaths, self.deaths <= self.exposure, "at most the initial exposure")

    @property
    def ages(self) -> Integers:
        return self.first_age + np.arange(self.deaths.shape[1])

    @property
    def years(self) -> Integers:
        return self.first_year + np.arange(self.deaths.shape[2])

    @property
    def cohorts(self) -> Integers:
        """Year less age, from the oldest cohort to the youngest."""
        return np.arange(self.first_year - self.ages[-1], self.years[-1] - self.first_age + 1)

    @property
    def last_age(self) -> int:
        return int(self.ages[-1])

    @property
    def last_year(self) -> int:
        return int(self.years[-1])

    @property
    def usable(self) -> Booleans:
        """Which cells enter a likelihood."""
        usable = self.exposure > 0
        usable[:, -1] &= not self.open_ended
        return usable

    @property
    def excluded(self) -> int:
        return int((~self.usable).sum())

    @property
    def rates(self) -> Floats:
        """Deaths over central exposure; NaN where the rate is unknown."""
        exposure = self.exposure_as("central")
        return np.divide(self.deaths, exposure, out=np.full(exposure.shape, np.nan), where=exposure > 0)

    def exposure_as(self, kind: ExposureKind) -> Floats:
        """Initial exposure is central exposure plus half the deaths, and never fewer than the deaths."""
        if kind == self.exposure_kind:
            return self.exposure
        if kind == "central":
            return self.exposure - self.deaths / 2
        return np.maximum(self.exposure + self.deaths / 2, self.deaths)

    def select(
        self, ages: tuple[int, int] | None = None, years: tuple[int, int] | None = None
    ) -> "Population":
        """The cells from the first to the last of these ages and years, both included."""
        by_age, by_year = _span("ages", ages, self.ages), _span("years", years, self.years)
        return replace(
            self,
            deaths=self.deaths[:, by_age, by_year],
            exposure=self.exposure[:, by_age, by_year],
            first_age=int(self.ages[by_age][0]),
            first_year=int(self.years[by_year][0]),
            open_ended=self.open_ended and by_age.stop == self.ages.size,
        )

    def to_dataframe(self) -> pd.DataFrame:
        labels = {"group": self.grouping.labels, "age": self.ages, "year": self.years}
        cells = pd.MultiIndex.from_product(list(labels.values()), names=list(labels))
        return pd.DataFrame({"deaths": self.deaths.ravel(), "exposure": self.exposure.ravel()}, cells)

    @property
    def description(self) -> str:
        return (
            f"{self.deaths.sum():,.0f} deaths at ages {self.first_age} to {self.last_age}"
            f"{'+' * self.open_ended} in {self.first_year} to {self.last_year}"
        )

    def _draw(self, axes: Axes) -> None:
        """Each group's rates by age, in the first year and the last."""
        rates = {
            f"{group}, {self.years[year]}".removeprefix("all, "): self.rates[place, :, year]
            for place, group in enumerate(self.grouping.labels)
            for year in (0, -1)
        }
        draw_lines(axes, pd.DataFrame(rates, pd.Index(self.ages, name="age")), "Deaths / exposure", "log")

    def __repr__(self) -> str:
        return f"<Population: {self.description}>"


def _span(name: str, wanted: tuple[int, int] | None, held: Integers) -> slice:
    first, last = (held[0], held[-1]) if wanted is None else wanted
    if not held[0] <= first <= last <= held[-1]:
        raise InputError(
            f"The population has the {name} {held[0]} to {held[-1]}, so {first} to {last} cannot be used; "
            f"choose `{name}` within that range, lowest first."
        )
    return slice(int(first - held[0]), int(last - held[0]) + 1)


@dataclass(frozen=True, eq=False, repr=False)
class Outlook:
    """A year of data still to come: by draw and cell, the `expected` deaths and simulated `deaths`."""

    expected: Floats
    deaths: Floats
