"""The JSON lines that pass between us and a radio program. No I/O."""

import json
from collections.abc import Sequence

from tlma_ctrl.files.text import quoted
from tlma_ctrl.limits import MAX_USERS
from tlma_ctrl.radio.contract import RadioError

_BYTES_PER_GAIN, _SPARE_BYTES = 100, 1024**2
_LONGEST_ERROR = 500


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


def read_reply(line: bytes, number: int) -> list[list[complex] | None]:
    """The rows of the reply to request `number`."""
    text = line.decode(errors="replace").lstrip("\ufeff").strip()
    try:
        reply = json.loads(text, parse_int=float)
    except (ValueError, RecursionError):
        reply = None
    if not isinstance(reply, dict):
        raise RadioError(
            f"the radio program sent {quoted(text)}, which is not a JSON object on one line; "
            "send only replies to stdout, and all else to stderr"
        )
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
