import numpy as np
import pytest
from scipy.integrate import quad

from models.errors import InputError
from models.mortality.laws import DeMoivre, Gompertz
from models.mortality.scenarios import CERTAIN_DEATH
from models.mortality.table import LifeTable

GOMPERTZ = Gompertz(86, 10).table()
SELECT = LifeTable([0.3, 0.4, 0.5, 1], 60, select=[[0.1, 0.2]], first_select_age=60)


def test_a_high_central_rate_never_gives_a_probability_above_one():
    table = LifeTable.from_forces([0.6045155] * 5, 95)
    assert 1 - table.survival(95, 5) == pytest.approx(0.951324, abs=5e-7)


def test_an_open_age_group_lasts_longer_than_a_year():
    table = LifeTable.from_forces([0.5], 85, closure="constant-force")
    assert 1000 * table.life_expectancy(85) == pytest.approx(2000)
    assert table.survival(85, 50) == 0


@pytest.mark.parametrize(("within_year", "expected"), [("uniform", 0.894737), ("constant-force", 0.894427)])
def test_survival_within_one_year_of_age(within_year, expected):
    table = LifeTable([0.2, 0.3, 1], 95)
    assert table.survival(95.25, 0.5, within_year) == pytest.approx(expected, abs=5e-7)
    assert np.all(np.diff(table.survival(95.25, np.linspace(0, 40, 801), within_year)) <= 0)


def test_a_select_life_keeps_its_duration():
    assert SELECT.selected_at(60).survival(60, range(4)).sum() == pytest.approx(2.98)
    assert SELECT.survival(60, range(4)).sum() == pytest.approx(2.33)


def test_years_since_selection_count_towards_age():
    table = DeMoivre(100).table().selected_at(40)
    assert quad(lambda t: table.survival(60, t, "uniform"), 0, 10)[0] == pytest.approx(8.75)


def test_a_multiplier_stays_with_the_table():
    table = LifeTable([0.2, 0.2, 0.2, 1], 60).scaled(0.5)
    assert table.survival(60, range(3)).sum() == pytest.approx(2.71)
    assert table.q[-1] == 1
    assert SELECT.scaled(3).q.tolist() == pytest.approx([0.9, 1, 1, 1])
    assert "multiplied by 3, to at most 1" in SELECT.scaled(3).description


@pytest.mark.parametrize("within_year", ["uniform", "constant-force"])
def test_life_expectancy_is_the_integral_of_survival(within_year):
    table = LifeTable([0, 0.1, 0.4, 1], 60)
    area = quad(lambda t: table.survival(60.3, t, within_year), 0, 4, points=np.arange(4) + 0.7)[0]
    assert table.life_expectancy(60.3, within_year) == pytest.approx(area)


def test_infants_who_die_may_live_less_than_half_a_year():
    table = LifeTable([0.2, 1], infant_share=0.1)
    assert table.life_expectancy([0, 1], "uniform") == pytest.approx([0.2 * 0.1 + 0.8 * 1.5, 0.5])


def test_extending_a_gompertz_table_recovers_the_law_up_to_a_force_of_one():
    table = LifeTable(GOMPERTZ.q[:91])
    np.testing.assert_allclose(table.force[:120], np.minimum(GOMPERTZ.force[:120], 1))
    assert table.force[120] == CERTAIN_DEATH
    assert "grow by 10.5% a year" in table.ending


@pytest.mark.parametrize("closure", ["extend", "constant-force", "certain-death"])
@pytest.mark.parametrize(
    ("q", "first_age"),
    [([0.1], 60), ([0, 0], 60), ([0.3, 0.2], 99), ([0, 0.1, 0.2], 60), ([0.9, 0.95], 100), ([0.5], 118),
     ([0.5], 119), ([0.5], 120), ([0.5], 129), ([0.5] * 20, 120), ([1e-300, 0.5], 0), ([0.5, 1], 60)],
)  # fmt: skip
def test_every_closure_ends_where_its_sentence_says(q, first_age, closure):
    table = LifeTable(q, first_age, closure=closure)
    assert f"q = 1 at age {np.argmax(table.force >= CERTAIN_DEATH)}." in table.ending
    assert np.all(np.diff(table.force[min(table.last_age, 129) :]) >= 0)
    assert table.to_dataframe()["q"].iloc[-1] == 1


def test_survivors_give_rates_until_none_are_left():
    assert LifeTable.from_survivors([100, 80, 40, 0, 0], 60).q.tolist() == [0.2, 0.5, 1]
    assert LifeTable.from_survivors([100, 80, 40], 60).q.tolist() == [0.2, 0.5]


def test_select_rates_stand_in_where_there_are_no_ultimate_ones():
    table = LifeTable([0.5, 1], 62, select=[[0.1, 0.2], [0.15, 0.3]], first_select_age=60)
    assert (table.first_age, table.q.tolist()) == (60, [0.1, 0.2, 0.5, 1])
    assert table.selected_at(61).q == pytest.approx([0.15, 0.3, 1])


def test_an_age_rating_moves_select_and_ultimate_rates_alike():
    assert SELECT.rated(3).selected_at(57).q == pytest.approx([0.1, 0.2, 0.5, 1])
    assert GOMPERTZ.rated(3).q[0] == GOMPERTZ.q[3]
    assert GOMPERTZ.rated(-2).force[67] == GOMPERTZ.force[65]


def test_rates_by_age_last_birthday_move_back_half_a_year():
    last_birthday = Gompertz(85.5, 10).table()
    np.testing.assert_allclose(
        last_birthday.from_last_birthday().force[1:110], GOMPERTZ.force[1:110], rtol=2e-3
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LifeTable([0.1, 1.2]), "between 0 and 1, not 1.2"),
        (lambda: LifeTable([]), "one q for each age"),
        (lambda: LifeTable([0.1], 60.5), "whole number"),
        (lambda: LifeTable([0.1], closure="none"), "'extend'"),
        (lambda: LifeTable([1], 70, select=[[0.1]], first_select_age=60), "at age 61"),
        (lambda: LifeTable.from_survivors([9, 8, 9], 60), "at age 62"),
        (lambda: SELECT.survival(59, 1), "60 or more, not 59"),
        (lambda: SELECT.life_expectancy(60, "udd"), "'uniform'"),
        (lambda: SELECT.rated(80), "age rating"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
