"""Compares the wiring that was found with the config. It mends what it can there, and names the rest."""

from tlma_ctrl.controllers.registry import FAMILIES
from tlma_ctrl.setup.config_file import InvalidDraft
from tlma_ctrl.setup.progress import Output
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.spec.rig import Axis, RigSpec


def _protocol(spec: RigSpec, output: Output) -> str:
    return spec.controller_named[output.controller].protocol


def _whole_cables_swapped(state: SetupState) -> dict[str, Output]:
    """Return the new outputs of the axes that have changed places among themselves, each with both its plugs."""
    spec, progress = state.spec, state.progress
    moved = {
        name: motor.output
        for name, motor in progress.motors.items()
        if motor.output != Output.of(spec.by_name[name])
        and progress.switches.get(name) in (None, motor.output)
        and _protocol(spec, motor.output) == _protocol(spec, Output.of(spec.by_name[name]))
    }
    while True:
        vacated = {Output.of(spec.by_name[name]) for name in moved}
        if set(moved.values()) == vacated:
            return moved
        moved = {name: output for name, output in moved.items() if output in vacated}


def _draft_outputs(state: SetupState, moved: dict[str, Output]) -> RigSpec:
    """Put the moved axes on their new outputs if that makes a valid config, and return the drafted rig."""
    config = state.config
    places = {axis.name: Output.of(axis) for axis in state.spec.axes} | moved
    for controller in {output.controller for output in moved.values()}:
        axes = {name: output.channel for name, output in places.items() if output.controller == controller}
        config.set(("controllers", controller, "axes"), axes)
    try:
        return config.drafted_rig()
    except InvalidDraft:
        config.drop_draft()  # then the plugs must move instead
        return state.spec


def _misplaced_plugs(state: SetupState) -> list[str]:
    progress, faults = state.progress, []
    for axis in state.spec.axes:
        motor, switch, right = progress.motors.get(axis.name), progress.switches.get(axis.name), Output.of(axis)
        if motor and motor.output != right:
            faults.append(f"the motor of {axis.name} is on {motor.output}. Plug it into {right}")
            progress.forget_motor(axis.name)
        if switch and switch != right:
            faults.append(f"the switch of {axis.name} is on {switch}. Plug it into {right}")
            del progress.switches[axis.name]
    return faults


def _reversal_faults(state: SetupState, axes: list[Axis]) -> list[str]:
    faults = []
    with state.adapters() as adapters:
        for controller, adapter in adapters.items():
            own = [axis for axis in axes if axis.controller == controller]
            if commands := own and adapter.commands_to_reverse(own):
                names, spelt = ", ".join(axis.name for axis in own), " and ".join(f"`{each}`" for each in commands)
                faults.append(f"{controller}: the motors of {names} turn the wrong way. Send {spelt}")
            else:
                faults += [
                    f"the motor of {axis.name} turns the wrong way. "
                    "Reverse it in its controller's own set-up, or with the power off swap the two wires of one coil"
                    for axis in own
                ]
    for axis in axes:
        state.progress.forget_motor(axis.name)  # only another jog shows that the fix was applied
    return faults


def fix_wiring(state: SetupState) -> list[str]:
    """Write swapped cables and reversed motors into the config, and return the faults that are left for the user.

    The axes of those faults will be tested again.
    """
    progress, moved = state.progress, _whole_cables_swapped(state)
    spec, changed = _draft_outputs(state, moved), set(moved)
    for name, motor in progress.motors.items():
        axis = spec.by_name[name]
        can_invert = motor.output == Output.of(axis) and FAMILIES[_protocol(spec, motor.output)].can_invert
        if can_invert and motor.needs_invert != axis.invert:
            state.config.set(("motors", name, "invert"), str(motor.needs_invert).lower())
            changed.add(name)
    if not state.write_config():
        for name in changed:
            progress.forget_motor(name)
            progress.switches.pop(name, None)
    faults = _misplaced_plugs(state)
    reversed_axes = [
        axis
        for axis in state.spec.axes
        if (found := progress.motors.get(axis.name)) and found.needs_invert != axis.invert
    ]
    return faults + (_reversal_faults(state, reversed_axes) if reversed_axes else [])
