import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import monitor
from models.errors import InputError
from tests.studies import STUDY, command, write_study
from tests.support import shared

YEARS, AGES = np.arange(2010, 2022), np.arange(65, 85)
TABLE = "soa:3534"


def study(falling=0.0, last_year_factor=1.0, model="poisson-gamma", **sections):
    """Grouped experience at 80% of the table in 2010."""
    force = monitor.read_basis(TABLE).force(AGES, YEARS)[0, 0]
    factor = 0.8 * np.exp(-falling * (YEARS - 2010)) * np.where(YEARS == 2021, last_year_factor, 1)
    deaths = stats.poisson.ppf(np.random.default_rng(2).random(force.shape), 20_000 * force * factor)
    cells = pd.MultiIndex.from_product([AGES, YEARS], names=["age", "year"]).to_frame(index=False)
    experience = {"file": cells.assign(deaths=deaths.ravel(), exposure=20_000)} | sections.pop(
        "experience", {}
    )
    return {"experience": experience, "basis": {"table": TABLE}, "update": {"model": model}} | sections


def test_the_command_writes_each_held_out_cell(tmp_path):
    assert command("backtest", write_study(tmp_path, STUDY), "--out", tmp_path / "out") == 0
    cells = pd.read_csv(tmp_path / "out" / "backtest.csv")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert list(cells) == ["year", "age", "actual", "lower", "upper", "log_score", "group", "mean"]
    assert summary["backtest"]["years"] == [2021, 2022, 2023, 2024]
    assert summary["backtest"]["cells"] == len(cells.drop_duplicates(["year", "group", "age"]))
    covered = cells["actual"].between(cells["lower"], cells["upper"])
    assert summary["backtest"]["model"] == pytest.approx(
        {"coverage": covered.mean(), "log_score": cells["log_score"].mean()}
    )
    assert len(summary["diagnostics"]["models"]) == 4
    assert "A flat five-year A/E" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_a_prediction_knows_nothing_of_its_own_year():
    usual, changed = (monitor.backtest(study(last_year_factor=factor)).to_dataframe() for factor in (1, 2))
    pd.testing.assert_frame_equal(usual[["mean", "lower", "upper"]], changed[["mean", "lower", "upper"]])
    assert changed["log_score"].mean() < usual["log_score"].mean() - 10


@pytest.mark.parametrize(
    "update", [{"model": "beta-binomial"}, {"model": "poisson-gamma", "form": "probability"}]
)
def test_a_model_on_initial_exposure_is_not_told_the_deaths_through_it(update):
    usual, changed = (
        monitor.backtest(study(last_year_factor=factor, update=update)).to_dataframe() for factor in (1, 2)
    )
    pd.testing.assert_frame_equal(usual[["mean", "lower", "upper"]], changed[["mean", "lower", "upper"]])


@pytest.mark.parametrize("kind", ["central", "initial"])
@pytest.mark.parametrize("update", [{}, {"form": "probability"}])
def test_a_model_held_to_the_table_scores_as_the_table_does(update, kind):
    update = update | {"model": "poisson-gamma", "prior_cv": 1e-5}
    summary = monitor.backtest(study(update=update, experience={"exposure_kind": kind})).summary["backtest"]
    assert summary["model"]["log_score"] == pytest.approx(summary["table"]["log_score"], rel=2e-3)


def test_the_alternatives_are_the_table_and_five_years_of_experience():
    settings = study(0.02, backtest={"years": [2020]})
    deaths = settings["experience"]["file"].pivot(index="age", columns="year", values="deaths")
    expected = 20_000 * monitor.read_basis(TABLE).force(AGES, [2020]).ravel()
    ratio = deaths.loc[:, 2015:2019].to_numpy().sum() / (5 * expected.sum())
    summary = monitor.backtest(settings).summary["backtest"]
    for name, mean in (("table", expected), ("recent_ratio", ratio * expected)):
        assert summary[name]["log_score"] == pytest.approx(stats.poisson.logpmf(deaths[2020], mean).mean())


def test_the_verdict_follows_the_coverage():
    assert "about as many as they should" in monitor.backtest(study()).answers[0]
    answers = monitor.backtest(study(0.02)).answers
    assert "surer than it should be" in answers[0]
    assert answers[2].startswith("A flat five-year A/E predicted best")


def test_a_year_without_weight_is_not_held_out():
    summary = monitor.backtest(study(experience={"year_weights": {"2020": 0}})).summary
    assert summary["backtest"]["years"] == [2016, 2017, 2018, 2019, 2021]


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"years": [2010]}, "cannot predict 2010.*Choose from 2011, "),
        ({"years": [2030]}, "cannot predict 2030"),
        ({"origins": [2015]}, r"need a \[trend\]"),
        ({"years": [2015], "horizon": 3}, "Keep one kind"),
    ],
)
@pytest.mark.parametrize("job", [monitor.check, monitor.backtest])
def test_impossible_settings_are_explained(job, section, message):
    with pytest.raises(InputError, match=message):
        job(study(backtest=section))


def test_one_year_cannot_be_backtested():
    settings = study()
    settings["experience"]["file"] = settings["experience"]["file"].query("year == 2020")
    with pytest.raises(InputError, match="at least two calendar years"):
        monitor.backtest(settings)


@pytest.mark.sampler
def test_the_default_model_follows_a_drift_and_its_folds_are_kept():
    update = {"chain_length": 500, "priors": {"level": {"distribution": "normal", "mean": -0.4, "sd": 0.2}}}
    settings = study(0.02, update=update, backtest={"years": [2021]})
    first, again = (monitor.backtest(settings).summary for _ in range(2))
    assert first["diagnostics"]["passed"]
    assert first["backtest"]["model"]["log_score"] > first["backtest"]["recent_ratio"]["log_score"]
    assert (again["backtest"], again["reused"]) == (first["backtest"], ["mortality posterior before 2021"])


def test_the_alternatives_on_uk_pensioners_are_those_of_a_separate_calculation():
    experience = {"file": shared("data/cmi_male_pensioners_1983-2003.csv"), "ages": [60, 95]}
    settings = {"experience": experience, "basis": {"table": "soa:836"}, "update": {"model": "poisson-gamma"}}
    scores = monitor.backtest(settings | {"backtest": {"years": list(range(1995, 2004, 2))}}).summary[
        "backtest"
    ]
    for name, coverage, score in (
        ("table", 0.04, -56.8),
        ("model", 0.17, -18.2),
        ("recent_ratio", 0.33, -9.0),
    ):
        assert scores[name]["coverage"] == pytest.approx(coverage, abs=0.01)
        assert scores[name]["log_score"] == pytest.approx(score, rel=0.01)
