"""What the outputs say about the data: the reconciliation, the totals by group, and the method."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from models.mortality.experience import COUNTS, Experience
from monitor.findings import Findings
from monitor.inputs.reconciliation import KINDS, Reconciliation, row_numbers
from monitor.report.blocks import Block, Bullets, Grid, Note, Section
from monitor.report.words import counted, listed

if TYPE_CHECKING:
    from monitor.inputs.observed import Observed

ROWS_LISTED = 100_000


def reconciliation_blocks(reconciliation: Reconciliation) -> list[Block]:
    """The account of one file's rows, with its notes and warnings."""
    rows = [("Read", reconciliation.records, ""), ("Used", reconciliation.used, "")] + [
        (f"{KINDS[kind]}: {reason}", len(numbers), row_numbers(numbers))
        for kind, reason, numbers in reconciliation.reasons()
    ]
    account = pd.DataFrame(rows, columns=["Outcome", "Rows", "Row numbers"])
    return [
        Grid(
            f"What became of each row of {reconciliation.name}",
            account if reconciliation.excluded else account.drop(columns="Row numbers"),
            {"Rows": ",.0f"},
        ),
        *([Bullets(reconciliation.notes)] if reconciliation.notes else []),
        *(Note(warning) for warning in reconciliation.warnings),
    ]


def experience_findings(observed: "Observed", weights: Mapping[int, float], delayed: bool) -> Findings:
    experience, reconciliation = observed.experience, observed.reconciliation
    totals = experience.totals("group").to_dataframe()
    shown = [name for name in totals if name in COUNTS or name.removeprefix("amount_") in COUNTS]
    summary = {
        "records": reconciliation.records,
        "used": reconciliation.used,
        "excluded": reconciliation.excluded,
        "bad_rows": reconciliation.bad_rows,
        "start": observed.start and observed.start.isoformat(),
        "end": observed.end and observed.end.isoformat(),
        "exposure_kind": experience.exposure_kind,
        "groups": totals[shown].to_dict("index"),
        "warnings": list(reconciliation.warnings),
    }
    answers, sheets = [], {"Experience": experience.to_dataframe()}
    if reconciliation.bad_rows:
        left_out = f"{counted(reconciliation.bad_rows, 'bad row')} of {reconciliation.records:,}"
        answers.append(Note(f"The experience leaves out {left_out}; the reconciliation gives the reasons."))
    blocks = reconciliation_blocks(reconciliation)
    if reconciliation.excluded:
        sheets["Excluded rows"] = reconciliation.to_dataframe().head(
            max(ROWS_LISTED, reconciliation.bad_rows)
        )
        listing = len(sheets["Excluded rows"])
        which = (
            "every excluded row"
            if listing == reconciliation.excluded
            else f"the first {listing:,} excluded rows"
        )
        blocks.insert(1, f"The workbook lists {which} by number.")
    return Findings(
        summary={"experience": summary},
        answers=answers,
        sections=[Section("Data reconciliation", blocks)],
        methods=[_method(observed), *_weighting(experience, weights)],
        limits=[_DELAY_LIMIT] if delayed else [],
        sheets=sheets,
    )


_DELAY_LIMIT = (
    "The delay curve for late-reported deaths is treated as known and as unchanged over the study. Deaths "
    "reported later than the longest delay that the data could show are not allowed for."
)


def _method(observed: "Observed") -> str:
    experience = observed.experience
    opening = f"The experience is {observed.kind}, on {experience.exposure_kind} exposure."
    counting = ""
    if "dates" in observed.kind:
        counting = (
            " The days of entry and exit are both exposed, as are the study's first and last. A day is one "
            "part in the number of days in that year of age, and a birthday of 29 February falls on the "
            "28th in common years."
        )
    rate = "force of mortality" if experience.exposure_kind == "central" else "probability of death"
    cells = "age and calendar year" if experience.dated else "age"
    return f"{opening}{counting} Expected deaths are the exposure times the basis's {rate} at each {cells}."


def _weighting(experience: Experience, weights: Mapping[int, float]) -> list[str]:
    if "weight" not in experience.cells:
        return []
    years = listed(f"{year} at {100 * weight:g}%" for year, weight in sorted(weights.items()) if weight < 1)
    return [f"The update weights the experience of {years}. Totals and A/E ratios show those years in full."]
