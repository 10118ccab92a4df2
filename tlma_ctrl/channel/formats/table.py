"""A table of numbers with one row per path or sample, and a user for each row."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tlma_ctrl.channel.base import Floats, Indices
from tlma_ctrl.channel.formats.carrier import (
    FREQUENCY_TOLERANCE,
    ROUNDING,
    OtherCarrier,
    Sweep,
    describe_choice,
    doubt_titles,
    find_sweep,
    names_a_carrier,
)
from tlma_ctrl.channel.formats.columns import INSTRUMENT_NAN, LINEAR_SIZES, NEGATIVE_SIZE, NO_READING, Choice
from tlma_ctrl.channel.formats.notes import Notes, how_to_ignore, shown
from tlma_ctrl.channel.formats.unused import USER
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.problems import MOST_PROBLEMS_SHOWN, raise_all


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Names the file in the ValueErrors of the helpers, which do not know it."""
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error


@dataclass
class Table:
    """`problems` names the cells that could not be read; they hold NaN."""

    path: Path
    choice: Choice
    users: list[str]
    user_of_row: np.ndarray
    lines: Indices
    columns: dict[str, Floats]
    labels: dict[str, Indices] = field(default_factory=dict)  # other than the user
    unused: list[str] = field(default_factory=list)  # columns that are neither read nor set to be ignored
    titles: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)
    row_word: str = "row"
    swept: tuple[Floats, np.ndarray, dict[str, Floats]] | None = None  # each row's Hz, user and cells, before `finish`

    @property
    def names_its_users(self) -> bool:
        return "user" in self.choice.labels

    def place(self, row: int) -> str:
        return f"{self.row_word} {self.lines[row]}"

    def flag(self, column: str, bad: np.ndarray, text: str) -> None:
        for row in np.flatnonzero(bad)[: MOST_PROBLEMS_SHOWN + 1]:
            value = self.columns[column][row]
            found = "this cell" if np.isnan(value) else f"{value:g}"
            whose = f" (user {shown(self.users[self.user_of_row[row]])})" if self.names_its_users else ""
            self.problems.append(f"{self.path}: {self.place(row)}, column {column}: {found} {text}{whose}")

    def finish(self, carrier_hz: float) -> None:
        """Raise every problem found, then keep the rows at the carrier if there is a sweep."""
        for name in self.choice.needed:
            values = self.columns[name]
            self.flag(name, np.isfinite(values) & (np.abs(values) > INSTRUMENT_NAN), f"{NO_READING}; delete the row")
            if name in LINEAR_SIZES:
                self.flag(name, values < 0, NEGATIVE_SIZE)
        if not self.names_its_users:
            self.notes.remarks.append("Nothing names the users, so all the data is one user's.")
            self.problems += [
                f"{self.path}: there is no `user` column, but there is {name}. "
                f"If it tells users apart, name it user; if there is one user, {how_to_ignore(name)}"
                for name in self.unused
                if USER.fullmatch(name)
            ]
        frequencies = self._take_frequencies()
        raise_all(self.problems)
        with about(self.path):
            if sweep := find_sweep(frequencies, carrier_hz, self.notes):
                self.swept = sweep.hz, self.user_of_row, self.columns
                self._keep(self._rows_at_carrier(sweep, carrier_hz))
        doubt_titles(self.titles, carrier_hz, self.notes)

    def _take_frequencies(self) -> dict[str, Floats]:
        frequencies = {}
        for name in list(filter(names_a_carrier, self.columns)):
            values = self.columns[name]
            is_given = np.isfinite(values)
            if is_given.all() or name in self.choice.needed:
                frequencies[name] = values
            elif not is_given.any():
                self.notes.left_out.append(name)
                self.notes.warn(f"{name} holds no number and is not used; if it is no frequency, {how_to_ignore(name)}")
            elif np.ptp(values[is_given]) == 0:  # a spreadsheet may state it in the first row only
                frequencies[name] = values[is_given]
            else:
                self.flag(name, ~is_given, f"is no number; enter the frequency, or {how_to_ignore(name)}")
            del self.columns[name]
        return frequencies

    def _rows_at_carrier(self, sweep: Sweep, carrier_hz: float) -> np.ndarray:
        """Users may have been swept on different grids, so each has its own nearest point."""
        sweep.nearest(carrier_hz)
        kept, chosen_hz = np.zeros(len(self.lines), dtype=bool), []
        for k, user in enumerate(self.users):
            rows = np.flatnonzero(self.user_of_row == k)
            own = Sweep(sweep.name, sweep.values[rows], sweep.hz[rows])
            try:
                chosen_hz.append(float(own.hz[own.nearest(carrier_hz)]))
            except OtherCarrier as error:
                raise ValueError(f"{self.place(rows[0])}, user {shown(user)}: {error}") from error
            is_kept = np.abs(own.hz - chosen_hz[-1]) <= ROUNDING * carrier_hz
            kept[rows[is_kept]] = True
            self._doubt_holes(user, rows, is_kept, own.hz)
        self.notes.carrier = describe_choice(sweep.name, chosen_hz)
        return kept

    def _doubt_holes(self, user: str, rows: Indices, is_kept: np.ndarray, hz: Floats) -> None:
        """Warn of a position or path that has rows at other frequencies only, since it would vanish unseen."""
        key = self.choice.needed[0]
        values = self.columns[key][rows]
        # A full grid needs no search, and its positions may have been read back anew for each frequency.
        counts = np.unique(hz, return_counts=True)[1]
        if is_kept.all() or counts.min() == counts.max() == np.count_nonzero(is_kept):
            return
        is_lost = ~np.isin(values, values[is_kept])
        if not key.startswith("position"):  # another band has other paths
            is_lost &= np.abs(hz / hz[is_kept][0] - 1) <= FREQUENCY_TOLERANCE
        if (lost := np.flatnonzero(is_lost)).size:
            place, value = self.place(rows[lost[0]]), values[lost[0]]
            self.notes.warn(
                f"{place}: user {shown(user)} has no row at the carrier for {key} {value:g}, "
                f"so it is left out ({len(np.unique(values[lost]))} in all); check the frequency there"
            )

    def _keep(self, kept: np.ndarray) -> None:
        self.columns = {name: values[kept] for name, values in self.columns.items()}
        self.labels = {name: values[kept] for name, values in self.labels.items()}
        self.lines, self.user_of_row = self.lines[kept], self.user_of_row[kept]

    def per_user(self, values: np.ndarray) -> list[np.ndarray]:
        return [values[self.user_of_row == k] for k in range(len(self.users))]
