"""Two exact routes to a portfolio's expected payments and to the variance that chance gives their value.

Each takes the one-period matrices of one draw and some `weights` W by pair of dates, such as E v(s) v(t). It
returns the expected payment at each date and, for each W, the sum of W(s, t) Cov(payment s, payment t).
"""

import numba
import numpy as np

from models.arrays import Floats, Integers, Records
from models.valuation.disability.chain import LIVING, Chain, Steps

PAYS = np.eye(4)[:, 1:]
"""Whether each benefit (columns) falls due in each state (rows)."""


def by_cash_flows(chain: Chain, steps: Steps, weights: Floats) -> tuple[Floats, Floats]:
    """Forward in time (Xia, 2012, section 4.3).

    With p(s) the chances of the states and P(s, t) the matrix between two dates, the indicators of the
    states have the covariance (diag p(s) − p(s) p(s)′) P(s, t). Lives are independent, so these add up.
    """
    covariance = _covariance(steps.in_draw(0), chain.cohorts, chain.in_force_products, chain.times.size)
    return expected_payments(chain, steps)[0], np.einsum("wst,st->w", weights, covariance)


def by_recursion(chain: Chain, steps: Steps, weights: Floats) -> tuple[Floats, Floats]:
    """Backward from maturity, on the state one period ahead (after Xia, 2012, section 4.2).

    The value from date s is Z(s) = v(s) b(s) + Z(s + 1), so E Z(s)² needs the later payments date by date.
    Carrying those, and not only their value, keeps the recursion exact when interest is random.
    """
    matrices, payments, variances = steps.in_draw(0), np.zeros(chain.times.size), np.zeros(len(weights))
    for periods in range(1, chain.times.size + 1):
        cohorts = chain.cohorts[chain.cohorts["periods"] >= periods]
        cohorts = cohorts[chain.ending[cohorts["begin"] + periods - 1].any(axis=1)]
        if cohorts.size:
            last, among = cohorts["begin"] + periods - 1, weights[:, :periods, :periods]
            due, squares = _unit_benefits(matrices, cohorts, among)
            payments[:periods] += np.einsum("cb,cbt->t", chain.ending[last], due)
            squares -= due @ among[:, None] @ due.transpose(0, 2, 1)
            variances += np.einsum("wcab,cab->w", squares, chain.ending_products[last])
    return payments, variances


def _unit_benefits(matrices: Floats, cohorts: Records, weights: Floats) -> tuple[Floats, Floats]:
    """For benefits of 1: the chance of each at each date, and the mean products of their present values."""
    periods = weights.shape[1]
    due = np.zeros((cohorts.size, 4, 3, periods))
    squares = np.zeros((len(weights), cohorts.size, 4, 3, 3))
    for date in reversed(range(periods)):
        due[..., date] = PAYS / 2  # half here, and half in the transpose below
        crossed = PAYS[:, :, None] * np.moveaxis(due @ weights[:, date].T, -1, 0)[..., None, :]
        squares += crossed + crossed.swapaxes(-1, -2)
        due[..., date] = PAYS
        step = matrices[cohorts["begin"] + date]
        step[:, LIVING:] = 0
        due = (step @ due.reshape(cohorts.size, 4, -1)).reshape(due.shape)
        squares = (step @ squares.reshape(-1, cohorts.size, 4, 9)).reshape(squares.shape)
    each = np.arange(cohorts.size)
    return due[each, cohorts["state"]], squares[:, each, cohorts["state"]]


def expected_payments(chain: Chain, steps: Steps) -> Floats:
    """By draw and date."""
    return _expected(steps.matrices, steps.of_slot, chain.cohorts, chain.in_force, chain.times.size).T


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def _expected(matrices: Floats, of_slot: Integers, cohorts: Records, in_force: Floats, dates: int) -> Floats:
    draws = matrices.shape[3]
    payments, before, after = np.zeros((dates, draws)), np.empty((4, draws)), np.empty((4, draws))
    for cohort in cohorts:
        for state in range(4):
            for draw in range(draws):
                before[state, draw] = state == cohort.state
        for date in range(cohort.periods):
            slot = cohort.begin + date
            step = matrices[of_slot[slot]]
            for state in range(4):
                benefit = in_force[slot, state - 1] if state else 0.0
                for draw in range(draws):
                    after[state, draw] = (
                        before[0, draw] * step[0, state, draw]
                        + before[1, draw] * step[1, state, draw]
                        + before[2, draw] * step[2, state, draw]
                    )
                    payments[date, draw] += benefit * after[state, draw]
            before, after = after, before
    return payments


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def _covariance(matrices: Floats, cohorts: Records, products: Floats, dates: int) -> Floats:
    lower = np.zeros((dates, dates))
    # Row 0 holds the chances of the states now, and row 1 + b their covariances with benefit b at each date.
    carried = np.zeros((4, 4, dates))
    for cohort in cohorts:
        for state in range(4):
            carried[0, state, 0] = state == cohort.state
        for date in range(cohort.periods):
            slot = cohort.begin + date
            for row in range(4):
                _advance(carried[row], matrices[slot], date if row else 1)
            for one in range(1, 4):
                for state in range(4):
                    carried[one, state, date] = carried[0, one, 0] * ((state == one) - carried[0, state, 0])
                for other in range(1, 4):
                    amount = products[slot, one - 1, other - 1]
                    for earlier in range(date + 1):
                        lower[date, earlier] += amount * carried[one, other, earlier]
    for date in range(dates):
        for earlier in range(date):
            lower[earlier, date] = lower[date, earlier]
    return lower


@numba.njit(cache=True, nogil=True, inline="always")
def _advance(vectors: Floats, step: Floats, count: int) -> None:
    """Move the first `count` columns of `vectors` on by one period. What was with the dead is dropped."""
    # Copied into tuples, the chances stay in registers, and the loop can take several columns at once.
    first = step[0, 0], step[0, 1], step[0, 2], step[0, 3]
    second = step[1, 0], step[1, 1], step[1, 2], step[1, 3]
    third = step[2, 0], step[2, 1], step[2, 2], step[2, 3]
    for column in range(count):
        healthy, temporary, permanent = vectors[0, column], vectors[1, column], vectors[2, column]
        for state in range(4):
            vectors[state, column] = (
                healthy * first[state] + temporary * second[state] + permanent * third[state]
            )
