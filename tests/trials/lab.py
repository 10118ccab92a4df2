"""A simulated lab for the operator's soak: metal that stays as it was built, a config file, and USB ports."""

import copy
import json
import random
from dataclasses import replace
from pathlib import Path
from typing import Any

from simulators.machine import Machine
from simulators.spec import ControllerSpec
from tests.trials.random_rigs import EVERY_PROTOCOL, random_layout, random_rig
from tests.trials.soak import MortalPort
from tlma_ctrl.config.hardware import load_hardware
from tlma_ctrl.driver.plugs import Plug
from tlma_ctrl.driver.wiring import Wiring
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import SPEED_OF_LIGHT_MM_S
from tlma_ctrl.simulation.machine import machine_spec, virtual_wiring
from tlma_ctrl.spec.rig import RigSpec

Settings = dict[str, Any]


def settings_of(rig: RigSpec, in_lambda: bool) -> Settings:
    """The rig as a lab.yaml, of which JSON is one form."""
    geometry = rig.geometry

    def size(length_mm: float) -> str:
        return f"{length_mm / geometry.wavelength_mm!r} lambda" if in_lambda else f"{length_mm!r} mm"

    array = {
        "frequency": f"{SPEED_OF_LIGHT_MM_S / geometry.wavelength_mm!r} Hz",
        "length": size(geometry.length_mm),
        "subarrays": geometry.subarrays,
        "elements_per_subarray": geometry.elements_per_subarray,
        "subarray_length": size(geometry.subarray_length_mm),
        "min_spacing": size(geometry.min_spacing_mm),
        "clearance": f"{geometry.subarray_clearance_mm!r} mm",
    }
    motors = {
        axis.name: {
            "steps_per_mm": axis.steps_per_mm,
            "speed": f"{axis.speed_mm_s!r} mm/s",
            "homing_speed": f"{axis.homing_speed_mm_s!r} mm/s",
            "acceleration": f"{axis.acceleration_mm_s2!r} mm/s^2",
            "backlash": f"{axis.backlash_mm!r} mm",
            "tolerance": f"{axis.tolerance_mm!r} mm",
            "direction": axis.direction,
            "invert": axis.invert,
        }
        for axis in rig.axes
    }
    controllers = {
        each.name: {
            "protocol": each.protocol,
            "simulate_as": each.simulate_as,
            "axes": {axis.name: axis.channel for axis in rig.axes_of(each.name)},
        }
        for each in rig.controllers
    }
    return {"array": array, "motors": motors, "controllers": controllers}


class Lab:
    """`sockets` says which board is truly on each port, and `ports` which port the operator gives for each."""

    def __init__(self, rng: random.Random, folder: Path) -> None:
        self.config, self.in_lambda = folder / "lab.yaml", rng.random() < 0.4
        protocols = rng.choice([EVERY_PROTOCOL, EVERY_PROTOCOL, *zip(EVERY_PROTOCOL, strict=True)])
        while not (rig := self.write(settings_of(_split_up(rng, random_rig(rng, protocols)), self.in_lambda))):
            pass
        self.rig, self.built = rig, copy.deepcopy(self.settings)
        self._usb_serials: set[str] = set()
        self._nameless: set[str] = set()
        spec = machine_spec(rig, random_layout(rng, rig), identity_seed=rng.getrandbits(32))
        spec = replace(spec, controllers=tuple(self._named(rng, each) for each in spec.controllers))
        self.machine = Machine(spec, seed=rng.getrandbits(32), homed=rng.random() < 0.5)
        wired = [each.name for each in rig.controllers if each.protocol != "python"]
        with_room = {c.name for c in spec.controllers if c.protocol != "python" and "version" not in c.options}
        # Whether the boards alone can tell a computer of a wrong config and of swapped ports.
        self.keeps_fingerprints = bool(with_room) and len(set(wired) - with_room) < 2
        self.sockets = {f"/dev/ttyUSB{number}": name for number, name in enumerate(wired)}
        self.ports = {name: port for port, name in self.sockets.items()}

    def _named(self, rng: random.Random, board: ControllerSpec) -> ControllerSpec:
        """Give a board its firmware and name. At most one of a family is nameless; docs/known-rigs.md says why."""
        old = board.protocol == "tlma" and rng.random() < 0.3
        options: dict[str, Any] = {"version": 1} if old else {}
        if board.protocol == "tlma" and not old and board.identity % 4 == 0:
            options["version"] = 2
        if rng.random() < 0.5:
            self._usb_serials.add(board.name)
        elif old or board.protocol == "grbl":
            if board.protocol not in self._nameless:
                self._nameless.add(board.protocol)
            elif old:
                self._usb_serials.add(board.name)
            else:
                options["build_info"] = board.name.upper()
        return replace(board, options=board.options | options)

    def write(self, settings: Settings) -> RigSpec | None:
        """Save the config, and return its rig unless it is not valid."""
        self.settings = settings
        self.config.write_text(json.dumps(settings))
        try:
            return load_hardware(self.config).rig
        except InputError:
            return None

    @property
    def ports_right(self) -> bool:
        return all(self.sockets[port] == name for name, port in self.ports.items())

    def wiring(self) -> Wiring:
        def plug_of(port: str) -> Plug:
            board = self.sockets[port]
            return Plug(port, f"USB serial number {board}" if board in self._usb_serials else None)

        return replace(
            virtual_wiring(self.machine),
            labels=dict(self.ports),
            open_port=lambda each: MortalPort(self.machine, self.sockets[self.ports[each.name]], float("inf")),
            plug_of=plug_of,
        )


def _split_up(rng: random.Random, rig: RigSpec) -> RigSpec:
    """Often with two boards of one kind where one would do, since those are the ones that get swapped."""
    axes, controllers = list(rig.axes), list(rig.controllers)
    for each in rig.controllers:
        own = rig.axes_of(each.name)
        if each.protocol != "python" and len(own) > 1 and rng.random() < 0.7:
            controllers.append(replace(each, name=f"{each.name}b"))
            for axis, twin in zip(own[(len(own) + 1) // 2 :], own, strict=False):
                axes[axes.index(axis)] = replace(axis, controller=f"{each.name}b", channel=twin.channel)
    return replace(rig, axes=tuple(axes), controllers=tuple(controllers))
