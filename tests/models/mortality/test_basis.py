import numpy as np
import pytest

from models.errors import InputError
from models.mortality.basis import Basis
from models.mortality.improvement import ImprovementScale
from models.mortality.scenarios import q_of
from models.mortality.table import LifeTable

TABLE = LifeTable([0.3, 0.4, 0.5, 1], 60, name="Four ages")
SELECT = LifeTable(TABLE.q, 60, select=[[0.1, 0.2]], first_select_age=60)


def test_improvement_runs_both_ways_from_the_base_year_and_spares_certain_death():
    basis = Basis(TABLE, ImprovementScale(0.1), 2000)
    np.testing.assert_allclose(
        basis.rates([60, 63], [1999, 2000, 2002])[0, 0], [[1 / 3, 0.3, 0.243], [1, 1, 1]]
    )


def test_a_two_dimensional_rate_takes_mortality_into_its_own_year():
    scale = ImprovementScale([[0.1, 0.2], [0.3, 0.4]], first_age=60, first_year=2001)
    expected = [[0.9, 0.72, 0.576], [0.7, 0.42, 0.252]]
    np.testing.assert_allclose(scale.reduction([50, 70], [2001, 2002, 2003], 2000), expected)


def test_a_projection_is_reproduced_and_then_stands_still():
    scale = ImprovementScale.from_projection([[0.4, 0.2, 0.25]], 60, 2000)
    basis = Basis(LifeTable([0.25], 60), scale, 2002)
    np.testing.assert_allclose(
        basis.rates([60], range(1998, 2005)).squeeze(), [0.4, 0.4, 0.4, 0.2, 0.25, 0.25, 0.25]
    )


def test_selection_is_a_factor_on_the_ultimate_force():
    basis = Basis({"M": SELECT, "F": TABLE})
    ages = np.arange(60, 64)
    forces = basis.force(ages, [2000])[0, :, :, 0] * basis.selection[:, ages, [0, 1, 2, 2]]
    annuities = 1 + np.cumprod(1 - q_of(forces), axis=1).sum(axis=1)
    assert annuities == pytest.approx([2.98, 2.33])
    assert np.all(basis.selection[..., -1] == 1)
    assert Basis(TABLE).selection is None


def test_a_basis_by_two_columns():
    tables = {
        (sex, band): TABLE.scaled(0.5 if band == "high" else 1) for sex in "MF" for band in ("low", "high")
    }
    basis = Basis(tables, by=("sex", "band"))
    assert basis.grouping.labels == ("M/low", "M/high", "F/low", "F/high")
    np.testing.assert_allclose(basis.rates([60], [2000]).squeeze(), [0.3, 0.15, 0.3, 0.15])
    with pytest.raises(InputError, match="for each of M/low"):
        Basis(dict(list(tables.items())[:3]), by=("sex", "band"))


def test_the_description_names_tables_closure_improvement_and_conventions():
    short = LifeTable([0.1], 60, "Short", "certain-death", source="short.csv")
    assert Basis(
        {"M": TABLE, "F": short}, ImprovementScale(0.015), 2020, within_year="uniform"
    ).description == (
        "Base table for M: Four ages, from age 60. It ends with q = 1 at age 63.",
        "Base table for F: Short (short.csv), from age 60. "
        "It stops at age 60 with q = 0.1, and is closed with q = 1 at age 61.",
        "Improvement, from 2020: 1.5% a year at all ages.",
        "A rate at age x runs from exact age x, and deaths are uniform within each year of age.",
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Basis(TABLE, ImprovementScale(0.01)), "base_year"),
        (lambda: Basis(TABLE, 0.01, 2000), r"ImprovementScale\(0.015\)"),
        (lambda: Basis({"M": TABLE, "F": TABLE}, {"M": ImprovementScale(0)}, 2000), "each of M, F"),
        (lambda: Basis({}), "empty"),
        (lambda: Basis({"M": TABLE}).table_for("F"), "it has M"),
        (lambda: ImprovementScale(1.5), "below 1"),
        (lambda: ImprovementScale([[0.01, 0.02]]), "first_year"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
