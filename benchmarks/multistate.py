"""Path simulation against a NumPy simulation that moves every life on one step at a time.

Both sides give the present value of the same portfolio in each draw, on one thread, from the same
transition matrices. The first book is long-term disability cover; in the second, lives move far more often.
"""

import numba
import numpy as np
from timing import best_time, show

from models.interest.discount import FlatRate
from models.mortality.laws import Gompertz
from models.multistate.intensities import by_age
from models.multistate.standard import long_term_disability
from models.valuation.contracts.multistate import MultistatePolicies
from models.valuation.contracts.payments import InState, OnTransition
from models.valuation.lives import Lives

LIVES, YEARS, RATE = 10_000, 25, 0.04
BENEFITS, DEATH_BENEFIT, DEAD = np.array([0, 1.0, 2.0, 0]), 30.0, 3


def model(incidence, recovery):
    rising = incidence * 1.09 ** (np.arange(131) - 45)
    return long_term_disability(
        healthy_to_temporary=by_age(rising),
        healthy_to_permanent=by_age(0.0012 * rising / incidence),
        temporary_to_healthy=recovery,
        temporary_to_permanent=0.02,
        death=Gompertz(82, 10).table(),
    )


def step_by_step(markov, ages, sizes, frequency, draws):
    """One uniform number for each life and step. Only those who leave their state choose where to go."""
    random, youngest = np.random.default_rng(1), ages.min()
    matrices = markov.matrices(youngest, (ages.max() - youngest + YEARS) * frequency, frequency)
    matrices = matrices.reshape(-1, 4)
    staying = matrices[np.arange(len(matrices)), np.arange(len(matrices)) % 4]
    leaving = staying[:, None] + np.cumsum(
        matrices * (1 - np.tile(np.eye(4), (len(matrices) // 4, 1))), axis=1
    )
    values = np.zeros(draws)
    for draw in range(draws):
        state, row = np.zeros(ages.size, np.int64), 4 * frequency * (ages - youngest)
        paying = 0.0
        for step in range(YEARS * frequency):
            chance = random.random(ages.size)
            movers = np.flatnonzero(chance > staying[4 * step :].take(row))
            new = (chance[movers, None] > leaving[4 * step + row[movers], :-1]).sum(axis=1)
            paying += sizes[movers] @ (BENEFITS[new] - BENEFITS[state[movers]]) / frequency
            claims = DEATH_BENEFIT * sizes[movers] @ (new == DEAD)
            values[draw] += (paying + claims) * (1 + RATE) ** (-(step + 1) / frequency)
            row[movers] += new - state[movers]
            state[movers] = new
    return values


def compare(name, markov, frequency, draws, at_least):
    random = np.random.default_rng(0)
    ages, sizes = random.integers(25, 41, LIVES), random.lognormal(0, 0.4, LIVES)
    terms = {"end": YEARS, "frequency": frequency}
    contract = OnTransition(markov.states[:DEAD], "dead", DEATH_BENEFIT * sizes, **terms)
    for state in (1, 2):
        contract += InState(markov.states[state], BENEFITS[state] * sizes, timing="arrears", **terms)

    def ours(count):
        book = MultistatePolicies(Lives(ages), contract, markov)
        return book.simulate(None, FlatRate(RATE).scenarios(), draws=count, seed=1)

    ours(2)
    quick, simulated = best_time(lambda: ours(20 * draws))
    slow, values = best_time(lambda: step_by_step(markov, ages, sizes, frequency, draws))
    exact, sd = simulated.expected[0], simulated.values.std()
    for found in (simulated.values, values):
        assert abs(found.mean() - exact) < 4 * sd / np.sqrt(found.size), "a mean is off"
    detail = f"{1e3 * quick / (20 * draws):.3g} ms a draw against {1e3 * slow / draws:.3g}"
    show(name, 20 * slow / quick, at_least=at_least, detail=detail)


if __name__ == "__main__":
    numba.set_num_threads(1)
    compare("Long-term disability, half-yearly", model(0.0008, 0.1), 2, 100, 20)
    compare("Long-term disability, monthly", model(0.0008, 0.1), 12, 30, 20)
    compare("Frequent short claims, monthly", model(0.05, 3.0), 12, 20, None)
