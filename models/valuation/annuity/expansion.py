"""Expected values under many draws, at a cost for each draw that does not grow with the lives.

The book is valued once, exactly, on the central assumptions, and its expected payments are gathered
into cells of diagonals and projection year. A draw multiplies each payment by exp(−θ·z), where z holds
the fractions of age and the time within the year, and θ is how far the draw's forces of mortality and
interest lie from the centre. A cell's value is then, with moments of z weighted by value,

    value × exp(−θ·E z) × (1 + θ' Cov(z) θ / 2),

which is exact if z is the same throughout the cell. The error is measured in docs/annuities.md.
Uniform deaths raise the log of survival by about u (1 − u) μ² / 2 at the point u of a year of age: its
*bulge*. A spouse's pension is an annuity on the spouse's life less one on both lives.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numba
import numpy as np

from models.arrays import Floats, Records
from models.interest.discount import DiscountScenarios
from models.mortality.scenarios import CERTAIN_DEATH
from models.valuation.annuity.moments import Exact
from models.valuation.annuity.revaluation import revalue
from models.valuation.cohorts import fill_survival
from models.valuation.lifetimes import stable_order
from models.valuation.threads import on_threads
from models.valuation.vector_math import Single, Singles

STREAM = np.dtype(
    [("amount", "f8"), ("frozen", "f8")] + [(name, "i4") for name in ("begin", "end", "x", "y", "row")],
    align=True,
)
"""Payments made while the people `x` and `y` (-1 for nobody) live. If `frozen` is a time rather than -1,
`x` need only have lived until then. The streams of a `row` share their diagonals."""

MEANS = ("x_fraction", "x_time", "x_late_time", "y_fraction", "y_late_time", "time", "x_bulge", "y_bulge")
PRODUCTS = {
    "xx": ("x_fraction", "x_fraction"),
    "yy": ("y_fraction", "y_fraction"),
    "tt": ("time", "time"),
    "xy": ("x_fraction", "y_fraction"),
    "xt": ("x_fraction", "time"),
    "yt": ("y_fraction", "time"),
}
_REAL = (*MEANS, *PRODUCTS, "x_ages", "y_ages")
_PLACES = [(name, "i4") for name in ("x_early", "x_late", "y_early", "y_late", "x_year", "year")]
CELL = np.dtype([("value", "f8"), *((name, "f4") for name in _REAL), *_PLACES], align=True)
"""A value, its moments, whether each life ages with the time of payment (0 or 1), and places in the table.
Single precision serves for all but the value, because they only ever meet small departures."""

SUMS = np.dtype([("value", "f8"), *((name, "f8") for name in _REAL), *_PLACES], align=True)
"""A cell while its payments are being added up."""

ROWS_AT_ONCE = 32
NEGLIGIBLE = 1e-30
"""A chance of survival that even a draw with a third of the central force cannot raise above 1e-10."""


@dataclass(frozen=True, eq=False)
class Expansion:
    """The `cells` of a book valued on one `table` of hazards and one path of interest."""

    cells: Records
    table: Floats
    interest: Floats
    uniform: bool

    @classmethod
    def about(cls, centre: Exact, discount: DiscountScenarios) -> "Expansion":
        payments = centre.payments
        gather = partial(_cells, centre, payments.sizes * discount.factors(payments.times)[0])
        parts = [np.zeros(0, CELL)]
        for streams in _streams(payments.terms):
            parts += on_threads(gather, _batches(streams, centre.cohorts.people))
        cells = np.concatenate(parts)
        cells = cells.take(np.argsort(cells["year"], kind="stable"))  # neighbours then share their hazards
        interest = _cumulative_interest(discount, payments.years + 1, slice(1))[0]
        return cls(cells, centre.table, interest, centre.uniform)

    def values(self, tables: Floats, discount: DiscountScenarios, block: slice) -> Floats:
        """The expected present value of each draw of a block, given its tables of hazards."""
        interest = _cumulative_interest(discount, self.interest.size, block) - self.interest
        squares = _half_squares(tables) - _half_squares(self.table) if self.uniform else np.zeros((1, 0))
        draws = max(len(tables), len(interest))
        return revalue(
            self.cells, *(_by_place(part, draws) for part in (tables - self.table, interest, squares))
        )


def _by_place(departures: Floats, draws: int) -> Singles:
    """With the draws side by side in memory, where vector instructions can take them together."""
    by_place = np.empty((departures.shape[1], draws), Single)
    by_place[:] = departures.T
    return by_place


def _half_squares(tables: Floats) -> Floats:
    """μ² / 2 at each place. The series for the bulge holds for small forces, so large ones are capped."""
    return np.diff(tables).clip(0, 2) ** 2 / 2


def open_centre(central: Floats, tables: Floats) -> Floats:
    """The central table, unless it makes death certain sooner than some of `tables`: then their lightest.

    A payment that is impossible at the centre would otherwise be missing from every draw.
    """
    lightest = tables[tables.sum(axis=1).argmin()]
    return lightest if np.any(central - lightest > CERTAIN_DEATH / 2) else central


def _cumulative_interest(discount: DiscountScenarios, years: int, block: slice) -> Floats:
    return -np.log(discount.factors(np.arange(years), block))


def _streams(terms: Records) -> Iterator[Records]:
    """The member's pension and the spouse's, as sums and differences of annuities on one or two lives."""
    widowed = terms["amount"] * terms["reversion"] * terms["married"]
    yield _stream(terms, terms["amount"], "guaranteed", "last", x="member")
    yield _stream(terms, terms["amount"], "first", "guaranteed", x="member", frozen=True)
    yield _stream(terms, widowed * (terms["start"] > 0), "first", "guaranteed", x="spouse")
    yield _stream(terms, -widowed * (terms["start"] > 0), "first", "guaranteed", "member", "spouse", True)
    yield _stream(terms, widowed, "guaranteed", "last", x="spouse")
    yield _stream(terms, -widowed, "guaranteed", "last", x="member", y="spouse")


def _stream(
    terms: Records, amount: Floats, begin: str, end: str, x: str, y: str | None = None, frozen: bool = False
) -> Records:
    paying = np.flatnonzero((amount != 0) & (terms[end] > terms[begin]))
    streams = np.zeros(paying.size, STREAM)
    streams["amount"], streams["frozen"], streams["y"] = amount[paying], -1, -1
    for name, source in {"begin": begin, "end": end, "x": x, "y": y, "frozen": frozen and "start"}.items():
        if source:
            streams[name] = terms[source][paying]
    return streams


def _batches(streams: Records, people: Records) -> list[Records]:
    """The streams, sorted into rows and cut into batches of a few rows."""
    import pandas as pd

    if streams.size == 0:
        return []
    x_place = people["early"][streams["x"]] + np.maximum(streams["frozen"], 0).astype(np.int64)
    y_place = np.where(streams["y"] < 0, 0, people["early"][streams["y"]])
    row = pd.factorize(x_place << 32 | y_place, sort=True)[0]
    streams["row"], batch = row % ROWS_AT_ONCE, row // ROWS_AT_ONCE
    return np.split(streams.take(stable_order(batch)), np.cumsum(np.bincount(batch))[:-1])


def _cells(centre: Exact, values: Floats, streams: Records) -> Records:
    cells = np.zeros((ROWS_AT_ONCE, centre.payments.years), SUMS)
    _gather(
        cells, streams, centre.cohorts.people, centre.table, centre.payments.times, values, centre.uniform
    )
    cells = cells[cells["value"] != 0]
    for name in (*MEANS, *PRODUCTS):
        cells[name] /= cells["value"]
    for name, (first, second) in PRODUCTS.items():
        cells[name] -= cells[first] * cells[second]
        cells[name] /= 2 if first == second else 1  # as each enters θ' Cov(z) θ / 2
    return cells.astype(CELL)


@numba.njit(cache=True, nogil=True)
def _gather(
    cells: Records,
    streams: Records,
    people: Records,
    table: Floats,
    times: Floats,
    values: Floats,
    uniform: bool,
) -> None:
    """Add the value of every payment to its cell, with its products with the parts of z."""
    x_alive, y_alive = np.empty(len(times)), np.empty(len(times))
    for stream in streams:
        x, y, row = people[stream.x], people[stream.y], cells[stream.row]
        joint, x_ages, frozen = stream.y >= 0, stream.frozen < 0, stream.frozen
        dates, value = times[stream.begin : stream.end], values[stream.begin :]
        x_dates = dates if x_ages else np.full(len(dates), frozen)
        fill_survival(x_alive, table, x, x_dates, uniform)
        if joint:
            fill_survival(y_alive, table, y, dates, uniform)
        amount, x_fraction, y_fraction = stream.amount, x.fraction, y.fraction * joint
        for index in range(len(dates)):
            alive = x_alive[index] * (y_alive[index] if joint else 1.0)
            if alive < NEGLIGIBLE:
                break
            year, x_year = int(dates[index]), int(x_dates[index])
            cell = row[year]
            if cell.value == 0:
                cell.year, cell.x_year, cell.x_ages, cell.y_ages = year, x_year, x_ages, joint
                cell.x_early, cell.x_late = x.early + x_year, x.late + x_year
                cell.y_early, cell.y_late = (y.early + year) * joint, (y.late + year) * joint
            worth = amount * value[index] * alive
            _add(cell, worth, x_fraction, x_dates[index] - x_year, y_fraction, dates[index] - year)
            if uniform:
                x_point, y_point = (x_fraction + x_dates[index]) % 1, (y_fraction + dates[index]) % 1
                cell.x_bulge += worth * x_point * (1 - x_point)
                cell.y_bulge += worth * y_point * (1 - y_point)


@numba.njit(cache=True, inline="always")
def _add(cell: Any, value: float, x_fraction: float, x_time: float, y_fraction: float, time: float) -> None:
    cell.value += value
    cell.x_fraction += value * x_fraction
    cell.x_time += value * x_time
    cell.x_late_time += value * max(0.0, x_time - (1 - x_fraction))
    cell.y_fraction += value * y_fraction
    cell.y_late_time += value * max(0.0, time - (1 - y_fraction))
    cell.time += value * time
    cell.xx += value * x_fraction * x_fraction
    cell.yy += value * y_fraction * y_fraction
    cell.tt += value * time * time
    cell.xy += value * x_fraction * y_fraction
    cell.xt += value * x_fraction * time
    cell.yt += value * y_fraction * time
