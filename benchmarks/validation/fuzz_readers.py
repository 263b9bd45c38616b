"""Damage small files at random and read them. Anything but a table or an `InputError` is a fault.

python benchmarks/validation/fuzz_readers.py [SECONDS] [SEED]
"""

import faulthandler
import io
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from contextlib import suppress
from datetime import date
from functools import partial
from pathlib import Path

import pandas as pd

from models.errors import InputError
from monitor.inputs.basis import read_basis
from monitor.inputs.table import ReadOptions, read_grids, read_table
from monitor.pipeline import check

HANG_SECONDS = 20
WANTED = ("member", "sex", "birth_date", "exit_date", "amount", "age", "year", "deaths", "qx")
TEXTS = (
    'member,sex,birth_date,exit_date,amount\n007,M,1950-04-23,,"£1,200.50"\n008,F,1948-01-02,9999-12-31,3\n',
    "Bestand\n\nid;sex;Geburtsdatum;Rente\n1;w;23.04.1950;1.234,5\n2;m;3. Mai 50;7 €\nSumme;;;1.241,5\n",
    "Deaths by age\n\n Year  Age  Deaths\n 1950  109  1.50\n 1950  110+  .\n",
    "age\tqx (%)\tbirth_date\n60-64\t1.2\t18376\n65 Jahre\t2%\t19500423\n\nSource: simulated\n",
)
TABLES = (
    "Rates per 1,000\nage;male;female\n60;8,5;5,1\n61;9,5;5,75\n62+;1000;1000\n",
    "year,age,qx\n2020,60,0.01\n2020,61,0.02\n2021,60,0.009\n2021,61,0.019\n",
    "Table Name:,Simulated\nRow\\Column,1,2\n60,0.01,0.02\n61,0.02,0.03\n"
    "Table # ,2\nRow\\Column,1\n62,0.03\n",
)
XTBML = """<XTbML><TableName>Simulated</TableName>
<Table><ScalingFactor>0</ScalingFactor><AxisDef id="Age"/><AxisDef id="Duration"/><Values>
<Axis t="60"><Y t="1">0.005</Y><Y t="2">0.008</Y></Axis>
<Axis t="61"><Y t="1">0.006</Y><Y t="2">0.009</Y></Axis>
</Values></Table><Table><AxisDef id="Age"/><Values>
<Axis><Y t="62">0.01</Y><Y t="63">0.012</Y><Y t="64">1</Y></Axis></Values></Table></XTbML>"""
CENSUS = """sex,birth_date,entry_date,exit_date,status,amount
M,1950-04-23,2019-01-01,,alive,1200.50
F,1948-02-29,2019-06-01,2021-02-28,dead,300
"""
STUDY = """[study]
valuation_date = 2024-12-31
draws = 200
[experience]
file = "census.csv"
start = 2019-01-01
by = ["sex", "amount"]
bands = { amount = [500] }
ages = [60, 95]
[basis]
table = { law = "gompertz", mode = 88, dispersion = 10 }
multiplier = { M = 1, F = 0.7 }
improvement = 0.01
base_year = 2020
[update]
model = "poisson-gamma"
[interest]
rate = 0.04
[[liability]]
name = "pensions"
file = "census.csv"
frequency = 12
"""
VALUES = (
    *("0", "1", "-1", "2", "0.5", "60", "150", "2020", "1e9", "1e308", "-1e308", "nan", "inf"),
    *("true", "[]", "{}", "[[]]", "2024-12-31", "0001-01-01", "9999-12-31", '""', '"x"', "9" * 30),
)
PIECES = (
    *"\",;\t|\n\r \0.-+%‰€()'/:#²٣é\ufeff\u00a0",
    *("Total", "age", "1e999", "e-400", "9" * 30, "0000", "00:00", "Feb", "99999", "NA", "\n\n", "x" * 5000),
    *('t="e"', "<f>1</f>", "ZZZ9999999", "<!DOCTYPE x>", ' s="1"', "<v>", "NaN"),
)
OPTIONS = (
    *[{}] * 6,
    {"latest_year": 2025, "date_order": "dmy", "decimal": ","},
    {"header_row": 2},
    {"last_row": 2},
    {"delimiter": " "},
    {"encoding": "utf-16"},
    {"columns": {"amount": "age"}},
)


def damage(data, rng):
    for _ in range(rng.randint(1, 5)):
        at = rng.randrange(len(data) + 1)
        piece = rng.choice(PIECES).encode()
        insert = rng.choice([b"", piece, piece, piece, rng.randbytes(1), data[max(at - 30, 0) : at]])
        data = data[:at] + insert + data[at + rng.choice([0, 0, 0, 1, 1, 4, 12, 60]) :]
    return data


def damage_inside(workbook, rng):
    """Damage one part and pack it again, since the checksum would stop anything else at the door."""
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook)) as old, zipfile.ZipFile(packed, "w") as new:
        target = rng.choice([*old.namelist(), *["xl/worksheets/sheet1.xml"] * 10])
        for name in old.namelist():
            new.writestr(name, damage(old.read(name), rng) if name == target else old.read(name))
    return packed.getvalue()


def damage_values(text, rng):
    """Change a figure or two and keep the syntax, so that the checks behind the parser are reached."""
    for _ in range(rng.randint(1, 2)):
        figure = rng.choice(list(re.finditer(r"\d[-\d.]*|(?<== ).+", text)))
        text = text[: figure.start()] + rng.choice(VALUES) + text[figure.end() :]
    return text.encode()


def damaged_inputs(rng):
    """Each damaged file's name and contents, and the function that reads it."""
    for data in damaged_tables(rng):
        yield "input", data, partial(read_every_way, options=ReadOptions(**rng.choice(OPTIONS)))
        name, text, read = rng.choice(
            [
                ("table.csv", rng.choice(TABLES), read_rates),
                ("table.xml", XTBML, read_rates),
                ("study.toml", STUDY, check),
                ("census.csv", CENSUS, lambda path: check(path.with_name("study.toml"))),
            ]
        )
        yield name, rng.choice([damage(text.encode(), rng), damage_values(text, rng)]), read


def damaged_tables(rng):
    frame = pd.DataFrame({"age": [60, 61], "sex": ["M", None], "qx": 0.01, "birth_date": date(1950, 4, 23)})
    workbook, parquet = io.BytesIO(), frame.to_parquet()
    frame.to_excel(workbook, index=False, engine="xlsxwriter")
    while True:
        yield from (damage(text.encode(), rng) for text in TEXTS)
        yield damage(rng.choice(TEXTS).encode(rng.choice(["utf-16", "cp1252"])), rng)
        yield damage_inside(workbook.getvalue(), rng)
        yield damage(rng.choice([workbook.getvalue(), parquet]), rng)


def read_every_way(path, options):
    with suppress(InputError):
        grids = read_grids(path, options)
        for sheet in grids.names:
            grids[sheet].numbers(slice(1, None), slice(0, 1))
    table = read_table(path, options, wanted=WANTED, exclude=True)
    for name in filter(table.has, WANTED):
        for access in (table.numbers, table.dates, table.ages, table.sex, table.labels):
            with suppress(InputError):
                assert len(access(name)) == len(table)


def read_rates(path):
    with warnings.catch_warnings(category=UserWarning, action="ignore"):
        with suppress(InputError):
            read_basis({"law": "de-moivre", "limit": 110}, improvement=path, base_year=2020)
        read_basis(path)


def main(seconds=30, seed=0):
    warnings.simplefilter("error")
    rng, outcomes, deadline = random.Random(seed), Counter(), time.monotonic() + seconds
    with tempfile.TemporaryDirectory() as folder:
        for name, data, read in damaged_inputs(rng):
            if time.monotonic() > deadline:
                break
            Path(folder, "study.toml").write_text(STUDY)
            Path(folder, "census.csv").write_text(CENSUS)
            (path := Path(folder, name)).write_bytes(data)
            faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
            try:
                read(path)
                outcomes["read"] += 1
            except InputError:
                outcomes["refused"] += 1
            except KeyboardInterrupt:
                raise
            except BaseException:  # A panic in a compiled library is not an Exception.
                outcomes["faults"] += 1
                print(read, data[:700], traceback.format_exc(limit=-2), sep="\n")
    faulthandler.cancel_dump_traceback_later()
    print(f"{outcomes['read']:,} read, {outcomes['refused']:,} refused, {outcomes['faults']:,} faults")
    return outcomes["faults"] > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
