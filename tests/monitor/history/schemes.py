"""Small simulated schemes, and studies of them whose files are frames."""

from datetime import date
from functools import cache

import numpy as np
import pandas as pd

import monitor
from monitor.demo.scheme import simulated_members
from monitor.history.store import ARCHIVE
from monitor.plain import plain
from monitor.report.sections import alerts, history
from tests.studies import TABLES

START = date(2022, 1, 1)
YEAR_END, QUARTER_END, NEXT_YEAR_END = date(2023, 12, 31), date(2024, 3, 31), date(2024, 12, 31)


@cache
def _members():
    return simulated_members(monitor.read_basis(TABLES), 3000, 2022, 2024, lambda time: 1, seed=7)


def members():
    return _members().copy()


def census(day, table=None, *, start=START, liability=None, **sections):
    """A study as at `day`. It has annuities if `liability` gives their keys."""
    table = members() if table is None else table
    study = {
        "study": {"valuation_date": day, "draws": 100},
        "experience": {"file": table, "start": start, "by": ["sex"]},
        "basis": {"table": TABLES},
        "update": {"model": "poisson-gamma"},
    }
    if liability is not None:
        study |= {"interest": {"rate": 0.04}, "liability": [{"name": "pensions", "file": table} | liability]}
    return monitor.load_study(study, **sections)


def cells(years, factor=lambda year, sex: 1, lives=2000, seed=0):
    """Grouped experience, in which each year's deaths are the same whichever other years are asked for."""
    ages, basis = np.arange(70, 90), monitor.read_basis(TABLES)
    forces = dict(zip(basis.grouping.labels, basis.force(ages, [2000])[0, :, :, 0], strict=True))
    parts = []
    for year in years:
        random = np.random.default_rng([seed, year])
        for sex, force in forces.items():
            deaths = random.poisson(lives * force * factor(year, sex))
            parts.append(
                pd.DataFrame({"year": year, "sex": sex, "age": ages, "deaths": deaths, "exposure": lives})
            )
    return pd.concat(parts, ignore_index=True)


def grouped(table, **sections):
    study = {
        "study": {"draws": 100},
        "experience": {"file": table, "by": ["sex"]},
        "basis": {"table": TABLES},
        "update": {"model": "poisson-gamma"},
    }
    return monitor.load_study(study, **sections)


def stored(folder):
    return (folder / ARCHIVE).read_bytes()


def deaths(result):
    return float(result.update.experience.totals()["deaths"])


def deaths_until(day, table=None):
    return int(((members() if table is None else table)["exit_date"] <= pd.Timestamp(day)).sum())


def unreported(table, rows):
    """The member file before the deaths in these rows were known."""
    table = table.copy()
    table.loc[rows, ["exit_date", "status"]] = [pd.NaT, "alive"]
    return table


def said(result):
    answers = [answer for section in (alerts, history) for answer in section.findings(result).answers]
    return " ".join(getattr(answer, "text", answer) for answer in answers)


def history_of(result):
    """What the summary has under `history`, without the cost of the rest of it."""
    return plain(history.findings(result).summary["history"])
