"""A history on disk: one archive of a JSON index and its arrays, replaced in a single rename."""

import io
import json
import os
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import TypeAdapter

from models.errors import InputError, MonitorError
from monitor.folders import write_durably
from monitor.history.migrations import migrated
from monitor.history.records import History

FORMAT = 2
ARCHIVE, INDEX, LOCK = "history.zip", "index.json", ".lock"
PREVIOUS = "previous.zip"
LATEST, EARLIER = "latest", "earlier"
RESTORE = (
    f"Nothing was changed. Restore {ARCHIVE} from a backup or from {PREVIOUS}, which is one update behind, "
    "or start again in another folder."
)

_HISTORY = TypeAdapter(History)


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Be the only writer. The lock is the operating system's, so it ends with the process that holds it."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the history.")
    lock = FileLock(folder / LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise MonitorError(
            f"Another update is writing to the history in {folder}. Run this one again when it has finished."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot keep a history in {folder}: {error.strerror}. Name another folder."
        ) from None
    try:
        yield
    finally:
        lock.release()


def read(folder: Path) -> History:
    path = folder / ARCHIVE
    if not path.exists():
        if (folder / LATEST).exists() or (folder / PREVIOUS).exists():
            raise InputError(f"{folder} has held a history, but its {ARCHIVE} is missing. {RESTORE}")
        return History()
    content = path.read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            files = {name: archive.read(name) for name in archive.namelist()}
        index = json.loads(files[INDEX])
        if index["format"] <= FORMAT:
            return migrated(_complete(_HISTORY.validate_python(index, context=files)), index["format"])
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, TypeError, ValueError):
        raise InputError(f"{path} is damaged, or is not a history. {RESTORE}") from None
    raise InputError(
        f"{path} has format {index['format']}, and this version reads up to {FORMAT}. Nothing was changed. "
        "Upgrade mortality-monitor."
    )


def write(history: History, folder: Path) -> None:
    """Whenever this is stopped, the folder holds the whole of the old history or of the new."""
    files: dict[str, bytes] = {}
    index = {"format": FORMAT} | _HISTORY.dump_python(history, mode="json", context=files)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in {INDEX: json.dumps(index, indent=1).encode(), **files}.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    try:
        if (folder / ARCHIVE).exists():
            _replace(folder / PREVIOUS, (folder / ARCHIVE).read_bytes())
        _replace(folder / ARCHIVE, content.getvalue())
    except OSError as error:
        raise MonitorError(f"Cannot write to {folder}: {error.strerror}. The history is unchanged.") from None
    _make_rename_durable(folder)


def tidy(folder: Path) -> None:
    """Remove the reports that a killed update left unfinished. Only the writer may call this."""
    for name in (LATEST, EARLIER):
        for unfinished in folder.glob(f".{name}.*.part"):
            shutil.rmtree(unfinished, ignore_errors=True)


def _replace(path: Path, content: bytes) -> None:
    unfinished = path.with_name(f".{path.name}.part")
    try:
        write_durably(unfinished, content)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def _complete(history: History) -> History:
    if not history.lines or history.lines[-1].position is None:
        raise ValueError("there is no last update")
    if not all(line.entries and len(line.ledger) for line in history.lines):
        raise ValueError("a line is empty")
    return history


def _make_rename_durable(folder: Path) -> None:
    with suppress(OSError):  # Windows cannot open a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
