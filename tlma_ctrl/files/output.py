"""Writes files so that a failure loses nothing, and a user's text stays text."""

import codecs
import csv
import itertools
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from tlma_ctrl.errors import InputError

_INPUT_SUFFIXES = (".yaml", ".yml", ".jsonl", ".npz", ".mat")


def refuse_to_clobber(path: Path, inputs: Iterable[Path | None], flag: str, also: Sequence[str] = ()) -> None:
    """Raise InputError if writing would replace a config, a channel or a run log."""
    if path.is_file() and (
        path.suffix.lower() in (*_INPUT_SUFFIXES, *also)
        or any(each and each.exists() and path.samefile(each) for each in inputs)
    ):
        raise InputError(f"{flag} {path} would replace a file that looks like one of your inputs; choose another name")


@contextmanager
def _replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Either `path` holds all that was written afterwards, or it is as it was."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            with open(path, "wb") as file:  # a pipe or a device
                yield file
            return
        final = Path(os.path.realpath(path))
        draft = final.with_name(f".{final.name[:100]}.{os.getpid()}.tmp")
        final.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if final.exists():
                shutil.copymode(final, draft)
            draft.replace(final)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place") from error


def write_whole(path: str | os.PathLike[str], data: bytes) -> None:
    with _replacing(path) as file:
        file.write(data)


def _cell(value: object) -> object:
    # A spreadsheet would run text that starts like a formula.
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Row by row, so that a table of any length takes no memory."""
    with _replacing(path) as file:
        table = csv.writer(codecs.getwriter("utf-8")(file, "backslashreplace"))
        table.writerow(header)
        table.writerows([_cell(value) for value in row] for row in rows)


def create_unused(path: Path) -> tuple[Path, int]:
    """Open `path` for writing; if it holds data, open NAME-2, NAME-3, ... beside it instead."""
    path.parent.mkdir(parents=True, exist_ok=True)
    flags = os.O_WRONLY | os.O_APPEND | getattr(os, "O_BINARY", 0)
    if path.exists() and not (path.is_file() and path.stat().st_size):
        return path, os.open(path, flags)
    for number in itertools.count(1):
        candidate = path if number == 1 else path.with_name(f"{path.stem}-{number}{path.suffix}")
        try:
            return candidate, os.open(candidate, flags | os.O_CREAT | os.O_EXCL, 0o666)
        except FileExistsError:
            continue
    raise AssertionError("unreachable")
