"""Expected values under many draws, at a cost for each draw that does not grow with the lives.

The book is valued once, exactly, on the central assumptions, and its expected payments are gathered
into cells of diagonals and projection year. A draw multiplies each payment by exp(−θ·z), where z holds
the fractions of age and the time within the year, and θ is how far the draw's forces of mortality and
interest lie from the centre. A cell's value is then, with moments of z weighted by value,

    value × exp(−θ·E z) × (1 + θ' Cov(z) θ / 2),

which is exact if z is the same throughout the cell, and otherwise errs at the third order in θ.
A spouse's pension is an annuity on the spouse's life less one on both lives.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numba
import numpy as np

from models.arrays import Floats
from models.interest.discount import DiscountScenarios
from models.valuation.annuity.moments import Exact
from models.valuation.cohorts import Records, survival
from models.valuation.threads import on_threads

STREAM = np.dtype(
    [("amount", "f8"), ("frozen", "f8")] + [(name, "i4") for name in ("begin", "end", "x", "y", "row")],
    align=True,
)
"""Payments made while the people `x` and `y` (-1 for nobody) live. If `frozen` is a time rather than -1,
`x` need only have lived until then. The streams of a `row` share their diagonals."""

MEANS = ("x_fraction", "x_time", "x_late_time", "y_fraction", "y_late_time", "time")
PRODUCTS = {
    "xx": ("x_fraction", "x_fraction"),
    "yy": ("y_fraction", "y_fraction"),
    "tt": ("time", "time"),
    "xy": ("x_fraction", "y_fraction"),
    "xt": ("x_fraction", "time"),
    "yt": ("y_fraction", "time"),
}
CELL = np.dtype(
    [(name, "f8") for name in ("value", *MEANS, *PRODUCTS, "x_ages", "y_ages")]
    + [(name, "i8") for name in ("x_early", "x_late", "y_early", "y_late", "year")]
)
"""A value, its moments, whether each life ages with the time of payment (0 or 1), and places in the table."""

ROWS_AT_ONCE = 32


@dataclass(frozen=True, eq=False)
class Expansion:
    """The `cells` of a book valued on one `table` of hazards and one path of interest."""

    cells: Records
    table: Floats
    interest: Floats

    @classmethod
    def about(cls, centre: Exact, discount: DiscountScenarios) -> "Expansion":
        payments = centre.payments
        gather = partial(_cells, centre, payments.sizes * discount.factors(payments.times)[0])
        parts = [np.zeros(0, CELL)]
        for streams in _streams(payments.terms):
            parts += on_threads(gather, _batches(streams, centre.cohorts.people))
        cells = np.concatenate(parts)
        cells = cells.take(np.argsort(cells["year"], kind="stable"))  # neighbours then share their hazards
        return cls(cells, centre.table, _cumulative_interest(discount, payments.years + 1, slice(1))[0])

    def values(self, tables: Floats, discount: DiscountScenarios, block: slice) -> Floats:
        """The expected present value of each draw of a block, given its tables of hazards."""
        interest = _cumulative_interest(discount, self.interest.size, block) - self.interest
        draws = max(len(tables), len(interest))
        by_draw = [np.empty((size, draws)) for size in (self.table.size, self.interest.size)]
        np.subtract(tables.T, self.table[:, None], out=by_draw[0])
        by_draw[1][:] = interest.T
        return _revalue(self.cells, *by_draw)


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
    order = np.argsort(batch.astype(np.min_scalar_type(batch.max())), kind="stable")
    return np.split(streams.take(order), np.cumsum(np.bincount(batch))[:-1])


def _cells(centre: Exact, values: Floats, streams: Records) -> Records:
    cells = np.zeros((ROWS_AT_ONCE, centre.payments.years), CELL)
    _gather(
        cells, streams, centre.cohorts.people, centre.table, centre.payments.times, values, centre.uniform
    )
    cells = cells[np.abs(cells["value"]) > 1e-200]
    for name in (*MEANS, *PRODUCTS):
        cells[name] /= cells["value"]
    for name, (first, second) in PRODUCTS.items():
        cells[name] -= cells[first] * cells[second]
    return cells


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
    for stream in streams:
        x, y = people[stream.x], people[stream.y]
        joint, x_ages = stream.y >= 0, stream.frozen < 0
        y_fraction = y.fraction if joint else 0.0
        for place in range(stream.begin, stream.end):
            due = times[place]
            x_due = due if x_ages else stream.frozen
            value = stream.amount * values[place] * survival(table, x, x_due, uniform)
            if joint:
                value *= survival(table, y, due, uniform)
            if value == 0:
                break
            cell = cells[stream.row, int(due)]
            if cell.value == 0:
                cell.year, cell.x_ages, cell.y_ages = int(due), x_ages, joint
                cell.x_early, cell.x_late = x.early + int(x_due), x.late + int(x_due)
                if joint:
                    cell.y_early, cell.y_late = y.early + int(due), y.late + int(due)
            _add(cell, value, x.fraction, x_due - int(x_due), y_fraction, due - int(due))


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


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def _revalue(cells: Records, hazards: Floats, interest: Floats) -> Floats:
    """The sum of the cells for each draw. The departures from the centre have draws on their last axis."""
    draws = hazards.shape[1]
    total = np.zeros(draws)
    for cell in cells:
        for draw in range(draws):
            x_hazard, x_slope, x_force = _departure(
                hazards, cell.x_early, cell.x_late, draw, cell.x_fraction, cell.x_time, cell.x_late_time
            )
            y_hazard, y_slope, y_force = _departure(
                hazards, cell.y_early, cell.y_late, draw, cell.y_fraction, cell.time, cell.y_late_time
            )
            force = interest[cell.year + 1, draw] - interest[cell.year, draw]
            exponent = x_hazard + cell.y_ages * y_hazard + interest[cell.year, draw] + cell.time * force
            force += cell.x_ages * x_force + cell.y_ages * y_force
            spread = x_slope * (cell.xx / 2 * x_slope + cell.xy * y_slope + cell.xt * force)
            spread += y_slope * (cell.yy / 2 * y_slope + cell.yt * force) + cell.tt / 2 * force * force
            # The cap matters only where a draw makes death certain and the centre does not.
            total[draw] += cell.value * _exp(-exponent) * (1 + min(spread, 1.0))
    return total


@numba.njit(cache=True, inline="always")
def _departure(
    hazards: Floats, early: int, late: int, draw: int, fraction: float, time: float, late_time: float
) -> tuple[float, float, float]:
    """The extra hazard of one life at a cell's mean, and its slopes in the fraction of age and in time."""
    early_start, late_start = hazards[early, draw], hazards[late, draw]
    early_force, late_force = hazards[early + 1, draw] - early_start, hazards[late + 1, draw] - late_start
    gap, force_gap = late_start - early_start, late_force - early_force
    hazard = early_start + fraction * gap + time * early_force + late_time * force_gap
    return hazard, gap + time * force_gap, early_force + fraction * force_gap


@numba.njit(cache=True, inline="always")
def _exp(power: float) -> float:
    """exp, as the 256th power of a short series: unlike the library's, it compiles to vector instructions."""
    x = max(power, -100.0) / 256
    result = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    for _ in range(8):
        result *= result
    return result
