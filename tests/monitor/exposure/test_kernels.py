import math
from collections import defaultdict
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from models.mortality.basis import Basis
from models.mortality.improvement import ImprovementScale
from models.mortality.table import LifeTable
from monitor.exposure.dates import anniversary, exact_age
from tests.monitor.exposure.studies import BASIS, DATED, TABLE, Q, observe, total

DAY = timedelta(1)
START, END = date(2018, 3, 15), date(2021, 8, 20)
SELECT = LifeTable(Q, select=np.stack([Q[:100] * 0.4, Q[1:101] * 0.7], axis=1), first_select_age=0)
BASES = {
    "plain": BASIS,
    "improving": Basis(TABLE, ImprovementScale([0.02]), base_year=2010),
    "select": Basis(SELECT),
    "uniform": Basis(TABLE, within_year="uniform"),
}
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=12)


def recurrence(day, year):
    try:
        return day.replace(year=year)
    except ValueError:
        return date(year, 2, 28)


def whole_years(since, day):
    return day.year - since.year - (day < recurrence(since, day.year))


def day_by_day(lives, basis, ages):
    """Every variable of every cell, from the conventions applied to one day at a time."""
    cells = defaultdict(lambda: defaultdict(float))
    forces, selection = basis.force(range(131), range(2018, 2022))[0, 0], basis.selection
    for birth, entry, leaving, died, amount in lives:
        for day in map(
            date.fromordinal, range(max(entry, START).toordinal(), min(leaving, END).toordinal() + 1)
        ):
            age = whole_years(birth, day)
            if not ages[0] <= age <= ages[1]:
                continue
            last, following = (recurrence(birth, birth.year + age + step) for step in (0, 1))
            part, force = 1 / (following - last).days, forces[age, day.year - 2018]
            if selection is not None:
                force *= selection[0, age, min(whole_years(entry, day), selection.shape[2] - 1)]
            q, before = -math.expm1(-force), (day - last).days * part
            expected = force * part
            if basis.within_year == "uniform":
                expected = math.log((1 - before * q) / (1 - (before + part) * q))
            death = died and day == leaving
            initial = 1 - before if death else part
            counts = {"deaths": death, "exposure": part, "expected": expected}
            counts |= {f"amount_{name}": amount * value for name, value in counts.items()}
            counts |= {"initial_exposure": initial, "initial_expected": initial * q}
            for name, value in (counts | {"amount_squared_expected": amount**2 * expected}).items():
                cells[age, day.year][name] += value
    return pd.DataFrame(cells).T.sort_index()


@st.composite
def spells(draw):
    awkward = [date(1948, 2, 29), date(1949, 2, 28), date(1949, 3, 1), date(1950, 1, 1), date(1948, 12, 31)]
    edges = [START - DAY, START, END, END + DAY, date(2016, 2, 29), date(2020, 2, 29), date(2019, 2, 28)]
    days = st.sampled_from([*edges, date(2019, 12, 31), date(2020, 1, 1)])
    days |= st.dates(date(2016, 1, 1), date(2022, 12, 31))
    birth = draw(st.sampled_from(awkward) | st.dates(date(1944, 1, 1), date(1954, 1, 1)))
    return birth, *sorted([draw(days), draw(days)]), draw(st.booleans()), draw(st.integers(0, 5000))


censuses = st.lists(spells(), min_size=4, max_size=10).map(
    lambda lives: [(date(1948, 2, 29), date(2016, 2, 29), END, True, 100), *lives]
)


def study(lives, basis, **keys):
    census = pd.DataFrame(lives, columns=[*DATED.split(","), "amount"])
    return observe(census, basis=basis, start=START, end=END, **keys)


@pytest.mark.parametrize("basis", BASES.values(), ids=BASES)
@seeded
@given(censuses)
def test_cells_equal_a_count_day_by_day(basis, lives):
    cells = study(lives, basis, ages=(68, 72)).experience.to_dataframe().set_index(["age", "year"])
    plain = day_by_day(lives, basis, (68, 72))
    assert list(cells.index) == list(plain.index)
    np.testing.assert_allclose(cells[plain.columns], plain, rtol=1e-9, atol=1e-12)


@seeded
@given(censuses, st.dates(START, END - DAY), st.sampled_from(list(BASES.values())))
def test_splitting_the_period_changes_no_cell(lives, cut, basis):
    observed = study(lives, basis)
    parts = (observed.tabulate(basis, end=cut), observed.tabulate(basis, start=cut + DAY))
    whole = observed.experience.cells
    for name in whole.data_vars:
        added = sum(part.cells[name].reindex_like(whole, fill_value=0).values for part in parts)
        np.testing.assert_allclose(added, whole[name], rtol=1e-10, atol=1e-12)


@seeded
@given(censuses, st.dates(START, END))
def test_splitting_every_spell_changes_no_cell(lives, cut):
    pieces = []
    for birth, entry, leaving, died, amount in lives:
        halves = [(birth, entry, cut, False, amount), (birth, cut + DAY, leaving, died, amount)]
        pieces += halves if entry <= cut < leaving else [(birth, entry, leaving, died, amount)]
    split, whole = (study(rows, BASIS).experience.cells.to_dataarray() for rows in (pieces, lives))
    np.testing.assert_allclose(split, whole, rtol=1e-10, atol=1e-12)


@seeded
@given(censuses)
def test_lifetimes_hold_the_same_time_and_deaths_as_the_cells(lives):
    whole = study(lives, BASIS, ages=(68, 72)).experience
    for experience in (whole, whole.between(2019, 2019), whole.between(2020)):
        lifetimes = experience.lifetimes
        assert lifetimes.died.sum() == total(experience, "deaths")
        days_apart = 365 * abs(
            (lifetimes.exit_age - lifetimes.entry_age).sum() - total(experience, "exposure")
        )
        assert days_apart < (1e-8 if experience is whole else 2 * len(lives))


def test_leap_day_anniversaries_neither_drift_nor_vanish():
    years = anniversary(np.array(["2020-02-29"], "datetime64[D]"), np.arange(1, 5))
    assert list(map(str, years)) == ["2021-02-28", "2022-02-28", "2023-02-28", "2024-02-29"]
    months = anniversary(np.array(["2021-01-31"], "datetime64[D]"), months=np.array([1, 2]))
    assert list(map(str, months)) == ["2021-02-28", "2021-03-31"]


@seeded
@given(st.lists(st.dates(date(1900, 1, 1), date(2000, 3, 1)), min_size=1), st.dates(START, END))
def test_exact_age_counts_days_within_the_year_of_age(births, today):
    births = [*births, date(1952, 2, 29)]
    for birth, age in zip(births, exact_age(np.array(births, "datetime64[D]"), today), strict=True):
        whole = whole_years(birth, today)
        last, following = (recurrence(birth, birth.year + whole + step) for step in (0, 1))
        assert age == pytest.approx(whole + (today - last) / (following - last), abs=1e-12)


@pytest.mark.parametrize(("status", "initial"), [("died", 1), ("withdrawn", 90 / 365)])
def test_only_a_death_is_exposed_to_the_next_birthday(status, initial):
    row = f"1951-01-01,2000-01-01,2021-03-31,{status}"
    experience = observe(DATED, row, start=date(2021, 1, 1), end=date(2021, 12, 31)).experience
    assert total(experience, "exposure") == pytest.approx(0.246575, abs=1e-6)
    assert total(experience.initial(), "exposure") == pytest.approx(initial)
    assert total(experience.initial(), "expected") == pytest.approx(initial * Q[70])


def test_the_first_partial_year_is_kept():
    observed = observe(DATED, "1950-07-01,2015-07-01,,alive", start=date(2020, 1, 1), end=date(2020, 12, 31))
    assert observed.experience.cells["exposure"].sel(age=69).item() == pytest.approx(182 / 366)


@pytest.mark.parametrize(("within_year", "survival"), [("uniform", 0.894737), ("constant-force", 0.894427)])
def test_expected_deaths_are_the_hazard_within_a_year_of_age(within_year, survival):
    basis = Basis(LifeTable([0.2, 0.3], 95), within_year=within_year)
    observed = observe("entry_age,exit_age,status", "95.25,95.75,0", basis=basis)
    assert math.exp(-total(observed, "expected")) == pytest.approx(survival, abs=1e-6)


@pytest.mark.parametrize("basis", BASES.values(), ids=BASES)
def test_spells_by_age_integrate_the_hazard(basis):
    random = np.random.default_rng(3)
    entry, entered, length = (
        random.uniform(60, 80, 12),
        random.uniform(2000, 2003, 12),
        random.uniform(0, 4, 12),
    )
    census = pd.DataFrame(
        {"entry_age": entry, "duration": length, "entry_year": entered, "status": [0, 1] * 6}
    )
    forces, selection = basis.force(range(131), range(2000, 2008))[0, 0], basis.selection

    def hazard(time, age, year):
        force = forces[int(age + time), int(year + time) - 2000]
        if selection is not None:
            force *= selection[0, int(age + time), min(int(time), 2)]
        q = -math.expm1(-force)
        return q / (1 - (age + time) % 1 * q) if basis.within_year == "uniform" else force

    expected = 0
    for age, year, years in zip(entry, entered, length, strict=True):
        jumps = [
            step - part for step in range(1, 6) for part in (0, age % 1, year % 1) if step - part < years
        ]
        expected += quad(hazard, 0, years, (age, year), points=jumps or None)[0]
    observed = observe(census, basis=basis)
    assert total(observed, "expected") == pytest.approx(expected, rel=1e-9)
    parts = observed.tabulate(basis, end=date(2002, 5, 5)), observed.tabulate(basis, start=date(2002, 5, 6))
    for name, whole in {"deaths": 6, "exposure": length.sum(), "expected": expected}.items():
        assert sum(total(part, name) for part in parts) == pytest.approx(whole, rel=1e-9)


def test_a_death_by_ages_always_has_exposure_in_its_cell():
    rows = observe("entry_age,exit_age,status", "69.5,70,1", "80.5,80.5,1").experience.to_dataframe()
    np.testing.assert_allclose(rows[["age", "deaths", "exposure"]], [[69, 1, 0.5], [80, 1, 1 / 365.25]])
