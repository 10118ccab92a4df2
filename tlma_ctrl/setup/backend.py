"""Joins the guided set-up to ports, `check` and the optimizer."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path

from tlma_ctrl.api.connect import Connection, ConnectOptions
from tlma_ctrl.api.defaults import DEFAULT_CONFIG
from tlma_ctrl.api.diagnose import inspecting
from tlma_ctrl.api.plans import search_plan
from tlma_ctrl.config.load import load_config
from tlma_ctrl.config.model import Config
from tlma_ctrl.controllers.transport.serial_port import list_ports
from tlma_ctrl.driver.session import Session
from tlma_ctrl.errors import InputError, Interrupted
from tlma_ctrl.hardware.ports import Ports, named_ports, on_ports
from tlma_ctrl.setup.config_file import ConfigFile
from tlma_ctrl.setup.dialogue import Dialogue
from tlma_ctrl.setup.examples import write_example
from tlma_ctrl.setup.guide import Guide
from tlma_ctrl.setup.progress import SetupProgress, read_progress
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.spec.rig import RigSpec

Say = Callable[[str], None]


class PortBackend:
    """Opens the ports that the config names, which set-up writes only as the user chooses them."""

    def __init__(self, port: Ports, stages: Mapping[str, object] | None, say: Say) -> None:
        self._port, self._stages, self._say = port, stages, say

    def serial_devices(self) -> list[dict[str, str | None]]:
        return list_ports()

    def chosen_ports(self, spec: RigSpec) -> Mapping[str, str]:
        return named_ports(on_ports(spec.controllers), self._port)

    def load(self, config: Path) -> Config:
        return load_config(config)

    def session(self, config: Path) -> Session:
        return Connection.to(config, ConnectOptions(stages=self._stages, new_rig=True, warn=self._say))

    def check(self, config: Path, say: Say) -> list[str]:
        with inspecting(self.session(config)) as inspector:
            findings = inspector.findings
        for name, found in findings.controllers.items():
            say(f"{name} on {found.port or 'your stages'}: {found.identity or 'not identified'}")
            for note in found.notes:
                say(f"  note: {note}")
        findings.impossible_positions = []  # no position is believed before set-up has homed it
        return findings.problems

    def dry_run(self, config: Path, say: Say) -> None:
        plan, _, interrupted = search_plan(self.load(config))
        if interrupted:
            raise KeyboardInterrupt
        connection = Connection.to(plan, ConnectOptions(dry_run=True))
        with connection.open_rig(command="setup") as rig:
            travel_mm = rig.execute(plan)["total"]
        connection.require_no_collision()
        say(
            f"On the simulator, {len(plan.moves)} moves and {travel_mm:.1f} mm take the sum-rate "
            f"from {plan.start_sum_rate:.2f} to {plan.sum_rate:.2f} bit/s/Hz, with the channel that the config names."
        )


def _first_config(path: Path, say: Say) -> None:
    if path.name != DEFAULT_CONFIG.name:
        raise InputError(f"{path}: no such file; check its name, or leave --config out to begin a new {DEFAULT_CONFIG}")
    files = write_example(path.parent)
    say(f"Wrote {' and '.join(map(str, files))}, an example for your answers to go into.")


def guide_through(path: Path, dialogue: Dialogue, backend: PortBackend, back_up: bool = True) -> Config:
    try:
        if is_new := not os.path.lexists(path):
            _first_config(path, dialogue.say)
        findings = read_progress(path)
        config = ConfigFile(path, dialogue.say, back_up and not is_new)
        if findings and findings.described and dialogue.confirm("Go on with the set-up that was left here", "yes"):
            config.back_up = False
        else:
            findings = SetupProgress()
            dialogue.say(
                f"Set-up tests the wiring, measures the rig, and writes what it learns into {path}.\n"
                "Ctrl-C stops the motors and leaves it at any time; run it again to go on.\n"
                "It takes this for a new rig: whatever is remembered of these controllers is replaced."
            )
            if not dialogue.confirm("Begin", "yes"):
                raise InputError("set-up was not begun, so nothing was changed")
        Guide(SetupState(dialogue, config, findings, backend)).run()
    except (KeyboardInterrupt, EOFError) as error:
        raise Interrupted(
            "set-up was left. Run it again to go on, and until it has finished, run no plan on this rig"
        ) from error
    return backend.load(path)
