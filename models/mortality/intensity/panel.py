"""Deaths and exposure along cohorts: the data of an intensity model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.arrays import Floats, Integers, non_negative, require, whole
from models.errors import InputError
from models.mortality.population import Population
from models.results import Axes, Displayed, draw_bands

__all__ = ["CohortPanel"]


@dataclass(frozen=True, eq=False, repr=False)
class CohortPanel(Displayed):
    """`deaths` and central `exposure` by cohort and calendar year, or by year for one cohort.

    A cohort is a year less an age, and the oldest comes first. A cell with no exposure is unobserved.
    """

    deaths: Floats
    exposure: Floats
    first_cohort: int
    first_year: int

    def __post_init__(self) -> None:
        for name in ("deaths", "exposure"):
            object.__setattr__(self, name, np.atleast_2d(non_negative(name.title(), getattr(self, name))))
        for name in ("first_cohort", "first_year"):
            object.__setattr__(self, name, whole(f"`{name}`", getattr(self, name)))
        if self.deaths.shape != self.exposure.shape or self.deaths.ndim != 2 or not self.deaths.size:
            raise InputError(
                "Deaths and exposure must both be by cohort and year, "
                f"not of the shapes {self.deaths.shape} and {self.exposure.shape}."
            )
        require("Deaths without exposure", self.deaths, (self.exposure > 0) | (self.deaths == 0), "zero")
        require("A cohort", self.cohorts, self.cohorts <= self.first_year, f"born by {self.first_year}")

    @classmethod
    def of(cls, population: Population, cohorts: tuple[int, int], group: str | None = None) -> "CohortPanel":
        """The first to the last of `cohorts`, in all the years of one `group` of the population."""
        labels, (first, last) = population.grouping.labels, cohorts
        if group not in labels and (group is not None or len(labels) > 1):
            raise InputError(f"Choose a `group` of the population from {', '.join(labels)}, not {group!r}.")
        oldest, youngest = followed_cohorts(population)
        if not oldest <= first <= last <= youngest:
            held = f"the cohorts {oldest} to {youngest}" if oldest <= youngest else "no cohort"
            raise InputError(
                f"The ages {population.first_age} to {population.last_age} follow {held} through all of "
                f"{population.first_year} to {population.last_year}, so {first} to {last} cannot be used. "
                "Choose other `cohorts`, earliest first, or fewer `years`."
            )
        rows = population.years - np.arange(first, last + 1)[:, None] - population.first_age
        cells = (0 if group is None else labels.index(group), rows, np.arange(population.years.size))
        return cls(
            population.deaths[cells], population.exposure_as("central")[cells], first, population.first_year
        )

    @property
    def cohorts(self) -> Integers:
        return self.first_cohort + np.arange(self.deaths.shape[0])

    @property
    def years(self) -> Integers:
        return self.first_year + np.arange(self.deaths.shape[1])

    @property
    def last_year(self) -> int:
        return int(self.years[-1])

    def unbroken(self) -> "CohortPanel | None":
        """The longest run of years in which every cohort is observed, and of equal runs the latest."""
        gaps = np.flatnonzero(np.pad(self.exposure.all(axis=0), 1) == 0)
        lengths = np.diff(gaps) - 1
        longest = np.flatnonzero(lengths == lengths.max())[-1]
        run = slice(gaps[longest], gaps[longest + 1] - 1)
        if not lengths[longest]:
            return None
        return CohortPanel(self.deaths[:, run], self.exposure[:, run], self.first_cohort, self.years[run][0])

    @property
    def rates(self) -> Floats:
        """Half a death stands for none, so that logarithms exist. An unobserved rate is NaN."""
        deaths = np.where(self.deaths > 0, self.deaths, 0.5)
        return np.divide(deaths, self.exposure, out=np.full(deaths.shape, np.nan), where=self.exposure > 0)

    def to_dataframe(self) -> pd.DataFrame:
        cells = pd.MultiIndex.from_product([self.cohorts, self.years], names=["cohort", "year"])
        return pd.DataFrame({"deaths": self.deaths.ravel(), "exposure": self.exposure.ravel()}, cells)

    def _draw(self, axes: Axes) -> None:
        cells = self.to_dataframe()
        draw_bands(
            axes, (cells["deaths"] / cells["exposure"]).to_frame("mean"), "Each cohort's crude rate", "log"
        )

    def __repr__(self) -> str:
        return (
            f"<CohortPanel: {self.deaths.sum():,.0f} deaths of the cohorts {self.first_cohort} to "
            f"{self.cohorts[-1]} in {self.first_year} to {self.last_year}>"
        )


def followed_cohorts(population: Population) -> tuple[int, int]:
    """The oldest and youngest cohorts that are within the population's single ages in all of its years."""
    oldest_age = population.last_age - population.open_ended
    return population.last_year - oldest_age, population.first_year - population.first_age
