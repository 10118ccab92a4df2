"""Stops a rig that this program has not opened. A missing or broken config must not stand in the way."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from tlma_ctrl.api.defaults import DEFAULT_CONFIG, DEFAULT_PLAN
from tlma_ctrl.api.rig_files import default_rig_file, find_hardware
from tlma_ctrl.controllers.registry import FAMILIES
from tlma_ctrl.controllers.transport.connection import WallClock
from tlma_ctrl.driver.stopping.emergency import UNKNOWN_PROTOCOL, at_once, stop_controller
from tlma_ctrl.driver.stopping.holders import Request, any_rig, ask_holders, keys_of
from tlma_ctrl.driver.wiring import WireLog
from tlma_ctrl.errors import InputError, python_warning, suggest
from tlma_ctrl.hardware.ports import Ports, on_ports, port_words, ports_with_defaults
from tlma_ctrl.spec.rig import Controller

FilePath = str | os.PathLike[str]


def _named_by_arguments(ports: Sequence[str], protocol: str | None, has_stages: bool) -> list[Controller]:
    family = FAMILIES.get(protocol or "")
    guess = family.name if family and family.on_serial_port else UNKNOWN_PROTOCOL
    paths = {text: text if "://" in text.partition("=")[0] else text.partition("=")[2] or text for text in ports}
    controllers = [Controller(text, guess, port=path) for text, path in paths.items()]
    if has_stages or (family and not family.on_serial_port):
        controllers += [Controller("stages", each.name) for each in FAMILIES.values() if not each.on_serial_port]
    return controllers


def _named_by_config(
    config: FilePath | None, ports: Sequence[str], warn: Callable[[str], None]
) -> tuple[list[Controller], Path | None]:
    hardware = find_hardware(config)
    controllers, strays = hardware.rig.controllers, []
    try:
        found = ports_with_defaults(on_ports(controllers), ports)
    except InputError as error:
        warn(f"{error}\nThe config's ports are stopped, and so is every port that was given")
        found, strays = ports_with_defaults(on_ports(controllers), ()), _named_by_arguments(ports, None, False)
    return [*(replace(each, port=found.get(each.name)) for each in controllers), *strays], hardware.config_path


def stop_rig(
    config: FilePath | None = None,
    port: Ports = None,
    *,
    protocol: str | None = None,
    stages_file: Path | None = None,
    wire_log: FilePath | None = None,
    warn: Callable[[str], None] = python_warning,
) -> dict[str, str | None]:
    """Stop every motor, whoever holds it. Returns, per controller, None once it stands or why that is not confirmed."""
    ports, asked = port_words(port), dict[Path, Request]()
    named = _named_by_arguments(ports, protocol, stages_file is not None)
    files = [Path(config)] if config else [] if protocol else [DEFAULT_CONFIG, DEFAULT_PLAN]
    with ExitStack() as stack:
        ask_holders(keys_of(files, named), asked, stack)
        try:
            if protocol is not None and protocol not in FAMILIES:
                raise InputError(f"--protocol: {protocol!r} is not known{suggest(protocol, list(FAMILIES))}")
            if protocol and not named:
                raise InputError("--protocol needs --port")
            if not protocol and (config or default_rig_file() or not named):
                named, config_path = _named_by_config(config, ports, warn)
                ask_holders(keys_of([config_path], [each for each in named if each.port]), asked, stack)
                if not asked:  # the name of Python stages is the last resort, since another rig may share it
                    ask_holders(keys_of((), named), asked, stack)
        except InputError as error:
            if not (named or asked):
                ask_holders({any_rig()}, asked, stack)
            if not (named or asked):
                raise
            warn(f"{error}\nThe stop goes on without it")

        held = [(each, request) for request in asked.values() for each in request.controllers]
        targets: dict[str, Controller] = {}
        for each in [*(each for each, _ in held), *named]:
            if not any(_same(each, other) for other in targets.values()):
                targets[f"{each.name} on {each.port}" if each.name in targets else each.name] = each
        on_bytes = None
        try:
            on_bytes = stack.enter_context(WireLog(Path(wire_log), WallClock()).recording()) if wire_log else None
        except InputError as error:
            warn(str(error))
        outcomes: dict[str, str | None] = dict.fromkeys(targets, "stopping it failed")

        def stop_one(name: str) -> None:
            requests = [request for each, request in held if _same(targets[name], each)]
            outcomes[name] = stop_controller(targets[name], requests, stages_file, on_bytes)

        at_once(partial(stop_one, name) for name in targets)
    return outcomes


def _same(one: Controller, other: Controller) -> bool:
    """Return whether two descriptions mean one controller. One without a port is known by its name."""
    return keys_of((), [one]) == keys_of((), [other]) if one.port else one.name == other.name
