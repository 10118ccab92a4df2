"""The serial cable between a host and one board: its speed, its noise and its plug."""

import random
from collections.abc import Callable
from functools import partial

from .board import Board
from .faults import Noise
from .physics.bank import MotorBank

_BITS_PER_BYTE = 10


class Cable:
    def __init__(self, board: Board, bank: MotorBank, rng: random.Random) -> None:
        self._board, self._bank = board, bank
        self.noise = Noise(rng)
        self.plugged = True
        self.at_host = bytearray()
        self._free_at_s = {"to board": 0.0, "to host": 0.0}
        board.send = partial(self._carry, "to host", self.at_host.extend)

    def write(self, data: bytes) -> None:
        self._carry("to board", self._board.receive, data)

    def take(self) -> bytes:
        data = bytes(self.at_host)
        self.at_host.clear()
        return data

    def _carry(self, way: str, deliver: Callable[[bytes], None], data: bytes) -> None:
        if not (self.plugged and data):
            return
        now_s = self._bank.now_s
        damaged, late_s = self.noise.damage(data)
        on_wire_s = len(data) * _BITS_PER_BYTE / self._board.spec.baud
        self._free_at_s[way] = max(now_s + late_s, self._free_at_s[way]) + on_wire_s
        self._bank.after(self._free_at_s[way] - now_s, partial(deliver, damaged))
