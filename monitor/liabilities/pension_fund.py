"""The liability kind "pension-fund": an open plan whose members come and go, valued by state of health."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from pydantic import Field, model_validator

from models.errors import InputError
from models.mortality.groups import Grouping
from models.mortality.scenarios import OLDEST_AGE, MortalityScenarios
from models.phase_type.distribution import PhaseType
from models.phase_type.longevity import DeathRateCut
from models.valuation.pension.exits import AT_ONCE, Exits, ExitsFromAge, ObservedExits
from models.valuation.pension.fund import PensionFund
from models.valuation.pension.long_run import LongRun
from models.valuation.pension.market import Market
from models.valuation.pension.plan import PensionPlan
from monitor.context import Context
from monitor.findings import Findings
from monitor.inputs.ageing import AgeingSettings
from monitor.liabilities.base import Book, LiabilitySettings
from monitor.report.words import counted, money
from monitor.settings import Settings

if TYPE_CHECKING:
    from monitor.result import Result


MOST_SEATS = 1_000_000_000


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In the liability {name!r}: {error}") from None


@dataclass(frozen=True, eq=False)
class PensionFundBook(Book):
    name: str
    fund: PensionFund
    market: Market | None
    shock: DeathRateCut | None
    level: float

    def liability(self, context: Context) -> PensionFund:
        return replace(self.fund, priced_on=context.basis)

    def check(self, mortality: MortalityScenarios | None) -> None:
        """Price the plan, since some terms can be judged only on an ageing model."""
        with _naming(self.name):
            seats = self.fund.seats(mortality)
            seats.contribution_rates()
            if self.market is not None:
                LongRun(seats).figures()

    def findings(self, name: str, result: "Result") -> Findings:
        from monitor.report.sections import pension_fund

        return pension_fund.findings(name, self, result)


class ExitSettings(Settings):
    """A yearly `rate` from the mean health of an age, or the share `still_active` by age or service."""

    rate: float | None = Field(None, ge=0, le=AT_ONCE)
    from_age: float = Field(0, ge=0, le=100)
    still_active: dict[float, float] | None = None

    @model_validator(mode="after")
    def _given_one_way(self) -> Self:
        if (self.rate is None) == (self.still_active is None) or (self.rate is None and self.from_age):
            raise ValueError("give either `rate` (with `from_age` if you wish) or `still_active`")
        return self

    def exits(self) -> Exits:
        if self.rate is not None:
            return ExitsFromAge(self.from_age, self.rate)
        shares = self.still_active or {}
        return ObservedExits(list(shares), list(shares.values()))


class MarketSettings(Settings):
    rates: list[float]
    generator: list[list[float]] | None = None
    initial: list[float] | None = None


class ShockSettings(Settings):
    share: float = Field(gt=0)
    year: int = 0
    states: tuple[int, int] | None = None


class PensionFundSettings(LiabilitySettings, AgeingSettings):
    """The keys are described in docs/pension-fund.md."""

    seats: int = Field(le=MOST_SEATS)
    technical_rate: float
    entry_ages: tuple[int, int] = PensionPlan.entry_ages
    retirement_age: int = PensionPlan.retirement_age
    retirement: ExitSettings | None = None
    surrender: ExitSettings | None = None
    replacement_rate: float = PensionPlan.replacement_rate
    salary: float = 1.0
    salary_growth: float = 0.0
    pension: float = 1.0
    expense_loading: float = 0.0
    yearly_expense: float = 0.0
    initial_expense: float = 0.0
    contribution_rate: float | None = Field(None, ge=0, le=5)
    years: int = Field(PensionFund.years, ge=1, le=OLDEST_AGE)
    level: float = Field(0.95, gt=0.5, lt=1)
    market: MarketSettings | None = None
    shock: ShockSettings | None = None

    @model_validator(mode="after")
    def _amounts_go_together(self) -> Self:
        if len({"salary", "pension"} & self.model_fields_set) == 1:
            raise ValueError("give both `salary` and `pension`, as yearly amounts, or neither for 1 each")
        return self

    def read(self, context: Context, grouping: Grouping | None) -> PensionFundBook:
        with _naming(self.name):
            book = self._book(context, grouping)
        if isinstance(book.fund.ageing, PhaseType):  # it needs no basis, and the study may have none
            book.check(None)
        return book

    def _book(self, context: Context, grouping: Grouping | None) -> PensionFundBook:
        terms = {name: getattr(self, name) for name in PensionPlan.__dataclass_fields__}
        terms |= {name: terms[name] and terms[name].exits() for name in ("retirement", "surrender")}
        plan = PensionPlan(**terms)
        source = self.ageing_source(context, grouping, usual_age=sum(self.entry_ages) // 2)
        market = None if self.market is None else Market(**self.market.model_dump())
        shock = None if self.shock is None else DeathRateCut(**self.shock.model_dump())
        if shock is not None:
            shock.shares(source.states)
            if shock.year >= self.years:
                raise InputError(
                    f"The shock in year {shock.year} comes after the {self.years} `years` projected."
                )
        description = (
            f"{counted(plan.seats, 'seat')} for members who join at {plan.entry_ages[0]} to "
            f"{plan.entry_ages[1]} and retire at about {plan.retirement_age} on {money(plan.pension)} a "
            f"year, over {self.years} years"
        )
        fund = PensionFund(plan, source, self.years, self.contribution_rate)
        return PensionFundBook(description, self.name, fund, market, shock, self.level)
