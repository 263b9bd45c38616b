"""The history on disk, and the command."""

import json
import shutil
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import monitor
from monitor.history import store
from tests.monitor.history.schemes import (
    QUARTER_END,
    YEAR_END,
    cells,
    census,
    deaths,
    grouped,
    members,
    stored,
)
from tests.studies import command

SAMPLE = Path(__file__).with_name("format_1")
STUDY = """
[experience]
file = "cells.csv"
by = ["sex"]

[basis]
table = { M = "soa:3534", F = "soa:3533" }

[update]
model = "poisson-gamma"
"""

WRITER = """
import os, sys, time
from pathlib import Path

from monitor.history import store

folder, point = Path(sys.argv[1]), sys.argv[2]
history = store.read(Path(sys.argv[3]))


def wait():
    print("here", flush=True)
    time.sleep(600)


def write(path, content, whole=store.write_durably):
    last = store.ARCHIVE in path.name
    whole(path, content[: len(content) // 2] if last and point == "writing" else content)
    if last and point != "written":
        wait()


store.write_durably = write
with store.writing_to(folder):
    store.write(history, folder)
    wait()
"""


def write_study(folder, table):
    table.to_csv(folder / "cells.csv", index=False)
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


@pytest.fixture(scope="module")
def stages(tmp_path_factory):
    """A history after one update, and after two."""
    folder = tmp_path_factory.mktemp("stages")
    monitor.update(grouped(cells([2020])), folder / "one")
    shutil.copytree(folder / "one", folder / "two")
    monitor.update(grouped(cells([2021])), folder / "two")
    return folder


@pytest.fixture
def history(stages, tmp_path):
    return shutil.copytree(stages / "one", tmp_path / "history")


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize(("point", "left"), [("writing", "one"), ("renaming", "one"), ("written", "two")])
def test_a_writer_keeps_others_out_and_its_kill_leaves_a_whole_history_and_no_lock(
    stages, history, point, left
):
    arguments = [sys.executable, "-c", WRITER, history, point, stages / "two"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as writer:
        try:
            assert writer.stdout.readline() == "here\n"
            with pytest.raises(monitor.MonitorError, match="Another update is writing"):
                monitor.update(grouped(cells([2022])), history)
        finally:
            writer.kill()
    assert writer.returncode == -signal.SIGKILL
    assert stored(history) == stored(stages / left)
    assert deaths(monitor.update(grouped(cells([2021])), history)) == cells([2020, 2021])["deaths"].sum()
    assert stored(history) == stored(stages / "two")
    assert not list(history.glob("*.part"))


def test_the_last_update_can_be_undone(stages):
    assert (stages / "two" / store.PREVIOUS).read_bytes() == stored(stages / "one")


def rewrite_index(history, change):
    with zipfile.ZipFile(history / store.ARCHIVE) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    files[store.INDEX] = json.dumps(json.loads(files[store.INDEX]) | change)
    with zipfile.ZipFile(history / store.ARCHIVE, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)


def flip_a_byte(history):
    content = bytearray(stored(history))
    content[len(content) // 2] ^= 1
    (history / store.ARCHIVE).write_bytes(content)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda history: (history / store.ARCHIVE).write_bytes(stored(history)[:-100]), "damaged"),
        (lambda history: (history / store.ARCHIVE).write_bytes(b""), "damaged"),
        (flip_a_byte, "damaged"),
        (lambda history: rewrite_index(history, {"lines": [{}]}), "damaged"),
        (lambda history: rewrite_index(history, {"format": store.FORMAT + 1, "lines": "other"}), "Upgrade"),
    ],
)
def test_a_damaged_or_newer_history_is_refused_untouched(history, spoil, message):
    spoil(history)
    before = stored(history)
    with pytest.raises(monitor.InputError, match=message):
        monitor.update(grouped(cells([2021])), history)
    assert stored(history) == before


def test_a_history_of_the_first_format_can_be_continued(tmp_path):
    """The sample is this study's update as at 31 December 2020, on simulated cells."""
    folder = shutil.copytree(SAMPLE, tmp_path / "sample")
    summary = monitor.update(folder / "study.toml", folder).summary
    assert (summary["history"]["line"], summary["history"]["updates"]) == (1, 2)
    first, second = summary["history"]["periods"]
    assert (first["start"], first["deaths"], second["deaths"]) == ("2020-01-01", 30, 20)
    assert second["predicted"] == pytest.approx(
        second["expected"] * 130 / (100 + first["expected"]), rel=0.01
    )
    assert summary["movement"]["since"] == "2020-12-31"
    assert summary["movement"]["assumption"] > 0


@pytest.mark.parametrize("version", [1, 2])
def test_a_restated_history_of_each_format_is_continued_with_its_predictions(tmp_path, version):
    """The samples hold `cells` for 2020, then 2021 on 500 lives a cell, then 2021 and 2022 on 2,000."""
    shutil.copy(SAMPLE.with_name(f"format_{version}") / "restated.zip", tmp_path / store.ARCHIVE)
    made = [each for entry in store.read(tmp_path).lines[0].entries for each in entry.predictions]
    assert [each.exposure for each in made] == [10_000, 10_000, 20_000, 40_000, 40_000, 80_000]
    assert made[2].mean == pytest.approx(1078.43925)
    history = monitor.update(grouped(cells([2023])), tmp_path).summary["history"]
    assert (history["line"], history["updates"]) == (1, 4)
    assert history["periods"][1]["predicted"] == pytest.approx(4 * made[2].mean)
    assert [each for entry in store.read(tmp_path).lines[0].entries[:3] for each in entry.predictions] == made


def test_a_history_holds_no_member(tmp_path):
    monitor.update(census(YEAR_END, liability={}), tmp_path)
    monitor.update(census(QUARTER_END, liability={}), tmp_path)
    with zipfile.ZipFile(tmp_path / store.ARCHIVE) as archive:
        assert b"SIM0" not in b"".join(map(archive.read, archive.namelist()))
        index = archive.read(store.INDEX).decode()
    assert not any(str(born.date()) in index for born in members()["birth_date"])
    position = store.read(tmp_path).lines[-1].position
    assert position.holdings["pensions"].payments.size < 131
    assert {values.shape for values in position.fitted.cells.values()} == {(9, 2, 131)}


def test_the_command_reports_in_the_history_and_turns_an_alert_into_a_status(history, tmp_path, capsys):
    def everything():
        return {path: path.read_bytes() for path in history.rglob("*") if path.is_file()}

    study = write_study(tmp_path, cells([2021], lambda year, sex: 0.6))
    (history / ".latest.1234abcd.part").mkdir()
    assert command("update", study, "--history", history) == 0
    assert json.loads((history / "latest" / "summary.json").read_text())["alerts"][0]["direction"] == "low"
    assert "New alert: mortality is too low" in (history / "latest" / "report.html").read_text("utf-8")
    assert not list(history.glob("*.part"))
    before = everything()
    assert command("update", study, "--history", history, "--fail-on-alert") == 4
    assert "is unchanged" in capsys.readouterr().out
    assert everything() == before

    (history / store.ARCHIVE).unlink()
    assert command("update", study, "--history", history) == 2
    assert "history.zip is missing" in capsys.readouterr().err


def test_results_may_not_take_the_place_of_the_history(history, tmp_path, capsys):
    assert (
        command("update", write_study(tmp_path, cells([2021])), "--history", history, "--out", history) == 2
    )
    assert "cannot hold the history" in capsys.readouterr().err
