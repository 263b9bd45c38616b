"""Exact moments of disability portfolios whose policies all differ, and the speed of their simulation."""

import numpy as np
from timing import best_time, show

from models.interest.ar1 import AR1
from models.mortality.laws import Gompertz
from models.multistate.standard import long_term_disability
from models.valuation.disability.portfolio import DisabilityPolicies
from models.valuation.lives import Lives

INTEREST = AR1(0.04, 0.9, 0.01)
MODEL = long_term_disability(
    healthy_to_temporary=lambda age: 0.0005 * np.exp(0.06 * age),
    healthy_to_permanent=lambda age: 0.0001 * np.exp(0.07 * age),
    temporary_to_healthy=0.7,
    temporary_to_permanent=0.15,
    death=Gompertz(86, 10),
)


def made_up(size):
    """No two policies share an age, a term or a benefit."""
    random = np.random.default_rng(1)
    age = random.uniform(25, 60, size)
    terms = {name: random.lognormal(8, 0.5, size) for name in ("temporary", "permanent", "death")}
    return {"age": age, "term": random.uniform(1, 65 - age), **terms}


def policies_of(age, **terms):
    return DisabilityPolicies(Lives(age), MODEL, **terms)


def timed(size):
    """From plain arrays, so that checking the policies and adding them up are counted."""
    given = made_up(size)
    return best_time(lambda: policies_of(**given).risks(None, INTEREST), repeats=15)


def main():
    timed(10)
    (few, risks), (many, _) = timed(1_000), timed(100_000)
    policies = policies_of(**made_up(1_000))
    again = policies.risks(None, INTEREST, method="recursion")
    np.testing.assert_allclose(again.to_dataframe(), risks.to_dataframe(), rtol=1e-9)
    detail = f"{1000 * many:.1f} ms and {1000 * few:.1f} ms"
    show("Exact moments, 100,000 policies against 1,000", many / few, at_most=10, detail=detail)

    draws = 10_000
    discount = INTEREST.scenarios(draws=draws, seed=1)
    seconds, simulated = best_time(lambda: policies.simulate(None, discount, draws=draws, seed=1), repeats=2)
    gap = (simulated.values.mean() - risks.mean) / (risks.sd / draws**0.5)
    assert abs(gap) < 4
    ratio = simulated.values.std() / risks.sd
    detail = f"mean {gap:+.1f} standard errors from the exact one, sd {ratio:.3f} of the exact one"
    show("Simulation", len(policies) * draws / seconds / 1e6, "million lives a second", detail=detail)


if __name__ == "__main__":
    main()
