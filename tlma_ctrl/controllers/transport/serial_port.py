"""Real serial ports: finding them, and opening them exclusively without restarting what is on them."""

import contextlib
import errno
import os
import re
import sys
from collections.abc import Iterator

import serial

from tlma_ctrl.errors import InputError

USB_PREFIX = "usb:"
_WRITE_TIMEOUT_S = 0.5
_READ_TIMEOUT_S = 0.005
_MOST_BYTES_A_READ = 4096
# USB-to-serial bridges, whose DTR may be wired to the board's reset: FTDI, Prolific, Silicon Labs and WCH, then the
# Uno and Mega under both of Arduino's vendor ids.
_BRIDGE_USB_ID = re.compile(r"(0403|067b|10c4|1a86):.*|(2341|2a03):(0001|0010|003f|0042|0043|0044|0242|0243)")
# On Windows, pyserial gives the error's code only inside its text, after words in the user's language.
_WINDOWS_CODE = re.compile(r"Error\(\d+, .*, (\d+)\)$", re.DOTALL)
_ERRNO_OF_WINDOWS_CODE = {2: errno.ENOENT, 3: errno.ENOENT, 5: errno.EBUSY, 32: errno.EBUSY, 170: errno.EBUSY}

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
    """Return the device behind `usb:SERIAL`, or any other name as it is."""
    if not port.startswith(USB_PREFIX):
        return port
    found = [str(each["device"]) for each in list_ports() if each["usb_serial"] == port.removeprefix(USB_PREFIX)]
    if len(found) != 1:
        cause = (
            f"{' and '.join(found)} share that USB serial number" if found else "no USB device has that serial number"
        )
        raise InputError(f"port {port}: {cause}. `tlma-ctrl ports` lists what is plugged in")
    return found[0]


def one_spelling(port: str) -> str:
    """Return the same text for every way of naming one port."""
    with contextlib.suppress(InputError):
        port = resolve(port)
    if "://" in port or port.startswith(USB_PREFIX):
        return port.partition("?")[0]
    if sys.platform == "win32":  # COM3 is no path, and would be looked for in each shell's own folder
        return port.removeprefix("\\\\.\\").upper()
    return os.path.realpath(port)


def _is_native_usb(device: str) -> bool:
    name = device.removeprefix("\\\\.\\").upper()
    usb_id = next((each["usb_id"] for each in list_ports() if str(each["device"]).upper() == name), None)
    return usb_id is not None and not _BRIDGE_USB_ID.fullmatch(usb_id)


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
            # Changing a setting later would reconfigure the port, which over a network takes a round of talks.
            self._serial = serial.serial_for_url(device, baud, do_not_open=True, timeout=_READ_TIMEOUT_S)
            if not device.lower().startswith("rfc2217://"):  # which supports none
                self._serial.write_timeout = _WRITE_TIMEOUT_S
            self._serial.exclusive = exclusive or None
            if sys.platform == "win32" and "://" not in device:
                # Windows drops DTR at every close, and its rise restarts an Arduino. But firmware on native USB is
                # mute without it. An ESP32 is held in reset while RTS is high and DTR low.
                self._serial.rts, self._serial.dtr = False, _is_native_usb(device)
            self._serial.open()
        except (*_PORT_ERRORS, ValueError) as error:
            raise _refusal(port, error) from error
        self.may_have_restarted_board = False
        self._keep_dtr_on_close()

    def _keep_dtr_on_close(self) -> None:
        """Leave DTR and RTS up on closing, so that the next opening makes no edge and restarts no board."""
        if sys.platform != "win32" and isinstance(self._serial, serial.Serial):
            with contextlib.suppress(*_PORT_ERRORS):
                attributes = termios.tcgetattr(self._serial.fileno())
                self.may_have_restarted_board = bool(attributes[2] & termios.HUPCL)
                attributes[2] &= ~termios.HUPCL
                termios.tcsetattr(self._serial.fileno(), termios.TCSANOW, attributes)

    def write(self, data: bytes) -> None:
        with _as_os_error():
            self._serial.write(data)

    def read(self, timeout_s: float) -> bytes:
        with _as_os_error():
            data = self._serial.read(1) if timeout_s > 0 else b""
            # On socket://, pyserial never counts more than one byte as waiting.
            while len(data) < _MOST_BYTES_A_READ and (more := self._serial.read(self._serial.in_waiting)):
                data += more
            return data

    def close(self) -> None:
        with contextlib.suppress(*_PORT_ERRORS):
            self._serial.close()


def _refusal(port: str, error: Exception) -> InputError:
    number = getattr(error, "errno", None)
    if windows_code := _WINDOWS_CODE.search(str(error)):
        number = _ERRNO_OF_WINDOWS_CODE.get(int(windows_code[1]))
    if number in (errno.EAGAIN, errno.EBUSY):
        return PortBusy(f"port {port} is busy: another program holds it. Close that program, or run `tlma-ctrl stop`")
    if number == errno.EACCES:
        return InputError(f"no permission to open port {port}; on Linux, join the `dialout` group and log in again")
    if number == errno.ENOENT:
        return InputError(f"port {port} does not exist. Check the cable; `tlma-ctrl ports` lists what is plugged in")
    if "://" in port:
        return InputError(f"cannot open {port} ({error}). Check the address, and that its server runs and is free")
    return InputError(f"cannot open {port} as a serial port ({error}). `tlma-ctrl ports` lists what is plugged in")
