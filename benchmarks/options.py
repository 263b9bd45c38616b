"""A mortality call to an error of 1e-5: the PDE against simulation.

The simulation has exact steps and antithetic pairs. It gets as many paths as bring its standard error
to 1e-5, and only 25 steps, whose bias is not held against it. Times are CPU times, since both use one core.
"""

import time

import numpy as np
from timing import show

from models.mortality.laws import Gompertz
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


if __name__ == "__main__":
    for case in ((36, 25, 0.1), (36, 25, 0.4), (65, 20, 0.1)):
        compare(*case)
