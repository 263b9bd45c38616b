"""What the status column of a file of lives says about how each spell ended."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np
from numpy.typing import NDArray

from models.errors import InputError
from monitor.inputs.reconciliation import Remarks
from monitor.inputs.table import Table, key
from monitor.report.words import listed

Statuses = NDArray[np.int8]
DEAD, ALIVE, LEFT, UNSTATED = range(4)

_WORDS = {
    DEAD: "1 y yes true t d dead died death deceased dec dcd deces decede decedee mort tot verstorben "
    "gestorben fallecido overleden",
    ALIVE: "0 n no false f a alive living live active inforce if current open survived survivor censored "
    "pensioner annuitant inpayment retired deferred spouse widow widower dependant dependent beneficiary "
    "healthy sick disabled ongoing vivant actif retraite encours lebend aktiv rentner vivo",
    LEFT: "w withdrawn withdrawal withdrew lapse lapsed surrender surrendered left leaver exit exited "
    "transfer transferred transferout transferredout terminated cancelled canceled expired expiry matured "
    "maturity commuted recovered ceased emigrated lost losttofollowup sorti resilie rachat "
    "ausgeschieden ausgetreten storno storniert",
    UNSTATED: "other autre unknown",
}
MEANINGS = {word: status for status, words in _WORDS.items() for word in words.split()}
_FLAGS = {"0", "1", "y", "n", "yes", "no", "t", "f", "true", "false"}
_ABOUT_SURVIVAL = ("alive", "living", "surviv", "censored", "active", "inforce")
_ABOUT_DEATH = re.compile("death|dead|died|deceas|deces|deced|storben")
_REMEDY = 'List the values that mean death, as in died = ["deceased"].'
MOST_VALUES = 50


def read_status(remarks: Remarks, died: Sequence[str] | None) -> Statuses:
    """Each row's status. Without `died`, a value that is not among the usual words is a bad row."""
    table = remarks.table
    if not table.has("status"):
        if died is not None:
            raise InputError(
                f'{table.name} has no column for `died` to apply to. Add columns.status = "...".'
            )
        return np.full(len(table), UNSTATED, np.int8)
    labels = table.labels("status", required=False)
    values = [str(value) for value in labels.categories]
    words = [_word(value) for value in values]
    meanings = _usual(table, words) if died is None else _chosen(remarks, values, died)
    statuses = np.array([*meanings, UNSTATED], np.int8).take(labels.codes)
    if (unknown := statuses < 0).any():
        table.reject(unknown, "the status is not one that is known", column="status", remedy=_REMEDY)
        if unknown.sum() > max(1, 0.2 * (statuses == DEAD).sum()):
            strange = _quoted([value for value, meaning in zip(values, meanings, strict=True) if meaning < 0])
            raise InputError(f"{table.name}: too many rows to exclude have the status {strange}. {_REMEDY}")
    deaths = [value for value, meaning in zip(values, meanings, strict=True) if meaning == DEAD]
    others = [value for value, meaning in zip(values, meanings, strict=True) if meaning > DEAD]
    if deaths and len(values) <= MOST_VALUES:
        rest = f", and {_quoted(others)} as not" if others else ""
        remarks.notes.append(f"In {table.header('status')}, {_quoted(deaths)} is read as death{rest}.")
    return statuses


def _word(value: str) -> str:
    """ "In force" gives "inforce" and "1.0" gives "1"; "-1" keeps its sign."""
    try:
        return f"{float(value.replace(',', '.')):.12g}"
    except ValueError:
        return key(value) or value.strip()


def _usual(table: Table, words: list[str]) -> list[int]:
    header = table.header("status") or ""
    if _FLAGS & set(words) and any(part in key(header) for part in _ABOUT_SURVIVAL):
        raise InputError(
            f"{table.name}: in the column {header}, a 1 or a yes could mean alive or dead. "
            'Give the value that means death, as in died = ["0"].'
        )
    return [MEANINGS.get(word, -1) for word in words]


def _chosen(remarks: Remarks, values: list[str], died: Sequence[str]) -> list[int]:
    name, deaths, words = remarks.table.name, {_word(value) for value in died}, list(map(_word, values))
    others = [(value, word) for value, word in zip(values, words, strict=True) if word not in deaths]
    alike = [
        value
        for value, word in others
        if len(word) > 3
        and (
            MEANINGS.get(word) == DEAD
            or _ABOUT_DEATH.search(word)
            or get_close_matches(word, deaths, cutoff=0.85)
        )
    ]
    if alike and len(others) == len(values):
        raise InputError(
            f"{name}: no status is {_quoted(died)}, but some are {_quoted(alike)}. Correct `died`."
        )
    if alike:
        remarks.warnings.append(f"The status {_quoted(alike)} is not in `died`, so is not counted as death.")
    return [DEAD if word in deaths else _survivor(word, deaths) for word in words]


def _survivor(word: str, deaths: set[str]) -> int:
    if word in _FLAGS and deaths <= _FLAGS:
        return ALIVE
    meaning = MEANINGS.get(word, UNSTATED)
    return UNSTATED if meaning == DEAD else meaning


def _quoted(values: Sequence[str]) -> str:
    return listed([f'"{value}"' for value in values[:8]] + ["others"] * (len(values) > 8))
