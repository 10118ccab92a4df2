"""A LiteVNA's binary registers, written from the source of the NanoVNA V2's firmware, whose protocol it shares.

It sweeps all the time into a queue, and once that is full it drops the new points. So the queue holds the room as it
was just after the last request, and so does the one point that is under way when the queue is emptied.
"""

import struct
import time
from collections import deque

from .instrument import Network

_QUEUE_SLOTS = 127
_POINTS_MISSED = 7  # between two requests; any number would do
_UNITY = 2**30
_COMMAND_BYTES = {0x00: 1, 0x0D: 1, 0x10: 2, 0x11: 2, 0x12: 2, 0x13: 2, 0x21: 4, 0x22: 6, 0x23: 10}  # others have 3
_SWEEP_REGISTERS = (0x00, 0x10, 0x20, 0x22)


def _record(index: int, s21: complex) -> bytes:
    through = (max(-(2**31), min(int(part * _UNITY), 2**31 - 1)) for part in (s21.real, s21.imag))
    body, checksum = struct.pack("<6iH5x", _UNITY, 0, 0, 0, *through, index), 0b01000110
    for byte in body:
        checksum = (checksum ^ (checksum << 1 | 1) ^ byte) & 0xFF
    return body + bytes([checksum])


class LiteVna:
    def __init__(self, network: Network) -> None:
        self.network, self.sweep_time_s = network, 0.0
        self.shows_own_sweep = True  # once a computer has taken over, the screen says only "USB MODE"
        self.registers = bytearray(256 + 8)
        self.registers[0xF0:0xF5] = [2, 1, 2, 2, 2]  # variant, protocol, hardware, and the firmware's two numbers
        self._unread, self._next_point = b"", 0
        self._queue: deque[tuple[int, complex]] = deque()
        self._under_way: list[tuple[int, complex]] = []

    def _measure(self, count: int) -> list[tuple[int, complex]]:
        start_hz, step_hz, points = struct.unpack_from("<Q8xQ8xH", self.registers)
        indexes = [(self._next_point + n) % max(points, 1) for n in range(count)]
        self._next_point += count
        return list(zip(indexes, self.network(2, 1, [start_hz + n * step_hz for n in indexes]), strict=True))

    def _read_queue(self, count: int) -> bytes:
        self.shows_own_sweep = False
        if len(self._queue) < count:
            self._queue += self._under_way + self._measure(count - len(self._queue) - len(self._under_way))
            self._under_way = []
            time.sleep(self.sweep_time_s)
        return b"".join(_record(*self._queue.popleft()) for _ in range(count))

    def _write(self, address: int, value: bytes) -> None:
        self.registers[address : address + len(value)] = value
        self.shows_own_sweep = (address, value) == (0x26, b"\x02")
        if address in _SWEEP_REGISTERS:
            self._next_point, self._under_way = 0, []
        if address == 0x30:
            self._queue.clear()

    def _run(self, opcode: int, arguments: bytes) -> bytes:
        if opcode == 0x0D:
            return b"2"
        if 0x10 <= opcode <= 0x13:
            return bytes(self.registers[arguments[0] : arguments[0] + 2 ** (opcode - 0x10)])
        if opcode == 0x18 and arguments[0] == 0x30:
            return self._read_queue(arguments[1] or int.from_bytes(self.registers[0x20:0x22], "little"))
        if 0x20 <= opcode <= 0x23:
            self._write(arguments[0], arguments[1:])
        return b""

    def answer(self, data: bytes) -> bytes:
        self._unread, reply = self._unread + data, b""
        while self._unread and len(self._unread) >= (length := _COMMAND_BYTES.get(self._unread[0], 3)):
            command, self._unread = self._unread[:length], self._unread[length:]
            reply += self._run(command[0], command[1:])
        if not self.shows_own_sweep and (room := _QUEUE_SLOTS - len(self._queue)):
            self._queue += self._under_way + self._measure(room - len(self._under_way))
            self._next_point += _POINTS_MISSED
            self._under_way = self._measure(1)
        return reply
