"""Questions and answers. A bad answer is explained and asked again."""

import re
from collections.abc import Callable, Sequence
from typing import TypeVar

from tlma_ctrl.config import quantities
from tlma_ctrl.errors import suggest
from tlma_ctrl.files.text import quoted

T = TypeVar("T")


class NeedsHands(Exception):
    """Set-up cannot go on until the user has done something. Each fault names its cure."""

    def __init__(self, faults: Sequence[str]) -> None:
        super().__init__("\n".join(faults))
        self.faults = list(faults)


def read_mm(text: str) -> float:
    length = quantities.read_length(f"{text} mm" if re.fullmatch(r"[-+\d., ]+", text) else text)
    if length.in_wavelengths:
        raise ValueError("give millimetres, because metal does not change with the frequency")
    if length.value < 0:
        raise ValueError("it must not be negative")
    return length.value


def positive(read: Callable[[str], float]) -> Callable[[str], float]:
    def checked(text: str) -> float:
        if (value := read(text)) <= 0:
            raise ValueError("it must be greater than 0")
        return value

    return checked


def one_of(words: Sequence[str]) -> Callable[[str], str]:
    """The start of a word will do, if only one word starts so."""

    def read(text: str) -> str:
        fitting = [word for word in words if word.lower() == text.lower()]
        fitting = fitting or [word for word in words if text.isalpha() and word.startswith(text.lower())]
        if len(fitting) != 1:
            raise ValueError(f"{quoted(text)} is not one of the answers{suggest(text, words)}")
        return fitting[0]

    return read


class Dialogue:
    """`read_line` shows a prompt and returns a line, as `input` does."""

    def __init__(self, read_line: Callable[[str], str], say: Callable[[str], None]) -> None:
        self._read_line, self.say = read_line, say

    def heading(self, title: str) -> None:
        self.say(f"\n== {title} ==")

    def ask(self, question: str, read: Callable[[str], T], default: str | None = None) -> T:
        """What only the user's eyes can tell has no default, so that a stray Enter never moves a motor further."""
        prompt = f"{question} > " if default is None else f"{question} [{default}] > "
        while True:
            answer = self._read_line(prompt).strip() or default
            try:
                if answer:
                    return read(answer)
                self.say("  This needs an answer.")
            except ValueError as error:
                self.say(f"  That will not do: {error}.")

    def choose(self, question: str, words: Sequence[str], default: str | None = None) -> str:
        return self.ask(f"{question} ({'/'.join(words)})", one_of(words), default)

    def confirm(self, question: str, default: str | None = None) -> bool:
        return self.choose(question, ["yes", "no"], default) == "yes"

    def wait(self, task: str) -> None:
        self._read_line(f"{task}, then press Enter > ")
