"""A run log as a stream of lines. Memory is bounded by the longest line, whatever the size of the file."""

import io
import itertools
from collections.abc import Generator
from pathlib import Path

from tlma_ctrl.errors import InputError
from tlma_ctrl.files.text import LEGACY_ENCODING, encoding_of, opened

# Of one record. The header of the largest rig, with its plan, takes about a twentieth of each.
MAX_LINE_CHARACTERS = 16_000_000
MAX_LINE_VALUES = 2_000_000
MAX_LINE_OBJECTS = 100_000

_HEAD_BYTES = 64
_PADDING = " \t\n\0\x1a\ufeff"  # a power cut can leave zeros at the end of a file

Lines = Generator[tuple[int, str], None, None]


def _in_right_code_page(line: str) -> str:
    data = line.encode(errors="surrogateescape")
    try:
        return data.decode()
    except UnicodeError:
        return data.decode(LEGACY_ENCODING, errors="backslashreplace")


def _require_bounded(line: str, where: str) -> None:
    objects = line.count("{")
    if (
        len(line) > MAX_LINE_CHARACTERS
        or objects > MAX_LINE_OBJECTS
        or objects + line.count(",") + line.count("[") > MAX_LINE_VALUES
    ):
        raise InputError(f"{where}: this line is overlong; a run log has one record on each line")


def _lines_of(file: io.BufferedReader, path: Path, from_byte: int) -> Lines:
    encoding = encoding_of(file.peek(_HEAD_BYTES)[:_HEAD_BYTES], path)
    narrow = not encoding.startswith(("utf-16", "utf-32"))
    if from_byte:
        if not narrow:
            return
        file.seek(from_byte)
    text = io.TextIOWrapper(file, "utf-8", "surrogateescape") if narrow else io.TextIOWrapper(file, encoding, "replace")
    with text:
        if from_byte:
            text.readline(MAX_LINE_CHARACTERS)
        for number in itertools.count(1):
            line = text.readline(MAX_LINE_CHARACTERS + 1)
            if len(line) > MAX_LINE_OBJECTS:
                _require_bounded(line, f"{path}:{number}")
            if record := (line if line.isascii() or not narrow else _in_right_code_page(line)).strip(_PADDING):
                yield number, record
            if not line.endswith("\n"):  # if the log is still growing, what follows is the rest of this line
                return


def numbered_lines(path: Path, from_byte: int = 0) -> Lines:
    """The lines that are not blank.

    With `from_byte`, they are counted from the first that begins after it; a file in UTF-16 or UTF-32 then gives none.
    """
    with opened(path) as file:
        yield from _lines_of(file, path, from_byte)
