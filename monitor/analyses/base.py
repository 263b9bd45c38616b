"""What the settings of every further analysis provide."""

from abc import abstractmethod
from typing import TYPE_CHECKING

from monitor.findings import Findings
from monitor.settings import Settings

if TYPE_CHECKING:
    from monitor.prepare import Inputs
    from monitor.result import Result


class AnalysisSettings(Settings):
    def check(self, inputs: "Inputs") -> None:
        """Refuse, before anything is fitted, a study that lacks what this analysis needs."""

    @abstractmethod
    def analyse(self, result: "Result") -> Findings: ...
