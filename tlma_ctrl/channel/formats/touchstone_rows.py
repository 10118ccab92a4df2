"""Parts a Touchstone file into its header and its rows, and finds where each frequency's numbers begin."""

import re
from pathlib import Path
from typing import NamedTuple

from tlma_ctrl.channel.formats.notes import Notes
from tlma_ctrl.channel.formats.touchstone_header import MOST_PORTS, Keywords, Options, begins_as_options, read_options
from tlma_ctrl.files.text import quoted

_NOISE_ROW_NUMBERS = 5


class Text(NamedTuple):
    options: Options | None
    keywords: Keywords
    headings: str  # the comments above the data
    rows: list[str]
    lines: list[int]


def split_text(text: str, notes: Notes) -> Text:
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
    return Text(_options(option_lines, notes), keywords, "\n".join(headings).lower(), rows, lines)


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


def with_points(rows: list[str]) -> list[str]:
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


def number_of(word: str, line: int) -> float:
    try:
        return float(word.lower().replace("d", "e").replace("_", "?"))
    except ValueError:
        raise ValueError(f"line {line}: {quoted(word)} is no number; correct it, or begin a comment with !") from None


def count_ports(path: Path, keywords: Keywords, counts: list[int]) -> int:
    ports = keywords.ports
    if ports is None and (suffix := re.fullmatch(r"\.[a-z]([0-9]+)p", path.suffix.lower())):
        ports = int(suffix[1])
    if ports is None:  # only a row that begins with a frequency has an odd count
        end = next((row for row in range(1, len(counts)) if counts[row] % 2), len(counts))
        ports = round((sum(counts[:end]) // 2) ** 0.5)
    if not 1 <= ports <= MOST_PORTS:
        raise ValueError(f"it has {ports} ports; it must have from 1 to the limit of {MOST_PORTS}")
    return ports


def record_starts(text: Text, rows: list[str], counts: list[int], ports: int) -> list[int]:
    """Return the row at which each frequency begins, and last the row after the data."""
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
            number_of(word, text.lines[starts[-1]])
        raise ValueError(
            f"line {text.lines[starts[-1]]}: this frequency has {held} numbers, and {ports} ports need {width}; "
            "the file is cut off, or its name gives the wrong number of ports"
        )
    return [*starts, len(counts)]
