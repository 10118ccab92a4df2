"""Reads one Touchstone file per rail position, through scikit-rf."""

import io
import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from tlma_ctrl.channel.base import Complexes
from tlma_ctrl.channel.formats.columns import FREQUENCY_TOLERANCE, in_mm
from tlma_ctrl.channel.formats.sample_files import Samples
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.text import quoted, read_text
from tlma_ctrl.limits import MAX_TOUCHSTONE_BYTES, MAX_TOUCHSTONE_FILES, MAX_USERS

_PLACEHOLDER = re.compile(r"\{(position_(?:mm|cm|m|um|lambda))\}")
_NUMBER = r"([-+]?\d+(?:\.\d+)?)"


def _files(pattern: Path, wavelength_mm: float) -> dict[Path, float]:
    parts = _PLACEHOLDER.split(pattern.name)
    if len(parts) != 3:
        raise InputError(f"{pattern}: mark where the file name holds the position, as in scan/x_{{position_mm}}.s4p")
    before, column, after = parts
    matcher = re.compile(re.escape(before) + _NUMBER + re.escape(after), re.IGNORECASE | re.ASCII)
    try:
        names = sorted(path.name for path in pattern.parent.iterdir())
    except OSError as error:
        raise InputError(f"{pattern.parent}: cannot list the folder ({error.strerror})") from error
    found = {pattern.parent / name: float(match[1]) for name in names if (match := matcher.fullmatch(name))}
    for name in names:
        if (
            name.lower().startswith(before.lower())
            and name.lower().endswith(after.lower())
            and before
            and pattern.parent / name not in found
        ):
            raise InputError(
                f"{pattern.parent / name}: the name holds no position such as -12.5; rename or move the file"
            )
    if not 2 <= len(found) <= MAX_TOUCHSTONE_FILES:
        raise InputError(f"{pattern}: {len(found)} files match; from 2 to the limit of {MAX_TOUCHSTONE_FILES} must")
    return dict(zip(found, in_mm(column, np.array(list(found.values())), wavelength_mm).tolist(), strict=True))


def _matrix_at(path: Path, frequency_hz: float) -> tuple[Complexes, float]:
    try:
        # Not skrf.Network, which first tries to unpickle the file.
        from skrf.io.touchstone import Touchstone
    except ImportError as error:
        raise InputError(
            "Touchstone files need scikit-rf; install it with `pip install 'tlma-ctrl[touchstone]'`"
        ) from error
    text = read_text(path, MAX_TOUCHSTONE_BYTES)
    ports = re.findall(r"\.[a-z](\d+)p$", path.name.lower()) + re.findall(r"\[number of ports\]\s*(\d+)", text.lower())
    if any(len(count) > 3 or int(count) > MAX_USERS + 1 for count in ports):
        raise InputError(f"{path}: it has more ports than the limit of {MAX_USERS + 1}")
    stream = io.StringIO(text)
    stream.name = path.name
    try:
        with warnings.catch_warnings(action="ignore"):
            frequencies_hz, matrices = Touchstone(stream).get_sparameter_arrays()
        nearest = int(np.abs(frequencies_hz - frequency_hz).argmin())
    except Exception as error:  # scikit-rf raises many kinds for a damaged file
        raise InputError(f"{path}: this is not a readable Touchstone file ({error}); export it again") from error
    if not abs(frequencies_hz[nearest] / frequency_hz - 1) <= FREQUENCY_TOLERANCE:
        raise InputError(
            f"{path}: its nearest frequency is {frequencies_hz[nearest] / 1e9:.6g} GHz, "
            "and array.frequency is "
            f"{frequency_hz / 1e9:.6g} GHz; they must agree to {FREQUENCY_TOLERANCE:.1%}"
        )
    return matrices[nearest], float(frequencies_hz[nearest])


def _entry(user: str, parameter: str) -> tuple[int, int]:
    match = re.fullmatch(r"S([1-9])([1-9])|S([1-9]\d?)[_,]([1-9]\d?)", parameter.strip().upper(), re.ASCII)
    if not match:
        raise InputError(f"user {quoted(user)}: {quoted(parameter)} is no S-parameter; write S21, or S1_12 past port 9")
    row, column = (int(number) - 1 for number in match.groups() if number)
    return row, column


def read_touchstone(pattern: Path, users: Mapping[str, str], frequency_hz: float, wavelength_mm: float) -> Samples:
    entries = [_entry(user, parameter) for user, parameter in users.items()]
    files = _files(pattern, wavelength_mm)
    rows, used_hz = [], set()
    for path in files:
        matrix, found_hz = _matrix_at(path, frequency_hz)
        for parameter, entry in zip(users.values(), entries, strict=True):
            if max(entry) >= len(matrix) or not np.isfinite(matrix[entry]):
                raise InputError(
                    f"{path}: it has {len(matrix)} ports and no finite {parameter}; correct `users` or the file"
                )
        rows.append([matrix[entry] for entry in entries])
        used_hz.add(found_hz)
    if max(used_hz) - min(used_hz) > 1:
        raise InputError(f"{pattern}: the files were swept at different frequencies; measure all alike")
    notes = [f"the nearest swept frequency, {found_hz / 1e9:.6f} GHz, is used"] * (abs(found_hz - frequency_hz) > 1)
    return Samples([np.array(list(files.values()))] * len(users), list(np.array(rows).T), list(users), tuple(notes))
