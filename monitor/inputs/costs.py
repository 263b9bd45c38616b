"""Files of health-care costs: a table of mean costs by age, or records of each person's year."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import model_validator

from models.arrays import Floats
from models.bayes.cost_curve import FEWEST_CLAIMS
from models.errors import InputError
from models.mortality.scenarios import OLDEST_AGE
from models.valuation.health.costs import AgeCosts
from monitor.context import Context
from monitor.inputs.table import FileSettings, Table, read_table
from monitor.report.words import counted

COST_HEADERS = [
    *("average cost", "mean cost", "annual cost", "yearly cost", "average annual cost", "cost per person"),
    *("total cost", "medical cost", "claim amount", "claims", "spending", "expenditure", "med"),
]
OUTLIER_SHARE = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class Claims:
    """The age and the total cost of each person's year, in the file `name`."""

    name: str
    ages: Floats
    costs: Floats


class CostFile(FileSettings):
    """A file's name alone, or a table with `file` and the usual keys for reading it."""

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str | Path | pd.DataFrame) else given

    def read_means(self, context: Context, variation: float = 0.0) -> AgeCosts:
        """One row for each age or band. Single ages with gaps between them are points on a curve."""
        table, costs = self._open()
        lower, upper = table.age_bands("age")
        sound = (lower >= 0) & (lower <= OLDEST_AGE) & (lower % 1 == 0)
        remedy = "Give the mean cost once for each age or band. For records of people, use `claims`."
        table.reject(~sound, f"this is not a whole age from 0 to {OLDEST_AGE}", column="age", remedy=remedy)
        order, overlaps = np.argsort(lower, kind="stable"), np.zeros(len(table), bool)
        overlaps[order[1:]] = lower[order[1:]] < upper[order[:-1]]
        table.reject(overlaps, "another row covers this age", column="age", remedy=remedy)
        if (gaps := lower[order[1:]] > upper[order[:-1]]).any():
            table.warn(
                f"Some ages have no cost, the first being {upper[order[:-1]][gaps][0]:g}, so the fit "
                "passes smoothly over them. If each row stands for a band, write it like 65-69."
            )
        context.record(table.reading)
        return AgeCosts(lower[order], costs[order], upper[order], variation)

    def read_claims(self, context: Context) -> Claims:
        """One row for each person and year, the years without a cost included."""
        table, costs = self._open()
        ages = table.numbers("age")
        table.reject(
            (ages < 0) | (ages >= OLDEST_AGE), f"this is not from 0 to below {OLDEST_AGE}", column="age"
        )
        if table.has("exposure"):
            remedy = "Keep the whole years, or work out mean costs by age and give them as `costs`."
            partial = np.abs(table.numbers("exposure") - 1) > 0.01
            table.reject(partial, "the record is not for one whole year", column="exposure", remedy=remedy)
        if (count := int(np.count_nonzero(costs))) < FEWEST_CLAIMS:
            raise InputError(
                f"{table.name} has {counted(count, 'record')} with a cost, but it takes {FEWEST_CLAIMS}. "
                "If these are mean costs by age, give the file as `costs`, not `claims`."
            )
        if costs.all():
            table.warn("No record is zero. If years without a claim were left out, the costs are overstated.")
        if (share := costs.max() / costs.sum()) > OUTLIER_SHARE:
            table.warn(f"Row {table.rows[costs.argmax()]} alone holds {share:.0%} of the cost. Check it.")
        context.record(table.reading)
        return Claims(table.name, ages, costs)

    def _open(self) -> tuple[Table, Floats]:
        table = read_table(
            self.file, self, wanted=["age", "cost", "exposure"], synonyms={"cost": COST_HEADERS}
        )
        costs = table.numbers("cost", required=False)
        # The usual remedy of removing the row would overstate the mean if the blank stands for no claim.
        remedy = "Fill it in, with 0 if there was none."
        table.reject(np.isnan(costs), "the cost is missing", column="cost", remedy=remedy)
        table.reject(
            costs < 0, "the cost is negative", column="cost", remedy="Set refunds against their claims."
        )
        if not costs.any():
            raise InputError(f"{table.name} has no cost above zero. Check `columns`.")
        return table, costs
