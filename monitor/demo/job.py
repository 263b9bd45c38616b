"""The demo's files, and its history of updates."""

import hashlib
from collections.abc import Callable
from datetime import date, timedelta
from importlib import resources
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from models.errors import InputError
from monitor import folders
from monitor.demo.scheme import simulated_members
from monitor.history.job import update
from monitor.history.monitored import Monitored
from monitor.history.store import ARCHIVE, PREVIOUS
from monitor.inputs.basis import read_basis
from monitor.study import load_study

LIVES = 20_000
FIRST_YEAR, LAST_YEAR = 2016, 2025
SHIFT_YEAR, SHIFTED_FACTOR = 2023, 0.8
EARLIER_UPDATES = (2022, 2024)
INCREASE = 0.02
REPORTING_DELAY = timedelta(days=4)
STUDY, MEMBERS = "study.toml", "simulated_members.csv"
QUICKLY = {"chain_length": 500}


def check_destination(out: Path) -> None:
    """The demo invites changes to its files, so a second demo must not write over those."""
    folders.check_destination(out)
    found = {
        name: (out / name).read_bytes() for name in (STUDY, MEMBERS, folders.SUMMARY) if (out / name).exists()
    }
    changed = {
        STUDY: STUDY in found and found[STUDY] != _study(),
        MEMBERS: MEMBERS in found
        and hashlib.sha256(found[MEMBERS]).hexdigest().encode() not in found[folders.SUMMARY],
        "history": (out / "history" / PREVIOUS).exists(),
    }
    for name in filter(changed.get, changed):
        raise InputError(f"{out / name} is not as the demo left it, and would be lost. Name another --out.")


def run_demo(progress: Callable[[str], None]) -> tuple[Monitored, dict[str, bytes]]:
    """The last update, and the files to keep beside it so that a user can change them and update again."""
    progress("Simulating a pension scheme")
    basis = read_basis({"M": "soa:3534", "F": "soa:3533"})
    members = simulated_members(
        basis, LIVES, FIRST_YEAR, LAST_YEAR, lambda time: 1 if time < SHIFT_YEAR else SHIFTED_FACTOR, 1
    )
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / STUDY).write_bytes(_study())
        for year in (*EARLIER_UPDATES, LAST_YEAR):
            progress(f"Updating with the extract of {year}")
            _extract(members, year).to_csv(folder / MEMBERS, index=False, lineterminator="\n")
            earlier = {"study": {"valuation_date": date(year, 12, 31), "draws": 500}, "update": QUICKLY}
            study = load_study(folder / STUDY, **({} if year == LAST_YEAR else earlier))
            result = update(study, folder / "history", progress=progress if year == LAST_YEAR else None)
        return result, {name: (folder / name).read_bytes() for name in (STUDY, MEMBERS, f"history/{ARCHIVE}")}


def _study() -> bytes:
    return resources.files("monitor.demo").joinpath(STUDY).read_bytes()


def _extract(members: pd.DataFrame, year: int) -> pd.DataFrame:
    """The member file at the end of a year: that year's pensions, without the deaths not yet reported."""
    today = pd.Timestamp(year, 12, 31)
    known = members["exit_date"] <= today - REPORTING_DELAY
    return members.assign(
        exit_date=members["exit_date"].where(known),
        status=members["status"].where(known, "alive"),
        amount=(members["amount"] * (1 + INCREASE) ** (year - LAST_YEAR)).round(2),
    )[members["entry_date"] <= today]
