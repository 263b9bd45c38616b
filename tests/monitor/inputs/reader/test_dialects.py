"""Write a table in any dialect, and read the same table back."""

import csv
import io
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

from models.errors import InputError
from monitor.inputs.table import ReadOptions, read_table

NAMES = ("member", "sex", "birth_date", "exit_date", "amount", "scheme")
HEADERS = (
    NAMES,
    ("Policy No.", "GENDER", "Date of Birth", " Exit Date ", "Pension (£ p.a.)", "Scheme"),
    ("Mitgliedsnummer", "Geschlecht", "Geburtsdatum", "Austritt", "Rente [EUR]", "SCHEME"),
)
SEXES = ({"M": "M", "F": "F"}, {"M": " male", "F": "FEMALE"}, {"M": "männlich", "F": "Weiblich"})
DATES = {
    "%Y-%m-%d": None,
    "%Y/%m/%d 00:00:00": None,
    "%Y%m%d": None,
    "%d-%b-%Y": None,
    "%B %d, %Y": None,
    "serial": None,
    "%d/%m/%Y": "dmy",
    "%d.%m.%Y": "dmy",
    "%d%m%Y": "dmy",
    "%m/%d/%Y": "mdy",
}
MARKS = ((".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u00a0"))

days = st.dates(date(1910, 1, 1), date(2040, 12, 31))
members = st.tuples(
    st.integers(0, 999_999).map("{:06}".format),
    st.sampled_from("MF"),
    days,
    st.none() | days,
    st.integers(-(10**8), 10**10).map(lambda number: number / 1000) | st.integers(0, 10**6).map(float),
    st.sampled_from(["A", "Müller; Söhne", 'the "old" one', "a, b", "Total", "two\nlines", "=1+1", "NA"]),
)
tables = st.lists(members, min_size=1, max_size=6)
dialects = st.fixed_dictionaries(
    {
        "headers": st.sampled_from(HEADERS),
        "sexes": st.sampled_from(SEXES),
        "dates": st.sampled_from(list(DATES)),
        "no_date": st.sampled_from(["", "9999-12-31", "NULL"]),
        "marks": st.sampled_from(MARKS),
        "currency": st.sampled_from(["{}", "{} €", "CHF {}"]),
        "titles": st.sampled_from([[], [["Members by sex, amount and scheme"], []], [["Sex:", "both"]]]),
        "footer": st.sampled_from([[], [[], ["Source: payroll", "2024"]], [["Total", "", "", "", "9", ""]]]),
        "gap": st.booleans(),
        "delimiter": st.sampled_from(",;\t|"),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "newline": st.sampled_from(["\n", "\r\n"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    }
)
# Shrinking a failure takes minutes here, and the tables are small already.
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=120, phases=[Phase.generate])


def written_date(day, dialect):
    if day is None:
        return dialect["no_date"]
    return (
        str((day - date(1899, 12, 30)).days)
        if dialect["dates"] == "serial"
        else day.strftime(dialect["dates"])
    )


def written_amount(amount, dialect):
    decimal, thousands = dialect["marks"]
    text = f"{amount:,.3f}".removesuffix(".000").translate({ord("."): decimal, ord(","): thousands})
    return dialect["currency"].format(text)


def lay_out(rows, dialect):
    """All the rows of the file, and the numbers of those that are data."""
    lines, numbers = [*dialect["titles"], dialect["headers"]], []
    for row in rows:
        lines += [[], row] if dialect["gap"] else [row]
        numbers.append(len(lines))
    return lines + dialect["footer"], numbers


def write_text(path, table, dialect):
    rows = [
        [
            member,
            dialect["sexes"][sex],
            *(written_date(day, dialect) for day in (birth, end)),
            written_amount(amount, dialect),
            scheme,
        ]
        for member, sex, birth, end, amount, scheme in table
    ]
    lines, numbers = lay_out(rows, dialect)
    text = io.StringIO()
    style = {
        "delimiter": dialect["delimiter"],
        "quoting": dialect["quoting"],
        "lineterminator": dialect["newline"],
    }
    csv.writer(text, **style).writerows(lines)
    path.write_bytes(text.getvalue().encode(dialect["encoding"]))
    return numbers


def read_back(source, **options):
    table = read_table(source, ReadOptions(**options), wanted=NAMES)
    columns = (
        table.text("member"),
        table.sex(),
        table.dates("birth_date"),
        table.dates("exit_date", required=False),
        table.numbers("amount"),
        table.text("scheme"),
    )
    return list(zip(*(column.tolist() for column in columns), strict=True)), table.rows.tolist()


@seeded
@given(tables, dialects)
def test_text_reads_back_or_stops_at_a_setting_that_resolves_it(tmp_path_factory, table, dialect):
    # Between commas, a bare 1.234 is by rule a decimal.
    assume((dialect["delimiter"], dialect["marks"], dialect["currency"]) != (",", (",", "."), "{}"))
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    numbers = write_text(path, table, dialect)
    truth, options = {"date_order": DATES[dialect["dates"]], "decimal": dialect["marks"][0]}, {}
    while True:
        try:
            found = read_back(path, **options)
            break
        except InputError as error:
            named = [name for name in truth if f"Set `{name}`" in str(error) and name not in options]
            assert named, error
            options[named[0]] = truth[named[0]]
    assert found == (table, numbers)


@settings(seeded, max_examples=20)
@given(tables, dialects)
def test_workbooks_read_back(tmp_path_factory, table, dialect):
    book, path = openpyxl.Workbook(), tmp_path_factory.getbasetemp() / "dialect.xlsx"
    book.active.append(["Notes on the data"])
    sheet = book.create_sheet("Data")
    lines, numbers = lay_out(table, dialect)
    for row, line in enumerate(lines, 1):
        for column, value in enumerate(line, 2):
            cell = sheet.cell(row, column, value)
            if value == "=1+1":
                cell.data_type = "s"
    book.save(path)
    assert read_back(path) == (table, numbers)


@settings(seeded, max_examples=20)
@given(tables, st.sampled_from([None, "UTC", "Pacific/Auckland"]))
def test_frames_and_parquet_read_back_and_the_frame_is_untouched(tmp_path_factory, table, zone):
    frame = pd.DataFrame(table, columns=NAMES).astype({"sex": "category"})
    frame["birth_date"] = (pd.to_datetime(frame["birth_date"]) + pd.Timedelta(hours=5)).dt.tz_localize(zone)
    frame = frame.set_index("member")
    before, path = frame.copy(), tmp_path_factory.getbasetemp() / "dialect.parquet"
    frame.to_parquet(path)
    assert read_back(frame) == read_back(path) == (table, list(np.arange(len(table)) + 1))
    pd.testing.assert_frame_equal(frame, before)
