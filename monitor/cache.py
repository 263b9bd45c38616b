"""Fitted posteriors kept between runs, so that a change of interest or liability needs no sampling."""

import os
import uuid
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xarray as xr
from platformdirs import user_cache_path

import models
from monitor.fingerprint import fingerprint

KEPT = 20
OURS = "[0-9a-f]" * 64 + ".nc"
SAMPLING_LIBRARIES = ("pymc", "nutpie", "pytensor", "numba", "numpy", "scipy")


@dataclass(frozen=True)
class PosteriorCache:
    """NetCDF files named by a hash of all that went into them. Losing one only costs time."""

    folder: Path

    @classmethod
    def default(cls) -> "PosteriorCache":
        folder = os.environ.get("MONITOR_CACHE_DIR") or user_cache_path("mortality-monitor")
        return cls(Path(folder).expanduser() / "posteriors")

    def load(self, ingredients: Any) -> xr.DataTree | None:
        path = self._path(ingredients)
        try:
            with xr.open_datatree(path, engine="h5netcdf") as stored:
                posterior = stored.load()
        except (OSError, ValueError, KeyError):
            return None
        with suppress(OSError):
            path.touch()
        return posterior

    def store(self, ingredients: Any, posterior: xr.DataTree) -> None:
        unfinished = self.folder / f"{uuid.uuid4().hex}.part"
        with suppress(OSError):  # a full or read-only cache must not stop a study
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            try:
                unfinished.write_bytes(posterior.to_netcdf(engine="h5netcdf"))
                unfinished.replace(self._path(ingredients))
            finally:
                unfinished.unlink(missing_ok=True)
            for old in sorted(self.folder.glob(OURS), key=lambda path: path.stat().st_mtime)[:-KEPT]:
                old.unlink()

    def _path(self, ingredients: Any) -> Path:
        return self.folder / f"{fingerprint((_code(), ingredients))}.nc"


@cache
def _code() -> str:
    """A posterior is stale once the models' source or the sampler changes, whatever our version says."""
    sources = [path.read_text("utf-8") for path in sorted(Path(models.__file__).parent.rglob("*.py"))]
    return fingerprint((sources, [version(name) for name in SAMPLING_LIBRARIES]))
