"""From a simulated census in memory to A/E by calendar year, beside actxps.

    python benchmarks/exposure.py [RECORDS]

Our time includes all that a study does: reading the columns, hashing the data, checking every row and id,
and splitting at birthdays as well as new years. actxps splits only at new years, looks the rate up at the
age in the middle of each year, and counts days as parts of a calendar year. So the deaths must be equal, and
exposure and expected deaths agree to 0.5%.
"""

import json
import sys
import tempfile
import time
from datetime import date
from pathlib import Path

import numpy as np

START, END = date(2010, 1, 1), date(2019, 12, 31)
FORCE = np.exp((np.arange(125) + 0.5 - 88) / 10) / 10
REPEATS, PEER_REPEATS = 5, 2


def simulated_census(records):
    """Lives who enter at ages 55 to 80 over fifteen years, and die or withdraw."""
    import pandas as pd

    random = np.random.default_rng(1)
    entry = np.datetime64("2005-01-01") + random.integers(0, 15 * 365 - 1, records)
    age = random.uniform(55, 80, records)
    to_death = 10 * np.log1p(random.exponential(size=records) * np.exp((88 - age) / 10))
    to_withdrawal = random.exponential(50, records)
    leaving = entry + 1 + (365.25 * np.minimum(to_death, to_withdrawal)).astype(int)
    leaving += leaving == np.datetime64(START)  # actxps drops a spell that ends on the study's first day
    ended = leaving <= np.datetime64(END)
    columns = {
        "member": np.arange(records),
        "birth_date": entry - (365.25 * age).astype(int),
        "entry_date": entry,
        "exit_date": np.where(ended, leaving, np.datetime64("NaT")),
        "status": np.where(ended, np.where(to_death < to_withdrawal, "dead", "withdrawn"), "alive"),
    }
    return pd.DataFrame(columns)


def with_actxps(path):
    """Runs in the peer's environment, and prints its best time and its figures."""
    import polars as pl
    from actxps import ExposedDF

    census = pl.read_parquet(path).with_columns(pl.col("^.*_date$").cast(pl.Date))
    # On several threads a filter leaves chunks, on which its calendar-year exposure makes polars panic.
    # Joining them takes milliseconds, and lets it keep every core.
    in_chunks = pl.DataFrame.filter
    pl.DataFrame.filter = lambda frame, *conditions: in_chunks(frame, *conditions).rechunk()
    names = {"col_pol_num": "member", "col_issue_date": "entry_date", "col_term_date": "exit_date"}
    times, cpu_started = [], time.process_time()
    for _ in range(PEER_REPEATS):
        started = time.perf_counter()
        exposed = ExposedDF.expose_cy(census, END, start_date=START, default_status="alive", **names)
        days = (pl.col("cal_yr") - pl.col("birth_date")).dt.total_days() + 182
        rate = pl.lit(pl.Series(FORCE)).gather((days / 365.25).cast(pl.Int64))
        exposed.data = exposed.data.with_columns(rate=rate)
        rows = exposed.group_by("cal_yr").exp_stats(["dead"], expected="rate").data.sort("cal_yr")
        times.append(time.perf_counter() - started)
    cpu = (time.process_time() - cpu_started) / PEER_REPEATS
    figures = [rows["claims"], rows["exposure"], rows["exposure"] * rows["rate"]]
    print(
        json.dumps({"seconds": min(times), "cpu": cpu, "figures": [column.to_list() for column in figures]})
    )


def main(records):
    from peers import run_peer
    from timing import best_time, show

    from models.mortality.basis import Basis
    from models.mortality.table import LifeTable
    from monitor.context import Context
    from monitor.inputs.experience import ExperienceSettings

    basis, census = Basis(LifeTable(-np.expm1(-FORCE[:120]))), simulated_census(records)

    def study(frame):
        return ExperienceSettings(file=frame, start=START, end=END).read(Context(), basis)

    observed = study(census)
    cpu_started = time.process_time()
    ours, rows = best_time(lambda: study(census).experience.ratios("year"), REPEATS)
    cpu = (time.process_time() - cpu_started) / REPEATS
    counting, _ = best_time(lambda: observed.tabulate(basis).ratios("year"), REPEATS)
    with tempfile.TemporaryDirectory() as folder:
        census.to_parquet(path := Path(folder) / "census.parquet")
        peer = json.loads(run_peer("actxps", __file__, "--peer", path))
    np.testing.assert_array_equal(rows["deaths"], peer["figures"][0])
    np.testing.assert_allclose(rows[["exposure", "expected"]].T, peer["figures"][1:], rtol=0.005)

    for what, seconds, target in (("Census", ours, 20), ("Records already checked", counting, None)):
        detail = f"{seconds:.3f} s against {peer['seconds']:.2f} s, {records:,} records"
        show(
            f"{what} to A/E by year, against actxps",
            peer["seconds"] / seconds,
            at_least=target,
            detail=detail,
        )
    show(
        "Census to A/E by year, in processor time",
        peer["cpu"] / cpu,
        detail=f"{cpu:.3f} s against {peer['cpu']:.2f} s",
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--peer"]:
        with_actxps(sys.argv[2])
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
