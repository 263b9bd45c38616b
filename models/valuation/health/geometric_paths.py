"""Simulated lives whose rates of cost follow geometric Brownian motions."""

import numpy as np

from models.arrays import Floats
from models.phase_type.distribution import PhaseType
from models.phase_type.kernels import kernel
from models.randomness import random_bits, stream_key, uniform
from models.valuation.health.fluid_moments import Flow
from models.valuation.threads import over_draws

STEP_VARIANCE = 0.005
"""The most that a path's log moves, in variance, between two simulated points."""


def simulate(life: PhaseType, flow: Flow, term: float, draws: int, seed: int) -> Floats:
    leaving = -life.generator.diagonal()
    # The last row starts a life. A draw beyond the end of any other row is a death.
    onward = np.vstack([(life.generator + np.diag(leaving)) / leaving[:, None], life.initial]).cumsum(axis=1)
    terms, key = (
        np.array([leaving, flow.rates, flow.growth, flow.volatility]),
        stream_key(seed, "geometric costs"),
    )
    return np.concatenate(
        over_draws(
            lambda block: _paths(onward, terms, float(term), key, block.start, block.stop), draws, 10_000
        )
    )


@kernel
def _normal(stream: np.uint64, counter: int) -> float:
    return np.sqrt(-2 * np.log(uniform(stream, counter))) * np.cos(2 * np.pi * uniform(stream, counter + 1))


@kernel
def _paths(onward: Floats, terms: Floats, term: float, key: np.uint64, first: int, end: int) -> Floats:
    """Between points the log rate is a straight line, raised by the mean effect of the Brownian bridge."""
    states, values = terms.shape[1], np.zeros(end - first)
    for path in range(first, end):
        stream, used, now = random_bits(key, path), 1, 0.0
        level, seen = np.zeros(states), np.zeros(states)
        state = np.searchsorted(onward[states], uniform(stream, 0))
        while state < states and now < term:
            rate, volatility = terms[1, state], terms[3, state]
            trend = terms[2, state] - volatility**2 / 2
            stay = min(-np.log(uniform(stream, used)) / terms[0, state], term - now)
            away, pieces = now - seen[state], 1 + int(stay * volatility**2 / STEP_VARIANCE)
            log = level[state] + trend * away + volatility * np.sqrt(away) * _normal(stream, used + 1)
            step, used = stay / pieces, used + 3
            for _ in range(pieces):
                rise = trend * step + volatility * np.sqrt(step) * _normal(stream, used)
                average = np.expm1(rise) / rise if rise != 0 else 1.0
                values[path - first] += rate * step * average * np.exp(log + volatility**2 * step / 12)
                log, used = log + rise, used + 2
            now = term if stay == term - now else now + stay
            level[state], seen[state] = log, now
            state, used = np.searchsorted(onward[state], uniform(stream, used)), used + 1
    return values
