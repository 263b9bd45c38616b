"""How fast costs may grow before a value for life is infinite."""

import numpy as np

from models.arrays import Booleans, Floats, finite, require
from models.errors import InputError
from models.phase_type.distribution import PhaseType

LONGEST_PROJECTION = 20_000


def force_of_growth(name: str, rate: float) -> float:
    given = finite(name, rate)
    require(name, given, np.abs(given) < 1, "between -1 and 1 (write 4% as 0.04)")
    return float(np.log1p(given))


def forces(rate: float, inflation: float) -> tuple[float, float]:
    """The forces of interest and of inflation. A year's discount factor v is exp(second − first)."""
    return force_of_growth("The interest rate", rate), force_of_growth("Inflation", inflation)


def require_finite(order: int, inflation: float, interest: float, decay: float, extra: float = 0.0) -> None:
    """Refuse forces at which the mean (`order` 1), or the variance too (2), is infinite.

    Survival falls like exp(−decay × t), so moment k needs vᵏ < exp(decay). `extra` is any further growth
    of the second moment.
    """
    limits = np.array([decay, (decay - extra) / 2])
    if inflation - interest < limits[:order].min():
        return
    what = (
        "mean and the variance of the cost are"
        if inflation - interest >= decay
        else "variance of the cost is"
    )
    mean, variance = (
        f"inflation below {np.expm1(interest + limit):.2%} (a discount factor below {np.exp(limit):.4f})"
        for limit in limits
    )
    raise InputError(
        f"The {what} infinite at {np.expm1(inflation):.2%} inflation and {np.expm1(interest):.2%} interest, "
        f"since costs outgrow the dying out of lives. A finite mean needs {mean}, and a finite variance "
        f"{variance}. Lower the inflation, or give a `term`."
    )


def decay_of_costs(life: PhaseType, costly: Booleans) -> float:
    """The slowest rate of dying out among the states that the life can pass on its way to a cost."""
    links = life.generator > 0
    passed = _reached(links, life.initial > 0) & _reached(links.T, costly)
    if not passed.any():
        return np.inf
    rates = life.generator[np.ix_(passed, passed)]
    slowest = np.linalg.eigvals(rates).real if np.tril(rates, -1).any() else rates.diagonal()
    return float(-slowest.max())


def _reached(links: Booleans, start: Booleans) -> Booleans:
    reached, newest = start.copy(), start
    while newest.any():
        newest = links[newest].any(axis=0) & ~reached
        reached |= newest
    return reached


def sum_for_life(yearly: Floats, rewards: Floats) -> Floats:
    """(I − yearly)⁻¹ rewards."""
    from scipy.linalg import solve, solve_triangular

    system = np.eye(len(yearly)) - yearly
    return (solve if np.tril(yearly, -1).any() else solve_triangular)(system, rewards)


def whole_term(term: int | None) -> int | None:
    if term is None:
        return None
    require("The term", term, term in range(1, 501), "a whole number of years from 1 to 500")
    return int(term)


def years_to_die_out(initial: Floats, yearly: Floats, survival: float, term: int | None = None) -> int:
    """The first whole year at which at most `survival` is left alive, or the `term` if that is sooner."""
    alive = initial
    for year in range(1, LONGEST_PROJECTION):
        alive = alive @ yearly
        if year == term or alive.sum() <= survival:
            return year
    raise InputError(f"Some lives last over {LONGEST_PROJECTION:,} years: give rates a year, or a `term`.")


def by_state(name: str, values: Floats, states: int) -> Floats:
    if values.shape not in {(), (1,), (states,)}:
        raise InputError(f"Give one {name}, or one for each of the {states} states, not {values.shape}.")
    return np.broadcast_to(values, states)
