"""The Society of Actuaries' two formats: XTbML, and the CSV export of its table site."""

import re
from dataclasses import dataclass, field, replace
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from models.errors import InputError
from monitor.inputs.rates.headers import sex_in
from monitor.inputs.rates.source import Axis, Figures, Remarks
from monitor.inputs.table import Grid, key

MORTALITY = re.compile(r"mortality|cso|life table|group life|^$", re.IGNORECASE)
NOT_MORTALITY = re.compile(r"adjustment factors|factoring out|remarriage", re.IGNORECASE)
NOT_YEARLY = re.compile(r"(monthly|quarterly) (mortality|death) rates", re.IGNORECASE)
FIRST_YEAR, LAST_YEAR = 1600, 2300

# What these tables' own metadata leave unsaid.
SELECT_BY_ATTAINED_AGE = {"2360"}
ULTIMATE_BY_AGE_AT_ENTRY = dict.fromkeys(("3601", "3602", "3603", "3604"), 15)
NEGATIVE_FOR_IMPROVEMENT = {"1440", "1441", "1442", "1443"}


@dataclass
class Part:
    """One block of a document: `cells` by row and column, which is 0 when there is one axis."""

    description: str = ""
    axes: list[str] = field(default_factory=list)
    scaling: str = ""
    cells: dict[tuple[int, int], float] = field(default_factory=dict)


@dataclass
class Document:
    identity: str
    name: str
    content: str
    parts: list[Part]


def kind_of(content: str, name: str) -> str:
    """What a document holds: "mortality", "improvement", or its own words for anything else."""
    if match := NOT_MORTALITY.search(name):
        return match[0].lower().replace("factoring out", "adjustment factors")
    if content.startswith("ADB"):
        return "accidental death"
    if "projection" in content.lower():
        return "improvement"
    return "mortality" if MORTALITY.search(content) else content.lower()


def parse_xml(text: str, file: str) -> Document:
    try:
        root = fromstring(text, forbid_entities=True, forbid_external=True)
    except DefusedXmlException:
        raise InputError(f"{file} declares XML entities, which are not read. Remove its DOCTYPE.") from None
    except ParseError as error:
        raise InputError(f"{file} is not well-formed XML: {error}. Export it again.") from None
    identity, name, content = (_text(root, tag) for tag in ("TableIdentity", "TableName", "ContentType"))
    parts = [_xml_part(table, file) for table in root.findall("{*}Table")]
    return Document(identity, name or file, content, parts)


def _text(element: Element, tag: str) -> str:
    return " ".join(element.findtext(f".//{{*}}{tag}", "").split())


def _xml_part(table: Element, file: str) -> Part:
    axes = [_text(axis, "AxisName") or axis.get("id", "") for axis in table.iterfind(".//{*}AxisDef")]
    part = Part(_text(table, "TableDescription"), axes, _text(table, "ScalingFactor"))
    for axis in table.iterfind("{*}Values/{*}Axis"):
        row = axis.get("t")
        for cell in axis.iterfind(".//{*}Y"):
            label, text = cell.get("t", ""), (cell.text or "").strip()
            try:
                place = (int(label), 0) if row is None else (int(row), int(label))
                value = float(text or "nan")
            except ValueError:
                where = ", ".join(filter(None, (row, label)))
                raise InputError(f"{file}: {text!r} at t = {where!r} is not a number. Correct it.") from None
            _store(part, place, value, file)
    return part


def _store(part: Part, place: tuple[int, int], value: float, file: str) -> None:
    if place in part.cells or max(map(abs, place)) > 1e6:
        raise InputError(f"{file}: the row or column {place[0]} is repeated or impossible. Correct it.")
    if not np.isnan(value):
        part.cells[place] = value


def is_export(grid: Grid) -> bool:
    return any(row and key(row[0]) == "rowcolumn" for row in grid.cells)


def parse_export(grid: Grid, file: str) -> Document:
    """Lines of "Label:, value" precede each block of rates, which starts at "Row\\Column"."""
    facts: dict[str, list[str]] = {}
    parts: list[Part] = []
    columns: dict[int, int] = {}
    for index, (first, *rest) in enumerate(grid.cells):
        if key(first) == "rowcolumn":
            description, scaling = ("".join(facts.get(k, [])) for k in ("tabledescription", "scalingfactor"))
            axes = next((value for label, value in facts.items() if label.endswith("axisname")), ["Age"])
            parts.append(Part(description, axes, scaling))
            columns = {at: int(text) for at, text in enumerate(rest, 1) if text.isdecimal()}
        elif columns and first.isdecimal():
            for label, value in zip(
                columns.values(), grid.numbers([index], list(columns)).ravel(), strict=True
            ):
                _store(parts[-1], (int(first), label), value, f"{file}, row {index + 1}")
        elif columns and any(text[:1].isdecimal() for text in rest) and key(first) != "table":
            raise InputError(f"{file}, row {index + 1}: {first!r} is not an age. Correct it.")
        elif first:
            facts[key(first)], columns = [text for text in rest if text], {}
    identity, name, content = (
        "".join(facts.get(k, [])) for k in ("tableidentity", "tablename", "contenttype")
    )
    return Document(identity, name or file, content, parts)


def choose(document: Document, wanted: str, part: int | str | None, source: str, remarks: Remarks) -> Figures:
    """The one table of a document that is meant, joining the blocks that make it up."""
    kind = kind_of(document.content, document.name)
    if kind != wanted and document.content:
        remedy = f"Find {wanted} rates with `monitor tables`."
        raise InputError(f"{source} ({document.name}) is a table of {kind}, not of {wanted}. {remedy}")
    if not document.parts or not all(each.cells for each in document.parts):
        raise InputError(f"{source} holds no rates, or a table without any. Export it again as XTbML.")
    parts = document.parts if part is None else [_pick(document, part, source)]
    blocks = [_figures(document, each, wanted, source, remarks) for each in parts]
    if part is not None and parts[0].description and len(document.parts) > 1:
        return replace(blocks[0], name=_short(parts[0].description))
    select, ultimate = ([b for b in blocks if (b.axis == "duration") == flag] for flag in (True, False))
    if len(blocks) == 1:
        return blocks[0]
    if len(select) == len(ultimate) == 1:
        return replace(ultimate[0], select=select[0])
    if not select and (joined := _end_to_end(blocks)):
        return joined
    raise InputError(f"{source} holds {len(blocks)} tables. {_menu(document)}")


def _short(description: str) -> str:
    return re.split(r"\.?\s+(?:Basis|Minimum)\b", description)[0]


def _menu(document: Document) -> str:
    listing = "".join(f"\n  {n}. {part.description[:160]}" for n, part in enumerate(document.parts, 1))
    return f'Choose one with `part`, by number or by words of its name (for short, "soa:ID/2"):{listing}'


def _pick(document: Document, part: int | str, source: str) -> Part:
    words = set(re.findall(r"\w+", str(part).lower()))
    if str(part).strip().isdecimal():
        found = [each for number, each in enumerate(document.parts, 1) if number == int(part)]
    else:
        found = [
            each for each in document.parts if words <= set(re.findall(r"\w+", each.description.lower()))
        ]
    if len(found) != 1:
        raise InputError(f"{source}: {part!r} fits {len(found) or 'none'} of its tables. {_menu(document)}")
    return found[0]


def _end_to_end(blocks: list[Figures]) -> Figures | None:
    """One table from the pieces of an abridged one, which changes block wherever its step in age does."""
    ages = np.concatenate([block.ages for block in blocks])
    if any(block.axis != "none" for block in blocks) or np.any(np.diff(ages) <= 0):
        return None
    return replace(blocks[0], ages=ages, ends=ages + 1, values=np.concatenate([b.values for b in blocks]))


def _figures(document: Document, part: Part, wanted: str, source: str, remarks: Remarks) -> Figures:
    name = f"{source} ({document.name})"
    if part.scaling not in ("", "0"):
        raise InputError(f"{name} has the scaling factor {part.scaling}. Export its rates unscaled.")
    if NOT_YEARLY.search(part.description):
        raise InputError(f"{name} holds monthly or quarterly rates, and a basis needs yearly ones.")
    rows, columns = np.array(list(part.cells)).T
    if rows.min() >= FIRST_YEAR:
        rows, columns = columns, rows
    axis = _second_axis(document, part, columns, name)
    if axis == "duration":
        columns = columns - columns.min()
        if "[x-t]" in part.description or document.identity in SELECT_BY_ATTAINED_AGE:
            rows = rows - columns
            remarks.how.append("select rates listed by attained age")
    elif period := ULTIMATE_BY_AGE_AT_ENTRY.get(document.identity):
        rows = rows + period
        remarks.how.append("ultimate rates listed by age at entry")
    (ages, down), (labels, across) = (np.unique(each, return_inverse=True) for each in (rows, columns))
    if ages.size * labels.size > 1e6:
        raise InputError(f"{name} has {ages.size:,} ages and {labels.size:,} columns, which is too many.")
    values = np.full((ages.size, labels.size), np.nan)
    values[down, across] = list(part.cells.values())
    if document.identity in NEGATIVE_FOR_IMPROVEMENT:
        values = -values
        remarks.how.append("signs reversed, as this scale prints a fall in mortality as negative")
    return Figures(
        document.name,
        "qx" if wanted == "mortality" else "improvement",
        ages.astype(float),
        ages + 1.0,
        values,
        labels,
        axis,
        sex=sex_in(f"{document.name} {_short(part.description)}"),
        bands="whole" if "abridged" in (document.name + part.description).lower() else None,
    )


def _second_axis(document: Document, part: Part, columns: np.ndarray, name: str) -> Axis:
    if columns.min() >= FIRST_YEAR and columns.max() <= LAST_YEAR:
        return "birth year" if re.search(r"generation table|cohort", document.name, re.I) else "year"
    if len(part.axes) > 2 or (part.axes and "age" not in part.axes[0].lower()):
        raise InputError(f"{name} is by {' and '.join(part.axes).lower()}, and a basis needs rates by age.")
    # A one-year select table has one column, and is known by its place before the ultimate table.
    leads = len(document.parts) == 2 and part is document.parts[0]
    one_year = leads and (len(part.axes) == 2 or "select age" in part.description.lower())
    return "duration" if one_year or np.ptp(columns) > 0 else "none"
