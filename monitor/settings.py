"""What all sections of a study file have in common."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationInfo


class Settings(BaseModel):
    """One section of a study. An unknown key is an error, and so is a number that is not finite."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, arbitrary_types_allowed=True)


def beside_study(path: Path, info: ValidationInfo) -> Path:
    """A path as written in a study, which is relative to the study's folder."""
    return Path((info.context or {}).get("folder", ".")) / path.expanduser()


def look_up(table: Mapping[str, str], name: str) -> Any:
    """The class that a table of names gives as "module:Class". Only the one asked for is imported."""
    module, attribute = table[name].split(":")
    return getattr(import_module(module), attribute)
