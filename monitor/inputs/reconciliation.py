"""What became of every row of a file."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from models import plots
from models.arrays import Booleans, Integers
from models.results import Axes, Displayed
from monitor.inputs.table import Table
from monitor.report.words import counted

__all__ = ["Reconciliation"]

ROWS_QUOTED = 8
KINDS = {"bad": "Bad", "outside": "Sound but not used"}


@dataclass(frozen=True, eq=False, repr=False)
class Reconciliation(Displayed):
    """Each of the `records` read from the file `name` is used, or excluded for exactly one reason.

    `bad` rows cannot be right; rows `outside` are sound but have no part in the study. Both give the file's
    row numbers by reason. `notes` say how the file was understood, and `warnings` what is suspicious in it.
    """

    name: str
    records: int
    bad: Mapping[str, Integers] = field(default_factory=dict)
    outside: Mapping[str, Integers] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def bad_rows(self) -> int:
        return sum(len(rows) for rows in self.bad.values())

    @property
    def excluded(self) -> int:
        return self.bad_rows + sum(len(rows) for rows in self.outside.values())

    @property
    def used(self) -> int:
        return self.records - self.excluded

    def reasons(self) -> Iterator[tuple[str, str, Integers]]:
        """The kind ("bad" or "outside"), the reason and the row numbers of each set of excluded rows."""
        for kind, reasons in (("bad", self.bad), ("outside", self.outside)):
            for reason, rows in reasons.items():
                yield kind, reason, rows

    def lines(self) -> list[str]:
        """The whole reconciliation as plain text."""
        read = counted(self.records, "row")
        return [
            f"{self.name}: {read} read, {self.used:,} used, {self.excluded:,} excluded.",
            *(f"{KINDS[kind]}, {reason}: {quoted(rows)}." for kind, reason, rows in self.reasons()),
            *self.notes,
            *(f"Warning: {warning}" for warning in self.warnings),
        ]

    def to_dataframe(self) -> pd.DataFrame:
        """Every excluded row's number, with its kind and reason."""
        parts = [
            pd.DataFrame({"row": rows, "kind": kind, "reason": reason})
            for kind, reason, rows in self.reasons()
        ]
        return (
            pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["row", "kind", "reason"])
        )

    def _draw(self, axes: Axes) -> None:
        labels = ["Used", *(textwrap.fill(f"{KINDS[kind]}: {why}", 30) for kind, why, _ in self.reasons())]
        counts = [self.used, *(len(rows) for *_, rows in self.reasons())]
        colours = [plots.UPDATED, *[plots.ALERT] * len(self.bad), *[plots.BASIS] * len(self.outside)]
        axes.bar_label(axes.barh(labels, counts, height=0.5, color=colours), fmt="{:,.0f}", padding=3)
        axes.set(xlabel=f"Rows of {self.name}", ylim=(len(counts) - 0.4, -0.6), xmargin=0.15)
        plots.whole_axis(axes)

    def _headlines(self) -> list[str]:
        return self.lines()

    def _shown(self) -> pd.DataFrame:
        return pd.DataFrame()  # the lines quote the rows

    def __repr__(self) -> str:
        return "\n".join(self.lines())


@dataclass
class Remarks:
    """The notes and warnings about one file, gathered while it is read."""

    table: Table
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def suspect(self, rows: Booleans, what: str, consequence: str) -> None:
        """Warn about those of these rows that are not already rejected."""
        if (rows := rows & self.table.kept).any():
            self.warnings.append(f"{what}: {quoted(self.table.rows[rows])}. {consequence}")

    def reconcile(self, outside: Mapping[str, Booleans]) -> Reconciliation:
        """`outside` marks kept rows by reason. A row goes under the first that marks it."""
        table = self.table
        rows, reasons = table.rows if table.kept.all() else table.rows[table.kept], {}
        left = np.ones(rows.size, np.bool_)
        for reason, marked in outside.items():
            if (marked & left).any():
                reasons[reason] = rows.compress(marked & left)
                left &= ~marked
        remarks = tuple(self.notes), tuple(self.warnings)
        return Reconciliation(table.name, len(table), dict(table.rejected), reasons, *remarks)


def row_numbers(rows: Integers) -> str:
    """ "4, 9", or the first few and how many more."""
    more = f" and {len(rows) - ROWS_QUOTED:,} more" if len(rows) > ROWS_QUOTED else ""
    return ", ".join(map(str, rows[:ROWS_QUOTED])) + more


def quoted(rows: Integers) -> str:
    return f"row {rows[0]}" if len(rows) == 1 else f"{len(rows):,} rows ({row_numbers(rows)})"
