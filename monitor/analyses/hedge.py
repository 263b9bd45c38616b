"""`[hedge]`: what bonds, swaps and options on a survivor index would do to the liabilities' risk."""

from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from models.arrays import Integers
from models.errors import InputError
from models.interest.discount import DiscountScenarios
from models.mortality.scenarios import AGES, MortalityScenarios
from models.risk.hedging import FEWEST_DRAWS, Hedge, hedge, posterior_families
from models.risk.instruments import Instrument, SurvivorIndex, survivor_index
from models.valuation.lives import Lives
from monitor.analyses.base import AnalysisSettings
from monitor.findings import Findings
from monitor.report.sections import hedges

if TYPE_CHECKING:
    from monitor.prepare import Inputs
    from monitor.result import Result

Kind = Literal["swap", "bond", "call", "put"]
Years = Annotated[int, Field(ge=1, le=130)]
USUAL_AGE = 65
OLDEST_COHORT = 100


class HedgeSettings(AnalysisSettings):
    """Each of the `instruments` is tried on its own, on the cohorts of the `index` at these `ages`."""

    instruments: list[Kind] = Field(["swap", "bond", "call", "put"], min_length=1)
    index: Literal["population", "portfolio"] = "population"
    ages: list[Annotated[int, Field(ge=0, le=OLDEST_COHORT)]] | None = Field(
        None, min_length=1, max_length=20
    )
    term: Years | None = None
    expiry: Years | None = None
    strike: float = Field(1.0, gt=0, le=5)
    loading: float | dict[Kind, float] = 0.0
    level: float = Field(0.995, gt=0.5, le=0.99999)

    def check(self, inputs: "Inputs") -> None:
        if not inputs.books:
            raise InputError("[hedge] needs a [[liability]] to hedge.")
        if self.index == "population" and inputs.population is None:
            raise InputError(
                "[hedge] needs a [trend] for its population index, which cannot hedge the doubt about the "
                'portfolio\'s own level. Add one, or set `index = "portfolio"` to see the best case: '
                "an index on the portfolio's own rates of mortality."
            )
        if inputs.population is None and inputs.model is None:
            raise InputError(
                "[hedge] has nothing to hedge, as the study's mortality is a fixed table. "
                "Add a [trend], or [experience] to update the table with."
            )
        if inputs.context.draws < FEWEST_DRAWS:
            raise InputError(f"[hedge] needs `draws` of at least {FEWEST_DRAWS} under [study].")
        self._check_terms(inputs)

    def _check_terms(self, inputs: "Inputs") -> None:
        if self.ages and min(self.ages) < (first := self._first_age(inputs)):
            raise InputError(
                f"`ages` under [hedge] has {min(self.ages)}, but the {self.index} has no rates below "
                f"age {first}. Choose older ages, or leave `ages` out."
            )
        if self.term is not None and (self.expiry or 0) > self.term:
            raise InputError(
                f"`expiry` under [hedge] is {self.expiry}, which is after the `term` of {self.term}."
            )
        for kind in self.instruments:
            if not 0 <= self._loading(kind) < 1:
                raise InputError(
                    f"`loading` under [hedge] must be from 0 to below 1, not {self._loading(kind):g}. "
                    "Write 3% as 0.03."
                )

    def _first_age(self, inputs: "Inputs") -> int:
        if self.index == "portfolio" and inputs.basis is not None:
            return _youngest(inputs.basis, inputs.context.start)
        return 0 if inputs.population is None else inputs.population.first_age

    def analyse(self, result: "Result") -> Findings:
        assert result.total is not None and result.discount is not None and result.mortality is not None
        context = result.context
        population = None if result.trend is None else result.trend.population_scenarios(context)
        mortality = population if population is not None and self.index == "population" else result.mortality
        ages = self.ages or _usual_ages(result, mortality)
        run_off = min(result.total.draws.payments.shape[1], int(AGES[-1]) - min(ages))
        term = self.term or max(run_off, self.expiry or 1)
        index = survivor_index(mortality, ages, start=context.start, term=term)
        families = _families(result, population)
        found: dict[str, Hedge] = {
            kind: hedge(
                result.total.draws,
                self._instrument(kind, index, result.discount),
                loading=self._loading(kind),
                level=self.level,
                families=families,
                seed=context.seed,
            )
            for kind in self.instruments
        }
        return hedges.findings(found, result, self.index, self.level)

    def _loading(self, kind: Kind) -> float:
        return self.loading.get(kind, 0.0) if isinstance(self.loading, dict) else self.loading

    def _instrument(self, kind: Kind, index: SurvivorIndex, discount: DiscountScenarios) -> Instrument:
        if kind in ("call", "put"):
            return (index.call if kind == "call" else index.put)(discount, self.expiry, self.strike)
        return index.swap(discount) if kind == "swap" else index.bond(discount)


def _usual_ages(result: "Result", index: MortalityScenarios) -> list[int]:
    """The middle age of each third of the lives, moved up to where the index has rates."""
    insured = [getattr(book, "lives", None) for book in result.portfolios.values()]
    ages = [lives.age for lives in insured if isinstance(lives, Lives)]
    middles = np.quantile(np.concatenate(ages) if ages else USUAL_AGE, [1 / 6, 1 / 2, 5 / 6])
    youngest = _youngest(index, result.context.start)
    return np.maximum(np.minimum(middles.round(), OLDEST_COHORT), youngest).astype(int).tolist()


def _youngest(mortality: MortalityScenarios, start: float) -> int:
    """The first age at which every group has a rate."""
    rates = mortality.force(AGES, [int(start)], slice(0, 1))
    return int(np.isfinite(rates).all(axis=(0, 1, 3)).argmax())


def _families(result: "Result", population: MortalityScenarios | None) -> Integers | None:
    """By the trend's posterior if there is one. The level's draws are paired with it at random."""
    if population is not None and result.inputs.population is not None:
        return posterior_families(population, result.inputs.population.last_year)
    if result.update is not None and result.mortality is not None:
        return posterior_families(result.mortality, int(result.update.experience.cells["year"][0]))
    return None
