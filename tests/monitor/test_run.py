"""The whole job with the closed-form model, from the command and from a script."""

import hashlib
import json
import os
import subprocess
import sys
import tomllib
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import monitor
from models.bayes.verdict import Check, Diagnostics
from monitor import pipeline
from monitor.findings import Findings
from monitor.outputs import Outputs
from monitor.report.page import Page
from tests.studies import STUDY, TRUE_FACTOR, command, members, write_study


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    assert command("run", write_study(folder), "--out", folder / "out") == 0
    return folder


@pytest.fixture(scope="module")
def summary(folder):
    return json.loads((folder / "out" / "summary.json").read_text())


def test_the_update_recovers_the_simulated_truth(summary):
    groups = summary["experience"]["groups"]
    assert sum(group["deaths"] for group in groups.values()) == (members()["status"] == "dead").sum()
    for sex, group in groups.items():
        adjustment, prior = summary["adjustment"][sex], 1 / 0.3**2
        assert adjustment["mean"] == pytest.approx((prior + group["deaths"]) / (prior + group["expected"]))
        assert abs(adjustment["mean"] - TRUE_FACTOR) < 3 * adjustment["sd"]
    assert summary["answers"][0].startswith("The assumption does not hold")


def test_the_liability_rises_and_its_variance_adds_up(summary):
    pensions = summary["liabilities"]["pensions"]
    assert pensions["basis_value"] < pensions["mean"] < pensions["quantiles"]["0.995"]
    assert sum(pensions["variance"].values()) == pytest.approx(pensions["sd"] ** 2)
    assert pensions["simulated"]["sd"] == pytest.approx(pensions["sd"], rel=0.1)
    assert (
        pensions["variance"]["level"] > 0 == pensions["variance"]["trend"] == pensions["variance"]["interest"]
    )


def test_the_result_records_how_it_was_made(folder, summary):
    hashes = {file["name"]: file["sha256"] for file in summary["inputs"]}
    assert set(hashes) == {"study.toml", "members.csv", "soa:3534", "soa:3533"}
    assert hashes["members.csv"] == hashlib.sha256((folder / "members.csv").read_bytes()).hexdigest()
    assert (summary["seed"], summary["settings"]["update"]["prior_cv"]) == (3, 0.3)
    assert summary["files"] == sorted(path.name for path in (folder / "out").iterdir())


def test_every_output_holds_the_same_figures(folder, summary):
    pensions = summary["liabilities"]["pensions"]
    sheet = pd.read_excel(folder / "out" / "results.xlsx", "Liabilities", engine="openpyxl").set_index(
        "figure"
    )
    assert sheet.loc["mean", "value"] == pytest.approx(pensions["mean"])
    with xr.open_datatree(folder / "out" / "results.nc") as stored:
        assert np.quantile(stored["liabilities"]["total"], 0.995) == pytest.approx(
            pensions["quantiles"]["0.995"]
        )
    assert f"{pensions['mean'] / 1e6:.1f} million" in (folder / "out" / "report.html").read_text("utf-8")


def test_no_output_names_a_member(folder):
    book = openpyxl.load_workbook(folder / "out" / "results.xlsx")
    cells = str([list(sheet.values) for sheet in book]).encode()
    for content in [cells, *(path.read_bytes() for path in (folder / "out").iterdir())]:
        assert b"SIM0" not in content


@pytest.mark.sampler
def test_the_draws_open_in_arviz(folder, summary):
    import arviz

    table = arviz.summary(arviz.from_netcdf(str(folder / "out" / "results.nc")), kind="stats", round_to=6)
    means = sorted(group["mean"] for group in summary["adjustment"].values())
    assert sorted(table["mean"].astype(float)) == pytest.approx(means, abs=0.01)


def test_the_updated_table_reads_back_as_a_basis(folder, summary):
    study = monitor.load_study(
        folder / "study.toml", basis={"table": "out/assumption.csv"}, experience=None, update=None
    )
    again = monitor.run(study).total
    assert again.mean == pytest.approx(summary["liabilities"]["pensions"]["mean"], rel=2e-3)


def test_a_script_with_a_dataframe_gets_the_figures_of_the_command(summary):
    study = tomllib.loads(STUDY)
    frame = members().copy()
    study["experience"]["file"] = study["liability"][0]["file"] = frame
    result = monitor.run(study)
    assert result.summary["liabilities"] == summary["liabilities"]
    assert "SIM0" not in json.dumps(result.summary)
    pd.testing.assert_frame_equal(frame, members())
    assert result.answers[0] in " ".join(repr(result).split())
    assert "<table" in result._repr_html_()
    assert result.to_dataframe("adjustment")["group"].tolist() == ["M", "F"]
    assert len(result.plot("liabilities").axes) == 2


def test_a_closed_form_study_never_imports_pymc_and_ignores_the_thread_count(folder, summary):
    script = (
        "import json, sys, monitor\n"
        "result = monitor.run('study.toml')\n"
        "result.save('again')\n"
        "assert not {'pymc', 'pytensor', 'arviz', 'nutpie'} & set(sys.modules)\n"
    )
    subprocess.run(
        [sys.executable, "-c", script], cwd=folder, env=os.environ | {"NUMBA_NUM_THREADS": "1"}, check=True
    )
    assert json.loads((folder / "again" / "summary.json").read_text()) == summary


def test_users_text_stays_text(tmp_path):
    labels = ["=1+1", "<b>$x_$</b>"]
    table = members().assign(branch=np.resize(labels, len(members())))
    text = STUDY.replace('by = ["sex"]', 'by = ["branch"]').replace("Simulated scheme", "<script>x</script>")
    monitor.run(write_study(tmp_path, text.replace('"pensions"', '"@SUM(A1)/b"'), table)).save(
        tmp_path / "out"
    )
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "<script>" not in report and labels[1] not in report and "&lt;b&gt;$x_$" in report
    assert set(pd.read_csv(tmp_path / "out" / "assumption.csv")["branch"]) == {"'=1+1", labels[1]}
    cells = [
        cell
        for sheet in openpyxl.load_workbook(tmp_path / "out" / "results.xlsx")
        for row in sheet
        for cell in row
    ]
    assert {cell.data_type for cell in cells if cell.value in ("=1+1", "@SUM(A1)/b")} == {"s"}
    assert "=1+1" in monitor.read_basis(tmp_path / "out" / "assumption.csv").grouping.attributes["branch"]


def test_check_prints_the_reconciliation_and_writes_nothing(tmp_path, capsys):
    assert command("check", write_study(tmp_path)) == 0
    printed = capsys.readouterr().out
    assert all(part in printed for part in ("4,000 rows read", "date is 2024-12-31.", '"poisson-gamma"'))
    assert len(list(tmp_path.iterdir())) == 2


def test_a_bad_row_is_one_message_with_status_2(tmp_path, capsys):
    table = members().astype({"birth_date": str})
    table.loc[6, "birth_date"] = "1950-02-30"
    assert command("run", write_study(tmp_path, table=table), "--out", tmp_path / "out") == 2
    message = capsys.readouterr().err
    assert all(part in message for part in ("members.csv", "row 8", "birth_date", "1950-02-30"))
    assert not (tmp_path / "out").exists()


def test_failed_diagnostics_give_status_3_and_a_report_that_says_so(folder, monkeypatch):
    failed = Diagnostics(sampler=(Check("R-hat", 1.3, "at most 1.01", passed=False),))
    evaluate = pipeline.evaluate
    monkeypatch.setattr(
        pipeline, "evaluate", lambda inputs: evaluate(inputs).adding(Findings(diagnostics={"x": failed}))
    )
    assert command("run", folder / "study.toml", "--out", folder / "failed") == 3
    summary = json.loads((folder / "failed" / "summary.json").read_text())
    assert summary["diagnostics"]["passed"] is False
    assert summary["answers"][0].startswith("Do not rely")


def test_init_writes_a_study_that_checks_and_never_overwrites(tmp_path):
    members().to_csv(tmp_path / "members.csv", index=False)
    arguments = ("init", tmp_path / "members.csv", "--out", tmp_path / "study.toml")
    assert (command(*arguments), command("check", tmp_path / "study.toml"), command(*arguments)) == (0, 0, 2)


def test_tables_finds_a_published_table(capsys):
    assert command("tables", "pri-2012", "retiree") == 0
    assert "soa:3534" in capsys.readouterr().out.split()


def test_help_imports_nothing_heavy():
    script = "import sys, monitor.cli; assert not {'numpy', 'pandas', 'pydantic'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_users_own_models_module_is_named_in_the_error(tmp_path):
    (tmp_path / "models.py").touch()
    finished = subprocess.run(
        [sys.executable, "-c", "import monitor"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "hidden by" in finished.stderr and "models.py" in finished.stderr


def test_a_column_of_monthly_amounts_and_a_garbled_study_bring_warnings(tmp_path):
    table = members().rename(columns={"amount": "Monthly pension"})
    study = write_study(tmp_path, table=table)
    text = STUDY.replace('"amount"', '"Monthly pension"').replace("Simulated scheme", "Пенсионеры")
    study.write_bytes(text.encode("cp1251"))
    garbled, monthly = monitor.check(study).warnings
    assert "Save it as UTF-8" in garbled
    assert "taken as a yearly amount" in monthly


def test_study_keys_in_the_report_are_set_as_code_and_still_escaped():
    page = Page("Title", "", ["Raise `draws<b>`."], [], [])
    assert "Raise <code>draws&lt;b&gt;</code>." in page.html()


def test_a_result_never_replaces_a_file_that_it_was_made_from(folder, capsys):
    """A second run would otherwise update the updated table, and count the same deaths twice."""
    table = folder / "out" / "assumption.csv"
    before, study = table.read_bytes(), folder / "adopted.toml"
    study.write_text(STUDY.replace('{ M = "soa:3534", F = "soa:3533" }', '"out/assumption.csv"'), "utf-8")
    assert command("run", study, "--out", folder / "out") == 2
    assert command("update", study, "--history", folder / "history", "--out", folder / "out") == 2
    assert capsys.readouterr().err.count("assumption.csv, which a new result") == 2
    with pytest.raises(monitor.InputError, match="Copy that file"):
        monitor.run(monitor.load_study(study, liability=None)).save(folder / "out")
    assert table.read_bytes() == before and not (folder / "history").exists()


def test_saving_builds_one_summary_and_leaves_further_files_to_the_user(folder, tmp_path, monkeypatch):
    built, summary = [], Outputs.summary.fget
    monkeypatch.setattr(Outputs, "summary", property(lambda self: built.append(1) or summary(self)))
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    result = monitor.backtest(folder / "study.toml")
    assert result.save("~/out", also={"mine.toml": b"mine"}) == tmp_path / "out" / "report.html"
    assert len(built) == 1
    result.save("~/out")
    assert (tmp_path / "out" / "mine.toml").read_bytes() == b"mine"


def test_warnings_name_their_file_and_reach_a_script(tmp_path, capsys):
    twice = pd.concat([members(), members()[members()["status"] == "alive"][:1]])
    study = write_study(tmp_path, STUDY.replace('file = "members.csv"\namount', 'file = "paid.csv"\namount'))
    twice.to_csv(tmp_path / "paid.csv", index=False)
    result = monitor.run(study)
    for shown in (repr(result), result._repr_html_()):
        assert "Warning: paid.csv: An id is in force more than once" in shown
    assert command("check", study) == 0
    assert "ready to run, with 1 warning above" in capsys.readouterr().out


def test_progress_must_be_a_function(folder):
    with pytest.raises(monitor.InputError, match="such as print"):
        monitor.run(folder / "study.toml", progress=True)


def test_an_old_extract_under_a_new_valuation_date_brings_a_warning(folder):
    def warnings(day, table):
        changes = {"study": {"valuation_date": day}, "experience": {"file": table}, "liability": None}
        return " ".join(monitor.check(monitor.load_study(folder / "study.toml", **changes)).warnings)

    table = members()
    assert "The last death is on 2024-12" in warnings("2025-03-31", table)
    assert "The last death" not in warnings("2025-01-20", table)
    by_year = table["exit_date"].dt.to_period("Y").dt.start_time.clip(lower=table["entry_date"])
    rounded = table.assign(exit_date=by_year.where(table["exit_date"].notna()))
    assert "The last death" not in warnings("2024-12-31", rounded[table["entry_date"] < "2019-01-02"])


def test_the_data_and_their_reconciliation_show_themselves(tmp_path):
    table = members().copy()
    table.loc[table.index[:3], "sex"] = None
    path = write_study(tmp_path, table=table)
    study = monitor.load_study(path, experience={"bad_rows": "exclude"}, liability=None)
    observed = monitor.check(study).observed
    rows = replace(observed.reconciliation, name="<b>.csv")
    (axes,) = rows.plot(Figure().add_subplot()).axes
    assert [bar.get_width() for bar in axes.patches][:2] == [rows.used, 3]
    assert sum(bar.get_width() for bar in axes.patches) == len(table)
    assert "&lt;b&gt;.csv" in rows._repr_html_() and "3 rows (2, 3, 4)" in observed._repr_html_()
    totals = observed.to_dataframe().groupby("group")[["deaths", "expected"]].sum()
    (axes,) = observed.plot(Figure().add_subplot()).axes
    np.testing.assert_allclose(axes.lines[0].get_xdata(), totals["deaths"] / totals["expected"])
