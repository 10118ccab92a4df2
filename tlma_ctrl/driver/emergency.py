"""`tlma-ctrl stop`: stops what is on each port, whoever holds it and whatever else is broken."""

import contextlib
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from tlma_ctrl.controllers.registry import FAMILIES
from tlma_ctrl.controllers.transport.connection import WAIT_SLICE_S, WallClock
from tlma_ctrl.controllers.transport.link import Link
from tlma_ctrl.controllers.transport.port_holder import StopFiles
from tlma_ctrl.controllers.transport.serial_port import PortBusy, SerialPort, resolve
from tlma_ctrl.controllers.transport.stop_requests import StopRequests
from tlma_ctrl.driver.controllers import stop_all
from tlma_ctrl.driver.wiring import OnBytes
from tlma_ctrl.errors import HardwareError, TlmaError
from tlma_ctrl.spec.rig import Controller

_HOLDER_NOTICES_WITHIN_S = 0.15
_HOLDER_STOPS_WITHIN_S = 3.0
# A command ends soon after it has stopped; a notebook keeps its port.
_HOLDER_LEAVES_WITHIN_S = 1.0


def _open_if_free(port: str, baud: int, exclusive: bool = True) -> SerialPort | None:
    try:
        return SerialPort(port, baud, exclusive)
    except PortBusy:
        return None


def _take_port(port: str, baud: int) -> SerialPort | None:
    """Ask a holder to stop its own run, so that its log is right; share the port with one that does not react.

    None if the holder has confirmed standstill, and keeps the port.
    """
    has_lock = "://" not in port  # a server does not tell that a port is held, and may be slow to refuse
    if has_lock and (opened := _open_if_free(port, baud)):
        return opened
    holder = StopFiles(resolve(port))
    asked, asked_s, confirmed = holder.ask(), time.monotonic(), False
    give_up_s = asked_s + _HOLDER_STOPS_WITHIN_S
    while asked and time.monotonic() < give_up_s:
        if not confirmed and holder.take_answer():
            confirmed, give_up_s = True, time.monotonic() + _HOLDER_LEAVES_WITHIN_S
        ignored = not holder.noticed and time.monotonic() > asked_s + _HOLDER_NOTICES_WITHIN_S
        # Windows shares no port, so there the holder gets all the time.
        if (has_lock or ignored) and (opened := _open_if_free(port, baud, exclusive=not ignored)):
            return opened
        time.sleep(WAIT_SLICE_S)
    if confirmed:
        return None
    if opened := _open_if_free(port, baud, exclusive=False):
        return opened
    raise HardwareError(
        f"port {port} cannot be shared, and the program that holds it has not confirmed a stop. "
        "If anything moves, press Ctrl-C in that program or cut the motors' power"
    )


def _stop_one(controller: Controller, port: str, on_bytes: OnBytes | None) -> str | None:
    try:
        opened = _take_port(port, controller.baud)
        if opened is None:
            return None
        with contextlib.closing(opened):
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
