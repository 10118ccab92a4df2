"""Reads a scan that is a folder of Touchstone files, one for each position, or for each position and user."""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Complexes, Floats, Indices
from tlma_ctrl.channel.formats.carrier import ROUNDING, describe_choice, in_ghz
from tlma_ctrl.channel.formats.columns import in_mm
from tlma_ctrl.channel.formats.notes import Notes, counted, shown
from tlma_ctrl.channel.formats.samples import Samples
from tlma_ctrl.channel.formats.scan_names import Pattern, ScanFile, find_files
from tlma_ctrl.channel.formats.touchstone import Reading, read_touchstone
from tlma_ctrl.channel.formats.touchstone_header import Options
from tlma_ctrl.channel.sweep import SweptSamples
from tlma_ctrl.errors import InputError, listed
from tlma_ctrl.files.problems import MOST_PROBLEMS_SHOWN, raise_all
from tlma_ctrl.files.text import quoted
from tlma_ctrl.geometry import SPEED_OF_LIGHT_MM_S

_UNMEASURED = 2e-10  # analysers write 0, or -200 dB, for what they did not measure

Entry = tuple[int, int]


class Numbering(NamedTuple):
    """Where numbered files were measured: at a step, or at each of a list."""

    step_mm: float | None = None
    first_mm: float = 0.0
    positions_mm: Sequence[float] | None = None


def _entry(user: str, parameter: str) -> Entry:
    match = re.fullmatch(r"S([1-9])([1-9])|S([1-9]\d?)[_,]([1-9]\d?)", parameter.strip().upper(), re.ASCII)
    if not match:
        raise InputError(f"user {quoted(user)}: {quoted(parameter)} is no S-parameter; write S21, or S1_12 past port 9")
    row, column = (int(number) - 1 for number in match.groups() if number)
    return row, column


def _spelt(entry: Entry) -> str:
    return f"S{entry[0] + 1}{'_' if max(entry) > 8 else ''}{entry[1] + 1}"


def _require_own_entries(pattern: Pattern, entries: Mapping[str, Entry]) -> None:
    owners: dict[Entry, str] = {}
    for user, entry in entries.items():
        if not pattern.has_users and owners.setdefault(entry, user) != user:
            raise InputError(
                f"{pattern.path}: users {shown(owners[entry])} and {shown(user)} both name {_spelt(entry)}, "
                "so they would be one user. With one scan per user, put {user} in the pattern, "
                "as in scan/user{user}_x{position_mm}.s2p"
            )


def _numbered_positions_mm(pattern: Pattern, numbers: Floats, numbering: Numbering, notes: Notes) -> Floats:
    distinct = np.unique(numbers)
    extent = f"from {distinct[0]:.0f} to {distinct[-1]:.0f}"
    if numbering.positions_mm is not None:
        if len(distinct) != len(numbering.positions_mm):
            raise InputError(
                f"{pattern.path}: the files have {len(distinct)} numbers, {extent}, "
                f"and `positions` has {len(numbering.positions_mm)}; give one for each number"
            )
        return np.array(numbering.positions_mm)[np.searchsorted(distinct, numbers)]
    if numbering.step_mm is None:
        raise InputError(
            f"{pattern.path}: the files are numbered {extent}; say where they were measured. "
            "Beside `touchstone`, give `position_step: 5 mm` and `first_position: -90 mm`, or a list `positions`"
        )
    if (gaps := np.flatnonzero(np.diff(distinct) > 1)).size:
        notes.warn(
            f"no file has the number {listed([f'{number + 1:.0f}' for number in distinct[gaps]], 4)}, "
            "so that position is taken to be missing; if the numbers skip and the rail did not, list the `positions`"
        )
    notes.remarks.append(
        f"File number {distinct[0]:.0f} is at {numbering.first_mm:g} mm, and each next one {numbering.step_mm:+g} mm."
    )
    return np.asarray(numbering.first_mm + (numbers - distinct[0]) * numbering.step_mm)


def _fault(reading: Reading, user: str, entry: Entry) -> str | None:
    whose = f"{_spelt(entry)} of user {shown(user)}"
    if max(entry) >= len(reading.matrix):
        return f"it has {len(reading.matrix)} ports and no finite {whose}; correct `users` or the file"
    if abs(reading.matrix[entry]) < np.inf:
        return None
    fault = reading.faults.get(entry) or next(iter(reading.faults.values()), "this is not a finite number")
    return f"line {reading.line}, {whose}: {fault}"


class _Trace:
    """One user's S-parameter, file by file."""

    def __init__(self, user: str, entry: Entry) -> None:
        self.user, self.entry = user, entry
        self.files: list[int] = []
        self.gains: list[complex] = []
        self.frequencies_hz: list[float] = []
        self._measured: list[str] = []
        self.swept: list[tuple[Floats, Indices, Complexes]] = []  # for each file, as in `Reading`

    def add(self, file: int, reading: Reading, notes: Notes) -> None:
        if not self.files:
            transmissions = np.abs(reading.matrix - np.diag(reading.matrix.diagonal())) > _UNMEASURED
            self._measured = [_spelt((row, column)) for row, column in np.argwhere(transmissions)]
            if self.entry[0] == self.entry[1] and self._measured:
                notes.warn(
                    f"{_spelt(self.entry)} of user {shown(self.user)} is a reflection, not a path between two ports; "
                    f"the files also hold {listed(self._measured, 4)}"
                )
        self.files.append(file)
        self.gains.append(reading.matrix[self.entry])
        self.swept.append((reading.swept_hz, reading.steps, reading.matrices[:, *self.entry].copy()))
        self.frequencies_hz.append(reading.frequency_hz)

    def check(self, pattern: Pattern, files: Sequence[ScanFile]) -> None:
        if np.abs(self.gains).max() <= _UNMEASURED:
            instead = f"; the files hold {listed(self._measured, 4)}" if self._measured else ""
            raise InputError(
                f"{pattern.path}: {_spelt(self.entry)} of user {shown(self.user)} is zero in every file, "
                f"so it was not measured{instead}. Correct `users`"
            )
        usual_hz = sorted(self.frequencies_hz)[len(self.files) // 2]
        for file, hz in zip(self.files, self.frequencies_hz, strict=True):
            if abs(hz - usual_hz) > ROUNDING * usual_hz:
                raise InputError(
                    f"{files[file].path}: the files were swept at different frequencies, this one at {in_ghz(hz)} "
                    f"and others at {in_ghz(usual_hz)}; measure all alike"
                )


def read_scan(
    base: Path,
    text: str,
    users: Mapping[str, str],
    wavelength_mm: float,
    *,
    numbering: Numbering | None = None,
    options: Options | None = None,
    ignore: Collection[str] = (),
) -> Samples:
    """Read a file for each position.

    `text` is the pattern of the names, from the folder `base`. `users` gives each one's S-parameter.
    """
    pattern, notes, carrier_hz = Pattern(base, text, list(users)), Notes(), SPEED_OF_LIGHT_MM_S / wavelength_mm
    traces = [_Trace(user, _entry(user, parameter)) for user, parameter in users.items()]
    _require_own_entries(pattern, {trace.user: trace.entry for trace in traces})
    files = find_files(pattern, ignore, notes)
    numbers = np.array([file.number for file in files])
    if pattern.place == "index":
        positions_mm = _numbered_positions_mm(pattern, numbers, numbering or Numbering(), notes)
    elif numbering:
        raise InputError(f"{pattern.path}: a step or a list of positions goes with {{index}} in the pattern only")
    else:
        positions_mm = in_mm(pattern.place, numbers, wavelength_mm)
    problems: dict[str, list[Path]] = {}
    is_sweep = False
    for number, file in enumerate(files):
        try:
            reading = read_touchstone(file.path, carrier_hz, notes, options)
            is_sweep |= len(reading.steps) > 1
            for trace in traces:
                if file.user in (None, trace.user):
                    if fault := _fault(reading, trace.user, trace.entry):
                        raise ValueError(fault)
                    trace.add(number, reading, notes)
        except InputError:
            raise
        except ValueError as error:
            problems.setdefault(str(error), []).append(file.path)
            if len(problems) > MOST_PROBLEMS_SHOWN // 6:
                break
    raise_all([_once(paths, problem) for problem, paths in problems.items()])
    for trace in traces:
        trace.check(pattern, files)
    _note_carrier([trace.frequencies_hz[0] for trace in traces], is_sweep, carrier_hz, notes)
    return Samples(
        [positions_mm[trace.files] for trace in traces],
        [np.array(trace.gains) for trace in traces],
        list(users),
        notes,
        lambda user, sample: shown(files[traces[user].files[sample]].path.name),
        sweep=_sweep_of(traces, positions_mm),
    )


def _sweep_of(traces: list[_Trace], positions_mm: Floats) -> SweptSamples | None:
    """Return the scan's sweep, if all its files were swept alike."""
    hz, steps, _ = traces[0].swept[0]
    others = (other_hz for trace in traces for other_hz, _, _ in trace.swept)
    if len(hz) < 2 or any(len(each) != len(hz) or np.abs(each - hz).max() > ROUNDING * hz[-1] for each in others):
        return None
    gains = [list(np.array([gain for _, _, gain in trace.swept]).T) for trace in traces]
    return SweptSamples(hz, steps, [[positions_mm[trace.files]] * len(hz) for trace in traces], gains)


def _once(paths: list[Path], problem: str) -> str:
    others = f" (and in {counted(len(paths) - 1, 'more file')})" if paths[1:] else ""
    return f"{paths[0]}: {problem}{others}"


def _note_carrier(used_hz: list[float], is_sweep: bool, carrier_hz: float, notes: Notes) -> None:
    notes.carrier = describe_choice("the files", used_hz) if is_sweep else f"{in_ghz(used_hz[0])}, as the files say"
    for hz in used_hz:
        if abs(hz - carrier_hz) > ROUNDING * carrier_hz:
            notes.warn(f"the nearest swept frequency, {hz / 1e9:.6f} GHz, is used")
