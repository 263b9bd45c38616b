"""From a path to bytes, and from bytes to text."""

import codecs
import re
from pathlib import Path

from models.errors import InputError
from monitor.inputs import limits

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
)


def read_bytes(path: Path, limit: int | None = None) -> bytes:
    """A file's contents, if it exists and is no larger than `limit` (by default that for data files)."""
    try:
        if not path.is_file():
            fault = "is not a file" if path.exists() else "does not exist"
            raise InputError(
                f"{path} {fault}. Check the path; in a study it is relative to the study's folder."
            )
        remedy = "Leave out the rows and columns that are not needed."
        limits.check_limit(path.name, path.stat().st_size, limit or limits.FILE_BYTES, "bytes", remedy)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Close it in other programs.") from None


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text, with "\\n" ending its lines, and the name of its encoding.

    A byte-order mark decides, then `encoding`. Otherwise it is UTF-8 if it can be, or else Windows-1252.
    """
    declared = (
        next((label for mark, label in MARKS if data.startswith(mark)), None) or encoding or _wide(data)
    )
    for label in [declared] if declared else ["UTF-8", "Windows-1252"]:
        try:
            text = data.decode(label).lstrip("\ufeff")
        except LookupError:
            raise InputError(f'{name}: `encoding` "{label}" is unknown. Try "utf-8" or "cp1250".') from None
        except UnicodeError:
            continue
        if "\0" not in text:
            return (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text), label
    raise InputError(
        f"{name} is not text in {declared or 'UTF-8, UTF-16 or Windows-1252'}. "
        "Save it as UTF-8, or name its `encoding`."
    )


def as_utf8(data: bytes, name: str, encoding: str | None = None) -> tuple[bytes, str]:
    """As `decode`, but giving UTF-8, and without a copy of a file that is plain ASCII."""
    if encoding is None and data.isascii() and b"\0" not in data:
        return (data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data), "UTF-8"
    text, label = decode(data, name, encoding)
    return text.encode(errors="replace"), label


def encoding_doubts(data: bytes, name: str, label: str) -> tuple[str, ...]:
    """Windows-1252 is only a last resort, and its languages seldom have runs of accents."""
    if label != "Windows-1252" or not re.search(rb"[\xc2-\xc5][\x80-\xbf]|[\x81-\xff]{4}", data):
        return ()
    return (f"{name} was read as Windows-1252, but some of its text looks garbled. Set `encoding`.",)


def _wide(data: bytes) -> str | None:
    """UTF-16 without a mark shows in its zero bytes, one in each Latin character."""
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) <= len(data[:400]) // 4:
        return None
    return "UTF-16-BE" if even > odd else "UTF-16-LE"
