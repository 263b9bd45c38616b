"""The forms that a key of `[basis]` may take, checked before any file is opened."""

import inspect
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from math import isfinite
from numbers import Integral, Real
from typing import Any

from pydantic import BaseModel, ValidationError, ValidationInfo

from models.mortality.improvement import ImprovementScale
from models.mortality.laws import DeMoivre, Gompertz, Law, Logistic, Makeham, Weibull
from models.mortality.table import LifeTable
from monitor.inputs.rates.build import LARGEST_IMPROVEMENT
from monitor.inputs.rates.source import RateSource
from monitor.inputs.table import key

LAWS: dict[str, tuple[Callable[..., Law], ...]] = {
    "gompertz": (Gompertz, Gompertz.from_coefficients),
    "makeham": (Makeham, Makeham.from_coefficients),
    "weibull": (Weibull,),
    "de-moivre": (DeMoivre,),
    "logistic": (Logistic,),
}


def by_group(value: Any, parse: Callable[[Any], Any]) -> Any:
    """One value, or a mapping from groups to values. Nested or tuple keys are joined, as in "M/low"."""
    if not isinstance(value, Mapping) or "file" in value or "law" in value:
        return parse(value)
    if not value:
        raise ValueError("should not be empty")
    groups: dict[str, Any] = {}
    for name, each in value.items():
        label = "/".join(map(str, name)) if isinstance(name, tuple) else str(name)
        try:
            inner = by_group(each, parse)
        except ValueError as error:
            raise ValueError(f"for {label!r}: {error}") from None
        groups |= {f"{label}/{k}": v for k, v in inner.items()} if isinstance(inner, dict) else {label: inner}
    return groups


def table(value: Any, info: ValidationInfo) -> LifeTable | Law | RateSource:
    if isinstance(value, LifeTable | Law):
        return value
    if isinstance(value, Mapping) and "law" in value:
        return _law(**value)
    if isinstance(value, Integral):
        raise ValueError(f'should be a file, a law, or a published table written as "soa:{value}"')
    return _source(value, info)


def improvement(value: Any, info: ValidationInfo) -> ImprovementScale | RateSource | None:
    if value is None or isinstance(value, ImprovementScale):
        return value
    if not _is_number(value):
        return _source(value, info)
    if abs(value) > LARGEST_IMPROVEMENT:
        raise ValueError(f"should be a yearly rate such as 0.015 for 1.5%, not {value}")
    return ImprovementScale(value, name=f"{100 * value:g}% a year")


def multiplier(value: Any, info: ValidationInfo) -> float:
    if not _is_number(value) or not 0 < value <= 20:
        raise ValueError(f"should be a factor above 0 and up to 20, such as 0.95 for 95%, not {value!r}")
    return float(value)


def age_rating(value: Any, info: ValidationInfo) -> int:
    if not _is_number(value) or value % 1:
        raise ValueError(f"should be a whole number of years, such as -2, not {value!r}")
    return int(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and isfinite(value)


def _source(value: Any, info: ValidationInfo) -> RateSource:
    if isinstance(value, RateSource):
        return value
    try:
        keys = value if isinstance(value, Mapping) else {"file": value}
        return RateSource.model_validate(keys, context=info.context)
    except ValidationError as error:
        raise ValueError(explain(error, RateSource).rstrip(".")) from None


def _law(law: Any, **parameters: Any) -> Law:
    forms = next((forms for name, forms in LAWS.items() if key(name) == key(str(law))), None)
    if forms is None:
        raise ValueError(f"`law` should be one of {', '.join(LAWS)}, not {law!r}")
    names = [list(inspect.signature(form).parameters) for form in forms]
    for form, wanted in zip(forms, names, strict=True):
        if set(wanted) == set(parameters) and all(map(_is_number, parameters.values())):
            return form(**parameters)
    raise ValueError(f"the {law} law needs a number for each of {', or of '.join(map(', '.join, names))}")


def explain(error: ValidationError, model: type[BaseModel]) -> str:
    """The first fault as a sentence, with the nearest known key for an unknown one."""
    fault = error.errors()[0]
    name = str(fault["loc"][0])
    if fault["type"] != "extra_forbidden":
        return f"`{name}`: {fault['msg'].removeprefix('Value error, ').rstrip('.')}."
    nearest = get_close_matches(name, model.model_fields, 1) or model.model_fields
    return f"`{name}` is not a known key. Use {' or '.join(f'`{each}`' for each in nearest)}."
