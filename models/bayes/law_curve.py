"""The Gompertz, Makeham and Weibull laws in the one form in which they are fitted.

    μ(x) = constant + level × reference × exp(slope × distance(x))

The distance is x − pivot, or pivot × ln(x / pivot) for the Weibull law, and only Makeham's has a constant.
With the pivot in the middle of the deaths, level and slope are nearly independent, which a law's usual
parameters are not.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from models.arrays import Floats
from models.bayes.age_profile import AgeProfile
from models.errors import InputError
from models.mortality.laws import Gompertz, Law, Makeham, Weibull

LawName = Literal["gompertz", "makeham", "weibull"]
LAWS: dict[str, type[Law]] = {"gompertz": Gompertz, "makeham": Makeham, "weibull": Weibull}
USUAL_SLOPE = 0.1


def require_law(name: str) -> None:
    if name not in LAWS:
        raise InputError(f"The law must be one of {', '.join(LAWS)}, not {name!r}.")


def hazard(parameters: Sequence[Any], reference: Any, distance: Any, exp: Callable[[Any], Any]) -> Any:
    """The formula itself, for NumPy's arrays or PyMC's variables."""
    level, slope, *constant = (values[..., None, None] for values in parameters)
    ageing = level * reference[:, None, None] * exp(slope * distance)
    return ageing + constant[0] if constant else ageing


@dataclass(frozen=True, eq=False)
class Curve:
    """`pivot` and `reference` are by group. So is the last axis of every parameter."""

    name: LawName
    pivot: Floats
    reference: Floats

    @classmethod
    def around(cls, name: LawName, profile: AgeProfile, deaths: Floats) -> "Curve":
        """The curve that gives these `deaths`, by group and age, at a level of 1 and the usual slope."""
        total = deaths.sum(axis=1)
        curve = cls(name, deaths @ (profile.whole_ages + 0.5) / total, np.ones(total.shape))
        relative = profile.exposure * np.exp(USUAL_SLOPE * curve.distance(profile.ages))
        return cls(name, curve.pivot, total / relative.sum(axis=(1, 2)))

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("level", "slope", "constant") if self.name == "makeham" else ("level", "slope")

    def distance(self, ages: Floats) -> Floats:
        pivot = self.pivot[:, None, None]
        return pivot * np.log(ages / pivot) if self.name == "weibull" else ages - pivot

    def hazard(self, values: Mapping[str, Floats], ages: Floats) -> Floats:
        """By group, whole age and node, after any leading axes of `values`."""
        return hazard([values[name] for name in self.parameters], self.reference, self.distance(ages), np.exp)

    def usual(self, values: Mapping[str, Floats]) -> dict[str, Floats]:
        """The same curves in the usual parameters of the law. A very flat one may have a negative mode."""
        force, slope = values["level"] * self.reference, values["slope"]
        if self.name == "weibull":
            shape = 1 + slope * self.pivot
            return {"shape": shape, "scale": self.pivot * (shape / (self.pivot * force)) ** (1 / shape)}
        constant = {"constant": values["constant"]} if self.name == "makeham" else {}
        return constant | {"mode": self.pivot - np.log(force / slope) / slope, "dispersion": 1 / slope}
