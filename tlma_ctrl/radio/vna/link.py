"""A serial port or a socket to an analyser. Every wait ends, every reply is capped, and a stop gets through."""

import contextlib
import socket
import time
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Protocol

from tlma_ctrl.controllers.transport.serial_port import SerialPort
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.text import quoted
from tlma_ctrl.radio.contract import POLL_S, RadioError
from tlma_ctrl.radio.vna.instrument import Instrument
from tlma_ctrl.radio.waiting import Overdue, Worker

_BAUD = 115200  # which a port on native USB ignores
_MOST_REPLY_BYTES = 8 * 1024**2


class Port(Protocol):
    def write(self, data: bytes) -> None: ...
    def read(self, timeout_s: float) -> bytes: ...
    def close(self) -> None: ...


class SocketPort:
    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        self._socket = socket.create_connection((host, port), timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def read(self, timeout_s: float) -> bytes:
        self._socket.settimeout(timeout_s)
        try:
            data = self._socket.recv(1 << 16)
        except TimeoutError:
            return b""
        if not data:
            raise OSError("it closed the connection")
        return data

    def close(self) -> None:
        self._socket.close()


class LinkedInstrument(Instrument):
    """An analyser that needs no VISA library."""

    advice = "Check radio.vna.address and radio.vna.dialect, the cable, and that no other program is using it"
    _port: Port | None = None
    _unread = b""
    taken_over = False  # whether there is something to put back

    def open_port(self) -> Port:
        try:
            return SerialPort(self.settings.address, _BAUD)
        except InputError as error:
            raise InputError(f"radio.vna.address: {error}") from error

    @abstractmethod
    def take_over(self) -> None:
        """Make sure of the model, note what must be put back, and set `taken_over` before the first change."""

    @abstractmethod
    def hand_back(self) -> None:
        """Put back what `take_over` noted. An old reply may still be on its way."""

    def connect(self) -> None:
        with self._reaching(), contextlib.closing(Worker()) as worker:
            self._port, self._unread = worker.call(self.open_port, self.timeout_s + 1, self.check), b""
        self.take_over()

    def restore(self, connection_failed: bool) -> None:
        try:
            if self.taken_over and self._port:
                self.hand_back()
                self.taken_over = False
        finally:
            port, self._port = self._port, None
            if port:
                port.close()

    @contextlib.contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except (OSError, Overdue, UnicodeError) as error:  # the last is for a host name with an empty part
            raise RadioError(f"cannot reach {self.title}: {str(error) or 'timed out'}. {self.advice}") from error

    def garbage(self, request: str, reply: str, expected: str) -> RadioError:
        return RadioError(f"{self.title} answered {request} with {quoted(reply)}, not with {expected}. {self.advice}")

    def send(self, data: bytes) -> None:
        assert self._port
        with self._reaching():
            self._port.write(data)

    def receive(self, length_in: Callable[[bytes], int | None], request: str, extra_s: float = 0.0) -> bytes:
        """Return the next reply. `length_in` gets what has come so far, and gives its length once it is whole."""
        assert self._port
        deadline_s = time.monotonic() + self.timeout_s + extra_s
        while (length := length_in(self._unread)) is None:
            self.check()
            if len(self._unread) > _MOST_REPLY_BYTES or (self._unread and time.monotonic() > deadline_s):
                raise self.garbage(request, self._unread[:60].decode("latin-1"), "a whole reply")
            if time.monotonic() > deadline_s:
                raise RadioError(
                    f"{self.title} did not answer {request} within {self.timeout_s + extra_s:.1f} s. {self.advice}. "
                    "If it is only slow, raise radio.timeout"
                )
            with self._reaching():
                self._unread += self._port.read(POLL_S)
        reply, self._unread = self._unread[:length], self._unread[length:]
        return reply

    def receive_until(self, end: bytes, request: str, extra_s: float = 0.0) -> str:
        """Return the text that comes before `end`."""
        reply = self.receive(lambda data: data.index(end) + len(end) if end in data else None, request, extra_s)
        return reply.removesuffix(end).decode("latin-1")
