"""The default method with a capital of 1,000 units and 1,000 expected claims, where exp(−1000) is zero."""

import numpy as np
from timing import best_time, show

from models.risk.failure.claims import PoissonClaims
from models.risk.failure.probability import capital_needed, failure_probability

SIZES = {1: 0.5, 2: 0.3, 3: 0.2}
LARGE = {"capital": 1000, "horizon": 1}


def far_in_the_tail():
    for name, sizes, premium in (("unit claims", 1, 1100), ("claims of 1 to 3 units", SIZES, 1870)):
        claims = PoissonClaims(1000, sizes)
        seconds, found = best_time(lambda c=claims, p=premium: failure_probability(c, premium=p, **LARGE), 1)
        assert found.method == "seal"
        assert 0 < found.probability < 1e-50
        show(f"Ruin, {name}", seconds, "s", detail=f"probability {found.probability:.6e}")


def against_simulation():
    """A premium so low that failure is common enough to simulate."""
    claims, terms = PoissonClaims(1000, SIZES), LARGE | {"premium": 900, "target": 100}
    fast, exact = best_time(lambda: failure_probability(claims, **terms), 1)
    slow, simulated = best_time(
        lambda: failure_probability(claims, **terms, method="simulation", draws=20_000), 1
    )
    assert abs(simulated.probability - exact.probability) < 4 * simulated.standard_error
    show("Exact against 20,000 paths", slow / fast, detail=f"{exact} {simulated}")


def with_posterior_draws():
    claims = PoissonClaims(np.random.default_rng(1).gamma(400, 100 / 400, 4000), SIZES)
    seconds, found = best_time(lambda: failure_probability(claims, capital=60, premium=187, horizon=1), 1)
    show("4,000 draws of a rate near 100", seconds, "s", detail=str(found))
    seconds, needed = best_time(
        lambda: capital_needed(PoissonClaims(100, SIZES), 0.005, premium=187, horizon=1), 1
    )
    show("The capital for 1 in 200 at a rate of 100", seconds, "s", detail=f"{needed.value:g} units")


if __name__ == "__main__":
    far_in_the_tail()
    against_simulation()
    with_posterior_draws()
