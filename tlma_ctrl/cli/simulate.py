"""`simulate`."""

import contextlib
import signal
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from tlma_ctrl.api.defaults import DEFAULT_CONFIG
from tlma_ctrl.cli.command import command
from tlma_ctrl.cli.options import ConfigFile, Faults, FaultSeed
from tlma_ctrl.cli.output import Output, note, warn
from tlma_ctrl.errors import HardwareError

if TYPE_CHECKING:
    from tlma_ctrl.simulation.machine import Machine


@command
def simulate(
    out: Output,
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
    analyser: Annotated[
        bool, Option("--analyser", help="Also serve the config's network analyser, at its radio.vna.address.")
    ] = False,
) -> None:
    """Serve a simulated rig on pseudo-terminals until Ctrl-C."""
    with contextlib.ExitStack() as handlers:
        from tlma_ctrl.api.rig_files import find_hardware
        from tlma_ctrl.driver.stopping.signals import STOP_SIGNALS
        from tlma_ctrl.simulation.serve import serve_simulator

        caught: list[int] = []
        for number in STOP_SIGNALS:
            handlers.callback(signal.signal, number, signal.signal(number, lambda got, _: caught.append(got)))

        addresses: dict[str, str] = {}

        @contextlib.contextmanager
        def analyser_beside(machine: "Machine") -> Iterator[None]:
            from tlma_ctrl.config.load import load_config
            from tlma_ctrl.simulation.analyser import served_analyser

            with served_analyser(load_config(config_file), machine, warn) as addresses["analyser"]:
                yield

        def ready(paths: dict[str, str]) -> None:
            out.data |= {"status": "ready", "links": paths, **addresses}
            out.emit()
            for name, path in [*paths.items(), *addresses.items()]:
                out.say(f"{name} is listening on {path}")
            out.say("Ctrl-C ends the simulation")

        truth = serve_simulator(
            find_hardware(config_file),
            config_file,
            links,
            ready=ready,
            running=lambda: not caught,
            on_collision=lambda what: note(f"COLLISION: {what}"),
            trace=trace,
            speed=speed,
            homed=not unhomed,
            faults=faults or (),
            seed=seed,
            firmware=firmware,
            beside=analyser_beside if analyser else None,
        )
        note(f"The motors travelled {sum(truth.travel_mm.values()):.3f} mm, with {len(truth.collisions)} collisions")
        if truth.collisions:
            raise HardwareError(f"the simulator saw a collision: {', '.join(truth.collisions)}")
