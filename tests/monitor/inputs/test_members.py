from datetime import date

import numpy as np
import pytest

from models.errors import InputError
from models.mortality.groups import Grouping
from monitor.context import Context
from monitor.inputs.members import MemberSettings
from tests.monitor.exposure.studies import BY_SEX, DATED, frame, observe

TODAY = date(2021, 12, 31)


def members(*lines, grouping=None, amount=None, **keys):
    return MemberSettings(file=frame(*lines), **keys).members(Context(valuation_date=TODAY), grouping, amount)


def test_who_is_in_force_at_the_end_of_the_valuation_date():
    spells = [
        "2020-12-31,,alive",
        "2020-12-31,2022-01-01,dead",
        "2020-12-31,2021-12-31,alive",
        "2021-12-31,,alive",
        "2020-12-31,2021-12-31,dead",
        "2020-12-31,2021-12-31,withdrawn",
        "2022-01-01,,alive",
    ]
    found = members(DATED, *(f"1951-07-01,{spell}" for spell in spells))
    assert found.rows.tolist() == [1, 2, 3, 4]
    np.testing.assert_allclose(found.age, 70 + 183 / 365)
    assert found.duration.tolist() == [1, 1, 1, 0]
    outside = {reason: rows.tolist() for reason, rows in found.reconciliation.outside.items()}
    assert outside == {"has died": [5], "has left": [6], "enters after the valuation date": [7]}


def test_a_plain_list_needs_values_only_for_those_in_force():
    lines = ["member,age,Gender,count,pension,status", "007,65.5,female,3,100,Pensioner", "008,,,1,,deceased"]
    found = members(*lines, grouping=Grouping.of({"sex": "MF"}), amount="pension")
    assert [values.tolist() for values in (found.age, found.count, found.group, found.amount)] == [
        [65.5],
        [3],
        [1],
        [100],
    ]
    assert (found.ids.tolist(), list(found.attributes["sex"]), found.duration) == (["007"], ["F"], None)


def test_further_columns():
    found = members("age,share,spouse_born,spouse_sex", "65,0.5,1961-12-31,Female", "70,,,")
    assert found.numbers("share", default=0).tolist() == [0.5, 0]
    assert found.numbers(2).tolist() == found.numbers("absent", default=2).tolist() == [2, 2]
    np.testing.assert_equal(found.ages("spouse_born"), [60, np.nan])
    assert found.levels("spouse_sex", ["M", "F"], required=False).codes.tolist() == [1, -1]


@pytest.mark.parametrize("bad_rows", ["stop", "exclude"])
def test_a_bad_value_in_a_further_column_is_never_passed_on(bad_rows):
    with pytest.raises(InputError, match=r"row 2.*share is missing"):
        members("age,share", "65,0.5", "70,", bad_rows=bad_rows).numbers("share")


def test_the_experience_file_is_read_and_banded_as_it_was_there():
    census = frame(
        "S,B,E,X,Why,Paid", "F,1950-01-01,2020-01-01,,9,200", "M,1950-01-01,2020-01-01,2021-01-01,7,50"
    )
    context = Context(valuation_date=TODAY)
    columns = dict(zip(["sex", *DATED.split(","), "amount"], census.columns, strict=True))
    keys = {"columns": columns, "died": "7", "by": ["sex", "amount"], "bands": {"amount": [100]}}
    grouping = observe(census, basis=BY_SEX, context=context, **keys).experience.grouping
    same = MemberSettings(file=census).members(context, grouping, 1)
    other = MemberSettings(file=frame("age,sex,yearly", "70,M,99")).members(context, grouping, "yearly")
    assert [grouping.labels[found.group.item()] for found in (same, other)] == [
        "F/100 and over",
        "M/under 100",
    ]


def test_a_census_by_ages():
    lines = ["entry_age,duration,status,entry_year", "60,5,0,2020.0", "60,1,1,2020.25", "60,3,1,2021.5"]
    assert members(*lines).age.tolist() == [62, 60.5]
    undated = members(*(line.rsplit(",", 1)[0] for line in lines))
    assert undated.age.tolist() == [65]
    assert "age when last seen" in undated.reconciliation.warnings[-1]


def test_doubtful_lives_are_reported():
    rows = [
        "a,2020-01-01,,alive",
        "a,2020-01-01,,alive",
        "b,2020-01-01,,alive",
        "b,2020-01-01,2021-01-01,dead",
    ]
    found = members(
        "id,entry_date,exit_date,status,age",
        *(f"{row},70" for row in [*rows, "c,2020-01-01,2021-06-30,alive"]),
    )
    text = " ".join(found.reconciliation.warnings)
    for words in (
        "more than once: 2 rows (1, 2)",
        "in another row: row 3",
        "before the valuation date: row 5",
    ):
        assert words in text


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["birth_date,pension", "2030-01-01,1"], "birth is after the valuation date"),
        (["birth_date,pension", "1850-01-01,1"], "130 or older"),
        (["age,pension", "65,-1"], "amount is negative"),
        (["age,pension,count", "65,1,1.5"], "count is not a whole number"),
        (["age,pension,status", "65,1,dead"], "No life is in force"),
        (["name,pension", "x,1"], "needs `birth_date` or `age`"),
    ],
)
def test_bad_lists_are_refused(lines, message):
    with pytest.raises(InputError, match=message):
        members(*lines, amount="pension")
