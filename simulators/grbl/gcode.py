"""GRBL's reading of a line of G-code, with its error codes."""

import re
from dataclasses import dataclass, field

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)")
_CODES_BY_GROUP = {"motion": (0, 1, 80), "once": (4, 10, 53), "units": (20, 21), "mode": (90, 91)}
_MODAL_GROUPS = {code: group for group, codes in _CODES_BY_GROUP.items() for code in codes}
# Accepted, but with no effect on a rail of antennas.
_OTHER_CODES = {2, 3, 17, 18, 19, 28, 30, 40, 49, 54, 55, 56, 57, 58, 59, 61, 92, 93, 94}


class GrblError(Exception):
    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code


@dataclass
class Block:
    codes: dict[str, int] = field(default_factory=dict)  # by modal group
    words: dict[str, float] = field(default_factory=dict)


def parse_block(line: str, axis_letters: str) -> Block:
    block, at = Block(), 0
    while at < len(line):
        letter = line[at]
        if not "A" <= letter <= "Z":
            raise GrblError(1)
        number = _NUMBER.match(line, at + 1)
        if not number:
            raise GrblError(2)
        at, value = number.end(), float(number[0])
        if letter == "G":
            if value not in _MODAL_GROUPS and value not in _OTHER_CODES:
                raise GrblError(20)
            group = _MODAL_GROUPS.get(int(value), "other")
            if group in block.codes and group != "other":
                raise GrblError(21)
            block.codes[group] = int(value)
        elif letter not in axis_letters + "FNPSTIJKLR":
            raise GrblError(20)
        elif letter in block.words:
            raise GrblError(25)
        elif letter in "FNPST" and value < 0:
            raise GrblError(4)
        else:
            block.words[letter] = value
    return block
