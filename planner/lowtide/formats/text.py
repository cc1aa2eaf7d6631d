"""From a file's bytes to its text: the one place that unpacks, decodes and bounds input."""

import codecs
import gzip
import io
import sys
import zlib
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path

from lowtide.formats.limits import MAX_FILE_BYTES
from lowtide.model.errors import InputError
from lowtide.model.spelling import UNSTATED, Spelling

Note = Callable[[str], None]
STDIN = Path("-")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def source_name(path: Path) -> str:
    """What messages call the file."""
    return "standard input" if path == STDIN else str(path)


def read_text(
    path: Path, spelling: Spelling = UNSTATED, *, note: Note | None = None, limit: int = MAX_FILE_BYTES
) -> str:
    """A file's text, with `\\n` line ends. It may be gzipped. `note` hears when a code page had to be assumed."""
    source = source_name(path)
    try:
        data = _read(path, limit + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{source}: its gzip data is damaged or cut short; fetch it again") from error
    except OSError as error:
        raise InputError(f"{source}: {error.strerror}; check the path") from error
    if len(data) > limit:
        raise InputError(f"{source}: holds more than the limit of {limit // 2**20} MiB; split it")
    if data.startswith(_WORKBOOKS):
        raise InputError(f"{source}: is a workbook or a zip archive; save it as CSV, or unpack it")
    text = _decode(data, source, spelling, note)
    if "\0" in text:
        raise InputError(f"{source}: holds a NUL byte, so it is not text; save it as UTF-8")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").removesuffix("\x1a")  # files joined with `cat` keep a mark each


def _read(path: Path, most: int) -> bytes:
    with nullcontext(sys.stdin.buffer) if path == STDIN else path.open("rb") as file:
        data = _at_most(file.read, most)
    if len(data) < most and data.startswith(b"\x1f\x8b"):
        return _at_most(gzip.GzipFile(fileobj=io.BytesIO(data)).read, most)
    return data


def _at_most(read: Callable[[int], bytes], most: int) -> bytes:
    """In pieces, since one large read would set aside the whole limit."""
    pieces = []
    while most > 0 and (piece := read(min(most, 2**20))):
        pieces.append(piece)
        most -= len(piece)
    return b"".join(pieces)


def _decode(data: bytes, source: str, spelling: Spelling, note: Note | None) -> str:
    known = next((name for mark, name in _MARKS if data.startswith(mark)), spelling.encoding) or _wide(data)
    try:
        return data.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if known:
            raise InputError(f"{source}, line {line}: is not valid {known}; save the file as UTF-8") from None
    if note:
        fix = spelling.advice("encoding", "NAME")
        note(f"{source}, line {line}: read bytes that are not UTF-8 as Windows-1252; if names look wrong, {fix}")
    return data.decode("utf-8", errors="surrogateescape").translate(_STRAY_BYTES)


def _wide(data: bytes) -> str | None:
    """UTF-16 without a mark shows by the zero beside each ASCII character."""
    head = data[:200]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) <= len(head) // 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
