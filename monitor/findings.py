"""What one part of a study adds to each of the outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from models.bayes.verdict import Diagnostics
from monitor.report.blocks import Note, Section


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """Each field goes to one place.

    - `summary` is merged into summary.json (for a liability, under its name).
    - `answers` join the sentences that open the report; keep them to what a board must know.
    - `sections` join its body, and `methods` and `limits` the paragraphs that close it.
    - `sheets` go into results.xlsx by sheet name, and `files` into CSV files by file name.
    - `groups` go into results.nc by group name.
    - `diagnostics`, by the name of the model, count towards `diagnostics.passed`.
    """

    summary: Mapping[str, Any] = field(default_factory=dict)
    answers: Sequence[str | Note] = ()
    sections: Sequence[Section] = ()
    methods: Sequence[str] = ()
    limits: Sequence[str] = ()
    sheets: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    files: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    groups: Mapping[str, xr.Dataset | xr.DataTree] = field(default_factory=dict)
    diagnostics: Mapping[str, Diagnostics] = field(default_factory=dict)
