"""Damage small files at random and read them. Anything but a table or an `InputError` is a fault.

python benchmarks/validation/fuzz_readers.py [SECONDS] [SEED]
"""

import faulthandler
import io
import random
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from contextlib import suppress
from datetime import date
from pathlib import Path

import pandas as pd

from models.errors import InputError
from monitor.inputs.table import ReadOptions, read_grids, read_table

HANG_SECONDS = 20
WANTED = ("member", "sex", "birth_date", "exit_date", "amount", "age", "year", "deaths", "qx")
TEXTS = (
    'member,sex,birth_date,exit_date,amount\n007,M,1950-04-23,,"£1,200.50"\n008,F,1948-01-02,9999-12-31,3\n',
    "Bestand\n\nid;sex;Geburtsdatum;Rente\n1;w;23.04.1950;1.234,5\n2;m;3. Mai 50;7 €\nSumme;;;1.241,5\n",
    "Deaths by age\n\n Year  Age  Deaths\n 1950  109  1.50\n 1950  110+  .\n",
    "age\tqx (%)\tbirth_date\n60-64\t1.2\t18376\n65 Jahre\t2%\t19500423\n\nSource: simulated\n",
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


def damaged_files(rng):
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


def main(seconds=30, seed=0):
    warnings.simplefilter("error")
    rng, outcomes, deadline = random.Random(seed), Counter(), time.monotonic() + seconds
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input"
        for data in damaged_files(rng):
            if time.monotonic() > deadline:
                break
            path.write_bytes(data)
            options = rng.choice(OPTIONS)
            faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
            try:
                read_every_way(path, ReadOptions(**options))
                outcomes["read"] += 1
            except InputError:
                outcomes["refused"] += 1
            except KeyboardInterrupt:
                raise
            except BaseException:  # A panic in a compiled library is not an Exception.
                outcomes["faults"] += 1
                print(options, data[:200], traceback.format_exc(limit=-2), sep="\n")
    faulthandler.cancel_dump_traceback_later()
    print(f"{outcomes['read']:,} read, {outcomes['refused']:,} refused, {outcomes['faults']:,} faults")
    return outcomes["faults"] > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
