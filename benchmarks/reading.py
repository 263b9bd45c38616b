"""A clean simulated census, read and checked, against a plain pandas read with date parsing."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from timing import best_time, in_new_process, peak_gigabytes, show

from monitor.inputs.census import dated_census
from monitor.inputs.experience import ExperienceSettings

ROWS = 1_000_000
DATES = ["birth_date", "entry_date", "exit_date"]


def write_census(path, rows):
    rng = np.random.default_rng(1)
    entry = np.datetime64("2005-01-01") + rng.integers(5000, size=rows)
    status = rng.choice(["alive", "dead", "withdrawn"], rows, p=[0.7, 0.2, 0.1])
    columns = {
        "member": np.char.add("M", np.arange(rows).astype(str)),
        "sex": rng.choice(["M", "F"], rows),
        "birth_date": np.datetime64("1925-01-01") + rng.integers(15_000, size=rows),
        "entry_date": entry,
        "exit_date": pa.array(entry + rng.integers(2000, size=rows), mask=status == "alive"),
        "status": status,
        "amount": rng.lognormal(8.5, 0.8, rows).round(2),
    }
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))


def read_census(path):
    """All that a study does before it counts exposure: hashing, parsing, and the checks of every row."""
    settings = ExperienceSettings(file=path, end="2024-12-31")
    remarks = settings.open()
    return dated_census(remarks, settings, None, select=False)[0], remarks.table.sex()


def check_equal(ours, frame):
    spells, sex = ours
    left = frame["exit_date"].notna().to_numpy()
    assert (spells.birth == frame["birth_date"]).all() and (spells.entry == frame["entry_date"]).all()
    assert (spells.exit[left] == frame["exit_date"][left]).all()
    assert (spells.died == (frame["status"] == "dead")).all() and (np.asarray(sex) == frame["sex"]).all()
    np.testing.assert_allclose(spells.amount, frame["amount"], rtol=1e-15)


def extra_memory(path, tiny):
    """In a new process: how far one read raises the peak, once all code is loaded."""
    read_census(tiny)
    before = peak_gigabytes()
    read_census(path)
    return peak_gigabytes() - before


def main():
    with tempfile.TemporaryDirectory() as folder:
        sizes = (100, ROWS // 10, ROWS)
        tiny, small, large = paths = [Path(folder) / f"{rows}.csv" for rows in sizes]
        # A child starts with its parent's peak memory, so all that is large is done in children at first.
        in_new_process(__file__, "write", *paths)
        less, more = (float(in_new_process(__file__, "memory", path, tiny)) for path in (small, large))
        read_census(tiny)
        plain, frame = best_time(lambda: pd.read_csv(large, parse_dates=DATES), 5)
        ours, census = best_time(lambda: read_census(large), 5)
        tenth, _ = best_time(lambda: read_census(small), 5)
    check_equal(census, frame)
    show(f"{ROWS:,} rows against pandas", ours / plain, at_most=2, detail=f"{ours:.2f} s and {plain:.2f} s")
    show("Time for ten times the rows", ours / tenth, at_most=12, detail=f"{ours:.2f} s and {tenth:.2f} s")
    show("Memory for ten times the rows", more / less, at_most=12, detail=f"{more:.3f} GB and {less:.3f} GB")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", *files]:
            for file in files:
                write_census(file, int(Path(file).stem))
        case ["memory", path, tiny]:
            print(extra_memory(path, tiny))
        case _:
            main()
