"""What every command prints, and the exit code it ends with."""

import contextlib
import json
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any, TextIO

from tlma_ctrl.errors import HardwareError, InputError, fault_behind

EXIT_BAD_INPUT, EXIT_FAULT, EXIT_INTERRUPTED = 2, 3, 130


class Reported(SystemExit):
    """The end of a command that has said why, unlike a command line that was refused."""


def _write(stream: TextIO, text: str) -> None:
    """Names from users' files must not steer the terminal, and a terminal that has gone must not end a run."""
    text = "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text)
    encoding = stream.encoding or "ascii"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def note(text: str) -> None:
    _write(sys.stderr, text)


def warn(text: str) -> None:
    note(f"warning: {text}")


class Output:
    """`data` is the JSON object; `say` is its counterpart for people."""

    def __init__(self, as_json: bool) -> None:
        self.data: dict[str, Any] = {}
        self.as_json, self._emitted, self._stdout = as_json, False, sys.stdout

    def say(self, text: str) -> None:
        if not self.as_json:
            _write(self._stdout, text)

    def emit(self) -> None:
        if self.as_json and not self._emitted:
            _write(self._stdout, json.dumps(self.data))
        self._emitted = True


@contextlib.contextmanager
def reporting(as_json: bool) -> Iterator[Output]:
    out = Output(as_json)
    try:
        with contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout):  # a user's code may print
            yield out
    except (InputError, HardwareError, KeyboardInterrupt) as raised:
        error = fault_behind(raised)
        status, code = "interrupted", EXIT_INTERRUPTED
        if not isinstance(error, KeyboardInterrupt):
            status, code = ("error", EXIT_BAD_INPUT) if isinstance(error, InputError) else ("fault", EXIT_FAULT)
        message = str(error) or "stopped by SIGINT"
        note(f"{status}: " + message.replace("\n", "\n  "))
        out.data |= {"status": status, "error": message}
        out.emit()
        raise Reported(code) from None
    out.data.setdefault("status", "done")
    out.emit()


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Takes the share done. Without a terminal it prints a line for each tenth."""
    if not sys.stderr.isatty():
        shown = [0]

        def print_tenths(share: float) -> None:
            if int(share * 10) > shown[0]:
                shown[0] = int(share * 10)
                note(f"{label}: {share:.0%}")

        yield print_tenths
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda share: bar.update(task, completed=share)


@contextlib.contextmanager
def live_text() -> Iterator[Callable[[str], None]]:
    """Takes a text that replaces the last. Without a terminal it prints the lines that have changed."""
    if not sys.stderr.isatty():
        shown: list[str] = []

        def print_changes(text: str) -> None:
            for line in text.split("\n"):
                if line not in shown:
                    note(line)
            shown[:] = text.split("\n")

        yield print_changes
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    with Live(console=Console(stderr=True), transient=True, redirect_stdout=False, auto_refresh=False) as live:
        yield lambda text: live.update(Text(f"{text}\nCtrl-C ends this", no_wrap=True), refresh=True)


def millimetres(by_layer: dict[str, float]) -> str:
    return f"{by_layer['total']:.3f} mm (carriages {by_layer['subarray']:.3f}, antennas {by_layer['element']:.3f})"
