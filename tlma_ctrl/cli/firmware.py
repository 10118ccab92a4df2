"""`firmware build` and `firmware flash`."""

from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from tlma_ctrl.cli.command import command
from tlma_ctrl.cli.output import Output, note

app = Typer(
    help="Build or flash the reference firmware for an Arduino Mega 2560.", no_args_is_help=True, rich_markup_mode=None
)


@app.command()
@command
def build(
    out: Output,
    out_file: Annotated[Path, Option("--out", metavar="FILE", help="The Intel HEX file, or a folder for it.")] = Path(
        "tlma-mega2560.hex"
    ),
) -> None:
    """Compile the firmware with avr-gcc."""
    from tlma_ctrl.hardware.firmware import build_firmware

    path, flash_bytes, static_ram_bytes = build_firmware(out_file)
    out.data |= {"hex": str(path), "flash_bytes": flash_bytes, "static_ram_bytes": static_ram_bytes}
    out.say(f"Wrote {path}: {flash_bytes} bytes of flash, {static_ram_bytes} bytes of static RAM")


@app.command()
@command
def flash(
    out: Output, port: Annotated[str, Option(metavar="PORT", help="The board's device, COM3 or usb:SERIAL.")]
) -> None:
    """Compile the firmware and write it to a board with avrdude."""
    from tlma_ctrl.hardware.firmware import flash_firmware

    flash_firmware(port, on_start=lambda: note(f"Flashing {port}; the motors let go meanwhile"))
    out.data["port"] = port
    out.say("Flashed. Next: tlma-ctrl check")
