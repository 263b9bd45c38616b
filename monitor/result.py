"""What a run found: the objects for a script, and the findings for the outputs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from models.bayes.update import Update
from models.interest.discount import DiscountScenarios
from models.mortality.scenarios import MortalityScenarios
from models.risk.valuation import Valuation, total
from models.valuation.liability import Liability
from monitor.findings import Findings
from monitor.outputs import Outputs
from monitor.report.sections import adjustment, assumption, experience, fit, liabilities

if TYPE_CHECKING:
    from monitor.trend.settings import Trend


@dataclass(frozen=True, eq=False, repr=False)
class Result(Outputs):
    """A finished run. A part that the study does not have is None, or empty.

    `update` and `trend` are the fitted models. `base` is the deterministic mortality against which the
    experience was measured; `mortality` and `discount` are the scenarios on which each of the
    `portfolios` was valued, and `liabilities` holds those valuations by name.
    """

    update: Update | None
    trend: "Trend | None"
    base: MortalityScenarios | None
    mortality: MortalityScenarios | None
    discount: DiscountScenarios | None
    portfolios: dict[str, Liability]
    liabilities: dict[str, Valuation]

    @cached_property
    def total(self) -> Valuation | None:
        """All the liabilities, added draw by draw."""
        return total(list(self.liabilities.values())) if self.liabilities else None

    @property
    def changes_an_assumption(self) -> bool:
        """Whether the study had a mortality assumption, and the data have moved it."""
        return self.update is not None or (self.trend is not None and self.inputs.basis is not None)

    @cached_property
    def findings(self) -> list[Findings]:
        found = [Findings(summary={"experience": {}, "adjustment": {}, "liabilities": {}})]
        observed, update = self.inputs.observed, self.update
        if update is not None and self.study.update is not None:
            from monitor import credibility

            found += [experience.findings(update.experience), adjustment.findings(update, self)]
            found += [self.study.update.findings(self), credibility.findings(self)]
        if self.trend is not None:
            found.append(self.trend.findings(self))
        if self.mortality is not None:
            found.append(assumption.findings(self.mortality, self))
        if self.total is not None:
            found.append(liabilities.findings(self.total, self))
        for name, book in self.inputs.books.items():
            own = book.findings(name, self)
            found.append(replace(own, summary={"liabilities": {name: own.summary}}))
        if self.study.interest is not None:
            found.append(self.study.interest.findings(self))
        found += self.added
        if update is not None and observed is not None:
            found += [fit.findings(update), observed.findings()]
        return found

    def _main_tables(self) -> tuple[str, ...]:
        return ("Liabilities", "Adjustment", "assumption.csv")

    def _figures(self) -> list[tuple[str, str, str]]:
        level = [] if self.update is None else adjustment.figures(self.update)
        return level + ([] if self.total is None else liabilities.figures(self.total))
