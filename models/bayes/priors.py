"""Priors as data: they can be printed, drawn from, replaced by name and turned into PyMC variables."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from models.arrays import Floats, finite, positive
from models.errors import InputError

__all__ = ["Beta", "Gamma", "HalfNormal", "LogNormal", "Normal", "Prior", "Priors"]

Support = Literal["any number", "positive numbers", "probabilities"]
Size = int | tuple[int, ...] | None


@dataclass(frozen=True)
class Prior(ABC):
    """A distribution with fixed numbers for parameters."""

    support: ClassVar[Support] = "positive numbers"

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            subject = f"The {name} of a {type(self).__name__} prior"
            if isinstance(value, bool) or not isinstance(value, Real):
                raise InputError(f"{subject} must be a number, not {value!r}.")
            check = finite if name == "mean" else positive
            object.__setattr__(self, name, float(check(subject, float(value))))

    @abstractmethod
    def quantile(self, level: ArrayLike) -> Floats: ...

    @abstractmethod
    def log_density(self, values: ArrayLike) -> Floats:
        """The log density within the support, less a constant."""

    @abstractmethod
    def _pymc(self) -> dict[str, float]:
        """The arguments of the PyMC distribution of the same name."""

    def variable(self, name: str, **options: Any) -> Any:
        """A variable of the enclosing PyMC model. `options` are PyMC's own, such as `dims`."""
        import pymc as pm

        return getattr(pm, type(self).__name__)(name, **self._pymc(), **options)

    def draw(self, random: np.random.Generator, size: Size = None) -> Floats:
        return self.quantile(random.random(size))

    def __str__(self) -> str:
        parameters = ", ".join(f"{name.replace('_', ' ')} {value:.4g}" for name, value in vars(self).items())
        return f"{type(self).__name__}({parameters})"


@dataclass(frozen=True)
class Normal(Prior):
    mean: float
    sd: float
    support: ClassVar[Support] = "any number"

    def quantile(self, level: ArrayLike) -> Floats:
        return self.mean + self.sd * special.ndtri(level)

    def log_density(self, values: ArrayLike) -> Floats:
        return -((np.subtract(values, self.mean) / self.sd) ** 2) / 2

    def _pymc(self) -> dict[str, float]:
        return {"mu": self.mean, "sigma": self.sd}


@dataclass(frozen=True)
class HalfNormal(Prior):
    """The absolute value of Normal(0, `scale`)."""

    scale: float

    def quantile(self, level: ArrayLike) -> Floats:
        return self.scale * math.sqrt(2) * special.erfinv(level)

    def log_density(self, values: ArrayLike) -> Floats:
        return -(np.divide(values, self.scale) ** 2) / 2

    def _pymc(self) -> dict[str, float]:
        return {"sigma": self.scale}


@dataclass(frozen=True)
class LogNormal(Prior):
    """A variable whose logarithm is Normal(ln `median`, `log_sd`)."""

    median: float
    log_sd: float

    def quantile(self, level: ArrayLike) -> Floats:
        return self.median * np.exp(self.log_sd * special.ndtri(level))

    def log_density(self, values: ArrayLike) -> Floats:
        return -np.log(values) - (np.log(np.divide(values, self.median)) / self.log_sd) ** 2 / 2

    def _pymc(self) -> dict[str, float]:
        return {"mu": math.log(self.median), "sigma": self.log_sd}


@dataclass(frozen=True)
class Gamma(Prior):
    """The mean is `shape` / `rate`."""

    shape: float
    rate: float

    def quantile(self, level: ArrayLike) -> Floats:
        return special.gammaincinv(self.shape, level) / self.rate

    def log_density(self, values: ArrayLike) -> Floats:
        return special.xlogy(self.shape - 1, values) - np.multiply(self.rate, values)

    def _pymc(self) -> dict[str, float]:
        return {"alpha": self.shape, "beta": self.rate}


@dataclass(frozen=True)
class Beta(Prior):
    """The mean is `alpha` / (`alpha` + `beta`)."""

    alpha: float
    beta: float
    support: ClassVar[Support] = "probabilities"

    def quantile(self, level: ArrayLike) -> Floats:
        return special.betaincinv(self.alpha, self.beta, level)

    def log_density(self, values: ArrayLike) -> Floats:
        return special.xlogy(self.alpha - 1, values) + special.xlog1py(self.beta - 1, np.negative(values))

    def _pymc(self) -> dict[str, float]:
        return {"alpha": self.alpha, "beta": self.beta}


DISTRIBUTIONS: dict[str, type[Prior]] = {
    "normal": Normal,
    "half-normal": HalfNormal,
    "log-normal": LogNormal,
    "gamma": Gamma,
    "beta": Beta,
}
_WITHIN = ("probabilities", "positive numbers", "any number")


@dataclass(frozen=True)
class Priors:
    """The base of a model's priors: a frozen dataclass with one field, and its default, for each."""

    def __post_init__(self) -> None:
        for field in fields(self):
            prior = getattr(self, field.name)
            if not isinstance(prior, Prior):
                prior = _described(field.name, prior)
                object.__setattr__(self, field.name, prior)
            needed = getattr(field.default, "support", "any number")
            if _WITHIN.index(prior.support) > _WITHIN.index(needed):
                raise InputError(
                    f"The prior {field.name!r} must lie on {needed}, like {field.default}; {prior} does not."
                )

    def replace(self, **changes: Prior | Mapping[str, Any]) -> Self:
        """These priors with some replaced, each by a `Prior` or as a study writes it:

        `{"distribution": "half-normal", "scale": 0.02}`.
        """
        for name in changes:
            if name not in vars(self):
                raise InputError(f"There is no prior {name!r}; the priors are {', '.join(vars(self))}.")
        return replace(self, **changes)

    def items(self) -> list[tuple[str, Prior]]:
        return list(vars(self).items())

    def __str__(self) -> str:
        return "; ".join(f"{name} ~ {prior}" for name, prior in self.items())


def _described(name: str, description: Any) -> Prior:
    parameters = dict(description) if isinstance(description, Mapping) else {}
    kind = str(parameters.pop("distribution", None))
    if kind not in DISTRIBUTIONS:
        raise InputError(
            f"The prior {name!r} is {description!r}. Give a `distribution` ({', '.join(DISTRIBUTIONS)}) "
            'with its parameters, such as { distribution = "half-normal", scale = 0.1 }.'
        )
    wanted = [field.name for field in fields(DISTRIBUTIONS[kind])]
    if set(parameters) != set(wanted):
        given = ", ".join(parameters) or "none"
        raise InputError(f"The {kind} prior {name!r} takes {' and '.join(wanted)}, but was given {given}.")
    try:
        return DISTRIBUTIONS[kind](**parameters)
    except InputError as error:
        raise InputError(f"In the prior {name!r}: {error}") from None
