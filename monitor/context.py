"""What each part of a study may ask of the run that it belongs to."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Any

import xarray as xr

from models.errors import InputError
from models.mortality.experience import calendar_time
from models.mortality.scenarios import UNDATED, MortalityScenarios
from monitor.cache import PosteriorCache
from monitor.inputs.reading import Reading

if TYPE_CHECKING:
    from monitor.inputs.lives import LivesSettings


@dataclass
class Context:
    """The study-wide settings, and a record of the inputs read and the posteriors reused.

    Reading the experience sets `bands`, the limits at which numeric columns are cut into groups, and
    `census`, the way in which its file was read, so that the liabilities can do the same.
    """

    seed: int = 0
    draws: int = 10_000
    valuation_date: date | None = None
    cache: PosteriorCache | None = None
    progress: Callable[[str], None] = lambda step: None
    readings: list[Reading] = field(default_factory=list)
    reused: list[str] = field(default_factory=list)
    basis: MortalityScenarios | None = None
    """The mortality before any update, on which tariffs are set. It is known before `Book.liability`."""
    bands: Mapping[str, Sequence[float]] = field(default_factory=dict)
    census: "LivesSettings | None" = None

    def record(self, reading: Reading) -> None:
        """Note an input for `monitor check`, the report and the result's hashes."""
        for position, earlier in enumerate(self.readings):
            if (earlier.name, earlier.sha256) == (reading.name, reading.sha256):
                self.readings[position] = earlier.joined(reading)
                return
        self.readings.append(reading)

    def dated(self, purpose: str) -> date:
        """The valuation date, which `purpose` (such as "Ages from birth dates") cannot do without."""
        if self.valuation_date is None:
            raise InputError(f"{purpose} cannot be worked out without `valuation_date` under [study].")
        return self.valuation_date

    @property
    def start(self) -> float:
        """The calendar time from which projections run.

        A study has no valuation date only if its mortality ignores the calendar, so any year then serves.
        """
        return UNDATED if self.valuation_date is None else calendar_time(self.valuation_date)

    def posterior(self, name: str, sample: Callable[[], xr.DataTree], *depends_on: Any) -> xr.DataTree:
        """`sample()`, or its stored result if the seed and all that it `depends_on` are unchanged.

        Those may be dataclasses, settings, arrays, xarray objects, and lists or mappings of them.
        """
        ingredients = (name, self.seed, depends_on)
        if self.cache is not None and (stored := self.cache.load(ingredients)) is not None:
            self.progress(f"Reusing the {name}")
            self.reused.append(name)
            return stored
        self.progress(f"Sampling the {name}")
        posterior = sample()
        if self.cache is not None:
            self.cache.store(ingredients, posterior)
        return posterior
