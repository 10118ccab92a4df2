"""The guided set-up on a simulated rig, which keeps its metal however the config changes."""

import shutil
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from tlma_ctrl.api.defaults import DEFAULT_CONFIG
from tlma_ctrl.config.hardware import load_hardware
from tlma_ctrl.config.load import load_config
from tlma_ctrl.config.model import Config
from tlma_ctrl.controllers.transport.link import Port
from tlma_ctrl.driver.known.guard import KnownRigOptions
from tlma_ctrl.driver.known.store import KnownRigStore
from tlma_ctrl.driver.session import Session
from tlma_ctrl.errors import HardwareError, InputError
from tlma_ctrl.hardware.ports import on_ports
from tlma_ctrl.setup.backend import PortBackend, Say, guide_through
from tlma_ctrl.setup.dialogue import Dialogue
from tlma_ctrl.setup.examples import write_example
from tlma_ctrl.simulation.machine import simulated_machine, virtual_wiring
from tlma_ctrl.simulation.user import SimulatedUser
from tlma_ctrl.spec.rig import Controller

if TYPE_CHECKING:
    from tlma_ctrl.simulation.machine import Machine

_PORT_PREFIX = "simulated/"


def simulated_ports(machine: "Machine") -> dict[str, str]:
    return {name: _PORT_PREFIX + name for name in machine.boards}


class SimulatedBackend(PortBackend):
    """Known rigs go into the folder `state`. `original` lends its channel to a copy that lies elsewhere."""

    def __init__(self, machine: "Machine", state: Path, original: Config | None = None) -> None:
        super().__init__(None, None, print)
        self._machine, self._state, self._original = machine, state, original

    def serial_devices(self) -> list[dict[str, str | None]]:
        ports = simulated_ports(self._machine).values()
        return [{"device": port, "description": "on the simulator", "usb_serial": None} for port in ports]

    def session(self, config: Path) -> Session:
        """Prepare a session in which a board is found by its port, not by its name in the config."""
        spec, direct = load_hardware(config).rig, virtual_wiring(self._machine)
        boards = {port: name for name, port in simulated_ports(self._machine).items()}

        def open_port(controller: Controller) -> Port:
            if controller.port not in boards:
                raise InputError(f"port {controller.port} does not exist on the simulator")
            return direct.open_port(replace(controller, name=boards[controller.port]))

        labels = {each.name: str(each.port) for each in on_ports(spec.controllers)}
        known = KnownRigOptions(KnownRigStore(self._state), config, new_rig=True)
        return Session(spec, replace(direct, labels=labels, open_port=open_port), known=known)

    def load(self, config: Path) -> Config:
        if not self._original:
            return super().load(config)
        hardware = load_hardware(config)
        return replace(self._original, rig=hardware.rig, start=hardware.start, path=None)


def rehearse(path: Path, faults: Iterable[str], say: Say) -> Config:
    """Without a config, the example's rig is played."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        if path == DEFAULT_CONFIG and not path.exists():
            original = load_config(write_example(folder)[0])
        else:
            original = load_config(path)
            shutil.copyfile(path, copy)
        machine = simulated_machine(original.rig, original.start, faults, homed=False)
        user = SimulatedUser(machine, simulated_ports(machine))

        def tell(text: str) -> None:
            user.hear(text)
            say(text.replace(str(copy), f"a copy of {path}"))

        def ask(prompt: str) -> str:
            answer = user.answer(prompt)
            machine.bank.advance(user.busy_until_s)
            say(prompt + answer)
            return answer

        backend = SimulatedBackend(machine, Path(folder), original)
        config = guide_through(copy, Dialogue(ask, tell), backend, back_up=False)
    if machine.truth.collisions:
        raise HardwareError(f"the simulator saw a collision: {', '.join(machine.truth.collisions)}")
    return config
