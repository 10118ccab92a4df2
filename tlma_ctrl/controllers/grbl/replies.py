"""Strict parsing of what GRBL, grblHAL and FluidNC send."""

import re
from typing import Literal, NamedTuple

_STATUS = re.compile(
    r"<(Idle|Run|Hold|Jog|Alarm|Door|Check|Home|Sleep|Tool)(?::(\d+))?"
    r"\|([MW])Pos:(-?\d+\.\d{3,4}(?:,-?\d+\.\d{3,4}){2,8})(?:\|[A-Za-z]+:?[^|<>]*)*>",
    re.ASCII,
)
_CODED = re.compile(r"(error|ALARM):(\d{1,3})", re.ASCII)
_INFO = re.compile(r"\[[ -~]*\]|\$[\w/]+=[ -~]*|>[ -~]*:(ok|error:\d+)", re.ASCII)
_BANNER = re.compile(r"Grbl(HAL)? \d|.*FluidNC", re.ASCII)

ALARM_CAUSES = {
    1: "hit a limit switch",
    2: "was sent beyond a soft limit",
    3: "was reset while moving",
    6: "was reset while homing",
    7: "had its safety door opened while homing",
    8: "could not leave its home switch",
    9: "did not find its home switch (every axis that `$H` moves needs one)",
}


class Status(NamedTuple):
    state: str
    substate: int | None
    position_mm: tuple[float, ...]


class Line(NamedTuple):
    kind: Literal["ok", "error", "alarm", "info", "banner", "damaged"]
    text: str
    code: int = 0


def parse_line(text: str) -> Status | Line | None:
    """None for a line that no firmware sends, which means a damaged one."""
    if match := _STATUS.fullmatch(text):
        substate = None if match[2] is None else int(match[2])
        return Status(match[1], substate, tuple(map(float, match[4].split(","))))
    if text == "ok":
        return Line("ok", text)
    if match := _CODED.fullmatch(text):
        return Line("error" if match[1] == "error" else "alarm", text, int(match[2]))
    if _INFO.fullmatch(text):
        return Line("info", text)
    return Line("banner", text) if _BANNER.match(text) else None
