"""The option line and the keywords of a Touchstone file, after the IBIS Open Forum's specification, version 2.1."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from tlma_ctrl.channel.formats.carrier import HZ_PER_UNIT
from tlma_ctrl.files.text import quoted
from tlma_ctrl.limits import MAX_USERS

MOST_PORTS = MAX_USERS + 1
_WORDS = {
    **dict.fromkeys(HZ_PER_UNIT, "unit"),
    **dict.fromkeys("syzhg", "parameter"),
    **dict.fromkeys(("ri", "ma", "db"), "form"),
}
_RESISTANCE = re.compile(r"r|ohms?|ω|r?\(?[-+]?[\d.,]+[-+\d.,ej]*\)?(ohms?|ω)?")
_WITHOUT_BEARING = ("number of frequencies", "number of noise frequencies", "network data")


class Options(NamedTuple):
    """None is a word that the line leaves out."""

    unit: str | None = None
    parameter: str | None = None
    form: str | None = None
    ohms: float = 50.0


def _words(line: str) -> list[str]:
    return line.lower().strip().lstrip("#").replace("=", " ").split()


def begins_as_options(line: str) -> bool:
    """Scripts also write comments with #."""
    words = _words(line)
    return sum(word in _WORDS for word in words) > len(words) // 4 and (words[0] in _WORDS or words[0] == "r")


def read_options(line: str) -> Options:
    """Read the option line. The words may come in any order. Raises ValueError for one that is not known."""
    found: dict[str, str] = {}
    ohms = []
    for word in _words(line):
        if word in _WORDS:
            if found.setdefault(_WORDS[word], word) != word:
                raise ValueError(f"the option line has both {found[_WORDS[word]].upper()} and {word.upper()}; keep one")
        elif _RESISTANCE.fullmatch(word):
            ohms += re.findall(r"\d+(?:\.\d*)?(?:e[-+]?\d+)?", word.replace(",", "."))
        else:
            raise ValueError(f"{quoted(word)} is no word of an option line; write one such as `# GHz S RI R 50`")
    return Options(found.get("unit"), found.get("parameter"), found.get("form"), float(ohms[0]) if ohms else 50.0)


@dataclass
class Keywords:
    """What version 2 says in square brackets."""

    ports: int | None = None
    is_version_2: bool = False
    two_port_order: str | None = None
    matrix_format: str = "full"
    reference_ohms: list[float] = field(default_factory=list)
    mixed_modes: list[str] = field(default_factory=list)

    def take(self, keyword: str, value: str) -> None:
        """Take in one keyword. Raises ValueError for a keyword or a value that is not known."""
        wrong = ValueError(f"[{keyword}] cannot be {quoted(value)}; correct it")
        if keyword == "version":
            self.is_version_2 = not value.startswith("1")
        elif keyword == "number of ports":
            if not re.fullmatch(r"[0-9]{1,30}", value):
                raise wrong
            self.ports = int(value)
        elif keyword in ("two port data order", "two port order"):
            if value not in ("12_21", "21_12"):
                raise wrong
            self.two_port_order = value
        elif keyword == "matrix format":
            if value not in ("full", "upper", "lower"):
                raise wrong
            self.matrix_format = value
        elif keyword == "reference":
            try:
                self.reference_ohms += [float(word.replace(",", ".")) for word in value.split()]
            except ValueError:
                raise wrong from None
        elif keyword == "mixed mode order":
            self.mixed_modes += value.split()
        elif keyword not in _WITHOUT_BEARING:
            raise ValueError(f"the keyword {quoted(keyword)} is not known; export the file as Touchstone 1 or 2.0")

    def port_order(self, ports: int) -> list[int]:
        """Return the port of each row.

        A pair's differential mode stands for its lower port, its common mode for the other.
        """
        order = []
        for mode in self.mixed_modes:
            pair = sorted(int(number) - 1 for number in re.findall(r"[0-9]{1,3}", mode))
            order += pair[-1:] if mode.startswith("c") else pair[:1]
        if self.mixed_modes and sorted(order) != list(range(ports)):
            raise ValueError(f"[Mixed-Mode Order] must name each of the {ports} ports; correct it")
        return order or list(range(ports))
