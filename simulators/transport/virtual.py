"""A clock and ports for running a host in the same process, with no real waiting."""

from ..machine import Machine


class VirtualClock:
    def __init__(self, machine: Machine) -> None:
        self._bank = machine.bank

    def now(self) -> float:
        return self._bank.now_s

    def sleep(self, duration_s: float) -> None:
        self._bank.advance(self._bank.now_s + duration_s)


class VirtualPort:
    may_have_restarted_board = False

    def __init__(self, machine: Machine, controller: str) -> None:
        self._bank, self._cable = machine.bank, machine.cables[controller]

    def _require_plugged(self) -> None:
        if not self._cable.plugged:
            raise OSError("the device is gone")

    def write(self, data: bytes) -> None:
        self._require_plugged()
        self._cable.write(data)

    def read(self, timeout_s: float) -> bytes:
        bank = self._bank
        deadline_s = bank.now_s + timeout_s
        while not self._cable.at_host and bank.now_s < deadline_s:
            bank.advance(min(deadline_s, bank.next_event_s()))
        self._require_plugged()
        return self._cable.take()

    def close(self) -> None:
        """There is nothing to release."""
