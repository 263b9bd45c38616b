"""A table that has been found in a file: its columns by our names, and the fate of its rows."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from difflib import get_close_matches

import numpy as np
import pandas as pd

from models.errors import InputError
from monitor.inputs.reader.ages import parse_ages
from monitor.inputs.reader.asides import drop_asides
from monitor.inputs.reader.cells import MISSING, Ambiguous, Body, Column, Undecided, matches
from monitor.inputs.reader.dates import SERIAL_ZERO, declared_order, parse_dates, shown_order
from monitor.inputs.reader.names import (
    RATE_UNITS,
    SEXES,
    SIZE_UNITS,
    Names,
    doubtful_sexes,
    unit_of,
    value_key,
)
from monitor.inputs.reader.numbers import parse_numbers, shown_decimal
from monitor.inputs.reader.options import ReadOptions
from monitor.inputs.reading import Reading

Required = bool | np.ndarray


@dataclass(frozen=True)
class Origin:
    """Where cells came from. `name` is for messages, and includes the sheet.

    `points` says that "1.234" is a decimal, as it is between commas but need not be between semicolons.
    """

    name: str
    reading: Reading
    options: ReadOptions
    points: bool = True
    serial_zero: date = SERIAL_ZERO

    def decimal(self, bare_points: bool, columns: Iterable[Column]) -> str | None:
        """The decimal mark to use for a column that shows only values such as 1.234 or 1,234."""
        return shown_decimal(columns) or ("." if bare_points and self.points else None)


def quoted(text: str) -> str:
    return f'"{text if len(text) <= 60 else text[:57] + "..."}"'.replace("\n", " ")


class Table:
    """Columns by our names, as arrays with one element for each of `rows`, the rows' numbers in the file.

    A bad row raises `InputError` or, in a table opened with `exclude`, is struck from `kept` and listed in
    `rejected` under its first fault. Arrays keep their full length, so index them with `kept` last of all.
    `required` says, for all rows or row by row, whether a blank is a fault.
    """

    def __init__(self, body: Body, origin: Origin, names: Names, exclude: bool = False) -> None:
        self.name, self.headers = origin.name, body.headers
        self._body, self._origin, self._names, self._exclude = body, origin, names, exclude
        self._check_mapping()
        self._wanted = names.positions(self.headers)
        dates = [i for name in names.wanted if name.endswith("_date") for i in names.find(name, self.headers)]
        drop_asides(body, self._wanted, dates)
        if not len(body.rows):
            raise InputError(f"{self.name} has no rows of data under its header. Check the file.")
        self.rows = body.rows
        self.kept = np.ones(len(self.rows), bool)
        self.rejected: dict[str, np.ndarray] = {}
        remedy = "Complete the row, or put quotation marks round any value that holds the delimiter."
        self.reject(body.ragged, "the row has more or fewer cells than the header", remedy=remedy)

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"<Table {self.name}: {len(self):,} rows of {', '.join(self.headers)}>"

    @property
    def reading(self) -> Reading:
        """How the file was read so far: ask for it after the columns."""
        first = self._origin.reading
        how = tuple(dict.fromkeys([*first.how, *self._body.how]))
        return replace(first, how=how, warnings=tuple(dict.fromkeys([*first.warnings, *self._body.warnings])))

    def note(self, phrase: str) -> None:
        self._body.how.append(phrase)

    def warn(self, sentence: str) -> None:
        self._body.warnings.append(sentence)

    def has(self, name: str) -> bool:
        """Whether the file has the column, or ought to because `columns` names it."""
        return name in self._names.mapping or bool(self._names.find(name, self.headers))

    def header(self, name: str) -> str | None:
        """The file's own name for a column."""
        return self.headers[self._position(name)] if self.has(name) else None

    def reject(
        self, bad: np.ndarray, reason: str, *, column: str | None = None, remedy: str = "Correct the row."
    ) -> None:
        """Stop at the first `bad` row, or exclude them all. `reason` is a clause that quotes no value."""
        bad = np.asarray(bad, bool) & self.kept
        if not bad.any():
            return
        if not self._exclude:
            others = int(bad.sum()) - 1
            more = f" The same goes for {others:,} more row{'s' * (others > 1)}." if others else ""
            raise InputError(f"{self._place(int(bad.argmax()), column)}: {reason}. {remedy}{more}")
        self.rejected[reason] = np.union1d(self.rejected.get(reason, self.rows[:0]), self.rows[bad])
        self.kept = self.kept & ~bad

    def text(self, name: str, *, required: Required = True) -> np.ndarray:
        """Trimmed strings, with "" for a blank. Leading zeros are kept."""
        column = self._column(name)
        self._require(name, column.blank(), required)
        return column.texts.to_numpy(zero_copy_only=False)[column.codes]

    def identities(self, name: str) -> np.ndarray:
        """A whole number that rows with the same text share, or -1 for a blank. Quicker than `text`."""
        return self._body.identities(self._noted(name))

    def labels(self, name: str, *, required: Required = True) -> pd.Categorical:
        """Sorted categories. Spellings that differ in case or spacing go by the most frequent of them."""
        column = self._column(name)
        self._require(name, column.blank(), required)
        texts = [" ".join(text.split()) for text in column.texts.to_pylist()]
        spelling: dict[str, str] = {}
        rivals = len(set(texts)) > len({text.casefold() for text in texts})
        counts = np.bincount(column.codes, minlength=len(texts)) if rivals else np.zeros(len(texts))
        for position in np.argsort(-counts, kind="stable"):
            spelling.setdefault(texts[position].casefold(), texts[position])
        return _categorical(
            column, [spelling[text.casefold()] for text in texts], sorted(filter(None, spelling.values()))
        )

    def category(
        self,
        name: str,
        meanings: Mapping[str, Iterable[str]],
        *,
        other: str | None = None,
        required: Required = True,
        remedy: str | None = None,
    ) -> pd.Categorical:
        """The key of `meanings` that each value is or is listed under; failing that `other`, or a fault."""
        column = self._column(name)
        known = {value_key(meaning): meaning for meaning in meanings}
        known |= {value_key(str(word)): meaning for meaning, words in meanings.items() for word in words}
        listed = [known.get(value_key(text)) for text in column.texts.to_pylist()]
        unlisted = np.array([meaning is None for meaning in listed])
        blank = unlisted & matches(column.texts, MISSING)
        if blank.any():
            self._require(name, blank[column.codes], required)
        # A formula's error is never a value, whatever `other` allows.
        unknown = unlisted & ~blank & (True if other is None else matches(column.texts, "^#"))
        remedy = remedy or f"Use one of: {', '.join(meanings)}."
        if unknown.any():
            self.reject(unknown[column.codes], f"{name} is not recognised", column=name, remedy=remedy)
        found = [
            meaning or (None if skip else other)
            for meaning, skip in zip(listed, blank | unknown, strict=True)
        ]
        return _categorical(column, found, list(dict.fromkeys([*meanings, *filter(None, [other])])))

    def sex(self, name: str = "sex", *, required: Required = True) -> pd.Categorical:
        """ "F" or "M", from the usual words or from `sex_codes`."""
        options, header = self._origin.options, self.header(name) or name
        texts = self._column(name).texts
        if options.sex_codes:
            self.note(
                " and ".join(f"sex {'/'.join(codes)} as {sex}" for sex, codes in options.sex_codes.items())
            )
        elif example := doubtful_sexes(texts.filter(~matches(texts, MISSING))[:1000].to_pylist(), header):
            raise Undecided(
                f"{self.name}, column {quoted(header)}: these codes stand for different sexes in different "
                "systems. Say which is which, as in "
                f'sex_codes = {{ M = "{example["M"]}", F = "{example["F"]}" }}.',
                {"sex_codes": example},
            )
        meanings = {
            sex: [
                *(word for word in words.split(", ") if not options.coded_sex(word)),
                *(options.sex_codes or {}).get(sex, ()),
            ]
            for sex, words in SEXES.items()
        }
        return self.category(name, meanings, required=required, remedy="Write M or F, or set `sex_codes`.")

    def numbers(self, name: str, *, required: Required = True, rate: bool = False) -> np.ndarray:
        """Finite floats, with NaN for a blank. A header's "%" applies, and for a `rate` its "per 1,000"."""
        column, header = self._column(name), self.header(name) or ""
        power = unit_of(header, RATE_UNITS)
        if not rate and power != -2:
            power = unit_of(header, SIZE_UNITS)
        if power:
            self.note(f"{quoted(header)} {'multiplied' if power > 0 else 'divided'} by {10 ** abs(power):,}")
        values, blank = self._numbers(name, column, power)
        self._check(name, column, np.isnan(values), blank, required, "a number", "Write it like 1234.5.")
        return values.take(column.codes)

    def ages(self, name: str, *, required: Required = True) -> np.ndarray:
        """Ages, or the lower ends of bands."""
        return self.age_bands(name, required=required)[0]

    def age_bands(self, name: str, *, required: Required = True) -> tuple[np.ndarray, np.ndarray]:
        """Lower and exclusive upper ends: 65 gives (65, 66), "65-69" (65, 70) and "110+" (110, inf)."""
        column = self._column(name)
        lower, blank = self._numbers(name, column)
        lower[matches(column.texts, r"[%‰£$€]|-$")] = np.nan
        upper, worded = lower + 1, np.isnan(lower) & ~blank
        lower[worded], upper[worded] = parse_ages(column.texts.filter(worded).to_pylist())
        remedy = "Write it like 65, 65-69 or 110+. A spreadsheet may have turned a band into a date."
        self._check(name, column, np.isnan(lower), blank, required, "an age", remedy)
        return lower[column.codes], upper[column.codes]

    def dates(self, name: str, *, required: Required = True) -> np.ndarray:
        """`datetime64[D]`, with NaT for a blank or a placeholder such as 9999-12-31."""
        column, header, options = self._column(name), self.header(name) or "", self._origin.options
        latest = options.latest_year
        if isinstance(latest, dict):
            latest = latest.get(name, latest.get(header))
        with self._unambiguous(name):
            found = parse_dates(
                column,
                options.date_order,
                latest,
                lambda: declared_order(header) or shown_order(self._neighbours()),
                self._origin.serial_zero,
            )
        self._body.how += found.how
        if found.order:
            self._check_swapped(name, column, found.values)
        remedy = "Write it like 1950-04-23" + (", or check `date_order`." if options.date_order else ".")
        self._check(name, column, np.isnat(found.values), found.blank, required, "a date", remedy)
        return found.values.take(column.codes)

    def _check_swapped(self, name: str, column: Column, values: np.ndarray) -> None:
        """A spreadsheet set to the other order converts what dates it can, wrongly, and no others."""
        stored = values[column.typed & ~np.isnat(values)]
        early = (stored - stored.astype("datetime64[M]")).astype(int) < 12
        if len(stored) >= 5 and early.all() and not self._origin.options.date_order:
            raise InputError(
                f"{self.name}, column {quoted(self.header(name) or name)}: "
                "dates up to the 12th are stored as dates and others as text, so a spreadsheet may have "
                "swapped days and months. Export them again or, if they are right, set `date_order`."
            )

    def _numbers(self, name: str, column: Column, power: int = 0) -> tuple[np.ndarray, np.ndarray]:
        def hint(bare_points: bool) -> str | None:
            return self._origin.decimal(bare_points, self._neighbours())

        with self._unambiguous(name):
            found = parse_numbers(column, self._origin.options.decimal, hint, power)
        if found.decimal and not column.typed.all():
            self.note("decimal commas" if found.decimal == "," else "decimal points")
        return found.values, found.blank

    def _neighbours(self) -> list[Column]:
        """The columns that may settle a notation. An identifier can look like anything."""
        ids = self._names.find("member", self.headers) + self._names.find("id", self.headers)
        return [self._body.column(i) for i in self._wanted or range(len(self.headers)) if i not in ids]

    def _check(
        self,
        name: str,
        column: Column,
        failed: np.ndarray,
        blank: np.ndarray,
        required: Required,
        kind: str,
        remedy: str,
    ) -> None:
        if (failed & ~blank).any():
            self.reject((failed & ~blank)[column.codes], f"{name} is not {kind}", column=name, remedy=remedy)
        if blank.any() and np.any(required):
            self._require(name, blank[column.codes], required)

    def _require(self, name: str, blank: np.ndarray, required: Required) -> None:
        self.reject(
            blank & required, f"{name} is missing", column=name, remedy="Fill it in, or remove the row."
        )

    @contextmanager
    def _unambiguous(self, name: str) -> Iterator[None]:
        """Doubt about a notation concerns the whole column, so excluding rows cannot resolve it."""
        try:
            yield
        except Ambiguous as doubt:
            row = int((self._column(name).codes == doubt.position).argmax())
            raise Undecided(f"{self._place(row, name)}: {doubt}", doubt.example) from None

    def _place(self, index: int, name: str | None) -> str:
        place = f"{self.name}, row {self.rows[index]}"
        if name is None or not self.has(name):
            return place
        value = self._column(name).cell(index)
        return f"{place}, column {quoted(self.header(name) or name)}" + (
            f", value {quoted(value)}" if value else ""
        )

    def _column(self, name: str) -> Column:
        return self._body.column(self._noted(name))

    def _noted(self, name: str) -> int:
        """A column's position, with a note in the reading if the file has another name for it."""
        position = self._position(name)
        if value_key(self.headers[position]) != value_key(name):
            self.note(f"{name} from {quoted(self.headers[position])}")
        return position

    def _position(self, name: str) -> int:
        found = self._names.find(name, self.headers)
        if len(found) == 1:
            return found[0]
        remedy = f'`columns = {{ {name} = "..." }}`'
        if found:
            rivals = " and ".join(f"{quoted(self.headers[i])} (column {i + 1})" for i in found)
            remedy = (
                "Rename one" if len({self.headers[i] for i in found}) == 1 else f"Choose one with {remedy}"
            )
            raise InputError(f"{self.name}: {rivals} could each be `{name}`. {remedy}.")
        missing = f"{quoted(self._names.mapping[name])} " if name in self._names.mapping else ""
        shown = ", ".join(quoted(header) for header in self.headers[:30] if header)
        raise InputError(
            f"{self.name} has no column {missing}for `{name}`. Its headers are {shown}. "
            f"Name the column with {remedy} or, if these are not the headers, set `header_row`."
        )

    def _check_mapping(self) -> None:
        """A misspelt entry of `columns` would otherwise drop an optional column without a word."""
        unfound = [name for name in self._names.wanted if not self.has(name)]
        for name in self._names.mapping:
            if name in self._names.wanted:
                self._position(name)
            elif meant := get_close_matches(name, unfound, 1, 0.8):
                raise InputError(
                    f"{self.name}: `columns` has the unknown name `{name}`. Did you mean `{meant[0]}`?"
                )


def _categorical(column: Column, values: list, categories: list[str]) -> pd.Categorical:
    positions = {category: position for position, category in enumerate(categories)}
    distinct = pd.Categorical.from_codes([positions.get(value, -1) for value in values], categories)
    return distinct.take(column.codes)
