"""Files of interest rates: a list of spot rates, EIOPA's workbook of risk-free curves, and past rates."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from models.arrays import Floats
from models.errors import InputError
from models.interest.curve import LONGEST_MATURITY, YieldCurve
from monitor.context import Context
from monitor.inputs.reader.names import RATE_UNITS, unit_of
from monitor.inputs.table import Grid, Table, key, read_grids, read_table
from monitor.key_errors import nearest
from monitor.report import words

if TYPE_CHECKING:
    from monitor.interest import CurveFile, RateFile

EIOPA_SHEET = "RFR_spot_no_VA"
HIGHEST_UNMARKED = 0.15
"""A bare number above this is as likely to be a low percentage as a high decimal."""

IN_A_YEAR = {"y": 1, "m": 12, "w": 365.25 / 7, "d": 365.25}
TENOR = re.compile(r"(\d+(?:\.\d+)?) *([ymwd])(?:ears?|rs?|onths?|os?|eeks?|ays?)?", re.IGNORECASE)
HEADER_UNIT = re.compile(r"(?<![a-z])(month|week|day)s?\b", re.IGNORECASE)
MATURITY_HEADERS = ["years", "maturity years", "term years", "months", "maturity months", "term months"]


def read_curve(settings: "CurveFile", context: Context) -> YieldCurve:
    assert settings.file is not None
    grids = read_grids(settings.file, settings)
    sheet = settings.sheet or (EIOPA_SHEET if EIOPA_SHEET in grids.names else grids.names[0])
    if (corner := _eiopa_corner(grids[sheet])) is not None:
        return _eiopa_curve(grids[sheet], sheet, corner, settings, context)
    column = settings.curve or "rate"
    table = read_table(
        settings.file, settings, wanted=["maturity", column], synonyms={"maturity": MATURITY_HEADERS}
    )
    maturities, rates = _maturities(table), _rates(table, column, settings)
    order = np.argsort(maturities, kind="stable")
    order = order[maturities[order] > 0]  # a rate for no time at all discounts nothing
    if order.size == 0:
        raise InputError(f"{table.name} has no rate for a maturity above zero.")
    context.record(table.reading)
    name = f"the curve in {table.name}" if isinstance(settings.file, Path) else "a yield curve"
    return YieldCurve(maturities[order], rates[order], name)


def read_past_rates(settings: "RateFile", context: Context) -> Floats:
    """One rate for each of some consecutive years, oldest first."""
    assert settings.file is not None
    table = read_table(settings.file, settings, wanted=["year", "rate"])
    years, rates = table.numbers("year"), _rates(table, "rate", settings)
    order, step = np.argsort(years, kind="stable"), np.ones(len(table))
    step[order[1:]] = np.diff(years[order])
    remedy = "Give one rate for each year, with none left out."
    table.reject(step != 1, "this is not one year after the year before", column="year", remedy=remedy)
    context.record(table.reading)
    return rates[order]


def _maturities(table: Table) -> Floats:
    """In years, from numbers or from tenors such as 6M and 10Y."""
    tenors = [TENOR.fullmatch(text) for text in table.text("maturity")]
    if any(tenors):
        unmarked = np.array([tenor is None for tenor in tenors])
        table.reject(unmarked, "other maturities have a unit", column="maturity", remedy="Write it like 10Y.")
        years = np.array([float(tenor[1]) / IN_A_YEAR[tenor[2].lower()] for tenor in tenors if tenor])
    else:
        years = table.numbers("maturity")
        if unit := HEADER_UNIT.search(table.header("maturity") or ""):
            years = years / IN_A_YEAR[unit[1][0].lower()]
            table.note(f"maturities in {unit[1].lower()}s")
    outside = (years < 0) | (years > LONGEST_MATURITY)
    remedy = "Give the years from the valuation date."
    table.reject(outside, f"this is not from 0 to {LONGEST_MATURITY} years", column="maturity", remedy=remedy)
    repeated = np.ones(len(table), bool)
    repeated[np.unique(years, return_index=True)[1]] = False
    table.reject(repeated, "this maturity is given twice", column="maturity", remedy="Keep to one curve.")
    return years


def _rates(table: Table, column: str, settings: "RateFile") -> Floats:
    """Annual effective rates as decimals. What the file itself marks as a percentage is scaled only once."""
    rates = table.numbers(column, rate=True)
    in_header = bool(unit_of(table.header(column) or "", RATE_UNITS))
    bare = np.array([not in_header and "%" not in text for text in table.text(column)], bool)
    if settings.unit == "decimal" and in_header:
        raise InputError(f'{table.name}: the header "{table.header(column)}" contradicts `unit`. Remove one.')
    if settings.unit == "percent":
        rates = np.where(bare, rates / 100, rates)
    elif settings.unit is None and bare.any():
        doubtful = bare & ((np.abs(rates) > HIGHEST_UNMARKED) | ~bare.all())
        remedy = 'Set unit = "percent" or unit = "decimal" under [interest].'
        table.reject(doubtful, "this could be a percentage or a decimal", column=column, remedy=remedy)
        table.warn(
            f"The rates have no % sign and were read as decimals, so that the highest is {rates.max():.2%}. "
            'Confirm that with unit = "decimal", or set unit = "percent".'
        )
    if settings.compounding == "continuous":
        rates = np.expm1(np.minimum(rates, 1))
        table.note("continuously compounded")
    table.reject(np.abs(rates) >= 1, "the rate is 100% or more", column=column, remedy="Check `unit`.")
    return rates


def _eiopa_corner(grid: Grid) -> tuple[int, int] | None:
    """The row of the curves' names and the column of maturities, which holds the parameters' labels too."""
    for column, labels in enumerate(zip(*grid.cells[:14], strict=True)):
        if {"Coupon_freq", "LLP", "UFR"} <= set(labels) and labels.index("Coupon_freq") >= 2:
            return labels.index("Coupon_freq") - 2, column
    return None


def _eiopa_curve(
    grid: Grid, sheet: str, corner: tuple[int, int], settings: "CurveFile", context: Context
) -> YieldCurve:
    if settings.unit is not None or settings.compounding != "annual":
        raise InputError(f"{grid.name} has EIOPA's own conventions. Remove `unit` and `compounding`.")
    top, side = corner
    column = _eiopa_column(grid, corner, settings.curve)
    name, code = grid.cells[top][column], grid.cells[top + 1][column]
    rows = [row for row in range(top, len(grid.cells)) if grid.cells[row][side][:1].isdigit()]
    maturities, rates = grid.numbers(rows, side), grid.numbers(rows, column)
    for row in np.array(rows)[~(np.abs(rates) < 1)][:1]:
        raise InputError(
            f"{grid.name}, row {row + 1}: {name} has no usable rate. Choose another `curve` or `sheet`, "
            "or use the workbook as it was published."
        )
    reading, dated = grid.origin.reading, _eiopa_date(code)
    if dated and context.valuation_date and abs((dated - context.valuation_date).days) > 1:
        warning = (
            f"The curve is that of {words.day(dated)}, but the valuation date is "
            f"{words.day(context.valuation_date)}. Its maturities are counted from the valuation date."
        )
        reading = replace(reading, warnings=(*reading.warnings, warning))
    context.record(replace(reading, how=(*reading.how, f'EIOPA\'s curve "{name}"')))
    details = ", ".join(filter(None, [sheet, words.day(dated) if dated else ""]))
    return YieldCurve(maturities, rates, f"EIOPA's curve “{name}”" + (f" ({details})" if details else ""))


def _eiopa_column(grid: Grid, corner: tuple[int, int], curve: str | None) -> int:
    """A curve by its name, such as Euro, or by the start of its code, such as EUR."""
    top, side = corner
    names = {column: name for column, name in enumerate(grid.cells[top]) if column > side and name}
    if curve is None:
        raise InputError(f"{grid.name} needs the key `curve`. Choose from {', '.join(names.values())}.")
    for column, name in names.items():
        if key(curve) in (key(name), key(grid.cells[top + 1][column].split("_")[0])):
            return column
    raise InputError(f'{grid.name} has no curve "{curve}". {nearest(curve, names.values())}')


def _eiopa_date(code: str) -> date | None:
    """The date in a code such as EUR_31_12_2022_SWP."""
    if found := re.search(r"_(\d\d?)_(\d\d?)_(\d{4})_", code):
        with suppress(ValueError):
            return date(*map(int, reversed(found.groups())))
    return None
