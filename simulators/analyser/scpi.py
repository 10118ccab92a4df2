"""The SCPI grammar of a simulated instrument: headers in short or long form, messages, numbers and the error queue."""

import re
import struct
from collections.abc import Callable, Sequence

Reply = str | bytes | None
# Takes the header's numeric suffixes, each 1 where it is left out, and the text of the parameters.
Handler = Callable[[list[int], str], Reply]

_QUEUE_LENGTH = 100


class Refused(Exception):
    """With SCPI's number and text for the error."""


def short_form(word: str) -> str:
    return re.sub("[a-z]", "", word)


def _expression(header: str) -> re.Pattern[str]:
    """A header as manuals write it, such as `SENSe#:AVERage[:STATe]?`."""

    def translate(match: re.Match[str]) -> str:
        marks = {"#": r"(\d*)", "[": "(?:", "]": ")?", "?": r"\?", "*": r"\*"}
        return marks.get(match[0]) or f"(?:{match[0]}|{short_form(match[0])})"

    return re.compile(re.sub(r"[A-Za-z]+|[#\[\]?*]", translate, header), re.IGNORECASE)


def choice(text: str, *words: str) -> str:
    for word in words:
        if text.upper() in (word.upper(), short_form(word)):
            return short_form(word)
    raise Refused(-224, "Illegal parameter value")


def boolean(text: str) -> str:
    return "1" if choice(text, "ON", "OFF", "1", "0") in ("ON", "1") else "0"


def number(text: str, least: float, most: float) -> float:
    try:
        value = float(text)
    except ValueError:
        raise Refused(-104, "Data type error") from None
    if not least <= value <= most:
        raise Refused(-222, "Data out of range")
    return value


def block(values: Sequence[float], bits: int, swapped: bool, digits: int = 1) -> bytes:
    data = struct.pack(f"{'<' if swapped else '>'}{len(values)}{'d' if bits == 64 else 'f'}", *values)
    length = str(len(data)).zfill(digits)
    return f"#{len(length)}{length}".encode() + data


class Parser:
    def __init__(self) -> None:
        self.errors: list[tuple[int, str]] = []
        self._commands: list[tuple[re.Pattern[str], Handler]] = []

    def on(self, header: str, handler: Handler) -> None:
        """A later handler of the same header replaces the earlier one."""
        self._commands.insert(0, (_expression(header), handler))

    def _run(self, header: str, parameters: str) -> Reply:
        for expression, handler in self._commands:
            if match := expression.fullmatch(header):
                return handler([int(suffix or 1) for suffix in match.groups()], parameters)
        raise Refused(-113, "Undefined header")

    def answer(self, message: str) -> bytes | None:
        """What is refused gets no reply, and ends its message; it only queues an error."""
        replies, path = [], ""
        for unit in filter(str.strip, message.split(";")):
            header, _, parameters = unit.strip().partition(" ")
            if not header.startswith("*"):  # after a semicolon, a header goes on from the branch of the last
                header = header[1:] if header.startswith(":") else path + header
                path = header[: header.rfind(":") + 1]
            try:
                reply = self._run(header, parameters.strip())
            except Refused as refusal:
                self.errors = [*self.errors, (refusal.args[0], refusal.args[1])][:_QUEUE_LENGTH]
                break
            if reply is not None:
                replies.append(reply.encode() if isinstance(reply, str) else reply)
        return b";".join(replies) + b"\n" if replies else None
