"""What a history holds. These classes and their fields are its stored format: see `store.FORMAT`."""

from dataclasses import dataclass
from datetime import date

from monitor.history.arrays import Array
from monitor.history.ledger import Ledger
from monitor.history.tables import KeptTable

TOTAL = "all"
PARTS = ("time", "membership", "deaths", "assumption", "interest")
Standing = tuple[tuple[str, str], ...]
"""The group and direction of each alert."""


@dataclass(frozen=True)
class Level:
    mean: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Prediction:
    """The deaths of a group in a period, as the update before it would have had them on this `exposure`."""

    start: date
    end: date
    group: str
    mean: float
    lower: float
    upper: float
    exposure: float = 0.0
    """Format 1 lacks it: see `migrations`."""


@dataclass(frozen=True)
class Restatement:
    """Recorded days that an extract replaced with other figures."""

    start: date
    end: date
    deaths_before: float
    deaths: float
    exposure_before: float
    exposure: float


@dataclass(frozen=True)
class Movement:
    """`parts` add up to `closing` − `opening`. `notes` say where a part is less exact than its name."""

    opening: float
    parts: dict[str, float]
    closing: float
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Entry:
    """One update. `end` is the last day of the experience, and `inputs` the SHA-256 of each file.

    `passed` says whether the sampler of the adjustment, if it had one, passed its diagnostics.
    """

    valuation_date: date
    end: date
    deaths: float
    adjustment: dict[str, Level]
    liabilities: dict[str, float]
    alerts: Standing
    passed: bool
    seed: int
    draws: int
    inputs: dict[str, str]
    predictions: tuple[Prediction, ...] = ()
    restatements: tuple[Restatement, ...] = ()
    movements: tuple[tuple[str, Movement], ...] = ()


@dataclass(frozen=True, eq=False)
class Holding:
    """A liability's `mean`, its value on the `central` assumptions, and its expected payments by year.

    Annuities also keep the number of `lives` and their yearly `amount`, in total. Under random interest,
    `on_curve` is the mean on the central curve, which is free of the error of simulating the rates.
    """

    mean: float
    central: float
    payments: Array
    lives: int | None = None
    amount: float | None = None
    on_curve: float | None = None


@dataclass(frozen=True, eq=False)
class Position:
    """What the next update needs to know of the last: how to predict with it, and how it valued.

    `fitted` is the experience that it saw, and `posterior` the NetCDF bytes of a sampler's draws.
    `interest` holds the central force of interest by year from the valuation date.
    """

    fitted: Ledger
    year_weights: dict[int, float]
    posterior: Array | None
    mortality: KeptTable
    interest: Array | None
    holdings: dict[str, Holding]


@dataclass(frozen=True, eq=False)
class Line:
    """Updates that can be compared. `definition` has a hash of each thing whose change starts another line.

    `reasons` names those that changed when this one started. Only the last line has a `position`.
    """

    definition: dict[str, str]
    reasons: tuple[str, ...]
    ledger: Ledger
    entries: tuple[Entry, ...]
    position: Position | None


@dataclass(frozen=True, eq=False)
class History:
    lines: tuple[Line, ...] = ()
