"""An emulated ATmega2560 running a firmware image, through simavr."""

import ctypes
import functools
import tempfile
import weakref
from pathlib import Path

from firmware_protocol.toolchain import SOURCES, WARNINGS, run_tool

CYCLES_PER_S = 16_000_000
CYCLES_PER_BYTE = 1389
AXES = 16
_INSTALL = "`sudo apt install gcc simavr libsimavr-dev` (Debian, Ubuntu)"
_QUEUE_BYTES = 65536


class Probe(ctypes.Structure):
    """What the pins have done, in cycles. It mirrors `Probe` in chip.c."""

    _fields_ = (
        ("cycle", ctypes.c_int64),
        *((name, ctypes.c_int64 * AXES) for name in ("counts", "wake_low", "wake_high", "last_pulse")),
        *((f"shortest_{name}", ctypes.c_int64) for name in ("high", "low", "setup")),
        *((name, ctypes.c_int64) for name in ("longest_masked", "deepest_stack", "last_byte_in", "enabled", "crashed")),
    )


@functools.cache
def _library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        flags = [*WARNINGS, "-std=gnu11", "-O2", "-shared", "-fPIC", "-I", str(SOURCES / "mega2560")]
        run_tool(["cc", *flags, Path(__file__).with_suffix(".c"), "-lsimavr", "-o", "chip.so"], _INSTALL, folder)
        library = ctypes.CDLL(str(Path(folder, "chip.so")))
    library.chip_new.restype = ctypes.POINTER(Probe)
    return library


class Chip:
    def __init__(self, image: bytes, eeprom: bytes = b"") -> None:
        """`eeprom` is what it holds from address 0; the rest is erased."""
        self._library = _library()
        self._handle = self._library.chip_new(image, len(image))
        weakref.finalize(self, self._library.chip_free, self._handle)
        self.probe: Probe = self._handle.contents
        self._buffer = ctypes.create_string_buffer(_QUEUE_BYTES)
        self._library.chip_set_eeprom(self._handle, eeprom, len(eeprom))
        self.set_inputs(0)

    def set_inputs(self, closed_switches: int, emergency_stop: bool = False) -> None:
        self._library.chip_set_inputs(self._handle, closed_switches, emergency_stop)

    def write(self, data: bytes) -> None:
        """The bytes reach the chip back to back at 115200 baud."""
        self._library.chip_write(self._handle, data, len(data))

    def read(self) -> bytes:
        return ctypes.string_at(self._buffer, self._library.chip_read(self._handle, self._buffer))

    def run(self, until_cycle: int) -> None:
        """Returns early at the pulse that takes a count to its `wake_low` or `wake_high`."""
        self._library.chip_run(self._handle, ctypes.c_int64(until_cycle))
        if self.probe.crashed:
            raise RuntimeError("the firmware crashed the emulated chip")

    def reset(self) -> None:
        self._library.chip_reset(self._handle)
