"""Real serial ports: finding them, opening them exclusively, and asking their holder to stop."""

import contextlib
import errno
import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import serial

from tlma_ctrl.errors import InputError

USB_PREFIX = "usb:"
_WRITE_TIMEOUT_S = 0.5

if sys.platform == "win32":
    _PORT_ERRORS: tuple[type[Exception], ...] = (OSError,)
else:
    import termios

    # pyserial lets termios.error, which is no OSError, through when a device vanishes.
    _PORT_ERRORS = (OSError, termios.error)


class PortBusy(InputError):
    pass


def list_ports() -> list[dict[str, str | None]]:
    from serial.tools.list_ports import comports

    return [
        {
            "device": port.device,
            "description": port.description,
            "usb_serial": port.serial_number,
            "usb_id": None if port.vid is None else f"{port.vid:04x}:{port.pid:04x}",
        }
        for port in sorted(comports())
    ]


def resolve(port: str) -> str:
    """The device behind `usb:SERIAL`; any other name is returned as it is."""
    if not port.startswith(USB_PREFIX):
        return port
    found = [str(each["device"]) for each in list_ports() if each["usb_serial"] == port.removeprefix(USB_PREFIX)]
    if len(found) != 1:
        cause = (
            f"{' and '.join(found)} share that USB serial number" if found else "no USB device has that serial number"
        )
        raise InputError(f"port {port}: {cause}. `tlma-ctrl ports` lists what is plugged in")
    return found[0]


def stop_request_file(device: str) -> Path:
    """`tlma-ctrl stop` creates this file, and the holder of `device` removes it when it has seen it."""
    identity = device if "://" in device else os.path.realpath(device)
    return Path(tempfile.gettempdir(), f"tlma-ctrl-stop-{hashlib.sha256(os.fsencode(identity)).hexdigest()[:16]}")


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except _PORT_ERRORS as error:
        raise OSError(str(error)) from error


class SerialPort:
    def __init__(self, port: str, baud: int, exclusive: bool = True) -> None:
        device = resolve(port)
        try:
            self._serial = serial.serial_for_url(device, baud, do_not_open=True, timeout=0)
            self._serial.write_timeout = _WRITE_TIMEOUT_S
            self._serial.exclusive = exclusive or None
            if sys.platform == "win32":
                self._serial.dtr = False  # a rising DTR restarts an Arduino
            self._serial.open()
        except (*_PORT_ERRORS, ValueError) as error:
            raise _refusal(port, error) from error
        self.may_have_restarted_board = False
        self._keep_dtr_on_close()
        self._stop_file = stop_request_file(device)
        if exclusive:
            with contextlib.suppress(OSError):
                self._stop_file.unlink()  # meant for an earlier holder

    def _keep_dtr_on_close(self) -> None:
        """If closing leaves DTR up, the next opening makes no edge and so restarts no Arduino."""
        if sys.platform != "win32" and isinstance(self._serial, serial.Serial):
            with contextlib.suppress(*_PORT_ERRORS):
                attributes = termios.tcgetattr(self._serial.fileno())
                self.may_have_restarted_board = bool(attributes[2] & termios.HUPCL)
                attributes[2] &= ~termios.HUPCL
                termios.tcsetattr(self._serial.fileno(), termios.TCSANOW, attributes)

    def stop_requested(self) -> bool:
        try:
            self._stop_file.unlink()
        except OSError:
            return False
        return True

    def write(self, data: bytes) -> None:
        with _as_os_error():
            self._serial.write(data)

    def read(self, timeout_s: float) -> bytes:
        with _as_os_error():
            # Changing the timeout reconfigures the port, so it is set once, to a short wait.
            if timeout_s <= 0:
                return self._serial.read(self._serial.in_waiting)
            if not self._serial.timeout:
                self._serial.timeout = 0.005
            first = self._serial.read(1)
            return first + self._serial.read(self._serial.in_waiting) if first else b""

    def close(self) -> None:
        with contextlib.suppress(*_PORT_ERRORS):
            self._serial.close()


def _refusal(port: str, error: Exception) -> InputError:
    number = getattr(error, "errno", None)
    if number in (errno.EAGAIN, errno.EBUSY) or "Access is denied" in str(error):
        return PortBusy(f"port {port} is busy: another program holds it. Close that program, or run `tlma-ctrl stop`")
    if number == errno.EACCES:
        return InputError(f"no permission to open port {port}; on Linux, join the `dialout` group and log in again")
    if number == errno.ENOENT:
        return InputError(f"port {port} does not exist. Check the cable; `tlma-ctrl ports` lists what is plugged in")
    return InputError(f"cannot open {port} as a serial port ({error}). `tlma-ctrl ports` lists what is plugged in")
