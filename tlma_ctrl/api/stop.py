"""Stops a rig that this program has not opened. A missing or broken config must not stand in the way."""

from collections.abc import Callable, Sequence
from pathlib import Path

from tlma_ctrl.api.ports import ports_with_defaults
from tlma_ctrl.api.rig_files import default_rig_file, find_hardware
from tlma_ctrl.controllers.registry import FAMILIES, HOUSE_FAMILY
from tlma_ctrl.driver.emergency import stop_ports
from tlma_ctrl.errors import InputError, suggest
from tlma_ctrl.hardware.spec import Controller


def _targets(
    rig_file: Path | None, ports: Sequence[str], protocol: str | None, warn: Callable[[str], None]
) -> tuple[list[Controller], dict[str, str]]:
    if protocol is None and (rig_file or default_rig_file() or not ports):
        try:
            controllers = find_hardware(rig_file).rig.controllers
            return list(controllers), ports_with_defaults(controllers, ports)
        except InputError as error:
            if not ports:
                raise
            warn(f"{error}\nStopping the given ports as {HOUSE_FAMILY.name} controllers; for others, add --protocol")
    if protocol is not None and protocol not in FAMILIES:
        raise InputError(f"--protocol: {protocol!r} is not known{suggest(protocol, list(FAMILIES))}")
    if not ports:
        raise InputError("--protocol needs --port")
    paths = {text: text if "://" in text.partition("=")[0] else text.partition("=")[2] or text for text in ports}
    return [Controller(name, protocol or HOUSE_FAMILY.name) for name in paths], paths


def stop_rig(
    rig_file: Path | None, ports: Sequence[str], protocol: str | None, warn: Callable[[str], None]
) -> dict[str, str | None]:
    """Per controller: None once it stands still, or why that is not confirmed."""
    controllers, known_ports = _targets(rig_file, ports, protocol, warn)
    outcomes = stop_ports([each for each in controllers if each.name in known_ports], known_ports)
    return {each.name: outcomes.get(each.name, "no port is known for it; give --port") for each in controllers}
