"""Arrays within a history's records. The index names each by a hash, so that equal ones are stored once."""

import hashlib
import io
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator


def _named(array: np.ndarray, info: Any) -> str:
    content = io.BytesIO()
    np.save(content, np.ascontiguousarray(array), allow_pickle=False)
    name = f"{hashlib.sha256(content.getbuffer()).hexdigest()[:24]}.npy"
    info.context[name] = content.getvalue()
    return name


def _loaded(name: str, info: Any) -> np.ndarray:
    return np.load(io.BytesIO(info.context[name]), allow_pickle=False)


Array = Annotated[np.ndarray, PlainValidator(_loaded), PlainSerializer(_named)]
"""The context of validation and of serialisation is a dictionary of the files, by name."""
