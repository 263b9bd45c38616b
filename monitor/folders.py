"""A folder of results that appears whole or not at all."""

import json
import os
import shutil
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from models.errors import InputError, MonitorError

SUMMARY = "summary.json"


def check_destination(folder: Path) -> None:
    """Refuse, before any long work, a place where results could not go or would displace other things."""
    target = folder.resolve()
    if target.exists() and not target.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the results.")
    if target.is_dir() and any(target.iterdir()) and _earlier_files(target) is None:
        raise InputError(f"{folder} holds other files and no earlier result. Name a new or empty folder.")
    if Path.cwd().is_relative_to(target):
        raise InputError(f"{folder} is replaced whole, so it cannot hold the current folder. Name another.")
    parent = next(path for path in target.parents if path.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"{folder} cannot be made, as {parent} is not a folder that you can write to.")


def protect_inputs(inputs: Iterable[Path], folder: Path, names: Iterable[str] = ()) -> None:
    """Refuse a result that would replace a file which it was made from. `names` are those it will write."""
    replaced = {folder.resolve() / name for name in (*names, *(_earlier_files(folder) or ()))}
    for path in inputs:
        if path.resolve() in replaced:
            raise InputError(
                f"The study reads {path}, which a new result in {folder} would replace. Copy that file out "
                "of the folder and read the copy, or name another folder for the results."
            )


def publish(files: Mapping[str, bytes], folder: Path) -> None:
    """Write `files` beside `folder` and then put them in its place, keeping what a user has added to it."""
    target = folder.resolve()
    staging = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
    previous = target.with_name(f".{target.name}.previous")
    try:
        _recover(target, previous)
        check_destination(folder)
        staging.mkdir(parents=True)
        for name, content in files.items():
            write_durably(staging / name, content)
        if target.exists():
            _keep_additions(target, staging)
            target.rename(previous)
        staging.rename(target)
    except OSError as error:
        reason = error.strerror or error
        raise MonitorError(f"Cannot write to {folder}: {reason}. Any earlier result is unchanged.") from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        with suppress(OSError):  # the next result tries again, and the first fault is the one to report
            _recover(target, previous)


def write_durably(path: Path, content: bytes) -> None:
    """Write a file that is on the disk before any rename makes it visible."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _recover(target: Path, previous: Path) -> None:
    """Finish a swap: drop the earlier result if the new one is in place, and otherwise bring it back."""
    if previous.exists() and target.exists():
        shutil.rmtree(previous, ignore_errors=True)
    elif previous.exists():
        previous.rename(target)


def _keep_additions(target: Path, staging: Path) -> None:
    ours = set(_earlier_files(target) or ()) | {path.name for path in staging.iterdir()}
    shutil.copytree(
        target,
        staging,
        symlinks=True,
        dirs_exist_ok=True,
        ignore=lambda parent, names: ours if Path(parent) == target else (),
    )


def _earlier_files(folder: Path) -> list[str] | None:
    """The files that an earlier result wrote here, or None if there is no such result."""
    try:
        summary = json.loads((folder / SUMMARY).read_text("utf-8"))
        return list(summary["files"]) if "mortality-monitor" in summary["versions"] else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
