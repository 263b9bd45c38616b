"""The reference plans, and a dense version of the projection to check the kernels against."""

import numpy as np
from scipy.linalg import expm

from models.phase_type.ageing import lin_liu, swedish_1911
from models.valuation.pension.exits import ExitRates
from models.valuation.pension.plan import PensionPlan
from models.valuation.pension.seats import Seats


def reference_seats(inputs):
    plan = PensionPlan(
        technical_rate=1 / inputs["v"] - 1,
        seats=inputs["N"],
        entry_ages=(inputs["x_l"], inputs["x_u"]),
        retirement_age=inputs["R"],
        retirement=ExitRates(inputs["r2"], inputs["retire_above"]),
        surrender=ExitRates(inputs["w2"], inputs["surrender_above"]),
        replacement_rate=inputs["phi"],
        expense_loading=inputs["c"],
        yearly_expense=inputs["c"],
        initial_expense=inputs["I0"],
    )
    return Seats(plan, swedish_1911())


def small_model(states=30):
    return lin_liu(states, states / 90, background=0.002, scale=0.3 / states**5, power=5)


def busy_plan(states=30, **changes):
    """A plan that uses every option, with members who come and go within a year."""
    terms = {
        "technical_rate": 0.03,
        "seats": 1,
        "entry_ages": (40, 55),
        "surrender": ExitRates(0.25, 0.4 * states + 0.5, 0.05),
        "replacement_rate": 3.0,
        "salary": np.linspace(2, 5, states),
        "salary_growth": 0.04,
        "pension": 1.5,
        "expense_loading": 0.01,
        "yearly_expense": 0.02,
        "initial_expense": 0.3,
    }
    return PensionPlan(**terms | changes)


def enumerated_profit(seats, deaths_by_year):
    """The total probability, mean and variance of one seat's I(a) each year, from the full table of events.

    The table is by seniority, state of entry and present state, as in Govorun's chapter 5.
    """
    plan, n, pay = seats.plan, seats.model.states, seats.contributions
    retirement, surrender, _ = seats.exits
    table, vacant, rows = np.diag(seats.entry)[None], 0.0, []
    for deaths in deaths_by_year:
        life = np.diag(seats.ageing[:-1], 1) - np.diag(seats.ageing + deaths)
        active = life - np.diag(retirement + surrender)
        refilled = np.block(
            [[active, -active.sum(axis=1)[:, None]], [np.append(seats.entry, -1) * plan.replacement_rate]]
        )
        # The first member, then the seat after a retirement, then the seat after another exit.
        chain = np.zeros((3 * n + 2, 3 * n + 2))
        chain[:n, :n], chain[n : 2 * n + 1, n : 2 * n + 1], chain[2 * n + 1 :, 2 * n + 1 :] = (
            active,
            refilled,
            refilled,
        )
        chain[:n, 2 * n], chain[:n, -1] = retirement, surrender + deaths
        stay, retired, left = np.split(expm(chain)[:n], [n, 2 * n + 1], axis=1)
        pensions = plan.pension * np.linalg.solve(np.eye(n) - plan.discount * expm(life), np.ones(n))
        raises, successor = (1 + plan.salary_growth) ** np.arange(len(table) + 1), np.append(pay, 0)
        idle = vacant * expm(refilled)[-1]
        events = [
            (table @ stay.sum(axis=1), np.outer(raises[1:], pay)),
            (table.sum(axis=(0, 1))[:, None] * retired, successor - pensions[:, None]),
            (table @ left, successor - np.outer(raises[:-1].cumsum(), pay)[..., None]),
            (idle, successor),
        ]
        total, mean, square = (sum((chance * value**k).sum() for chance, value in events) for k in range(3))
        rows.append((total, mean, square - mean**2))
        new = table.sum(axis=(0, 1)) @ (retired + left) + idle
        table, vacant = np.concatenate([np.diag(new[:-1])[None], table @ stay]), new[-1]
    return np.array(rows).T
