"""`tlma-ctrl stop`: stops what is on each port, whoever holds it and whatever else is broken."""

import contextlib
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from tlma_ctrl.controllers.connection import WAIT_SLICE_S, WallClock
from tlma_ctrl.controllers.link import Link
from tlma_ctrl.controllers.registry import FAMILIES
from tlma_ctrl.controllers.serial_port import PortBusy, SerialPort, resolve, stop_request_file
from tlma_ctrl.controllers.stop_requests import StopRequests
from tlma_ctrl.driver.fleet import stop_all
from tlma_ctrl.errors import TlmaError
from tlma_ctrl.hardware.spec import Controller

_HOLDER_NOTICES_WITHIN_S = 0.15
_HOLDER_LEAVES_WITHIN_S = 3.0

OnBytes = Callable[[str, str, bytes], None]  # the controller, ">" or "<", and the bytes


def _take_port(port: str, baud: int) -> SerialPort:
    """Ask a holder to stop its own run, so that its log is right; share the port with one that does not react."""
    with contextlib.suppress(PortBusy):
        return SerialPort(port, baud)
    request = stop_request_file(resolve(port))
    asked_s = time.monotonic()
    patience_s = 0.0
    with contextlib.suppress(OSError):
        request.touch()
        patience_s = _HOLDER_LEAVES_WITHIN_S
    while time.monotonic() < asked_s + (_HOLDER_NOTICES_WITHIN_S if request.exists() else patience_s):
        with contextlib.suppress(PortBusy):
            return SerialPort(port, baud)
        time.sleep(WAIT_SLICE_S)
    return SerialPort(port, baud, exclusive=False)


def _stop_one(controller: Controller, port: str, on_bytes: OnBytes | None) -> str | None:
    try:
        with contextlib.closing(_take_port(port, controller.baud)) as opened:
            link = Link(controller.name, port, controller.baud, opened, WallClock(), StopRequests())
            if on_bytes:
                link.on_bytes = partial(on_bytes, controller.name)
            adapter = FAMILIES[controller.protocol].adapter(link, controller, None)
            return stop_all([adapter], link.clock).get(controller.name)
    except TlmaError as error:
        return str(error)


def stop_ports(
    controllers: Sequence[Controller], ports: Mapping[str, str], on_bytes: OnBytes | None = None
) -> dict[str, str | None]:
    """Per controller: None once it stands still, or why that is not confirmed. Threads call `on_bytes`."""
    # A thread each, so that a dead or busy port delays no other.
    with ThreadPoolExecutor(max(1, len(controllers))) as pool:
        stopping = {each.name: pool.submit(_stop_one, each, ports[each.name], on_bytes) for each in controllers}
    return {name: future.result() for name, future in stopping.items()}
