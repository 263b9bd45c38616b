"""Numbers, dates, ages and categories, cell by cell."""

import numpy as np
import pandas as pd
import pytest

from models.errors import InputError
from monitor.inputs.table import parse_ages, read_table, sex_of


@pytest.mark.parametrize(
    ("cell", "number"),
    {
        "1,234.5": 1234.5,
        "1.234,5": 1234.5,
        "1 234,567": 1234.567,
        "1'234": 1234,
        "1.234.567": 1234567,
        "12,34,567": 1234567,
        "0,123": 0.123,
        "£1,234": 1234,
        "-$5.50": -5.5,
        "(12.5)": -12.5,
        "12,5-": -12.5,
        "−3": -3,
        "+3": 3,
        "'-3": -3,
        "12,50 EUR": 12.5,
        "1,5E-03": 0.0015,
        "1.1%": 0.011,
        "1,1 ‰": 0.0011,
    }.items(),
)
def test_numbers(column, cell, number):
    assert column(cell).numbers("value").tolist() == [number]


@pytest.mark.parametrize(
    "cell", ["1,23,4", "12 34", "1-2", "inf", "1e999", "12k", "#N/A", "(-1)", "£", "0x1f"]
)
def test_what_is_not_a_number(column, cell):
    with pytest.raises(
        InputError, match=r'data.csv, row 3, column "value", value ".*": value is not a number'
    ):
        column("1", cell).numbers("value")


@pytest.mark.parametrize("cells", [["1,234"], ["1.234", "12"], ["1.5", "1.5", "2,5"]])
def test_a_doubtful_decimal_mark_stops_even_when_bad_rows_are_excluded(column, cells):
    with pytest.raises(InputError, match="Set `decimal`"):
        column(*cells, exclude=True).numbers("value")


def test_what_settles_a_decimal_mark(read, column):
    assert column("1,234", decimal=",").numbers("value") == [1.234]
    assert column("1,234", decimal=".").numbers("value") == [1234]
    assert read("deaths;exposure\n1.234;0,5\n").numbers("deaths") == [1234]
    assert read("deaths,exposure\n1.234,5\n").numbers("deaths") == [1.234]
    with pytest.raises(InputError, match="Set `decimal`"):
        read("member;amount\n1.5;1.234\n").numbers("amount")


def test_two_currencies_are_not_added_up(column):
    with pytest.raises(InputError, match="both £ and €"):
        column("£5", "5 €").numbers("value")


@pytest.mark.parametrize(
    ("header", "rate"),
    {
        "qx": 2.5,
        "qx (%)": 0.025,
        "1000 qx": 0.0025,
        "qx_per_1000": 0.0025,
        "q(x) per 100,000": 2.5e-5,
    }.items(),
)
def test_a_header_gives_the_unit_of_a_rate(column, header, rate):
    assert column("2.5", "1%", header=header).numbers("qx", rate=True).tolist() == [rate, 0.01]


def test_a_header_gives_the_unit_of_an_amount(column):
    table = column("2.5", header="Pension (£000)")
    assert table.numbers("amount") == [2500]
    assert '"Pension (£000)" multiplied by 1,000' in table.reading.how
    assert not column("780", header="Age (months)").has("age")
    assert not column("2.5", header="Deaths per 1000").has("deaths")


@pytest.mark.parametrize(
    "cell",
    [
        "1950-04-23T23:30:00+02:00",
        "1950/4/23",
        "23/04/1950 12:00 AM",
        "4/23/1950",
        "23.4.1950",
        "19500423",
        "23041950",
        "4231950",
        "23APR1950:00:00:00",
        "23. April 1950",
        "Sunday, April 23rd, 1950",
        "23 avr. 1950",
        "18376",
        "18376.75",
    ],
)
def test_dates(column, cell):
    assert column(cell).dates("value") == [np.datetime64("1950-04-23")]


@pytest.mark.parametrize(
    "cell", ["1950-02-30", "31/31/1950", "1950", "65", "04/1950", "0195-04-23", "3015-04-23"]
)
def test_what_is_not_a_date(column, cell):
    with pytest.raises(InputError, match=r"row 3, .* is not a date"):
        column("1950-04-23", cell).dates("value")


def test_placeholders_are_no_date_and_do_not_settle_the_order(column):
    table = column("9999-12-31", "31/12/9999", "2958465", "00000000", "0000-00-00", "31-Dec-4712", "")
    assert np.isnat(table.dates("value", required=False)).all()
    with pytest.raises(InputError, match="Set `date_order`"):
        column("03/04/1950", "12/31/9999").dates("value", required=False)


def test_what_settles_the_order_of_day_and_month(read, column):
    april = np.datetime64("1950-04-03")
    with pytest.raises(InputError, match=r'row 3, column "value", value "03/04/1950".*Set `date_order`'):
        column("01/01/1950", "03/04/1950", exclude=True).dates("value")
    with pytest.raises(InputError, match=r"row 4, .*day first, and this one is not"):
        column("23/04/1950", "24/04/1950", "04/25/1950").dates("value")
    assert column("04/03/1950", date_order="mdy").dates("value") == [april]
    assert column("03/04/1950", header="DOB (dd/mm/yyyy)").dates("birth_date") == [april]
    table = read("birth_date,exit_date\n03/04/1950,25/12/2020\n")
    assert table.dates("birth_date") == [april]
    assert "dates day first" in table.reading.how


def test_two_digit_years_need_their_century(read):
    text = "birth_date,exit_date\n23-Apr-20,23-Apr-20\n"
    with pytest.raises(InputError, match="`latest_year`"):
        read(text).dates("birth_date")
    table = read(text, latest_year={"birth_date": 2005, "exit_date": 2020})
    assert [str(table.dates(name)[0]) for name in table.headers] == ["1920-04-23", "2020-04-23"]


def test_ages(column):
    cells = [
        "65",
        "65,5",
        "65 Jahre",
        "1 Jahr",
        "65-69",
        "70 to 74 years",
        "110+",
        "100 and over",
        "<1",
        "[60,65)",
    ]
    lower, upper = column(*cells).age_bands("value")
    assert lower.tolist() == [65, 65.5, 65, 1, 65, 70, 110, 100, 0, 60]
    assert upper.tolist() == [66, 66.5, 66, 2, 70, 75, np.inf, np.inf, 1, 65]
    assert parse_ages(["60-65", "65-70", "70+"])[1].tolist() == [65, 70, np.inf]
    assert np.isnan(parse_ages(["69-65", "65 months", "6 5", "2017-2019", "2022/24", ""])[0]).all()


def test_categories(column):
    assert column(" male", "W", "Féminin", "m.").sex("value").tolist() == ["M", "F", "F", "M"]
    assert [sex_of(text) for text in ("Males", "1", "Total")] == ["M", None, None]
    with pytest.raises(InputError, match="sex_codes"):
        column("1").sex("value")
    meanings = {"dead": ["1", "passed away"]}
    found = column("1.0", "-1", "Passed_Away", "DEAD").category("value", meanings, other="other")
    assert found.tolist() == ["dead", "other", "dead", "dead"]


def test_labels_and_identifiers(column):
    assert column("Staff", "STAFF ", "Staff", "A+", "'=A").labels("value").tolist() == [
        *["Staff"] * 3,
        "A+",
        "=A",
    ]
    table = column("007", "7", " 007", "")
    assert table.text("value", required=False).tolist() == ["007", "7", "007", ""]
    assert table.identities("value").tolist() == [0, 1, 0, -1]
    assert read_table(pd.DataFrame({"id": [9, -1, 9]})).identities("id").tolist() == [0, 1, 0]


def test_a_long_column_of_nearly_distinct_identifiers(column):
    ids = [f"{i % 3}{'-' * (i % 20)}{i}" for i in range(25_000)] + ["A" + "0" * 16, "B" + "0" * 16]
    ids += ids[::1000]
    found = column(*ids).identities("value")
    np.testing.assert_array_equal(pd.factorize(found)[0], pd.factorize(np.array(ids))[0])


def test_a_frame_of_mixed_objects_keeps_what_is_typed():
    frame = pd.DataFrame({"amount": [1.234, "1.234,5", None], "other": [[1], {}, np.inf]})
    np.testing.assert_array_equal(
        read_table(frame).numbers("amount", required=False), [1.234, 1234.5, np.nan]
    )
    with pytest.raises(InputError, match="DataFrame, row 2"):
        read_table(pd.DataFrame({"amount": [1.0, np.inf]})).numbers("amount")
