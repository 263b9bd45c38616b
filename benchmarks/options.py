"""A mortality call to an error of 1e-5: the PDE against two simulations.

The target is against the library's own simulation, which has exact steps and antithetic pairs but no control
variate. A second one, written here for this option alone, adds three controls and shows how much of the gap
they close. Each gets as many paths as bring its standard error to 1e-5, and only 25 steps, whose bias is not
held against it. Times are CPU times, since all use one core.
"""

import time

import numpy as np
from timing import show

from models.mortality.laws import Gompertz
from models.risk.options.lognormal import lognormal_payoffs
from models.risk.options.option import MortalityOption

ERROR = 1e-5
STEPS = 25
LAW = Gompertz.from_coefficients(7.5436e-5, np.exp(0.0794))


def cpu_time(work, repeats):
    times = []
    for _ in range(repeats):
        started = time.process_time()
        result = work()
        times.append(time.process_time() - started)
    return min(times), result


def controlled(option, draws, seed=0):
    """The call and its standard error, regressed on A, on a geometric mean G, and on the call on exp(−G).

    The geometric control is that of Kemna and Vorst (1990). G is lognormal, and scaled to the mean of A.
    """
    step, weights = option._hazard.nodes(STEPS)
    sd, total = option.volatility * np.sqrt(step), weights.sum()
    to_come = weights[:0:-1].cumsum()[::-1] / total
    variance = sd**2 * to_come @ to_come
    centre = np.log(total) - variance / 2
    known = [0, total, total, lognormal_payoffs(centre, variance, option.strike)[0]]
    random, samples = np.random.default_rng(seed), []
    for first in range(0, draws // 2, 2048):
        shocks = random.normal(0, sd, (min(2048, draws // 2 - first), STEPS))
        shocks = np.array([shocks, -shocks])
        hazard = weights[0] + np.exp((shocks - sd**2 / 2).cumsum(axis=2)) @ weights[1:]
        geometric = np.exp(centre + shocks @ to_come)
        call, control = np.maximum(np.exp(-np.array([hazard, geometric])) - option.strike, 0)
        samples.append(np.mean([call, hazard, geometric, control], axis=1).T - known)
    calls, controls = np.split(np.concatenate(samples), [1], axis=1)
    slopes = np.linalg.lstsq(controls - controls.mean(axis=0), calls, rcond=None)[0]
    adjusted = calls - controls @ slopes
    return adjusted.mean(), adjusted.std() / np.sqrt(adjusted.size)


def compare(age, term, volatility):
    strike = MortalityOption(LAW, age, term, volatility).price().strike
    option = MortalityOption(LAW, age, term, volatility, strike=strike)
    true = option.price(tolerance=1e-8).call
    pilot = option.price("simulation", steps=STEPS, draws=100_000, seed=1).standard_errors["call"]
    draws = round(100_000 * (pilot / ERROR) ** 2)
    fast, solved = cpu_time(lambda: option.price(tolerance=ERROR), 5)
    slow, simulated = cpu_time(lambda: option.price("simulation", steps=STEPS, draws=draws), 1)
    assert abs(solved.call - true) < ERROR
    assert abs(simulated.call - true) < 4 * ERROR
    detail = (
        f"PDE {1000 * fast:.1f} ms, off by {abs(solved.call - true):.0e}; "
        f"{draws:,} paths {slow:.2f} s, off by {abs(simulated.call - true):.0e}"
    )
    show(f"Age {age}, {term} years, volatility {volatility}", slow / fast, at_least=100, detail=detail)
    draws = round(100_000 * (controlled(option, 100_000, seed=1)[1] / ERROR) ** 2)
    slow, (call, _) = cpu_time(lambda: controlled(option, draws), 1)
    assert abs(call - true) < 4 * ERROR
    detail = f"{draws:,} paths {slow:.3f} s, off by {abs(call - true):.0e}"
    show("  against control variates", slow / fast, detail=detail)


if __name__ == "__main__":
    for case in ((36, 25, 0.1), (36, 25, 0.4), (65, 20, 0.1)):
        compare(*case)
