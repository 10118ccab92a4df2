"""Builds and flashes the reference firmware with avr-gcc and avrdude."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

SOURCES = Path(__file__).parent
WARNINGS = ("-std=c99", "-Wall", "-Wextra", "-Wshadow", "-Wpedantic")
_INSTALL_AVR_GCC = (
    "`sudo apt install gcc-avr avr-libc` (Debian, Ubuntu) or `brew tap osx-cross/avr && brew install avr-gcc` (macOS)"
)
_INSTALL_AVRDUDE = "`sudo apt install avrdude` (Debian, Ubuntu) or `brew install avrdude` (macOS)"


class ToolMissing(Exception):
    pass


class ToolFailed(Exception):
    pass


class Firmware(NamedTuple):
    intel_hex: bytes
    image: bytes  # the flash, from address 0
    static_ram_bytes: int


def _require(tool: str, install: str) -> None:
    if not shutil.which(tool):
        raise ToolMissing(f"{tool} is not installed; install it with {install}")


def require_avrdude() -> None:
    _require("avrdude", _INSTALL_AVRDUDE)


def run_tool(command: Sequence[str | Path], install: str, cwd: str | None = None, timeout_s: float = 120) -> str:
    tool = str(command[0])
    _require(tool, install)
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", cwd=cwd, timeout=timeout_s, check=False
        )
    except subprocess.TimeoutExpired as error:
        raise ToolFailed(f"{tool} did not finish within {timeout_s:.0f} s") from error
    if done.returncode and ".h: No such file" in done.stderr:
        raise ToolMissing(f"{tool} lacks a library; install it with {install}")
    if done.returncode:
        raise ToolFailed(f"{tool} failed:\n{done.stderr.strip()[-2000:]}")
    return done.stdout


def build(warnings_are_errors: bool = False) -> Firmware:
    """Compile the firmware. Warnings are errors only in CI, so that a user's newer compiler does not stop on one."""
    sources = [*sorted((SOURCES / "core").glob("*.c")), SOURCES / "mega2560" / "main.c"]
    flags = [*WARNINGS, "-mmcu=atmega2560", "-DF_CPU=16000000UL", "-O2", "-flto"]
    if warnings_are_errors:
        flags.append("-Werror")
    with tempfile.TemporaryDirectory() as folder:
        run_tool(["avr-gcc", *flags, "-I", SOURCES / "core", *sources, "-o", "tlma.elf"], _INSTALL_AVR_GCC, folder)
        for form in ("ihex", "binary"):
            run_tool(
                ["avr-objcopy", "-j", ".text", "-j", ".data", "-O", form, "tlma.elf", form], _INSTALL_AVR_GCC, folder
            )
        _, data, bss, *_ = run_tool(["avr-size", "tlma.elf"], _INSTALL_AVR_GCC, folder).splitlines()[1].split()
        return Firmware(Path(folder, "ihex").read_bytes(), Path(folder, "binary").read_bytes(), int(data) + int(bss))


def flash(firmware: Firmware, device: str) -> None:
    """Write the firmware through the Arduino Mega's bootloader, which erases pages itself (hence -D)."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "tlma.hex").write_bytes(firmware.intel_hex)
        if sys.platform != "win32" and Path(device).exists():  # COM3 is no path, though it may seem to exist
            device = str(Path(device).absolute())
        options = ["-p", "atmega2560", "-c", "wiring", "-b", "115200", "-D", "-P", device]
        run_tool(["avrdude", *options, "-U", "flash:w:tlma.hex:i"], _INSTALL_AVRDUDE, folder, timeout_s=60)
