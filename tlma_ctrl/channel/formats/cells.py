"""Builds a table from cells of text."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from tlma_ctrl.channel.base import Floats
from tlma_ctrl.channel.formats.carrier import hz_in_text, names_a_carrier
from tlma_ctrl.channel.formats.columns import Choice, column_name
from tlma_ctrl.channel.formats.table import Table
from tlma_ctrl.channel.formats.user_names import AS_TYPED, is_blank, name_problem, user_name
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.problems import MOST_PROBLEMS_SHOWN, raise_all
from tlma_ctrl.files.text import quoted
from tlma_ctrl.limits import MAX_USERS

# Given the header's names, says which columns to read, or raises ValueError.
ChooseColumns = Callable[[Collection[str]], Choice]


def float_or_nan(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


class _Labels:
    """Numbers the different names in a column, in the order in which they come."""

    def __init__(self) -> None:
        self.first_lines: dict[str, int] = {}
        self._numbers: dict[str, int] = {}
        self._spellings: dict[str, int] = {}

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> np.ndarray:
        if not self._spellings.keys() >= set(cells):
            for spelling, line in zip(cells, lines, strict=True):
                if spelling not in self._spellings:
                    name = user_name(spelling)
                    self.first_lines.setdefault(name, line)
                    self._spellings[spelling] = self._numbers.setdefault(name, len(self._numbers))
        return np.fromiter(map(self._spellings.__getitem__, cells), np.int32, len(cells))

    def numbers(self) -> np.ndarray:
        """Return each name's own number if all are whole numbers, and otherwise its rank from 1."""
        if all(re.fullmatch(r"-?[0-9]{1,18}", name) for name in self._numbers):
            return np.array([int(name) for name in self._numbers])
        return np.arange(1, len(self._numbers) + 1)


class TableBuilder:
    def __init__(self, path: Path, choice: Choice) -> None:
        self._path, self._choice = path, choice
        self.problems: list[str] = []
        self._labels = {name: _Labels() for name in choice.labels}
        self._users: list[str] = []
        self._lines: list[np.ndarray] = []
        self._parts: dict[str, list[np.ndarray]] = {name: [] for names in choice for name in names}
        self._decimal_marks: dict[str, tuple[int, str]] = {}

    def _at(self, line: int, column: str, text: str) -> str:
        return f"{self._path}: row {line}, column {column}: {text}"

    def add(self, lines: Sequence[int], cells: Mapping[str, Sequence[str]]) -> None:
        self._lines.append(np.fromiter(lines, np.int32, len(lines)))
        for name, labels in self._labels.items():
            self._parts[name].append(labels.add(cells[name], lines))
        if "user" in self._labels:
            self._meet_users(self._labels["user"].first_lines)
        for name in self._choice.needed:
            self._parts[name].append(self._needed_numbers(name, cells[name], lines))
        for name in self._choice.optional:
            self._parts[name].append(_numbers(name, cells[name]))
        if len(self.problems) > MOST_PROBLEMS_SHOWN:
            raise_all(self.problems)

    def _meet_users(self, first_lines: Mapping[str, int]) -> None:
        for name in list(first_lines)[len(self._users) :]:
            if len(self._users) == MAX_USERS:
                text = f"there are more users than the limit of {MAX_USERS}"
                raise InputError(self._at(first_lines[name], "user", text))
            if problem := name_problem(name, self._users):
                self.problems.append(self._at(first_lines[name], "user", problem))
            self._users.append(name)

    def _needed_numbers(self, name: str, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        joined = "\0".join(cells)
        for mark in ".,":
            if mark not in self._decimal_marks and mark in joined:
                self._decimal_marks[mark] = lines[joined.count("\0", 0, joined.index(mark))], name
        values = _numbers(name, cells)
        for row in np.flatnonzero(~np.isfinite(values))[: MOST_PROBLEMS_SHOWN + 1]:
            cell = cells[row].strip()
            found = f"{quoted(cell)} is not a finite number" if cell else "the cell is empty"
            self.problems.append(self._at(lines[row], name, f"{found}; enter a number or delete the row"))
        return values

    def _check_whole(self) -> None:
        if not self._lines:
            raise_all([*self.problems, f"{self._path}: the table has no rows; add some below the header"])
        if len(self._decimal_marks) == 2:
            point_line, point_column = self._decimal_marks["."]
            text = (
                f"this has a comma and row {point_line}, column {point_column} a point, "
                "so one may separate thousands; use one decimal mark and no thousands separator"
            )
            self.problems.append(self._at(*self._decimal_marks[","], text))
        if (antennas := self._labels.get("antenna")) and len(antennas.first_lines) > 1:
            self.problems += [
                self._at(line, "antenna", "the cell is empty; name the antenna in every row")
                for name, line in antennas.first_lines.items()
                if is_blank(name)
            ]

    def finish(self) -> Table:
        self._check_whole()
        lines, names = np.concatenate(self._lines), self._users or ["1"]
        # Each column's parts are freed as it is joined.
        columns = {name: np.concatenate(self._parts.pop(name)) for name in list(self._parts)}
        labels = {name: columns.pop(name) for name in self._labels}
        ordered = sorted(names, key=int) if all(re.fullmatch(r"[0-9]{1,9}", name) for name in names) else names
        ranks = np.array([ordered.index(name) for name in names], dtype=np.int8)
        user_of_row = ranks[labels.pop("user")] if "user" in labels else np.zeros(len(lines), dtype=np.int8)
        labels = {name: self._labels[name].numbers()[ranked] for name, ranked in labels.items()}
        return Table(self._path, self._choice, ordered, user_of_row, lines, columns, labels, problems=self.problems)


def _numbers(name: str, cells: Sequence[str]) -> Floats:
    joined = "\0".join(cells)
    translated = joined.replace(",", ".").replace("\u2212", "-").replace("_", "?")
    plain = cells if translated == joined else translated.split("\0")
    try:
        return np.fromiter(map(float, plain), float, len(plain))
    except ValueError:
        values = {cell: float_or_nan(cell.translate(AS_TYPED)) for cell in set(plain)}
    if names_a_carrier(name) and not name.endswith("hz"):
        values = {cell: hz_in_text(cell) if np.isnan(value) else value for cell, value in values.items()}
    return np.array([values[cell] for cell in plain])


def table_of_rows(
    path: Path, rows: Sequence[tuple[int, dict[str, str]]], choose: ChooseColumns, ignore: Collection[str] = ()
) -> Table:
    """Return the same table from rows written inline in a config, each with its line."""
    named = [{column_name(key): cell for key, cell in row.items()} for _, row in rows]
    every_name = list(dict.fromkeys(name for row in named for name in row))
    names = [name for name in every_name if name not in ignore]
    try:
        choice = choose(names)
    except ValueError as error:
        raise InputError(f"{path}: row {rows[0][0]}: {error}") from error
    if unknown := [name for name in names if not any(name in chosen for chosen in choice)]:
        keys = ", ".join(["user", *choice.needed])
        raise InputError(f"{path}: row {rows[0][0]}: unknown key {quoted(unknown[0])} in a path; use {keys}")
    builder = TableBuilder(path, choice)
    cells = {name: [row.get(name, "").replace("\0", "?") for row in named] for name in names}
    builder.add([line for line, _ in rows], cells)
    table = builder.finish()
    table.notes.left_out += [name for name in every_name if name in ignore]
    return table
