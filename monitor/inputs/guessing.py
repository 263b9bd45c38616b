"""Guesses at what an unfamiliar file of experience holds. They go only into a draft for a person to check."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from models.errors import InputError
from monitor.inputs.lives import PER_YEAR
from monitor.inputs.reader.cells import Undecided
from monitor.inputs.status import DEAD, MEANINGS
from monitor.inputs.table import Table, key, sex_of

_IN, _OUT = (
    "entr|start|begin|join|issue|commenc|incept|eintritt|from",
    "exit|end|leav|left|term|ceas|austritt|sortie",
)
# For each of our names: what the cells must be, and a pattern for the header. Earlier names choose first.
DATED = {
    "birth_date": ("date", "birth|dob|born|geb|naiss"),
    "death_date": ("date", "^(?!.*(report|notif)).*(death|died|dod|tod|deces)"),
    "entry_date": ("date", _IN),
    "exit_date": ("date", _OUT),
}
GROUPED = {
    "exposure": ("number", "expos|^e[xc]*$|risk|personyears|lifeyears"),
    "deaths": ("number", "^(?!.*(expect|rate)).*(death|died)|^d[x]?$|^actual$|^observed$"),
    "age": ("any", "^age|age$|^alter"),
    "year": ("year", "year|yr|period|jahr"),
}
AGED = {
    "entry_year": ("year", "year|yr"),
    "entry_age": ("number", f"{_IN}|^age$"),
    "exit_age": ("number", _OUT),
    "duration": ("number", "time|follow|duration"),
}
OF_LIVES = {
    "status": ("few", "status|cens|event|outcome|reason|mode|dead|died|death|alive|state"),
    "amount": (
        "number",
        "^(?!.*(spouse|widow|incr|escal|age$|year$|type|id$|no$)).*(pension|annuity|amount|rente)",
    ),
}
MOST_STATUSES = 12


@dataclass
class Guesses:
    """Keys for `[experience]`, and the doubts about some of them as sentences.

    `obstacle` is the fault that still stops a study with these keys.
    """

    keys: dict[str, Any] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    obstacle: str = ""

    def add(self, name: str, value: Any, doubt: str) -> None:
        self.keys[name], self.doubts[name] = value, doubt


def guess_columns(table: Table) -> dict[str, str]:
    """Our name for each column that is recognised by its header or, failing that, by a part of it."""
    dated = _assign(table, DATED, {})
    grouped = _assign(table, GROUPED, {})
    if "birth_date" in dated:
        if "entry_date" not in dated:  # Pensioners are observed from retirement; for others it is an exit.
            dated = _assign(table, {"entry_date": ("date", "retire")}, dated)
        found = _assign(table, OF_LIVES, dated)
    elif {"deaths", "exposure"} <= set(grouped):
        found = grouped
    else:
        found = _assign(table, OF_LIVES, _assign(table, AGED, {}))
        if "exit_age" in found:
            found.pop("duration", None)
    sexes = [header for header in _headers(table) if _holds(table, header, "sex")]
    if len(sexes) == 1 and not table.has("sex"):
        found["sex"] = sexes[0]
    return found


def _headers(table: Table) -> list[str]:
    return [header for header in table.headers if header and table.headers.count(header) == 1]


def _assign(table: Table, patterns: dict[str, tuple[str, str]], found: dict[str, str]) -> dict[str, str]:
    found = dict(found)
    for name, (kind, pattern) in patterns.items():
        try:
            candidates = [known] if (known := table.header(name)) else []
        except InputError:  # Several headers fit, and the draft shows which one was taken.
            candidates = []
        candidates += [header for header in _headers(table) if re.search(pattern, key(header))]
        free = (header for header in candidates if header not in found.values())
        if header := next((header for header in free if _holds(table, header, kind)), None):
            found[name] = header
    return found


def _holds(table: Table, header: str, kind: str) -> bool:
    """Whether most of the values of a column are of this kind. The table must exclude bad rows."""
    codes = table.identities(header)
    distinct = len(np.unique(codes[codes >= 0]))
    if kind in ("few", "any"):
        return kind == "any" or 0 < distinct <= MOST_STATUSES
    if kind == "sex":
        return 0 < distinct <= MOST_STATUSES and all(
            map(sex_of, table.labels(header, required=False).categories)
        )
    try:
        values = (
            table.dates(header, required=False) if kind == "date" else table.numbers(header, required=False)
        )
    except Undecided:
        return kind != "year"
    good = (values >= 1800) & (values <= 2200) if kind == "year" else ~np.isnan(values)
    # Most exit dates may be placeholders, so distinct values are counted and not rows.
    return bool(good.any()) and len(np.unique(codes[good])) >= 0.5 * distinct


def guess_values(table: Table) -> Guesses:
    """The statuses that mean death, and the units of ages and durations."""
    guesses = Guesses()
    if table.has("status"):
        _guess_deaths(table, guesses)
    if table.has("entry_age") and not table.has("birth_date"):
        _guess_units(table, guesses)
    return guesses


def _guess_deaths(table: Table, guesses: Guesses) -> None:
    labels, header = table.labels("status", required=False), table.header("status") or ""
    values = [str(value) for value in labels.categories]
    if not 0 < len(values) <= MOST_STATUSES:
        return
    if set(values) <= {"0", "1"} and re.search("alive|living|surviv|censored|active|inforce", key(header)):
        died = ["0"]
    elif any(value.isdigit() and int(value) > 1 for value in values):
        died = []  # Among codes such as 1, 2 and 3, the 1 need not mean yes.
    else:
        died = [value for value in values if MEANINGS.get(key(value)) == DEAD]
        died += [
            value for value in values if value not in died and re.match("death|died|deceased", key(value))
        ]
    counts = ", ".join(f"{value} ({count:,})" for value, count in labels.value_counts().items())
    if died and set(died) <= set(values):
        guesses.add("died", died, f"Only these values of {header} count as deaths. It holds {counts}.")
    else:
        guesses.doubts["died"] = f"List the values of {header} that mean death. It holds {counts}."


def _guess_units(table: Table, guesses: Guesses) -> None:
    ages = table.numbers("entry_age", required=False)
    unit = _unit(ages, 125)
    if unit != "years":
        guesses.add("age_unit", unit, "The ages are too large to be years.")
    elif not np.any(ages[~np.isnan(ages)] % 1):
        guesses.add("age_offset", 0.5, "Whole ages are taken as ages last birthday. Set 0 if they are exact.")
    if table.has("duration") and not table.has("exit_age"):
        length = _unit(table.numbers("duration", required=False), 60)
        guesses.add("duration_unit", length, 'Judged by their size, from "years", "months" and "days".')


def _unit(values: np.ndarray, most_years: float) -> str:
    high = np.nanquantile(values, 0.99)
    return next((unit for unit, per_year in PER_YEAR.items() if high / per_year <= most_years), "days")
