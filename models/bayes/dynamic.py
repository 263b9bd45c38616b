"""The default updating model: a factor on the base table that varies by group, age and calendar time.

    deaths ~ negative binomial(mean = expected × Z, variance = mean × (1 + duplication + dispersion² × mean))
    ln Z(g, x, t) = level + shape(x) + group(g, x, t) + cohort(t − x)
                    + path(t) + decades(x) × slope path(t) + shock(t)

Each path is a random walk with drift, as in Cairns, Blake and Dowd (2006). The terms are in `dynamic_terms`.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from models.arrays import Floats, Integers, positive
from models.bayes.compiling import CompiledModel, compile_model
from models.bayes.dynamic_factor import Parameters
from models.bayes.dynamic_likelihood import Quadratic, log_likelihood, pointwise
from models.bayes.dynamic_terms import Design
from models.bayes.dynamic_update import DynamicUpdate
from models.bayes.priors import Gamma, HalfNormal, Normal, Prior, Priors
from models.bayes.sampling import Sampler, one_thread, with_log_likelihood
from models.bayes.update import SampledModel
from models.bayes.whitening import Whitening
from models.errors import InputError
from models.mortality.experience import Experience

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["Dynamic", "DynamicPriors"]

MOST_EFFECTS = 600
"""The time to sample grows with the cube of their number."""


@dataclass(frozen=True)
class DynamicPriors(Priors):
    """On the scale of ln Z, where 0.1 is about 10%. Slopes are per decade of age, and drifts per year."""

    level: Normal = Normal(0, 0.3)
    drift: Normal = Normal(0, 0.015)
    slope_drift: Normal = Normal(0, 0.005)
    season: Normal = Normal(0, 0.1)
    age_sd: Prior = HalfNormal(0.2)
    group_sd: Prior = HalfNormal(0.25)
    group_slope_sd: Prior = HalfNormal(0.05)
    group_drift_sd: Prior = HalfNormal(0.005)
    interaction_sd: Prior = HalfNormal(0.05)
    cohort_sd: Prior = HalfNormal(0.03)
    # No portfolio escapes winters and changes of membership, so these three priors keep away from zero.
    walk_sd: Prior = Gamma(3, 200)
    slope_walk_sd: Prior = Gamma(3, 400)
    shock_sd: Prior = Gamma(3, 100)
    duplication: Prior = HalfNormal(0.3)
    dispersion: Prior = HalfNormal(0.1)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, prior in self.items():
            if name not in SCALES and not isinstance(prior, Normal):
                raise InputError(f"The prior {name!r} must be normal, not {prior}.")

    def of_effects(self, design: Design) -> tuple[Floats, Floats, Integers]:
        """Each effect's mean, and its sd as a number times one of `SCALES` (or −1 for none)."""
        normals = [Normal(0, 1) if name in SCALES else getattr(self, name) for name in design.priors]
        scale_of = np.array([SCALES.index(name) if name in SCALES else -1 for name in design.priors])
        centre, unit = np.transpose([(prior.mean, prior.sd) for prior in normals]).copy()
        return centre, unit, scale_of

    def draw(self, design: Design, random: np.random.Generator, size: int) -> Parameters:
        scales = {name: getattr(self, name).draw(random, size) for name in SCALES}
        centre, unit, scale_of = self.of_effects(design)
        sd = unit * np.column_stack([*scales.values(), np.ones(size)])[:, scale_of]
        return {**scales, "effect": random.normal(centre, sd)}


SCALES = (
    *(name for name in DynamicPriors.__annotations__ if name.endswith("_sd")),
    "duplication",
    "dispersion",
)


@dataclass(frozen=True)
class Dynamic(SampledModel):
    """The specification. After the data, a drift halves every `drift_half_life` years."""

    priors: DynamicPriors = field(default_factory=DynamicPriors)
    drift_half_life: float = 5.0
    sampler: Sampler = Sampler(draws=1000, tune=300, target_accept=0.8)

    def __post_init__(self) -> None:
        positive("drift_half_life", self.drift_half_life)
        if not isinstance(self.priors, DynamicPriors):
            raise InputError("Give the priors as DynamicPriors(level=Normal(0, 0.1)), for example.")

    def build(self, experience: Experience) -> "pm.Model":
        """The model in its plain, centred form. `sample` runs it in the coordinates of `Whitening`.

        Every array is `pm.Data`, so that one compilation, kept on disk, serves data of any size.
        """
        import pymc as pm
        import pytensor.tensor as pt

        design = Design(experience)
        if len(design.labels) > MOST_EFFECTS:
            raise InputError(
                f"{len(experience.grouping):,} groups over {design.times.size} years need "
                f"{len(design.labels):,} effects, and the dynamic model takes {MOST_EFFECTS}. Merge some "
                'groups, shorten the period, or use model = "poisson-gamma".'
            )
        with pm.Model(coords={"term": design.labels}, check_bounds=False) as model:
            data = {name: pm.Data(name, values) for name, values in self._data(design).items()}
            scales = {name: getattr(self.priors, name).variable(name) for name in SCALES}
            sd = data["fixed_sd"] + data["scaled"] @ pt.stack(list(scales.values()))
            effect = pm.Normal("effect", data["centre"], sd, dims="term")
            log_mean = data["log_expected"] + data["by_group_and_age"] @ (effect[:, None] * data["by_year"])
            cohorts = pm.Data("cohorts", design.cohorts.flatten())
            log_mean += (data["by_cohort"] @ effect)[cohorts].reshape(data["actual"].shape)
            cells = log_likelihood(data["actual"], log_mean, scales["duplication"], scales["dispersion"])
            pm.Potential("deaths", (data["weight"] * cells).sum())
        return model

    def compiled(self, experience: Experience) -> CompiledModel:
        """The model ready for a `Sampler`."""
        structure = ("dynamic", *(getattr(self.priors, name) for name in SCALES))
        return compile_model(self.build(experience), self._whitening(Design(experience)), structure=structure)

    def sample(self, experience: Experience, *, seed: int = 0) -> xr.DataTree:
        design = Design(experience)
        with one_thread():
            tree = self.sampler.sample(self.compiled(experience), seed=seed)
            if not design.weight.any():
                return tree
            return with_log_likelihood(tree, *pointwise(design, tree["posterior"].to_dataset()))

    def restore(self, experience: Experience, tree: xr.DataTree) -> DynamicUpdate:
        if tree["posterior"].dataset["term"].values.tolist() != Design(experience).labels:
            raise InputError("This posterior was sampled from other experience; fit the model again.")
        return DynamicUpdate(self, experience, tree)

    def fit(self, experience: Experience, *, seed: int = 0) -> DynamicUpdate:
        return self.restore(experience, self.sample(experience, seed=seed))

    def _data(self, design: Design) -> dict[str, Floats]:
        centre, unit, scale_of = self.priors.of_effects(design)
        cells = {
            "actual": design.experience.cells["deaths"].values * (design.weight > 0),
            "log_expected": np.log(np.where(design.weight > 0, design.expected, 1)),
            "weight": design.weight,
        }
        data = {
            "centre": centre,
            "fixed_sd": unit * (scale_of < 0),
            "scaled": scale_of[:, None] == np.arange(len(SCALES)),
            "by_group_and_age": design.by_group_and_age,
            "by_year": design.by_year.T,
            "by_cohort": design.by_cohort,
            **{name: values.reshape(-1, design.times.size) for name, values in cells.items()},
        }
        return {name: np.ascontiguousarray(values, dtype=float) for name, values in data.items()}

    def _whitening(self, design: Design) -> Whitening:
        """The likelihood is expanded about a pilot fit in which the scales are fixed and generous."""
        priors = self.priors
        centre, unit, scale_of = priors.of_effects(design)
        median, generous = np.transpose([getattr(priors, name).quantile([0.5, 0.9]) for name in SCALES])
        sd = unit * np.append(generous, 1)[scale_of]
        pilot = Quadratic.fit(design, centre, sd, priors.duplication, priors.dispersion)
        return Whitening(
            pilot.information, pilot.score, centre, unit, scale_of, pilot.cell_size, median.copy()
        )
