"""Finds which input each home switch is on, with a finger and no motion."""

from collections import Counter
from collections.abc import Mapping

from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.setup.dialogue import NeedsHands
from tlma_ctrl.setup.progress import Output
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.spec.rig import Axis


def _changed_by_press(state: SetupState, rig: Rig, axis: Axis, at_rest: Mapping[str, bool | None]) -> list[Axis] | None:
    """Return the axes whose inputs change when the switch of `axis` is pressed, or None if it is out of reach.

    Anything but its own input must be seen twice, because the finger may have been on another switch.
    """
    expected = [axis]
    while state.dialogue.choose(f"Hold the switch of {axis.name} down", ["held", "built-in"], "held") == "held":
        changed = [state.spec.by_name[name] for name, closed in rig.switches().items() if closed != at_rest[name]]
        if changed == expected:
            return changed
        expected, where = changed, " and ".join(str(Output.of(each)) for each in changed) or "no output"
        state.dialogue.say(f"  That shows at {where}. Make sure that you hold the switch of {axis.name}, and no other.")
    return None


def _inversion_faults(state: SetupState, inverted: Mapping[str, Axis]) -> list[str]:
    """Name the fix for switches that open when pressed.

    `inverted` maps the axis that a switch is mounted on to the axis whose input it is plugged into.
    """
    faults = []
    with state.adapters() as adapters:
        for controller, adapter in adapters.items():
            names = [name for name, reader in inverted.items() if reader.controller == controller]
            if commands := names and adapter.commands_to_invert_switches([inverted[name] for name in names]):
                spelt = " and ".join(f"`{command}`" for command in commands)
                faults.append(f"{controller}: the switches of {', '.join(names)} open when pressed. Send {spelt}")
            else:
                faults += [
                    f"the switch of {name} opens when pressed. Move its wire to the switch's other contact"
                    for name in names
                ]
    return faults


def try_switches(state: SetupState) -> None:
    """Test each untested switch while every axis is clear of it. Raises NeedsHands for those that do not work."""
    found, faults, inverted = state.progress.switches, [], {}
    with state.open_rig() as rig:
        at_rest = rig.switches()
        found |= {name: None for name, closed in at_rest.items() if closed is None and name not in found}
        for name, output in list(found.items()):  # one that was sound may have been disturbed since
            if any(at_rest[axis.name] and Output.of(axis) == output for axis in state.spec.axes):
                del found[name]
        if untested := [axis for axis in state.spec.axes if axis.name not in found]:
            state.dialogue.heading("The switches")
            state.dialogue.say("Nothing moves. Answer built-in if a controller's sensors are sealed inside its stages.")
        for axis in untested:
            if axis.name in found:
                continue
            match _changed_by_press(state, rig, axis, at_rest):
                case None:
                    found |= {each.name: None for each in untested if each.controller == axis.controller}
                case []:
                    faults.append(f"the switch of {axis.name} does not answer. Check it, its wires and its plug")
                case [reader] if at_rest[reader.name]:
                    inverted[axis.name] = reader
                case [reader]:
                    found[axis.name] = Output.of(reader)
                    state.dialogue.say(f"  It shows at {Output.of(reader)}.")
                case readers:
                    inputs = " and ".join(str(Output.of(reader)) for reader in readers)
                    faults.append(f"the switch of {axis.name} changes {inputs}. Give each input its own switch")
            state.save()
        if untested:
            state.dialogue.wait("Let go of the switches")
    for output, count in Counter(filter(None, found.values())).items():
        if count > 1:
            names = [name for name in list(found) if found[name] == output and found.pop(name)]
            faults.append(f"the switches of {' and '.join(names)} answer on {output}. Give each its own input")
    faults += _inversion_faults(state, inverted) if inverted else []
    if not faults:
        faults = [
            f"{Output.of(axis)} reads closed. Move {axis.name} off its sensor, or look for a short in its wires"
            for axis in state.spec.axes
            if at_rest[axis.name]
        ]
    state.save()
    if faults:
        raise NeedsHands(*faults)
