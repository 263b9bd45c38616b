"""A plan simulated member by member and jump by jump, in continuous time."""

import numpy as np

from models.arrays import Floats, draw_count, require
from models.phase_type.ageing import AgeingDraws
from models.phase_type.kernels import kernel
from models.phase_type.values import annuity_value
from models.randomness import random_bits, stream_key, uniform
from models.valuation.pension.projection import Flows
from models.valuation.pension.seats import Seats, whole_years
from models.valuation.threads import over_draws

__all__ = ["simulate"]

DRAWS_AT_ONCE = 128
ACTIVE, ENTRANTS, CONTRIBUTIONS, ACCUMULATED, ANNUITIES, REFUNDS = range(6)


def simulate(seats: Seats, years: int, *, models: AgeingDraws | None = None, draws: int, seed: int) -> Flows:
    """One history of every seat for each draw, on the conventions of `project`."""
    draw_count(draws)
    plan, rates, key = seats.plan, seats.checked(models), stream_key(seed, "pension seats")
    require("The number of draws", draws, rates.draws in {1, draws}, f"that of the models, {rates.draws}")
    chain = np.array([seats.ageing, *seats.exits[:2], seats.entry.cumsum(), seats.contributions])
    terms = np.array([plan.replacement_rate, 1 + plan.salary_growth], dtype=np.float64)
    times = whole_years(years) + 1

    def run(block: slice) -> Floats:
        some, totals = rates.block(block), np.zeros((block.stop - block.start, times, 6))
        pensions = np.ascontiguousarray(plan.pension * annuity_value(some, plan.technical_rate))
        _simulate(totals, chain, some.deaths.copy(), pensions, terms, int(plan.seats), key, block.start)
        return totals

    return Flows(seats, *np.moveaxis(np.concatenate(over_draws(run, draws, DRAWS_AT_ONCE)), 2, 0))


@kernel
def _simulate(
    totals: Floats,
    chain: Floats,
    deaths: Floats,
    pensions: Floats,
    terms: Floats,
    seats: int,
    key: np.uint64,
    first_draw: int,
) -> None:
    states = chain.shape[1]
    rates = np.empty((3, states))
    for draw in range(len(totals)):
        own = min(draw, len(deaths) - 1)
        for i in range(states):
            exits = chain[1, i] + chain[2, i] + deaths[own, i]
            rates[0, i] = 1 / (chain[0, i] + exits)  # the mean stay,
            rates[1, i] = chain[0, i] * rates[0, i]  # the chance that it ends in ageing,
            rates[2, i] = chain[1, i] / exits if exits > 0 else 0.0  # and else in retirement
        draw_key = random_bits(key, first_draw + draw)
        for seat in range(seats):
            seat_key, member, time = random_bits(draw_key, seat), 0, 0.0
            while time < totals.shape[1]:
                member_key, member = random_bits(seat_key, member), member + 1
                time = _career(totals[draw], chain, rates, pensions[own], terms[1], time, member_key)
                if terms[0] == 0:
                    break
                time -= np.log(uniform(member_key, 0)) / terms[0]


@kernel
def _career(
    totals: Floats, chain: Floats, rates: Floats, pensions: Floats, growth: float, time: float, key: np.uint64
) -> float:
    """Add to `totals` the member who joins at `time`, and return the time of leaving."""
    state, entering = 0, uniform(key, 1)
    while state < chain.shape[1] - 1 and chain[3, state] < entering:
        state += 1
    first = year = int(np.ceil(time))
    luck, onward, paid, fund, seen_in = uniform(key, 2), 1.0, 0.0, 0.0, state
    while time < len(totals):
        time -= np.log(uniform(key, 4 + state)) * rates[0, state]
        while year < min(time, len(totals)):
            paid = chain[4, state] if year == first else paid * growth
            fund, seen_in = fund + paid, state
            totals[year, ACTIVE] += 1
            totals[year, ENTRANTS] += year == first
            totals[year, CONTRIBUTIONS] += paid
            totals[year, ACCUMULATED] += fund
            year += 1
        onward *= rates[1, state]
        if onward < luck:
            break
        state += 1
    if first < year and time < len(totals):
        if uniform(key, 3) < rates[2, state]:
            totals[year - 1, ANNUITIES] += pensions[seen_in]
        else:
            totals[year - 1, REFUNDS] += fund
    return time
