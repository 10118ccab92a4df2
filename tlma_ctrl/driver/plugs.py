"""What the operating system knows of a port, before a word is said on it."""

import os
import re
from dataclasses import dataclass

from tlma_ctrl.controllers.transport.serial_port import list_ports, resolve
from tlma_ctrl.errors import InputError

_PSEUDO_TERMINAL = re.compile(r"/dev/(pts/|ttys)\d+")


@dataclass(frozen=True)
class Plug:
    device: str
    id: str | None = None  # follows the board when the ports change places
    pseudo: bool = False  # a simulator or a relay, whose id lasts only as long as it runs


def serial_plug(port: str) -> Plug:
    try:
        device = resolve(port)
        if not os.path.islink(device) and not device.startswith("/"):
            return Plug(device, _usb_id(device))  # COM3, or a URL
        device = os.path.realpath(device)
        if _PSEUDO_TERMINAL.fullmatch(device):
            # Its number is used again, but not with the same moment of birth.
            return Plug(device, f"{device} made at {os.stat(device).st_ctime_ns}", pseudo=True)
        return Plug(device, _usb_id(device))
    except (InputError, OSError):
        return Plug(port)


def _usb_id(device: str) -> str | None:
    ports = list_ports()
    serials = [each["usb_serial"] for each in ports if each["device"] == device]
    # Clones, and the ports of one multi-port adapter, share a number.
    if serials and serials[0] and sum(each["usb_serial"] == serials[0] for each in ports) == 1:
        return f"USB serial number {serials[0]}"
    return None
