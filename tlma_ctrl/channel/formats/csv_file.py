"""Finds the header and the rows of a CSV file, however a spreadsheet or a script has saved it."""

import csv
import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from tlma_ctrl.channel.formats.cells import ChooseColumns, TableBuilder, float_or_nan
from tlma_ctrl.channel.formats.columns import Choice, column_name
from tlma_ctrl.channel.formats.notes import shown
from tlma_ctrl.channel.formats.table import Table
from tlma_ctrl.channel.formats.user_names import COMMENT_MARKS
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.problems import MOST_PROBLEMS_SHOWN, raise_all
from tlma_ctrl.files.text import LEGACY_ENCODING, as_stream, encoding_of, quoted, read_bytes
from tlma_ctrl.limits import MAX_CHANNEL_BYTES, MAX_LINE_CHARACTERS

_DELIMITERS = ",;\t| "
_MOST_LINES_ABOVE_HEADER = 1000
_CELLS_AT_ONCE = 2000  # few enough rows that the garbage collector rarely sees them
_CHARACTERS_AT_ONCE = 1 << 14
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+)")
_HEADER_WORD = re.compile(r"user|position|theta|angle|θ|_re\b|phase", re.IGNORECASE)


class _Header(NamedTuple):
    row: int
    delimiter: str
    spellings: list[str]
    names: list[str]
    choice: Choice


def _cells(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)


def _bounded_lines(stream: TextIO, path: Path) -> Iterator[str]:
    def batches() -> Iterator[list[str]]:
        count = 0
        while text := stream.read(_CHARACTERS_AT_ONCE):
            *lines, last = (text + stream.readline(MAX_LINE_CHARACTERS)).split("\n")
            lines = [line + "\n" for line in lines] + ([] if last in ("", "\x1a") else [last])
            count += len(lines)
            if lines and len(lines[-1]) >= MAX_LINE_CHARACTERS:  # only the last can be longer than a batch
                raise InputError(f"{path}: row {count} is longer than the limit of {MAX_LINE_CHARACTERS} characters")
            yield lines

    return itertools.chain.from_iterable(batches())


def _find_header(path: Path, lines: Iterable[str], choose: ChooseColumns, ignore: Collection[str]) -> _Header:
    """A header with `user` is the first choice. One that is commented out, as numpy writes it, is the last."""
    found: dict[tuple[bool, bool], _Header] = {}
    complaint: tuple[tuple[bool, int], str] | None = None
    for number, line in enumerate(itertools.islice(lines, _MOST_LINES_ABOVE_HEADER), start=1):
        is_comment = line.lstrip('\ufeff \t"').startswith(COMMENT_MARKS)
        for delimiter in _DELIMITERS if _HEADER_WORD.search(line) else "":
            spellings = next(_cells([line.lstrip("\ufeff#%! ")], delimiter), [])
            names = ["" if name in ignore else name for name in map(column_name, spellings)]
            try:
                header = _Header(number, delimiter, spellings, names, choose([name for name in names if name]))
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


def _read_rows(path: Path, body: Iterable[str], header: _Header, builder: TableBuilder) -> set[int]:
    """Returns the columns in which the first rows hold anything."""
    places = {name: header.names.index(name) for names in header.choice for name in names}
    numbers, width = [places[name] for name in header.choice.needed], len(header.names)
    user_is_first = places.get("user") == 0
    reader = _cells(body, header.delimiter)
    rows: list[list[str]] = []
    lines: list[int] = []
    filled: set[int] = set()

    def flush() -> None:
        columns = list(zip(*rows, strict=False))
        if not filled:
            filled.update(place for place, cells in enumerate(columns) if "".join(cells).strip())
        builder.add(lines, {name: columns[place] for name, place in places.items()})
        rows.clear()
        lines.clear()

    line = header_row = header.row
    rows_at_once = _CELLS_AT_ONCE // width
    try:
        for row in reader:
            first_line, line = line + 1, header_row + reader.line_num  # type: ignore[attr-defined]
            if len(row) != width or not row[numbers[0]] or row[0][:1] in "#%!/" or line != first_line:
                if _is_blank_or_comment(row, numbers, user_is_first):
                    continue
                if problem := _shape_problem(row, width, line - first_line):
                    builder.problems.append(f"{path}: row {first_line}: {problem}")
                    if len(builder.problems) > MOST_PROBLEMS_SHOWN:
                        raise_all(builder.problems)
                    continue
                row += [""] * (width - len(row))
            rows.append(row)
            lines.append(first_line)
            if len(rows) >= rows_at_once:
                flush()
    except csv.Error as error:
        raise InputError(f"{path}: row {line + 1}: {error}; look for a quote that is not closed") from error
    if rows:
        flush()
    return filled


def read_table(path: Path, choose: ChooseColumns, most_rows: int, ignore: Collection[str] = ()) -> Table:
    data = read_bytes(path, MAX_CHANNEL_BYTES)
    encoding = encoding_of(data, path)
    if (data.count(b"\n") or data.count(b"\r")) > most_rows + _MOST_LINES_ABOVE_HEADER:
        raise InputError(f"{path}: the file has more rows than the limit of {most_rows}")
    header = _find_header(path, _bounded_lines(as_stream(data, encoding), path), choose, ignore)
    read = [name for names in header.choice for name in names]
    if repeated := [name for name in (*header.choice.labels, *header.choice.needed) if header.names.count(name) > 1]:
        raise InputError(f"{path}: row {header.row}: the column {repeated[0]} appears twice; keep one")
    lines, builder = _bounded_lines(as_stream(data, encoding), path), TableBuilder(path, header.choice)
    titles = list(itertools.islice(lines, header.row))[:-1]
    filled = _read_rows(path, lines, header, builder)
    del data, lines  # the text is larger than its numbers, and need not be held while they are joined
    table = builder.finish()
    table.titles, table.unused = titles, [name for name in header.names if name and name not in read]
    for place, (name, spelling) in enumerate(zip(header.names, header.spellings, strict=True)):
        if spelling.strip() and (name not in read or header.names.index(name) != place):
            table.notes.left_out.append(shown(spelling.strip()))
        elif not spelling.strip() and place in filled:
            table.notes.left_out.append(f"the unnamed column {place + 1}")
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
        table.notes.warn(
            "the file is not UTF-8 and was read as Western European; "
            f"if {quoted(guessed[0])} looks wrong, save it as UTF-8"
        )


def _is_blank_or_comment(row: list[str], numbers: list[int], user_is_first: bool) -> bool:
    if not "".join(row).strip():
        return True
    is_whole = len(row) > max(numbers)
    is_data = is_whole and all(np.isfinite(float_or_nan(row[place].replace(",", "."))) for place in numbers)
    is_error = is_whole and _SPREADSHEET_ERROR.fullmatch(row[0])
    return row[0].startswith(COMMENT_MARKS) and not is_error and not (is_data and user_is_first)


def _shape_problem(row: list[str], width: int, extra_lines: int) -> str | None:
    if "".join(row[width:]).strip():
        return (
            f"it has {len(row)} cells and the header {width}; "
            "with decimal commas, separate the cells by semicolons, and name every column"
        )
    # A note may span lines, but an unclosed quote swallows rows of numbers.
    if extra_lines and any(re.search(r"\n.*\d[.,]\d.*\d[.,]\d", cell) for cell in row):
        return "a quote that is not closed swallows the rows below it; close it"
    return None
