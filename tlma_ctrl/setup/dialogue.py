"""Questions and answers. A bad answer is explained and asked for again, and `back` takes an answer back."""

import re
from collections.abc import Callable, Sequence
from typing import TypeVar

from tlma_ctrl.config import quantities
from tlma_ctrl.errors import suggest
from tlma_ctrl.files.text import quoted

T = TypeVar("T")
Say = Callable[[str], None]
Answers = list[tuple[str, str]]  # each question, and what was typed


class NeedsHands(Exception):
    """Set-up cannot go on until the user has done something. Each fault names its fix."""

    def __init__(self, *faults: str) -> None:
        super().__init__("\n".join(faults))


class Back(Exception):
    """The user has typed `back`."""


def read_mm(text: str) -> float:
    length = quantities.read_length(f"{text} mm" if re.fullmatch(r"[-+\d., ]+", text) else text)
    if length.in_wavelengths:
        raise ValueError("give millimetres, because metal does not change with the frequency")
    if length.value < 0:
        raise ValueError("it must not be negative")
    return length.value


def split_words(text: str) -> list[str]:
    """Split a list at its spaces, leaving out `mm` and the commas between its items."""
    return re.sub(r"(?<=[\d ])mm\b|,(?!\d)", " ", text).split()


def lengths_of(names: Sequence[str]) -> Callable[[str], list[float]]:
    """Return a reader of one length in mm for each of `names`, all on one line."""

    def read(text: str) -> list[float]:
        words = split_words(text) if len(names) > 1 else [text]
        if len(words) != len(names):
            raise ValueError(f"give {len(names)} numbers with spaces between them, beginning with that of {names[0]}")
        return [read_mm(word) for word in words]

    return read


def positive(read: Callable[[str], float]) -> Callable[[str], float]:
    def checked(text: str) -> float:
        if (value := read(text)) <= 0:
            raise ValueError("it must be greater than 0")
        return value

    return checked


def one_of(words: Sequence[str]) -> Callable[[str], str]:
    """Return a reader that accepts one of `words`, or a beginning that only one of them has."""

    def read(text: str) -> str:
        fitting = [word for word in words if word.lower() == text.lower()]
        fitting = fitting or [word for word in words if text.isalpha() and word.startswith(text.lower())]
        if len(fitting) != 1:
            raise ValueError(f"{quoted(text)} is not one of the answers{suggest(text, words)}")
        return fitting[0]

    return read


class Dialogue:
    """Talks to the user. `read_line` shows a prompt and returns a line, as `input` does."""

    def __init__(self, read_line: Callable[[str], str], say: Say) -> None:
        self.answer_count, self._last_answer = 0, ""
        self._read_line, self._say = read_line, say
        self._answers: Answers = []
        self._to_replay: Answers = []
        self._save: Callable[[Answers], None] | None = None

    def say(self, text: str) -> None:
        if not self._to_replay:
            self._say(text)

    def heading(self, title: str) -> None:
        self.say(f"\n== {title} ==")

    def fill_in(self, form: Callable[[], T], answers: Answers, save: Callable[[Answers], None]) -> T:
        """Run `form`, a series of questions that moves nothing, and pass all its answers to `save` after each one.

        Earlier `answers` are replayed in silence. `back` drops the last of them and runs the form again.
        """
        while True:
            self._answers, self._to_replay, self._save = [], list(answers), save
            try:
                return form()
            except Back:
                answers = self._answers[:-1]
                save(answers)
            finally:
                self._to_replay, self._save = [], None

    def _line(self, prompt: str) -> str:
        line = self._read_line(prompt).strip()
        if line.lower() == "back":
            raise Back
        return line

    def ask(self, question: str, read: Callable[[str], T], default: str | None = None) -> T:
        """Ask until `read` accepts the answer. Give no `default` for what only the user's eyes can tell."""
        prompt = f"{question} > " if default is None else f"{question} [{default}] > "
        while True:
            if self._to_replay and self._to_replay[0][0] != question:
                self._to_replay = []
            answer = self._to_replay.pop(0)[1] if self._to_replay else self._line(prompt) or default
            if not answer:
                self.say("  This needs an answer.")
                continue
            try:
                value = read(answer)
            except ValueError as error:
                self._to_replay = []
                self.say(f"  That will not do: {error}.")
                continue
            self.answer_count, self._last_answer = self.answer_count + 1, answer
            if self._save:
                self._answers.append((question, answer))
                if not self._to_replay:
                    self._save(list(self._answers))
            return value

    def ask_after_move(self, question: str, read: Callable[[str], T]) -> T:
        """Ask about a move. A distance that is just the last answer over again is not taken at once."""
        last, value = self._last_answer, self.ask(question, read)
        if self._last_answer == last and re.search(r"(^| )[0.]*[1-9]", last):
            self.say("  That is the same as your last answer, but something has moved since. Please look again.")
            return self.ask(question, read)
        return value

    def choose(self, question: str, words: Sequence[str], default: str | None = None) -> str:
        return self.ask(f"{question} ({'/'.join(words)})", one_of(words), default)

    def confirm(self, question: str, default: str | None = None) -> bool:
        return self.choose(question, ["yes", "no"], default) == "yes"

    def wait(self, task: str) -> None:
        self._line(f"{task}, then press Enter > ")
