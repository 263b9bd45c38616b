"""The Poisson likelihood of an ageing model with its exact gradient, as one step of a PyTensor graph.

As a scan, the hundreds of jumps of the uniformized chain would compile slowly and run slower.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import uint64

from models.arrays import Floats
from models.phase_type.kernels import kernel


@kernel
def likelihood(dying: Floats, ageing: Floats, weights: Floats, deaths: Floats, exposure: Floats) -> Floats:
    """By group: the derivative of the log likelihood by each of `dying`, and last the log likelihood itself.

    `dying` (by group and state) and `ageing` (by group) are chances at a jump of the uniformized chain.
    `weights` are the Poisson probabilities by exact age and number of jumps. `deaths` and `exposure` are by
    group and the years between those ages. The gradient takes one pass back through the jumps.
    """
    groups, states = dying.shape
    result, path = np.zeros((groups, states + 1)), np.zeros((weights.shape[1], states + 1))
    stay, alive, worth = np.empty(states), np.ones(len(path)), np.empty((2, states + 1))
    for group in range(groups):
        move, last = ageing[group], states - 1
        for i in range(states):
            stay[i] = 1 - dying[group, i] - move * (i < last)
        path[0, 1] = 1.0  # column 0 stays empty, to stand before the first state
        for jump in range(len(path) - 1):
            after, total = uint64(jump + 1), 0.0
            for i in range(states):
                path[after, uint64(i + 1)] = share = (
                    stay[i] * path[jump, uint64(i + 1)] + move * path[jump, i]
                )
                total += share
            alive[after] = total
        result[group, states], by_jump = _poisson(alive, weights, deaths[group], exposure[group])
        for i in range(states + 1):
            worth[0, i] = worth[1, i] = 0.0
        for jump in range(len(path) - 1, -1, -1):
            now, old, new = uint64(jump), uint64(jump & 1), uint64(~jump & 1)
            for i in range(states):
                result[group, i] -= path[now, uint64(i + 1)] * worth[old, i]
                worth[new, i] = by_jump[now] + stay[i] * worth[old, i] + move * worth[old, uint64(i + 1)]
    return result


@kernel
def _poisson(alive: Floats, weights: Floats, deaths: Floats, exposure: Floats) -> tuple[float, Floats]:
    """Σ deaths × ln force − exposure × force, and its derivative by the chance of surviving each jump."""
    survival, by_log, total = np.empty(len(weights)), np.zeros(len(weights)), 0.0
    for age in range(len(weights)):
        mixed = 1e-300
        for jump in range(len(alive)):
            mixed += weights[age, jump] * alive[jump]
        survival[age] = mixed
    for age in range(len(deaths)):
        force = max(np.log(survival[age] / survival[age + 1]), 1e-12)
        total += deaths[age] * np.log(force) - exposure[age] * force
        by_log[age] += deaths[age] / force - exposure[age]
        by_log[age + 1] -= deaths[age] / force - exposure[age]
    by_jump = np.zeros(len(alive))
    for age in range(len(weights)):
        scale = by_log[age] / survival[age]
        for jump in range(len(alive)):
            by_jump[jump] += scale * weights[age, jump]
    return total, by_jump


def log_likelihood(dying: Any, *data: Any) -> Any:
    """The sum of `likelihood` over groups, for tensors. Only `dying` may be random."""
    return _operation()(dying, *data)[:, -1].sum()


@cache
def _operation() -> Any:
    import numba
    import pytensor.tensor as pt
    from pytensor.gradient import grad_not_implemented
    from pytensor.graph.basic import Apply
    from pytensor.graph.op import Op
    from pytensor.link.numba.dispatch import numba_funcify

    class AgeingLikelihood(Op):
        __props__ = ()

        def make_node(self, *inputs: Any) -> Any:
            return Apply(self, [pt.as_tensor(each) for each in inputs], [pt.dmatrix()])

        def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
            outputs[0][0] = likelihood(*(np.array(each, order="C") for each in inputs))

        def L_op(self, inputs: Any, outputs: Any, gradients: Any) -> list[Any]:
            data = [grad_not_implemented(self, place, each) for place, each in enumerate(inputs) if place]
            return [gradients[0][:, -1][:, None] * outputs[0][:, :-1], *data]

        pullback = L_op  # its name from PyTensor 3

    @numba.njit
    def contiguous(
        dying: Floats, ageing: Floats, weights: Floats, deaths: Floats, exposure: Floats
    ) -> Floats:
        whole = np.ascontiguousarray
        return likelihood(whole(dying), whole(ageing), whole(weights), whole(deaths), whole(exposure))

    numba_funcify.register(AgeingLikelihood)(lambda op, **_: contiguous)
    return AgeingLikelihood()
