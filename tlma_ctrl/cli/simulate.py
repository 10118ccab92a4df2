"""`simulate`."""

import contextlib
import signal
import sys
from pathlib import Path
from typing import Annotated, TextIO

from typer import Option

from tlma_ctrl.api.defaults import DEFAULT_CONFIG
from tlma_ctrl.cli.firmware import toolchain_errors
from tlma_ctrl.cli.options import ConfigFile, Faults, FaultSeed, Json
from tlma_ctrl.cli.output import note, reporting
from tlma_ctrl.errors import InputError


def _open_trace(path: Path, config_file: Path) -> TextIO:
    try:
        if path.is_file():
            with path.open("rb") as old:
                if old.read(5) not in (b"", b'{"t":') or path.samefile(config_file):
                    raise InputError(f"--trace {path} would replace a file that is no trace; choose another name")
        path.parent.mkdir(parents=True, exist_ok=True)
        return path.open("w", encoding="ascii")
    except OSError as error:
        raise InputError(f"cannot write the trace {path}: {error.strerror}") from error


def simulate(
    config_file: ConfigFile = DEFAULT_CONFIG,
    links: Annotated[
        list[str] | None,
        Option("--link", metavar="PATH", help="Where the port appears; NAME=PATH for each of several controllers."),
    ] = None,
    trace: Annotated[Path | None, Option(metavar="FILE", help="Write the true positions as JSON Lines.")] = None,
    speed: Annotated[float, Option(metavar="N", help="Run the motors N times faster; the links keep real time.")] = 1.0,
    unhomed: Annotated[bool, Option("--unhomed", help="Start as after power-on.")] = False,
    faults: Faults = None,
    seed: FaultSeed = 0,
    firmware: Annotated[
        bool, Option("--firmware", help="Run the compiled reference firmware on an emulated chip.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Serve a simulated rig on pseudo-terminals until Ctrl-C."""
    with reporting(as_json) as out, contextlib.ExitStack() as stack:
        if sys.platform == "win32":
            raise InputError("Windows has no pseudo-terminals; use `execute --dry-run`")
        from firmware_protocol.toolchain import build
        from simulators.terminal import LinkTaken, require_free, serve
        from tlma_ctrl.api.ports import named_ports, require_one_each
        from tlma_ctrl.api.rig_files import find_hardware
        from tlma_ctrl.api.simulation import simulated_machine
        from tlma_ctrl.controllers.registry import HOUSE_FAMILY
        from tlma_ctrl.controllers.stop_requests import STOP_SIGNALS

        if not 0.001 <= speed <= 1e6:
            raise InputError("--speed must be from 0.001 to 1000000")
        spec, start = find_hardware(config_file)
        paths = named_ports(spec.controllers, links, "--link")
        require_one_each(spec.controllers, paths, "give --link, as in --link /tmp/rig")
        if firmware and all(each.protocol != HOUSE_FAMILY.name for each in spec.controllers):
            raise InputError(f"--firmware: {config_file} has no {HOUSE_FAMILY.name} controller")
        simulated_machine(spec, start, faults or ())  # bad faults are refused before an old trace is replaced
        caught: list[int] = []

        def ready() -> None:
            out.data |= {"status": "ready", "links": paths}
            out.emit()
            out.say(
                "\n".join(f"{name} is listening on {path}" for name, path in paths.items())
                + "\nCtrl-C ends the simulation"
            )

        try:
            for path in paths.values():
                require_free(Path(path))
            with toolchain_errors():
                machine = simulated_machine(
                    spec,
                    start,
                    faults or (),
                    seed=seed,
                    identity_seed=None,
                    homed=not unhomed,
                    hurry=speed,
                    firmware=build().image if firmware else None,
                    trace=stack.enter_context(_open_trace(trace, config_file)) if trace else None,
                )
            machine.truth.on_collision = lambda what: note(f"COLLISION: {what}")
            for number in STOP_SIGNALS:
                signal.signal(number, lambda received, _: caught.append(received))
            serve(machine, {name: Path(path) for name, path in paths.items()}, ready, running=lambda: not caught)
        except LinkTaken as error:
            raise InputError(f"--link: {error}; remove it or choose another path") from error
        except OSError as error:
            raise InputError(f"cannot write {error.filename2 or error.filename or trace}: {error.strerror}") from error
        note(
            f"The motors travelled {sum(machine.truth.travel_mm.values()):.3f} mm, "
            f"with {len(machine.truth.collisions)} collisions"
        )
