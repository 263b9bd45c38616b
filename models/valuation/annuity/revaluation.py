"""The kernel that revalues the cells of an `Expansion` under many draws."""

import numba
import numpy as np

from models.arrays import Floats, Records
from models.valuation.cohorts import ONE
from models.valuation.vector_math import Single, Singles, single_exp


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def revalue(cells: Records, hazards: Singles, interest: Singles, squares: Singles) -> Floats:
    """The sum of the cells for each draw, from departures from the centre by place and draw."""
    draws = hazards.shape[1]
    total, exponents, forces = np.zeros(draws), np.empty(draws, Single), np.empty(draws, Single)
    x_slopes, y_slopes = np.zeros(draws, Single), np.zeros(draws, Single)
    for cell in cells:
        year, time = np.uint64(cell.year), cell.time
        for draw in range(draws):
            forces[draw] = interest[year + ONE, draw] - interest[year, draw]
            exponents[draw] = interest[year, draw] + time * forces[draw]
        x = cell.x_early, cell.x_late, cell.x_fraction, cell.x_time, cell.x_late_time, cell.x_ages
        _add_life(exponents, forces, x_slopes, hazards, *x)
        if cell.y_ages:  # otherwise the moments that multiply y's slopes are zero
            y = cell.y_early, cell.y_late, cell.y_fraction, time, cell.y_late_time, cell.y_ages
            _add_life(exponents, forces, y_slopes, hazards, *y)
        if len(squares):
            _add_bulge(
                exponents,
                squares,
                cell.x_early,
                cell.x_late,
                cell.x_year,
                cell.x_time,
                cell.x_bulge,
                cell.x_fraction,
                cell.xx,
            )
        if len(squares) and cell.y_ages:
            _add_bulge(
                exponents,
                squares,
                cell.y_early,
                cell.y_late,
                cell.year,
                time,
                cell.y_bulge,
                cell.y_fraction,
                cell.yy,
            )
        value, xx, yy, tt, xy, xt, yt = cell.value, cell.xx, cell.yy, cell.tt, cell.xy, cell.xt, cell.yt
        for draw in range(draws):
            u, v, w = x_slopes[draw], y_slopes[draw], forces[draw]
            spread = u * (xx * u + xy * v + xt * w) + v * (yy * v + yt * w) + tt * w * w
            # The cap matters only where a draw makes death certain and the centre does not.
            total[draw] += value * (single_exp(-exponents[draw]) * (Single(1) + min(abs(spread), Single(1))))
    return total


@numba.njit(cache=True, fastmath={"contract"}, forceinline=True)
def _add_life(
    exponents: Singles,
    forces: Singles,
    slopes: Singles,
    hazards: Singles,
    early: int,
    late: int,
    fraction: Single,
    time: Single,
    late_time: Single,
    ages: Single,
) -> None:
    """Add one life's extra hazard at a cell's mean and its slope in time, and note its slope in age."""
    at_early, at_late = np.uint64(early), np.uint64(late)
    for draw in range(len(exponents)):
        start, gap = hazards[at_early, draw], hazards[at_late, draw] - hazards[at_early, draw]
        force = hazards[at_early + ONE, draw] - start
        force_gap = hazards[at_late + ONE, draw] - hazards[at_late, draw] - force
        exponents[draw] += start + fraction * gap + time * force + late_time * force_gap
        forces[draw] += ages * (force + fraction * force_gap)
        slopes[draw] = gap + time * force_gap


@numba.njit(cache=True, fastmath={"contract"})
def _add_bulge(
    exponents: Singles,
    squares: Singles,
    early: int,
    late: int,
    year: int,
    time: Single,
    bulge: Single,
    fraction: Single,
    half_variance: Single,
) -> None:
    """Under uniform deaths, one life gains the bulge at the payment and loses that at the valuation date."""
    first, before, after = squares[early - year], squares[early], squares[late]
    first_bulge = fraction - fraction * fraction - half_variance - half_variance
    for draw in range(len(exponents)):
        exponents[draw] += first_bulge * first[draw] - bulge * (
            before[draw] + time * (after[draw] - before[draw])
        )
