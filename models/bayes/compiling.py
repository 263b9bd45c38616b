"""A PyMC model as a log density of one vector, compiled as cheaply as possible.

nutpie's own route compiles four functions, wraps two of them again and keeps little of it. Here only the
density is compiled, and PyTensor keeps it on disk. Whatever runs once a fit is left to NumPy.
"""

import math
import threading
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from models.arrays import Floats
from models.errors import InputError

if TYPE_CHECKING:
    import pymc as pm

Density = Callable[[Floats], tuple[float, Floats]]
"""The log density at a point, and its gradient."""

_FUNCTIONS: dict[Hashable, Any] = {}
_COMPILING = threading.Lock()  # PyTensor's settings are global, and folds may run on threads


@contextmanager
def quiet() -> Iterator[None]:
    """Our own checks say what the libraries would warn of."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


class Coordinates(Protocol):
    """Other coordinates for the sampler than the model's unconstrained variables, joined in their order."""

    def to_model(self, point: Floats) -> Floats: ...

    def pull_back(self, density: Density) -> Density: ...


@dataclass(frozen=True, eq=False, repr=False)
class CompiledModel:
    """A PyMC model in machine code, which can be sampled again and again with other data."""

    model: "pm.Model"
    function: Any
    start: Mapping[str, Floats]
    data: Mapping[str, Any]
    coordinates: Coordinates | None = None

    def with_data(self, **data: ArrayLike) -> "CompiledModel":
        """New values for the model's `pm.Data`. No free variable may change its shape."""
        known = {variable.name: variable.dtype for variable in self.model.data_vars}
        for name in data.keys() - known.keys():
            raise InputError(f"The model has no data {name!r}; it has {', '.join(known)}.")
        changed = {name: np.array(values, known[name], order="C") for name, values in data.items()}
        return replace(self, data={**self.data, **changed})

    @property
    def origin(self) -> Floats:
        """The point about which chains start."""
        point = np.concatenate([np.ravel(values) for values in self.start.values()])
        return point.astype(float)

    def density(self) -> Density:
        kernel = self.function.vm.jit_fn
        data = tuple(self.data[_name(variable)] for variable in self.function.get_shared())

        def density(point: Floats) -> tuple[float, Floats]:
            value, gradient = kernel(point, *data)
            return float(value), gradient

        return density if self.coordinates is None else self.coordinates.pull_back(density)

    def expand(self, points: Floats) -> xr.Dataset:
        """The free variables and deterministics at the sampler's points, which are by chain and draw."""
        import pytensor
        import pytensor.tensor as pt
        from pytensor.graph.replace import vectorize_graph

        model, flat = self.model, points.reshape(-1, points.shape[2])
        if self.coordinates is not None:
            flat = np.array([self.coordinates.to_model(point) for point in flat])
        stored = model.free_RVs + model.deterministics
        pieces = np.split(flat, np.cumsum([values.size for values in self.start.values()])[:-1], axis=1)
        batches = [pt.tensor(shape=(None, *value.type.shape)) for value in model.value_vars]
        outputs = vectorize_graph(
            model.replace_rvs_by_values(stored), dict(zip(model.value_vars, batches, strict=True))
        )
        givens = {variable: pt.constant(self.data[variable.name]) for variable in model.data_vars}
        function = pytensor.function(
            batches, outputs, _interpreted(), givens=givens, on_unused_input="ignore"
        )
        results = function(
            *(p.reshape(-1, *s.shape) for p, s in zip(pieces, self.start.values(), strict=True))
        )
        posterior = xr.Dataset(coords={"chain": range(points.shape[0]), "draw": range(points.shape[1])})
        for variable, values in zip(stored, results, strict=True):
            shape = values.shape[values.ndim - variable.ndim :]
            values = np.broadcast_to(values, (len(flat), *shape)).reshape(points.shape[:2] + shape).copy()
            posterior[variable.name] = _labelled(model, variable.name, values)
        return posterior


@quiet()
def compile_model(
    model: "pm.Model", coordinates: Coordinates | None = None, *, structure: Hashable = None
) -> CompiledModel:
    """Models with the same `structure` share one compilation in this process.

    They may differ only in their `pm.Data` and in the length of their last variable.
    """
    import pytensor
    from pymc.initial_point import make_initial_point_fn

    with _COMPILING, pytensor.config.change_flags(mode=_interpreted()):
        initial = make_initial_point_fn(model=model, return_transformed=True)(0)
        start = {value.name: np.asarray(initial[value.name]) for value in model.value_vars}
        function = _FUNCTIONS.get(structure) or _density_function(model, start)
        if structure is not None:
            _FUNCTIONS[structure] = function
    lengths = [length for length in model.dim_lengths.values() if hasattr(length, "get_value")]
    shared = [*function.get_shared(), *lengths, *model.data_vars]  # the model's own come last, and prevail
    data = {_name(variable): np.array(variable.get_value(), order="C") for variable in shared}
    return CompiledModel(model, function, start, data, coordinates)


def _density_function(model: "pm.Model", start: Mapping[str, Floats]) -> Any:
    import pytensor.tensor as pt
    from pymc.pytensorf import compile as compile_function
    from pytensor.graph import graph_replace, rewrite_graph

    log_density = rewrite_graph(model.logp(), include=["canonicalize", "stabilize"])
    gradient = pt.concatenate([part.ravel() for part in pt.grad(log_density, model.value_vars)])
    point = pt.dvector("point")
    pieces = _split(point, [values.shape for values in start.values()])
    outputs = graph_replace(
        [log_density, gradient], dict(zip(model.value_vars, pieces, strict=True)), strict=False
    )
    with model:
        function = compile_function([point], outputs, mode="NUMBA")
    function.vm.jit_fn.targetoptions["nogil"] = True  # so that chains run side by side
    return function


def _name(variable: Any) -> str:
    return variable.name or variable.auto_name


def _split(point: Any, shapes: list[tuple[int, ...]]) -> list[Any]:
    """The last vector is left open-ended, so that the stored machine code does not depend on its length."""
    pieces, first = [], 0
    for position, shape in enumerate(shapes, 1):
        last = None if position == len(shapes) else first + math.prod(shape)
        piece = point[first:last] if shape else point[first]
        pieces.append(piece.reshape(shape) if len(shape) > 1 else piece)
        first += math.prod(shape)
    return pieces


def _labelled(model: "pm.Model", name: str, values: Floats) -> xr.DataArray:
    named = model.named_vars_to_dims.get(name) or (None,) * (values.ndim - 2)
    dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(named)]
    labels = {dim: np.array(model.coords[dim]) for dim in dims if model.coords.get(dim) is not None}
    return xr.DataArray(values, labels, ("chain", "draw", *dims))


def _interpreted() -> Any:
    from pytensor.compile.mode import Mode

    return Mode(linker="py", optimizer=None)
