"""Holds what was found against the config. What the config can absorb goes there; the rest is named."""

from tlma_ctrl.controllers.registry import FAMILIES
from tlma_ctrl.setup.config_file import InvalidDraft
from tlma_ctrl.setup.progress import Socket
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.spec.rig import Axis, RigSpec


def _protocol(spec: RigSpec, socket: Socket) -> str:
    return spec.controller_named[socket.controller].protocol


def _whole_cables_swapped(state: SetupState) -> dict[str, Socket]:
    """The axes that have changed places among themselves, each with both its plugs, and where each is now."""
    rig, findings = state.spec, state.findings
    moved = {
        name: motor.socket
        for name, motor in findings.motors.items()
        if motor.socket != Socket.of(rig.by_name[name])
        and findings.switches.get(name) in (None, motor.socket)
        and _protocol(rig, motor.socket) == _protocol(rig, Socket.of(rig.by_name[name]))
    }
    while True:
        vacated = {Socket.of(rig.by_name[name]) for name in moved}
        if set(moved.values()) == vacated:
            return moved
        moved = {name: socket for name, socket in moved.items() if socket in vacated}


def _remap(state: SetupState, moved: dict[str, Socket]) -> None:
    config = state.config
    places = {axis.name: Socket.of(axis) for axis in state.spec.axes} | moved
    for controller in {socket.controller for socket in moved.values()}:
        axes = {name: socket.channel for name, socket in places.items() if socket.controller == controller}
        config.set(("controllers", controller, "axes"), axes)
    try:
        config.drafted_rig()
    except InvalidDraft:
        config.reload()  # then the plugs must move instead
        return
    state.save()
    for name, socket in moved.items():
        state.dialogue.say(f"{config.path.name}: {name} is on {socket}.")


def _misplaced_plugs(state: SetupState) -> list[str]:
    findings, faults = state.findings, []
    for axis in state.spec.axes:
        motor, switch, right = findings.motors.get(axis.name), findings.switches.get(axis.name), Socket.of(axis)
        if motor and motor.socket != right:
            faults.append(f"the motor of {axis.name} is on {motor.socket}. Plug it into {right}")
            findings.forget_motor(axis.name)
        if switch and switch != right:
            faults.append(f"the switch of {axis.name} is on {switch}. Plug it into {right}")
            del findings.switches[axis.name]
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
        state.findings.forget_motor(axis.name)  # only another jog shows that the cure was applied
    return faults


def cure_wiring(state: SetupState) -> list[str]:
    """Returns the faults that are left for the user. Their axes will be tested again."""
    if moved := _whole_cables_swapped(state):
        _remap(state, moved)
    faults, left_reversed = _misplaced_plugs(state), []
    for name, motor in state.findings.motors.items():
        axis = state.spec.by_name[name]
        if motor.needs_invert == axis.invert:
            continue
        if FAMILIES[_protocol(state.spec, motor.socket)].can_invert:
            state.config.set(("motors", name, "invert"), str(motor.needs_invert).lower())
            state.dialogue.say(f"{state.config.path.name}: {name} has invert: {str(motor.needs_invert).lower()}.")
        else:
            left_reversed.append(axis)
    faults += _reversal_faults(state, left_reversed) if left_reversed else []
    state.save()
    return faults
