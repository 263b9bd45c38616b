from datetime import date

import numpy as np
import openpyxl
import pytest
import xlsxwriter

from models.errors import InputError
from monitor.inputs import limits
from monitor.inputs.table import ReadOptions, read_grids, read_table

ROWS = [["age", "deaths"], [60, 1], [61, 2]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


def save(path, sheets, change=lambda book: None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    change(book)
    book.save(path)


def read(path, **options):
    return read_table(path, ReadOptions(**options), wanted=["age", "deaths", "exposure", "qx", "birth_date"])


def test_the_sheet_with_the_columns_is_chosen_and_named(path):
    sheets = {"Notes": [["Age", "last birthday"]], "Old": ROWS, "Data": [["Title"], [], *ROWS]}
    save(path, sheets, lambda book: setattr(book["Old"], "sheet_state", "hidden"))
    table = read(path)
    assert table.rows.tolist() == [4, 5]
    assert table.reading.how[:3] == ("workbook", 'sheet "Data"', "header in row 3")
    assert read_grids(path)["Old"].numbers(slice(1, None), 1).tolist() == [1, 2]


def test_a_second_sheet_of_data_is_not_passed_over(path):
    save(path, {"Men": [["age", "deaths", "exposure"], [60, 5, 9]], "Women": ROWS})
    with pytest.raises(InputError, match=r'"Men", "Women"\. Choose one with `sheet`'):
        read(path)
    assert read(path, sheet="women").numbers("deaths").tolist() == [1, 2]
    with pytest.raises(InputError, match='no sheet "All"'):
        read(path, sheet="All")


@pytest.mark.parametrize(("cell", "shown"), [("=B2+1", "#formula without"), ("#DIV/0!", "#error")])
def test_a_formula_without_a_value_is_not_a_blank(path, cell, shown):
    save(path, {"Data": [*ROWS, [62, cell]]})
    with pytest.raises(InputError, match=f'sheet "Data", row 4, column "deaths", value "{shown}'):
        read(path).numbers("deaths", required=False)


def test_a_formula_counts_only_if_it_was_calculated(path):
    for value in (7, 0):
        with xlsxwriter.Workbook(path) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ROWS[0])
            sheet.write(1, 0, 60)
            sheet.write_formula(1, 1, "=3+4", None, value)
        if value:
            assert read(path).numbers("deaths") == [7]
    with pytest.raises(InputError, match="without a saved value"):
        read(path).numbers("deaths")


def test_a_percentage_is_divided_by_a_hundred_once(path):
    rows = [["age", "qx (%)"], [60, 0.011], [61, 1.234]]
    save(path, {"Data": rows}, lambda book: setattr(book["Data"]["B2"], "number_format", "0.0%"))
    assert read(path).numbers("qx", rate=True).tolist() == [0.011, 0.01234]


def test_serial_numbers_follow_the_workbooks_date_system(path):
    with xlsxwriter.Workbook(path, {"date_1904": True}) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["birth_date", 16914])
        sheet.write_datetime(2, 0, date(1950, 4, 23), book.add_format({"num_format": "dd/mm/yyyy"}))
    assert (read(path).dates("birth_date") == np.datetime64("1950-04-23")).all()


def test_dates_half_converted_by_a_spreadsheet_are_refused(path):
    save(path, {"Data": [["birth_date"], ["23/04/1950"], *([date(1950, 3, day)] for day in range(1, 7))]})
    with pytest.raises(InputError, match="swapped days and months"):
        read(path).dates("birth_date")


def test_limits(path, monkeypatch):
    save(path, {"Data": ROWS}, lambda book: book["Data"].cell(60_000, 1000, "stray"))
    with pytest.raises(InputError, match="60,000,000 cells"):
        read(path)
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="bytes when unpacked"):
        read(path)
