import numpy as np
import pandas as pd
import pytest

from models.errors import InputError
from models.mortality.laws import Gompertz
from models.mortality.table import LifeTable
from monitor.context import Context
from monitor.inputs.basis import BasisSettings, read_basis

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLE = LifeTable([0.2, 0.4], 60)


def at_60(basis, year=2000):
    return dict(zip(basis.grouping.labels, basis.rates([60], [year]).values.ravel().round(9), strict=True))


def test_paths_are_beside_the_study_and_every_input_is_recorded(tmp_path):
    (tmp_path / "women.csv").write_text("age,q\n60,0.1")
    keys = {"table": {"Male": "soa:830", "f": "women.csv"}}
    context = Context()
    basis = BasisSettings.model_validate(keys, context={"folder": tmp_path}).read(context)
    assert at_60(basis) == {"M": 0.008338, "F": 0.1}
    assert [(each.name, len(each.sha256)) for each in context.readings] == [
        ("soa:830", 64),
        ("women.csv", 64),
    ]


def test_a_law_is_a_section_or_an_object():
    expected = at_60(read_basis(Gompertz(86, 10)))
    assert at_60(read_basis({"law": "Gompertz", "mode": 86, "dispersion": 10})) == expected
    assert (
        at_60(read_basis({"law": "gompertz", "level": np.exp(-8.6) / 10, "growth": np.exp(0.1)})) == expected
    )


def test_adjustments_may_differ_by_group():
    basis = read_basis(TABLE, multiplier={"M": 1.5, "F": 0.5}, age_rating={"men": 1, "women": 0})
    assert at_60(basis) == {"M": 0.6, "F": 0.1}


def test_tables_by_one_column_and_improvement_by_another():
    tables = {"Retired": TABLE, "Ill": TABLE.scaled(2)}
    keys = {"improvement": {"M": 0.1, "F": 0.2}, "multiplier": {"retired": 1, "ILL": 1}, "base_year": 1999}
    basis = read_basis(tables, by=["sex", "status"], **keys)
    assert at_60(basis) == {"Retired/M": 0.18, "Retired/F": 0.16, "Ill/M": 0.36, "Ill/F": 0.32}


def test_nested_groups():
    basis = read_basis(
        {"M": {"a": TABLE, "b": TABLE.scaled(2)}, "F/a": TABLE, ("F", "b"): TABLE}, by=["sex", "band"]
    )
    assert at_60(basis) == {"M/a": 0.2, "M/b": 0.4, "F/a": 0.2, "F/b": 0.2}


def test_conventions_reach_the_basis():
    basis = read_basis(TABLE, closure="certain-death", age_basis="last-birthday", within_year="uniform")
    assert basis.rates([61, 62], [2000]).values.ravel() == pytest.approx([1 - np.sqrt(0.8 * 0.6), 1])
    assert basis.within_year == "uniform"
    assert read_basis("soa:1152").selection.shape == (1, 131, 26)
    assert read_basis("soa:1152", select=False).selection is None


@pytest.mark.parametrize(
    "scale",
    [
        {"age": [60, 60], "year": [2001, 2002], "improvement": [0.1, 0.2]},
        {"age": [60], "2001": [0.1], "2002+": [0.2]},
        {"age": [60, 60], "year": [2001, 2002], "Improvement (%)": [10, 20]},
    ],
)
def test_two_dimensional_scales_from_a_file(scale):
    assert at_60(read_basis(TABLE, improvement=pd.DataFrame(scale), base_year=2000), 2002) == {"all": 0.144}


def test_a_scale_by_sex_in_bands():
    scale = pd.DataFrame({"age": ["0-59", "60-79", "80+"], "Male": [0, 0.1, 0], "Female": [0, 0.2, 0]})
    assert at_60(read_basis(TABLE, improvement=scale, base_year=1999)) == {"M": 0.18, "F": 0.16}


def test_published_scales_agree_with_pymort():
    from pymort import MortXML

    rates = MortXML.from_id(3610).Tables[0].Values["vals"]
    basis = read_basis(TABLE, improvement={"M": "soa:3610", "F": "soa:2584"}, base_year=2012)
    expected = {"M": 0.2 * (1 - rates[60, 2013]) * (1 - rates[60, 2014]), "F": 0.2 * (1 - 0.013) ** 2}
    assert at_60(basis, 2014) == pytest.approx(expected)


@pytest.mark.parametrize("groups", [{}, {"sex": "F"}, {"band": "12"}, {"sex": "MF", "band": ["low", "high"]}])
def test_an_exported_assumption_reads_back(tmp_path, groups):
    levels = {name: list(values) for name, values in groups.items()} | {"age": [60, 61]}
    frame = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    frame = frame.assign(q=np.linspace(0.1, 0.2, len(frame)), lower=0.05, upper=0.3, base_q=0.25, year=2024)
    frame.to_csv(tmp_path / "assumption.csv", index=False)
    basis = read_basis(tmp_path / "assumption.csv", improvement=0.01)
    assert (basis.grouping.columns, basis.base_year) == (tuple(groups), 2024)
    np.testing.assert_allclose(basis.rates([60, 61], [2024]).values.ravel(), frame["q"])


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (830, {}, '"soa:830"'),
        ({}, {}, "empty"),
        ("missing.csv", {}, "does not exist"),
        ({"file": "a.csv", "shet": "x"}, {}, "Use `sheet`"),
        ({"law": "perks"}, {}, "one of gompertz"),
        ({"law": "gompertz", "mode": 86}, {}, "mode, dispersion, or of level, growth"),
        ({"low": TABLE}, {}, "'low', which is not a sex"),
        ({"M": TABLE, "male": TABLE}, {}, "2 values of `table`"),
        ({"M": TABLE, "F": TABLE}, {"multiplier": {"M": 1}}, "no values of `multiplier` for sex 'F'"),
        (TABLE, {"by": "band"}, "nothing in it differs"),
        (TABLE, {"improvement": 0.01}, "base_year"),
        (TABLE, {"improvement": 1.5, "base_year": 2000}, "0.015 for 1.5%"),
        (TABLE, {"improvement": "soa:830", "base_year": 2000}, "not of improvement"),
        (TABLE, {"improvement": pd.DataFrame({"age": [60], "rate": [1.5]}), "base_year": 2000}, "per = 100"),
        (TABLE, {"improvement": pd.DataFrame({"age": [60], "qx": [0.01]}), "base_year": 2000}, "no column"),
        (TABLE, {"multiplier": 95}, "0.95 for 95%"),
        (TABLE, {"age_rating": 0.5}, "whole number"),
        (TABLE, {"base_yaer": 2000}, "Use `base_year`"),
        ({"file": "soa:1501", "year": "all"}, {"improvement": 0.01}, "its own improvement"),
    ],
)
def test_bad_settings_are_refused(table, keys, message):
    with pytest.raises(InputError, match=message):
        read_basis(table, **keys)
