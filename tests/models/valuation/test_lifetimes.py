import numpy as np
import pytest
from scipy import stats

from models.errors import InputError
from models.mortality.basis import Basis
from models.mortality.groups import Grouping
from models.mortality.table import LifeTable
from models.randomness import random_bits
from models.valuation.cohorts import Cohorts, require_covered
from models.valuation.lifetimes import Queue, draw_exponentials, draw_lifetimes
from models.valuation.lives import Lives
from models.valuation.vector_math import exp, single_exp, single_log
from tests.models.valuation.plain import START, improving, survival_curve, uncertain

KEY = np.uint64(2024)
WITHIN_YEAR = ["constant-force", "uniform"]


def alive(mortality, lives, times, draw=0):
    cohorts = Cohorts.of(mortality, lives)
    table = cohorts.hazards(mortality, slice(draw, draw + 1))[0]
    return cohorts.survival(table, np.arange(len(lives)), times, uniform=mortality.within_year == "uniform")


def test_the_vector_functions_agree_with_the_library():
    powers, chances = np.linspace(-690, 30, 2001), np.geomspace(2.0**-32, 1, 2001, dtype=np.float32)
    np.testing.assert_allclose([exp(power) for power in powers], np.exp(powers), rtol=1e-15)
    assert (exp(0.0), exp(-1e6)) == (1, 0)
    small = np.linspace(-5, 5, 2001, dtype=np.float32)
    np.testing.assert_allclose([single_exp(power) for power in small], np.exp(small.astype(float)), rtol=4e-7)
    np.testing.assert_allclose([single_log(u) for u in chances], np.log(chances.astype(float)), rtol=3e-7)


def test_exponential_numbers_come_from_the_stream_and_are_independent():
    numbers = draw_exponentials(KEY, 5, 200_001).astype(float)
    halves = np.array([random_bits(KEY, 5 + index) for index in range(50)], np.uint64).view(np.uint32)
    np.testing.assert_allclose(numbers[:100], -np.log((halves // 2 + 0.5) / 2**31), atol=1e-6)
    assert stats.kstest(numbers, "expon").pvalue > 0.01
    assert abs(np.corrcoef(numbers[:-1:2], numbers[1::2])[0, 1]) < 3 / 100_000**0.5


@pytest.mark.parametrize(("within_year", "expected"), [("uniform", 0.894737), ("constant-force", 0.894427)])
def test_survival_within_one_year_of_age(within_year, expected):
    basis = Basis(LifeTable([0.2, 1], first_age=95), within_year=within_year)
    assert alive(basis, Lives(95.25), [0.5]).item() == pytest.approx(expected, abs=5e-7)
    assert np.all(np.diff(alive(basis, Lives(95.25), np.linspace(0, 3, 200))) <= 0)


@pytest.mark.parametrize("within_year", WITHIN_YEAR)
def test_survival_follows_age_calendar_and_selection(within_year):
    mortality = uncertain(improving(within_year, select=True), draws=3)
    people = [("M", 60.0, 0.0), ("M", 60.7, 0.1), ("M", 71.2, 1.9), ("M", 71.2, 30.0), ("F", 0.4, 0.0)]
    people += [("F", 104.99, 3.0)]
    sex, age, duration = zip(*people, strict=True)
    times = np.arange(0, 130, 0.37)
    expected = [survival_curve(mortality, *person, draw=2)(times) for person in people]
    actual = alive(mortality, Lives.of(age, sex=sex, duration=duration, start=START), times, draw=2)
    np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-14)


BUMPY = LifeTable([0, 0, 0.3, 0, 0.001, 0.9, 0, 0, 0.01, 0.5, 1], first_age=60)


@pytest.mark.parametrize("within_year", WITHIN_YEAR)
@pytest.mark.parametrize(
    ("table", "lowest", "highest", "count"),
    [
        (None, 0, 119, 3_000),
        (None, 70, 71, 20_000),
        (None, 65, 65, 1_000),
        (BUMPY, 60, 70, 3_000),
        (BUMPY, 61, 62, 20_000),
    ],
    ids=["all ages", "one crowded age", "a birthday", "bumpy table", "crowded on a bumpy table"],
)
def test_each_lifetime_is_where_survival_falls_to_its_random_number(
    within_year, table, lowest, highest, count
):
    basis = improving(within_year) if table is None else Basis(table, within_year=within_year)
    age = np.random.default_rng(3).uniform(lowest, highest, count)
    cohorts = Cohorts.of(basis, Lives.of(age, sex="M", start=START))
    hazards, queue, uniform = cohorts.hazards(basis)[0], Queue.of(cohorts.people), within_year == "uniform"
    lifetimes = np.full(count, np.nan)
    draw_lifetimes(lifetimes, hazards, queue.runs, queue.fraction, KEY, uniform)
    drawn = np.concatenate(
        [draw_exponentials(KEY, begin, end - begin) for begin, end, *_ in queue.runs.tolist()]
    )
    reached = [
        cohorts.survival(hazards, [person], [lifetime], uniform=uniform).item()
        for person, lifetime in zip(queue.order, lifetimes, strict=True)
    ]
    np.testing.assert_allclose(reached, np.exp(-drawn.astype(float)), rtol=2e-6)


def test_an_age_without_a_rate_is_named():
    basis = Basis({"M": LifeTable([0.1, 1], 60), "F": LifeTable([0.1, 0.1, 0.1, 1], 58)})
    with pytest.raises(InputError, match="for M has no rate at age 58"):
        alive(basis, Lives.of([58.5, 58.5], sex=["F", "M"]), [1.0])


def test_a_life_beyond_the_end_of_the_table_is_refused():
    basis = Basis(LifeTable([0.1, 1], 60))
    require_covered(basis, Lives(61.9))
    with pytest.raises(InputError, match=r"aged 62, but .* nobody outlives age 61"):
        require_covered(basis, Lives([60, 62]))


def test_mortality_that_changes_needs_a_date():
    with pytest.raises(InputError, match="`start`"):
        require_covered(improving(), Lives.of(60, sex="M"))


def test_a_spouse_keeps_the_members_group_but_for_sex():
    lives = Lives.of([60, 70], sex=["M", "M"], band=["low", "high"], duration=1, start=START)
    spouses = lives.spouses([57, 67])
    assert [spouses.grouping.labels[group] for group in spouses.group] == ["F/low", "F/high"]
    assert (spouses.duration, spouses.start) == (None, START)
    given = lives.spouses(60, sex=["M", "F"])
    assert [given.grouping.labels[group] for group in given.group] == ["M/low", "F/high"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Lives([60, -1]), "An age must be zero or more, not -1"),
        (lambda: Lives([np.nan]), "finite"),
        (lambda: Lives([131]), "below 131"),
        (lambda: Lives([]), "at least one"),
        (lambda: Lives([60], 2, Grouping.of({"sex": "MF"})), "from 0 to 1, not 2"),
        (lambda: Lives.of([60, 61, 62], sex=["M", "F"]), "one for each of the 3"),
        (lambda: Lives.of(60, sex="male").spouses(60), "give the spouse's sex"),
    ],
)
def test_impossible_lives_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
