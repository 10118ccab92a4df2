"""survey.csv: a samples table that also says which antenna took each sample, and in which capture."""

import itertools
import math
import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from tlma_ctrl.channel.base import Channel
from tlma_ctrl.channel.formats.columns import ARRAY_SUFFIXES, INSTRUMENT_NAN, NO_READING, Choice
from tlma_ctrl.channel.formats.csv_file import read_table
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.output import write_csv
from tlma_ctrl.files.problems import raise_all
from tlma_ctrl.geometry import Geometry
from tlma_ctrl.limits import MAX_ANTENNAS, MAX_SAMPLES
from tlma_ctrl.radio.capture import Capture

_DEFAULT, _SIMULATED = Path("survey.csv"), Path("survey-simulated.csv")
_VERSION = 2  # version 1 has only the first six columns, and is planned as any table of samples is
_SAMPLES = ("position_mm", "user", "h_re", "h_im", "antenna", "capture")
_MARKS = ("array_size", "simulated", "survey_version")
OWN_COLUMNS = ("unix_time_s", *_MARKS)
_VERSION_COLUMN = re.compile(rb"survey[^a-z0-9\n]{1,3}version", re.IGNORECASE)  # however a spreadsheet has spelt it
_AFRESH = "so it is no whole survey; survey afresh"
_SIMULATED_WARNING = "this survey was taken with the simulated radio, so its plan says nothing of a real room"


def _columns(names: Collection[str]) -> Choice:
    marks = _MARKS if "survey_version" in names else ()
    if missing := [name for name in (*_SAMPLES, *marks) if name not in names]:
        raise ValueError(f"the table has no column {missing[0]}, {_AFRESH}")
    return Choice([name for name in (*_SAMPLES, *marks) if name != "user"], list({"unix_time_s"} & {*names}), ["user"])


def survey_path(given: Path | None, resume: bool, simulated: bool) -> Path:
    """Return the file to write. Simulated samples must not take the place of measured ones, which a config may name."""
    if given:
        return given
    return _SIMULATED if simulated and not resume and _DEFAULT.exists() else _DEFAULT


class SurveyFile:
    """A survey's file, which is whole after every capture. A survey that was there before is renamed, never lost."""

    def __init__(self, path: Path, simulated: bool = False) -> None:
        self.path, self.simulated = path, simulated
        self.users: list[str] = []
        self.array_size = 0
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
        return self._first_line().strip().decode("latin-1") in map(",".join, (_SAMPLES, (*_SAMPLES, *OWN_COLUMNS)))

    def require_writable(self) -> None:
        if os.path.exists(self.path) and not os.path.isfile(self.path):
            return  # a pipe or a device
        folder = next(each for each in self.path.absolute().parents if os.path.exists(each))
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InputError(f"cannot write {self.path}: {folder} is no folder that you may write in. Choose another")

    def require_replaceable(self) -> None:
        if self._first_line() and not self._is_as_we_write_it():
            raise InputError(f"{self.path} is no survey, and would be replaced; choose another name with --out")

    def read(self, antennas: int | None = None) -> None:
        """Take up the captures so far. If `antennas` is given, they must be of a rig with that many."""
        if not self.path.is_file():
            raise InputError(f"{self.path}: there is no survey to resume; name its file with --out, or survey afresh")
        table = read_table(self.path, _columns, MAX_SAMPLES)
        for name, values in table.columns.items():
            table.flag(name, np.abs(values) > INSTRUMENT_NAN, f"{NO_READING}, {_AFRESH}")
        raise_all(table.problems)
        columns, users = table.columns, len(table.users)
        wired, numbers = np.unique(columns["antenna"]), np.unique(columns["capture"])
        if (version := columns.get("survey_version", np.ones(1)).max()) > _VERSION:
            raise InputError(f"{self.path}: survey_version {version:g} is of a later release; upgrade tlma-ctrl")
        sizes = columns.get("array_size", np.array([antennas or 0]))
        self.array_size = antennas or int(np.clip(sizes[0], 0, MAX_ANTENNAS))
        if (sizes != self.array_size).any() or not np.isin(wired, np.arange(1, self.array_size + 1)).all():
            raise InputError(f"{self.path}: its antennas are not those of one rig, 1 to {self.array_size}, {_AFRESH}")
        self.simulated |= bool(np.any(columns.get("simulated", 0)))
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
        self.users = [table.users[k] for k in np.argsort(first_rows)]
        times_s = columns.get("unix_time_s", np.full(len(keys), np.nan))[order[:, 0, 0]].tolist()
        self.earlier = [
            Capture(labels, x, h, unix_time_s=None if math.isnan(time_s) else time_s)
            for x, h, time_s in zip(positions_mm, gains, times_s, strict=True)
        ]

    def _set_older_aside(self) -> None:
        names = (self.path.with_name(f"{self.path.stem}-old-{n}{self.path.suffix}") for n in itertools.count(1))
        try:
            self.older = self.path.rename(next(name for name in names if not name.exists()))
        except OSError as error:
            raise InputError(f"cannot rename the older {self.path}: {error.strerror}. Choose another name") from error

    def write(self, users: Sequence[str], captures: Sequence[Capture], array_size: int) -> None:
        if not self._ours and self._first_line():
            self._set_older_aside()
        self._ours = True
        marks = array_size, int(self.simulated), _VERSION
        rows = (
            (x, user, gain.real, gain.imag, antenna, number, each.unix_time_s, *marks)
            for number, each in enumerate(captures, start=1)
            for antenna, x, gains in zip(each.antennas, each.positions_mm.tolist(), each.gains.tolist(), strict=True)
            for user, gain in zip(users, gains, strict=True)
        )
        write_csv(self.path, (*_SAMPLES, *OWN_COLUMNS), rows)


def is_whole_survey(path: Path) -> bool:
    """Return whether a table says that it holds whole captures of one rig, as `survey` writes them."""
    try:
        if path.suffix.lower() in ARRAY_SUFFIXES or not path.is_file():
            return False
        with path.open("rb") as file:
            return bool(_VERSION_COLUMN.search(file.read(1 << 16).replace(b"\0", b"")))
    except OSError:
        return False  # the reader will say why


def surveyed_channel(path: Path, geometry: Geometry, snr_db: float) -> Channel:
    """Return the room of a survey's file as the rig that took it hears it, just as `adapt` fits it."""
    from tlma_ctrl.sounding.fitting import RoomFit  # it pulls in scipy

    file = SurveyFile(path)
    file.read()
    wired = file.earlier[0].antennas
    channel = RoomFit(
        captures=tuple(file.earlier),
        users=file.users,
        snr_db=snr_db,
        geometry=geometry,
        array_size=file.array_size,
        # The field where only unwired antennas go does not matter. Anywhere else, it must have been sampled.
        known_ends=(1 not in wired, file.array_size not in wired),
    ).channel
    if file.array_size != geometry.antennas:
        channel.warnings += (
            f"this survey is of a rig with {file.array_size} antennas, and the config's has {geometry.antennas}, "
            "so the plan takes all its receivers to be wired and equal",
        )
    elif len(wired) < geometry.antennas:
        channel.summary += (f"Only {len(wired)} of {geometry.antennas} antennas are wired, and the rates count those",)
    channel.warnings += (_SIMULATED_WARNING,) if file.simulated else ()
    return channel
