"""Rows under the header that are not data: blank rows, footnotes, repeated headers and totals.

Such a row is left out only on evidence, and the reading lists it. A doubtful row stays and is checked.
"""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from monitor.inputs.reader.ages import parse_ages
from monitor.inputs.reader.cells import Ambiguous, Body, row_list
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
_SAMPLE_ROWS = 200


def drop_asides(body: Body, read: Sequence[int]) -> None:
    """Leave out what is not data. `read` are the positions of the columns that the caller wants."""
    everything = np.arange(len(body.rows))
    blank = _rows_where(body, everything[~body.ragged], range(len(body.columns)), r"^(-{3,}|={3,})?$")
    body.drop(blank)
    _leave_out(body, _repeated_headers(body), "repeated header")
    _leave_out(body, _footnotes(body), "notes")
    _leave_out(body, _totals(body, sorted({0, *read})), "totals")


def _leave_out(body: Body, rows: Sequence[int] | np.ndarray, what: str) -> None:
    if len(rows):
        body.how.append(f"{what} in {row_list(body.rows[rows])} left out")
        body.drop(rows)


def _rows_where(body: Body, rows: np.ndarray, positions: Sequence[int], pattern: str) -> np.ndarray:
    for position in positions:
        whole = len(rows) == len(body.rows)
        rows = rows[(body.column(position) if whole else body.part(position, rows)).where(pattern)]
    return rows


def _repeated_headers(body: Body) -> np.ndarray:
    """Files that were joined end to end keep their headers, byte-order mark and all."""
    rows = np.arange(len(body.rows))
    for position, header in enumerate(body.headers):
        literal = "".join(rf"\x{{{ord(letter):x}}}" for letter in header[:200])
        rows = _rows_where(body, rows, [position], rf"^\x{{feff}}?{literal}$")
        if not len(rows):
            break
    return rows


def _is_prose(cell: str) -> bool:
    words = re.findall(r"[^\W\d_]{2,}", cell)
    return bool(words) and (" " in cell or cell.endswith(":")) and np.isnan(parse_ages([cell])[0][0])


def _footnotes(body: Body) -> list[int]:
    """Comment lines anywhere, and the run of rows at the end that are text where the data are not."""
    count = len(body.rows)
    if count < 2:
        return []
    comments = _rows_where(
        body, np.flatnonzero(body.column(0).where("^# ")), range(1, len(body.columns)), r"^\D*$"
    )
    sample = body.cells(np.arange(min(_SAMPLE_ROWS, (count + 1) // 2)))
    figures = [
        i for i, cells in enumerate(zip(*sample, strict=True)) if 2 * sum(map(is_figure, cells)) > len(cells)
    ]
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


def _totals(body: Body, positions: Sequence[int]) -> np.ndarray:
    """Rows labelled as totals that have the gaps or sums of one, and an unlabelled last row with both.

    A scheme or product may be called "Total", so the label alone is not enough.
    """
    labelled = np.zeros(len(body.rows), bool)
    for position in positions:
        labelled |= body.column(position).where(_TOTAL)
    if labelled.all():
        return np.array([], int)
    usual = body.cells(
        np.flatnonzero(~labelled)[:-1][:_SAMPLE_ROWS] if (~labelled).sum() > 1 else np.flatnonzero(~labelled)
    )
    always = [all(cells) for cells in zip(*usual, strict=True)]
    figures = [2 * sum(map(is_figure, cells)) > len(cells) for cells in zip(*usual, strict=True)]
    if not labelled.any():
        last = np.array([len(labelled) - 1])
        unlabelled = (
            len(labelled) > 3 and always[0] and not body.cells(last)[0][0] and _add_up(body, last, positions)
        )
        return last if unlabelled else last[:0]
    rows = np.flatnonzero(labelled)
    evident = np.array([_has_gaps(row, always, figures) for row in body.cells(rows)])
    if evident.all() or _add_up(body, rows, positions):
        return rows
    body.warnings.append(
        f"Although labelled like a total, {row_list(body.rows[rows[~evident]])} did not add up to "
        "the other rows and counted as data."
    )
    return rows[evident]


def _has_gaps(row: list[str], always: list[bool], figures: list[bool]) -> bool:
    """Whether the label stands in place of a figure, or an undated row is empty where others never are."""
    if any(figure and re.match(_TOTAL, cell) for cell, figure in zip(row, figures, strict=True)):
        return True
    dated = any(re.search(r"\d[-/.]\w+[-/.]\d\d(\d\d)?\b", cell) for cell in row)
    return not dated and any(usual and not cell for cell, usual in zip(row, always, strict=True))


def _add_up(body: Body, rows: np.ndarray, positions: Sequence[int]) -> bool:
    """Whether these rows sum to the others in some column: once or, with subtotals, up to three times."""
    for position in positions if len(positions) > 1 else range(len(body.columns)):
        column = body.column(position)
        with suppress(Ambiguous):
            values = np.nan_to_num(parse_numbers(column, None, lambda mark: ".").values)[column.codes]
            theirs, others = values[rows].sum(), np.delete(values, rows)
            # An age or a year adds up by accident when each row has its twin.
            distinct = not np.isin(values[rows], others).all()
            if (
                distinct
                and others.sum() > 0
                and np.isclose(theirs / others.sum(), [1, 2, 3], rtol=1e-4).any()
            ):
                return True
    return False
