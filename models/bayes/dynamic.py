"""The default updating model: a factor on the base table that varies by group, age and calendar time.

    deaths ~ negative binomial(mean = expected × Z, variance = mean + (dispersion × mean)²)
    ln Z(g, x, t) = level + shape(x) + group(g, x, t) + path(t) + decades(x) × slope path(t) + shock(t)

Each path is a random walk with drift, as in Cairns, Blake and Dowd (2006). The terms are in `dynamic_terms`.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from models.arrays import Floats, Integers, positive
from models.bayes.dynamic_factor import Parameters
from models.bayes.dynamic_terms import Design
from models.bayes.dynamic_update import DynamicUpdate
from models.bayes.predictive import POISSON_LIMIT, count_log_probability
from models.bayes.priors import HalfNormal, Normal, Prior, Priors
from models.bayes.sampling import Sampler, compile_model, one_thread, with_log_likelihood
from models.bayes.update import SampledModel
from models.bayes.whitening import Whitening
from models.blocks import draw_blocks
from models.errors import InputError
from models.mortality.experience import CELL, Experience

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["Dynamic", "DynamicPriors"]


@dataclass(frozen=True)
class DynamicPriors(Priors):
    """All are on the scale of ln Z, so 0.1 is about 10%. Slopes are per decade of age, and drifts per year."""

    level: Normal = Normal(0, 0.3)
    drift: Normal = Normal(0, 0.015)
    slope_drift: Normal = Normal(0, 0.005)
    season: Normal = Normal(0, 0.1)
    age_sd: Prior = HalfNormal(0.2)
    group_sd: Prior = HalfNormal(0.25)
    group_slope_sd: Prior = HalfNormal(0.05)
    group_drift_sd: Prior = HalfNormal(0.005)
    interaction_sd: Prior = HalfNormal(0.05)
    walk_sd: Prior = HalfNormal(0.02)
    slope_walk_sd: Prior = HalfNormal(0.01)
    shock_sd: Prior = HalfNormal(0.04)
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
        return (
            np.array([prior.mean for prior in normals]),
            np.array([prior.sd for prior in normals]),
            scale_of,
        )

    def draw(self, design: Design, draws: int, random: np.random.Generator) -> Parameters:
        scales = {name: getattr(self, name).draw(random, draws) for name in SCALES}
        centre, unit, scale_of = self.of_effects(design)
        sd = unit * np.column_stack([*scales.values(), np.ones(draws)])[:, scale_of]
        return {**scales, "effect": random.normal(centre, sd)}


SCALES = (*(name for name in DynamicPriors.__annotations__ if name.endswith("_sd")), "dispersion")


@dataclass(frozen=True)
class Dynamic(SampledModel):
    """The specification. After the data, a drift halves every `drift_half_life` years."""

    priors: DynamicPriors = field(default_factory=DynamicPriors)
    drift_half_life: float = 5.0
    sampler: Sampler = Sampler(draws=1000, tune=300, target_accept=0.8)

    def __post_init__(self) -> None:
        positive("drift_half_life", self.drift_half_life)

    def build(self, experience: Experience) -> "pm.Model":
        """The model in its plain, centred form. `sample` runs it in the coordinates of `Whitening`.

        Every array is `pm.Data`, so that one compilation, kept on disk, serves data of any size.
        """
        import pymc as pm
        import pytensor.tensor as pt

        design = Design(experience)
        with pm.Model(coords={"term": design.labels}, check_bounds=False) as model:
            data = {name: pm.Data(name, values) for name, values in self._data(design).items()}
            scales = pt.stack([getattr(self.priors, name).variable(name) for name in SCALES])
            effect = pm.Normal(
                "effect", data["centre"], data["fixed_sd"] + data["scaled"] @ scales, dims="term"
            )
            log_factor = data["by_group_and_age"] @ (effect[:, None] * data["by_year"])
            # The negative binomial is written out because cells have weights and deaths may be fractional.
            shape = 1 / (scales[-1] ** 2 + POISSON_LIMIT)
            crowding = pt.log1p(data["expected"] * pt.exp(log_factor) / shape)
            cells = data["weight"] * (data["actual"] * log_factor - (data["actual"] + shape) * crowding)
            rising = _log_rising(data["count"], shape)
            pm.Potential("deaths", cells.sum() + (data["count_weight"] * rising).sum())
        return model

    def sample(self, experience: Experience, *, seed: int = 0) -> xr.DataTree:
        design = Design(experience)
        with one_thread():
            compiled = compile_model(self.build(experience), self._whitening(design))
            tree = self.sampler.sample(compiled, seed=seed)
            if not design.weight.any():
                return tree
            return with_log_likelihood(tree, *_pointwise(design, tree["posterior"].to_dataset()))

    def restore(self, experience: Experience, posterior: xr.DataTree) -> DynamicUpdate:
        if posterior["posterior"]["term"].values.tolist() != Design(experience).labels:
            raise InputError("This posterior was sampled from other experience; fit the model again.")
        return DynamicUpdate(self, experience, posterior)

    def fit(self, experience: Experience, *, seed: int = 0) -> DynamicUpdate:
        return self.restore(experience, self.sample(experience, seed=seed))

    def _data(self, design: Design) -> dict[str, Floats]:
        centre, unit, scale_of = self.priors.of_effects(design)
        cells = {
            "actual": design.experience.cells["deaths"].values,
            "expected": design.expected,
            "weight": design.weight,
        }
        # Gamma functions are dear, so they are taken once for each distinct number of deaths.
        count, position = np.unique(cells["actual"], return_inverse=True)
        data = {
            "centre": centre,
            "fixed_sd": unit * (scale_of < 0),
            "scaled": scale_of[:, None] == np.arange(len(SCALES)),
            "by_group_and_age": design.by_group_and_age,
            "by_year": design.by_year.T,
            "count": count,
            "count_weight": np.bincount(position.ravel(), design.weight.ravel()),
            **{name: values.reshape(-1, design.times.size) for name, values in cells.items()},
        }
        return {name: np.ascontiguousarray(values, dtype=float) for name, values in data.items()}

    def _whitening(self, design: Design) -> Whitening:
        """Expand the likelihood about a pilot fit, in which the scales are generous and fixed."""
        centre, unit, scale_of = self.priors.of_effects(design)
        generous = np.array([*(getattr(self.priors, name).quantile(0.9) for name in SCALES), 1])
        precision = (unit * generous[scale_of]) ** -2.0
        used = design.weight > 0
        row, year = np.nonzero(used.reshape(-1, design.times.size))
        loadings = design.by_group_and_age[row] * design.by_year[year]
        deaths, weight = design.experience.cells["deaths"].values[used], design.weight[used]
        offset = design.expected[used] * np.exp(loadings @ centre)
        candidates = self.priors.dispersion.quantile(1 / (1 + np.exp(-np.linspace(-5, 12, 69))))
        mass = np.gradient(1 / (1 + np.exp(-np.linspace(-5, 12, 69))))
        effects, dispersion = np.zeros(centre.size), float(self.priors.dispersion.quantile(0.5))
        for _ in range(40):
            mean = offset * np.exp(loadings @ effects)
            damped = weight / (1 + dispersion**2 * mean)
            information = loadings.T @ (loadings * (damped * mean)[:, None])
            score = loadings.T @ (damped * (deaths - mean)) + information @ effects
            step = np.linalg.solve(information + np.diag(precision), score) - effects
            largest = np.abs(loadings @ step).max(initial=0)
            effects += step / max(1, largest)
            if largest < 1e-3:
                break
            fit = count_log_probability(deaths, mean, candidates[:, None]) @ weight
            dispersion = np.average(candidates, weights=mass * np.exp(fit - fit.max()))
        bend = np.array([getattr(self.priors, name).quantile(0.5) for name in SCALES])
        cell_size = float(damped**2 @ mean**2 / max(damped**2 @ mean, 1e-300))
        inflation = 1 + dispersion**2 * cell_size
        return Whitening(information * inflation, score * inflation, centre, unit, scale_of, cell_size, bend)


def _log_rising(count: Any, shape: Any) -> Any:
    """ln Γ(shape + count) − ln Γ(shape) − count ln shape, by Stirling's series three steps up (to 3e-7).

    PyTensor 2 cannot keep a function on disk if it calls the digamma function, as this one's gradient would.
    """
    import pytensor.tensor as pt

    def series(z: Any) -> Any:
        return (1 / 12 - (1 / 360 - 1 / 1260 / z**2) / z**2) / z

    up = shape + 3
    steps = (1 + count / shape) * (1 + count / (shape + 1)) * (1 + count / (shape + 2))
    stirling = (up + count - 0.5) * pt.log1p(count / up) + count * (pt.log1p(3 / shape) - 1)
    return stirling + series(up + count) - series(up) - pt.log(steps)


def _pointwise(design: Design, posterior: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The weighted log likelihood by chain, draw and cell, and the deaths, in the cells that count."""
    used, deaths = design.weight > 0, design.experience.cells["deaths"]
    labels = {dim: ("cell", deaths[dim].values[i]) for dim, i in zip(CELL, np.nonzero(used), strict=True)}
    observed = xr.DataArray(deaths.values[used], labels, "cell")
    effects = posterior["effect"].values.reshape(-1, posterior.sizes["term"])
    dispersion = posterior["dispersion"].values.reshape(-1, 1)
    logs = np.empty((len(effects), observed.size), np.float32)
    for block in draw_blocks(len(effects), 4 * used.size + design.by_year.size):
        means = design.expected[used] * np.exp(design.log_factor(effects[block])[:, used])
        logs[block] = design.weight[used] * count_log_probability(observed, means, dispersion[block])
    template = posterior["dispersion"]
    labels = {**labels, **template.coords}
    return xr.DataArray(logs.reshape(*template.shape, -1), labels, ("chain", "draw", "cell")), observed
