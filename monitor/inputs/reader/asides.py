"""Rows under the header that are not data: blank rows, footnotes, repeated headers and totals.

Such a row is left out only on evidence, and the reading lists it. A doubtful row stays and is checked.
"""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from monitor.inputs.reader.ages import parse_ages
from monitor.inputs.reader.cells import Ambiguous, Body, matches, row_list
from monitor.inputs.reader.layout import filled, is_figure
from monitor.inputs.reader.numbers import parse_numbers

_TOTAL_WORDS = (
    r"(grand |sub[- ]?)?totals?|totaal|totaux|sum|(gesamt|zwischen)?summe|(ins)?gesamt|zusammen|ensemble"
)
_TOTAL = rf"(?i)^(({_TOTAL_WORDS})([ :(].*)?|all( ages| years)?|.{{1,30}} (sub)?total)$"
_NOTE = re.compile(
    r"(?i)[*†‡©#¹²³]|_{3}|[(\[]?\w[)\]] "
    r"|(sources?|(foot)?notes?|quelle|stand|anmerkung(en)?|hinweis|n\.?b\.?)\s*(:|$)"
)
_BLANK = r"^(-{3,}|={3,})?$"
_SAMPLE_ROWS = 100


def drop_asides(body: Body, read: Sequence[int], dates: Sequence[int]) -> None:
    """`read` are the positions of the wanted columns, and `dates` of those of dates."""
    body.encode(read)
    blank = _rows_where(body, body.rows_like(0, _BLANK), range(1, len(body.columns)), _BLANK)
    body.drop(blank[~body.ragged[blank]])
    _leave_out(body, _repeated_headers(body), "repeated header")
    _leave_out(body, _footnotes(body), "notes")
    _leave_out(body, _totals(body, sorted({0, *read}), dates), "totals")


def _leave_out(body: Body, rows: Sequence[int] | np.ndarray, what: str) -> None:
    if len(rows):
        body.how.append(f"{what} in {row_list(body.rows[rows])} left out")
        body.drop(rows)


def _rows_where(body: Body, rows: np.ndarray, positions: Sequence[int], pattern: str) -> np.ndarray:
    """Those of `rows` in which all these columns match a pattern for words or blanks."""
    for position in positions:
        if not len(rows):
            break
        rows = rows[body.part(position, rows).rows_like(pattern)]
    return rows


def _repeated_headers(body: Body) -> list[int]:
    """Files that were joined end to end keep their headers, byte-order mark and all."""
    position = next((i for i, header in enumerate(body.headers) if header[-1:].isalpha()), 0)
    literal = "".join(rf"\x{{{ord(letter):x}}}" for letter in body.headers[position][:200])
    rows = body.rows_like(position, rf"^\x{{feff}}?{literal}$")
    alike = zip(rows, body.cells(rows), strict=True)
    return [index for index, row in alike if (row[0].lstrip("\ufeff"), *row[1:]) == body.headers]


def _is_prose(cell: str) -> bool:
    words = re.findall(r"[^\W\d_]{2,}", cell)
    return bool(words) and (" " in cell or cell.endswith(":")) and np.isnan(parse_ages([cell])[0][0])


def _footnotes(body: Body) -> list[int]:
    """Comment lines anywhere, and the run of rows at the end that are text where the data are not."""
    count = len(body.rows)
    if count < 2:
        return []
    comments = _rows_where(body, body.rows_like(0, "^# "), range(1, len(body.columns)), r"^\D*$")
    sample = body.cells(np.arange(min(_SAMPLE_ROWS, (count + 1) // 2)))
    figures = [i for i, cells in enumerate(zip(*sample, strict=True)) if _mostly_figures(cells)]
    wordy = any(_is_prose(row[0]) and not _NOTE.match(row[0]) and filled(row) > 1 for row in sample)
    tail = np.arange(max(count - _SAMPLE_ROWS, 1), count)
    gaps = tail[np.diff(body.rows[tail[0] - 1 :]) > 1]
    notes = []
    for index, row in zip(tail[::-1], body.cells(tail[::-1]), strict=True):
        apart = len(gaps) > 0 and index >= gaps[-1]
        if not _is_note(row, figures, wordy=wordy, apart=apart, ragged=body.ragged[index]):
            break
        notes.append(index)
    return sorted({*notes, *comments}) if figures else []


def _is_note(row: list[str], figures: list[int], *, wordy: bool, apart: bool, ragged: bool) -> bool:
    """`wordy` means that data rows start with words too; `apart` that a blank row lies above."""
    first = next(filter(None, row), "")
    has_figures = any(is_figure(row[position]) for position in figures)
    incomplete = ragged or not all(is_figure(row[position]) for position in figures)
    if re.match(_TOTAL, first) and has_figures:
        return False
    if _NOTE.match(first):
        return not has_figures or (incomplete and _is_prose(first) and filled(row) <= 3)
    if not row[0] and filled(row) > 1:
        return False
    if _is_prose(first) and not wordy:
        return not has_figures or (apart and incomplete and filled(row) <= 2)
    return filled(row) == 1 and ((apart and first.replace(" ", "").isalpha()) or len(first.split()) > 4)


def _totals(body: Body, positions: Sequence[int], dates: Sequence[int]) -> np.ndarray:
    """Rows labelled as totals that have the gaps or sums of one, and an unlabelled last row with both.

    A scheme or product may be called "Total", so the label alone is not enough.
    """
    labelled = np.unique(np.concatenate([body.rows_like(position, _TOTAL) for position in positions]))
    if not len(labelled) and (not len(body.rows) or body.part(0, np.array([len(body.rows) - 1])).cell(0)):
        return labelled
    rows = _rows_where(body, labelled, dates, r"^\D*$")
    others = np.delete(np.arange(len(body.rows)), rows)
    if not len(others):
        return others
    if not len(rows):
        last = others[-1:]
        alone = np.array_equal(body.rows_like(0, "^$"), last) and len(others) > 3
        undated = len(_rows_where(body, last, dates, "^$")) > 0
        return last if alone and undated and _add_up(body, last, others[:-1], positions) else rows
    usual = list(zip(*body.cells(others[:_SAMPLE_ROWS]), strict=True))
    always, figures = list(map(all, usual)), list(map(_mostly_figures, usual))
    evident = np.array([_has_gaps(row, always, figures) for row in body.cells(rows)])
    sure, doubtful = rows[evident], rows[~evident]
    if len(doubtful) and not _add_up(body, doubtful, others, positions):
        body.warnings.append(
            f"Although labelled like a total, {row_list(body.rows[doubtful])} did not add up to the "
            "other rows and counted as data."
        )
        return sure
    if not len(doubtful) and not _add_up(body, sure, others, range(len(body.columns))):
        body.warnings.append(
            f"The totals in {row_list(body.rows[sure])} are not the sums of the other rows. Are any missing?"
        )
    return rows


def _mostly_figures(cells: Sequence[str]) -> bool:
    return 2 * sum(map(is_figure, cells)) > len(cells)


def _has_gaps(row: list[str], always: list[bool], figures: list[bool]) -> bool:
    """Whether the label stands in place of a figure, or the row is empty where the others never are."""
    return any(
        (figure and re.match(_TOTAL, cell)) or (usual and not cell)
        for cell, usual, figure in zip(row, always, figures, strict=True)
    )


def _add_up(body: Body, totals: np.ndarray, others: np.ndarray, positions: Sequence[int]) -> bool:
    """Whether the totals sum to the others in some column: once or, with subtotals, up to three times."""
    for position in positions if len(positions) > 1 else range(len(body.columns)):
        if not any(matches(body.part(position, totals).texts, r"\d")):
            continue
        column = body.column(position)
        with suppress(Ambiguous):
            values = np.nan_to_num(parse_numbers(column, None, lambda bare_points: ".").values)[column.codes]
            # An age or a year adds up by accident when each row has its twin.
            if np.isin(values[totals], values[others]).all() or not 0 < values[others].max() < 1e100:
                continue
            if np.isclose(values[totals].sum(), values[others].sum() * np.arange(1, 4), rtol=1e-4).any():
                return True
    return False
