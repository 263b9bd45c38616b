"""Small studies for the tests of exposure and of the files of lives."""

import io

import numpy as np
import pandas as pd

from models.mortality.basis import Basis
from models.mortality.table import LifeTable
from monitor.context import Context
from monitor.inputs.experience import ExperienceSettings

DATED = "birth_date,entry_date,exit_date,status"
Q = np.minimum(0.0001 * 1.08 ** np.arange(120), 0.6)
TABLE = LifeTable(Q)
BASIS = Basis(TABLE)
BY_SEX = Basis({"M": TABLE, "F": LifeTable(Q / 2)})


def frame(*lines):
    return pd.read_csv(io.StringIO("\n".join(lines)), dtype=str, keep_default_na=False)


def observe(*lines, basis=BASIS, context=None, **keys):
    """The study of a DataFrame, or of the lines of a CSV file."""
    data = lines[0] if isinstance(lines[0], pd.DataFrame) else frame(*lines)
    return ExperienceSettings(file=data, **keys).read(context or Context(), basis)


def total(observed, name):
    return float(getattr(observed, "experience", observed).cells[name].sum())
