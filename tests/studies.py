"""Small simulated studies for the tests of the whole chain."""

import sys
from functools import cache

import monitor
from monitor import cli
from monitor.demo.scheme import simulated_members

TABLES = {"M": "soa:3534", "F": "soa:3533"}
TRUE_FACTOR = 0.75
STUDY = """
[study]
name = "Simulated scheme"
valuation_date = 2024-12-31
draws = 400
seed = 3

[experience]
file = "members.csv"
start = 2019-01-01
by = ["sex"]

[basis]
table = { M = "soa:3534", F = "soa:3533" }

[update]
model = "poisson-gamma"
prior_cv = 0.3

[interest]
rate = 0.04

[[liability]]
name = "pensions"
kind = "annuity"
file = "members.csv"
amount = "amount"
"""


@cache
def members():
    return simulated_members(monitor.read_basis(TABLES), 4000, 2019, 2024, lambda time: TRUE_FACTOR, seed=5)


def write_study(folder, text=STUDY, table=None):
    (members() if table is None else table).to_csv(folder / "members.csv", index=False)
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"


def command(*arguments):
    """The exit status of `monitor ARGUMENTS`, run in this process."""
    before, sys.argv = sys.argv, ["monitor", *map(str, arguments)]
    try:
        cli.main()
    except SystemExit as finished:
        return finished.code
    finally:
        sys.argv = before
