"""A study: the settings of one piece of work, checked and held apart from any data or result."""

import hashlib
import tomllib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field, ValidationError, field_validator

from models.errors import InputError
from monitor import analyses, interest, liabilities, updates
from monitor.analyses.base import AnalysisSettings
from monitor.inputs import limits
from monitor.inputs.reader.decoding import decode, encoding_doubts, read_bytes
from monitor.inputs.reading import Reading
from monitor.key_errors import explain, nearest
from monitor.liabilities.base import LiabilitySettings
from monitor.settings import Settings, look_up
from monitor.updates.base import UpdateSettings

if TYPE_CHECKING:
    from monitor.backtesting import BacktestSettings
    from monitor.inputs.basis import BasisSettings
    from monitor.inputs.experience import ExperienceSettings
    from monitor.trend.settings import TrendSettings

FORMAT = 1
MOST_DRAWS = 1_000_000
SECTIONS = {
    "study": "monitor.study:GeneralSettings",
    "experience": "monitor.inputs.experience:ExperienceSettings",
    "basis": "monitor.inputs.basis:BasisSettings",
    "backtest": "monitor.backtesting:BacktestSettings",
    "monitoring": "monitor.history.settings:MonitoringSettings",
    **analyses.ANALYSES,
}
CHOSEN_BY_NAME = ("update", "trend", "interest", "liability")


class GeneralSettings(Settings):
    """The section `[study]`."""

    name: str = "Mortality study"
    valuation_date: date | None = None
    draws: int = Field(default=10_000, ge=100, le=MOST_DRAWS, strict=True)
    seed: int = Field(default=0, ge=0, strict=True)
    purpose: str | None = None
    prepared_by: str | None = None
    prepared_for: str | None = None
    format: int = Field(default=FORMAT, ge=1)

    @field_validator("format")
    @classmethod
    def _readable(cls, number: int) -> int:
        if number > FORMAT:
            raise ValueError(f"this version reads studies up to format {FORMAT}. Upgrade mortality-monitor.")
        return number


@dataclass(frozen=True, repr=False)
class Study:
    """Each section's settings, or None where the study has no such section. Make one with `load_study`."""

    general: GeneralSettings
    experience: "ExperienceSettings | None" = None
    basis: "BasisSettings | None" = None
    update: UpdateSettings | None = None
    trend: "TrendSettings | None" = None
    interest: "interest.InterestSettings | None" = None
    liabilities: tuple[LiabilitySettings, ...] = ()
    backtest: "BacktestSettings | None" = None
    monitoring: Any = None
    analyses: Mapping[str, AnalysisSettings] = field(default_factory=dict)
    reading: Reading | None = None

    @property
    def sections(self) -> dict[str, Any]:
        """The settings under the names that the file gives them, defaults included."""
        names = ("experience", "basis", "update", "trend", "interest", "backtest", "monitoring")
        sections = {"study": self.general} | {name: getattr(self, name) for name in names}
        sections |= {"liability": self.liabilities, **self.analyses}
        return {name: settings for name, settings in sections.items() if settings}

    def __repr__(self) -> str:
        return f"<Study {self.general.name!r} with {', '.join(self.sections)}>"


StudyLike = Study | str | PathLike[str] | Mapping[str, Any]


def load_study(study: StudyLike, /, **changes: Any) -> Study:
    """A study from its TOML file, or from a mapping of the same shape in which a file may be a DataFrame.

    `changes` replace keys section by section, as in `load_study("study.toml", interest={"rate": 0.03})`.
    None removes a key or a section, and naming a `model` starts its section afresh. Keys for `liability`
    change every liability, and a list replaces them. Paths are relative to the study file, or for a
    mapping to the current folder.
    """
    if isinstance(study, Study):
        if changes:
            raise InputError("A loaded study cannot be changed. Give the changes with its file or mapping.")
        return study
    if isinstance(study, Mapping):
        return _parse(_changed(study, changes), Path(), None)
    if not isinstance(study, str | PathLike):
        raise InputError(f"A study is the path of a TOML file or a mapping, not a {type(study).__name__}.")
    path = Path(study).expanduser()
    sections, reading = _read_toml(path)
    try:
        return _parse(_changed(sections, changes), path.parent, reading)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def files_of(study: Study) -> Iterator[Path]:
    """The data files that a study names."""

    def within(value: Any) -> Iterator[Path]:
        if isinstance(value, Path):
            yield value
        elif isinstance(value, BaseModel | Mapping):
            yield from within(list(dict(value).values()))
        elif isinstance(value, list | tuple):
            for item in value:
                yield from within(item)

    return within(study.sections)


def _read_toml(path: Path) -> tuple[dict[str, Any], Reading]:
    data = read_bytes(path, limits.STUDY_BYTES)
    text, encoding = decode(data, path.name)
    try:
        sections = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid TOML: {error}. {_toml_remedy(path, text)}") from None
    garbled = encoding_doubts(data, path.name, encoding)
    doubts = tuple(doubt.replace("Set `encoding`", "Save it as UTF-8") for doubt in garbled)
    return sections, Reading(path.name, hashlib.sha256(data).hexdigest(), (encoding,), doubts)


def _toml_remedy(path: Path, text: str) -> str:
    if path.suffix.lower() in {".csv", ".txt", ".xlsx", ".parquet"}:
        return f"If it holds data, `monitor init {path.name}` writes a study for it."
    if "\\" in text:
        return "Write paths with / or in 'single quotes'."
    if set(text) & set("“”‘’"):
        return "Replace curly quotes with straight ones."
    return 'Put text in "quotes", and write numbers like 0.04 and dates like 2024-12-31.'


def _changed(sections: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(sections)
    for name, change in changes.items():
        before = result.get(name)
        result[name] = change
        if isinstance(change, Mapping) and isinstance(before, Mapping) and "model" not in change:
            result[name] = {**before, **change}
        elif isinstance(change, Mapping) and isinstance(before, list | tuple) and before:
            result[name] = [{**book, **change} if isinstance(book, Mapping) else book for book in before]
    return {name: section for name, section in result.items() if section is not None}


def _parse(sections: dict[str, Any], folder: Path, reading: Reading | None) -> Study:
    _check_sections(sections)
    if "experience" in sections:
        sections.setdefault("update", {})
    books = sections.pop("liability", [])
    if books and "trend" in sections:
        sections.setdefault("one_year", {})
    parsed = {name: _section(name, f"[{name}]", table, folder) for name, table in sections.items()}
    books = [
        _section("liability", f"[[liability]] {number}", table, folder)
        for number, table in enumerate(books if isinstance(books, list | tuple) else [books], start=1)
    ]
    for name, count in Counter(book.name for book in books).items():
        if count > 1:
            raise InputError(f"{count} liabilities are named {name!r}. Give each its own name.")
    return Study(
        general=parsed.pop("study", GeneralSettings()),
        liabilities=tuple(books),
        analyses={name: parsed.pop(name) for name in analyses.ANALYSES if name in parsed},
        reading=reading,
        **parsed,
    )


def _check_sections(sections: Mapping[str, Any]) -> None:
    known = [*SECTIONS, *CHOSEN_BY_NAME]
    for name in sections:
        if name in GeneralSettings.model_fields:
            raise InputError(f"`{name}` belongs under the heading [study].")
        if name not in known:
            raise InputError(f"[{name}] is not a known section. {nearest(name, known)}")
    given = {name for name, section in sections.items() if section != []}
    if not given & {"experience", "trend", "liability"}:
        raise InputError("There is nothing to do. Add [experience], [trend] or a [[liability]].")
    if "experience" in given and not given & {"basis", "trend"}:
        raise InputError(
            '[experience] needs a table to compare with. Add [basis], with table = "soa:ID" say.'
        )
    if "update" in given and "experience" not in given:
        raise InputError("[update] needs data to learn from. Add [experience].")
    if "liability" in given and "interest" not in given:
        raise InputError("A liability needs a rate of interest. Add [interest], with rate = 0.04 say.")


def _section(name: str, heading: str, table: Any, folder: Path) -> Any:
    if not isinstance(table, Mapping):
        raise InputError(f"{heading} must be a section of keys, written under the heading {heading}.")
    table = {key: _native(value) for key, value in table.items() if value is not None}
    settings = _settings_class(name, heading, table)
    try:
        return settings.model_validate(table, context={"folder": folder})
    except ValidationError as error:
        raise InputError(f"in {heading}, {explain(error, settings)}") from None


def _native(value: Any) -> Any:
    """A script's settings often come out of arrays and frames."""
    if value is pd.NaT or isinstance(value, np.datetime64):
        return str(value)
    return value.item() if isinstance(value, np.generic) else value


def _settings_class(name: str, heading: str, table: dict[str, Any]) -> type[Settings]:
    """The class for a section. Where a key chooses among several, its default is added to `table`."""
    if name in SECTIONS:
        return look_up(SECTIONS, name)
    key, choices, default = _CHOICES[name](table)
    choice = table.setdefault(key, default)
    if not isinstance(choice, str) or choice not in choices:
        raise InputError(f"in {heading}, {choice!r} is not a known {key}. {nearest(choice, choices)}")
    return look_up(choices, choice)


def _trend_choices(table: dict[str, Any]) -> tuple[str, Mapping[str, str], str]:
    from monitor import trend

    return "model", trend.MODELS, trend.DEFAULT


_CHOICES: dict[str, Callable[[dict[str, Any]], tuple[str, Mapping[str, str], str]]] = {
    "update": lambda table: ("model", updates.MODELS, "dynamic"),
    "trend": _trend_choices,
    "interest": lambda table: ("model", interest.MODELS, interest.default_model(table)),
    "liability": lambda table: ("kind", liabilities.KINDS, "annuity"),
}
