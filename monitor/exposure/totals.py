"""Deaths and exposure that arrive already added up, by age and period."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from models.arrays import Booleans, Floats, Integers
from models.errors import InputError
from models.mortality.experience import ExposureKind
from models.mortality.scenarios import AGES, OLDEST_AGE, MortalityScenarios, q_of
from monitor.exposure.dates import Days, Window, merged_windows, year_of
from monitor.exposure.rates import forces
from monitor.exposure.records import Placing, Records, Tally, outside_window


@dataclass(frozen=True, eq=False, kw_only=True)
class Totals(Records):
    """Rows for the ages from `age` up to but not including `next_age`, each moved by `offset` years.

    `period` holds each row's first and last day, which lie in one calendar year. `amounts` may hold
    amount_deaths, amount_exposure and amount_squared_exposure.
    """

    age: Integers
    next_age: Integers
    died: Floats
    exposure: Floats
    kind: ExposureKind = "central"
    offset: float = 0.0
    period: tuple[Days, Days] | None = None
    duration: Integers | None = None
    amounts: dict[str, Floats] = field(default_factory=dict)

    @property
    def deaths(self) -> float:
        return float(self.died.sum())

    def outside(self, window: Window | None) -> dict[str, Booleans]:
        empty = {"has no exposure": self.exposure == 0}
        if window is None or self.period is None:
            return empty
        (first, last), (start, end) = self.period, np.array(window, "datetime64[D]")
        cut = (((first < start) & (start <= last)) | ((first <= end) & (end < last))) & (self.exposure > 0)
        if cut.any():
            raise InputError(
                f"The grouped data for {first[cut][0]} to {last[cut][0]} cannot be split to fit {start} to "
                f"{end}. Start and end with whole periods, or give the file `period_start` and `period_end`."
            )
        return outside_window(last < start, first > end) | empty

    @cached_property
    def spans(self) -> list[Window]:
        """The unbroken runs of days for which some row has exposure."""
        assert self.period is not None
        periods = np.unique(np.transpose(self.period)[self.exposure > 0], axis=0)
        return merged_windows(periods.tolist(), touching=True)

    def tally(
        self, basis: MortalityScenarios, placing: Placing, years: Integers, window: Window | None
    ) -> Tally:
        used = (self.age >= placing.youngest) & (self.age <= placing.oldest)
        used &= (self.next_age <= placing.oldest + 1) | (self.next_age > OLDEST_AGE)
        cut_by_age = ~used
        for left_out in self.outside(window).values():
            used &= ~left_out
        year = (
            np.zeros(used.sum(), np.int64)
            if self.period is None
            else year_of(self.period[0][used]) - years[0]
        )
        age, rate = self._rates(basis, years, used, placing.table[used], year)
        sums = {"deaths": self.died[used], "exposure": self.exposure[used]}
        sums |= {name: values[used] for name, values in self.amounts.items()}
        for name in [name for name in sums if name.endswith("exposure")]:
            sums[name.replace("exposure", "expected")] = sums[name] * rate
        sums.pop("amount_squared_exposure", None)
        cells = {name: np.zeros((placing.groups, AGES.size, years.size)) for name in sums}
        for name, values in sums.items():
            np.add.at(cells[name], (placing.group[used], age, year), values)
        return Tally(cells, used, float(self.died[used].sum()), cut_by_age)

    def _rates(
        self, basis: MortalityScenarios, years: Integers, used: Booleans, table: Integers, year: Integers
    ) -> tuple[Integers, Floats]:
        """The age of each row's cell, and its expected deaths for a year of exposure."""
        force = self._moved(forces(basis, years))
        rates = q_of(force) if self.kind == "initial" or basis.within_year == "uniform" else force
        if self.kind == "central" and basis.within_year == "uniform":
            rates = rates / (1 - rates / 2)
        ultimate = force.shape[3] - 1
        duration = (
            np.full_like(year, ultimate) if self.duration is None else self.duration[used].clip(0, ultimate)
        )
        age, next_age = self.age[used], self.next_age[used]
        rate = rates[table, age, year, duration]
        for row in np.flatnonzero((next_age > age + 1) & np.isfinite(rate)):
            band = (table[row], slice(age[row], next_age[row]), year[row], duration[row])
            share = self._stationary(force[band])
            rate[row] = share @ rates[band][: share.size]
            age[row] += round(float(share @ np.arange(share.size)))
        return age, rate

    def _moved(self, force: Floats) -> Floats:
        """The force over years of age that begin `offset` after each birthday."""
        if self.offset == 0:
            return force
        neighbour = force.take(AGES + int(np.sign(self.offset)), axis=1, mode="clip")
        return force + abs(self.offset) * np.nan_to_num(neighbour - force)

    def _stationary(self, force: Floats) -> Floats:
        """How a band's exposure is spread over its ages among the table's own survivors."""
        force = force[np.isfinite(force.cumsum())]
        exposure = np.exp(force - force.cumsum())
        if self.kind == "central":
            exposure *= np.divide(q_of(force), force, out=np.ones(force.size), where=force > 0)
        return exposure / exposure.sum()
