"""`firmware build` and `firmware flash`."""

from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from tlma_ctrl.cli.options import Json
from tlma_ctrl.cli.output import note, reporting

app = Typer(
    help="Build or flash the reference firmware for an Arduino Mega 2560.", no_args_is_help=True, rich_markup_mode=None
)


@app.command()
def build(
    out_file: Annotated[Path, Option("--out", metavar="FILE", help="The Intel HEX file, or a folder for it.")] = Path(
        "tlma-mega2560.hex"
    ),
    as_json: Json = False,
) -> None:
    """Compile the firmware with avr-gcc."""
    with reporting(as_json) as out:
        from tlma_ctrl.api.firmware import build_firmware

        path, flash_bytes, static_ram_bytes = build_firmware(out_file)
        out.data |= {"hex": str(path), "flash_bytes": flash_bytes, "static_ram_bytes": static_ram_bytes}
        out.say(f"Wrote {path}: {flash_bytes} bytes of flash, {static_ram_bytes} bytes of static RAM")


@app.command()
def flash(
    port: Annotated[str, Option(metavar="PORT", help="The board's device, COM3 or usb:SERIAL.")], as_json: Json = False
) -> None:
    """Compile the firmware and write it to a board with avrdude."""
    with reporting(as_json) as out:
        from tlma_ctrl.api.firmware import flash_firmware

        flash_firmware(port, on_start=lambda: note(f"Flashing {port}; the motors let go meanwhile"))
        out.data["port"] = port
        out.say("Flashed. Next: tlma-ctrl check")
