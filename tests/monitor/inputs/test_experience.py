import json
import tomllib
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from models.errors import InputError
from models.mortality.basis import Basis
from models.mortality.improvement import ImprovementScale
from models.mortality.table import LifeTable
from monitor.context import Context
from monitor.inputs.basis import BasisSettings
from monitor.inputs.experience import ExperienceSettings
from tests.monitor.exposure.studies import BASIS, BY_SEX, DATED, TABLE, Q, observe, total
from tests.support import shared

YEAR = {"start": date(2021, 1, 1), "end": date(2021, 12, 31)}
ALIVE, DEAD = "1951-01-01,2020-01-01,,alive", "1951-01-01,2020-01-01,2021-03-31,dead"
FORCE = -np.log1p(-Q)


def warned(observed, words):
    return any(words in warning for warning in observed.reconciliation.warnings)


@pytest.mark.parametrize(
    ("name", "figures", "tolerance"),
    [
        ("canadian_annuitants", [[1286, 50984, 1315.6], [464, 52864, 625.0]], 0.001),
        ("french_insured", [[268, 113503, 508.5], [20, 17600, 30.6]], 0.002),
        ("uk_pensioners", [[337307, 5606054, 456424]], 1e-6),
    ],
)
def test_real_studies_give_the_figures_of_a_separate_calculation(name, figures, tolerance):
    path = shared(f"studies/{name}.toml")
    study, context = tomllib.loads(path.read_text()), Context()
    settings = ExperienceSettings.model_validate(study["experience"], context={"folder": path.parent})
    rows = settings.read(context, BasisSettings(**study["basis"]).read(context)).experience.ratios("group")
    np.testing.assert_allclose(rows[["deaths", "exposure", "expected"]], figures, rtol=tolerance)
    np.testing.assert_allclose(rows["deaths"], np.array(figures)[:, 0], rtol=1e-12)


def real(name, male, female, **keys):
    basis = BasisSettings(table={"M": f"soa:{male}", "F": f"soa:{female}"}).read(Context())
    return ExperienceSettings(file=shared(f"data/{name}"), by="sex", **keys).read(Context(), basis)


def test_channing_runs_with_its_impossible_row_reported():
    keys = {"age_unit": "months", "columns": {"entry_age": "entry", "exit_age": "exit", "status": "cens"}}
    with pytest.raises(InputError, match=r'row 435, column "exit", value "912": the exit is before'):
        real("channing.csv", 511, 512, **keys)
    observed = real("channing.csv", 511, 512, bad_rows="exclude", **keys)
    assert observed.reconciliation.to_dataframe()["row"].tolist() == [435]
    rows = observed.experience.ratios("sex")
    np.testing.assert_allclose(rows[["deaths", "expected"]], [[46, 67.9], [129, 188.6]], atol=0.05)


def test_flchain_runs_from_whole_ages_and_days():
    columns = {"entry_age": "age", "duration": "futime", "entry_year": "sample.yr"}
    observed = real("flchain.csv", 2024, 2025, columns=columns, duration_unit="days", age_offset=0.5)
    rows = observed.experience.ratios("sex")
    np.testing.assert_allclose(rows[["deaths", "expected"]], [[1004, 1273.6], [1165, 1415.9]], atol=0.05)


def test_every_row_is_accounted_for(tmp_path):
    rows = [
        ALIVE,
        DEAD,
        "1951-01-01,2021-06-01,2021-05-01,dead",
        "1951-01-01,2010-01-01,2020-12-31,dead",
        "1951-01-01,2022-01-01,,alive",
        "1991-01-01,2020-01-01,,alive",
        "1951-13-45,2020-01-01,,alive",
    ]
    (path := tmp_path / "lives.csv").write_text("\n".join([DATED, *rows]))
    observed = ExperienceSettings(file=path, ages=(60, 90), bad_rows="exclude", **YEAR).read(Context(), BASIS)
    account = observed.reconciliation
    assert (account.records, account.used, account.excluded, account.bad_rows) == (7, 2, 5, 2)
    assert account.to_dataframe().set_index("row").agg(": ".join, axis=1).to_dict() == {
        4: "bad: the exit is before the entry",
        5: "outside: ends before the study starts",
        6: "outside: starts after the study ends",
        7: "outside: is outside ages 60 to 90",
        8: "bad: birth_date is not a date",
    }
    assert account.lines()[0] == "lives.csv: 7 rows read, 2 used, 5 excluded."
    findings = observed.findings()
    summary = json.loads(json.dumps(findings.summary))["experience"]
    assert (summary["records"], summary["excluded"]) == (7, 5)
    years = 1 + 90 / 365
    assert summary["groups"]["all"] == pytest.approx(
        {"deaths": 1, "exposure": years, "expected": years * FORCE[70]}
    )
    assert len(findings.sheets["Excluded rows"]) == 5
    assert "2 bad rows" in findings.answers[0].text
    assert "1951" not in repr(findings.sections) + repr(account), "personal data"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1951-01-01,1950-01-01,,alive", "entry is before the birth"),
        ("1951-01-01,2020-01-01,,dead", "a death has no date"),
        ("1951-01-01,2020-01-01,,lapsed", "an exit has no date"),
        ("1951-01-01,2020-01-01,2021-01-01,X7", r'"X7": the status is not one.*died = '),
        ("1951-01-01,,,alive", "entry_date is missing"),
    ],
)
def test_a_bad_row_stops_the_run(row, message):
    with pytest.raises(InputError, match=f"row 2.*{message}"):
        observe(DATED, ALIVE, row, **YEAR)


@pytest.mark.parametrize(
    ("dead", "alive", "died"),
    [
        ("1", "0", None),
        ("Yes", "NO", None),
        (" DECEASED", "In force", None),
        ("1.0", "", None),
        ("2", "1", [2]),
        ("0", "1", 0),
    ],
)
def test_usual_and_stated_statuses(dead, alive, died):
    rows = [DEAD.replace("dead", dead), *[ALIVE.replace("alive", alive)] * 2]
    assert total(observe(DATED, *rows, died=died, **YEAR), "deaths") == 1


def test_statuses_that_could_lose_or_invent_deaths_are_refused():
    with pytest.raises(InputError, match="could mean alive or dead"):
        observe("entry_age,exit_age,alive", "60,61,1", columns={"status": "alive"})
    with pytest.raises(InputError, match='no status is "decesed"'):
        observe(DATED, ALIVE, DEAD.replace("dead", "deceased"), died="decesed", **YEAR)
    with pytest.raises(InputError, match='too many rows to exclude have the status "DX"'):
        observe(DATED, ALIVE, *[DEAD.replace("dead", "DX")] * 3, bad_rows="exclude", **YEAR)
    with pytest.raises(InputError, match="does not say who died"):
        observe("birth_date,entry_date,exit_date", "1951-01-01,2020-01-01,", **YEAR)


def test_a_date_of_death_serves_as_exit_and_status():
    lines = ["dob,entry_date,exit_date,date of death", "1951-01-01,2020-01-01,,2021-03-31"]
    observed = observe(*lines, "1951-01-01,2020-01-01,2021-01-10,2021-09-01", **YEAR)
    assert (total(observed, "deaths"), total(observed, "exposure")) == pytest.approx((1, 100 / 365))
    assert warned(observed, "The death is after the exit: row 2")
    with pytest.raises(InputError, match="an exit has no date"):
        observe("dob,entry_date,death_date,status", "1951-01-01,2020-01-01,,withdrawn", **YEAR)


def test_repeated_lives_are_counted_and_reported():
    spells = ["1951-01-01,2020-01-01,2021-01-31,left", "1951-01-01,2021-02-01,,alive"]
    rows = [*(f"a,{row}" for row in spells), f"b,{DEAD}", f"b,{DEAD}", f"c,{DEAD}", f",{ALIVE}", f",{ALIVE}"]
    observed = observe(f"id,{DATED}", *rows, "c,1951-01-01,2021-06-01,,alive", **YEAR)
    assert total(observed, "deaths") == 3
    for words in ("Repeated ids (3,", "same id: row 4.", "dies again: row 4.", "in an earlier one: row 8."):
        assert warned(observed, words), words


def test_heaped_birthdays_and_years_without_deaths_are_reported():
    random = np.random.default_rng(0)
    births = np.datetime64("1930-01-01") + random.integers(0, 3650, 3000)
    death = np.datetime64("2020-01-01") + random.integers(0, 4000, 3000)
    census = pd.DataFrame({"birth_date": births, "entry_date": "2020-01-01", "death_date": death})
    assert observe(census, end=YEAR["end"]).reconciliation.warnings == ()
    census.loc[:99, "birth_date"] = "1935-07-01"
    observed = observe(census.assign(entry_date="2019-01-01"), end=YEAR["end"])
    assert warned(observed, "heaped on 1 July") and warned(
        observed, "Hardly any deaths are recorded in 2019."
    )


def test_the_window_has_stated_defaults():
    valued = observe(DATED, ALIVE, DEAD, context=Context(valuation_date=date(2021, 6, 30)))
    assert (valued.start, valued.end) == (date(2020, 1, 1), date(2021, 6, 30))
    np.testing.assert_allclose(valued.experience.cells["time"], [2020.5, 2021 + 181 / 730])
    planned = observe(DATED, ALIVE, DEAD, "1951-01-01,2020-01-01,2103-01-01,other")
    assert planned.end == date(2021, 3, 31) and warned(planned, "Set `end`")


def test_a_table_may_be_chosen_by_a_column_outside_the_groups():
    observed = observe(f"Gender,{DATED}", f"male,{ALIVE}", f"F,{ALIVE}", basis=BY_SEX, **YEAR)
    assert observed.experience.grouping.labels == ("all",)
    assert total(observed, "expected") == pytest.approx(FORCE[70] - np.log1p(-Q[70] / 2))


def test_groups_keep_the_levels_of_the_basis_and_every_band():
    lines = [f"Gender,pension,{DATED}", f"m,5000,{ALIVE}", f"M,4999,{DEAD}"]
    observed = observe(*lines, basis=BY_SEX, by=["Gender", "amount"], bands={"amount": [5000, 9000]}, **YEAR)
    bands = ("under 5000", "5000 to 9000", "9000 and over")
    assert observed.experience.grouping.labels == tuple(f"{sex}/{band}" for sex in "MF" for band in bands)
    assert observed.experience.totals("group")["amount_deaths"].values.tolist() == [4999, 0, 0, 0, 0, 0]
    assert observed.tabulate(BASIS, start=date(2021, 7, 1)).grouping == observed.experience.grouping


def test_another_basis_may_use_another_column():
    observed = observe(f"scheme,{DATED}", f"Staff,{ALIVE}", f"WORKS,{ALIVE}", **YEAR)
    schemes = Basis({"staff": LifeTable(Q / 2), "works": TABLE}, by="scheme")
    assert total(observed.against(schemes), "expected") == pytest.approx(FORCE[70] - np.log1p(-Q[70] / 2))
    with pytest.raises(InputError, match=r"row 2.*no mortality for this scheme"):
        observed.tabulate(Basis({"staff": TABLE}, by="scheme"))


def test_ages_without_a_usable_rate_are_reported_or_refused():
    short, lines = (
        Basis(LifeTable([0.1, 0.2, 1], 60)),
        ["entry_age,exit_age,status", "59.5,62.5,1", "60,61,1"],
    )
    observed = observe(*lines, basis=short)
    assert (total(observed, "deaths"), total(observed, "expected")) == pytest.approx(
        (1, -np.log(0.9**2 * 0.8))
    )
    assert warned(observed, "no rate or makes death certain: row 1")
    with pytest.raises(InputError, match=r"exposure at age 62.*within \[60, 61\]"):
        observe(*lines, basis=short, ages=(60, 70))


def test_a_count_equals_repeated_rows():
    counted = observe(f"count,amount,{DATED}", f"3,10,{DEAD}", **YEAR).experience
    repeated = observe(f"amount,{DATED}", *[f"10,{DEAD}"] * 3, **YEAR).experience
    np.testing.assert_allclose(counted.cells.to_dataarray(), repeated.cells.to_dataarray())
    assert counted.lifetimes is None


def test_years_are_weighted_without_changing_what_happened():
    observed = observe(DATED, ALIVE, DEAD, end=YEAR["end"], year_weights={"2021": 0.15})
    assert observed.experience.weight.max(["group", "age"]).values.tolist() == [1, 0.15]
    assert total(observed, "deaths") == 1 and observed.experience.lifetimes is None
    assert "2021 at 15%" in observed.findings().methods[-1]


def test_grouped_cells_without_deaths_or_exposure():
    observed = observe("year,age,deaths,exposure", "2020,109,0,2", "2020,110+,0,0")
    assert total(observed, "expected") == pytest.approx(2 * FORCE[109])
    assert {reason: rows.tolist() for reason, rows in observed.reconciliation.outside.items()} == {
        "has no exposure": [2]
    }
    for row, message in (
        ("70,1,0", "deaths but no exposure"),
        ("70,,5", "deaths are blank"),
        ("70,-1,5", "negative"),
    ):
        with pytest.raises(InputError, match=message):
            observe("age,deaths,exposure", row)


def test_grouped_exposure_keeps_its_kind_and_age_basis():
    initial = observe("age,deaths,initial exposure", "70,2,100").experience
    assert (initial.exposure_kind, initial.dated) == ("initial", False)
    assert total(initial, "expected") == pytest.approx(100 * Q[70])
    nearest = observe("age,deaths,exposure", "70,2,100", age_offset=-0.5)
    assert total(nearest, "expected") == pytest.approx(50 * (FORCE[69] + FORCE[70]))


def test_an_age_band_expects_the_central_rate_of_the_table():
    alive = np.append(1, np.cumprod(1 - Q[70:75]))
    rate = (1 - alive[-1]) / np.sum(-np.diff(alive) / FORCE[70:75])
    rows = observe("age,deaths,exposure", "70-74,2,100").experience.to_dataframe()
    np.testing.assert_allclose(rows[["age", "expected"]], [[72, 100 * rate]])


def test_grouped_data_split_only_between_periods():
    observed = observe(
        "year,quarter,age,deaths,exposure", "2020,4,70,1,25", "2021,1,70,2,25", "2021,2,70,4,25"
    )
    assert (observed.start, observed.end) == (date(2020, 10, 1), date(2021, 6, 30))
    assert total(observed.tabulate(BASIS, date(2021, 1, 1), date(2021, 3, 31)), "deaths") == 2
    with pytest.raises(InputError, match="2021-01-01 to 2021-03-31 cannot be split"):
        observed.tabulate(BASIS, end=date(2021, 2, 1))


def test_grouped_rows_add_up_and_true_repeats_are_reported():
    observed = observe("sex,age,deaths,exposure", "M,70,1,25", "F,70,1,25", "M,70,1,25")
    assert total(observed, "deaths") == 3 and warned(observed, "appears again: row 3.")


def test_undated_data_need_a_year_under_improvement():
    improving, lines = Basis(TABLE, ImprovementScale([0.5]), 2000), ["age,deaths,exposure", "70,1,10"]
    with pytest.raises(InputError, match="Set `year`"):
        observe(*lines, basis=improving)
    assert total(observe(*lines, basis=improving, year=2001), "expected") == pytest.approx(
        -10 * np.log1p(-Q[70] / 2)
    )


@pytest.mark.parametrize(
    ("lines", "keys", "message"),
    [
        (["a,b", "1,2"], {}, "not recognised as experience"),
        ([DATED, ALIVE], {"exposure_kind": "initial"}, "`exposure_kind` does not apply"),
        ([DATED, ALIVE], {"end": date(2019, 1, 1)}, "would start on 2020-01-01 and end on 2019-01-01"),
        ([DATED, ALIVE], {"ages": (20, 30), **YEAR}, "has no exposure"),
        ([DATED, ALIVE], {"bands": {"amount": [1]}}, "to `by`"),
        ([DATED, ALIVE], {"year_weights": {2021: 0}, **YEAR}, "no weight to any year"),
        (["entry_age,exit_age,status", "782,909,1"], {}, 'age_unit = "months"'),
        (["entry_age,exit_age,status", "60,61,1"], YEAR, "`start` cannot apply"),
        (["age,deaths,exposure,x1", *(f"70,1,9,{n}" for n in range(1001))], {"by": "x1"}, "1,001 groups"),
    ],
)
def test_keys_that_do_not_suit_the_file(lines, keys, message):
    with pytest.raises(InputError, match=message):
        observe(*lines, **keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"ages": (90, 60)},
        {"by": ["age"]},
        {"bands": {"amount": [2, 1]}},
        {"cut_off_months": 3},
        {"year_weights": {2020: 2}},
    ],
)
def test_keys_that_cannot_be_right(keys):
    with pytest.raises(ValidationError):
        ExperienceSettings(file="any.csv", **keys)
