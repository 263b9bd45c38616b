"""The one module that calls nutpie and ArviZ, and that knows how their versions differ.

Everything else sees an `xarray.DataTree` in ArviZ's layout. The figures behind the diagnostics are stored
in it, in the groups `convergence` and `loo`, so that reading a posterior needs none of these libraries.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from models.arrays import Floats
from models.bayes.compiling import CompiledModel, compile_model, quiet
from models.bayes.diagnostics import sampler_checks
from models.blocks import draw_blocks
from models.errors import InputError, MonitorError
from models.randomness import stream_key

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["Sampler"]

SAMPLE = ("chain", "draw")
STATISTICS = ("diverging", "energy", "logp", "n_steps", "step_size")


@dataclass(frozen=True)
class Sampler:
    """How to run NUTS. `draws` and `tune` are for each chain.

    A run that fails its checks is repeated up to `retries` times: with smaller steps if it diverged, and
    with longer chains if it mixed too slowly. `low_rank` lets the sampler learn strong correlations.
    """

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    target_accept: float = 0.9
    retries: int = 2
    low_rank: bool = False

    def __post_init__(self) -> None:
        for name, least in (("draws", 10), ("tune", 10), ("chains", 2), ("retries", 0)):
            value = getattr(self, name)
            if not isinstance(value, int | np.integer) or value < least:
                raise InputError(f"The sampler's {name} must be a whole number from {least}, not {value!r}.")
        if not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must be between 0 and 1, not {self.target_accept!r}.")

    def sample(self, model: "pm.Model | CompiledModel", *, seed: int = 0) -> xr.DataTree:
        """The groups `posterior`, `sample_stats` and `convergence`, the same on any number of cores."""
        compiled = model if isinstance(model, CompiledModel) else compile_model(model)
        sampler = self
        for attempt in range(self.retries + 1):
            tree = sampler._run(compiled, int(stream_key(seed, "sampler", attempt)))
            tree["convergence"].attrs["attempts"] = attempt + 1
            if all(check.passed for check in sampler_checks(tree)):
                break
            sampler = sampler._more_careful(tree)
        return tree

    def _more_careful(self, failed: xr.DataTree) -> "Sampler":
        divergences, *mixing = sampler_checks(failed)
        return replace(
            self,
            tune=2 * self.tune,
            draws=self.draws if all(check.passed for check in mixing) else 2 * self.draws,
            target_accept=self.target_accept if divergences.passed else 1 - (1 - self.target_accept) / 4,
        )

    def _run(self, compiled: "CompiledModel", seed: int) -> xr.DataTree:
        with quiet(), one_thread():
            import nutpie

            # Run in the background and wait: a blocking run would return half a trace after Ctrl-C.
            running = nutpie.sample(
                _program(compiled),
                draws=self.draws,
                tune=self.tune,
                chains=self.chains,
                target_accept=self.target_accept,
                seed=seed,
                save_warmup=False,
                progress_bar=False,
                blocking=False,
                **_adaptation(self.low_rank),
            )
            try:
                trace = running.wait()
            except KeyboardInterrupt:
                running.cancel()
                raise
            except RuntimeError as error:
                reason = str(error).splitlines()[0]
                raise MonitorError(
                    f"The sampler stopped: {reason}. Check the priors against the data."
                ) from error
        posterior = compiled.expand(trace["posterior"]["point"].values)
        statistics = _plain(trace["sample_stats"], STATISTICS)
        groups = {"posterior": posterior, "sample_stats": statistics, "convergence": convergence(posterior)}
        groups["convergence"].attrs.update(tune=self.tune, target_accept=self.target_accept)
        return xr.DataTree.from_dict(groups)


def _program(compiled: CompiledModel) -> Any:
    """The density in nutpie's terms. Chains start within 1 of the origin in every coordinate."""
    from nutpie.compiled_pyfunc import from_pyfunc

    origin, density = compiled.origin, compiled.density()
    density(origin)  # any fault shows here as itself, not wrapped in the sampler's threads
    return from_pyfunc(
        origin.size,
        lambda: density,
        lambda *seeds: lambda point: {"point": point.copy()},
        [np.dtype(float)],
        [origin.shape],
        ["point"],
        make_initial_point_fn=lambda seed: origin + np.random.default_rng(seed).uniform(-1, 1, origin.size),
    )


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep linear algebra to one thread: its rounding, and so a whole chain, depends on how it is split."""
    import scipy.linalg  # noqa: F401 - loaded now, or the limit would miss its library
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield


def convergence(posterior: xr.Dataset) -> xr.Dataset:
    """The worst rank-normalised R-hat and effective sample sizes of each variable (Vehtari et al., 2021)."""
    with quiet():
        import arviz as az

        figures = {
            "r_hat": az.rhat(posterior).max(),
            "ess_bulk": az.ess(posterior, method="bulk").min(),
            "ess_tail": az.ess(posterior, method="tail", prob=(0.05, 0.95)).min(),
        }
    names = [str(name) for name in posterior.data_vars]
    columns = {key: ("variable", [float(worst[name]) for name in names]) for key, worst in figures.items()}
    return xr.Dataset(columns, {"variable": names})


def with_log_likelihood(
    tree: xr.DataTree, pointwise: xr.DataArray, observed: xr.DataArray | None = None
) -> xr.DataTree:
    """The tree with the groups `log_likelihood` and `loo`, and `observed_data` if that is given.

    `pointwise` is by chain, draw and one dimension of observations. `loo` holds each observation's `elpd`,
    `p` and `pareto_k` by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry, 2017).
    """
    name = str(pointwise.name or "deaths")
    tree = tree.copy()
    tree["log_likelihood"] = xr.DataTree(pointwise.to_dataset(name=name))
    tree["loo"] = xr.DataTree(leave_one_out(pointwise))
    if observed is not None:
        tree["observed_data"] = xr.DataTree(observed.to_dataset(name=name))
    return tree


def leave_one_out(pointwise: xr.DataArray) -> xr.Dataset:
    (dimension,) = (name for name in pointwise.dims if name not in SAMPLE)
    logs = pointwise.transpose(*SAMPLE, dimension).values.reshape(-1, pointwise.sizes[dimension]).T
    figures = np.hstack([_left_out(logs[block].astype(float)) for block in draw_blocks(*logs.shape)])
    columns = {name: (dimension, row) for name, row in zip(("elpd", "p", "pareto_k"), figures, strict=True)}
    return xr.Dataset(columns, pointwise.isel(chain=0, draw=0, drop=True).coords)


def _left_out(logs: Floats) -> Floats:
    from scipy.special import logsumexp

    weights, pareto_k = np.full(logs.shape, -np.log(logs.shape[1])), np.zeros(len(logs))
    varies = np.ptp(logs, axis=1) > 1e-9  # there is no tail to fit to a constant
    if varies.any():
        with quiet():
            weights[varies], pareto_k[varies] = _smoothed_weights(logs[varies])
    elpd = logsumexp(logs + weights, axis=1)
    return np.array([elpd, logsumexp(logs, axis=1) - np.log(logs.shape[1]) - elpd, pareto_k])


def _smoothed_weights(logs: Floats) -> tuple[Floats, Floats]:
    """Normalised log weights and Pareto shapes, from log likelihoods by observation and draw."""
    import arviz as az

    if hasattr(az, "psislw"):
        return az.psislw(-logs)
    from arviz_stats.base import array_stats

    return array_stats.psislw(logs, axis=-1)


def _adaptation(low_rank: bool) -> Mapping[str, Any]:
    from inspect import signature

    import nutpie

    if "adaptation" in signature(nutpie.sample).parameters:
        return {"adaptation": "low_rank" if low_rank else "diag"}
    return {"low_rank_modified_mass_matrix": low_rank}


def _plain(group: Any, names: Sequence[str]) -> xr.Dataset:
    """The named variables of a group of either ArviZ, with nothing that NetCDF cannot hold."""
    dataset = group.to_dataset() if isinstance(group, xr.DataTree) else group
    dataset = dataset[list(names)].drop_attrs()
    text = {
        name: np.array(labels.values.tolist(), dtype=str)
        for name, labels in dataset.coords.items()
        if labels.dtype.kind not in "iufb"
    }
    return dataset.assign_coords(text)
