"""One factor on the base table for each group, in closed form (Pitacco, 2014).

deaths | Z ~ Poisson(Z × expected) and Z ~ Gamma(α, β), with β a rate, give
Z | deaths ~ Gamma(α + Σ deaths, β + Σ expected), and negative binomial deaths in any further cell.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import gammaincinv

from models.arrays import Floats, positive, require
from models.bayes.cell_checks import pearson_checks, prior_check
from models.bayes.cell_update import (
    KEPT_DRAWS,
    ExactUpdate,
    central_law,
    central_scores,
    stratified,
    with_exposure,
)
from models.bayes.counts import NegativeBinomial
from models.bayes.update import UpdatingModel
from models.bayes.verdict import Check
from models.errors import InputError
from models.mortality.experience import Experience, ExposureKind
from models.mortality.factors import AdjustedScenarios, BilinearFactor, Form
from models.mortality.scenarios import MortalityScenarios
from models.results import INTERVAL

__all__ = ["PoissonGamma", "PoissonGammaUpdate"]


@dataclass(frozen=True)
class PoissonGamma(UpdatingModel):
    """A gamma prior with mean `prior_mean` and coefficient of variation `prior_cv`, for each group alone.

    The form "force" multiplies the force and uses central exposure; "probability" multiplies q and uses
    initial exposure. Each year that passes multiplies the weight of earlier deaths by `forgetting`.
    """

    prior_cv: float = 0.10
    prior_mean: float = 1.0
    form: Form = "force"
    forgetting: float = 1.0

    def __post_init__(self) -> None:
        positive("prior_cv", self.prior_cv)
        positive("prior_mean", self.prior_mean)
        require("forgetting", self.forgetting, positive("forgetting", self.forgetting) <= 1, "at most 1")
        if self.form not in ("force", "probability"):
            raise InputError(f'The form must be "force" or "probability", not {self.form!r}.')

    @property
    def prior_shape(self) -> float:
        return self.prior_cv**-2

    @property
    def prior_rate(self) -> float:
        return self.prior_shape / self.prior_mean

    @property
    def exposure_kind(self) -> ExposureKind:
        return "central" if self.form == "force" else "initial"

    def weights(self, experience: Experience) -> Floats:
        """The power of each cell's likelihood: its own weight, faded by the years since."""
        if self.forgetting < 1 and not experience.dated:
            raise InputError("`forgetting` needs experience by calendar year; give dates or leave it out.")
        years = experience.cells["year"].values
        return experience.weight.values * self.forgetting ** (years.max(initial=0) - years)

    def evidence(self, experience: Experience) -> tuple[Floats, Floats]:
        """Weighted actual and expected deaths, by group, age and year."""
        cells, weights = with_exposure(experience, self.exposure_kind).cells, self.weights(experience)
        return weights * cells["deaths"].values, weights * cells["expected"].values

    def fit(self, experience: Experience, *, seed: int = 0) -> "PoissonGammaUpdate":
        deaths, expected = (figure.sum(axis=(1, 2)) for figure in self.evidence(experience))
        return PoissonGammaUpdate(
            self, experience, self.prior_shape + deaths, self.prior_rate + expected, seed
        )


@dataclass(frozen=True, eq=False, repr=False)
class PoissonGammaUpdate(ExactUpdate):
    """The factor of each group is Gamma(`shape`, `rate`)."""

    model: PoissonGamma
    experience: Experience
    shape: Floats
    rate: Floats
    seed: int = 0

    @property
    def exposure_kind(self) -> ExposureKind:
        return self.model.exposure_kind

    def after(self, later: Experience) -> "PoissonGammaUpdate":
        """The update once the experience of later calendar years is known too."""
        model, earlier, later = self.model, self._restated(self.experience), self._restated(later)
        last, years = int(earlier.cells["year"].max()), later.cells["year"].values
        require(
            "The next year of experience", years, years > last, f"after {last}, so that no death counts twice"
        )
        deaths, expected = (figure.sum(axis=(1, 2)) for figure in model.evidence(later))
        fading = model.forgetting ** (years.max() - last)
        shape = model.prior_shape + fading * (self.shape - model.prior_shape) + deaths
        rate = model.prior_rate + fading * (self.rate - model.prior_rate) + expected
        return replace(self, experience=_joined(earlier, later), shape=shape, rate=rate)

    @property
    def method(self) -> str:
        model = self.model
        target = "force of mortality" if model.form == "force" else "probability of death"
        fading = f" Each passing year multiplies the weight of earlier experience by {model.forgetting:g}."
        return (
            f"Poisson-Gamma updating (Pitacco, 2014), in closed form. One factor for each group multiplies "
            f"the base table's {target} at every age and date. Deaths are Poisson on {model.exposure_kind} "
            f"exposure, and the factor's prior is Gamma({model.prior_shape:.4g}, {model.prior_rate:.4g}): "
            f"mean {model.prior_mean:.0%}, coefficient of variation {model.prior_cv:.1%}."
            f"{fading if model.forgetting < 1 else ''} The model allows for no error in the table's shape "
            "by age, no future drift and no yearly shocks; where these exist its intervals are too narrow."
        )

    def _fit_checks(self) -> tuple[Check, ...]:
        model = self.model
        deaths, expected = model.evidence(self.experience)
        total_deaths, total_expected = (
            figure.sum(axis=(1, 2), keepdims=True) for figure in (deaths, expected)
        )
        # Given its total, a group's deaths are multinomial whatever the factor, so the prior plays no part.
        fitted = expected * total_deaths / np.maximum(total_expected, 1e-300)
        spent = {"year": 1, "age": 1, "age and year": 1}
        patterns = pearson_checks(deaths, fitted, fitted, subject="One factor", parameters=spent)
        prior = NegativeBinomial(
            np.array(model.prior_shape), np.array(model.prior_rate), total_expected.ravel()
        )
        return (*patterns, prior_check(prior, total_deaths.ravel(), self.experience.grouping.labels))

    def with_prior_weight(self, weight: float) -> "PoissonGammaUpdate":
        return replace(self.model, prior_cv=self.model.prior_cv / weight**0.5).fit(
            self.experience, seed=self.seed
        )

    def adjustment(self) -> xr.Dataset:
        tail = (1 - INTERVAL) / 2
        figures = {
            "mean": self.shape / self.rate,
            "sd": np.sqrt(self.shape) / self.rate,
            "lower": gammaincinv(self.shape, tail) / self.rate,
            "upper": gammaincinv(self.shape, 1 - tail) / self.rate,
        }
        labels = {"group": list(self.experience.grouping.labels)}
        return xr.Dataset({name: ("group", values) for name, values in figures.items()}, labels)

    def adjustment_draws(self, *, prior: bool = False) -> xr.DataArray:
        if not prior:
            return self._parameters(KEPT_DRAWS, self.seed)["adjustment"]
        levels = stratified(KEPT_DRAWS, self.shape.shape, self.seed, "prior factor")
        return self._by_group(gammaincinv(self.model.prior_shape, levels) / self.model.prior_rate)

    def scenarios(self, base: MortalityScenarios, *, draws: int, seed: int) -> MortalityScenarios:
        factor = BilinearFactor.flat(
            self._parameters(draws, seed)["adjustment"].values, self.experience.grouping
        )
        return AdjustedScenarios(base, factor, form=self.model.form)

    def _parameters(self, draws: int, seed: int) -> xr.Dataset:
        factors = gammaincinv(self.shape, stratified(draws, self.shape.shape, seed, "factor")) / self.rate
        # A vague prior without deaths has draws that underflow, and a factor must be above zero.
        return self._by_group(np.maximum(factors, np.finfo(float).tiny)).to_dataset()

    def _predictive(self, experience: Experience) -> NegativeBinomial:
        shape, rate = self.shape[:, None, None], self.rate[:, None, None]
        return NegativeBinomial(shape, rate, experience.cells["expected"].values)

    def _central_predictive(self, experience: Experience) -> NegativeBinomial:
        law = self._predictive(self._restated(experience))
        return central_law(experience, law.shape / law.rate, law.shape**-0.5)

    def _mean_deaths(self, parameters: xr.Dataset, experience: Experience) -> Floats:
        return parameters["adjustment"].values[:, :, None, None] * experience.cells["expected"].values

    def _left_out(self) -> NegativeBinomial:
        law = self._predictive(self._restated(self.experience))
        deaths, expected = self.model.evidence(self.experience)
        return replace(law, shape=law.shape - deaths, rate=law.rate - expected)

    def comparable_scores(self) -> Floats:
        if self.exposure_kind == "central":
            return super().comparable_scores()
        law = self._left_out()
        return central_scores(self.experience, law.shape / law.rate, law.shape**-0.5)


def _joined(earlier: Experience, later: Experience) -> Experience:
    """The cells of two periods side by side, with empty ones at any ages and years between."""
    parts = [
        part.cells[["deaths", "exposure", "expected"]].assign(weight=part.weight) for part in (earlier, later)
    ]
    cells = xr.concat(
        [part.drop_vars("duration", errors="ignore") for part in parts], "year", join="outer", fill_value=0
    )
    span = {dim: np.arange(int(cells[dim].min()), int(cells[dim].max()) + 1) for dim in ("age", "year")}
    times = cells["time"].reset_coords(drop=True).reindex(year=span["year"])
    cells = cells.drop_vars("time").reindex(span, fill_value=0)
    cells = cells.assign_coords(time=times.fillna(times["year"] + 0.5))
    return Experience(cells, earlier.grouping, earlier.exposure_kind, earlier.dated)
