from datetime import date

import pandas as pd
import pytest
from pydantic import ValidationError

import monitor
from models.errors import InputError
from models.mortality.basis import Basis
from models.mortality.groups import Grouping
from models.mortality.table import LifeTable
from monitor.context import Context
from monitor.liabilities.annuity import AnnuitySettings

SEXES = Grouping.of({"sex": ["M", "F"]})
MEMBERS = """sex,birth_date,status,pension,times,paid,rise,nra,began,share,wed,partner_born,partner_sex
M,1954-12-31,alive,1200,12,advance,3%,,2022-12-31,0.5,1,1958-12-31,
F,1969-12-31,alive,600,4,Arrears,,65,2034-12-31,0.5,0.8,,F
M,1940-12-31,dead,,,,,,,,,,
F,1944-12-31,alive,900,1,advance,0.02,60,2004-12-31,,,,
"""
TERMS = {"amount": "pension", "frequency": "times", "timing": "paid", "escalation": "rise"}
SPOUSES = {"reversion": "share", "married": "wed", "spouse_birth_date": "partner_born"}


@pytest.fixture
def read(tmp_path):
    def read(text=MEMBERS, **keys):
        (tmp_path / "members.csv").write_text(text)
        settings = AnnuitySettings(name="a", kind="annuity", file=tmp_path / "members.csv", **TERMS | keys)
        return settings.read(Context(valuation_date=date(2024, 12, 31)), SEXES)

    return read


def test_terms_come_from_columns_or_constants(read):
    book = read(retirement_age="nra", guarantee=5).annuities
    assert (book.lives.age.tolist(), book.lives.start) == ([70, 55, 80], 2025)
    assert book.amount.tolist() == [1200, 600, 900]
    assert book.frequency.tolist() == [12, 4, 1]
    assert book.timing.tolist() == ["advance", "arrears", "advance"]
    assert book.escalation.tolist() == [0.03, 0, 0.02]
    assert (book.deferral.tolist(), book.guarantee) == ([0, 10, 0], 5)


def test_a_start_date_defers_or_uses_up_the_guarantee_and_the_term(read):
    book = read(start_date="began", guarantee=5, term=25).annuities
    assert book.deferral.tolist() == [0, 10, 0]
    assert (book.guarantee.tolist(), book.term.tolist()) == ([3, 5, 0], [23, 25, 5])


def test_a_gap_stands_in_for_a_spouses_unknown_age(read):
    found = read(**SPOUSES, spouse_age_gap={"M": -3, "F": 2}, spouse_sex="partner_sex")
    book = found.annuities
    assert book.joint.tolist() == [True, True, False]
    assert book.spouses.age[:2].tolist() == [66, 57]
    assert [book.spouses.grouping.labels[group] for group in book.spouses.group[:2]] == ["F", "F"]
    assert found.description == "3 annuities of 2,700 a year in all (2 with a spouse)"


def test_a_row_may_stand_for_several_lives(read):
    book = read("sex,age,count,pension\nM,70,3,10\nF,60,1,20\n", frequency=1, timing="advance", escalation=0)
    assert book.annuities.amount.tolist() == [10, 10, 10, 20]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"escalation": "times"}, r"row 2.*escalation must be between"),
        ({"frequency": "nra"}, r"row 2.*frequency is blank"),
        (
            {"guarantee": "guarantee_years"},
            r'guarantee = "guarantee_years" names a column, but members.csv',
        ),
        ({"timing": "in advance"}, r'timing must be "advance", "arrears" or a column'),
        (SPOUSES, r"row 3.*spouse's age is unknown.*spouse_age_gap"),
        ({"reversion": 0.5, "spouse_age_gap": -60}, r"row 3.*unborn"),
        ({"reversion": 0.5, "spouse_age_gap": {"M": -3}}, r"members of sex F"),
    ],
)
def test_a_bad_column_is_named(read, keys, message):
    with pytest.raises(InputError, match=message):
        read(**keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"escalation": 3}, "write 3% as 0.03"),
        ({"reversion": 0.5}, "a reversion needs spouse_age"),
        ({"spouse_age_gap": 3}, "no effect without"),
        ({"deferral": 5, "retirement_age": 65}, "only one of"),
    ],
)
def test_contradictory_settings_are_refused(read, keys, message):
    with pytest.raises(ValidationError, match=message):
        read(**keys)


def test_an_age_outside_the_table_is_traced_to_its_row(read):
    book = read(reversion=0.5, spouse_age_gap=-3)
    book.check(Basis(LifeTable([0.1] * 40, 50)))
    with pytest.raises(
        InputError, match=r"members.csv, row 3: the spouse is aged 52, but the table runs from 55"
    ):
        book.check(Basis(LifeTable([0.1] * 40, 55)))
    with pytest.raises(InputError, match=r"row 5: the member is aged 80, but the table runs from 50 to 79"):
        book.check(Basis(LifeTable([0.1] * 29 + [1], 50)))


def test_a_study_values_a_data_frame_and_reports_on_it():
    members = pd.DataFrame({"age": [65.0, 65.0], "amount": [100, 300]})
    liability = {"name": "pensions", "kind": "annuity", "file": members, "term": 2}
    study = {"study": {"draws": 100}, "basis": {"table": "soa:830"}, "interest": {"rate": 0.25}}
    result = monitor.run(study | {"liability": [liability]})
    q = result.base.rates(65, 2000).item()
    summary = result.summary["liabilities"]["pensions"]
    assert summary["basis_value"] == pytest.approx(400 * (1 + 0.8 * (1 - q)))
    assert summary["variance"]["process"] == pytest.approx((100**2 + 300**2) * 0.8**2 * q * (1 - q))
    assert (summary["lives"], summary["amount"]) == (2, 400)
