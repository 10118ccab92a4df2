"""Stops controllers that this program has not opened: through their holders, and else directly."""

import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from tlma_ctrl.controllers.registry import FAMILIES
from tlma_ctrl.controllers.stages_file import load_stages
from tlma_ctrl.controllers.transport.connection import Connection, StageObjects, WallClock
from tlma_ctrl.controllers.transport.link import Link
from tlma_ctrl.controllers.transport.serial_port import PortBusy, SerialPort
from tlma_ctrl.controllers.transport.stop_requests import StopRequests
from tlma_ctrl.driver.controllers import stop_all
from tlma_ctrl.driver.stopping.holders import Request
from tlma_ctrl.driver.wiring import OnBytes
from tlma_ctrl.errors import InputError, TlmaError
from tlma_ctrl.spec.rig import Controller

UNKNOWN_PROTOCOL = ""
_SHARE_PORT_AFTER_S = 0.3


def _stop_over(link: Connection, controller: Controller) -> str | None:
    return stop_all([FAMILIES[controller.protocol].adapter(link, controller, None)], link.clock).get(controller.name)


def _stop_directly(controller: Controller, stages_file: Path | None, on_bytes: OnBytes | None) -> str | None:
    name, clock, stops = controller.name, WallClock(), StopRequests()
    if not controller.port:
        if FAMILIES[controller.protocol].on_serial_port:
            raise InputError("no port is known for it; give --port")
        if not stages_file:
            raise InputError("no running tlma-ctrl holds these stages; to stop them from here, add --stages FILE")
        return _stop_over(StageObjects(name, load_stages(stages_file), clock, stops), controller)
    with closing(SerialPort(controller.port, controller.baud, exclusive=False)) as port:
        link = Link(name, controller.port, controller.baud, port, clock, stops)
        if on_bytes:
            link.on_bytes = partial(on_bytes, name)
        if controller.protocol != UNKNOWN_PROTOCOL:
            return _stop_over(link, controller)
        # Binary frames go last, because GRBL takes some single bytes for commands.
        guesses = [each.name for each in reversed(FAMILIES.values()) if each.on_serial_port]
        if all(_stop_over(link, replace(controller, protocol=guess)) for guess in guesses):
            return f"nothing on {controller.port} confirms a stop. Check the port, and give --protocol or --config"
        return None


def stop_controller(
    controller: Controller, requests: Sequence[Request], stages_file: Path | None, on_bytes: OnBytes | None
) -> str | None:
    """Return None once the controller stands still and all its holders have answered, or else the reason why not."""

    def directly() -> str | None:
        try:
            return _stop_directly(controller, stages_file, on_bytes)
        except TlmaError as error:
            return str(error)

    # The stages' file is not run beside a holder, because it opens their devices.
    shares = bool(controller.port) and not all(each.is_noticed_within(_SHARE_PORT_AFTER_S) for each in requests)
    problem = directly() if shares else None
    try:
        answers = [each.answer() for each in requests]
        if not answers and controller.port:
            _require_free(controller.port, controller.baud)
    except TimeoutError as unheard:
        stopped = controller.port and not (problem if shares else directly())
        return f"its motors were stopped from here, but {unheard}" if stopped else str(unheard)
    problem = next((answer[controller.name] for answer in answers if answer and controller.name in answer), None)
    if not answers or None in answers:
        return directly()
    return None if problem and controller.port and not directly() else problem


def _require_free(port: str, baud: int) -> None:
    """Raise TimeoutError if a device is held by a program that cannot be asked, such as another user's."""
    try:
        if "://" not in port:  # a server does not tell
            SerialPort(port, baud).close()
    except InputError as error:
        if isinstance(error, PortBusy):
            raise TimeoutError("a program that cannot be asked holds its port, and may move it again") from error


def at_once(jobs: Iterable[Callable[[], None]]) -> None:
    """Run each job on a thread of its own, so that a dead port delays no other."""
    with ExitStack() as stack:
        for job in jobs:
            thread = threading.Thread(target=job, name="tlma-ctrl stop")
            try:
                thread.start()
                stack.callback(thread.join)
            except RuntimeError:  # no thread can start once the interpreter ends, as in `atexit`
                job()
