"""Builds the reference firmware, and writes it to a board."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from firmware_protocol import toolchain
from tlma_ctrl.controllers.transport.serial_port import SerialPort, resolve
from tlma_ctrl.errors import HardwareError, InputError, TlmaError
from tlma_ctrl.files.output import write_whole
from tlma_ctrl.hardware.ports import PortName

_HEX_NAME = "tlma-mega2560.hex"
_BOOTLOADER_BAUD = 115200


class BuiltFirmware(NamedTuple):
    path: Path
    flash_bytes: int
    static_ram_bytes: int


@contextlib.contextmanager
def toolchain_errors(on_failure: type[TlmaError] = InputError) -> Iterator[None]:
    try:
        yield
    except toolchain.ToolMissing as error:
        raise InputError(str(error)) from error
    except toolchain.ToolFailed as error:
        raise on_failure(str(error)) from error


def build_firmware(out: PortName = _HEX_NAME) -> BuiltFirmware:
    """Compile it to `out`: an Intel HEX file, or a folder for one."""
    path = Path(out) if Path(out).suffix.lower() == ".hex" else Path(out, _HEX_NAME)
    with toolchain_errors():
        firmware = toolchain.build()
    write_whole(path, firmware.intel_hex)
    return BuiltFirmware(path, len(firmware.image), firmware.static_ram_bytes)


def flash_firmware(port: PortName, on_start: Callable[[], None] = lambda: None) -> None:
    """Compile it and write it to the Arduino Mega on `port`. `on_start` is called before the board is touched."""
    name = os.fspath(port)
    with toolchain_errors():
        firmware = toolchain.build()
        toolchain.require_avrdude()
    SerialPort(name, _BOOTLOADER_BAUD).close()  # refuses a port that is missing, or busy with a run
    on_start()
    with toolchain_errors(on_failure=HardwareError):
        toolchain.flash(firmware, resolve(name))
