"""The cells of an xlsx workbook. Calamine reads the values; what it passes over is looked up here."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from xml.etree.ElementTree import Element

from defusedxml import ElementTree
from python_calamine import CalamineError, CalamineWorkbook

from models.errors import InputError
from monitor.inputs import limits
from monitor.inputs.reader.cells import Typed, cell_text
from monitor.inputs.reader.dates import SERIAL_ZERO

UNCALCULATED = "#formula without a saved value"
_CELL = rb"<(?:\w+:)?c\s"
_REFERENCE = re.compile(rb'\br="([A-Z]{1,3})(\d+)"')
_ERROR = re.compile(_CELL + rb'([^>]*\bt="e"[^>]*)>')
_FORMULA = re.compile(
    _CELL + rb"([^>]*)>\s*<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</[\w:]+>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)


class Workbook:
    """`names` are the sheets in order, and `hidden` those that a user does not see."""

    def __init__(self, data: bytes, name: str) -> None:
        self.name = name
        with self._guard():
            self._archive = zipfile.ZipFile(io.BytesIO(data))
            unpacked = sum(member.file_size for member in self._archive.infolist())
            limits.check_limit(
                name, unpacked, limits.UNPACKED_BYTES, "bytes when unpacked", "Save the sheet as CSV."
            )
            book = self._xml("xl/workbook.xml")
            targets = {
                each.get("Id"): each.get("Target", "") for each in self._xml("xl/_rels/workbook.xml.rels")
            }
            self._paths, self.hidden = {}, set()
            for sheet in book.iterfind("{*}sheets/{*}sheet"):
                target = targets[next((value for tag, value in sheet.items() if tag.endswith("}id")), "")]
                if "chartsheets" not in target:
                    self._paths[sheet.attrib["name"]] = (
                        target[1:] if target.startswith("/") else f"xl/{target}"
                    )
                if sheet.get("state", "visible") != "visible":
                    self.hidden.add(sheet.attrib["name"])
            self.names = list(self._paths)
            self.serial_zero = date(1904, 1, 1) if _flag(book, "workbookPr", "date1904") else SERIAL_ZERO
            self._stale = _flag(book, "calcPr", "fullCalcOnLoad")
            self._percent_styles = self._find_percent_styles()
            self._values = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def cells(self, sheet: str) -> list[list[str]]:
        """Rows of equal length from cell A1. Errors and uncalculated formulas are not taken for blanks."""
        with self._guard():
            xml = self._archive.read(self._paths[sheet])
            self._check_extent(sheet, xml)
            values = self._values.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
            cells = [list(map(cell_text, row)) for row in values]
            for attributes, text in self._faults(xml):
                if place := _place(attributes):
                    _put(cells, *place, text)
            self._show_percentages(cells, xml)
        return cells

    @contextmanager
    def _guard(self) -> Iterator[None]:
        faults = (CalamineError, zipfile.BadZipFile, zlib.error, SyntaxError, LookupError, ValueError)
        try:
            yield
        except InputError:
            raise
        except (*faults, EOFError, OSError, OverflowError, RuntimeError):
            raise InputError(
                f"{self.name} is damaged, or is not an xlsx workbook. Save it again as xlsx or CSV."
            ) from None

    def _xml(self, path: str) -> Element:
        return ElementTree.fromstring(self._archive.read(path), forbid_dtd=True)

    def _check_extent(self, sheet: str, xml: bytes) -> None:
        """One stray cell in the far corner would have the whole rectangle held in memory."""
        height, letters = 0, set()
        for match in re.finditer(_CELL + rb'[^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>', xml):
            height = max(height, int(match[2]))
            letters.add(match[1])
        extent = height * max(map(_column_number, letters), default=0)
        remedy = "Delete stray cells far from the table, or save the sheet as CSV."
        limits.check_limit(f'{self.name}, sheet "{sheet}",', extent, limits.WORKBOOK_CELLS, "cells", remedy)

    def _faults(self, xml: bytes) -> Iterator[tuple[bytes, str]]:
        if b't="e"' in xml:
            yield from ((match[1], "#error in a formula") for match in _ERROR.finditer(xml))
        if not re.search(rb"<(?:\w+:)?f[ >]", xml):
            return
        formulas = _FORMULA.findall(xml)
        # Libraries that cannot calculate store 0 for every formula, and ask the spreadsheet to redo them all.
        never_run = self._stale and all(value in (b"", b"0") for _, value in formulas)
        for attributes, value in formulas:
            if never_run or (not value and b't="str"' not in attributes):
                yield attributes, UNCALCULATED

    def _find_percent_styles(self) -> list[int]:
        if "xl/styles.xml" not in self._archive.namelist():
            return []
        styles = self._xml("xl/styles.xml")
        formats: set[str | None] = {"9", "10"}
        for custom in styles.iterfind("{*}numFmts/{*}numFmt"):
            if "%" in re.sub(r'"[^"]*"|[\\_].', "", custom.get("formatCode", "")):
                formats.add(custom.get("numFmtId"))
        return [
            i
            for i, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
            if style.get("numFmtId") in formats
        ]

    def _show_percentages(self, cells: list[list[str]], xml: bytes) -> None:
        """Write 0.03 as "3%" where the sheet shows it so, lest a header's "%" divide it by 100 again."""
        if not self._percent_styles:
            return
        styles = "|".join(map(str, self._percent_styles)).encode()
        for match in re.finditer(_CELL + rb'([^>]*\bs="(?:' + styles + rb')"[^>]*)(?<!/)>', xml):
            row, column = _place(match[1]) or (len(cells), 0)
            if (
                row < len(cells)
                and column < len(cells[row])
                and isinstance(cell := cells[row][column], Typed)
            ):
                cells[row][column] = Typed(f"{Decimal(cell).scaleb(2):f}%")


def _flag(book: Element, tag: str, attribute: str) -> bool:
    return any(element.get(attribute) in ("1", "true") for element in book.iterfind(f"{{*}}{tag}"))


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


def _place(attributes: bytes) -> tuple[int, int] | None:
    match = _REFERENCE.search(attributes)
    return (int(match[2]) - 1, _column_number(match[1]) - 1) if match else None


def _put(cells: list[list[str]], row: int, column: int, text: str) -> None:
    width = len(cells[0]) if cells else 0
    if column >= width:
        for each in cells:
            each.extend([""] * (column + 1 - width))
    cells.extend([""] * max(width, column + 1) for _ in range(row + 1 - len(cells)))
    cells[row][column] = text
