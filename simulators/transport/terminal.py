"""Serves simulated boards on pseudo-terminals, for any serial client. POSIX only."""

import contextlib
import os
import select
import termios
import time
import tty
from collections.abc import Callable, Mapping
from pathlib import Path

from ..machine import Machine

_LONGEST_WAIT_S = 0.02
_REPLUG_AFTER_S = 2.0
# Time that a busy computer kept from the simulator is dropped beyond this. Catching up on it all, with no byte read
# meanwhile, would look to a board as if its host had fallen silent.
_LONGEST_LEAP_S = 0.1


class LinkTaken(Exception):
    pass


def require_free(link: Path) -> None:
    """Removes the dangling link that a killed simulator leaves behind."""
    if link.is_symlink() and not link.exists():
        link.unlink()
    if link.exists():
        raise LinkTaken(f"{link} exists already, and may belong to a running simulator")


class Terminal:
    """A pseudo-terminal, and a symbolic link to it that clients open."""

    def __init__(self, link: Path, baud: int) -> None:
        self.link = link
        self._speed = getattr(termios, f"B{baud}", None)
        # Holding the client's end open keeps the terminal alive between clients.
        self.fd, self._client_fd = os.openpty()
        self._device = os.ttyname(self._client_fd)
        tty.setraw(self._client_fd)
        os.set_blocking(self.fd, False)
        if self._speed is not None:
            attributes = termios.tcgetattr(self._client_fd)
            attributes[4] = attributes[5] = self._speed
            termios.tcsetattr(self._client_fd, termios.TCSANOW, attributes)
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(self._device)

    def _as_heard(self, data: bytes) -> bytes:
        """At the wrong baud rate, bytes arrive as rubbish."""
        if self._speed in (None, termios.tcgetattr(self._client_fd)[5]):
            return data
        return bytes(0xE0 | byte >> 3 for byte in data)

    def read(self) -> bytes:
        try:
            return self._as_heard(os.read(self.fd, 4096))
        except BlockingIOError:
            return b""

    def write(self, data: bytes) -> None:
        # With nobody listening, a real line drops the bytes too.
        with contextlib.suppress(BlockingIOError):
            os.write(self.fd, self._as_heard(data))

    def close(self) -> None:
        self.link.unlink(missing_ok=True)
        os.close(self.fd)
        os.close(self._client_fd)


def serve(machine: Machine, links: Mapping[str, Path], ready: Callable[[], None], running: Callable[[], bool]) -> None:
    """Run in real time while `running()`. An unplugged terminal vanishes, and comes back after two seconds."""
    terminals: dict[str, Terminal] = {}
    replug_at_s = dict.fromkeys(links, 0.0)
    bank, started_s = machine.bank, time.monotonic()

    def plug_in_due() -> None:
        for name in [name for name, due_s in replug_at_s.items() if due_s <= bank.now_s]:
            terminals[name] = Terminal(links[name], machine.boards[name].spec.baud)
            machine.cables[name].plugged = True
            del replug_at_s[name]

    try:
        plug_in_due()
        ready()
        while running():
            wait_s = min(_LONGEST_WAIT_S, bank.next_event_s() - (time.monotonic() - started_s))
            readable = select.select([terminal.fd for terminal in terminals.values()], [], [], max(0.0, wait_s))[0]
            wall_s = time.monotonic()
            started_s = max(started_s, wall_s - bank.now_s - _LONGEST_LEAP_S)
            bank.advance(wall_s - started_s)
            for name, terminal in list(terminals.items()):
                cable = machine.cables[name]
                if not cable.plugged:
                    terminals.pop(name).close()
                    replug_at_s[name] = bank.now_s + _REPLUG_AFTER_S
                    continue
                if terminal.fd in readable:
                    cable.write(terminal.read())
                if cable.at_host:
                    terminal.write(cable.take())
            plug_in_due()
    finally:
        machine.truth.record(bank.now_s)
        for terminal in terminals.values():
            terminal.close()
