"""Finds the header of a CSV file, and its delimiter, below any titles and comments."""

import csv
import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from tlma_ctrl.channel.formats.cells import ChooseColumns
from tlma_ctrl.channel.formats.columns import Choice, column_name
from tlma_ctrl.channel.formats.user_names import COMMENT_MARKS
from tlma_ctrl.errors import InputError

MOST_LINES_ABOVE_HEADER = 1000
_DELIMITERS = ",;\t| "
_HEADER_WORD = re.compile(r"user|position|theta|angle|θ|_re\b|phase", re.IGNORECASE)


class Header(NamedTuple):
    row: int
    delimiter: str
    spellings: list[str]
    names: list[str]
    choice: Choice


def split_cells(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)


def find_header(path: Path, lines: Iterable[str], choose: ChooseColumns, ignore: Collection[str]) -> Header:
    """Find the header.

    A header with `user` is the first choice. One that is commented out, as numpy writes it, is the last.
    """
    found: dict[tuple[bool, bool], Header] = {}
    complaint: tuple[tuple[bool, int], str] | None = None
    for number, line in enumerate(itertools.islice(lines, MOST_LINES_ABOVE_HEADER), start=1):
        is_comment = line.lstrip('\ufeff \t"').startswith(COMMENT_MARKS)
        for delimiter in _DELIMITERS if _HEADER_WORD.search(line) else "":
            spellings = next(split_cells([line.lstrip("\ufeff#%! ")], delimiter), [])
            names = ["" if name in ignore else name for name in map(column_name, spellings)]
            try:
                header = Header(number, delimiter, spellings, names, choose([name for name in names if name]))
            except ValueError as error:
                rank = "user" in names, len(names) * (delimiter != " ") * (not is_comment)
                if len(names) > 1 and any(rank) and (not complaint or rank > complaint[0]):
                    complaint = rank, f"{path}: row {number}: {error}"
                continue
            if "user" in names and not is_comment:
                return header
            if is_comment or (True, False) not in found:
                found[not is_comment, "user" in names] = header
            break
    # A real header with a wrong column must not be passed over for a comment that lists the right ones.
    if found and (max(found)[0] or not (complaint and complaint[0][1] and complaint[0][0] >= max(found)[1])):
        return found[max(found)]
    if complaint:
        raise InputError(complaint[1])
    raise InputError(
        f"{path}: no header row was found; name the columns in the first row, "
        "as in user,theta,gain_re,gain_im for paths or user,position_mm,h_re,h_im for samples"
    )
