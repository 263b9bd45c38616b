"""A hash of data and specifications that is the same in every process."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from pydantic import BaseModel


def fingerprint(value: Any) -> str:
    """SHA-256 of the contents of dataclasses, settings, arrays, xarray objects and containers of them."""
    digest = hashlib.sha256()
    for part in _parts(value):
        digest.update(len(part).to_bytes(8, "little") + part)
    return digest.hexdigest()


def _parts(value: Any) -> Iterator[bytes]:
    yield type(value).__name__.encode()
    if dataclasses.is_dataclass(value):
        yield from _parts({field.name: getattr(value, field.name) for field in dataclasses.fields(value)})
    elif isinstance(value, BaseModel):
        yield from _parts(dict(value))
    elif isinstance(value, xr.DataArray):
        yield from _parts(value.to_dataset(name="values"))
    elif isinstance(value, xr.Dataset):
        yield from _parts({name: (array.dims, array.values) for name, array in value.variables.items()})
    elif isinstance(value, np.ndarray):
        yield f"{value.shape}{value.dtype}".encode()
        yield repr(value.tolist()).encode() if value.dtype.kind in "OT" else value.tobytes()
    elif isinstance(value, Mapping):
        yield from _parts(sorted(value.items(), key=lambda item: str(item[0])))
    elif isinstance(value, list | tuple):
        yield str(len(value)).encode()
        for item in value:
            yield from _parts(item)
    elif hasattr(value, "to_xarray"):  # pandas shortens what it prints
        yield from _parts(value.to_xarray())
    else:
        yield repr(value).encode()
