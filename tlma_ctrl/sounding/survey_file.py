"""survey.csv: a samples table that also says which antenna took each sample, and in which capture."""

import itertools
import os
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from tlma_ctrl.channel.formats.columns import INSTRUMENT_NAN, NO_READING, Choice
from tlma_ctrl.channel.formats.csv_file import read_table
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.output import write_csv
from tlma_ctrl.files.problems import raise_all
from tlma_ctrl.limits import MAX_SAMPLES
from tlma_ctrl.radio.capture import Capture

_DEFAULT, _SIMULATED = Path("survey.csv"), Path("survey-simulated.csv")
_HEADER = ("position_mm", "user", "h_re", "h_im", "antenna", "capture")
_AFRESH = "so it cannot be resumed; survey afresh"


def _columns(names: Collection[str]) -> Choice:
    if missing := [name for name in _HEADER if name not in names]:
        raise ValueError(f"the table has no column {missing[0]}, {_AFRESH}")
    return Choice([name for name in _HEADER if name != "user"], [], ["user"])


def survey_path(given: Path | None, resume: bool, simulated: bool) -> Path:
    """Simulated samples must not take the place of measured ones, which a config may name."""
    if given:
        return given
    return _SIMULATED if simulated and not resume and _DEFAULT.exists() else _DEFAULT


class SurveyFile:
    """It is whole after every capture. A survey that was there before is renamed, never lost."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.older: Path | None = None  # where that survey went
        self.earlier: list[Capture] = []  # what `read` found
        self._ours = False  # whether the file holds nothing but what is written again

    def _first_line(self) -> bytes:
        try:
            if self.path.is_file() or self.path.is_dir():
                with self.path.open("rb") as file:
                    return file.readline(1000)
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}. Choose another place") from error
        return b""

    def _is_as_we_write_it(self) -> bool:
        return self._first_line().strip() == ",".join(_HEADER).encode()

    def require_writable(self) -> None:
        if os.path.exists(self.path) and not os.path.isfile(self.path):
            return  # a pipe or a device
        folder = next(each for each in self.path.absolute().parents if os.path.exists(each))
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InputError(f"cannot write {self.path}: {folder} is no folder that you may write in. Choose another")

    def require_replaceable(self) -> None:
        if self._first_line() and not self._is_as_we_write_it():
            raise InputError(f"{self.path} is no survey, and would be replaced; choose another name with --out")

    def read(self, antennas: int) -> None:
        """Take up the captures so far, of a rig with that many antennas."""
        if not self.path.is_file():
            raise InputError(f"{self.path}: there is no survey to resume; name its file with --out, or survey afresh")
        table = read_table(self.path, _columns, MAX_SAMPLES)
        for name, values in table.columns.items():
            table.flag(name, np.abs(values) > INSTRUMENT_NAN, f"{NO_READING}, {_AFRESH}")
        raise_all(table.problems)
        columns, users = table.columns, len(table.users)
        wired, numbers = np.unique(columns["antenna"]), np.unique(columns["capture"])
        if not np.isin(wired, np.arange(1, antennas + 1)).all():
            raise InputError(f"{self.path}: its antennas are not this rig's, 1 to {antennas}, {_AFRESH}")
        # The reader sorts users whose names are numbers, and the radio does not.
        first_rows = np.unique(table.user_of_row, return_index=True)[1]
        keys = np.column_stack([first_rows[table.user_of_row], columns["antenna"], columns["capture"]])
        shape = len(numbers), len(wired), users
        if not len(keys) == len(np.unique(keys, axis=0)) == np.prod(shape):
            raise InputError(f"{self.path}: not every capture has one row for each antenna and user, {_AFRESH}")
        order = np.lexsort(keys.T).reshape(shape)
        gains, positions_mm = (columns["h_re"] + 1j * columns["h_im"])[order], columns["position_mm"][order[..., 0]]
        self._ours = self._is_as_we_write_it()
        labels = tuple(wired.astype(int).tolist())
        self.earlier = [Capture(labels, x, h) for x, h in zip(positions_mm, gains, strict=True)]

    def _set_older_aside(self) -> None:
        names = (self.path.with_name(f"{self.path.stem}-old-{n}{self.path.suffix}") for n in itertools.count(1))
        try:
            self.older = self.path.rename(next(name for name in names if not name.exists()))
        except OSError as error:
            raise InputError(f"cannot rename the older {self.path}: {error.strerror}. Choose another name") from error

    def write(self, users: Sequence[str], captures: Sequence[Capture]) -> None:
        if not self._ours and self._first_line():
            self._set_older_aside()
        self._ours = True
        rows = (
            (x, user, gain.real, gain.imag, antenna, number)
            for number, each in enumerate(captures, start=1)
            for antenna, x, gains in zip(each.antennas, each.positions_mm.tolist(), each.gains.tolist(), strict=True)
            for user, gain in zip(users, gains, strict=True)
        )
        write_csv(self.path, _HEADER, rows)
