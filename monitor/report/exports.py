"""Tables and draws as CSV, workbook and NetCDF bytes, in which text always stays text."""

import io
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def csv_bytes(table: pd.DataFrame) -> bytes:
    """UTF-8 CSV. An apostrophe goes before text that a spreadsheet would run as a formula."""
    table = _with_labels(table).rename(columns=_defused)
    for name in table.select_dtypes(exclude=["number", "bool", "datetime"]):
        table[name] = table[name].map(_defused)
    return table.to_csv(index=False, float_format="%.12g", lineterminator="\n").encode()


def workbook_bytes(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    import xlsxwriter

    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as workbook:
        bold = workbook.add_format({"bold": True, "bottom": 1})
        for title, table in zip(_sheet_titles(list(sheets)), map(_with_labels, sheets.values()), strict=True):
            sheet = workbook.add_worksheet(title)
            sheet.freeze_panes(1, 0)
            for column, (name, values) in enumerate(table.items()):
                widest = max(
                    len(str(name)), 12, *(len(text) for text in values[:200] if isinstance(text, str))
                )
                sheet.set_column(column, column, min(widest + 2, 70))
                sheet.write_string(0, column, str(name), bold)
                for row, value in enumerate(values.tolist(), start=1):
                    _write_cell(sheet, row, column, value)
    return buffer.getvalue()


def netcdf_bytes(groups: Mapping[str, xr.Dataset | xr.DataTree], attributes: Mapping[str, Any]) -> bytes:
    """One level of groups, as ArviZ expects: the `posterior` of the tree "trend" is `trend_posterior`.

    The first tree, which is the study's main model, keeps ArviZ's own names.
    """
    flat: dict[str, xr.Dataset] = {"/": xr.Dataset(attrs=dict(attributes))}
    for name, group in groups.items():
        if isinstance(group, xr.Dataset):
            flat[_group_name(name)] = group
            continue
        prefix = f"{name}_" if "posterior" in flat else ""
        flat |= {_group_name(prefix + child): node.to_dataset() for child, node in group.children.items()}
    return bytes(xr.DataTree.from_dict(flat).to_netcdf(engine="h5netcdf"))


def _group_name(name: str) -> str:
    return re.sub(r"\W", "_", name)


def _with_labels(table: pd.DataFrame) -> pd.DataFrame:
    """A copy in which a named index has become columns."""
    return table.reset_index(drop=not any(table.index.names))


def _defused(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def _write_cell(sheet: Any, row: int, column: int, value: Any) -> None:
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif isinstance(value, int | float) and abs(value) < float("inf"):
        sheet.write_number(row, column, value)
    elif pd.isna(value) is not True:
        sheet.write_string(row, column, str(value))


def _sheet_titles(names: list[str]) -> list[str]:
    """Names that Excel allows: at most 31 characters, none of []:*?/\\ and no two alike."""
    titles: list[str] = []
    for number, name in enumerate(names, start=1):
        title = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", name).strip()[:31]
        clashes = title.lower() in {"", *(taken.lower() for taken in titles)}
        titles.append(f"{title[:26]} {number}".strip() if clashes else title)
    return titles
