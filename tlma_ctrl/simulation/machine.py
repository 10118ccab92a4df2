"""Describes a rig to the simulator, and wires the driver to it in-process."""

import random
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

from tlma_ctrl.controllers.registry import FAMILIES
from tlma_ctrl.driver.wiring import Wiring
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import Layout
from tlma_ctrl.simulation.bundled import simulator_module
from tlma_ctrl.spec.rig import Axis, RigSpec

if TYPE_CHECKING:
    from simulators import faults as fault_kinds
    from simulators import machine as machines
    from simulators import spec as specs
    from simulators.transport import virtual
else:
    fault_kinds, machines, specs, virtual = map(simulator_module, ("faults", "machine", "spec", "transport.virtual"))

Machine: TypeAlias = machines.Machine
_SHARED_FIELDS = [name for name in specs.MotorSpec.__dataclass_fields__ if name != "range_steps"]


def machine_spec(spec: RigSpec, start: Layout, identity_seed: int | None = 0) -> specs.MachineSpec:
    """Describe a rig to the simulator. With no `identity_seed`, its boards get serial numbers that are new."""

    def motor(axis: Axis) -> specs.MotorSpec:
        shared = {name: getattr(axis, name) for name in _SHARED_FIELDS}
        return specs.MotorSpec(range_steps=spec.max_motor_steps(axis), **shared)

    rng, geometry = random.Random(identity_seed), spec.geometry
    controllers = tuple(
        specs.ControllerSpec(
            each.name,
            each.protocol,
            tuple(map(motor, spec.axes_of(each.name))),
            each.baud,
            identity=rng.getrandbits(63),
            **FAMILIES[each.protocol].simulator_fields(spec, each),
        )
        for each in spec.controllers
    )
    return specs.MachineSpec(
        geometry.length_mm, geometry.subarray_length_mm, geometry.min_spacing_mm, start.rows, controllers
    )


def simulated_machine(
    spec: RigSpec, start: Layout, faults: Iterable[str] = (), identity_seed: int | None = 0, **options: Any
) -> Machine:
    """Build a simulated rig. `options` are those of `simulators.machine.Machine`."""
    try:
        return Machine(machine_spec(spec, start, identity_seed), faults=faults, **options)
    except fault_kinds.FaultError as error:
        raise InputError(f"--fault: {error}") from error


def virtual_wiring(machine: Machine) -> Wiring:
    return Wiring(
        dict.fromkeys(machine.boards, "the simulator"),
        lambda controller: virtual.VirtualPort(machine, controller.name),
        virtual.VirtualClock(machine),
        stages={name: stage for board in machine.boards.values() for name, stage in board.stages.items()},
    )
