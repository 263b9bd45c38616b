"""Finding the tables in a sheet of cells, whether long or wide and however many rows its header takes."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import dropwhile, islice, takewhile
from typing import cast

import numpy as np

from models.arrays import Floats, Integers
from models.errors import InputError
from monitor.inputs.rates.headers import Header, sex_in, understand, unit_in
from monitor.inputs.rates.source import OLDEST_PRINTED_AGE, Axis, Figures, Group, Measure, RateSource, Remarks
from monitor.inputs.reader.names import BOTH_SEXES
from monitor.inputs.table import Grid, key, parse_ages, sex_of

HEADER_ROWS = 6
TITLE_ROWS = 200
GUARD = re.compile(r"^'(?=[-=+@])")  # what an export puts before text that could pass for a formula
NUMBER = re.compile(r"[-+−]?[\d.,' \u00a0\u202f]*\d(e[-+]?\d+)?\s*[%‰]?", re.IGNORECASE)


class Layout:
    """One sheet: `top` is its first row of rates, under which `age` is the column of ages."""

    def __init__(self, grid: Grid, name: str, source: RateSource) -> None:
        self.grid, self.name, self.source = grid, name, source
        self.cells = grid.cells[: source.last_row]
        self._named = {
            key(theirs): understand(ours).meaning or ours for ours, theirs in source.columns.items()
        }
        self._seen: dict[tuple[int, ...], Floats] = {}
        self.top, self.age = self._corner()
        self.headers = self._headers()
        for ours, theirs in source.columns.items():
            if not any(key(header.text) == key(theirs) for header in self.headers):
                raise InputError(f"{name} has no column {theirs!r} for `{ours}`. It has {self._listing}.")

    def _understand(self, text: str) -> Header:
        header = understand(text)
        return replace(header, meaning=self._named[key(text)]) if key(text) in self._named else header

    def _corner(self) -> tuple[int, int]:
        """The first row of rates, and the column headed as ages (or else the first one)."""
        column, first = None, (self.source.header_row or 1) - 1
        for index, row in enumerate(self.cells[first : first + TITLE_ROWS], first):
            headers = [self._understand(text) for text in row]
            if ages := [at for at, header in enumerate(headers) if header.meaning == "age"]:
                column = ages[0]
                continue
            at = next((at for at, text in enumerate(row) if text), 0) if column is None else column
            others = any(map(NUMBER.fullmatch, row[:at] + row[at + 1 :]))
            is_age = parse_ages([row[at]])[0][0] <= OLDEST_PRINTED_AGE
            # Under a header either sign will do, or a first row with one bad cell would pass for a header.
            if (
                (is_age and others)
                if column is None
                else (is_age or (others and not any(h.year for h in headers)))
            ):
                return index, at
        raise InputError(
            f"{self.name} has no column of ages with rates beside it. "
            'Head one `age`, or name it with `columns = { age = "..." }`.'
        )

    def _headers(self) -> list[Header]:
        """Each column's header, pieced together from the rows above it, of which the nearest counts most."""
        upwards = dropwhile(lambda row: sum(map(bool, row)) < 2, self.cells[: self.top][::-1])
        above = [row for row in islice(takewhile(any, upwards), HEADER_ROWS) if sum(map(bool, row)) > 1]
        stacks = [[self._understand(row[at]) for row in above if row[at]] for at in range(len(self.cells[0]))]
        headers = []
        for stack, banner in zip(stacks, self._banner(above), strict=True):
            header = next(
                (each for each in stack if each.meaning or each.year), stack[0] if stack else Header()
            )
            sex = header.sex or banner or next((each.sex for each in stack if each.sex), None)
            per = header.per or next((each.per for each in stack if len(each.text) < 20 and each.per), None)
            headers.append(replace(header, sex=sex, per=per))
        if not any(header.sex == "F" for header in headers):
            # With no column for women, a bare "m" is the central rate.
            return [Header("m", "mx") if (h.text, h.meaning) == ("m", None) else h for h in headers]
        return headers

    def _banner(self, above: list[list[str]]) -> list[str | None]:
        """The sex of each column under a row such as "Males, , , Females, , ", which runs to the right."""
        for row in above[1:]:
            if {"M", "F"} <= set(map(sex_in, row)):
                starts = np.maximum.accumulate([at if text else 0 for at, text in enumerate(row)])
                return [sex_in(row[start]) for start in starts]
        return [None] * len(self.cells[0])

    @property
    def _listing(self) -> str:
        return ", ".join(repr(header.text) for header in self.headers[:30] if header.text) or "no headers"

    def _columns(self, *meanings: str | None) -> list[int]:
        return [at for at, header in enumerate(self.headers) if header.meaning in meanings and at != self.age]

    @cached_property
    def _titles(self) -> list[str]:
        rows = [row for row in self.cells[: self.top] if self.headers[self.age].text not in filter(None, row)]
        return [" ".join(filter(None, row)) for row in rows]

    @cached_property
    def _body(self) -> tuple[Integers, Floats, Floats]:
        """The rows with an age, and the bounds of those ages. Notes and totals are passed over."""
        lower, upper = parse_ages([row[self.age] for row in self.cells[self.top :]])
        for index in self.top + np.flatnonzero(np.isnan(lower)):
            row = self.cells[index]
            is_total = any(key(text).startswith(("total", "sum")) for text in row)
            is_text = is_total or understand(row[self.age]).meaning
            if not is_text and any(map(NUMBER.fullmatch, row[self.age + 1 :])):
                raise InputError(
                    f"{self.name}, row {index + 1}: {row[self.age]!r} is not an age. "
                    "Correct it, or end the table above it with `last_row`."
                )
        kept = np.flatnonzero(~np.isnan(lower))
        return self.top + kept, lower[kept], upper[kept]

    def _texts(self, column: int) -> list[str]:
        return [self.cells[index][column] for index in self._body[0]]

    def _values(self, wanted: str) -> tuple[Measure, list[int]]:
        """The columns that hold the rates: those named in `columns`, or else the most exact measure."""
        measures = ("qx", "px", "lx", "mx") if wanted == "mortality" else ("improvement", "qx")
        for measure in measures:
            if named := [at for at in self._columns(measure) if key(self.headers[at].text) in self._named]:
                return cast(Measure, measure), named
        fallback: Measure = "qx" if wanted == "mortality" else "improvement"
        for measure in measures:
            found = self._columns(measure)
            if wanted == "mortality" and found:
                return cast(Measure, measure), found
            if found := [at for at in found if measure != "qx" or "q" not in key(self.headers[at].text)]:
                return fallback, found
        if self._columns("person-years") and wanted == "mortality" and not self._columns("other"):
            return "lx", self._columns("person-years")
        numeric = [at for at in self._columns(None) if any(map(NUMBER.fullmatch, self._texts(at)))]
        labelled = [at for at in self._columns(None) if self.headers[at].sex or self.headers[at].year]
        # An empty column for one sex is kept, so that the other's rates never serve for both.
        named = [at for at in labelled if at in numeric or sex_of(self.headers[at].text)]
        if found := named or [at for at in numeric if at > self.age]:
            return fallback, found
        raise InputError(
            f"{self.name} has no column of {wanted} rates among {self._listing}. "
            f'Name it with `columns = {{ {fallback} = "..." }}`.'
        )

    def _grouping(self, by: Sequence[str], used: list[int]) -> dict[str, list[str]]:
        """Each row's value of sex, of the columns of `by`, and of any others that stand before the age."""
        columns = {}
        for at in set(range(len(self.headers))) - {self.age, *used}:
            header = self.headers[at]
            asked = next(
                (name for name in by if key(name) in (key(header.text), key(header.meaning or ""))), None
            )
            texts = self._texts(at)
            if header.meaning == "sex":
                columns[at] = ("sex", self._sexes(texts))
            elif header.text and (asked or (at < self.age and self._divides(texts))):
                columns[at] = (asked or GUARD.sub("", header.text), self._spelt_alike(texts, header.text))
        return dict(columns[at] for at in sorted(columns))

    def _divides(self, texts: list[str]) -> bool:
        """Whether a column parts the rows into tables, unlike a row number or a constant."""
        repeats = np.unique(self._body[1]).size < len(texts)
        return repeats and 1 < len(set(texts)) < len(texts)

    def _sexes(self, texts: list[str]) -> list[str]:
        sexes = {
            text: self.source.coded_sex(text) or sex_of(text) or ("" if key(text) in BOTH_SEXES else None)
            for text in set(texts)
        }
        for index, text in zip(self._body[0], texts, strict=True):
            if sexes[text] is None:
                raise InputError(
                    f"{self.name}, row {index + 1}: {text!r} is not a sex. Write M or F, or set `sex_codes`."
                )
        return [sexes[text] or "" for text in texts]

    def _spelt_alike(self, texts: list[str], header: str) -> list[str]:
        if "" in texts:
            row = self._body[0][texts.index("")] + 1
            raise InputError(f"{self.name}, row {row}: {header!r} is blank. Give it on every row.")
        texts = [GUARD.sub("", text) for text in texts]
        spellings: dict[str, str] = {}
        return [spellings.setdefault(" ".join(text.casefold().split()), text) for text in texts]

    def tables(self, wanted: str, by: Sequence[str], remarks: Remarks) -> list[Figures]:
        for at in self._columns("age"):
            if not np.array_equal(parse_ages(self._texts(at))[0], self._body[1]):
                raise InputError(
                    f"{self.name} has two columns of ages that differ. Line the tables up by age."
                )
        measure, columns = self._values(wanted)
        years = self._columns("birth year") or self._columns("year")
        grouping = self._grouping(by, columns + years)
        sexes = list(dict.fromkeys(self.headers[at].sex for at in columns))
        tables = []
        for sex in filter(None, sexes) if {"M", "F"} <= set(sexes) else [None]:
            own = [at for at in columns if sex in (None, self.headers[at].sex)]
            for group, rows in _groups(grouping, len(self._body[0])):
                tables.append(self._figures(measure, own, years, rows, group | ({"sex": sex} if sex else {})))
        if not self.headers[columns[0]].year and self.headers[columns[0]].text:
            remarks.how.append(
                f"rates from {' and '.join(dict.fromkeys(repr(self.headers[c].text) for c in columns))}"
            )
        return tables

    def _figures(
        self, measure: Measure, own: list[int], years: list[int], rows: Integers, group: Group
    ) -> Figures:
        header = self.headers[own[0]]
        is_wide = all(self.headers[at].year for at in own)
        labels = np.array([self.headers[at].year or 0 for at in own])
        if np.unique(labels).size < len(own) or (len(own) > 1 and not is_wide):
            names = ", ".join(repr(self.headers[at].text) for at in own[:12])
            remedy = f'Choose one with `columns = {{ {measure} = "..." }}`.'
            raise InputError(f"{self.name} has several columns that may hold the rates: {names}. {remedy}")
        beside = {
            name: [at for at in self._columns(name) if self.headers[at].sex == header.sex]
            for name in ("mx", "ax", "lx")
        }
        extras = {name: found[0] for name, found in beside.items() if name != "lx" and len(found) == 1}
        numbers, (indices, lower, upper) = self._read(own + list(extras.values())), self._body
        across = self._years(years[0])[rows] if years and not is_wide else np.zeros(rows.size, np.int64)
        ages, first, down = np.unique(lower[rows], return_index=True, return_inverse=True)
        stacked, along = np.unique(across, return_inverse=True)
        self._each_once(down * stacked.size + along, rows)
        cube = np.full((ages.size, stacked.size, numbers.shape[1]), np.nan)
        cube[down, along] = numbers[rows]
        marked = any("%" in text or "‰" in text for text in self._texts(own[0])[:50])
        figures = Figures(
            name=", ".join([self.name, *(value for value in group.values() if value)]),
            measure=measure,
            ages=ages + header.offset,
            ends=upper[rows][first] + header.offset,
            values=cube[:, 0, np.argsort(labels)] if is_wide else cube[..., 0],
            labels=np.sort(labels) if is_wide else stacked,
            axis=self._axis(years) if years or is_wide else "none",
            group=group,
            companions={} if is_wide else {name: cube[..., 1 + at] for at, name in enumerate(extras)},
            bands="whole" if beside["lx"] or key(header.text).startswith(("nq", "5q")) else None,
            per=None if marked else header.per,
            title_per=next(filter(None, map(unit_in, self._titles)), None),
            sex=header.sex or sex_in(" ".join(self._titles)),
            rows=indices[rows][first] + 1 if stacked.size == 1 else None,
        )
        return self._with_select(figures, header, rows[first])

    def _read(self, columns: list[int]) -> Floats:
        """The numbers of some columns, which every group of a long file shares."""
        if tuple(columns) not in self._seen:
            self._seen[tuple(columns)] = self.grid.numbers(self._body[0].tolist(), columns)
        return self._seen[tuple(columns)]

    def _with_select(self, figures: Figures, header: Header, rows: Integers) -> Figures:
        columns = [at for at in self._columns("select") if self.headers[at].sex == header.sex]
        if not columns:
            return figures
        if figures.labels.size > 1:
            raise InputError(f"{self.name} has select rates for several years. Keep the rows of one year.")
        values = self._read(columns)[rows]
        filled = ~np.isnan(values).all(axis=1)
        select = replace(
            figures,
            ages=figures.ages[filled] - header.offset,
            values=values[filled],
            labels=np.array([self.headers[at].duration for at in columns]),
            axis="duration",
            rows=self._body[0][rows][filled] + 1,
        )
        return replace(figures, select=select) if filled.any() else figures

    def _axis(self, years: list[int]) -> Axis:
        by_birth = years and self.headers[years[0]].meaning == "birth year"
        cohort = re.search(r"cohort|birth year|year of birth", " ".join(self._titles), re.IGNORECASE)
        return "birth year" if by_birth or cohort else "year"

    def _years(self, column: int) -> Integers:
        """The first year of each row's period, as in 2020 or 2020-2024."""
        texts = self._texts(column)
        years = {
            text: re.fullmatch(r"(1[6-9]\d\d|2[0-2]\d\d)([.,]0+|\+|[-–/]\d+)?", text) for text in set(texts)
        }
        for index, text in zip(self._body[0], texts, strict=True):
            if not years[text]:
                raise InputError(
                    f"{self.name}, row {index + 1}: {text!r} is not a year. Write it as in 2024."
                )
        return np.array([text[:4] for text in texts], dtype=np.int64)

    def _each_once(self, cells: Integers, rows: Integers) -> None:
        repeats = np.setdiff1d(np.arange(cells.size), np.unique(cells, return_index=True)[1])
        if repeats.size:
            index = self._body[0][rows[repeats[0]]]
            raise InputError(
                f"{self.name}, row {index + 1}: age {self.cells[index][self.age]} appears again. If a column "
                "tells the tables apart, name it in `by`; or mark one out with `header_row` and `last_row`."
            )


def _groups(grouping: dict[str, list[str]], size: int) -> Iterator[tuple[Group, Integers]]:
    """Each group and its rows. Rows for both sexes together give way to those for each."""
    members: dict[tuple[str, ...], list[int]] = {}
    for row in range(size):
        members.setdefault(tuple(values[row] for values in grouping.values()), []).append(row)
    by_sex = any(grouping.get("sex", ()))
    for levels, rows in members.items():
        if all(levels) or not by_sex:
            yield {name: level for name, level in zip(grouping, levels, strict=True) if level}, np.array(rows)
