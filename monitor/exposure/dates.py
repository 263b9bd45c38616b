"""Dates as arrays of days, and exact ages from them."""

from collections.abc import Iterable
from datetime import date

import numpy as np
from numpy.typing import NDArray

from models.arrays import Floats, Integers
from models.mortality.experience import calendar_time

Days = NDArray[np.datetime64]
Window = tuple[date, date]

DAYS_A_YEAR = 365.25


def anniversary(days: Days, years: Integers | int = 0, months: Integers | int = 0) -> Days:
    """The same day of the month so much later, or that month's last day if it is shorter."""
    month = days.astype("datetime64[M]")
    later = month + (12 * np.asarray(years) + months).astype("timedelta64[M]")
    last_day = (later + np.timedelta64(1, "M")).astype("datetime64[D]") - np.timedelta64(1, "D")
    return np.minimum(later.astype("datetime64[D]") + (days - month.astype("datetime64[D]")), last_day)


def exact_age(births: Days, on: date) -> Floats:
    """Whole years, and the days since the last birthday over the days in that year of age. NaT gives NaN."""
    known, day = ~np.isnat(births), np.datetime64(on, "D")
    # A large file holds each date many times over, so the calendar is consulted once for each day.
    offsets = np.where(known, births - day, np.timedelta64(0, "D")).astype(np.int64)
    first = offsets.min(initial=0)
    days = day + np.arange(first, offsets.max(initial=0) + 1).astype("timedelta64[D]")
    whole = on.year - year_of(days)
    whole -= anniversary(days, whole) > day
    last, following = anniversary(days, whole), anniversary(days, whole + 1)
    return np.where(known, (whole + (day - last) / (following - last))[offsets - first], np.nan)


def year_of(days: Days) -> Integers:
    return days.astype("datetime64[Y]").astype(np.int64) + 1970


def new_year(years: Integers) -> Days:
    return (years - 1970).astype("datetime64[Y]").astype("datetime64[D]")


def times_of(window: Window) -> tuple[float, float]:
    """The start of the first day and the end of the last, in calendar years."""
    start, end = window
    days = date(start.year, 12, 31).timetuple().tm_yday
    return start.year + (start.timetuple().tm_yday - 1) / days, calendar_time(end)


def day_at(time: float) -> date:
    """The day in which a calendar time falls."""
    first, following = (date(int(time) + step, 1, 1).toordinal() for step in (0, 1))
    return date.fromordinal(first + int(time % 1 * (following - first)))


def merged_windows(windows: Iterable[Window], *, touching: bool) -> list[Window]:
    """In order, with those that overlap joined, and if `touching` also those with no day between them."""
    runs: list[Window] = []
    for first, last in sorted(windows):
        if runs and (first - runs[-1][1]).days <= (1 if touching else 0):
            runs[-1] = (runs[-1][0], max(last, runs[-1][1]))
        else:
            runs.append((first, last))
    return runs
