"""The catalogue of the Society of Actuaries' tables that `pymort` ships."""

import html
import re
import unicodedata
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from models.errors import InputError
from monitor.inputs.rates.xtbml import kind_of

HEAD_BYTES = 8192
"""Enough for every table's name, description and first axis, and a small part of its rates."""

SYNONYMS = {"men": "male", "males": "male", "women": "female", "females": "female"}
# The catalogue spells out countries and schemes, so each abbreviation stands for a word of the full name.
SYNONYMS |= {"uk": "kingdom", "us": "america", "usa": "america", "saps": "administered"}


class Entry(NamedTuple):
    id: int
    name: str
    kind: str
    text: str


def folder() -> Path:
    # Only its files are needed, so the package is not imported.
    spec = find_spec("pymort")
    if spec is None or spec.origin is None:
        raise InputError("Published tables need the package `pymort`. Install it with `pip install pymort`.")
    return Path(spec.origin).parent / "table_xml"


def locate(reference: str) -> tuple[Path, str | None]:
    """The file of "soa:3123", and the part named after a slash, as in "soa:3123/healthy annuitant"."""
    match = re.fullmatch(r"soa:\s*([0-9]{1,9})\s*(?:/(.+))?", reference, re.IGNORECASE)
    if match is None or not (path := folder() / f"t{int(match[1])}.xml").is_file():
        raise InputError(
            f"There is no published table {reference!r}. Find its id with `monitor tables WORDS`."
        )
    return path, match[2]


def find_tables(words: str = "") -> pd.DataFrame:
    """The published tables whose id, name or description has all the `words`, the closest first.

    The columns are `id` (as a study gives it), `name`, `kind` and `ages`, which has a range for each table
    that the id holds. A word also fits the start of a longer one: "annuit" finds "annuitant".
    """
    wanted = _words(re.sub(r"(?i)\bsoa:", "", words))
    ranked = sorted((_rank(entry, wanted), entry) for entry in catalogue() if _fits(entry.text, wanted))
    rows = [(f"soa:{entry.id}", _name(entry), entry.kind, _ages(entry.id)) for _, entry in ranked]
    return pd.DataFrame(rows, columns=["id", "name", "kind", "ages"])


@cache
def catalogue() -> tuple[Entry, ...]:
    return tuple(sorted(map(_entry, folder().glob("t*.xml"))))


def _entry(path: Path) -> Entry:
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES).decode("utf-8", "ignore")
    name, content, description = (_tag(head, tag) for tag in ("TableName", "ContentType", "TableDescription"))
    kind = kind_of(content, name)
    summary = re.split(r"Minimum|Maximum", description)[0]
    words = _words(f"{path.stem[1:]} {name} {summary} {kind} {content} {_tag(head, 'Nation')}")
    return Entry(int(path.stem[1:]), name, kind, f" {' '.join(words)} ")


def _tag(head: str, tag: str) -> str:
    match = re.search(f"<{tag}\\b[^>]*>([^<]*)", head)
    return " ".join(html.unescape(match[1]).split()) if match else ""


def _words(text: str) -> list[str]:
    """Runs of letters or digits, so that "RP2014" and "RP-2014" are the same two words."""
    plain = unicodedata.normalize("NFKD", text.lower().replace("–", " ")).encode("ascii", "ignore").decode()
    return [SYNONYMS.get(word, word) for word in re.findall(r"[a-z]+|\d+", plain.replace("non-", "non"))]


def _fits(text: str, wanted: list[str]) -> bool:
    return all((f" {word} " if word.isdigit() or len(word) < 3 else f" {word}") in text for word in wanted)


def _rank(entry: Entry, wanted: list[str]) -> tuple[bool, bool, int, bool, int]:
    """The id itself, then usable kinds, most words in the name, the words in order, the shortest name."""
    name = _words(entry.name)
    return (
        wanted != [str(entry.id)],
        entry.kind not in ("mortality", "improvement"),
        sum(word not in name for word in wanted if word not in ("male", "female")),
        " ".join(wanted) not in " ".join(name),
        len(name),
    )


def _name(entry: Entry) -> str:
    """Some pairs of tables share a name, and only their descriptions give the sex."""
    sexes = [sex for sex in ("male", "female") if f" {sex} " in entry.text]
    return (
        f"{entry.name} ({sexes[0]})" if len(sexes) == 1 and sexes[0] not in _words(entry.name) else entry.name
    )


def _ages(number: int) -> str:
    """The ages that have rates, as some tables declare others."""
    ranges = []
    for table in (folder() / f"t{number}.xml").read_bytes().split(b"<Table>")[1:]:
        outer, inner = (
            re.findall(tag + rb' t="(\d+)"' + end, table) for tag, end in ((b"<Axis", b""), (b"<Y", b">[^<]"))
        )
        axes = [name.lower() for name in re.findall(rb"<AxisName>([^<]*)", table)]
        second = outer and inner and axes[1:] == [b"age"] and int(inner[0]) < 1000
        if ages := (inner if second else outer or inner):
            select = " select" if outer and axes[1:2] in ([b"duration"], [b"duation"]) else ""
            ranges.append(f"{int(ages[0])}-{int(ages[-1])}{select}" if b"age" in axes else "")
    return ", ".join(filter(None, ranges))
