"""What every model of `[trend]` provides: settings, the data that they read, and the fitted trend."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from models.errors import InputError
from models.mortality.basis import Basis
from models.mortality.groups import Grouping
from models.mortality.population import Outlook
from models.mortality.scenarios import MortalityScenarios
from models.results import Displayed
from monitor.context import Context
from monitor.findings import Findings
from monitor.settings import Settings

if TYPE_CHECKING:
    from monitor.prepare import Inputs
    from monitor.result import Result

__all__ = ["Trend"]


class Trend(Displayed):
    """A fitted trend. Given the same context, all its methods describe the same futures, draw by draw."""

    @abstractmethod
    def basis(self, basis: Basis | None) -> Basis:
        """The central projection of a table, in place of its own improvement, or else of the population."""

    @abstractmethod
    def scenarios(self, basis: Basis | None, context: Context) -> MortalityScenarios:
        """Mortality about `self.basis(basis)`, with the source "trend"."""

    def population_scenarios(self, context: Context) -> MortalityScenarios:
        """The population's own mortality, on which an index-based hedge would pay."""
        return self.scenarios(None, context)

    def outlook(self, context: Context) -> Outlook | None:
        """The population's next year of data, for the one-year view; None if the model cannot draw it."""
        return None

    @abstractmethod
    def findings(self, result: "Result") -> Findings: ...


class TrendData(ABC):
    """A population's files, read and checked."""

    @property
    @abstractmethod
    def grouping(self) -> Grouping: ...

    @property
    @abstractmethod
    def description(self) -> str: ...

    @property
    @abstractmethod
    def last_year(self) -> int: ...

    @property
    def first_age(self) -> int:
        """The population's own projection will have no rate at any younger age."""
        return 0

    @abstractmethod
    def fit(self, context: Context) -> Trend: ...

    def backtest(self, inputs: "Inputs") -> Findings:
        raise InputError("This model of [trend] has no backtest. Choose another `model`.")


class TrendSettings(Settings):
    """The section `[trend]`."""

    model: str

    @abstractmethod
    def read(self, context: Context) -> TrendData:
        """Read and check the files, but fit nothing: `monitor check` stops after this."""
