from datetime import date

import numpy as np
import pandas as pd
import pytest

import monitor

STUDY = """
[study]
name = "Régime"
valuation_date = 2020-12-31

[experience]
file = "data/members.csv"

[basis]
table = "soa:836"

[interest]
rate = 0.04

[[liability]]
name = "pensions"
file = "data/members.csv"
"""


def load(tmp_path, text, encoding="utf-8", **changes):
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    return monitor.load_study(tmp_path / "study.toml", **changes)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_study_reads_the_same_however_it_was_saved(tmp_path, encoding):
    study = load(tmp_path, STUDY.replace("\n", "\r\n"), encoding)
    assert study.general.name == "Régime"
    assert study.experience.file == tmp_path / "data" / "members.csv"
    assert (study.update.model, study.liabilities[0].kind) == ("dynamic", "annuity")


def test_changes_replace_keys_and_remove_sections(tmp_path):
    study = load(tmp_path, STUDY, interest={"rate": 0.03}, experience=None)
    assert (study.interest.rate, study.experience, study.update) == (0.03, None, None)


def test_a_change_may_remove_a_key_or_reach_every_liability(tmp_path):
    text = STUDY + '[[liability]]\nname = "spouses"\nfile = "spouses.csv"'
    study = load(tmp_path, text, study={"name": None}, liability={"frequency": 4})
    assert study.general.name == "Mortality study"
    assert [(book.name, book.frequency) for book in study.liabilities] == [("pensions", 4), ("spouses", 4)]


def test_settings_may_come_out_of_arrays_and_frames(tmp_path):
    general = load(
        tmp_path, STUDY, study={"seed": np.int64(3), "valuation_date": np.datetime64("2021-06-30")}
    )
    assert (general.general.seed, general.general.valuation_date) == (3, date(2021, 6, 30))
    with pytest.raises(monitor.InputError, match='`valuation_date` cannot be "NaT"'):
        load(tmp_path, STUDY, study={"valuation_date": pd.NaT})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "valuation_date",
            "valuation_dat",
            r"in \[study\], `valuation_dat` .* Did you mean `valuation_date`",
        ),
        ("[basis]", "[bassis]", "Did you mean `basis`"),
        ("table =", "tabel =", "Did you mean `table`"),
        ("[interest]", '[update]\nmodel = "poisson_gamma"\n[interest]', "Did you mean `poisson-gamma`"),
        ('"pensions"', '"pensions"\nkind = "anuity"', r"\[\[liability\]\] 1, .*Did you mean `annuity`"),
        ('name = "pensions"', "", "the key `name` is missing"),
        ("0.04", '"four"', '`rate` cannot be "four": it should be a valid number'),
        ("2020-12-31", '"31/12/2020"', "write a day as in 2024-12-31"),
        ("2020-12-31", "20201231", "write a day as in 2024-12-31"),
        ("0.04", "nan", "finite"),
        ("0.04", "4%", "not valid TOML.*line 13"),
        ('"data/members.csv"', r'"C:\Users\members.csv"', "Write paths with /"),
        ("[study]", "seed = 1\n[study]", r"`seed` belongs under the heading \[study\]"),
        ("[study]", "[study]\ndraws = 10_000_000", "`draws` cannot be 10000000"),
        ("[study]", "[study]\nformat = 2", "Upgrade"),
        ("[interest]\nrate = 0.04", "", "needs a rate of interest"),
        ('[basis]\ntable = "soa:836"', "", "needs a table"),
        (
            "[interest]",
            '[[liability]]\nname = "pensions"\nfile = "a.csv"\n[interest]',
            "2 liabilities are named",
        ),
    ],
)
def test_a_fault_names_the_file_the_key_and_the_remedy(tmp_path, old, new, message):
    with pytest.raises(monitor.InputError, match=f"study.toml.*{message}"):
        load(tmp_path, STUDY.replace(old, new))
