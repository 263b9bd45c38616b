"""Health-care costs: the yearly distribution against the plain recursion, and a large book's memory.

The plain recursion is equation 8.2 of Govorun (2013), vectorised, with one matrix product a year and its
interpolation worked out once. Each side gets the fewest cells that put six quantiles within 0.1% of those
on a fine grid, and the plain one gets the better of an even grid and one that widens with the cost.
"""

import sys

import numpy as np
from scipy.stats import binom
from timing import best_time, in_new_process, peak_gigabytes, show

from models.bayes.cost_curve import fit_costs
from models.interest.discount import FlatRate
from models.mortality.laws import Gompertz
from models.mortality.scenarios import StaticScenarios
from models.phase_type.ageing import swedish_1911
from models.phase_type.bridge import Bridge
from models.risk.valuation import value
from models.valuation.health.costs import AgeCosts
from models.valuation.health.portfolio import HealthCosts
from models.valuation.health.yearly import YearlyCosts
from models.valuation.lives import Lives

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
LADDER = [round(125 * 2 ** (step / 2)) for step in range(15)]
STATES = np.arange(1, 201)
CASES = {
    "Markov reward, v = 0.95": (YearlyCosts(STATES / 20), 0.95),
    "Markov reward, v = 1.02": (YearlyCosts(STATES / 20), 1.02),
    "randomized, v = 0.95": (YearlyCosts([0, 5, 10], binom.pmf([0, 1, 2], 2, STATES[:, None] / 200)), 0.95),
}


def plain_quantiles(life, costs, v, cells, even):
    """H(z) ← y F(z) + Σ f(c) exp(Λ) H((z − c) / v), until it moves by less than 1e-5."""
    top, scale = costs.values.max() * np.sum(v ** np.arange(200)), costs.mean(life, 1 / v - 1) / 4
    grid = (
        np.linspace(0, top, cells)
        if even
        else scale * np.sinh(np.linspace(0, np.arcsinh(top / scale), cells))
    )
    left = (grid - costs.values.T[:, :, None]) / v
    place = np.interp(left, grid, np.arange(cells))
    below = np.minimum(place.astype(np.int64), cells - 2)
    chances = costs.probabilities.T[:, :, None] * (left >= 0)
    upper, at = chances * (place - below), below + cells * np.arange(life.states)[:, None]
    lower, dying = chances - upper, (1 - life.yearly.sum(axis=1))[:, None] * chances.sum(axis=0)
    cdf, change = np.ones((life.states, cells)), 1.0
    while change > 1e-5:
        later, new = (life.yearly @ cdf).ravel(), dying.copy()
        for outcome in range(len(at)):
            new += lower[outcome] * later.take(at[outcome]) + upper[outcome] * later[1:].take(at[outcome])
        cdf, change = new, np.abs(life.initial @ new - life.initial @ cdf).max()
    return np.interp(LEVELS, life.initial @ cdf, grid)


def fewest_cells(methods, truth):
    """The time, cells and error of the first rung at which any of the methods is within 0.1%."""
    for cells in LADDER:
        for method in methods:
            if (error := np.abs(method(cells) / truth - 1).max()) < 1e-3:
                return best_time(lambda: method(cells))[0], cells, error  # noqa: B023
    raise SystemExit("No grid reached 0.1%.")


def compare(name, costs, v):
    life = swedish_1911().at_age(40)

    def ours(cells):
        return costs.distribution(life, 1 / v - 1, cells=cells).quantile(LEVELS)

    truth = ours(20_000)
    plain = [lambda cells, even=even: plain_quantiles(life, costs, v, cells, even) for even in (True, False)]
    (slow, *theirs), (fast, *own) = fewest_cells(plain, truth), fewest_cells([ours], truth)
    detail = "{:.3f} s, {} cells, {:.3%} out; ours {:.3f} s, {} cells, {:.3%} out".format(
        slow, *theirs, fast, *own
    )
    show(f"Distribution, {name}", slow / fast, at_least=10, detail=f"plain {detail}")


def large_book():
    """Posterior draws of both mortality and costs, with every member simulated in every draw."""
    random, draws = np.random.default_rng(1), 1000
    ages = random.uniform(50, 90, 5000)
    claims = (random.random(ages.size) < 0.75) * random.gamma(0.5, 6000 * np.exp(0.03 * (ages - 70)))
    curve = fit_costs(ages, claims)
    costs = AgeCosts(np.arange(101), curve.sample(draws=draws), variation=curve.variation)
    mortality = StaticScenarios(Gompertz(86, 10).forces() * random.gamma(400, 1 / 400, (draws, 1, 1)))
    book = HealthCosts(Lives(random.uniform(55, 95, 100_000)), costs, 0.05, ageing=Bridge(200))
    seconds, valued = best_time(
        lambda: value(book, mortality, FlatRate(0.04).scenarios(), draws=draws, seed=1), 1
    )
    noise = valued.values - valued.draws.expected
    assert abs(noise.mean()) < 4 * noise.std() / draws**0.5
    show("100,000 members x 1,000 draws", peak_gigabytes(), "GB", at_most=2, detail=f"{seconds:.1f} s")


if __name__ == "__main__":
    if sys.argv[1:] == ["book"]:
        large_book()
    else:
        for name, case in CASES.items():
            compare(name, *case)
        print(in_new_process(__file__, "book"), end="")
