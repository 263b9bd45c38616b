import tomllib
from datetime import date

import numpy as np
import pandas as pd
import pytest

import monitor
from models.errors import InputError
from monitor.init import draft_study
from tests.support import shared


@pytest.fixture
def draft(tmp_path):
    """The draft for a file or frame, saved in a folder of its own, and its sections."""

    def draft(data, **style):
        if isinstance(data, pd.DataFrame):
            frame, data = data, tmp_path / "my data.csv"
            frame.to_csv(data, index=False, **style)
        study = tmp_path / "studies" / "study.toml"
        study.parent.mkdir(exist_ok=True)
        study.write_text(draft_study(data, study), encoding="utf-8")
        return study, tomllib.loads(study.read_text("utf-8"))

    return draft


def simulated_census(lives=400):
    rng = np.random.default_rng(1)
    dead = np.arange(lives) % 4 == 0

    def days(first, span):
        return pd.Timestamp(first) + pd.to_timedelta(rng.integers(span, size=lives), "D")

    return pd.DataFrame(
        {
            "M/F": rng.choice(["Male", "Female"], lives),
            "MBR_BIRTH_DT": days("1935-01-01", 7000),
            "Pension start": days("2015-01-01", 300),
            "Ceased on": days("2016-01-01", 1800).where(dead),
            "Reason": np.where(dead, "Death (natural)", "In payment"),
            "Gross pension": rng.integers(1000, 9000, lives),
        }
    )


def test_a_census_with_its_own_headers_is_checked_and_run_unchanged(draft):
    census = simulated_census()
    study, sections = draft(census, sep=";", date_format="%d.%m.%Y")
    experience = sections["experience"]
    assert experience["file"] == "../my data.csv"
    names = ("sex", "birth_date", "entry_date", "exit_date", "status", "amount")
    assert experience["columns"] == dict(zip(names, census, strict=True))
    assert (experience["died"], experience["by"]) == (["Death (natural)"], ["sex"])
    assert "CHECK: this is only a stand-in" in study.read_text("utf-8")
    inputs = monitor.check(study)
    assert inputs.observed.experience.ratios()["deaths"].item() == 100
    assert (
        inputs.books["annuities"].members.amount.sum()
        == census["Gross pension"][census["Ceased on"].isna()].sum()
    )
    result = monitor.run(monitor.load_study(study, update={"model": "poisson-gamma"}, study={"draws": 100}))
    assert result.summary["liabilities"]["annuities"]["mean"] > 0


def test_an_ambiguous_file_is_left_for_a_person_to_decide(draft):
    study, _ = draft(simulated_census(), date_format="01/%m/%Y")
    with pytest.raises(InputError, match="`date_order`"):
        monitor.check(study)
    study.write_text(study.read_text("utf-8").replace("# date_order =", "date_order ="), encoding="utf-8")
    assert monitor.check(study).observed.reconciliation.used == 400


def test_unknown_statuses_are_listed_and_not_guessed(draft):
    study, sections = draft(simulated_census().replace({"Death (natural)": "X9", "In payment": "X1"}))
    assert "died" not in sections["experience"]
    assert "X1 (300), X9 (100)" in study.read_text("utf-8")


def test_grouped_data(draft):
    frame = pd.DataFrame({"Age last": [70, 71], "Cal year": 2020, "Dx": [20, 25], "Central exposure": 1000})
    study, sections = draft(frame)
    assert "liability" not in sections
    assert monitor.check(study).observed.experience.ratios()["deaths"].item() == 45


def test_a_file_that_is_not_experience(draft):
    with pytest.raises(InputError, match=r"not recognised as experience.*rename the headers"):
        draft(pd.DataFrame({"maturity": [1, 2], "rate": [0.01, 0.02]}))


@pytest.mark.parametrize(
    ("name", "deaths", "keys"),
    [
        ("channing.csv", 175, {"age_unit": "months", "bad_rows": "exclude", "died": ["1"]}),
        ("flchain.csv", 2169, {"duration_unit": "days", "age_offset": 0.5}),
        ("canadian_annuitants.csv", 1750, {"start": date(1988, 12, 29)}),
        ("cmi_male_pensioners_1983-2003.csv", 341_349, {}),
    ],
)
def test_real_files(draft, name, deaths, keys):
    study, sections = draft(shared(f"data/{name}"))
    assert keys.items() <= sections["experience"].items()
    assert round(monitor.check(study).observed.experience.ratios()["deaths"].item()) == deaths


def test_years_without_recorded_deaths_are_left_out_of_the_window(draft):
    sections = draft(shared("data/fr_permanent_disability_cover_sample.csv"))[1]
    assert sections["experience"]["start"].year >= 2000
    assert sections["study"]["valuation_date"].year <= 2010


def test_codes_for_the_sexes_are_left_to_the_user(draft):
    census = simulated_census().rename(columns={"M/F": "Gender"}).replace({"Male": "1", "Female": "2"})
    study, _ = draft(census)
    with pytest.raises(InputError, match="sex_codes"):
        monitor.check(study)
    study.write_text(study.read_text("utf-8").replace("# sex_codes", "sex_codes"), "utf-8")
    assert monitor.check(study).observed.experience.grouping.labels == ("M", "F")


def test_numbered_statuses_and_monthly_amounts_are_not_guessed_at(draft):
    census = pd.DataFrame(
        {
            "birth_date": "1950-04-23",
            "entry_date": "2020-01-01",
            "exit_date": ["", "2021-05-06"],
            "Monthly pension": [100, 200],
        }
    )
    assert "died" not in draft(census.assign(status=[1, 2]))[1]["experience"]
    census["status"] = ["alive", "dead"]
    assert "liability" not in draft(census)[1]
    assert "liability" in draft(census.rename(columns={"Monthly pension": "Pension"}))[1]


def pensioners(**columns):
    table = {"DOB": "1950-04-23", "Date retired": "2015-05-01", "Date of death": ["", "2021-12-28"]}
    return pd.DataFrame(table | columns)


def test_the_experience_follows_the_valuation_date_when_that_is_moved(draft):
    study, sections = draft(pensioners())
    assert sections["experience"]["columns"]["entry_date"] == "Date retired"
    assert sections["study"]["valuation_date"] == date(2021, 12, 31)
    moved = monitor.load_study(study, study={"valuation_date": date(2022, 3, 31)})
    assert monitor.check(moved).observed.end == date(2022, 3, 31)
    study.write_text(study.read_text("utf-8").replace("# late_deaths", "late_deaths"), "utf-8")
    assert monitor.check(study).observed.end == date(2021, 6, 30)


def test_the_date_is_not_rounded_past_the_end_of_every_spell(draft):
    _, sections = draft(pensioners(exit_date="2021-12-28"))
    assert sections["study"]["valuation_date"] == date(2021, 12, 28)


def test_a_fault_whose_remedy_is_a_key_still_gives_a_study_to_put_it_in(draft):
    study, _ = draft(pensioners().drop(columns="Date retired"))
    assert "DECIDE: the study stops until this is settled. my data.csv has no entry" in study.read_text(
        "utf-8"
    )
    with pytest.raises(InputError, match="no entry date"):
        monitor.check(study)
    mended = monitor.load_study(study, experience={"start": date(2020, 1, 1)})
    assert monitor.check(mended).observed.reconciliation.used == 2
