"""The LiteVNA and the NanoVNA V2, through their binary registers (NanoVNA2-firmware, main2.cpp)."""

import struct
import time
from collections.abc import Collection

from tlma_ctrl.errors import InputError
from tlma_ctrl.radio.contract import RadioError
from tlma_ctrl.radio.vna.instrument import Ports, Reading
from tlma_ctrl.radio.vna.link import LinkedInstrument

_END_ANY_COMMAND, _GREET, _GREETING = bytes(10), b"\x0d", b"2"
_READ_BYTE, _READ_QUEUE, _WRITE_BYTE, _WRITE_2_BYTES, _WRITE_8_BYTES = 0x10, 0x18, 0x20, 0x21, 0x23
_START_HZ, _STEP_HZ, _POINTS, _VALUES_PER_POINT, _MODE, _QUEUE = 0x00, 0x10, 0x20, 0x22, 0x26, 0x30
_VARIANT, _HARDWARE, _FIRMWARE_MAJOR, _FIRMWARE_MINOR = 0xF0, 0xF2, 0xF3, 0xF4
_BACK_TO_SCREEN, _IN_BOOTLOADER = 2, 0xFF
_RECORD = struct.Struct("<2i8x2iH6x")  # the forward wave, the wave at port 2, and the point's index
_FULL_SCALE = 2**31 - 1
_AVERAGED = 20
_QUIET_S = 0.05


class LiteVna(LinkedInstrument):
    def _ask(self, request: bytes, length: int, what: str) -> bytes:
        self.send(request)
        return self.receive(lambda data: length if len(data) >= length else None, what)

    def _greet(self) -> None:
        """Pass over whatever an earlier request still brings: the greeting is the last byte before silence."""
        heard, heard_s = 0, 0.0

        def length_once_quiet(data: bytes) -> int | None:
            nonlocal heard, heard_s
            if len(data) > heard:
                heard, heard_s = len(data), time.monotonic()
            return heard if data.endswith(_GREETING) and time.monotonic() > heard_s + _QUIET_S else None

        self.send(_END_ANY_COMMAND + _GREET)
        self.receive(length_once_quiet, "the greeting of a LiteVNA")

    def take_over(self) -> None:
        self._greet()
        registers = (_VARIANT, _HARDWARE, _FIRMWARE_MAJOR, _FIRMWARE_MINOR)
        request = b"".join(bytes([_READ_BYTE, each]) for each in registers)
        variant, hardware, major, minor = self._ask(request, len(registers), "the request for its model")
        if variant != 2 or major == _IN_BOOTLOADER:
            raise InputError(f"{self.title} is no LiteVNA or NanoVNA V2, or waits for new firmware. {self.advice}")
        is_lite = hardware == 2 and major >= 2  # as NanoVNA-Saver tells them apart
        self.identity = f"{'LiteVNA' if is_lite else 'NanoVNA V2'}, firmware {major}.{minor}"
        self.require_in_range(50e3, 6.3e9 if is_lite else 4.4e9)
        self.taken_over = True
        self.send(
            struct.pack("<BBQ", _WRITE_8_BYTES, _START_HZ, round(self.settings.frequency_hz))
            + struct.pack("<BBQ", _WRITE_8_BYTES, _STEP_HZ, 0)
            + struct.pack("<BBH", _WRITE_2_BYTES, _POINTS, _AVERAGED)
            + struct.pack("<BBH", _WRITE_2_BYTES, _VALUES_PER_POINT, 1)
        )
        self._fresh_records()  # the first may still belong to the sweep on the screen

    def traces(self) -> Collection[Ports]:
        return [(2, 1)]

    def _fresh_records(self) -> bytes:
        """Empty the queue, which keeps its oldest points, and drop the one point that was under way."""
        request = bytes([_WRITE_BYTE, _QUEUE, 0, _READ_QUEUE, _QUEUE, 1 + _AVERAGED])
        return self._ask(request, (1 + _AVERAGED) * _RECORD.size, "the request for its points")[_RECORD.size :]

    def sweep(self) -> None:
        data, gains = self._fresh_records(), []
        records = list(_RECORD.iter_unpack(data))
        if sorted(record[-1] for record in records) != list(range(_AVERAGED)) or self._unread:
            raise self.garbage("the request for its points", data[: _RECORD.size].hex(), "each point of one sweep")
        for forward_real, forward_imag, real, imag, _ in records:
            if max(abs(real), abs(imag)) >= _FULL_SCALE or not (forward_real or forward_imag):
                raise RadioError(f"{self.title} is overloaded, or sends no wave. Put an attenuator before its port 2")
            gains.append(complex(real, imag) / complex(forward_real, forward_imag))
        digest = hash(tuple(sorted((gain.real, gain.imag) for gain in gains)))
        self._reading = Reading(sum(gains) / _AVERAGED, round(self.settings.frequency_hz), digest)

    def read(self, ports: Ports) -> Reading:
        return self._reading

    def hand_back(self) -> None:
        self.send(bytes([_WRITE_BYTE, _MODE, _BACK_TO_SCREEN]))
        self._greet()
