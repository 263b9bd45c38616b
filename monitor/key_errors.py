"""Faults in a study's settings, put in words that name the key, the value and the remedy."""

from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, ValidationError


def nearest(word: object, known: Iterable[str]) -> str:
    """The likeliest intended word as a question, or else the list to choose from."""
    choices = sorted(known)
    if close := get_close_matches(str(word).lower(), choices, n=1, cutoff=0.6):
        return f"Did you mean `{close[0]}`?"
    return f"Choose from {', '.join(choices)}."


def explain(error: ValidationError, settings: type[BaseModel]) -> str:
    """The most telling fault. An unknown key comes first, since it is often why another is missing."""
    faults = error.errors()
    fault = min(
        faults, key=lambda fault: (fault["type"] != "extra_forbidden", fault["type"] != "value_error")
    )
    classes = list(settings_classes(settings))
    keys = _keys(fault["loc"], classes)
    key = ".".join(keys)
    if fault["type"] == "extra_forbidden":
        unknown = str(fault["loc"][-1])
        return f"`{unknown}` is not a known key. {nearest(unknown, _known_at(fault['loc'][:-1], settings))}"
    if fault["type"] == "missing":
        return f"the key `{key}` is missing."
    if fault["type"] == "value_error":
        message = fault["msg"].removeprefix("Value error, ")
        return f"`{key}`: {message}" if key else message
    if fault["type"].startswith("date_"):
        return f"`{key}` cannot be {_shown(fault['input'])}: write a day as in 2024-12-31."
    # A key that takes several types has one fault for each of them.
    wanted = dict.fromkeys(other["msg"] for other in faults if _keys(other["loc"], classes) == keys)
    rules = " or ".join(rule.removeprefix("Input should be ") for rule in wanted if "instance of" not in rule)
    lead = "it should be " if fault["msg"].startswith("Input should be ") else ""
    return f"`{key}` cannot be {_shown(fault['input'])}: {lead}{rules or fault['msg']}."


def _shown(value: Any) -> str:
    text = f'"{value}"' if isinstance(value, str) else str(value)
    return text if len(text) <= 60 and "\n" not in text else f"this {type(value).__name__}"


def _keys(location: Sequence[str | int], classes: list[type[BaseModel]]) -> list[str]:
    """The study's own keys in a location, without the names that pydantic gives to alternative types."""
    fields = {name for settings in classes for name in _fields(settings)}
    return [part for part in location if isinstance(part, str) and part in fields]


def _known_at(location: Sequence[str | int], settings: type[BaseModel]) -> set[str]:
    classes = [settings]
    for part in location:
        fields = [option.model_fields[str(part)] for option in classes if part in option.model_fields]
        named = [option for option in classes if option.__name__ == part]
        classes = [found for field in fields for found in _mentioned(field.annotation)] or named or classes
    return {name for option in classes for name in _fields(option)}


def _fields(settings: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in settings.model_fields.items()]


def _mentioned(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _mentioned(argument)


def settings_classes(settings: type[BaseModel], depth: int = 3) -> Iterator[type[BaseModel]]:
    yield settings
    for field in settings.model_fields.values() if depth else ():
        for nested in _mentioned(field.annotation):
            yield from settings_classes(nested, depth - 1)
