"""Headers, rows that are not data, and rows that are damaged."""

import numpy as np
import pytest

from models.errors import InputError
from monitor.inputs import limits
from monitor.inputs.table import read_grids, read_table
from tests.support import shared

GROUPED = "age,deaths,exposure\n60,1,100.5\n61,2,200\n62,4,300\n"
CENSUS = "member,birth_date,amount,exit_date\nA1,1950-01-02,10,\nA2,1951-01-02,20,2020-01-01\n"


@pytest.mark.parametrize(
    "footer",
    [
        "Total,7,600.5",
        "All ages,7,600.5",
        ",7,600.5",
        "Grand total,7",
        "\nSource: ONS, 2020, 3, 4",
        "* provisional\n(3 rows affected)",
        "\nConfidential",
        "\nPrinted on,2024-01-01",
        "age,deaths,exposure",
        ",,\n  \n",
    ],
)
def test_what_is_not_data_is_left_out(read, footer):
    table = read(GROUPED + footer)
    assert table.numbers("deaths").tolist() == [1, 2, 4]
    assert ("left out" in str(table.reading.how)) == any(map(str.isalnum, footer))


@pytest.mark.parametrize(
    "last", ["63 and over,5,50", "63 and over,,", "Not known,5,50", ",5,50", "\n63,5,50"]
)
def test_data_are_not_taken_for_a_footnote(read, last):
    assert len(read(GROUPED + last)) == 4


def test_a_total_needs_more_than_its_label(read):
    text = "sex,age,deaths\nM,60,1\nF,60,2\nTotal,60,{}\nM,61,4\nF,61,5\nTotal,61,9\n"
    assert read(text.format(3)).rows.tolist() == [2, 3, 5, 6]
    doubtful = read(text.format(30))
    assert len(doubtful) == 6
    assert "rows 4, 7" in doubtful.reading.warnings[0]
    assert len(read("sex,age,deaths\nTotal,60,1\nTotal,61,2\n")) == 2


def test_a_total_that_disagrees_suggests_lost_rows(read):
    assert not read(GROUPED + "Total,7,600.5").reading.warnings
    assert "row 5" in read(GROUPED + "Total,9,800").reading.warnings[0]


@pytest.mark.parametrize("row", ["A3,1952-01-02,3", "A3", "A3,1952-01-02,1,234,", "A3,1952-01-02,1,,x\n"])
def test_a_cut_or_overfull_row_is_refused(read, row):
    with pytest.raises(InputError, match="row 4: the row has more or fewer cells"):
        read(CENSUS + row)
    assert read(CENSUS + row, exclude=True).kept.tolist() == [True, True, False]


def test_a_habit_of_dropping_or_adding_empty_cells_is_accepted(read):
    table = read(CENSUS.replace("10,", "10") + "A3,1952-01-02,30\n")
    assert table.numbers("amount").tolist() == [10, 20, 30]
    assert "rows 2, 4" in table.reading.warnings[0]
    assert read("age,deaths\n60,1,\n61,2,\n").numbers("deaths").tolist() == [1, 2]


@pytest.mark.parametrize("rows", ['A3,"1952,3,\nA4,1953,4,\n', 'A3,",3,\nA4,",4,\n'])
def test_stray_quotation_marks_do_not_swallow_rows(read, rows):
    with pytest.raises(InputError, match="row 4: a quotation mark"):
        read(CENSUS + rows)


def test_bad_rows_are_listed_once_by_their_row_in_the_file(read):
    table = read("Title\n\nage,deaths\n60,x\n\n,y\n62,\n63,-1\n64,1\n", exclude=True)
    deaths = table.numbers("deaths")
    table.ages("age")
    table.reject(deaths < 0, "deaths are negative")
    listed = {reason: rows.tolist() for reason, rows in table.rejected.items()}
    assert listed == {"deaths is not a number": [4, 6], "deaths is missing": [7], "deaths are negative": [8]}
    assert deaths[table.kept].tolist() == [1]


def test_rival_headers(read):
    with pytest.raises(InputError, match=r"column 2.*column 3.*Rename one"):
        read("age,deaths,deaths\n60,1,2\n").numbers("deaths")
    text = "age,Pension,Sum assured\n60,1,2\n"
    with pytest.raises(InputError, match="Choose one with `columns"):
        read(text).numbers("amount")
    assert read(text, columns={"amount": "sum_assured"}).numbers("amount") == [2]
    assert read("x,L(x),l(x)\n60,1,2\n").numbers("lx") == [2]


def test_mistakes_in_the_mapping(read):
    with pytest.raises(InputError, match=r'no column "Rente" for `amount`\. Its headers are "age", "deaths"'):
        read(GROUPED, columns={"amount": "Rente"})
    with pytest.raises(InputError, match="Did you mean `amount`"):
        read("age,paid\n60,1\n", columns={"amuont": "paid"})


def test_one_of_two_stacked_tables_must_be_chosen(read):
    text = "Alt,Tote,Jahre\n60,8,9\n\n" + GROUPED + "\nyear,rate\n2020,1\n"
    with pytest.raises(InputError, match="`header_row` and `last_row`"):
        read(text)
    assert read(text, header_row=4, last_row=7).rows.tolist() == [5, 6, 7]


def test_a_unit_in_a_title_is_pointed_out(read):
    assert "title in row 1 names a unit" in read("Exposure in thousands\n" + GROUPED).reading.warnings[0]


def test_spaces_and_single_columns(read):
    table = read(
        "Deaths by age, sex and year\tv6\n\n  Year  Age   Deaths\n  1950   0   1.250 \n  1950  110+  .\n"
    )
    assert table.ages("age").tolist() == [0, 110]
    np.testing.assert_array_equal(table.numbers("deaths", required=False), [1.25, np.nan])
    assert read("Date of birth\n23 April 1950\n").dates("birth_date") == [np.datetime64("1950-04-23")]
    assert read("amount\n1,5\n2\n", delimiter=";").numbers("amount").tolist() == [1.5, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"age,deaths\n", "no rows of data"),
        (b"\x81\x00\x8d\xff" * 9 + b"\x00", "is not text"),
        (b"PK\x03\x04rest", "is damaged"),
        (b"PAR1rest", "is damaged"),
        (b"\xd0\xcf\x11\xe0rest", "password-protected"),
    ],
)
def test_files_that_hold_no_table(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_encodings(read):
    content = "member,age\nŁukasz,60\n".encode("cp1250")
    assert read(content, encoding="cp1250").text("member") == ["Łukasz"]
    assert read(content).reading.how[:2] == ("Windows-1252", "commas")
    assert "garbled" in read("member,age\nИван,60\n".encode("cp1251")).reading.warnings[0]
    assert not read("member,age\nGrößé,60\n".encode("cp1252")).reading.warnings
    with pytest.raises(InputError, match="unknown"):
        read(content, encoding="klingon")


@pytest.mark.parametrize("limit", ["FILE_BYTES", "ROWS", "COLUMNS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="the limit is 2"):
        read(GROUPED)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_table(tmp_path / "absent.csv")


@pytest.mark.parametrize(
    ("name", "rows", "column", "total"),
    [
        ("ew_male_1961-2011.csv", 5151, "deaths", 14_028_946),
        ("cmi_male_pensioners_1983-2003.csv", 1239, "deaths", 341_349),
        ("flchain.csv", 7874, "death", 2169),
        ("channing.csv", 462, "cens", 176),
    ],
)
def test_real_files_give_their_published_totals(name, rows, column, total):
    table = read_table(shared(f"data/{name}"), wanted=[column])
    assert (len(table), round(np.nansum(table.numbers(column, required=False)))) == (rows, total)


def test_a_publishers_grid():
    grids = read_grids(shared("data/destatis_12621-0001_2022-2024.csv"))
    assert grids[""].numbers([10, 75], [13, 27]).tolist() == [[78.47, 83.19], [17.71, 20.91]]
    assert grids.reading.how == ("UTF-8", "semicolons", "decimal commas")
    with pytest.raises(InputError, match='row 11, column 3, value "e"'):
        grids[""].numbers(10, slice(1, 3))
