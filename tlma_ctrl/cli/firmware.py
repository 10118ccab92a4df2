"""`firmware build` and `firmware flash`."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from tlma_ctrl.cli.options import Json
from tlma_ctrl.cli.output import note, reporting
from tlma_ctrl.errors import HardwareError, InputError, TlmaError

app = Typer(
    help="Build or flash the reference firmware for an Arduino Mega 2560.", no_args_is_help=True, rich_markup_mode=None
)


@contextlib.contextmanager
def toolchain_errors(on_failure: type[TlmaError] = InputError) -> Iterator[None]:
    from firmware_protocol.toolchain import ToolFailed, ToolMissing

    try:
        yield
    except ToolMissing as error:
        raise InputError(str(error)) from error
    except ToolFailed as error:
        raise on_failure(str(error)) from error


@app.command()
def build(
    out_file: Annotated[Path, Option("--out", metavar="FILE", help="The Intel HEX file, or a folder for it.")] = Path(
        "tlma-mega2560.hex"
    ),
    as_json: Json = False,
) -> None:
    """Compile the firmware with avr-gcc."""
    with reporting(as_json) as out, toolchain_errors():
        from firmware_protocol import toolchain
        from tlma_ctrl.files.output import write_whole

        path = out_file if out_file.suffix.lower() == ".hex" else out_file / "tlma-mega2560.hex"
        firmware = toolchain.build()
        write_whole(path, firmware.intel_hex)
        out.data |= {
            "hex": str(path),
            "flash_bytes": len(firmware.image),
            "static_ram_bytes": firmware.static_ram_bytes,
        }
        out.say(f"Wrote {path}: {len(firmware.image)} bytes of flash, {firmware.static_ram_bytes} bytes of static RAM")


@app.command()
def flash(
    port: Annotated[str, Option(metavar="PORT", help="The board's device, COM3 or usb:SERIAL.")], as_json: Json = False
) -> None:
    """Compile the firmware and write it to a board with avrdude."""
    with reporting(as_json) as out:
        from firmware_protocol import toolchain
        from tlma_ctrl.controllers.serial_port import SerialPort, resolve

        with toolchain_errors():
            firmware = toolchain.build()
            toolchain.require_avrdude()
        SerialPort(port, 115200).close()  # refuses a port that is missing, or busy with a run
        note(f"Flashing {port}; the motors let go meanwhile")
        with toolchain_errors(on_failure=HardwareError):
            toolchain.flash(firmware, resolve(port))
        out.data["port"] = port
        out.say("Flashed. Next: tlma-ctrl check")
