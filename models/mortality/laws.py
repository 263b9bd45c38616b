"""Parametric laws of mortality.

A parameter may be an array, such as posterior draws. Parameters and ages broadcast as in NumPy,
and `forces()` adds an axis of ages 0 to 130 after those of the parameters.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, non_negative, positive, require
from models.errors import InputError
from models.mortality.scenarios import AGES, CERTAIN_DEATH, OLDEST_AGE, q_of
from models.mortality.table import LifeTable

__all__ = ["DeMoivre", "Gompertz", "Law", "Logistic", "Makeham", "Weibull"]

Parameter = float | Floats


@dataclass(frozen=True, eq=False)
class Law(ABC):
    """A force of mortality given by a formula in exact age."""

    def __post_init__(self) -> None:
        for name, given in self.parameters.items():
            check = non_negative if name == "constant" else positive
            value = check(f"The {name} of the {type(self).__name__} law", given)
            object.__setattr__(self, name, value if value.ndim else float(value))
        try:
            np.broadcast(*self.parameters.values())
        except ValueError:
            raise InputError(f"The parameters of the {type(self).__name__} law differ in shape.") from None

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @abstractmethod
    def _hazard(self, age: Floats) -> Floats: ...

    @abstractmethod
    def _integral(self, age: Floats, years: Floats) -> Floats:
        """The hazard accumulated over `years` from `age`, without subtracting two large numbers."""

    def hazard(self, age: ArrayLike) -> Floats:
        """The force of mortality at an exact age."""
        with np.errstate(over="ignore", divide="ignore"):
            return self._hazard(non_negative("An age", age))

    def cumulative_hazard(self, age: ArrayLike, years: ArrayLike) -> Floats:
        """The integral of the force over `years` from the exact `age`."""
        age, years = non_negative("An age", age), non_negative("A number of years", years)
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            return np.where(years > 0, self._integral(age, years), 0.0)[()]

    def survival(self, age: ArrayLike, years: ArrayLike) -> Floats:
        """The probability that a life of exact `age` lives for `years` more."""
        return np.exp(-self.cumulative_hazard(age, years))

    def forces(self) -> Floats:
        """For each age from 0 to 130, the constant force that gives the law's q in that year of age."""
        columns = {name: np.expand_dims(value, -1) for name, value in self.parameters.items()}
        forces = np.minimum(replace(self, **columns).cumulative_hazard(AGES, 1), CERTAIN_DEATH)
        forces[..., OLDEST_AGE] = CERTAIN_DEATH
        return forces

    def table(self) -> LifeTable:
        """The law's q at each whole age, up to the first at which death is certain."""
        q = q_of(self.forces())
        if q.ndim != 1:
            raise InputError("A life table needs one value of each parameter. For many, use `forces()`.")
        values = ", ".join(f"{name} {value:g}" for name, value in self.parameters.items())
        return LifeTable(q[: np.argmax(q == 1) + 1], name=f"{type(self).__name__} law with {values}")


@dataclass(frozen=True, eq=False)
class Gompertz(Law):
    """μ(x) = exp((x − mode) / dispersion) / dispersion (Gompertz 1825, in the form of Carriere 1992)."""

    mode: Parameter
    dispersion: Parameter

    @classmethod
    def from_coefficients(cls, level: ArrayLike, growth: ArrayLike) -> "Gompertz":
        """The law μ(x) = level × growth^x, often written B c^x."""
        level, growth = positive("The level of a law", level), positive("The growth of a law", growth)
        require("The growth of a law (c in B c^x)", growth, growth > 1, "above 1")
        dispersion = 1 / np.log(growth)
        require("The level of a law (B in B c^x)", level, level * dispersion < 1, "below ln c")
        return cls(-dispersion * np.log(level * dispersion), dispersion)

    def _hazard(self, age: Floats) -> Floats:
        return np.exp((age - self.mode) / self.dispersion) / self.dispersion

    def _integral(self, age: Floats, years: Floats) -> Floats:
        return np.exp((age + years - self.mode) / self.dispersion) * -np.expm1(-years / self.dispersion)


@dataclass(frozen=True, eq=False)
class Makeham(Law):
    """μ(x) = constant + exp((x − mode) / dispersion) / dispersion (Makeham 1860)."""

    constant: Parameter
    mode: Parameter
    dispersion: Parameter

    @classmethod
    def from_coefficients(cls, constant: Parameter, level: ArrayLike, growth: ArrayLike) -> "Makeham":
        """The law μ(x) = constant + level × growth^x, often written A + B c^x."""
        return cls(constant, **Gompertz.from_coefficients(level, growth).parameters)

    def _hazard(self, age: Floats) -> Floats:
        return self.constant + Gompertz(self.mode, self.dispersion)._hazard(age)

    def _integral(self, age: Floats, years: Floats) -> Floats:
        return self.constant * years + Gompertz(self.mode, self.dispersion)._integral(age, years)


@dataclass(frozen=True, eq=False)
class Weibull(Law):
    """μ(x) = (shape / scale) (x / scale)^(shape − 1) (Weibull 1951)."""

    shape: Parameter
    scale: Parameter

    def _hazard(self, age: Floats) -> Floats:
        return self.shape / self.scale * (age / self.scale) ** (self.shape - 1)

    def _integral(self, age: Floats, years: Floats) -> Floats:
        end = age + years
        return (end / self.scale) ** self.shape * -np.expm1(self.shape * np.log1p(-years / end))


@dataclass(frozen=True, eq=False)
class DeMoivre(Law):
    """μ(x) = 1 / (limit − x): the age at death is uniform from 0 to `limit` (de Moivre 1725)."""

    limit: Parameter

    def _hazard(self, age: Floats) -> Floats:
        return 1 / np.maximum(self.limit - age, 0)

    def _integral(self, age: Floats, years: Floats) -> Floats:
        return -np.log1p(-np.minimum(years * self._hazard(age), 1))


@dataclass(frozen=True, eq=False)
class Logistic(Law):
    """q(x) = G H^x / (1 + G H^x), with G the `level` and H the `growth`, at whole ages x.

    It is the old-age term of Heligman and Pollard (1980). The force is constant within a year of age.
    """

    level: Parameter
    growth: Parameter

    def _hazard(self, age: Floats) -> Floats:
        return np.logaddexp(0, np.log(self.level) + np.floor(age) * np.log(self.growth))

    def _integral(self, age: Floats, years: Floats) -> Floats:
        whole, part = np.divmod(age, 1)
        steps = range(int(np.ceil(np.max(part + years, initial=1))))
        shares = (np.clip(part + years - step, 0, 1) - (part if step == 0 else 0) for step in steps)
        return np.asarray(sum(share * self._hazard(whole + step) for step, share in enumerate(shares)))
