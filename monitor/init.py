"""`monitor init`: look at a file of experience and draft a commented study for it."""

import json
import os
import re
import textwrap
from calendar import monthrange
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from models.errors import InputError
from monitor.context import Context
from monitor.inputs import grouped
from monitor.inputs.experience import ExperienceSettings
from monitor.inputs.guessing import Guesses, guess_columns, guess_values
from monitor.inputs.members import NOT_YEARLY
from monitor.inputs.reader.cells import Undecided
from monitor.inputs.table import Table, key
from monitor.prepare import Inputs, prepare
from monitor.study import load_study

# The 2012 IAM Basic tables start at age 0, so any portfolio can be set against them.
TABLES = {"M": "soa:2581", "F": "soa:2582"}
RATE = 0.04
MOST_EXCLUDED = 0.02
NEARLY_MONTH_END = 7
WITHOUT_A_STUDY = "That key goes under [experience] in a study of your own; for `init`, rename the headers."
LATE_DEATHS = (
    "Deaths that are not yet reported look like light mortality. To leave out the last six months, "
    "remove this #."
)

# A key, its value (None leaves it to the user, behind a comment sign) and the comment above it.
Line = tuple[str, Any, str]


def draft_study(data: Path, study: Path) -> str:
    """The text of a study of `data`, to be saved as `study`. Every guess is marked CHECK.

    The draft is tried on the data. What a file leaves open, such as the order of day and month, is not
    guessed: it is marked DECIDE and commented out, so that the study stops until a person has chosen.
    """
    trial: dict[str, Any] = {"file": data}
    while True:
        try:
            guesses, liability = _examine(trial)
            break
        except Undecided as error:
            if set(error.example) <= set(trial):
                raise
            trial |= error.example
    file = _relative(data, study.parent)
    undecided = [
        _comment(f"DECIDE: the file does not settle `{name}`. Correct this line and remove its #.")
        + f"# {name} = {_toml(value)}"
        for name, value in trial.items()
        if name != "file"
    ]
    if guesses.obstacle:
        undecided.append(
            _comment(f"DECIDE: the study stops until this is settled. {guesses.obstacle}").rstrip()
        )
    if end := guesses.keys.pop("end", None):  # Without it, the experience follows the valuation date.
        undecided.insert(0, _comment(LATE_DEATHS) + '# late_deaths = "cut-off"')
    sections = [
        _comment(f"A study of {data.name}, drafted by `monitor init`. Read each line marked CHECK or DECIDE.")
        + _general(data, end),
        "\n".join([_section("[experience]", [("file", file, ""), *_lines(guesses)]), *undecided]),
        _basis("by" in guesses.keys),
        _section(
            "[update]",
            [("model", "dynamic", 'The level may vary with age and time. "poisson-gamma" is one factor.')],
        ),
        _valuation(file, liability),
    ]
    return "\n\n".join(sections) + "\n"


def _examine(trial: dict[str, Any]) -> tuple[Guesses, bool]:
    """The keys of `[experience]`, and whether the file can be valued as annuities."""
    columns = guess_columns(_open(trial))
    table = _open(trial | {"columns": columns})
    guesses = guess_values(table)
    if renamed := {name: header for name, header in columns.items() if header != name}:
        guesses.add("columns", renamed, "Our names for the file's columns.")
    if table.has("sex"):
        guesses.keys["by"] = ["sex"]
    if "died" in guesses.doubts and "died" not in guesses.keys:
        return guesses, False
    try:
        inputs = _tolerant(trial, guesses)
    except Undecided:
        raise
    except InputError as error:
        # Its remedy is a key of the study, so the study is needed, unless this is some other kind of file.
        if not (table.has("birth_date") or table.has("entry_age") or grouped.is_grouped(table)):
            raise InputError(f"{error} {WITHOUT_A_STUDY}") from None
        guesses.obstacle = str(error)
        return guesses, False
    if table.has("birth_date"):
        _guess_window(inputs, guesses)
        _round_end(trial, guesses)
    annuities = table.has("amount") and not grouped.is_grouped(table)
    annuities = annuities and not re.search(NOT_YEARLY, key(table.header("amount") or ""))
    try:
        _prepare(trial | guesses.keys, annuities)
    except Undecided:
        raise
    except InputError:
        annuities = False
    return guesses, annuities


def _open(keys: dict[str, Any]) -> Table:
    return ExperienceSettings(**keys, bad_rows="exclude").open(grouped.COLUMNS).table


def _prepare(keys: dict[str, Any], annuities: bool = False) -> Inputs:
    sections: dict[str, Any] = {
        "experience": keys,
        "basis": {"table": TABLES if "by" in keys else TABLES["M"]},
    }
    sections["update"] = {"model": "poisson-gamma"}
    if annuities:
        sections |= {"interest": {"rate": RATE}, "liability": [{"name": "annuities", "file": keys["file"]}]}
    return prepare(load_study(sections), Context(valuation_date=keys.get("end")))


def _tolerant(trial: dict[str, Any], guesses: Guesses) -> Inputs:
    """The inputs, with bad rows excluded if there are only a few. Many point to a wrong guess."""
    try:
        return _prepare(trial | guesses.keys)
    except Undecided:
        raise
    except InputError as error:
        inputs = _prepare(trial | guesses.keys | {"bad_rows": "exclude"})
        assert inputs.observed is not None
        bad, read = inputs.observed.reconciliation.bad_rows, inputs.observed.reconciliation.records
        if bad > max(1, MOST_EXCLUDED * read):
            raise error from None
    doubt = f"{bad:,} of {read:,} rows cannot be used. `monitor check` lists them for correction."
    guesses.add("bad_rows", "exclude", doubt)
    return inputs


def _guess_window(inputs: Inputs, guesses: Guesses) -> None:
    """The span of the file, less the years at either end in which deaths were clearly not recorded."""
    observed = inputs.observed
    assert observed is not None and observed.start is not None and observed.end is not None
    years = observed.experience.ratios("year")
    usual = years["deaths"].sum() / years["expected"].sum() * years["expected"]
    thin = years["deaths"] < 0.25 * usual
    first, last = 0, len(years) - 1
    # Thin years are dropped only if they should have had too many deaths for the lack to be an accident.
    if not thin.all():
        lead, tail = int(np.argmin(thin)), int(np.argmin(thin[::-1]))
        first = lead if usual[:lead].sum() > 10 else first
        last = last - tail if usual[len(years) - tail :].sum() > 10 else last
    start = max(observed.start, date(int(years["year"].iloc[first]), 1, 1))
    end = min(observed.end, date(int(years["year"].iloc[last]), 12, 31))
    deaths = ", ".join(
        f"{row.year}: {row.deaths:,.0f}" for row in years[years["deaths"] > 0][-25:].itertuples()
    )
    guesses.add(
        "start", start, f"Every death from `start` on must be in the file. It has {deaths or 'none'}."
    )
    guesses.keys["end"] = end


def _round_end(trial: dict[str, Any], guesses: Guesses) -> None:
    """Extracts are taken at a month's end, a few days after their last event. Closed spells say otherwise."""
    end = guesses.keys["end"]
    month_end = end.replace(day=monthrange(end.year, end.month)[1])
    if not 0 < (month_end - end).days <= NEARLY_MONTH_END:
        return
    with suppress(InputError):  # nobody is exposed in those days
        _prepare(trial | guesses.keys | {"start": month_end, "end": month_end})
        guesses.keys["end"] = month_end


def _general(data: Path, end: date | None) -> str:
    doubt = (
        "CHECK: Judged from the last events in the file. The experience runs to this day too, unless you "
        "set an earlier `end` under [experience]."
    )
    dated: list[Line] = [("valuation_date", end, doubt)] if end else []
    return _section("\n[study]", [("name", data.stem.replace("_", " "), ""), *dated, ("seed", 1, "")])


def _lines(guesses: Guesses) -> list[Line]:
    names = dict.fromkeys(["columns", *guesses.keys, *guesses.doubts])
    return [
        (name, guesses.keys.get(name), _flagged(name, guesses))
        for name in names
        if name in guesses.keys or name in guesses.doubts
    ]


def _flagged(name: str, guesses: Guesses) -> str:
    if name not in guesses.doubts:
        return ""
    return f"{'CHECK' if name in guesses.keys else 'DECIDE'}: {guesses.doubts[name]}"


def _basis(by_sex: bool) -> str:
    whom = "annuitants" if by_sex else "male annuitants"
    comment = (
        f"CHECK: this is only a stand-in, the 2012 IAM Basic table of US {whom} "
        "without improvement. Put your own assumption here: a file, or an id from `monitor tables WORDS`."
    )
    return _section("[basis]", [("table", TABLES if by_sex else TABLES["M"], comment)])


def _valuation(file: str, wanted: bool) -> str:
    book: list[Line] = [("name", "annuities", ""), ("kind", "annuity", ""), ("file", file, "")]
    terms = "CHECK: each amount is taken as a level yearly annuity in payment, paid monthly in advance."
    book += [("amount", "amount", terms if wanted else ""), ("frequency", 12, ""), ("timing", "advance", "")]
    interest = _section(
        "[interest]", [("rate", RATE, "CHECK: a stand-in for your own rate." if wanted else "")]
    )
    text = f"{interest}\n\n{_section('[[liability]]', book)}"
    if wanted:
        return text
    invitation = "To value annuities, name a file of lives and their yearly amounts, and remove the # signs."
    return _comment(invitation) + textwrap.indent(text, "# ")


def _section(heading: str, lines: list[Line]) -> str:
    written = [
        _comment(comment) + (f"# {name} = []" if value is None else f"{name} = {_toml(value)}")
        for name, value, comment in lines
    ]
    return "\n".join([heading, *written])


def _comment(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return "".join(f"# {line}\n" for line in textwrap.wrap(printable, 100))


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{name} = {_toml(item)}" for name, item in value.items()) + " }"
    return value.isoformat() if isinstance(value, date) else json.dumps(value, ensure_ascii=False)


def _relative(data: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(data.resolve(), folder.resolve())).as_posix()
    except ValueError:  # another drive
        return data.resolve().as_posix()
