"""Reads the S-parameters at the carrier, and at some frequencies about it, from one Touchstone file.

Every row is counted, and only those are converted. scikit-rf is not used: it refuses valid comments and
option lines, and leaves half of a triangular two-port matrix unset.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Complexes, Floats, Indices
from tlma_ctrl.channel.formats.carrier import FREQUENCY_TOLERANCE, HZ_PER_UNIT, in_ghz
from tlma_ctrl.channel.formats.columns import INSTRUMENT_NAN, LARGEST_DB
from tlma_ctrl.channel.formats.notes import Notes
from tlma_ctrl.channel.formats.touchstone_header import Keywords, Options
from tlma_ctrl.channel.formats.touchstone_rows import (
    Text,
    count_ports,
    number_of,
    record_starts,
    split_text,
    with_points,
)
from tlma_ctrl.channel.sweep import kept_points
from tlma_ctrl.files.text import read_text
from tlma_ctrl.limits import MAX_TOUCHSTONE_BYTES

HOW_TO_GIVE_OPTIONS = "say what the files hold, as in `samples: {touchstone: ..., option_line: GHz S RI R 50}`"
_FORMS_IN_HEADINGS = {
    "ri": re.compile(r"\bre(al)?[ _:(\[]{0,2}s\d|\bs\d\d[ _:(\[]{0,2}re"),
    "db": re.compile(r"\bdb[ _:(\[]{0,2}s\d|\bs\d\d[ _:(\[]{0,2}db"),
}
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?")
_FORM_NAMES = {"ri": "real and imaginary parts", "ma": "magnitude and angle", "db": "dB and angle"}


class Reading(NamedTuple):
    matrix: Complexes  # NaN where `faults` has an entry
    faults: dict[tuple[int, int], str]
    frequency_hz: float
    line: int
    # The points of the sweep that are kept, with NaN for what is no reading. See `kept_points`.
    swept_hz: Floats
    steps: Indices
    matrices: Complexes


def _frequencies_hz(written: Floats, unit: str | None, carrier_hz: float, notes: Notes) -> Floats:
    for name in [unit] if unit else ("ghz", "hz", "mhz", "khz"):
        if np.abs(written * HZ_PER_UNIT[name] / carrier_hz - 1).min() <= FREQUENCY_TOLERANCE:
            if not unit and name != "ghz":
                notes.warn(f"no unit is given, and only {name.upper()} meets the carrier; {HOW_TO_GIVE_OPTIONS}")
            return written * HZ_PER_UNIT[name]
    frequencies_hz = written * HZ_PER_UNIT[unit or ("hz" if written.max() > 1e6 else "ghz")]
    raise ValueError(
        f"its nearest frequency is {in_ghz(frequencies_hz[np.abs(frequencies_hz - carrier_hz).argmin()])}, "
        f"and array.frequency is {in_ghz(carrier_hz)}; they must agree to {FREQUENCY_TOLERANCE:.1%}"
    )


def _form(options: Options | None, headings: str, notes: Notes) -> str:
    if options and options.form:
        return options.form
    headed = next((form for form, pattern in _FORMS_IN_HEADINGS.items() if pattern.search(headings)), None)
    if headed or not options:
        source = "as their column headings say" if headed else "which is the format's default"
        notes.warn(
            f"no option line gives the numbers' form, so they are read as {_FORM_NAMES[headed or 'ma']}, {source}. "
            f"To settle it, {HOW_TO_GIVE_OPTIONS}"
        )
    return headed or "ma"


def _entry_order(text: Text, ports: int, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """Return the row and the column of each pair of numbers."""
    keywords = text.keywords
    if keywords.matrix_format != "full":
        rows, columns = np.triu_indices(ports) if keywords.matrix_format == "upper" else np.tril_indices(ports)
    else:
        rows, columns = np.divmod(np.arange(ports**2), ports)
        if ports == 2 and keywords.two_port_order != "12_21":
            rows, columns = columns, rows
            if not keywords.two_port_order and (keywords.is_version_2 or _heads_s12_first(text.headings)):
                notes.warn(
                    "the order of S21 and S12 is in doubt, and S21 is taken to come first; "
                    "if S12 does, ask for the other one in `users`"
                )
    if not keywords.mixed_modes:
        return rows, columns
    if any(mode[0] != "s" for mode in keywords.mixed_modes):
        notes.warn("the files hold mixed modes: a pair's lower port is its differential mode, the other its common one")
    order = np.array(keywords.port_order(ports))
    return order[rows], order[columns]


def _heads_s12_first(headings: str) -> bool:
    return any(
        0 <= line.find("s11") < line.find("s12") < line.find("s21") < line.find("s22") for line in headings.split("\n")
    )


def _as_scattering(matrix: Complexes, options: Options, keywords: Keywords) -> Complexes:
    """Z, Y, H and G differ in which ports answer with a voltage (1) and which with a current (-1)."""
    ports = len(matrix)
    signs = np.array({"z": [1] * ports, "y": [-1] * ports, "h": [1, -1], "g": [-1, 1]}[options.parameter or ""])
    ohms = np.array(keywords.reference_ohms or [options.ohms] * ports)
    if not len(signs) == len(ohms) == ports or not (ohms > 0).all():
        raise ValueError("its parameters or references do not suit its ports; export S-parameters")
    if keywords.is_version_2:  # version 1 holds them normalised
        matrix = matrix * np.outer(ohms ** (-signs / 2), ohms ** (-signs / 2))
    try:
        return np.asarray(signs[:, None] * np.linalg.solve(matrix + np.eye(ports), matrix - np.eye(ports)))
    except np.linalg.LinAlgError:
        raise ValueError("its parameters have no S-parameters; export S-parameters") from None


def _complex(first: Floats, second: Floats, form: str) -> Complexes:
    size = 10 ** (np.minimum(first, LARGEST_DB) / 20) if form == "db" else first
    return np.asarray(first + 1j * second if form == "ri" else size * np.exp(1j * np.deg2rad(second)))


def _swept_values(records: list[list[str]], form: str) -> Complexes:
    """Return the records' pairs as complex numbers. A fault away from the carrier matters only to a band: it is NaN."""
    words = " ".join(row for record in records for row in record).lower().replace("d", "e").split()
    try:
        numbers = np.array(words, dtype=float)
    except ValueError:
        numbers = np.array([word if _NUMBER.fullmatch(word) else "nan" for word in words], dtype=float)
    numbers = np.where(np.abs(numbers) > INSTRUMENT_NAN, np.nan, numbers).reshape(len(records), -1)
    return _complex(numbers[:, 1::2], numbers[:, 2::2], form)


def _values(first: Floats, second: Floats, form: str) -> tuple[Complexes, dict[int, str]]:
    """Return the pairs as complex numbers, and what is wrong with each that is no reading."""
    values = _complex(first, second, form)
    faults = {}
    for pair, numbers in enumerate(zip(first.tolist(), second.tolist(), strict=True)):
        if marks := [number for number in numbers if INSTRUMENT_NAN < abs(number) < np.inf]:
            faults[pair] = f"{marks[0]:g} is an instrument's mark for no reading; measure it again, or move the file"
        elif not abs(values[pair]) < np.inf:
            faults[pair] = "this is not a finite number; measure it again, or move the file"
        elif form == "ma" and numbers[0] < 0:
            faults[pair] = f"the magnitude {numbers[0]:g} is negative, so the form is not MA; {HOW_TO_GIVE_OPTIONS}"
    values[list(faults)] = np.nan
    return np.asarray(values), faults


def read_touchstone(path: Path, carrier_hz: float, notes: Notes, given: Options | None = None) -> Reading:
    """Read one file.

    `given` stands in for the file's option line. Raises ValueError, with the line where there is one.
    """
    text = split_text(read_text(path, MAX_TOUCHSTONE_BYTES), notes)
    options = given or text.options
    if not text.rows:
        raise ValueError("it holds no data; export it again, or move the file")
    rows = with_points(text.rows)
    counts = [len(row.split()) for row in rows]
    if 0 in counts:
        raise ValueError(f"line {text.lines[counts.index(0)]}: it holds only separators; delete it")
    ports = count_ports(path, text.keywords, counts)
    starts = record_starts(text, rows, counts, ports)
    try:
        written = np.array([rows[row].split(None, 1)[0] for row in starts[:-1]], dtype=float)
    except ValueError:
        written = np.array([number_of(rows[row].split(None, 1)[0], text.lines[row]) for row in starts[:-1]])
    with np.errstate(all="ignore"):
        frequencies_hz = _frequencies_hz(np.nan_to_num(written), options.unit if options else None, carrier_hz, notes)
        misses = np.abs(frequencies_hz - carrier_hz * (1 - 1e-13))
        record = int(misses.argmin())
        if np.count_nonzero(misses == misses[record]) > 1:
            notes.warn("a file holds the carrier more than once; its first row is used")
        span = range(starts[record], starts[record + 1])
        numbers = np.array([number_of(word, text.lines[row]) for row in span for word in rows[row].split()])
        form, (kept, steps) = _form(options, text.headings, notes), kept_points(frequencies_hz, record)
        values, faults = _values(numbers[1::2], numbers[2::2], form)
        swept = _swept_values([rows[starts[each] : starts[each + 1]] for each in kept.tolist()], form)
        swept[steps == 0] = values
        row_of, column_of = _entry_order(text, ports, notes)
        matrices = np.zeros((len(kept), ports, ports), dtype=complex)
        matrices[:, column_of, row_of] = swept  # a triangle's mirror image, which a full matrix overwrites
        matrices[:, row_of, column_of] = swept
        if options and options.parameter not in (None, "s"):
            for i, step in enumerate(steps):
                try:
                    matrices[i] = _as_scattering(matrices[i], options, text.keywords)
                except ValueError:
                    if not step:
                        raise
                    matrices[i] = np.nan
    entries = {(int(row_of[pair]), int(column_of[pair])): fault for pair, fault in faults.items()}
    at_carrier, line = matrices[steps == 0][0], text.lines[span[0]]
    return Reading(at_carrier, entries, float(frequencies_hz[record]), line, frequencies_hz[kept], steps, matrices)
