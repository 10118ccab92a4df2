"""Finds the header and the rows of a CSV file, however a spreadsheet or a script has saved it."""

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from tlma_ctrl.channel.formats.table import COMMENT_MARKS, ChooseColumns, Table, TableBuilder, column_name, float_or_nan
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.problems import MOST_PROBLEMS_SHOWN, raise_all
from tlma_ctrl.files.text import LEGACY_ENCODING, as_stream, encoding_of, quoted, read_bytes
from tlma_ctrl.limits import MAX_CHANNEL_BYTES, MAX_LINE_CHARACTERS

_DELIMITERS = ",;\t| "
_MOST_LINES_ABOVE_HEADER = 1000
_CELLS_AT_ONCE = 2000  # few enough rows that the garbage collector rarely sees them
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+)")


def _cells(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)


def _bounded_lines(read_line: Callable[[int], str], path: Path) -> Iterator[str]:
    for number in itertools.count(1):
        line = read_line(MAX_LINE_CHARACTERS)
        if len(line) == MAX_LINE_CHARACTERS:
            raise InputError(f"{path}: row {number} is longer than the limit of {MAX_LINE_CHARACTERS} characters")
        if line in ("", "\x1a"):
            return
        yield line


def _find_header(path: Path, lines: Iterable[str], choose: ChooseColumns) -> tuple[int, str, list[str]]:
    """The row number, delimiter and names of the header. A commented one, as numpy writes, is the second choice."""
    commented: tuple[int, str, list[str]] | None = None
    complaint: tuple[int, str] | None = None
    for number, line in enumerate(itertools.islice(lines, _MOST_LINES_ABOVE_HEADER), start=1):
        is_comment = line.lstrip('\ufeff \t"').startswith(COMMENT_MARKS)
        for delimiter in _DELIMITERS if "user" in line.lower() else "":
            names = [column_name(cell) for cell in next(_cells([line.lstrip("\ufeff#%! ")], delimiter), [])]
            if "user" not in names or len(names) < 2:
                continue
            try:
                choose(names)
            except ValueError as error:
                rank = len(names) * (delimiter != " ") * (not is_comment)
                if not complaint or rank > complaint[0]:
                    complaint = rank, f"{path}: row {number}: {error}"
                continue
            if not is_comment:
                return number, delimiter, names
            commented = number, delimiter, names
            break
    # A real header with a wrong column must not be passed over for a comment that lists the right ones.
    if commented and not (complaint and complaint[0]):
        return commented
    raise InputError(
        complaint[1]
        if complaint
        else f"{path}: no header row with a `user` column was found; add that column, or rename it"
    )


def read_table(path: Path, choose: ChooseColumns, most_rows: int) -> Table:
    data = read_bytes(path, MAX_CHANNEL_BYTES)
    encoding = encoding_of(data, path)
    if (data.count(b"\n") or data.count(b"\r")) > most_rows + _MOST_LINES_ABOVE_HEADER:
        raise InputError(f"{path}: the file has more rows than the limit of {most_rows}")
    header_row, delimiter, names = _find_header(path, _bounded_lines(as_stream(data, encoding).readline, path), choose)
    wanted = choose(names)
    if repeated := [name for name in ("user", *wanted) if names.count(name) > 1]:
        raise InputError(f"{path}: row {header_row}: the column {repeated[0]} appears twice; keep one")
    places = [names.index(name) for name in ("user", *wanted)]
    builder, width = TableBuilder(path, wanted), len(names)
    body = itertools.islice(_bounded_lines(as_stream(data, encoding).readline, path), header_row, None)
    reader = _cells(body, delimiter)
    rows: list[list[str]] = []
    lines: list[int] = []

    def flush() -> None:
        columns = [[row[place] for row in rows] for place in places]
        builder.add(lines, columns[0], columns[1:])
        rows.clear()
        lines.clear()

    line = header_row
    try:
        for row in reader:
            first_line, line = line + 1, header_row + reader.line_num  # type: ignore[attr-defined]
            if len(row) != width or not row[places[1]] or row[0][:1] in "#%!/" or line != first_line:
                if _is_blank_or_comment(row, places):
                    continue
                if problem := _shape_problem(row, width, places, line - first_line):
                    builder.problems.append(f"{path}: row {first_line}: {problem}")
                    if len(builder.problems) > MOST_PROBLEMS_SHOWN:
                        raise_all(builder.problems)
                    continue
                row += [""] * (width - len(row))
            rows.append(row)
            lines.append(first_line)
            if len(rows) * width >= _CELLS_AT_ONCE:
                flush()
    except csv.Error as error:
        raise InputError(f"{path}: row {line + 1}: {error}; look for a quote that is not closed") from error
    if rows:
        flush()
    table = builder.finish()
    if encoding == LEGACY_ENCODING:
        _doubt_names(table)
    return table


def _doubt_names(table: Table) -> None:
    """The file was not UTF-8, so names beyond ASCII rest on a guess."""
    guessed = [name for name in table.users if not name.isascii()]
    for name in guessed:
        if "\ufffd" not in name.encode(LEGACY_ENCODING, "replace").decode("utf-8", "replace") and len(guessed) > 1:
            table.problems.append(
                f"{table.path}: user {quoted(name)}: the file mixes UTF-8 with another encoding; save it as UTF-8"
            )
    if guessed:
        table.warnings += (
            "the file is not UTF-8 and was read as Western European; "
            f"if {quoted(guessed[0])} looks wrong, save it as UTF-8",
        )


def _is_blank_or_comment(row: list[str], places: list[int]) -> bool:
    if not "".join(row).strip():
        return True
    is_data = len(row) > max(places) and all(np.isfinite(float_or_nan(row[p].replace(",", "."))) for p in places[1:])
    is_error = len(row) > max(places) and _SPREADSHEET_ERROR.fullmatch(row[0])
    return row[0].startswith(COMMENT_MARKS) and not is_error and not (is_data and places[0] == 0)


def _shape_problem(row: list[str], width: int, places: list[int], extra_lines: int) -> str | None:
    if "".join(row[width:]).strip():
        return (
            f"it has {len(row)} cells and the header {width}; with decimal commas, separate the cells "
            "by semicolons, and name every column"
        )
    # A note may span lines, but an unclosed quote swallows rows of numbers.
    if extra_lines and any(re.search(r"\n.*\d[.,]\d.*\d[.,]\d", cell) for cell in row):
        return "a quote that is not closed swallows the rows below it; close it"
    return None
