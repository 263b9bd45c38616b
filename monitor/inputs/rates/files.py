"""From a source to its life tables or scales, one for each group that it holds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path

from models.errors import InputError
from models.mortality.improvement import ImprovementScale
from models.mortality.table import LifeTable
from monitor.inputs import soa
from monitor.inputs.rates import build, xtbml
from monitor.inputs.rates.checks import suspicions
from monitor.inputs.rates.layout import Layout
from monitor.inputs.rates.source import Figures, Group, RateSource, Remarks
from monitor.inputs.reader.decoding import decode, read_bytes
from monitor.inputs.reading import Reading
from monitor.inputs.table import Grids, key, read_grids, sex_of

XML_BYTES = 50_000_000
PERIOD = re.compile(r"\d{4}(\s*[-–_/]\s*\d{2,4})?")


@dataclass(frozen=True)
class Found:
    """A table, the calendar year for which it holds if the file says, and its own projection if asked."""

    table: LifeTable
    year: int | None = None
    projection: ImprovementScale | None = None


def read_tables(
    source: RateSource, by: Sequence[str], group: Group
) -> tuple[list[tuple[Group, Found]], Reading]:
    """The tables of a source that are for `group`, or for any part of it."""
    remarks = Remarks()
    printed, reading = _figures(source, "mortality", by, group, remarks)
    tables = []
    for figures in printed:
        if source.year == "all":
            table, projection = build.projection(figures, source, remarks)
        else:
            figures = build.one_year(figures, source, remarks)
            table, projection = build.life_table(figures, source, remarks), None
        remarks.warnings += suspicions(table)
        year = int(figures.labels[-1]) if figures.axis == "year" else None
        tables.append((figures.group, Found(replace(table, source=reading.name), year, projection)))
    return tables, _with(reading, remarks)


def read_scales(
    source: RateSource, by: Sequence[str], group: Group
) -> tuple[list[tuple[Group, ImprovementScale]], Reading]:
    remarks = Remarks()
    printed, reading = _figures(source, "improvement", by, group, remarks)
    scales = [
        (each.group, replace(build.scale(each, source, remarks), source=reading.name)) for each in printed
    ]
    return scales, _with(reading, remarks)


def _with(reading: Reading, remarks: Remarks) -> Reading:
    how, warnings = (*reading.how, *remarks.how), (*reading.warnings, *remarks.warnings)
    return replace(reading, how=tuple(dict.fromkeys(how)), warnings=tuple(dict.fromkeys(warnings)))


def _figures(
    source: RateSource, wanted: str, by: Sequence[str], group: Group, remarks: Remarks
) -> tuple[list[Figures], Reading]:
    if isinstance(source.file, str):
        path, part = soa.locate(source.file)
        printed, reading = _xml(path, f"soa:{path.stem[1:]}", source, part or source.part, wanted, remarks)
    elif isinstance(source.file, Path) and source.file.suffix.lower() in (".xml", ".xtbml"):
        printed, reading = _xml(source.file, source.file.name, source, source.part, wanted, remarks)
    else:
        grids = read_grids(source.file, source)
        printed = [
            each
            for sheet in _sheets(grids, source, wanted, remarks)
            for each in _sheet(grids, sheet, source, wanted, by, remarks)
        ]
        reading = grids.reading
    if source.sex is not None:
        return _of_sex(printed, source.sex, reading.name), reading
    for figures in printed:
        _check_sex(figures, group, remarks)
    return [each for each in printed if all(same(group.get(k, v), v) for k, v in each.group.items())], reading


def same(one: str, other: str) -> bool:
    return one.casefold().split() == other.casefold().split()


def _xml(
    path: Path, name: str, source: RateSource, part: int | str | None, wanted: str, remarks: Remarks
) -> tuple[list[Figures], Reading]:
    data = read_bytes(path, XML_BYTES)
    document = xtbml.parse_xml(decode(data, name, source.encoding)[0].lstrip(), name)
    figures = xtbml.choose(document, wanted, part, name, remarks)
    return [figures], Reading(name, sha256(data).hexdigest(), ("XTbML", figures.name))


def _sheets(grids: Grids, source: RateSource, wanted: str, remarks: Remarks) -> list[str]:
    """The sheet asked for, the newest period, one for each sex, or the only one that holds a table."""
    names = [name for name in grids.names if source.sheet or name not in grids.hidden]
    if source.sheet is not None:
        grids[source.sheet]  # refuses a sheet that is not there
        found = [name for name in names if key(name) == key(source.sheet)]
    elif len(grids.names) == 1:
        return grids.names
    elif periods := [name for name in names if PERIOD.fullmatch(name.strip())]:
        found = [max(periods, key=str.strip)]
        remarks.how.append(f"the newest of {len(periods)} periods")
    else:
        found = [name for name in names if _holds_ages(grids, name, source)]
    if len(found) == 1 or sorted(sex_of(name) or "" for name in found) == ["F", "M"]:
        remarks.how += [f"sheet {name!r}" for name in found if name]
        return found
    fault = f"{len(found) or 'no'} sheets of {wanted} rates"
    listing = ", ".join(map(repr, found or names))
    raise InputError(f"{grids.reading.name} has {fault}. Choose one of {listing} with `sheet`.")


def _holds_ages(grids: Grids, sheet: str, source: RateSource) -> bool:
    try:
        Layout(grids[sheet], sheet, source)
    except InputError:
        return False
    return True


def _sheet(
    grids: Grids, sheet: str, source: RateSource, wanted: str, by: Sequence[str], remarks: Remarks
) -> list[Figures]:
    grid, file = grids[sheet], grids.reading.name
    if xtbml.is_export(grid):
        remarks.how.append("an export of the SOA's table site")
        return [xtbml.choose(xtbml.parse_export(grid, file), wanted, source.part, file, remarks)]
    if source.part is not None:
        raise InputError(f"{file} is not in an SOA format, so it has no `part`. Use `sheet` or `columns`.")
    name = f"{file}, sheet {sheet}" if len(grids.names) > 1 else file
    printed = Layout(grid, name, source).tables(wanted, by, remarks)
    sex = sex_of(sheet) if source.sheet is None and len(grids.names) > 1 else None
    return [replace(each, group={"sex": sex} | each.group) for each in printed] if sex else printed


def _of_sex(printed: list[Figures], text: str, name: str) -> list[Figures]:
    """The tables of one sex, which then serve for all lives."""
    chosen = [each for each in printed if "sex" in each.group and each.group["sex"] == sex_of(text)]
    if not chosen:
        raise InputError(
            f"{name} has no separate table for the sex {text!r}. Correct `sex`, or leave it out."
        )
    return [replace(each, group={k: v for k, v in each.group.items() if k != "sex"}) for each in chosen]


def _check_sex(figures: Figures, group: Group, remarks: Remarks) -> None:
    """The SOA's ids for men and women come in either order, so they are easily swapped."""
    if "sex" in group and "sex" not in figures.group and figures.sex not in (None, group["sex"]):
        remarks.warnings.append(
            f"{figures.name} is given for sex {group['sex']}, but is headed as for {figures.sex}."
        )
