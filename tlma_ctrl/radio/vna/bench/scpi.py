"""One SCPI connection through PyVISA. Every wait ends, every reply is capped, and every failure is a RadioError."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from tlma_ctrl.errors import InputError
from tlma_ctrl.files.text import quoted
from tlma_ctrl.radio.contract import RadioError, StopCheck
from tlma_ctrl.radio.waiting import Overdue, Worker

MAX_REPLY_BYTES = 64 * 1024
_BYTES_PER_NUMBER = 32
_MOST_ERRORS = 5
_SHORT_WAIT_S = 2.0
_THREAD_GRACE_S = 0.5  # VISA's own time-out should end a call first, because that leaves the connection usable
_SCPI_INFINITY = 9.9e37  # and 9.91e37 is its "not a number"
_ERROR = re.compile(r'([-+]?\d{1,6})\s*,\s*"?(.*?)"?')

Result = TypeVar("Result")


class Silence(RadioError):
    """No reply came. A late one would pass for the answer to the next query."""


def _pyvisa() -> Any:
    try:
        import pyvisa
    except ImportError as error:
        raise InputError("a network analyser needs PyVISA; install it with: pip install 'tlma-ctrl[vna]'") from error
    return pyvisa


class Scpi:
    def __init__(self, address: str, timeout_s: float, check: StopCheck) -> None:
        self.title = f"the analyser at {address}"
        self.timeout_s, self.check = timeout_s, check
        self.raw_socket = address.upper().endswith("::SOCKET")
        self._visa = _pyvisa()
        self._resource: Any = None
        self._known: dict[str, bool] = {}  # whether the model has a command
        self._worker = Worker()
        try:
            self._run(lambda: self._open(address), "the request to connect", timeout_s)
        except BaseException:
            self.close()
            raise

    def _open(self, address: str) -> None:
        # The manager is shared with the lab's own PyVISA code, so it is never closed.
        self._resource = self._visa.ResourceManager().open_resource(address, open_timeout=round(1000 * self.timeout_s))
        self._resource.read_termination = self._resource.write_termination = "\n"
        try:
            if not self.raw_socket:  # a new socket has no old replies
                self._resource.clear()
        except self._visa.VisaIOError as error:
            # PyVISA-py cannot clear a device on USB. There, the next command discards an old reply.
            if error.error_code != self._visa.constants.StatusCode.error_nonsupported_operation:
                raise

    def _run(self, call: Callable[[], Result], what: str, timeout_s: float) -> Result:
        try:
            return self._worker.call(call, timeout_s + _THREAD_GRACE_S, self.check)
        except Exception as error:  # the VISA back ends raise every kind, bare Exception too
            code = getattr(error, "error_code", None)
            if isinstance(error, Overdue) or code == self._visa.constants.StatusCode.error_timeout:
                raise Silence(
                    f"{self.title} did not answer {what} within {timeout_s:.1f} s. "
                    "Check that it is on and sweeping; if it is only slow, raise radio.timeout"
                ) from error
            if "please install" in str(error).lower():  # PyVISA-py's words for a bus whose library is missing
                raise InputError(f"{self.title} needs another library. PyVISA says: {error}") from error
            raise RadioError(
                f"cannot reach {self.title}: {error}. "
                "Check radio.vna.address, the cable, and that its remote interface is switched on"
            ) from error

    def garbage(self, query: str, reply: str, expected: str) -> RadioError:
        return RadioError(
            f"{self.title} answered {query} with {quoted(reply)}, not with {expected}. "
            "Check radio.vna.dialect, and that no other program is using it"
        )

    def _exchange(self, query: str, timeout_s: float, most_bytes: int = MAX_REPLY_BYTES) -> str:
        def exchange() -> bytes:
            self._resource.timeout = 1000 * timeout_s
            self._resource.write(query)
            return bytes(self._resource.read_bytes(most_bytes + 1, break_on_termchar=True))

        reply = self._run(exchange, query, timeout_s)
        if len(reply) > most_bytes:
            raise self.garbage(query, reply[:50].decode("latin-1"), f"a reply of at most {most_bytes} bytes")
        return reply.decode("latin-1").strip()

    def errors(self, timeout_s: float | None = None) -> list[str]:
        """Empty the analyser's error queue, and return what was in it."""
        found: list[str] = []
        while len(found) < _MOST_ERRORS:
            reply = self._exchange("SYST:ERR?", timeout_s or self.timeout_s)
            if not (match := _ERROR.fullmatch(reply)):
                raise self.garbage("SYST:ERR?", reply, "an error's number and text")
            if int(match[1]) == 0:
                break
            found.append(f"{int(match[1])} {match[2][:120]!r}")
        return found

    def require_no_errors(self, when: str) -> None:
        if errors := self.errors():
            raise RadioError(f"{self.title} reported {', '.join(errors)} {when}. Look at its screen and its set-up")

    def ask(self, query: str, extra_s: float = 0.0, most_bytes: int = MAX_REPLY_BYTES) -> str:
        try:
            return self._exchange(query, self.timeout_s + extra_s, most_bytes)
        except Silence as silence:
            errors = []  # a query that is refused gets no reply; it only queues an error
            with suppress(RadioError):
                errors = self.errors(min(self.timeout_s, _SHORT_WAIT_S))
            if not errors:
                raise
            raise RadioError(
                f"{self.title} refused {query} with {', '.join(errors)}. Check radio.vna.dialect and radio.vna.channel"
            ) from silence

    def ask_if_known(self, query: str) -> str | None:
        """Return the reply, or None on a model that lacks the command. Such a model is asked only once."""
        if query in self._known:
            return self.ask(query) if self._known[query] else None
        try:
            reply = self._exchange(query, min(self.timeout_s, _SHORT_WAIT_S))
        except Silence:
            if not self.errors():
                raise
            reply = None
        self._known[query] = reply is not None and not self.errors()
        return reply if self._known[query] else None

    def word(self, query: str) -> str:
        """Return a setting in a form that is fit to be sent back."""
        reply = self.ask(query)
        if not re.fullmatch(r"[-+\w., ]{1,40}", reply, re.ASCII):
            raise self.garbage(query, reply, "a setting")
        return reply.upper()

    def numbers(self, query: str, count: int) -> list[float]:
        reply = self.ask(query, most_bytes=max(MAX_REPLY_BYTES, count * _BYTES_PER_NUMBER))
        try:
            values = [float(part) for part in reply.split(",")]
        except ValueError:
            values = []
        if len(values) != count:
            raise self.garbage(query, reply, "a number" if count == 1 else f"{count} numbers")
        return [value if abs(value) < _SCPI_INFINITY / 2 else math.nan for value in values]

    def number(self, query: str, least: float, most: float) -> float:
        (value,) = self.numbers(query, 1)
        if not least <= value <= most:
            raise self.garbage(query, f"{value:g}", f"a number from {least:g} to {most:g}")
        return value

    def do(self, command: str, extra_s: float = 0.0) -> None:
        """Send a command, and wait until all that it started has ended."""
        query = f"{command};*OPC?"
        if (reply := self.ask(query, extra_s)) not in ("1", "+1"):
            raise self.garbage(query, reply, "1")

    def send(self, commands: Sequence[str]) -> None:
        """Send commands without waiting for the analyser, which may still be busy."""
        self._run(lambda: [self._resource.write(command) for command in commands], commands[0], self.timeout_s)

    def unlock_front_panel(self) -> None:
        if not self.raw_socket:
            mode = self._visa.constants.RENLineOperation.address_gtl
            with suppress(RadioError):  # not every back end can
                self._run(lambda: self._resource.control_ren(mode), "the request to go local", _SHORT_WAIT_S)

    def close(self) -> None:
        """Disconnect. That also ends a read that the worker is stuck in, so another thread does it."""
        self._worker.close()
        closer = Worker()
        with suppress(Exception):
            if self._resource is not None:
                closer.call(self._resource.close, _SHORT_WAIT_S, lambda: None)
        closer.close()
