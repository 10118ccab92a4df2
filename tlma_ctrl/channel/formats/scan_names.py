"""Finds the files of a scan, and the position and user that each one's name gives."""

import fnmatch
import os
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tlma_ctrl.channel.formats.notes import Notes, counted, shown
from tlma_ctrl.errors import InputError, listed
from tlma_ctrl.files.problems import raise_all
from tlma_ctrl.limits import MAX_TOUCHSTONE_FILES

# A format, as in {position_mm:.1f}, may be left in from the script that wrote the files.
_MARK = re.compile(r"(\{[^{}]*\}|\*+|\?)")
_PLACES = ("position_mm", "position_cm", "position_m", "position_um", "position_lambda", "index")
_DIGITS = r"(?:\d+(?:[.,]\d*|p\d+)?|\.\d+)(?:e[-+]?\d{1,3})?"
_NUMBER = rf"(?:np\.float\d\d\()? *(?P<number>(?:[-+\u2212]|minus|neg|m)?{_DIGITS}) *\)??"
# A wildcard must not take a number's sign or first digits, and the m before it may end a word.
_NUMBER_AFTER_WILDCARD = rf"(?<![-+\u2212\d.,])(?P<number>[-+\u2212]?{_DIGITS})"
_MOST_WILDCARDS = 3
_TOUCHSTONE = re.compile(r".*\.([a-z]\d+p|snp|ts)\b.*", re.IGNORECASE)
_FLAGS = re.IGNORECASE | re.ASCII


class ScanFile(NamedTuple):
    path: Path
    number: float
    user: str | None


def _field(mark: str) -> str:
    return re.split("[:!]", mark[1:-1])[0].strip().lower() if mark.startswith("{") else mark[0]


class Pattern:
    """Such as `scan/{user}/x_{position_mm}_*.s2p`, from the folder `base`."""

    def __init__(self, base: Path, text: str, users: Sequence[str]) -> None:
        self.path, self.users = base / text, users
        parts = Path(text).parts
        fixed = next((depth for depth, part in enumerate(parts) if _MARK.search(part)), len(parts) - 1)
        self.folder, self._parts = base.joinpath(*parts[:fixed]), parts[fixed:]
        self._pieces = [piece for piece in _MARK.split("/".join(self._parts)) if piece]
        fields = [_field(piece) for piece in self._pieces if _MARK.fullmatch(piece)]
        places = [name for name in fields if name in _PLACES]
        if len(places) != 1 or fields.count("*") > _MOST_WILDCARDS:
            raise InputError(
                f"{self.path}: mark once where the file name holds the position, as in scan/x_{{position_mm}}.s4p, "
                f"or its number, as in scan/meas_{{index}}.s2p; up to {_MOST_WILDCARDS} * may stand for anything else"
            )
        self.place, self.has_users = places[0], "user" in fields
        self.exact, self.greedy = self._compile(".*?", strict=True), self._compile(".*", strict=True)
        self.loose = self._compile(".*?", strict=False)
        self.has_prefix = not _MARK.match(self._parts[-1]) and self.place in self._parts[-1]

    def _compile(self, anything: str, strict: bool) -> re.Pattern[str]:
        fields = [_field(piece) if _MARK.fullmatch(piece) else "" for piece in self._pieces]
        text = ""
        for at, (piece, name) in enumerate(zip(self._pieces, fields, strict=True)):
            if name == self.place and not strict:
                text += "(?P<number>[^/]*)"
            elif name == self.place:
                number = _NUMBER_AFTER_WILDCARD if at and fields[at - 1] == "*" else _NUMBER
                text += r" *(?<!\d)(?P<number>\d{1,15})" if name == "index" else number
                text += r"(?![.,]?\d)" if fields[at + 1 : at + 2] == ["*"] else ""
            elif name == "user":
                choices = "|".join(map(re.escape, sorted(self.users, key=len, reverse=True)))
                ends = r"(?!\d)" if fields[at + 1 : at + 2] == ["*"] else ""
                text += "(?P=user)" if "user" in fields[:at] else rf"(?<!\d)(?P<user>{choices}){ends}"
            else:
                text += {"*": anything, "?": "."}.get(name, re.escape(piece))
        return re.compile(text, _FLAGS)

    def user_in(self, match: re.Match[str]) -> str | None:
        if not self.has_users:
            return None
        return next(user for user in self.users if user.lower() == match["user"].lower())

    def names(self) -> Iterator[str]:
        """Yield every entry as deep as the pattern, and the files above them."""
        waiting = [("", len(self._parts))]
        while waiting:
            above, depth = waiting.pop()
            try:
                entries = list(os.scandir(self.folder / above))
            except (OSError, ValueError) as error:
                reason = getattr(error, "strerror", error)
                raise InputError(f"{self.folder / above}: cannot list the folder ({reason})") from error
            for entry in entries:
                if depth > 1 and not entry.name.startswith(".") and entry.is_dir():
                    waiting.append((f"{above}{entry.name}/", depth - 1))
                else:
                    yield above + entry.name


def _value(text: str) -> float:
    return float(re.sub(r"^(minus|neg|m|\u2212)", "-", text.lower()).replace(",", ".").replace("p", "."))


def _problem(pattern: Pattern, name: str) -> str | None:
    """Tell whether a name that gives no position seems meant to. Calibration files may lie beside `5.s2p`."""
    match = pattern.loose.fullmatch(name)
    if match and (pattern.has_prefix or re.match(r"[-+\u2212]?\.?\d", match["number"])):
        held = "number such as 12" if pattern.place == "index" else "position such as -12.5"
        return f"the name holds no {held}; rename or move the file, or put a * in the pattern for the rest of the name"
    return None


def find_files(pattern: Pattern, ignore: Collection[str], notes: Notes) -> list[ScanFile]:
    """Return the files that fit the pattern. `ignore` holds file names, which may have wildcards."""
    found, problems, others, ignored = [], [], [], []
    for name in sorted(pattern.names()):
        last = name.rpartition("/")[2]
        if last.startswith(".") and not re.match(r"\.\d", last):  # such as macOS's ._x_5.s2p
            continue
        if any(fnmatch.fnmatch(each.lower(), unwanted.lower()) for unwanted in ignore for each in (name, last)):
            ignored.append(name)
        elif match := pattern.exact.fullmatch(name):
            other = pattern.greedy.fullmatch(name)
            if other and other["number"] != match["number"]:
                problems.append(
                    f"{pattern.folder / name}: its number may be {match['number']} or {other['number']}; "
                    "write more of the name in the pattern, in place of a *"
                )
            found.append(ScanFile(pattern.folder / name, _value(match["number"]), pattern.user_in(match)))
        elif problem := _problem(pattern, name):
            problems.append(f"{pattern.folder / name}: {problem}")
        else:
            others.append(name)
    raise_all(problems)
    _require_enough(pattern, found, others)
    passed_over = [name for name in others if _TOUCHSTONE.fullmatch(name) or re.search(r"\d", name)]
    notes.left_out += map(shown, passed_over + ignored)
    if alike := [
        shown(name) for name in passed_over if _TOUCHSTONE.fullmatch(name) and re.search(r"\d", Path(name).stem)
    ]:
        notes.warn(
            f"the pattern leaves out {counted(len(alike), 'Touchstone file')}: {listed(alike, 4)}. "
            "If they belong to the scan, correct their names or the pattern; if not, list them under `ignore`"
        )
    return found


def _require_enough(pattern: Pattern, found: list[ScanFile], others: list[str]) -> None:
    if len(found) > MAX_TOUCHSTONE_FILES:
        raise InputError(f"{pattern.path}: {len(found)} files match, more than the limit of {MAX_TOUCHSTONE_FILES}")
    for user in pattern.users if pattern.has_users else [None]:
        if (count := sum(file.user == user for file in found)) < 2:
            whose = f" for user {shown(user)}" if user else ""
            likeliest = sorted(others, key=lambda name: not _TOUCHSTONE.fullmatch(name))
            holds = listed([shown(name) for name in likeliest], 6) if others else "nothing else"
            raise InputError(
                f"{pattern.path}: {count} files match{whose}, and a scan needs two or more. "
                f"The folder {pattern.folder} holds {holds}. "
                "The pattern may have {position_mm} or {index}, {user}, and * for anything else"
            )
