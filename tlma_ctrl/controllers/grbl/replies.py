"""Strict parsing of what GRBL, grblHAL and FluidNC send."""

import re
from typing import Literal, NamedTuple

_STATUS = re.compile(
    r"<(Idle|Run|Hold|Jog|Alarm|Door|Check|Home|Sleep|Tool|Starting)(?::(\d+))?"
    r"\|[MW]Pos:(-?\d+\.\d{3,4}(?:,-?\d+\.\d{3,4}){2,8})((?:\|[$A-Za-z][ -;=?-{]*)*)>",
    re.ASCII,
)
_CODED = re.compile(r"(error|ALARM):(\d{1,3})", re.ASCII)
# Messages, the result of a start-up line, and the log of an ESP32's own libraries.
_MESSAGE = re.compile(r"\[.*\].*|>[ -~]*:(ok|error:\d+)|[EWI] \(\d+\) .*", re.ASCII)
_BANNER = re.compile(r"Grbl(HAL)? \d|[^\[$]*FluidNC", re.ASCII)


class Status(NamedTuple):
    state: str
    substate: int | None
    position_mm: tuple[float, ...]
    pins: str = ""  # the inputs that are active; a limit switch goes by its axis letter
    homed_mask: int | None = None  # by axis; only in grblHAL's full report
    speed: float | None = None  # in mm/min

    @property
    def moving(self) -> bool:
        """Whether it moves or brakes, other than in a homing."""
        braking = (self.state, self.substate) in (("Hold", 1), ("Door", 2), ("Door", 3))
        return braking or self.state in ("Run", "Jog")

    @property
    def paused(self) -> bool:
        """Whether it is at rest, in a state in which it takes no command."""
        return not self.moving and self.state in ("Hold", "Door", "Sleep", "Check", "Tool")


class Line(NamedTuple):
    """A line that is no report. One of the kind `other` is an answer if a question is open, or else damage."""

    kind: Literal["ok", "error", "alarm", "message", "banner", "other"]
    text: str
    code: int = 0


def parse_line(text: str) -> Status | Line:
    if text == "ok":
        return Line("ok", text)
    if match := _STATUS.fullmatch(text):
        pins, homed = re.search(r"\|Pn:(\w+)", match[4]), re.search(r"\|H:\d(?:,(\d+))?", match[4])
        speed = re.search(r"\|FS?:(\d+)", match[4])
        return Status(
            match[1],
            None if match[2] is None else int(match[2]),
            tuple(map(float, match[3].split(","))),
            pins[1] if pins else "",
            int(homed[1] or 0) if homed else None,
            float(speed[1]) if speed else None,
        )
    if match := _CODED.fullmatch(text):
        return Line("error" if match[1] == "error" else "alarm", text, int(match[2]))
    if _MESSAGE.fullmatch(text):
        return Line("message", text)
    return Line("banner" if _BANNER.match(text) else "other", text)
