"""The guided set-up on a simulated rig, which keeps its metal however the config changes."""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

from tlma_ctrl.api.connect import ConnectOptions
from tlma_ctrl.api.defaults import DEFAULT_CONFIG
from tlma_ctrl.config.hardware import load_hardware
from tlma_ctrl.config.load import load_config
from tlma_ctrl.config.model import Config
from tlma_ctrl.controllers.transport.link import Port
from tlma_ctrl.driver.known.store import KnownRigStore
from tlma_ctrl.driver.wiring import Wiring
from tlma_ctrl.errors import HardwareError, InputError
from tlma_ctrl.setup.backend import PortBackend
from tlma_ctrl.setup.dialogue import Dialogue, Say
from tlma_ctrl.setup.examples import write_example
from tlma_ctrl.setup.guide import guide_through, show_first_plan
from tlma_ctrl.simulation.machine import Machine, simulated_machine, virtual_wiring
from tlma_ctrl.simulation.user import SimulatedUser
from tlma_ctrl.spec.rig import Controller


def simulated_ports(machine: Machine) -> dict[str, str]:
    return {name: f"simulated/{name}" for name in machine.boards}


class SimulatedBackend(PortBackend):
    """Leads to a simulated rig, whose boards are found by their ports. Known rigs go into the folder `state`."""

    def __init__(self, machine: Machine, state: Path, options: ConnectOptions | None = None) -> None:
        self._direct = virtual_wiring(machine)
        self._boards = {port: name for name, port in simulated_ports(machine).items()}
        super().__init__(options or ConnectOptions(), KnownRigStore(state), self._direct.clock)

    def serial_devices(self) -> list[dict[str, str | None]]:
        return [{"device": port, "description": "on the simulator", "usb_serial": None} for port in self._boards]

    def wiring(self, ports: dict[str, str]) -> Wiring:
        def open_port(controller: Controller) -> Port:
            if (port := ports[controller.name]) not in self._boards:
                raise InputError(f"port {port} does not exist on the simulator")
            return self._direct.open_port(replace(controller, name=self._boards[port]))

        return replace(self._direct, labels=ports, open_port=open_port)


def rehearse(path: Path, options: ConnectOptions, say: Say) -> Config:
    """Let a simulated user set up a copy of the config at `path`, or of the example if there is none."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        if path == DEFAULT_CONFIG and not path.exists():
            original = load_config(write_example(folder)[0])
        else:
            original = load_config(path)
            shutil.copyfile(path, copy)
        machine = simulated_machine(original.rig, original.start, options.faults, seed=options.seed, homed=False)
        user = SimulatedUser(machine, original.rig, simulated_ports(machine), seed=options.seed)

        def tell(text: str) -> None:
            user.hear(text)
            say(text.replace(str(copy), f"a copy of {path}"))

        def ask(prompt: str) -> str:
            answer = user.answer(prompt)
            machine.bank.advance(user.busy_until_s)
            say(prompt + answer)
            return answer

        guide_through(copy, Dialogue(ask, tell), SimulatedBackend(machine, Path(folder), options), back_up=False)
        hardware = load_hardware(copy)
    if machine.truth.collisions:
        raise HardwareError(f"the simulator saw a collision: {', '.join(machine.truth.collisions)}")
    config = replace(original, rig=hardware.rig, start=hardware.start, path=None)
    show_first_plan(config, say)
    return config
