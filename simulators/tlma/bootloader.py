"""The Arduino Mega's stk500v2 bootloader, as far as a host that does not flash meets it."""

import functools
import operator
import re

from ..board import Board

UNDISTURBED_S = 0.8
AFTER_A_BYTE_S = 9.1
# Start, sequence number, a length of 1, token, CMD_LEAVE_PROGMODE_ISP, checksum.
_LEAVE = re.compile(rb"\x1b.\x00\x01\x0e\x11.", re.DOTALL)
_LEAVE_BYTES = 7


def _checksum(message: bytes) -> int:
    return functools.reduce(operator.xor, message)


class Bootloader:
    """It runs after each restart, and every byte keeps it in charge for longer."""

    def __init__(self, board: Board) -> None:
        self._board, self._bank = board, board.bank
        self.understands_leave = True  # another bootloader may not
        self._until_s = 0.0
        self._recent = b""

    def start(self) -> None:
        # A restart before the simulation has begun is long over.
        if self._bank.now_s > 0:
            self._until_s, self._recent = self._bank.now_s + UNDISTURBED_S, b""

    def passes_on(self, data: bytes) -> bytes:
        """Those of the arriving bytes that reach the firmware."""
        if self._bank.now_s >= self._until_s:
            return data
        self._until_s = self._bank.now_s + AFTER_A_BYTE_S
        heard = self._recent + data
        self._recent = heard[1 - _LEAVE_BYTES :]
        leave = _LEAVE.search(heard)
        if leave and self.understands_leave and not _checksum(leave[0]):
            answer = leave[0][:2] + b"\x00\x02\x0e\x11\x00"
            self._board.send(answer + bytes([_checksum(answer)]))
            self._until_s = 0.0
        return b""
