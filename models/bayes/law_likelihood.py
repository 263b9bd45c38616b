"""Laws of mortality fitted to truncated, censored lives by maximum likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from models.arrays import Floats
from models.bayes.age_profile import AgeProfile
from models.bayes.law_curve import LAWS, USUAL_SLOPE, Curve, LawName, require_law
from models.errors import InputError
from models.mortality.laws import Law
from models.mortality.lifetimes import Lifetimes
from models.randomness import generator
from models.results import Axes, Displayed, draw_bands, summary_table

__all__ = ["LawEstimate", "fit_law"]

LARGEST_SLOPE_ERROR = 0.5
"""Beyond this standard error in the slope's logarithm, the normal approximation means nothing."""

_BOUNDS = ((-20, 20), (np.log(1e-3), 0), (0, 20))


def fit_law(lifetimes: Lifetimes, law: LawName) -> "LawEstimate":
    """The "gompertz", "makeham" or "weibull" law that makes these lives most likely, all groups together."""
    require_law(law)
    ages = np.arange(int(lifetimes.entry_age.min(initial=999)), int(lifetimes.exit_age.max(initial=0)) + 1)
    if not ages.size:
        raise InputError("There are no lives to fit a law to.")
    pooled = replace(lifetimes, group=np.zeros_like(lifetimes.group))
    return maximise(law, AgeProfile.of_lives(pooled, 1, ages), "these lives")


@dataclass(frozen=True, eq=False, repr=False)
class LawEstimate(Displayed):
    """One group's maximum: a `point` (ln level, ln slope, constant / reference) with its `covariance`."""

    curve: Curve
    point: Floats
    covariance: Floats
    log_likelihood: float
    profile: AgeProfile

    @property
    def parameters(self) -> dict[str, float]:
        return self._usual(self.point)

    @property
    def law(self) -> Law:
        return LAWS[self.curve.name](**self.parameters)

    @property
    def standard_errors(self) -> dict[str, float]:
        """From the Fisher information, by the delta method."""
        slopes = _jacobian(lambda point: np.array([*self._usual(point).values()]), self.point)
        errors = np.sqrt(np.diag(slopes @ self.covariance @ slopes.T))
        return dict(zip(self.parameters, errors.tolist(), strict=True))

    def _usual(self, point: Floats) -> dict[str, float]:
        return {name: value.item() for name, value in self.curve.usual(_values(self.curve, point)).items()}

    def draw(self, random: np.random.Generator, size: int) -> dict[str, Floats]:
        """The curve's parameters. Its shape is from the normal approximation, cut off at a constant of zero.

        The likelihood factorises into the shape and the deaths that the curve expects, which are therefore
        drawn from their own Gamma law. Makeham's ridge bends, so normal draws would expect too many.
        """
        points = np.empty((0, self.point.size))
        while len(points) < size:
            more = random.multivariate_normal(self.point, self.covariance, size, method="cholesky")
            points = np.concatenate([points, more[(more[:, 2:] >= 0).all(axis=1)]])
        values = _values(self.curve, points[:size])
        scale = random.gamma(self.profile.deaths.sum(), size=(size, 1)) / self._expected(values)
        return {name: value if name == "slope" else scale * value for name, value in values.items()}

    def _expected(self, values: dict[str, Floats]) -> Floats:
        """By draw, and summed age by age so that no array is much larger than the result."""
        rows = zip(self.profile.ages, self.profile.exposure[0], strict=True)
        return np.asarray(sum(self.curve.hazard(values, ages[None])[:, :, 0] @ years for ages, years in rows))

    def to_dataframe(self) -> pd.DataFrame:
        table = pd.DataFrame({"estimate": self.parameters, "standard_error": self.standard_errors})
        return table.rename_axis("parameter")

    def _draw(self, axes: Axes) -> None:
        """The force within twenty years of the mean age at death, under the normal approximation."""
        ages = np.arange(max(round(self.curve.pivot[0]) - 20, 1), round(self.curve.pivot[0]) + 21)
        drawn = self.draw(generator(0, "law estimate"), 2000)
        forces = self.curve.hazard(
            {name: values.reshape(-1, 1) for name, values in drawn.items()}, ages[:, None]
        )
        table = summary_table(forces[:, 0, :, 0], age=ages).assign(mean=self.law.hazard(ages))
        draw_bands(axes, table, "Force of mortality", "log")

    def __repr__(self) -> str:
        return self._tabled(
            f"LawEstimate: {self.curve.name.title()}, log likelihood {self.log_likelihood:,.2f}"
        )


def maximise(law: LawName, profile: AgeProfile, who: str) -> LawEstimate:
    """The estimate from the `profile` of one group. `who` names it in a refusal."""
    from scipy.optimize import minimize

    deaths = profile.deaths.sum()
    refusal = InputError(
        f"The {deaths:,.0f} deaths of {who} do not show how mortality rises with age, so maximum likelihood "
        f'cannot fit a {law.title()} law. Use method = "mcmc", whose prior supplies the slope.'
    )
    if deaths < 1 or np.count_nonzero(profile.exposure.sum(axis=2) > 1e-9) < 3:
        raise refusal
    curve = Curve.around(law, profile, profile.deaths.sum(axis=2))

    def hazard(point: Floats) -> Floats:
        return curve.hazard(_values(curve, point), profile.ages).ravel()

    def loss(point: Floats) -> float:
        force = hazard(point)
        return (profile.exposure.ravel() @ force - profile.deaths.ravel() @ np.log(force)) / deaths

    start = np.array([0, np.log(USUAL_SLOPE), 0.05])[: len(curve.parameters)]
    options = {"ftol": 1e-15, "gtol": 1e-9}
    best = minimize(
        loss, start, method="L-BFGS-B", jac="3-point", bounds=_BOUNDS[: start.size], options=options
    )
    slopes = _jacobian(hazard, best.x)
    information = slopes.T @ (slopes * (profile.exposure.ravel() / hazard(best.x))[:, None])
    if np.linalg.eigvalsh(information)[0] <= 1e-9:
        raise refusal
    covariance = np.linalg.inv(information).astype(np.float64)
    if covariance[1, 1] > LARGEST_SLOPE_ERROR**2 or np.isclose(best.x[1], _BOUNDS[1]).any():
        raise refusal
    return LawEstimate(curve, best.x, covariance, float(-best.fun * deaths), profile)


def _values(curve: Curve, point: Floats) -> dict[str, Floats]:
    level, slope, *constant = np.moveaxis(point[..., None], -2, 0)
    values = (np.exp(level), np.exp(slope), *(share * curve.reference for share in constant))
    return dict(zip(curve.parameters, values, strict=True))


def _jacobian(function: Callable[[Floats], Floats], point: Floats, step: float = 1e-7) -> Floats:
    """By forward differences, since a constant of zero has nothing behind it."""
    return np.stack(
        [(function(point + move) - function(point)) / step for move in step * np.eye(point.size)], 1
    )
