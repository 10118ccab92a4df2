"""Stops a rig that this program has not opened. A missing or broken config must not stand in the way."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from tlma_ctrl.api.rig_files import default_rig_file, find_hardware
from tlma_ctrl.api.stop_stages import stop_stages
from tlma_ctrl.controllers.registry import DEFAULT_FAMILY, FAMILIES
from tlma_ctrl.controllers.transport.connection import WallClock
from tlma_ctrl.driver.emergency import stop_ports
from tlma_ctrl.driver.wiring import WireLog
from tlma_ctrl.errors import InputError, python_warning, suggest
from tlma_ctrl.hardware.ports import Ports, on_ports, port_words, ports_with_defaults
from tlma_ctrl.spec.rig import Controller

FilePath = str | os.PathLike[str]


def _targets(
    config: FilePath | None, ports: Sequence[str], protocol: str | None, has_stages: bool, warn: Callable[[str], None]
) -> tuple[list[Controller], dict[str, str]]:
    if protocol is None and (config or default_rig_file() or not (ports or has_stages)):
        try:
            controllers = find_hardware(config).rig.controllers
            return list(controllers), ports_with_defaults(on_ports(controllers), ports)
        except InputError as error:
            if not (ports or has_stages):
                raise
            warn(
                f"{error}\nAny port given is stopped as a {DEFAULT_FAMILY.name} controller; for others, add --protocol"
            )
    if protocol is not None and protocol not in FAMILIES:
        raise InputError(f"--protocol: {protocol!r} is not known{suggest(protocol, list(FAMILIES))}")
    family = FAMILIES[protocol] if protocol else DEFAULT_FAMILY
    controllers = ()
    if has_stages or not family.on_serial_port:
        controllers = tuple(Controller("stages", each.name) for each in FAMILIES.values() if not each.on_serial_port)
    elif not ports:
        raise InputError("--protocol needs --port")
    paths = {text: text if "://" in text.partition("=")[0] else text.partition("=")[2] or text for text in ports}
    on_port = family if family.on_serial_port else DEFAULT_FAMILY
    return [*controllers, *(Controller(name, on_port.name) for name in paths)], paths


def stop_rig(
    config: FilePath | None = None,
    port: Ports = None,
    *,
    protocol: str | None = None,
    stages_file: Path | None = None,
    wire_log: FilePath | None = None,
    warn: Callable[[str], None] = python_warning,
) -> dict[str, str | None]:
    """Stop every motor, whoever holds it. Per controller: None once it stands, or why that is not confirmed."""
    controllers, known_ports = _targets(config, port_words(port), protocol, stages_file is not None, warn)
    portless = [each for each in controllers if not FAMILIES[each.protocol].on_serial_port]
    with ExitStack() as stack:
        stages_stopping = stack.enter_context(ThreadPoolExecutor(1)).submit(stop_stages, portless, stages_file)
        on_bytes = None
        try:
            if wire_log:
                on_bytes = stack.enter_context(WireLog(Path(wire_log), WallClock()).recording())
        except InputError as error:
            warn(str(error))
        outcomes = stop_ports([each for each in controllers if each.name in known_ports], known_ports, on_bytes)
    outcomes |= stages_stopping.result()
    return {each.name: outcomes.get(each.name, "no port is known for it; give --port") for each in controllers}
