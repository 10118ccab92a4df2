"""Serves a simulated handheld analyser on a pseudo-terminal. POSIX only."""

import os
import select
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Self

from ..transport.terminal import Terminal

_ANY_BAUD = 1  # no such rate exists, so the terminal accepts every one, as native USB does
_SHUTDOWN_POLL_S = 0.01


class SerialServer:
    """Use it with `with`. `answer` gets the bytes that come in, and returns those that go out."""

    def __init__(self, answer: Callable[[bytes], bytes], link: Path) -> None:
        self.answer, self.address = answer, str(link)
        self._terminal, self._switched_off = Terminal(link, _ANY_BAUD), threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def _serve(self) -> None:
        fd, unsent = self._terminal.fd, b""
        while not self._switched_off.is_set():
            readable, writable, _ = select.select([fd], [fd] if unsent else [], [], _SHUTDOWN_POLL_S)
            if writable:
                unsent = unsent[os.write(fd, unsent) :]
            if readable:
                unsent += self.answer(self._terminal.read())

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.switch_off()

    def switch_off(self) -> None:
        if not self._switched_off.is_set():
            self._switched_off.set()
            self._thread.join()
            self._terminal.close()
