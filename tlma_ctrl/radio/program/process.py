"""A program in any language as the radio. It reads a request per line on stdin, and answers on stdout."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from tlma_ctrl.errors import InputError
from tlma_ctrl.files.text import quoted
from tlma_ctrl.radio.contract import Radio, RadioError, StopCheck
from tlma_ctrl.radio.program.lines import most_reply_bytes, read_reply, request_line, split_line
from tlma_ctrl.radio.waiting import Overdue, Worker

_STDERR_BYTES_KEPT, _STDERR_LINES_SHOWN = 2000, 5
_STRAY_LINES_SHOWN, _LONGEST_STRAY = 3, 200
_GRACE_S = 2.0


class ProgramRadio(Radio):
    def __init__(self, command: Sequence[str], folder: Path, frequency_hz: float, timeout_s: float) -> None:
        self._frequency_hz, self._timeout_s = frequency_hz, timeout_s
        self._requests, self._stderr, self._awaiting_reply = 0, b"", False
        self._last_stray = ""
        self._strays_shown: set[str] = set()
        try:
            # In a session of its own, Ctrl-C reaches only us, and its children can be ended with it.
            self._process = subprocess.Popen(
                command,
                cwd=folder,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"radio.command: cannot start {command[0]!r} in {folder}: {getattr(error, 'strerror', error)}. "
                "Name a program on the PATH or give its path, as in [python3, sounder.py] or [./sounder]"
            ) from error
        assert self._process.stdin and self._process.stdout
        self._input, self._output = self._process.stdin, self._process.stdout
        self._listener = threading.Thread(target=self._keep_stderr, daemon=True)
        self._listener.start()
        self._worker = Worker()

    def _keep_stderr(self) -> None:
        assert self._process.stderr
        with self._process.stderr as stream:
            while chunk := os.read(stream.fileno(), 1 << 16):
                self._stderr = (self._stderr + chunk)[-_STDERR_BYTES_KEPT:]

    def _last_words(self) -> str:
        lines = self._stderr.decode(errors="replace").strip().splitlines()[-_STDERR_LINES_SHOWN:]
        stray = f"\nIts last line on stdout was no reply: {quoted(self._last_stray)}" if self._last_stray else ""
        return stray + ("\n  ".join(["\nIts last words on stderr:", *lines]) if lines else "")

    def _pass_over(self, text: str) -> None:
        self._last_stray = text
        if len(self._strays_shown) < _STRAY_LINES_SHOWN and text not in self._strays_shown:
            self._strays_shown.add(text)
            self.warn(f"the radio program printed {text[:_LONGEST_STRAY]!r}, which is no reply and was passed over")

    def _exchange(self, request: bytes, most_bytes: int) -> dict[str, Any] | None:
        """Send a request, and return the next reply, or None if the output has ended."""
        with suppress(OSError):  # it has ended, and what it wrote before may say why
            while request:
                request = request[os.write(self._input.fileno(), request) :]
        room = most_bytes
        while line := self._output.readline(room + 1):
            room -= len(line)
            if room < 0:
                raise RadioError(
                    f"the radio program's reply is too large: the limit is {most_bytes} bytes; "
                    "send one gain per antenna and user, on one line"
                )
            stray, reply = split_line(line) if line.strip() else ("", None)
            if stray:
                self._pass_over(stray)
            if reply:
                return reply
        return None

    def capture(self, antennas_mm: Sequence[float], check: StopCheck) -> object:
        self._requests += 1
        request = request_line(self._requests, self._frequency_hz, antennas_mm)
        exchange = partial(self._exchange, request, most_reply_bytes(len(antennas_mm)))
        self._awaiting_reply = True
        try:
            reply = self._worker.call(exchange, self._timeout_s, check)
        except Overdue:
            raise RadioError(
                f"the radio program timed out: it did not answer within {self._timeout_s:g} s. "
                "It must end each reply with a newline and flush its output; "
                f"if it needs longer, raise radio.timeout{self._last_words()}"
            ) from None
        self._awaiting_reply = False
        if not reply:
            raise RadioError(f"the radio program {self._how_it_ended()} without an answer{self._last_words()}")
        return read_reply(reply, self._requests)

    def _has_ended(self, within_s: float) -> bool:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(within_s)
        return self._process.returncode is not None

    def _how_it_ended(self) -> str:
        if not self._has_ended(_GRACE_S / 4):
            return "closed its output"
        self._listener.join(_GRACE_S / 4)
        code = self._process.returncode
        return f"was ended by signal {-code}" if code < 0 else f"ended with exit code {code}"

    def _end(self, gently: bool) -> None:
        with suppress(OSError):
            if sys.platform == "win32":
                self._process.kill()
            else:
                os.killpg(self._process.pid, signal.SIGTERM if gently else signal.SIGKILL)

    def close(self) -> None:
        """End the program. The end of its input asks it to leave; if it is stuck or stays, it is made to."""
        if self.closed:
            return
        super().close()
        self._input.close()
        self._worker.close()
        if self._awaiting_reply or not self._has_ended(_GRACE_S):
            self._end(gently=True)
            self._has_ended(_GRACE_S / 2)
            self._end(gently=False)
            self._has_ended(_GRACE_S)
        # Closing waits for a read that is under way, and a stray child could hold the pipe open for ever.
        threading.Thread(target=self._output.close, daemon=True).start()
