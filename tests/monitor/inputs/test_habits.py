"""Habits of administration systems that would otherwise pass for something else."""

from datetime import date

import pytest
from pydantic import ValidationError

from models.errors import InputError
from models.mortality.table import LifeTable
from monitor.context import Context
from monitor.inputs.basis import BasisSettings, read_basis
from monitor.inputs.experience import ExperienceSettings
from monitor.inputs.members import MemberSettings
from monitor.inputs.table import ReadOptions, read_table
from tests.monitor.exposure.studies import BASIS, DATED, frame, observe, total

TODAY = date(2021, 12, 31)
ENTERED = "1951-01-01,2021-01-01"


def sexes(header, values, **keys):
    return "".join(read_table(frame(header, *values), ReadOptions(**keys), wanted=["sex"]).sex())


def warned(observed):
    return " ".join(observed.reconciliation.warnings)


def studied_and_valued(*lines, **keys):
    data, context = frame(*lines), Context(valuation_date=TODAY)
    observed = ExperienceSettings(file=data, **keys).read(context, BASIS)
    return observed, MemberSettings(file=data).members(context, None)


@pytest.mark.parametrize(
    ("header", "man", "woman"), [("sex", "1", "2"), ("sex", "1", "0"), ("sex", "H", "M"), ("Sexo", "V", "M")]
)
def test_codes_for_the_sexes_are_never_guessed(header, man, woman):
    with pytest.raises(InputError, match="sex_codes"):
        sexes(header, [man, woman])
    assert sexes(header, [man, woman, man], sex_codes={"male": man, "f": woman}) == "MFM"


def test_letters_that_leave_no_doubt_need_no_codes():
    assert [sexes("sexe", "HF"), sexes("geslacht", "MV"), sexes("sex", "MHF")] == ["MF", "MF", "MMF"]


@pytest.mark.parametrize("codes", [{"M": 1}, {"M": 1, "F": "1.0"}, {"1": "M", "2": "F"}, "1"])
def test_codes_must_tell_the_sexes_apart(codes):
    with pytest.raises(ValidationError, match="its own code"):
        ReadOptions(sex_codes=codes)


def test_codes_serve_tables_too():
    table = frame("sex,age,qx", "1,95,0.3", "2,95,0.2")
    basis = read_basis({"file": table, "sex_codes": {"M": 2, "F": [1, 3]}})
    assert [basis.table_for(sex).q[0] for sex in "MF"] == [0.2, 0.3]


@pytest.mark.parametrize("never", ["1900-01-01", "1899-12-30", "1753-01-01", "2500-01-01", "2099-12-31"])
def test_placeholders_leave_a_life_in_force_and_do_not_set_the_window(never):
    lines = DATED, f"{ENTERED},{never},alive", f"{ENTERED},2021-01-10,dead"
    assert studied_and_valued(*lines)[1].rows.tolist() == [1]
    assert observe(*lines).end == date(2021, 1, 10)


def test_a_kind_of_member_does_not_contradict_a_date_of_death():
    header = "birth_date,entry_date,death_date,status"
    observed, members = studied_and_valued(header, f"{ENTERED},,Spouse", f"{ENTERED},2021-12-31,Pensioner")
    assert (total(observed, "deaths"), members.rows.tolist()) == (1, [1])
    with pytest.raises(InputError, match="a living member has a date of death"):
        observe(header, f"{ENTERED},2021-03-01,Deceased", f"{ENTERED},2021-03-01,Pensioner")


def test_spells_that_all_close_with_the_extract_are_in_force_under_any_code():
    ends = "2021-12-31,P1", "2021-12-31,Pensioner", "2021-12-31,X", "2021-12-31,lapsed", "2021-06-30,P1"
    members = studied_and_valued(DATED, *(f"{ENTERED},{end}" for end in ends), died="X")[1]
    assert members.rows.tolist() == [1, 2]


def test_an_age_studied_as_the_age_at_entry_is_not_valued_as_the_age_now():
    members = studied_and_valued("age,duration,status", "70.5,10,alive", "71.5,2,dead")[1]
    assert members.age.tolist() == [80.5]


def test_a_kind_of_death_that_is_not_listed_is_reported():
    lines = DATED, f"{ENTERED},2021-03-01,Died", f"{ENTERED},2021-03-01,Death in service"
    assert '"Death in service" is not in `died`' in warned(observe(*lines, died="died"))


def test_excluding_deaths_more_than_survivors_is_reported():
    sound = [DATED, f"{ENTERED},2021-03-01,dead", *[f"{ENTERED},,alive"] * 8]
    assert "1 of the 2 deaths" in warned(observe(*sound, f"{ENTERED},,dead", bad_rows="exclude"))
    assert "bad rows" not in warned(observe(*sound, ",2021-01-01,,alive", bad_rows="exclude"))


def test_rows_for_both_sexes_are_not_counted_again():
    header, persons = "sex,age,deaths,exposure", "Persons,70,5,300"
    lines = header, "M,70,3,100", "F,70,2,200", persons
    with pytest.raises(InputError, match=r"row 3.*both sexes"):
        observe(*lines)
    assert (
        total(observe(*lines, bad_rows="exclude"), "deaths") == total(observe(header, persons), "deaths") == 5
    )


def test_grouped_data_in_the_wrong_units_or_unmarked_bands_are_reported():
    header = "age,deaths,exposure"
    assert "30 deaths in only 2 years" in warned(observe(header, "70,30,2.060"))
    assert "steps of 5" in warned(observe(header, *(f"{age},1,99" for age in range(60, 80, 5))))
    assert "steps" not in warned(observe(header, *(f"{age}-{age + 4},1,99" for age in range(60, 80, 5))))


@pytest.mark.parametrize("column", ["member", "birth_date", "surname"])
def test_groups_cannot_name_members(column):
    rows = [f"{day},Name {day},1951-01-{day:02},2021-01-01,,alive" for day in range(1, 30)]
    with pytest.raises(InputError, match="single out members"):
        observe(f"member,surname,{DATED}", *rows, by=column, end=TODAY)


def test_a_table_from_a_script_is_recorded_by_its_contents():
    def recorded(q):
        BasisSettings(table=LifeTable([q], 60), improvement=0.01, base_year=2020).read(context := Context())
        return [reading.sha256 for reading in context.readings]

    assert len(recorded(0.1)) == 1
    assert recorded(0.1) == recorded(0.1) != recorded(0.2)


@pytest.mark.parametrize(("dead", "alive", "reported"), [(0, 900, True), (900, 0, False), (0, 0, False)])
def test_amounts_set_to_zero_at_death_are_reported(dead, alive, reported):
    observed = observe(f"{DATED},amount", f"{ENTERED},2021-03-01,dead,{dead}", f"{ENTERED},,alive,{alive}")
    assert ("A death has no amount" in warned(observed)) == reported


def test_only_a_last_spell_that_ends_alive_too_early_is_reported():
    ended = f"{ENTERED},2021-03-31,alive"
    lines = f"member,{DATED}", f"A,{ended}", "A,1951-01-01,2021-04-01,,alive", f"B,{ended}"
    assert "before the valuation date: row 3." in warned(studied_and_valued(*lines)[1])


def test_cells_know_how_much_of_each_year_was_observed():
    observed = observe(DATED, f"{ENTERED},,alive", start=date(2021, 4, 1), end=date(2021, 9, 30))
    assert observed.experience.cells["duration"].values == pytest.approx([183 / 365])


def test_initial_exposure_for_part_of_a_year_gets_a_warning():
    quarter = observe(frame("year,quarter,age,deaths,initial_exposure", "2021,1,70,2,100"))
    assert "less than a year" in warned(quarter)
    assert "less than a year" not in warned(
        observe(frame("year,age,deaths,initial_exposure", "2021,70,2,100"))
    )
