"""The section `[monitoring]`, which only `monitor update` reads."""

from datetime import date
from typing import Annotated

import numpy as np
from pydantic import Field

from models.arrays import Floats
from models.bayes.shifts import ShiftTest
from models.errors import InputError
from models.mortality.groups import Grouping
from monitor.settings import Settings

Factor = Annotated[float, Field(ge=0.05, le=20)]


class MonitoringSettings(Settings):
    """The keys are described in docs/monitoring.md."""

    reference: Factor | dict[str, Factor] = 1.0
    start: date | None = None
    false_alarm_rate: float = Field(default=0.05, ge=1e-6, le=0.5)
    yearly_shock: float = Field(default=ShiftTest.yearly_shock, ge=0, le=0.3)
    season: float = Field(default=ShiftTest.season, ge=0, le=0.45)
    accept_fewer_deaths: bool = False

    def references(self, grouping: Grouping) -> Floats:
        """The factor on the basis that is in use for each group. It is 1 for any that is not named."""
        if not isinstance(self.reference, dict):
            return np.full(len(grouping), self.reference)
        if unknown := set(self.reference) - set(grouping.labels):
            raise InputError(
                f"In [monitoring], `reference` names {min(unknown)!r}, but the groups are "
                f"{', '.join(grouping.labels)}. Correct the name, or add its column to `by`."
            )
        return np.array([self.reference.get(label, 1.0) for label in grouping.labels])
