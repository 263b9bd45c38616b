"""The result of an update: a run's, with its alerts and its place in the history."""

from dataclasses import dataclass, fields
from functools import cached_property

from monitor.alerts import Alert, Scan
from monitor.findings import Findings
from monitor.history.intake import Accumulated
from monitor.history.records import History
from monitor.report.sections import alerts as alerts_section
from monitor.report.sections import history as history_section
from monitor.report.sections import movement as movement_section
from monitor.result import Result

__all__ = ["Monitored"]


@dataclass(frozen=True, eq=False, repr=False)
class Monitored(Result):
    """`alerts` are those that stand now. `recorded` is False if the update left the history as it was."""

    history: History
    recorded: bool
    scan: Scan | None
    alerts: list[Alert]

    @classmethod
    def of(
        cls, result: Result, history: History, recorded: bool, scan: Scan | None, alerts: list[Alert]
    ) -> "Monitored":
        run = {field.name: getattr(result, field.name) for field in fields(Result)}
        return cls(**run, history=history, recorded=recorded, scan=scan, alerts=alerts)

    @property
    def accumulated(self) -> Accumulated:
        assert isinstance(self.inputs.observed, Accumulated)
        return self.inputs.observed

    @property
    def older(self) -> bool:
        """Whether the valuation date is before that of the history's last update."""
        return self.accumulated.intake.older

    @cached_property
    def findings(self) -> list[Findings]:
        opening = [section.findings(self) for section in (alerts_section, history_section, movement_section)]
        return [*opening, *super().findings]
