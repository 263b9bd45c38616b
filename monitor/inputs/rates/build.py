"""From figures as they are printed to a life table or an improvement scale."""

from dataclasses import replace
from datetime import date

import numpy as np

from models.arrays import Booleans, Floats
from models.errors import InputError
from models.mortality.improvement import ImprovementScale
from models.mortality.scenarios import force_of, q_of
from models.mortality.table import LifeTable
from monitor.inputs.rates.source import OLDEST_PRINTED_AGE, Figures, RateSource, Remarks

LARGEST_IMPROVEMENT = 0.25


def one_year(figures: Figures, source: RateSource, remarks: Remarks) -> Figures:
    """The figures of the year asked for, or else of the latest if that cannot be a projection or cohort."""
    years, year = figures.labels, source.year
    if figures.axis not in ("year", "birth year"):
        if year is not None:
            raise InputError(f"{figures.name} is not by year. Leave out `year`, or choose a `sheet`.")
        return figures
    extent = f"{figures.name} holds the {figures.axis}s {years[0]} to {years[-1]}"
    others = ', or `year = "all"` to follow the calendar' if figures.axis == "year" else ""
    if year is None and years.size > 1:
        if figures.axis == "birth year" or years[-1] > date.today().year:
            raise InputError(f"{extent}. Choose one with `year = {years[-1]}`{others}.")
        remarks.warnings.append(f"{extent}; the latest is used. Set `year` to choose one.")
    if year is not None and (year == "all" or year not in years):
        raise InputError(f"{extent}, and not {year!r}. Choose one of them with `year`{others}.")
    column = [years.size - 1 if year is None else years.tolist().index(year)]
    label = f"{figures.axis} {years[column[0]]}"
    remarks.how.append(label)
    return replace(
        figures,
        name=f"{figures.name}, {label}",
        values=figures.values[:, column],
        labels=years[column],
        companions={name: values[:, column] for name, values in figures.companions.items()},
        rows=None if years.size > 1 else figures.rows,
    )


def life_table(figures: Figures, source: RateSource, remarks: Remarks) -> LifeTable:
    """The table of figures that have one column, or one for each duration."""
    if figures.axis == "duration":
        return _with_select(None, figures, source, remarks)
    filled = _trimmed(figures)
    table = _ultimate(filled, source, remarks)
    if filled.ages[0] > figures.ages[0] or (filled.ages[-1] < figures.ages[-1] and table.q[-1] < 1):
        extent = f"{filled.ages[0]:g} to {filled.ages[-1]:g}"
        remarks.warnings.append(f"{figures.name} has rates only at ages {extent}; its other ages are blank.")
    return table if figures.select is None else _with_select(table, figures.select, source, remarks)


def projection(figures: Figures, source: RateSource, remarks: Remarks) -> tuple[LifeTable, ImprovementScale]:
    """The last year's table, and the scale that turns it into each earlier year's."""
    _consecutive_years(figures)
    years = figures.labels.tolist()
    quiet = Remarks()
    yearly = [one_year(figures, source.model_copy(update={"year": year}), quiet) for year in years]
    tables = [life_table(each, source, remarks if each is yearly[-1] else quiet) for each in yearly]
    if len({(table.first_age, table.last_age) for table in tables}) > 1:
        raise InputError(f"{figures.name} does not have the same ages in every year. Choose one `year`.")
    q = np.column_stack([table.q for table in tables])
    if np.any((q[:, -1:] == 1) & (q < 1)):
        raise InputError(f"{figures.name} has q = 1 in {years[-1]} at an age where earlier years do not.")
    remarks.how.append(f"rates for each year from {years[0]} to {years[-1]}")
    name = f"the yearly changes in {figures.name}"
    return tables[-1], ImprovementScale.from_projection(q, tables[0].first_age, years[0], name)


def scale(figures: Figures, source: RateSource, remarks: Remarks) -> ImprovementScale:
    if source.year not in (None, "all"):
        figures = one_year(figures, source, remarks)
    figures = _trimmed(figures)
    if figures.axis != "none":
        _consecutive_years(figures)
    rates = _in_units(figures, source, remarks, LARGEST_IMPROVEMENT)
    remedy = "is not a plausible yearly rate of improvement. For percentages, set `per = 100`"
    _refuse(figures, np.abs(rates) > LARGEST_IMPROVEMENT, remedy)
    if np.mean(rates < 0) > 0.75:
        remarks.warnings.append(f"Most rates of {figures.name} are negative, so mortality rises over time.")
    widths = _widths(figures)
    if widths.max() > 1:
        remarks.how.append("each rate held until the next age")
    first_year = int(figures.labels[0]) if figures.axis == "year" else 0
    return ImprovementScale(rates.repeat(widths, axis=0), int(figures.ages[0]), first_year, figures.name)


def _consecutive_years(figures: Figures) -> None:
    if figures.axis != "year":
        raise InputError(f"{figures.name} is not by calendar year, so it cannot follow the calendar.")
    if (gaps := np.flatnonzero(np.diff(figures.labels) != 1)).size:
        raise InputError(f"{figures.name} has no rates for {figures.labels[gaps[0]] + 1}. Add that year.")


def _refuse(figures: Figures, bad: Booleans, fault: str) -> None:
    if bad.any():
        row, column = np.argwhere(bad.reshape(len(bad), -1))[0]
        value = figures.values[row, column]
        label = "" if figures.labels.size == 1 else f", {figures.axis} {figures.labels[column]}"
        raise InputError(
            f"{figures.place(row)}{label}: {'a blank' if np.isnan(value) else f'{value:g}'} {fault}."
        )


def _rows(figures: Figures, kept: slice) -> Figures:
    return replace(
        figures,
        ages=figures.ages[kept],
        ends=figures.ends[kept],
        values=figures.values[kept],
        companions={name: values[kept] for name, values in figures.companions.items()},
        rows=None if figures.rows is None else figures.rows[kept],
    )


def _trimmed(figures: Figures) -> Figures:
    """Without the blank ages at either end, and with none between."""
    filled = np.flatnonzero(~np.isnan(figures.values).all(axis=1))
    if not filled.size:
        raise InputError(f"{figures.name} has no rates. Check `columns` and `sheet`.")
    figures = _rows(figures, slice(filled[0], filled[-1] + 1))
    _refuse(figures, ~np.isfinite(figures.values), "stands where a rate is needed. Fill it in")
    impossible = (figures.ages < 0) | (figures.ages > OLDEST_PRINTED_AGE) | (figures.ages % 1 != 0)
    _refuse(figures, impossible, f"is not at a whole age from 0 to {OLDEST_PRINTED_AGE}. Correct the age")
    return figures


def _widths(figures: Figures) -> np.ndarray:
    """The years from each age to the next. Steps may widen, as in 0, 1, 5, 10, but a hole is refused."""
    steps, stated = np.diff(figures.ages), figures.ends - figures.ages
    banded = np.any(np.isfinite(stated) & (stated > 1))
    if banded:
        holes = steps != stated[:-1]
    else:
        holes = np.append(steps[:-1] > steps[1:], False)[: steps.size] & (steps > 1)
        if steps.size > 1 and steps[-1] > 1 and steps[-2] == 1:
            holes[-1] = True
    if holes.any():
        at = int(np.argmax(holes))
        raise InputError(
            f"{figures.place(at)}: the next age is {figures.ages[at + 1]:g}, not {figures.ends[at]:g}. "
            "Give every age once, or regular bands."
        )
    last = 1 if np.isinf(stated[-1]) else stated[-1] if banded or not steps.size else steps[-1]
    return np.append(steps, last).astype(np.int64)


def _in_units(figures: Figures, source: RateSource, remarks: Remarks, largest: float) -> Floats:
    too_large = np.nanmax(np.abs(figures.values)) > largest
    per = source.per or figures.per or (too_large and figures.title_per) or 1
    if per != 1:
        remarks.how.append(f"rates per {per:,g}")
    return figures.values / per


def _ultimate(figures: Figures, source: RateSource, remarks: Remarks) -> LifeTable:
    values, name, first = figures.values[:, 0], figures.name, int(figures.ages[0])
    _refuse(figures, values < 0, "is negative. Correct it")
    widths = _widths(figures)
    if figures.measure == "lx" or (
        figures.measure == "qx" and _are_survivors(values) and not (source.per or figures.per)
    ):
        remarks.how.append("a table of survivors")
        return _from_survivors(figures, widths)
    rates = _in_units(figures, source, remarks, 10 if figures.measure == "mx" else 1)[:, 0]
    if figures.measure == "mx":
        _refuse(figures, rates > 10, "is too high for a death rate. For rates per thousand, set `per = 1000`")
        remarks.how.append("central rates or forces, constant within each age")
        table = LifeTable.from_forces(rates.repeat(widths), first, name=name)
        return replace(table, closure="constant-force") if np.isinf(figures.ends[-1]) else table
    remedy = "For rates per thousand set `per = 1000`, and for percentages `per = 100`"
    _refuse(figures, rates > 1, f"is not a probability, nor is the column one of survivors. {remedy}")
    q = 1 - rates if figures.measure == "px" else rates
    size = np.flatnonzero(q).max(initial=-1) + 1
    if size in (0, q.size):
        return _from_probabilities(figures, q, source, remarks)
    table = _from_probabilities(_rows(figures, slice(size)), q[:size], source, remarks)
    padding = f"has q = 0 from age {figures.ages[size]:g} on, which is read as blank."
    remarks.warnings.append(f"{name} {padding}")
    return replace(table, notes=(*table.notes, f"It {padding}"))


def _are_survivors(values: Floats) -> bool:
    """Whether they fall from a radix. One misprint must not hide that, so that an error can name it."""
    from_radix = values.size > 2 and (values[0] == 1 or values[0] >= 100) and values[-1] < values[0]
    return bool(from_radix and np.mean(np.diff(values) <= 0) > 0.9)


def _from_survivors(figures: Figures, widths: np.ndarray) -> LifeTable:
    alive = figures.values[:, 0]
    _refuse(
        figures,
        np.append(False, np.diff(alive) > 0),
        "survivors are more than at the age before. Correct the number",
    )
    steps = LifeTable.from_survivors(alive).q
    q = q_of(force_of(steps) / widths[: steps.size]).repeat(widths[: steps.size])
    note = "Its rates are worked out from numbers of survivors."
    return LifeTable(
        q[: np.argmax(q == 1) + 1] if q[-1] == 1 else q, int(figures.ages[0]), figures.name, notes=(note,)
    )


def _from_probabilities(figures: Figures, q: Floats, source: RateSource, remarks: Remarks) -> LifeTable:
    widths, notes = _widths(figures), []
    if widths.max() > 1:
        bands = source.bands or figures.bands
        if bands is None:
            raise InputError(
                f'{figures.name} does not give every age. Set `bands = "yearly"` if each q is for one year, '
                'or `bands = "whole"` if it is the probability of dying before the next age shown.'
            )
        q = q if bands == "yearly" else q_of(force_of(q) / widths)
        notes.append("Its ages are in bands, with a constant force in each.")
        remarks.how.append("q for each year of a band" if bands == "yearly" else "q for the whole of a band")
    is_open = np.isinf(figures.ends[-1]) or (widths[-1] > 1 and q[-1] == 1)
    central, lived = (figures.companions.get(name, np.full((1, 1), np.nan)) for name in ("mx", "ax"))
    if is_open and q[-1] == 1 and 0 < central[-1, 0] < 10:
        q, widths = np.append(q[:-1], q_of(central[-1, 0])), np.append(widths[:-1], 1)
        notes.append(f"The open group from age {figures.ages[-1]:g} takes its central rate as its force.")
    elif is_open and q[-1] == 1 and q.size > 1:
        # Everyone in an open group dies in it, which says nothing of how soon.
        q, widths, is_open = q[:-1], widths[:-1], False
        notes.append(f"The open group from age {figures.ages[-1]:g} has no yearly rate.")
    return LifeTable(
        q.repeat(widths),
        int(figures.ages[0]),
        figures.name,
        "constant-force" if is_open else "extend",
        notes=tuple(notes),
        infant_share=float(lived[0, 0]) if figures.ages[0] == 0 and 0 <= lived[0, 0] <= 1 else None,
    )


def _with_select(table: LifeTable | None, select: Figures, source: RateSource, remarks: Remarks) -> LifeTable:
    if np.any(np.diff(select.ages) != 1) or np.any(np.diff(select.labels) != 1):
        remedy = "Choose its ultimate table with `part`, or give every age." if table else "Give every age."
        raise InputError(f"{select.name} has select rates for only some ages at entry or durations. {remedy}")
    rates, first = _in_units(select, source, remarks, 1), int(select.ages[0])
    _refuse(
        select, (rates < 0) | (rates > 1), "is not a probability. For rates per thousand, set `per = 1000`"
    )
    # Zeros that end a row pad it beyond the oldest age.
    rates = np.where(np.nancumsum(rates[:, ::-1], axis=1)[:, ::-1] > 0, rates, np.nan)
    remarks.how.append(f"a {select.labels.size}-year select period")
    if table is None:
        # With no ultimate table, the rates of the longest duration serve as one.
        longest = _trimmed(replace(select, ages=select.ages + select.labels[-1], values=rates[:, -1:]))
        note = "It has no ultimate rates, so those of its longest duration stand in."
        table = LifeTable(longest.values[:, 0], int(longest.ages[0]), select.name, notes=(note,))
    return replace(table, select=rates, first_select_age=first)
