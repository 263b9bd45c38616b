"""What the settings of every kind of liability provide."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pydantic import Field

from models.mortality.groups import Grouping
from models.mortality.scenarios import MortalityScenarios
from models.valuation.liability import Liability
from monitor.context import Context
from monitor.findings import Findings
from monitor.settings import Settings

if TYPE_CHECKING:
    from monitor.inputs.reconciliation import Reconciliation
    from monitor.result import Result


@dataclass(frozen=True, eq=False)
class Book:
    """A liability's files, read and checked. A kind subclasses this to keep what it needs later.

    `description` says what was read, such as "20,412 annuities paying 31.2 million a year".
    """

    description: str

    @abstractmethod
    def liability(self, context: Context) -> Liability:
        """The liability to value. Any fitting of its own assumptions happens here."""

    def check(self, mortality: MortalityScenarios) -> None:
        """Refuse, naming file and row, a life that this mortality does not cover."""

    def reconciliations(self) -> "list[Reconciliation]":
        """What became of the rows of each file, for `monitor check` and the warnings."""
        return []

    def findings(self, name: str, result: "Result") -> Findings:
        """What this kind adds to the distribution and cash flows that every liability reports."""
        return Findings()


class LiabilitySettings(Settings):
    """One `[[liability]]`."""

    name: str = Field(min_length=1)
    kind: str

    @abstractmethod
    def read(self, context: Context, grouping: Grouping | None) -> Book:
        """Read and check the files, but fit nothing: `monitor check` stops after this.

        `grouping` is that of the study's mortality, or None if it has none. Each life needs its columns.
        """
