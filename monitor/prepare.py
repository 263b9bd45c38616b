"""Every input of a study read and checked, before anything is fitted."""

from dataclasses import dataclass, field, replace
from datetime import date
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from models.bayes.update import UpdatingModel
from models.errors import InputError
from models.interest.discount import InterestModel
from models.mortality.basis import Basis
from models.mortality.groups import Grouping
from models.mortality.table import LifeTable
from monitor.context import Context
from monitor.liabilities.base import Book
from monitor.study import Study

if TYPE_CHECKING:
    from monitor.inputs.experience import Observed
    from monitor.trend.settings import TrendData

__all__ = ["Inputs"]


@dataclass(frozen=True, eq=False, repr=False)
class Inputs:
    """What a study's files hold. Printing it gives the report of `monitor check`.

    `basis` is the study's own table and `model` the specification of its update.
    """

    study: Study
    context: Context
    basis: Basis | None = None
    observed: "Observed | None" = None
    model: UpdatingModel | None = None
    population: "TrendData | None" = None
    interest: InterestModel | None = None
    books: dict[str, Book] = field(default_factory=dict)

    @property
    def warnings(self) -> list[str]:
        """What is suspicious in the files but did not stop their use."""
        accounts = [] if self.observed is None else [self.observed.reconciliation]
        accounts += [account for book in self.books.values() for account in book.reconciliations()]
        several = len({account.name for account in accounts}) > 1
        of_rows = [f"{each.name}: {text}" if several else text for each in accounts for text in each.warnings]
        return list(dict.fromkeys([*self.file_warnings, *of_rows]))

    @property
    def file_warnings(self) -> list[str]:
        """The warnings about how files were read; the reconciliation has those about their rows."""
        found = [(reading.name, text) for reading in self.context.readings for text in reading.warnings]
        return [text if name in text else f"{name}: {text}" for name, text in found]

    def against(self, base: Basis) -> "Inputs":
        """The same inputs, with the experience and its model measured on another mortality."""
        if self.observed is None or self.study.update is None:
            return self
        model = self.study.update.specification(self.context, base)
        return replace(self, observed=self.observed.against(base), model=model)

    def __repr__(self) -> str:
        parts = {
            "Study": _plan(self.study, self.context),
            "Files": [f"{file.name}: {', '.join(file.how) or 'as given'}" for file in self.context.readings],
        }
        if self.basis is not None:
            parts["Basis"] = list(self.basis.description)
        if self.observed is not None:
            parts["Experience"] = self.observed.reconciliation.lines()
        if self.observed is not None and self.basis is not None:
            parts["Against the table"] = _actual_and_expected(self.observed)
        parts["Population"] = [] if self.population is None else [self.population.description]
        parts["Interest"] = [] if self.interest is None else [self.interest.description]
        for name, book in self.books.items():
            rows = [line for account in book.reconciliations() for line in account.lines()]
            parts[f"Liability {name}"] = [book.description, *rows]
        parts["Warnings"] = self.file_warnings
        paragraphs = ["\n  ".join([title, *lines]) for title, lines in parts.items() if lines]
        return "\n\n".join([self.study.general.name, *paragraphs])


def prepare(study: Study, context: Context) -> Inputs:
    inputs = read_assumptions(study, context)
    return with_books(inputs, None if inputs.observed is None else inputs.observed.experience.grouping)


def read_assumptions(study: Study, context: Context) -> Inputs:
    """All that bears on mortality and interest, but not yet the liabilities."""
    context.progress("Reading the inputs")
    if study.reading is not None:
        context.record(study.reading)
    basis = None if study.basis is None else study.basis.read(context)
    population = None if study.trend is None else study.trend.read(context)
    observed = model = None
    if study.experience is not None and study.update is not None:
        standard = basis or _stand_in(population)
        observed = study.experience.read(context, standard)
        model = study.update.specification(context, standard)
    context.valuation_date = _valuation_date(context, basis, observed, population)
    interest = None if study.interest is None else study.interest.read(context)
    return Inputs(study, context, basis, observed, model, population, interest)


def with_books(inputs: Inputs, experience_groups: Grouping | None) -> Inputs:
    """The same inputs with the liabilities read, in every group that the mortality will tell apart."""
    groupings = [part.grouping for part in (inputs.basis, inputs.population) if part is not None]
    groupings += [] if experience_groups is None else [experience_groups]
    grouping = reduce(Grouping.join, groupings) if groupings else None
    books = {
        liability.name: liability.read(inputs.context, grouping) for liability in inputs.study.liabilities
    }
    inputs = replace(inputs, books=books)
    if inputs.basis is not None:
        for book in books.values():
            book.check(inputs.basis)
    for analysis in inputs.study.analyses.values():
        analysis.check(inputs)
    return inputs


def _stand_in(population: "TrendData | None") -> Basis:
    """A basis with the population's groups, to read the experience by until the trend has been fitted."""
    table = LifeTable(np.array([0.01]), closure="constant-force", name="The population's own rates")
    if population is None or not population.grouping.columns:
        return Basis(table)
    return Basis(dict.fromkeys(population.grouping.labels, table), by=population.grouping.columns[0])


def _valuation_date(
    context: Context, basis: Basis | None, observed: "Observed | None", population: "TrendData | None"
) -> date | None:
    """The study's own, or else the last day of its data."""
    if context.valuation_date is not None:
        return context.valuation_date
    if observed is not None and observed.end is not None:
        return observed.end
    if population is not None:
        return date(population.last_year, 12, 31)
    if basis is not None and basis.improves:
        raise InputError("A basis with improvement needs `valuation_date` under [study].")
    return None


def _plan(study: Study, context: Context) -> list[str]:
    """What a run would do, since much of it may come from defaults."""
    lines = []
    if context.valuation_date is not None:
        source = "" if study.general.valuation_date else ", the last day of the data"
        lines.append(f"The valuation date is {context.valuation_date}{source}.")
    if study.update is not None:
        lines.append(f'The experience updates the assumption by the model "{study.update.model}".')
    return [*lines, f"{context.draws:,} draws, from the seed {context.seed}."]


def _actual_and_expected(observed: "Observed") -> list[str]:
    return [
        f"{row.group}: {row.deaths:,.0f} deaths in {row.exposure:,.0f} years, {row.expected:,.1f} expected"
        + (f", A/E {row.ratio:.1%}" if row.expected > 0 else "")
        for row in observed.experience.ratios("group").itertuples()
    ]
