"""Serves a simulated rig on pseudo-terminals."""

import io
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from firmware_protocol import toolchain
from tlma_ctrl.controllers.registry import DEFAULT_FAMILY
from tlma_ctrl.errors import InputError
from tlma_ctrl.hardware.firmware import toolchain_errors
from tlma_ctrl.hardware.ports import Ports, named_ports, on_ports, require_one_each
from tlma_ctrl.simulation.bundled import simulator_module
from tlma_ctrl.simulation.machine import Machine, simulated_machine
from tlma_ctrl.spec.rig import Hardware

if TYPE_CHECKING:
    from simulators.physics.truth import GroundTruth


class _Trace(io.StringIO):
    """Holds its lines until `begin`, so that a simulation which is refused replaces no older trace."""

    file: TextIO | None = None

    def begin(self, path: Path, config_file: Path) -> TextIO:
        if path.is_file():
            with path.open("rb") as old:
                if old.read(5) not in (b"", b'{"t":') or path.samefile(config_file):
                    raise InputError(f"--trace {path} would replace a file that is no trace; choose another name")
        path.parent.mkdir(parents=True, exist_ok=True)
        self.file = path.open("w", encoding="ascii", buffering=1)
        self.file.write(self.getvalue())
        return self.file

    def write(self, text: str) -> int:
        return self.file.write(text) if self.file else super().write(text)


@contextmanager
def _as_input_errors(link_taken: type[Exception], trace: Path | None) -> Iterator[None]:
    try:
        yield
    except link_taken as error:
        raise InputError(f"--link: {error}; remove it or choose another path") from error
    except OSError as error:
        raise InputError(f"cannot write {error.filename2 or error.filename or trace}: {error.strerror}") from error


def serve_simulator(
    hardware: Hardware,
    config_file: Path,
    links: Ports,
    *,
    ready: Callable[[dict[str, str]], None],
    running: Callable[[], bool],
    on_collision: Callable[[str], None],
    trace: Path | None = None,
    speed: float = 1.0,
    homed: bool = True,
    faults: Iterable[str] = (),
    seed: int = 0,
    firmware: bool = False,
    beside: Callable[[Machine], AbstractContextManager[object]] | None = None,
) -> "GroundTruth":
    """Serve while `running()`, and return what truly happened. `ready` is given each controller's link.

    `beside` serves something else that needs the machine, such as an analyser, for the same time.
    """
    if sys.platform == "win32":
        raise InputError("Windows has no pseudo-terminals; use `execute --dry-run`")
    if TYPE_CHECKING:
        from simulators.transport import terminal
    else:
        terminal = simulator_module("transport.terminal")
    if not 0.001 <= speed <= 1e6:
        raise InputError("--speed must be from 0.001 to 1000000")
    controllers = on_ports(hardware.rig.controllers)
    if hardware.rig.controllers and not controllers:
        raise InputError(
            f"{config_file} has no controller on a serial port, so there is nothing to serve; use --dry-run"
        )
    paths = named_ports(controllers, links, "--link")
    require_one_each(controllers, paths, "give --link, as in --link /tmp/rig")
    if firmware and all(each.protocol != DEFAULT_FAMILY.name for each in controllers):
        raise InputError(f"--firmware: {config_file} has no {DEFAULT_FAMILY.name} controller")
    with toolchain_errors(), _as_input_errors(terminal.LinkTaken, trace), ExitStack() as stack:
        for path in paths.values():
            terminal.require_free(Path(path))
        lines = _Trace()
        machine = simulated_machine(
            hardware.rig,
            hardware.start,
            faults,
            identity_seed=None,
            seed=seed,
            homed=homed,
            speedup=speed,
            firmware=toolchain.build().image if firmware else None,
            trace=lines if trace else None,
        )
        if beside:
            stack.enter_context(beside(machine))
        if trace:
            stack.enter_context(lines.begin(trace, config_file))
        machine.truth.on_collision = on_collision
        terminal.serve(machine, {name: Path(path) for name, path in paths.items()}, lambda: ready(paths), running)
    return machine.truth
