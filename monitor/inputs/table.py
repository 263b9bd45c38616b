"""The one table reader."""

import hashlib
import io
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainValidator, ValidationInfo

from models.errors import InputError
from monitor.inputs.reader.decoding import decode, read_bytes
from monitor.inputs.reader.options import ReadOptions
from monitor.inputs.reading import Reading
from monitor.settings import beside_study

__all__ = ["FileSettings", "ReadOptions", "Table", "read_table"]


def _source(value: Any, info: ValidationInfo) -> Path | pd.DataFrame:
    if isinstance(value, pd.DataFrame):
        return value
    if not isinstance(value, str | Path):
        raise ValueError("should be the path of a file")
    return beside_study(Path(value), info)


Source = Annotated[Path | pd.DataFrame, PlainValidator(_source)]


class FileSettings(ReadOptions):
    file: Source


def key(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold()))


class Table:
    def __init__(self, frame, reading, options, exclude):
        self._frame, self.reading, self._options, self._exclude = frame, reading, options, exclude
        self.name, self.headers = reading.name, tuple(map(str, frame.columns))
        self.rows = np.arange(len(frame)) + 2
        self.kept = np.ones(len(frame), bool)
        self.rejected = {}

    def __len__(self):
        return len(self.rows)

    def header(self, name):
        return next((h for h in self.headers if key(h) == key(self._options.columns.get(name, name))), None)

    def has(self, name):
        return self.header(name) is not None

    def reject(self, bad, reason, *, column=None, remedy="Correct the row."):
        bad = bad & self.kept
        if bad.any():
            if not self._exclude:
                raise InputError(f"{self.name}, row {self.rows[bad][0]}: {reason}. {remedy}")
            self.rejected[reason] = self.rows[bad]
            self.kept = self.kept & ~bad

    def text(self, name, *, required=True):
        if not self.has(name):
            raise InputError(f"{self.name} has no column for `{name}`.")
        return self._frame[self.header(name)].astype("string").fillna("").to_numpy(object)

    def labels(self, name, *, required=True):
        return pd.Categorical(self.text(name))

    def numbers(self, name, *, required=True, rate=False):
        return pd.to_numeric(self.text(name), errors="coerce").astype(float)

    ages = numbers

    def dates(self, name, *, required=True):
        return self.text(name).astype("datetime64[D]")

    def sex(self, name="sex", *, required=True):
        return pd.Categorical([value[:1].upper() for value in self.text(name)])


def read_table(source, options=None, *, wanted=(), synonyms=None, exclude=False):
    options = options or ReadOptions()
    if isinstance(source, pd.DataFrame):
        return Table(source, Reading("DataFrame", ""), options, exclude)
    data = read_bytes(Path(source))
    frame = pd.read_csv(io.StringIO(decode(data, Path(source).name)[0]), dtype=str)
    return Table(frame, Reading(Path(source).name, hashlib.sha256(data).hexdigest()), options, exclude)
