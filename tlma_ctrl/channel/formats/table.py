"""A table of numbers with a `user` column, built from cells of text."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tlma_ctrl.channel.base import Floats, Indices
from tlma_ctrl.channel.formats.columns import at_carrier, frequency_names, phase_doubts
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.problems import MOST_PROBLEMS_SHOWN, raise_all
from tlma_ctrl.files.text import quoted
from tlma_ctrl.limits import MAX_USERS

_SUMMARY_ROW = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|mean|average")
_INSTRUMENT_NAN = 1e37
COMMENT_MARKS = ("#", "%", "!", "//")

# Given the header's names, says which numeric columns to read, or raises ValueError.
ChooseColumns = Callable[[Collection[str]], list[str]]


@dataclass
class Table:
    """`problems` names the cells that could not be read; they hold NaN."""

    path: Path
    users: list[str]
    user_of_row: Indices
    lines: Indices
    columns: dict[str, Floats]
    problems: list[str]
    warnings: tuple[str, ...] = ()

    def flag(self, column: str, bad: np.ndarray, text: str) -> None:
        for row in np.flatnonzero(bad)[: MOST_PROBLEMS_SHOWN + 1]:
            self.problems.append(_at(self.path, self.lines[row], column, f"{self.columns[column][row]:g} {text}"))

    def finish(self, carrier_hz: float) -> None:
        """Raise every problem found, then keep the rows at the carrier if there is a frequency column."""
        for name, values in self.columns.items():
            self.flag(
                name,
                np.isfinite(values) & (np.abs(values) > _INSTRUMENT_NAN),
                "is an instrument's mark for no reading; delete the row",
            )
        raise_all(self.problems)
        for name in frequency_names(self.columns):
            try:
                kept = at_carrier(name, self.columns.pop(name), carrier_hz)
            except ValueError as error:
                raise InputError(f"{self.path}: {error}") from error
            self.columns = {name: values[kept] for name, values in self.columns.items()}
            self.lines, self.user_of_row = self.lines[kept], self.user_of_row[kept]
        self.warnings += phase_doubts(self.columns)

    def per_user(self, values: np.ndarray) -> list[np.ndarray]:
        return [values[self.user_of_row == k] for k in range(len(self.users))]


def _at(path: Path, line: int, column: str, text: str) -> str:
    return f"{path}: row {line}, column {column}: {text}"


def column_name(text: str) -> str:
    """`Position (mm)` and `position_mm` are one name."""
    text = text.lower().replace("°", " deg").replace("λ", "lambda").replace("θ", "theta")
    return re.sub(r"[^a-z0-9]+", "_", text.replace("µ", "u").replace("μ", "u")).strip("_")


def user_name(text: str) -> str:
    """`1`, `1.0` and `1.000e+00` are one user."""
    name = " ".join(unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\ufeff", "").split())
    if re.fullmatch(r"\+?\d{1,9}([.,]0*)?|\d[.,]\d*[eE]\+?0?\d", name, re.ASCII):
        number = float(name.replace(",", "."))
        return str(int(number)) if number.is_integer() else name
    return name


def _folded(name: str) -> str:
    return name.casefold().replace(" ", "")


class TableBuilder:
    def __init__(self, path: Path, wanted: list[str]) -> None:
        self._path, self._wanted = path, wanted
        self.problems: list[str] = []
        self._users: dict[str, int] = {}
        self._spellings: dict[str, int] = {}
        self._parts: dict[str, list[np.ndarray]] = {name: [] for name in ("user", "line", *wanted)}
        self._decimal_marks: dict[str, tuple[int, str]] = {}

    def add(self, lines: Sequence[int], users: Sequence[str], columns: Iterable[Sequence[str]]) -> None:
        for spelling in dict.fromkeys(users):
            if spelling not in self._spellings:
                self._meet_user(spelling, lines[users.index(spelling)])
        self._parts["user"].append(np.fromiter(map(self._spellings.__getitem__, users), np.intp, len(users)))
        self._parts["line"].append(np.array(lines))
        for name, cells in zip(self._wanted, columns, strict=True):
            self._parts[name].append(self._numbers(name, cells, lines))
        if len(self.problems) > MOST_PROBLEMS_SHOWN:
            raise_all(self.problems)

    def _meet_user(self, spelling: str, line: int) -> None:
        name = user_name(spelling)
        twin = next((other for other in self._users if other != name and _folded(other) == _folded(name)), None)
        if name.lower() in ("", "nan", "n/a", "na", "#n/a", "null", "none"):
            self.problems.append(_at(self._path, line, "user", "the cell is empty; name the user in every row"))
        elif name.startswith(COMMENT_MARKS):
            self.problems.append(
                _at(
                    self._path,
                    line,
                    "user",
                    f"{quoted(name)} may be a name or a row commented out; rename or delete it",
                )
            )
        elif _SUMMARY_ROW.fullmatch(name.lower()):
            self.problems.append(_at(self._path, line, "user", f"{quoted(name)} looks like a summary row; delete it"))
        elif twin:
            self.problems.append(
                _at(
                    self._path,
                    line,
                    "user",
                    f"{quoted(name)} and {quoted(twin)} differ only in case or spacing; spell them alike",
                )
            )
        self._spellings[spelling] = self._users.setdefault(name, len(self._users))
        if len(self._users) > MAX_USERS:
            raise InputError(_at(self._path, line, "user", f"there are more users than the limit of {MAX_USERS}"))

    def _numbers(self, name: str, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        joined = "\0".join(cells)
        for mark in ".,":
            if mark in joined and mark not in self._decimal_marks:
                self._decimal_marks[mark] = lines[joined.count("\0", 0, joined.index(mark))], name
        plain = joined.replace(",", ".").replace("\u2212", "-").replace("_", "?").split("\0")
        try:
            values = np.array(plain, dtype=float)
        except ValueError:
            values = np.array([float_or_nan(cell) for cell in plain])
        for row in np.flatnonzero(~np.isfinite(values))[: MOST_PROBLEMS_SHOWN + 1]:
            found = (
                f"{quoted(cells[row].strip())} is not a finite number" if cells[row].strip() else "the cell is empty"
            )
            self.problems.append(_at(self._path, lines[row], name, f"{found}; enter a number or delete the row"))
        return values

    def finish(self) -> Table:
        if not self._users:
            raise_all([*self.problems, f"{self._path}: the table has no rows; add some below the header"])
        if len(self._decimal_marks) == 2:
            point_line, point_column = self._decimal_marks["."]
            self.problems.append(
                _at(
                    self._path,
                    *self._decimal_marks[","],
                    f"this has a comma and row {point_line}, column {point_column} a point, "
                    "so one may separate thousands; use one decimal mark and no thousands separator",
                )
            )
        names = list(self._users)
        ordered = sorted(names, key=int) if all(re.fullmatch(r"[0-9]{1,9}", name) for name in names) else names
        whole = {name: np.concatenate(parts) for name, parts in self._parts.items()}
        user_of_row = np.array([ordered.index(name) for name in names])[whole.pop("user")]
        return Table(self._path, ordered, user_of_row, whole.pop("line"), whole, self.problems)


def float_or_nan(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def table_of_rows(path: Path, rows: Sequence[tuple[int, dict[str, str]]], choose: ChooseColumns) -> Table:
    """The same table from rows written inline in a config, each with its line."""
    named = [{column_name(key): cell for key, cell in row.items()} for _, row in rows]
    names = list(dict.fromkeys(name for row in named for name in row))
    try:
        wanted = choose(names)
    except ValueError as error:
        raise InputError(f"{path}: row {rows[0][0]}: {error}") from error
    if unknown := [name for name in names if name not in ("user", *wanted)]:
        raise InputError(
            f"{path}: row {rows[0][0]}: unknown key {quoted(unknown[0])} in a path; use {', '.join(wanted)}"
        )
    builder = TableBuilder(path, wanted)
    columns = [[row.get(name, "").replace("\0", "?") for row in named] for name in ("user", *wanted)]
    builder.add([line for line, _ in rows], columns[0], columns[1:])
    return builder.finish()
