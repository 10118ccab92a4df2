"""The one place where users' files are opened and decoded."""

import codecs
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tlma_ctrl.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHUNK_BYTES = 1 << 20
LEGACY_ENCODING = "cp1252"


@contextmanager
def opened(path: Path) -> Iterator[io.BufferedReader]:
    """Open a file for reading. A failure to open or to read it becomes an InputError."""
    try:
        with path.open("rb") as file:
            yield file
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file; check its name and folder") from error
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror})") from error
    except UnicodeError as error:
        raise InputError(f"{path!r}: this is not a file name") from error


def read_bytes(path: Path, most_bytes: int) -> bytes:
    with opened(path) as file:
        size = os.fstat(file.fileno()).st_size
        data = file.read(size + 1) if size <= most_bytes else b""
        if len(data) > size:  # a pipe, or a file that is still being written
            data += file.read(most_bytes + 1 - len(data))
    if max(size, len(data)) > most_bytes:
        raise InputError(f"{path}: the file is larger than the limit of {most_bytes // 1024**2} MB")
    return data


def _decodes(data: bytes, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for first in range(0, len(data), _CHUNK_BYTES):
            if "\0" in decoder.decode(data[first : first + _CHUNK_BYTES], final=first + _CHUNK_BYTES >= len(data)):
                return False
    except UnicodeError:
        return False
    return True


def encoding_of(data: bytes, path: Path) -> str:
    """Numbers read alike in every Windows code page, so the guess of Western European can only alter names."""
    candidates = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not candidates and data[:200].count(0) > 1:
        candidates = ["utf-16-le" if data[1:200:2].count(0) > data[0:200:2].count(0) else "utf-16-be"]
    if not data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):  # spreadsheet workbooks
        if _decodes(data, encoding := [*candidates, "utf-8"][0]):
            return encoding
        if not candidates and b"\0" not in data:
            return LEGACY_ENCODING
    raise InputError(
        f"{path}: this is not a text file, or it is cut off; save it as UTF-8 text (a workbook as CSV). "
        "A channel's arrays need a name that ends in .npz or .mat"
    )


def as_stream(data: bytes, encoding: str) -> io.TextIOWrapper:
    """Lines end in a newline, whatever they ended in before."""
    return io.TextIOWrapper(io.BytesIO(data), encoding, errors="backslashreplace")


def read_text(path: Path, most_bytes: int) -> str:
    data = read_bytes(path, most_bytes)
    return as_stream(data, encoding_of(data, path)).read().lstrip("\ufeff").rstrip("\x1a")


def quoted(value: object) -> str:
    """Return a user's value for a message: short, and with no control characters."""
    text = str(value)
    return repr(text if len(text) <= 40 else f"{text[:37]}...")
