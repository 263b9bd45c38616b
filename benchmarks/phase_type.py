"""The ageing model's kernels against dense linear algebra, on one thread each.

python benchmarks/phase_type.py
"""

import time

import numba
import numpy as np
from scipy.linalg import expm, solve_triangular
from threadpoolctl import threadpool_limits
from timing import best_time, peak_gigabytes, show

from models.interest.discount import FlatRate
from models.mortality.basis import Basis
from models.mortality.factors import AdjustedScenarios, BilinearFactor
from models.mortality.laws import Gompertz
from models.phase_type.ageing import AgeingDraws, swedish_1911
from models.phase_type.bridge import match
from models.phase_type.values import annuity_value
from models.valuation.pension.exits import ExitRates
from models.valuation.pension.fund import PensionFund
from models.valuation.pension.plan import PensionPlan
from models.valuation.pension.profit import profit_test
from models.valuation.pension.projection import project
from models.valuation.pension.seats import Seats

DRAWS, YEARS, RATE = 1000, 100, 0.03
DENSE_PROFIT_DRAWS = 40
"""The dense profit test does the same work for every draw, so it is timed on these and scaled."""

FACTORS = np.random.default_rng(0).gamma(400, 0.9 / 400, 10_000)  # a Poisson-Gamma posterior
PLAN = PensionPlan(
    technical_rate=RATE,
    retirement=ExitRates(1000, 148),
    surrender=ExitRates(0.05, 90),
    expense_loading=0.01,
    initial_expense=0.25,
)


def life_generator(models, draw):
    return np.diag(models.ageing[:-1], 1) - np.diag(models.ageing + models.deaths[draw])


def dense_annuity(life):
    return solve_triangular(np.eye(len(life)) - expm(life) / (1 + RATE), np.ones(len(life)))


def dense_profit(seats, life):
    """One seat's mean and variance of I(a) by year, carrying the same six moments with dense matrices."""
    n, pay, retirement = len(life), seats.contributions, seats.exits[0]
    active = life - np.diag(seats.exits[:2].sum(axis=0))
    # One block exponential: the first member, and then the seat from the moment that member retires.
    chain = np.zeros((2 * n + 1, 2 * n + 1))
    chain[:n, :n] = chain[n:-1, n:-1] = active
    chain[:n, -1], chain[n:-1, -1] = retirement, -active.sum(axis=1)
    chain[-1, n:] = PLAN.replacement_rate * np.append(seats.entry, -1)
    year = expm(chain)
    stay, retired = year[:n, :n].copy(), year[:n, n:]
    replaced, refilled = year[n:-1, n:-1] - stay, year[-1, n:-1]
    retiring, after_retiring = retired.sum(axis=1), retired[:, :-1] @ pay
    leaving, after_leaving = 1 - stay.sum(axis=1) - retiring, replaced @ pay - after_retiring
    pension, powers = dense_annuity(life), pay ** np.array([0, 1, 1, 2, 2, 2])[:, None]
    moments, figures = seats.entry * powers, np.empty((2, YEARS))
    for t in range(YEARS):
        chance, _, fund, _, _, fund_squared = moments
        settled = chance @ (retiring * pension) + fund @ leaving
        square = chance @ (pension * (retiring * pension - 2 * after_retiring))
        square += fund_squared @ leaving - 2 * fund @ after_leaving
        moments = moments @ stay
        moments[5] += 2 * moments[4] + moments[3]
        moments[[2, 4]] += moments[[1, 3]]
        moments += (chance @ replaced + (1 - chance.sum()) * refilled) * powers
        mean = moments[1].sum() - settled
        figures[:, t] = mean, square + moments[3].sum() - mean**2
    return figures


def annuities(models):
    annuity_value(models.block(slice(2)), RATE)
    ours, values = best_time(lambda: annuity_value(models, RATE))
    dense, expected = best_time(lambda: [dense_annuity(life_generator(models, d)) for d in range(DRAWS)], 1)
    np.testing.assert_allclose(values, expected, rtol=1e-5)
    detail = f"{ours:.3f} s against {dense:.2f} s"
    show("Annuities in 200 states for 1,000 draws, against expm", dense / ours, at_least=30, detail=detail)


def profit_tests(models):
    seats = Seats(PLAN, swedish_1911())

    def work():
        projection = project(seats, YEARS, models=models)
        return projection, profit_test(projection)

    profit_test(project(seats, 2))
    ours, (projection, _) = best_time(work, 2)
    some = range(DENSE_PROFIT_DRAWS)
    dense, figures = best_time(
        lambda: np.array([dense_profit(seats, life_generator(models, d)) for d in some]), 1
    )
    dense *= DRAWS / DENSE_PROFIT_DRAWS
    means = projection.contributions[:, 1:] - (projection.annuities + projection.refunds)[:, :-1]
    np.testing.assert_allclose(means[some], PLAN.seats * figures[:, 0], atol=1e-2)
    np.testing.assert_allclose(projection.yearly_variance[some], PLAN.seats * figures[:, 1], rtol=1e-5)
    detail = f"{ours:.2f} s against {dense:.1f} s"
    show("The 100-year profit test on those draws, against NumPy", dense / ours, at_least=10, detail=detail)
    show("Peak memory", peak_gigabytes(), "GB", at_most=2)


def study_size():
    """What a study does with its default 10,000 draws and 400 states."""
    mortality = AdjustedScenarios(Basis(Gompertz(87, 9.5).table()), BilinearFactor.flat(FACTORS))
    fund, discount = PensionFund(PensionPlan(technical_rate=RATE)), FlatRate(RATE).scenarios()
    fund.simulate(mortality.central(), discount, draws=2, seed=0)
    steps = {
        "Matching": lambda: match(mortality),
        "Projecting": lambda: fund.expected(mortality, discount),
        "Simulating": lambda: fund.simulate(mortality, discount, draws=FACTORS.size, seed=0),
    }
    for name, step in steps.items():
        started = time.process_time()
        step()
        show(f"{name} 10,000 draws of 400 states", time.process_time() - started, "CPU seconds")
    show("Largest mismatch of an annuity", 100 * match(mortality).mismatch.max(), "%", at_most=1)
    show("Peak memory", peak_gigabytes(), "GB", at_most=2)


if __name__ == "__main__":
    numba.set_num_threads(1)
    with threadpool_limits(1):
        posterior = AgeingDraws.of(swedish_1911(), FACTORS[:DRAWS, None])
        annuities(posterior)
        profit_tests(posterior)
        study_size()
