"""Describes a rig to the simulator, and wires the driver to it in-process."""

from collections.abc import Iterable
from typing import Any

from simulators.faults import FaultError
from simulators.machine import Machine
from simulators.spec import ControllerSpec, MachineSpec, MotorSpec
from simulators.virtual import VirtualClock, VirtualPort
from tlma_ctrl.controllers.registry import FAMILIES
from tlma_ctrl.driver.session import Wiring
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import Layout
from tlma_ctrl.hardware.spec import Axis, RigSpec

_SHARED_FIELDS = [name for name in MotorSpec.__dataclass_fields__ if name != "range_steps"]


def machine_spec(rig: RigSpec, start: Layout) -> MachineSpec:
    def motor(axis: Axis) -> MotorSpec:
        return MotorSpec(
            range_steps=rig.max_motor_steps(axis), **{name: getattr(axis, name) for name in _SHARED_FIELDS}
        )

    controllers = tuple(
        ControllerSpec(
            each.name,
            each.protocol,
            tuple(map(motor, rig.axes_of(each.name))),
            each.baud,
            **FAMILIES[each.protocol].simulator_fields(rig, each),
        )
        for each in rig.controllers
    )
    geometry = rig.geometry
    return MachineSpec(
        geometry.length_mm, geometry.subarray_length_mm, geometry.min_spacing_mm, start.rows, controllers
    )


def simulated_machine(rig: RigSpec, start: Layout, faults: Iterable[str] = (), **options: Any) -> Machine:
    """`options` are those of `simulators.machine.Machine`."""
    try:
        return Machine(machine_spec(rig, start), faults=faults, **options)
    except FaultError as error:
        raise InputError(f"--fault: {error}") from error


def virtual_wiring(machine: Machine) -> Wiring:
    labels = dict.fromkeys(machine.boards, "the simulator")
    return Wiring(labels, lambda controller: VirtualPort(machine, controller.name), VirtualClock(machine))
