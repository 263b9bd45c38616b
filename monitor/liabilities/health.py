"""The liability kind "health": the health-care costs of the members in a file, by state of health."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import Field, model_validator

from models.bayes.cost_curve import CostCurve, fit_costs
from models.mortality.groups import Grouping
from models.phase_type.bridge import Bridge
from models.phase_type.distribution import PhaseType
from models.valuation.health.costs import AgeCosts
from models.valuation.health.portfolio import HealthCosts
from models.valuation.lives import Lives
from monitor.context import Context
from monitor.findings import Findings
from monitor.inputs.ageing import AgeingSettings
from monitor.inputs.costs import Claims, CostFile
from monitor.inputs.members import MemberSettings
from monitor.inputs.reconciliation import Reconciliation
from monitor.liabilities.base import Book, LiabilitySettings
from monitor.report.words import counted

if TYPE_CHECKING:
    from monitor.result import Result


@dataclass(frozen=True, eq=False)
class HealthBook(Book):
    settings: "HealthSettings"
    lives: Lives
    costs: AgeCosts | Claims
    ageing: Bridge | PhaseType
    reconciliation: Reconciliation = field(repr=False)

    @cached_property
    def curve(self) -> CostCurve | None:
        return fit_costs(self.costs.ages, self.costs.costs) if isinstance(self.costs, Claims) else None

    def liability(self, context: Context) -> HealthCosts:
        costs, settings = self.costs, self.settings
        if self.curve is not None:
            draws = self.curve.sample(draws=context.draws, seed=context.seed)
            variation = self.curve.variation if settings.variation is None else settings.variation
            costs = AgeCosts(np.arange(draws.shape[1]), draws, variation=variation)
        assert isinstance(costs, AgeCosts)
        return HealthCosts(self.lives, costs, settings.inflation, settings.term, self.ageing)

    def reconciliations(self) -> list[Reconciliation]:
        return [self.reconciliation]

    def findings(self, name: str, result: "Result") -> Findings:
        from monitor.report.sections import health

        return health.findings(name, self, result)


class HealthSettings(LiabilitySettings, MemberSettings, AgeingSettings):
    """The keys are described in docs/health.md."""

    costs: CostFile | None = None
    claims: CostFile | None = None
    inflation: float = 0.0
    variation: float | None = Field(None, ge=0, le=100)
    term: int | None = Field(None, ge=1, le=130)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.costs is None) == (self.claims is None):
            raise ValueError(
                "give either `costs`, a table of mean costs by age, or `claims`, a file of records"
            )
        if abs(self.inflation) >= 1:
            raise ValueError(f"inflation must be between -1 and 1 (write 4% as 0.04), not {self.inflation:g}")
        return self

    def read(self, context: Context, grouping: Grouping | None) -> HealthBook:
        by_group = grouping is not None and self.group is None and self.ageing != "swedish-1911"
        members = self.members(context, grouping if by_group else None)
        each = np.repeat(np.arange(len(members)), members.count)  # a row may stand for several lives
        lives = Lives(members.age[each], members.group[each], grouping if by_group else None)
        # Without `group` each life follows its own, so there is no single group to insist on.
        labels = Grouping() if by_group else grouping
        ageing = self.ageing_source(context, labels, usual_age=round(lives.age.mean()))
        costs: AgeCosts | Claims
        if self.claims is not None:
            costs = self.claims.read_claims(context)
            ages = costs.ages.astype(int)
            source = f"{counted(ages.size, 'record')} at ages {ages.min()} to {ages.max()}"
        else:
            assert self.costs is not None
            costs = self.costs.read_means(context, self.variation or 0.0)
            source = f"mean costs for {counted(costs.ages.size, 'band')} of age"
        description = (
            f"the health care of {counted(len(lives), 'member')} with a mean age of {lives.age.mean():.1f}, "
            f"for {'life' if self.term is None else counted(self.term, 'year')}, from {source}, at "
            f"{100 * self.inflation:g}% inflation"
        )
        return HealthBook(description, self, lives, costs, ageing, members.reconciliation)
