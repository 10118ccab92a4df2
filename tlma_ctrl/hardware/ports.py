"""Which port each controller is on."""

import os
from collections.abc import Iterable, Mapping, Sequence

from tlma_ctrl.controllers.registry import FAMILIES
from tlma_ctrl.errors import InputError, suggest
from tlma_ctrl.spec.rig import Controller

PortName = str | os.PathLike[str]
Ports = PortName | Iterable[PortName] | Mapping[str, PortName] | None


def on_ports(controllers: Sequence[Controller]) -> list[Controller]:
    return [each for each in controllers if FAMILIES[each.protocol].on_serial_port]


def port_words(given: Ports) -> list[str]:
    """Return the ports as they would be typed after --port."""
    try:
        if isinstance(given, Mapping):
            return [f"{name}={os.fspath(path)}" for name, path in given.items()]
        return [str(os.fspath(each)) for each in ([given] if isinstance(given, str | os.PathLike) else given or [])]
    except TypeError as error:
        raise InputError(f"{given!r} is not a port; write it like '/dev/ttyUSB0' or 'COM3'") from error


def named_ports(controllers: Sequence[Controller], given: Ports, flag: str = "--port") -> dict[str, str]:
    """Read `PATH` and `NAME=PATH` arguments."""
    names = [controller.name for controller in controllers]
    ports: dict[str, str] = {}
    for text in port_words(given):
        name, equals, path = text.partition("=")
        if not equals or (name not in names and ("/" in name or ":" in name)):  # a URL may hold an = too
            if len(names) > 1:
                raise InputError(
                    f"this rig has several controllers ({', '.join(names)}); write {flag} NAME=PATH for each"
                )
            if not names:
                continue
            name, path = names[0], text
        if name not in names:
            raise InputError(f"{flag} {text}: there is no controller {name!r}{suggest(name, names)}")
        if name in ports or not path:
            raise InputError(f"{flag}: give controller {name!r} exactly one path")
        ports[name] = path
    return ports


def require_one_each(controllers: Sequence[Controller], ports: Mapping[str, str], advice: str) -> None:
    if missing := [controller.name for controller in controllers if controller.name not in ports]:
        raise InputError(f"no port for controller {', '.join(map(repr, missing))}; {advice}")
    owners: dict[str, str] = {}
    for name, path in ports.items():
        if (other := owners.setdefault(os.path.abspath(path), name)) != name:
            raise InputError(f"controllers {other!r} and {name!r} are both on {path}; each needs its own port")


def ports_with_defaults(controllers: Sequence[Controller], given: Ports) -> dict[str, str]:
    return {each.name: each.port for each in controllers if each.port} | named_ports(controllers, given)
