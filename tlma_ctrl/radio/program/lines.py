"""The JSON lines that pass between us and a radio program. No I/O."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from tlma_ctrl.files.text import quoted
from tlma_ctrl.limits import MAX_USERS
from tlma_ctrl.radio.contract import RadioError

_BYTES_PER_GAIN, _SPARE_BYTES = 100, 1024**2
_LONGEST_ERROR = 500
_REPLY_START = re.compile(r"""\{\s*["'](id|h|error)["']\s*:""")


def most_reply_bytes(antennas: int) -> int:
    return _SPARE_BYTES + antennas * MAX_USERS * _BYTES_PER_GAIN


def request_line(number: int, frequency_hz: float, antennas_mm: Sequence[float]) -> bytes:
    return json.dumps({"id": number, "frequency_hz": frequency_hz, "antennas_mm": list(antennas_mm)}).encode() + b"\n"


def _row(antenna: int, entry: object) -> list[complex] | None:
    if entry is None:
        return None
    if isinstance(entry, list) and all(
        isinstance(pair, list) and [type(part) for part in pair] == [float, float] for pair in entry
    ):
        return [complex(*pair) for pair in entry]
    raise RadioError(
        f"the radio program's `h` has the wrong shape or holds no numbers: antenna {antenna} has {quoted(entry)}. "
        "Send one [re, im] pair per user, as in [[0.12, -0.4]], or null for an antenna that is not wired"
    )


def split_line(line: bytes) -> tuple[str, dict[str, Any] | None]:
    """Return what a line holds that is no reply, and its reply if it has one.

    A driver may print without ending its line, as with an "O" for each overflow, so a reply can follow other text.
    """
    text = line.decode(errors="replace").lstrip("\ufeff").strip()
    with suppress(ValueError, RecursionError):
        start = text.index("{")
        reply, end = json.JSONDecoder(parse_int=float).raw_decode(text, start)
        if reply.keys() & {"id", "h", "error"}:
            return text[:start] + text[end:], reply
    if not _REPLY_START.match(text):
        return text, None
    raise RadioError(
        f"the radio program sent {quoted(text)}, which is not a JSON object on one line; "
        "write each reply whole, with a JSON library"
    )


def read_reply(reply: dict[str, Any], number: int) -> list[list[complex] | None]:
    """Return the rows of the reply to request `number`."""
    if reply.get("error"):
        words = " ".join(str(reply["error"])[:_LONGEST_ERROR].split())
        raise RadioError(f"the radio program reports an error: {words}")
    answered = reply.get("id")
    if not isinstance(answered, float):
        raise RadioError(f"the radio program's reply has no number as its `id`; send back the request's, here {number}")
    if answered != number:
        which = "an earlier request" if answered < number else "a request that was not made"
        raise RadioError(
            f"the radio program answered {which}: id {answered:g} in place of {number}. "
            "Its data may be stale; send exactly one reply to each request, with that request's id"
        )
    if not isinstance(reply.get("h"), list):
        raise RadioError("the radio program's reply has no list `h`; send one entry per antenna, or an `error`")
    return [_row(antenna, entry) for antenna, entry in enumerate(reply["h"], start=1)]
