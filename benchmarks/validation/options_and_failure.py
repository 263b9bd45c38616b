"""The errors that docs/mortality-options.md and docs/capital.md quote."""

import sys
from collections import defaultdict
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np

from models.errors import InputError
from models.risk.failure.claims import PoissonClaims
from models.risk.failure.probability import failure_probability
from models.risk.options.option import MortalityOption

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.options import LAWS


def approximations():
    """Calls struck at the mean, on three laws, from four ages to 61."""
    for volatility in (0.1, 0.4, 0.7, 1.1):
        ratios = defaultdict(list)
        for law, age in product(LAWS.values(), (26, 36, 46, 56)):
            option = MortalityOption(law, age, 61 - age, volatility)
            exact = option.price(tolerance=1e-5).call
            for method in ("tree", "levy", "vorst", "weighted-vorst"):
                ratios[method].append(option.price(method).call / exact)
        print(volatility, *(f"{name} {min(each):.3f} to {max(each):.3f};" for name, each in ratios.items()))


def precision_within_the_limits(cases=400):
    """Random cases up to and beyond each method's limits, against Seal's formula."""
    random, errors = np.random.default_rng(0), defaultdict(list)
    for _ in range(cases):
        sizes = [1, 1, {1: 0.9, 20: 0.1}, {3: 0.5, 7: 0.5}][random.integers(4)]
        claims = PoissonClaims(min(random.uniform(1, 30), 20), sizes)
        terms = {
            "capital": int(random.uniform(0, 7) ** 2),
            "premium": random.uniform(0.5, 10) ** 2,
            "horizon": 1,
        }
        exact = failure_probability(claims, **terms).probability
        for method in ("queue", "ignatov-kaishev", "appell"):
            with suppress(InputError):
                errors[method].append(
                    abs(failure_probability(claims, **terms, method=method).probability - exact)
                )
    for method, found in errors.items():
        print(
            f"{method}: at most {max(found):.1e} from Seal's formula in the {len(found)} cases that it took"
        )


if __name__ == "__main__":
    approximations()
    precision_within_the_limits()
