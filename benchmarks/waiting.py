"""How long a user waits: for help, and for a whole run beside its sampler alone."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import best_time, show

import monitor
from monitor.demo.scheme import simulated_members

LIVES = 25_000
TABLES = {"M": "soa:3534", "F": "soa:3533"}
STUDY = """
[study]
valuation_date = 2024-12-31

[experience]
file = "members.csv"
start = 2019-01-01
by = ["sex"]

[basis]
table = { M = "soa:3534", F = "soa:3533" }

[interest]
rate = 0.04

[[liability]]
name = "pensions"
file = "members.csv"
frequency = 12
"""
SAMPLER_ALONE = """
import pymc, xarray
from models.bayes.dynamic import Dynamic
from models.mortality.experience import Experience
from models.mortality.groups import Grouping
cells = xarray.load_dataset("cells.nc", engine="h5netcdf")
Dynamic().sample(Experience(cells, Grouping.of({"sex": cells["group"].values})), seed=0)
"""


def seconds(*arguments, folder=None, repeats=3):
    environment = os.environ | ({"MONITOR_CACHE_DIR": str(folder / "cache")} if folder else {})
    command = [sys.executable, *arguments]
    return best_time(
        lambda: subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True), repeats
    )[0]


def main():
    ours, bare = seconds("-m", "monitor", "--help", repeats=10), seconds("-c", "import typer", repeats=10)
    show(
        "monitor --help over Python with Typer",
        ours / bare,
        at_most=3,
        detail=f"{ours:.3f} s and {bare:.3f} s",
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        members = simulated_members(monitor.read_basis(TABLES), LIVES, 2019, 2024, lambda time: 0.9, seed=1)
        members.to_csv(folder / "members.csv", index=False)
        (folder / "study.toml").write_text(STUDY)
        monitor.check(folder / "study.toml").observed.experience.cells.to_netcdf(
            folder / "cells.nc", engine="h5netcdf"
        )
        run = ("-m", "monitor", "run", "study.toml")
        seconds(*run, folder=folder, repeats=1)  # compiles what is not yet compiled, and stores the posterior
        whole = seconds(*run, "--no-cache", folder=folder, repeats=2)
        alone = seconds("-c", SAMPLER_ALONE, folder=folder, repeats=2)
        again = seconds(*run, folder=folder, repeats=1)
    show(
        f"A whole run on {LIVES:,} lives over importing PyMC and sampling",
        whole / alone,
        at_most=2,
        detail=f"{whole:.1f} s and {alone:.1f} s",
    )
    show("A run that reuses the posterior over a whole run", again / whole, detail=f"{again:.1f} s")


if __name__ == "__main__":
    main()
