"""How long deaths take to be reported, estimated from those that have been."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from models.arrays import Floats
from models.errors import InputError
from monitor.exposure.dates import Days

FEWEST_DEATHS = 30


@dataclass(frozen=True, eq=False)
class ReportingDelay:
    """`within[d]` is the chance that a death is reported within d days, from `deaths` known at `extract`."""

    within: Floats
    extract: date
    deaths: int

    @classmethod
    def estimate(cls, died: Days, reported: Days, extract: date) -> "ReportingDelay":
        """The product-limit estimate in reverse time (Lagakos, Barraj and De Gruttola, 1988).

        A death is seen only if its delay D is at most T, the days from it to the extract, so the plain
        distribution of delays is too short. With n(s) delays equal to s and r(s) deaths with D ≤ s ≤ T,

            F(d) = Π over s > d of (1 − n(s) / r(s)).

        It takes every death to be reported within the longest T.
        """
        if died.size < FEWEST_DEATHS:
            raise InputError(
                f"A delay curve needs at least {FEWEST_DEATHS} deaths with report dates, and there are "
                f'{died.size}. Use late_deaths = "cut-off" instead.'
            )
        delays = (reported - died).astype(np.int64)
        longest = (np.datetime64(extract) - died).astype(np.int64)
        equal = np.bincount(delays)
        too_recent = np.bincount(longest + 1, minlength=equal.size)[: equal.size].cumsum()
        shorter = 1 - equal / np.maximum(equal.cumsum() - too_recent, 1)
        within = np.append(shorter[:0:-1].cumprod()[::-1], 1.0)
        if within[delays.min()] == 0:
            raise InputError(
                "The delay curve cannot be estimated: only recent deaths were reported quickly, so reporting "
                'has changed or the study is too short. Use late_deaths = "cut-off" instead.'
            )
        return cls(within, extract, died.size)

    def reported(self, days: Days) -> Floats:
        """The chance that a death on each of these days is in the extract."""
        return self.within.take((np.datetime64(self.extract) - days).astype(np.int64), mode="clip")

    def days_until(self, share: float) -> int:
        """The shortest delay within which this share of deaths is reported."""
        return int(np.searchsorted(self.within, share))
