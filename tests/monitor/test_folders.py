import errno
import json
from pathlib import Path

import pytest

from models.errors import InputError, MonitorError
from monitor import folders


def result(text, *more):
    files = dict.fromkeys(["report.html", *more], text.encode())
    summary = {"versions": {"mortality-monitor": "0"}, "files": [*files, "summary.json"]}
    return files | {"summary.json": json.dumps(summary).encode()}


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_new_result_replaces_the_old_and_keeps_what_the_user_added(tmp_path):
    out = tmp_path / "new" / "out"
    folders.publish(result("old", "stale.csv"), out)
    (out / "notes").mkdir()
    (out / "notes" / "report.html").write_text("mine")
    folders.publish(result("new"), out)
    assert contents(out) == result("new") | {str(Path("notes/report.html")): b"mine"}
    assert [path.name for path in out.parent.iterdir()] == ["out"]


@pytest.mark.parametrize(
    ("fault", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), MonitorError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
@pytest.mark.parametrize(("owner", "step"), [(folders.os, "fsync"), (Path, "rename")])
def test_a_full_disk_or_an_interrupt_leaves_the_earlier_result_whole(
    tmp_path, monkeypatch, fault, raised, owner, step
):
    folders.publish(result("old"), tmp_path / "out")
    real, calls = getattr(owner, step), []

    def fail_second_call(*arguments):
        calls.append(arguments)
        if len(calls) == 2:
            raise fault
        return real(*arguments)

    monkeypatch.setattr(owner, step, fail_second_call)
    with pytest.raises(raised):
        folders.publish(result("new"), tmp_path / "out")
    assert contents(tmp_path / "out") == result("old")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_a_kill_between_the_two_renames_loses_nothing(tmp_path):
    folders.publish(result("old"), tmp_path / "out")
    (tmp_path / "out" / "notes.txt").write_text("mine")
    (tmp_path / "out").rename(tmp_path / ".out.previous")
    folders.publish(result("new"), tmp_path / "out")
    assert contents(tmp_path / "out") == result("new") | {"notes.txt": b"mine"}


def test_a_place_that_holds_other_things_is_refused(tmp_path):
    (tmp_path / "summary.json").write_text("{}")
    with pytest.raises(InputError, match="holds other files"):
        folders.publish(result("new"), tmp_path)
    with pytest.raises(InputError, match="is a file"):
        folders.publish(result("new"), tmp_path / "summary.json")
    assert contents(tmp_path) == {"summary.json": b"{}"}


def test_a_name_that_the_system_refuses_is_one_message(tmp_path):
    with pytest.raises(MonitorError, match="Cannot write to"):
        folders.publish(result("new"), tmp_path / ("x" * 300))
