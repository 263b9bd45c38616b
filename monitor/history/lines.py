"""Which line of a history an update belongs to."""

import hashlib
import json
from typing import Any

import numpy as np

from models.mortality.basis import Basis
from models.mortality.scenarios import AGES
from monitor.history.ledger import Ledger
from monitor.history.records import History
from monitor.plain import plain
from monitor.prepare import Inputs

MODEL = "model"
SAMPLER_KEYS = ("chain_length", "target_accept")
YEARS_COMPARED = np.arange(1950, 2151, 5)


def definition(inputs: Inputs) -> dict[str, str]:
    """A hash of each thing whose change makes updates incomparable. Rates count, not the names of files."""
    study, observed = inputs.study, inputs.observed
    assert study.experience is not None and observed is not None
    parts = {
        "basis": [_rates(inputs.basis), study.trend and study.trend.model],
        "grouping": [observed.experience.grouping.columns, study.experience.bands],
        "ages": study.experience.ages,
        "kind of exposure": observed.experience.exposure_kind,
        MODEL: _model(inputs),
    }
    return {name: _hash(json.dumps(part, sort_keys=True).encode()) for name, part in parts.items()}


def changes(before: dict[str, str], now: dict[str, str]) -> tuple[str, ...]:
    return tuple(name for name in now if before.get(name) != now[name])


def recorded(history: History, now: dict[str, str]) -> Ledger | None:
    """The latest experience that was counted in the same way. Deaths are the same under any model."""
    usable = [line for line in history.lines if set(changes(line.definition, now)) <= {MODEL}]
    return usable[-1].ledger if usable else None


def _rates(basis: Basis | None) -> Any:
    """In single precision, since the last bits of a logarithm differ between machines."""
    if basis is None:
        return None

    def digest(values: np.ndarray) -> str:
        return _hash(np.nan_to_num(values, nan=-1).astype("<f4").tobytes())

    forces = basis.force(AGES, YEARS_COMPARED)[0]
    select = np.ones(len(forces)) if basis.selection is None else basis.selection
    tables = zip(basis.grouping.labels, forces, select, strict=True)
    return [basis.within_year, {label: [digest(force), digest(factors)] for label, force, factors in tables}]


def _model(inputs: Inputs) -> Any:
    """Keys at their defaults are left out, so that a later version's new keys start no line."""
    settings = inputs.study.update
    assert settings is not None
    fields = type(settings).model_fields
    given = {
        key: value for key, value in settings if key not in SAMPLER_KEYS and value != fields[key].default
    }
    contents = {reading.name: reading.sha256 for reading in inputs.context.readings}
    return _by_content(plain(given | {"model": settings.model}), contents)


def _by_content(value: Any, contents: dict[str, str]) -> Any:
    if isinstance(value, dict):
        return {key: _by_content(item, contents) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_by_content(item, contents) for item in value]
    return contents.get(value, value)


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
