"""The bodies of requests and replies, as SPEC.md defines them."""

from enum import IntEnum
from struct import Struct
from typing import NamedTuple

VERSION = 3
MAGIC = b"TLMA"
NO_AXIS = 255
MAX_STATUS_AXES = 8
MAX_JOG_PM = 5_000_000_000
NO_ID = 0
REPLY_BIT = 0x80
SEQ_MODULUS = 1 << 16


class Command(IntEnum):
    HELLO = 1
    STATUS = 2
    CONFIGURE = 3
    GUARD = 4
    MOVE = 5
    HOME = 6
    STOP = 7
    CLEAR = 8
    WATCHDOG = 9
    DRIFT = 10
    JOG = 11
    SET_ID = 12
    SET_FINGERPRINT = 13


class Result(IntEnum):
    OK = 0
    STALE = 1
    BAD_COMMAND = 2
    BAD_AXIS = 3
    BAD_VALUE = 4
    FAULTED = 5
    BUSY = 6
    NOT_CONFIGURED = 7
    NOT_HOMED = 8
    OUT_OF_RANGE = 9
    TOO_CLOSE = 10
    TOO_FAST = 11


class Fault(IntEnum):
    NONE = 0
    WATCHDOG = 1
    LIMIT = 2
    STALL = 3
    NO_SWITCH = 4
    EMERGENCY_STOP = 5
    SWITCH_STUCK = 6


# STATUS takes a list of axes, so it has no fixed layout.
ARGUMENTS: dict[int, Struct] = {
    Command.HELLO: Struct("<"),
    Command.CONFIGURE: Struct("<BIIIiHB"),
    Command.GUARD: Struct("<BBii"),
    Command.MOVE: Struct("<Bi"),
    Command.HOME: Struct("<BIH"),
    Command.STOP: Struct("<"),
    Command.CLEAR: Struct("<"),
    Command.WATCHDOG: Struct("<H"),
    Command.DRIFT: Struct("<B"),
    Command.JOG: Struct("<BiI"),
    Command.SET_ID: Struct("<Q"),
    Command.SET_FINGERPRINT: Struct("<I"),
}
DRIFT_DATA = Struct("<i")
_REQUEST_HEADER = Struct("<HB")
_REPLY_HEADER = Struct("<HBBH")
_HELLO = Struct("<4sBBIIBQI")
_HELLO_BYTES_OF_OLD_VERSIONS = {1: 14, 2: 23}
_AXIS_STATUS = Struct("<iB")


class Request(NamedTuple):
    seq: int
    command: int
    arguments: tuple[int, ...] | None = ()  # None: unknown command, or arguments of the wrong length

    def pack(self) -> bytes:
        values = self.arguments or ()
        packed = bytes(values) if self.command == Command.STATUS else ARGUMENTS[self.command].pack(*values)
        return _REQUEST_HEADER.pack(self.seq, self.command) + packed

    @classmethod
    def unpack(cls, body: bytes) -> "Request | None":
        seq, command = _REQUEST_HEADER.unpack_from(body)
        if command & REPLY_BIT:
            return None
        rest = body[_REQUEST_HEADER.size :]
        if command == Command.STATUS:
            return cls(seq, command, tuple(rest) if 1 <= len(rest) <= MAX_STATUS_AXES else None)
        layout = ARGUMENTS.get(command)
        return cls(seq, command, layout.unpack(rest) if layout and layout.size == len(rest) else None)


class Reply(NamedTuple):
    seq: int
    command: int
    result: int
    boot_id: int
    data: bytes = b""

    def pack(self) -> bytes:
        return _REPLY_HEADER.pack(self.seq, self.command | REPLY_BIT, self.result, self.boot_id) + self.data

    @classmethod
    def unpack(cls, body: bytes) -> "Reply | None":
        if len(body) < _REPLY_HEADER.size or not body[2] & REPLY_BIT:
            return None
        seq, command, result, boot_id = _REPLY_HEADER.unpack_from(body)
        return cls(seq, command ^ REPLY_BIT, result, boot_id, body[_REPLY_HEADER.size :])


class Hello(NamedTuple):
    oldest_version: int  # that a host may speak to it
    axes: int
    max_axis_rate: int
    max_total_rate: int
    version: int = 1
    board_id: int = NO_ID
    fingerprint: int = 0

    def pack(self) -> bytes:
        return _HELLO.pack(MAGIC, *self)[: _HELLO_BYTES_OF_OLD_VERSIONS.get(self.version)]

    @classmethod
    def unpack(cls, data: bytes) -> "Hello | None":
        """Read a greeting, or return None if it is no tlma controller's. Check `oldest_version` before the rest."""
        if not data.startswith(MAGIC):
            return None
        hello = cls(*_HELLO.unpack_from(data.ljust(_HELLO.size, b"\0"))[1:])
        return hello if len(data) >= _HELLO_BYTES_OF_OLD_VERSIONS[2] else cls(*hello[:4])


class AxisStatus(NamedTuple):
    position: int
    moving: bool
    homed: bool
    switch_closed: bool
    fault: int

    def pack(self) -> bytes:
        flags = self.moving | self.homed << 1 | self.switch_closed << 2 | self.fault << 4
        return _AXIS_STATUS.pack(self.position, flags)

    @classmethod
    def unpack_all(cls, data: bytes) -> "list[AxisStatus]":
        whole = data[: len(data) - len(data) % _AXIS_STATUS.size]
        return [
            cls(position, bool(flags & 1), bool(flags & 2), bool(flags & 4), flags >> 4)
            for position, flags in _AXIS_STATUS.iter_unpack(whole)
        ]
