import hashlib
import json

import pytest

import monitor
from monitor import folders
from monitor.demo import job
from tests.studies import command


@pytest.mark.sampler
def test_the_demo_shows_a_shift_and_its_alert_and_can_be_run_again(tmp_path):
    out = tmp_path / "demo"
    assert command("demo", "--out", out) == 0
    summary = json.loads((out / "summary.json").read_text("utf-8"))
    assert "simulated" in summary["name"]
    assert summary["settings"]["update"]["model"] == "dynamic"
    alert = summary["alerts"][0]
    assert (alert["group"], alert["direction"]) == ("all", "low")
    assert abs(int(alert["since"][:4]) - job.SHIFT_YEAR) <= 1
    assert alert["lower"] < job.SHIFTED_FACTOR < alert["upper"]
    assert alert["cost"] > 0
    assert "Alert: mortality is too low" in (out / "report.html").read_text("utf-8")

    # The first new quarter was predicted from the stored posterior, which knew nothing of the shift.
    first = next(period for period in summary["history"]["periods"] if period["predicted"])
    assert first["start"] == f"{job.SHIFT_YEAR}-01-01"
    assert first["predicted"] == pytest.approx(first["expected"], rel=0.08)
    assert summary["history"]["restatements"]
    assert summary["movement"]["assumption"] > 0

    job.check_destination(out)
    again = monitor.update(out / "study.toml", out / "history")
    assert not again.recorded
    assert len(again.history.lines[0].entries) == 3


@pytest.mark.parametrize("name", [job.STUDY, job.MEMBERS, "history/previous.zip"])
def test_a_second_demo_does_not_write_over_what_the_user_changed(tmp_path, name):
    out, rows = tmp_path / "demo", b"rows"
    summary = {"versions": ["mortality-monitor"], "files": [], "inputs": hashlib.sha256(rows).hexdigest()}
    files = {job.STUDY: job._study(), job.MEMBERS: rows, "history/history.zip": b""}
    folders.publish(files | {folders.SUMMARY: json.dumps(summary).encode()}, out)
    job.check_destination(out)
    (out / name).write_text("mine")
    assert command("demo", "--out", out) == 2
    assert (out / name).read_text() == "mine"
