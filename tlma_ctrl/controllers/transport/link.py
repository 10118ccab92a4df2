"""A byte link to one controller, with interruptible waits."""

import itertools
from collections.abc import Callable, Iterator
from typing import Protocol

from tlma_ctrl.controllers.transport.connection import WAIT_SLICE_S, Clock, Connection
from tlma_ctrl.controllers.transport.stop_requests import StopRequests
from tlma_ctrl.errors import HardwareError

REPLY_TIMEOUT_S = 0.06
DEAD_AFTER_S = 1.2
# A board that has just been powered or restarted is slow to give its first answer.
BOOT_TIMEOUT_S = 3.0
# An Arduino Mega's bootloader stays in charge for as long as bytes keep coming, so none may be sent meanwhile.
_BOOTLOADER_S = 2.0
_FEWEST_ATTEMPTS = 4


class Port(Protocol):
    """Failures raise OSError."""

    may_have_restarted_board: bool  # by being opened

    def write(self, data: bytes) -> None: ...
    def read(self, timeout_s: float) -> bytes: ...
    def close(self) -> None: ...


class LinkDown(HardwareError):
    """The controller cannot be reached."""


class Link(Connection):
    def __init__(self, name: str, label: str, baud: int, port: Port, clock: Clock, stops: StopRequests) -> None:
        super().__init__(name, label, clock, stops)
        self.baud = baud
        self.bytes_heard = 0
        self.on_bytes: Callable[[str, bytes], None] = lambda direction, data: None
        self.on_resend: Callable[[], None] = lambda: None
        self._port = port
        self._quiet_until_s = clock.now() + _BOOTLOADER_S if port.may_have_restarted_board else 0.0

    def wait_out_bootloader(self) -> None:
        self.pause(self._quiet_until_s - self.clock.now())

    @property
    def reply_timeout_s(self) -> float:
        return REPLY_TIMEOUT_S * max(1.0, 38_400 / self.baud)

    def _lost(self, error: OSError) -> LinkDown:
        return LinkDown(f"the link to {self.title} is lost ({error}). Check its cable and power")

    def attempts(self, patience_s: float = DEAD_AFTER_S) -> Iterator[None]:
        """Yields until patience runs out. Time that this process spent frozen says nothing about the link."""
        give_up_s = self.clock.now() + patience_s
        for attempt in itertools.count():
            if attempt >= _FEWEST_ATTEMPTS and self.clock.now() > give_up_s:
                return
            if attempt:
                self.on_resend()
            yield

    def silent(self) -> LinkDown:
        return LinkDown(f"{self.title} stopped answering. Check its cable and power")

    def send(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except OSError as error:
            raise self._lost(error) from error
        self.on_bytes(">", data)

    def receive(self, deadline_s: float) -> bytes:
        """Return the next bytes to arrive, or none if the clock reaches `deadline_s` first."""
        while True:
            self.stops.check()
            left_s = deadline_s - self.clock.now()
            try:
                data = self._port.read(min(max(left_s, 0.0), WAIT_SLICE_S))
            except OSError as error:
                self.stops.check()  # a `tlma-ctrl stop` that shares the port may have taken the bytes
                raise self._lost(error) from error
            if data:
                self.bytes_heard += len(data)
                self.on_bytes("<", data)
            if data or left_s <= WAIT_SLICE_S:
                return data


class LineReader:
    """Splits a link's bytes into lines of text, with bounded memory."""

    _LONGEST_LINE = 512

    def __init__(self, link: Link) -> None:
        self._link = link
        self._partial = b""
        self._lines: list[bytes] = []

    def next_line(self, deadline_s: float) -> str | None:
        while not self._lines:
            data = self._link.receive(deadline_s)
            *lines, partial = (self._partial + data).replace(b"\r", b"\n").split(b"\n")
            self._lines, self._partial = [line for line in lines if line], partial[-self._LONGEST_LINE :]
            if not self._lines and (not data or self._link.clock.now() > deadline_s):
                return None
        return self._lines.pop(0).decode("latin-1")
