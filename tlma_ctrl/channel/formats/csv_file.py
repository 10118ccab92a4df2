"""Reads the rows of a CSV file, however a spreadsheet or a script has saved it."""

import csv
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from tlma_ctrl.channel.formats.cells import ChooseColumns, TableBuilder, float_or_nan
from tlma_ctrl.channel.formats.columns import column_name
from tlma_ctrl.channel.formats.csv_header import MOST_LINES_ABOVE_HEADER, Header, find_header, split_cells
from tlma_ctrl.channel.formats.notes import shown
from tlma_ctrl.channel.formats.table import Table
from tlma_ctrl.channel.formats.user_names import COMMENT_MARKS
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.problems import MOST_PROBLEMS_SHOWN, raise_all
from tlma_ctrl.files.text import LEGACY_ENCODING, as_stream, encoding_of, quoted, read_bytes
from tlma_ctrl.limits import MAX_CHANNEL_BYTES, MAX_LINE_CHARACTERS

_CELLS_AT_ONCE = 8000
_CHARACTERS_AT_ONCE = 1 << 16
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+)")


def _batches(stream: TextIO, path: Path, rows_above: int = 0) -> Iterator[tuple[int, str]]:
    """Whole lines, many at a time, with the number of rows above them."""
    while text := stream.read(_CHARACTERS_AT_ONCE):
        text = (text + stream.readline(MAX_LINE_CHARACTERS)).removesuffix("\x1a").removesuffix("\n")
        count = text.count("\n") + 1
        if len(text) - text.rfind("\n") > MAX_LINE_CHARACTERS:  # only the last can be longer than a batch
            row = rows_above + count
            raise InputError(f"{path}: row {row} is longer than the limit of {MAX_LINE_CHARACTERS} characters")
        yield rows_above, text
        rows_above += count


def _lines(batches: Iterable[tuple[int, str]]) -> Iterator[str]:
    return itertools.chain.from_iterable([f"{line}\n" for line in text.split("\n")] for _, text in batches)


class _Rows:
    """Hands the cells below a header to a builder."""

    def __init__(self, path: Path, header: Header) -> None:
        self.builder = TableBuilder(path, header.choice)
        self.filled: set[int] = set()  # the columns in which the first rows hold anything
        self._path, self._delimiter, self._width = path, header.delimiter, len(header.names)
        self._places = {name: header.names.index(name) for names in header.choice for name in names}
        self._numbers = [self._places[name] for name in header.choice.needed]

    def read(self, batches: Iterator[tuple[int, str]]) -> None:
        for rows_above, text in batches:
            if '"' in text:  # a quoted cell may span batches
                self._read_each(rows_above, _lines(itertools.chain([(rows_above, text)], batches)))
            elif columns := self._plain_columns(text):
                self._add(range(rows_above + 1, rows_above + 1 + len(columns[0])), columns)
            else:
                self._read_each(rows_above, text.split("\n"))

    def _plain_columns(self, text: str) -> list[list[str]] | None:
        """Most batches hold only full rows of data, and can be cut up at once."""
        mark, period, count = self._delimiter, self._width + 1, text.count("\n") + 1
        # No text holds a NUL, so one can stand for each line's end.
        cells = text.replace("\n", f"{mark}\0{mark}").split(None if mark == " " else mark)
        if len(cells) != count * period - 1 or cells[self._width :: period].count("\0") != count - 1:
            return None
        columns = [cells[place::period] for place in range(self._width)]
        firsts = "".join(columns[0])
        is_plain = not any(each[0] in firsts for each in COMMENT_MARKS) and all(
            map(str.strip, columns[self._numbers[0]])
        )
        return columns if is_plain else None

    def _add(self, lines: Sequence[int], columns: Sequence[Sequence[str]]) -> None:
        if not self.filled:
            self.filled.update(place for place, cells in enumerate(columns) if "".join(cells).strip())
        self.builder.add(lines, {name: columns[place] for name, place in self._places.items()})

    def _read_each(self, rows_above: int, texts: Iterable[str]) -> None:
        reader, problems = split_cells(texts, self._delimiter), self.builder.problems
        width, numbers, line = self._width, self._numbers, rows_above
        cells: list[str] = []
        lines: list[int] = []

        def flush() -> None:
            self._add(lines, [cells[place::width] for place in range(width)])
            cells.clear()
            lines.clear()

        try:
            for row in reader:
                first_line, line = line + 1, rows_above + reader.line_num  # type: ignore[attr-defined]
                if len(row) != width or not row[numbers[0]] or row[0][:1] in "#%!/" or line != first_line:
                    if _is_blank_or_comment(row, numbers, self._places.get("user") == 0):
                        continue
                    if problem := _shape_problem(row, width, line - first_line):
                        problems.append(f"{self._path}: row {first_line}: {problem}")
                        if len(problems) > MOST_PROBLEMS_SHOWN:
                            raise_all(problems)
                        continue
                    row = row[:width] + [""] * (width - len(row))
                cells.extend(row)
                lines.append(first_line)
                if len(cells) >= _CELLS_AT_ONCE:
                    flush()
        except csv.Error as error:
            raise InputError(f"{self._path}: row {line + 1}: {error}; look for a quote that is not closed") from error
        if lines:
            flush()


def read_table(path: Path, choose: ChooseColumns, most_rows: int, ignore: Collection[str] = ()) -> Table:
    data = read_bytes(path, MAX_CHANNEL_BYTES)
    encoding = encoding_of(data, path)
    if (data.count(b"\n") or data.count(b"\r")) > most_rows + MOST_LINES_ABOVE_HEADER:
        raise InputError(f"{path}: the file has more rows than the limit of {most_rows}")
    header = find_header(path, _lines(_batches(as_stream(data, encoding), path)), choose, ignore)
    read = [name for names in header.choice for name in names]
    if repeated := [name for name in (*header.choice.labels, *header.choice.needed) if header.names.count(name) > 1]:
        raise InputError(f"{path}: row {header.row}: the column {repeated[0]} appears twice; keep one")
    stream, rows = as_stream(data, encoding), _Rows(path, header)
    titles = [stream.readline() for _ in range(header.row)][:-1]
    rows.read(_batches(stream, path, header.row))
    del data, stream  # the text is larger than its numbers, and need not be held while they are joined
    table = rows.builder.finish()
    table.titles = titles
    _note_unused(table, header, read, rows.filled)
    if encoding == LEGACY_ENCODING:
        _doubt_names(table)
    return table


def _note_unused(table: Table, header: Header, read: Collection[str], filled: Collection[int]) -> None:
    for place, (name, spelling) in enumerate(zip(header.names, map(str.strip, header.spellings), strict=True)):
        is_read = name in read and header.names.index(name) == place
        if not is_read and (spelling or place in filled):
            table.notes.left_out.append(shown(spelling) if spelling else f"the unnamed column {place + 1}")
            is_ignored = not name and column_name(spelling)
            if not is_ignored and name not in read:
                table.unused.append(name or table.notes.left_out[-1])


def _doubt_names(table: Table) -> None:
    """Warn of names beyond ASCII, which rest on a guess if the file was not UTF-8."""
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
    if not "".join(row).strip() or (len(row) == 1 and row[0].startswith("```")):  # as pasted from Markdown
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
