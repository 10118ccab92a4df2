"""Reads the S-parameters at the carrier from one Touchstone file.

Every row is counted, and only the carrier's is converted. scikit-rf is not used: it refuses valid comments and
option lines, and leaves half of a triangular two-port matrix unset.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.channel.formats.carrier import FREQUENCY_TOLERANCE, HZ_PER_UNIT, in_ghz
from tlma_ctrl.channel.formats.columns import INSTRUMENT_NAN, LARGEST_DB
from tlma_ctrl.channel.formats.notes import Notes
from tlma_ctrl.channel.formats.touchstone_header import MOST_PORTS, Keywords, Options, begins_as_options, read_options
from tlma_ctrl.files.text import quoted, read_text
from tlma_ctrl.limits import MAX_TOUCHSTONE_BYTES

HOW_TO_GIVE_OPTIONS = "say what the files hold, as in `samples: {touchstone: ..., option_line: GHz S RI R 50}`"
_NOISE_ROW_NUMBERS = 5
_FORMS_IN_HEADINGS = {
    "ri": re.compile(r"\bre(al)?[ _:(\[]{0,2}s\d|\bs\d\d[ _:(\[]{0,2}re"),
    "db": re.compile(r"\bdb[ _:(\[]{0,2}s\d|\bs\d\d[ _:(\[]{0,2}db"),
}
_FORM_NAMES = {"ri": "real and imaginary parts", "ma": "magnitude and angle", "db": "dB and angle"}


class Reading(NamedTuple):
    matrix: Complexes  # NaN where `faults` has an entry
    faults: dict[tuple[int, int], str]
    frequency_hz: float
    frequencies: int
    line: int


class _Text(NamedTuple):
    options: Options | None
    keywords: Keywords
    headings: str  # the comments above the data
    rows: list[str]
    lines: list[int]


def _split(text: str, notes: Notes) -> _Text:
    keywords, keyword, is_in_data = Keywords(), "", True
    rows: list[str] = []
    headings, lines, option_lines = [], [], []
    for number, line in enumerate(text.split("\n"), start=1):
        if "!" in line:
            line, _, comment = line.partition("!")
            if not rows:
                headings.append(comment)
        line = line.strip()
        if not line:
            continue
        if is_in_data and line[0] not in "#[%/":
            rows.append(line)
            lines.append(number)
        elif line[0] in "#%/":
            headings.append(line)
            if line[0] == "#" and keyword != "begin information":
                option_lines.append((number, line))
        else:
            value = line.lower()
            if line[0] == "[":
                name, _, value = value[1:].partition("]")
                name = " ".join(name.replace("-", " ").replace("_", " ").split())
                keyword = name if keyword != "begin information" or name == "end information" else keyword
            if keyword in ("noise data", "end"):
                break
            try:
                if keyword not in ("begin information", "end information"):
                    keywords.take(keyword, value.strip())
            except ValueError as error:
                raise ValueError(f"line {number}: {error}") from error
            goes_on = keyword == "reference" and len(keywords.reference_ohms) < (keywords.ports or 0)
            is_in_data = not (goes_on or keyword == "begin information")
    return _Text(_options(option_lines, notes), keywords, "\n".join(headings).lower(), rows, lines)


def _options(option_lines: list[tuple[int, str]], notes: Notes) -> Options | None:
    found, errors = [], []
    for number, line in option_lines:
        try:
            found.append(read_options(line))
        except ValueError as error:
            if begins_as_options(line):
                errors.append(f"line {number}: {error}")
    stated = [options for options in found if options[:3] != (None, None, None)]
    if errors and not stated:
        raise ValueError(errors[0])
    if len(set(stated)) > 1:
        notes.warn("a file has option lines that differ; the first is used, as the format demands")
    return next(iter(stated or found), None)


def _with_points(rows: list[str]) -> list[str]:
    """Commas are decimal marks in a file without points, and otherwise part the numbers."""
    joined = "\n".join(rows)
    if "," not in joined and ";" not in joined and "\u2212" not in joined:
        return rows
    is_decimal = "." not in joined and not re.search(r",\s|,[^\s;]*,", joined)
    if not is_decimal and (mixed := re.search(r"\d,\d+(e[-+]?\d+)?[ \t;]+[-+\d]", joined, re.IGNORECASE)):
        raise ValueError(
            f"{quoted(mixed[0])} has a decimal comma or a thousands separator, and other numbers differ; "
            "write them all with one decimal mark"
        )
    return joined.replace(",", "." if is_decimal else " ").replace(";", " ").replace("\u2212", "-").split("\n")


def _number(word: str, line: int) -> float:
    try:
        return float(word.lower().replace("d", "e").replace("_", "?"))
    except ValueError:
        raise ValueError(f"line {line}: {quoted(word)} is no number; correct it, or begin a comment with !") from None


def _count_ports(path: Path, keywords: Keywords, counts: list[int]) -> int:
    ports = keywords.ports
    if ports is None and (suffix := re.fullmatch(r"\.[a-z]([0-9]+)p", path.suffix.lower())):
        ports = int(suffix[1])
    if ports is None:  # only a row that begins with a frequency has an odd count
        end = next((row for row in range(1, len(counts)) if counts[row] % 2), len(counts))
        ports = round((sum(counts[:end]) // 2) ** 0.5)
    if not 1 <= ports <= MOST_PORTS:
        raise ValueError(f"it has {ports} ports; it must have from 1 to the limit of {MOST_PORTS}")
    return ports


def _record_starts(text: _Text, rows: list[str], counts: list[int], ports: int) -> list[int]:
    """The row at which each frequency begins, and last the row after the data."""
    width = 1 + (2 * ports**2 if text.keywords.matrix_format == "full" else ports * (ports + 1))
    starts: list[int] = []
    held = 0
    for row, count in enumerate(counts):
        if not held:
            is_noise = count == _NOISE_ROW_NUMBERS and ports == 2 and starts and not text.keywords.is_version_2
            if is_noise and set(counts[row:]) == {_NOISE_ROW_NUMBERS}:
                return [*starts, row]
            starts.append(row)
        # In version 1 a pair is never split, so a second odd row is a new frequency.
        is_new = held and count % 2 and count == counts[starts[-1]] > 1 and not text.keywords.is_version_2
        if is_new or held + count > width:
            held = held or count
            break
        held = (held + count) % width
    if held:
        for word in rows[starts[-1]].split():
            _number(word, text.lines[starts[-1]])
        raise ValueError(
            f"line {text.lines[starts[-1]]}: this frequency has {held} numbers, and {ports} ports need {width}; "
            "the file is cut off, or its name gives the wrong number of ports"
        )
    return [*starts, len(counts)]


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


def _entry_order(text: _Text, ports: int, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each pair of numbers."""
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


def _values(first: Floats, second: Floats, form: str) -> tuple[Complexes, dict[int, str]]:
    """With the pairs that are no reading."""
    size = 10 ** (np.minimum(first, LARGEST_DB) / 20) if form == "db" else first
    values = first + 1j * second if form == "ri" else size * np.exp(1j * np.deg2rad(second))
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
    """`given` stands in for the file's option line. Raises ValueError, with the line where there is one."""
    text = _split(read_text(path, MAX_TOUCHSTONE_BYTES), notes)
    options = given or text.options
    if not text.rows:
        raise ValueError("it holds no data; export it again, or move the file")
    rows = _with_points(text.rows)
    counts = [len(row.split()) for row in rows]
    if 0 in counts:
        raise ValueError(f"line {text.lines[counts.index(0)]}: it holds only separators; delete it")
    ports = _count_ports(path, text.keywords, counts)
    starts = _record_starts(text, rows, counts, ports)
    try:
        written = np.array([rows[row].split(None, 1)[0] for row in starts[:-1]], dtype=float)
    except ValueError:
        written = np.array([_number(rows[row].split(None, 1)[0], text.lines[row]) for row in starts[:-1]])
    with np.errstate(all="ignore"):
        frequencies_hz = _frequencies_hz(np.nan_to_num(written), options.unit if options else None, carrier_hz, notes)
        misses = np.abs(frequencies_hz - carrier_hz * (1 - 1e-13))
        record = int(misses.argmin())
        if np.count_nonzero(misses == misses[record]) > 1:
            notes.warn("a file holds the carrier more than once; its first row is used")
        span = range(starts[record], starts[record + 1])
        numbers = np.array([_number(word, text.lines[row]) for row in span for word in rows[row].split()])
        values, faults = _values(numbers[1::2], numbers[2::2], _form(options, text.headings, notes))
        row_of, column_of = _entry_order(text, ports, notes)
        matrix = np.zeros((ports, ports), dtype=complex)
        matrix[column_of, row_of] = values  # a triangle's mirror image, which a full matrix overwrites
        matrix[row_of, column_of] = values
        if options and options.parameter not in (None, "s"):
            matrix = _as_scattering(matrix, options, text.keywords)
    entries = {(int(row_of[pair]), int(column_of[pair])): fault for pair, fault in faults.items()}
    return Reading(matrix, entries, float(frequencies_hz[record]), len(written), text.lines[span[0]])
