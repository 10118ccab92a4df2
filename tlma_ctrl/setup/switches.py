"""Finds which input each home switch is on, with a finger and no motion."""

from collections import Counter
from collections.abc import Mapping

from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.setup.dialogue import NeedsHands
from tlma_ctrl.setup.progress import Socket
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.spec.rig import Axis

_TRIES = 3


def _changed_by_press(state: SetupState, rig: Rig, name: str, at_rest: Mapping[str, bool | None]) -> list[Axis] | None:
    """The axes whose inputs changed; None if the switch is out of reach."""
    for _ in range(_TRIES):
        if state.dialogue.choose(f"Hold the switch of {name} down", ["held", "built-in"], "held") != "held":
            return None
        changed = [state.spec.by_name[each] for each, closed in rig.switches().items() if closed != at_rest[each]]
        if len(changed) <= 1:
            break
        state.dialogue.say("  Several inputs changed. Let go of every other switch.")
    return changed


def _inversion_faults(state: SetupState, inverted: Mapping[str, Axis]) -> list[str]:
    """`inverted` maps the axis that a switch is mounted on to the axis whose input it is plugged into."""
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
    """Every axis stands clear of its switch. Raises NeedsHands for those that do not work."""
    found, faults, inverted = state.findings.switches, [], {}
    with state.open_rig() as rig:
        at_rest = rig.switches()
        found |= {name: None for name, closed in at_rest.items() if closed is None and name not in found}
        for name, socket in list(found.items()):  # one that was sound may have been disturbed since
            if any(at_rest[axis.name] and Socket.of(axis) == socket for axis in state.spec.axes):
                del found[name]
        if untested := [axis for axis in state.spec.axes if axis.name not in found]:
            state.dialogue.heading("The switches")
            state.dialogue.say("Nothing moves. Answer built-in if a controller's sensors are sealed inside its stages.")
        for axis in untested:
            if axis.name in found:
                continue
            match _changed_by_press(state, rig, axis.name, at_rest):
                case None:
                    found |= {each.name: None for each in untested if each.controller == axis.controller}
                case []:
                    faults.append(f"the switch of {axis.name} does not answer. Check it, its wires and its plug")
                case [reader] if at_rest[reader.name]:
                    inverted[axis.name] = reader
                case [reader]:
                    found[axis.name] = Socket.of(reader)
                    state.dialogue.say(f"  It closes {Socket.of(reader)}.")
                case readers:
                    inputs = " and ".join(str(Socket.of(reader)) for reader in readers)
                    faults.append(f"the switch of {axis.name} changes {inputs}. Give each input its own switch")
            state.save()
        if untested:
            state.dialogue.wait("Let go of the switches")
    for socket, count in Counter(filter(None, found.values())).items():
        if count > 1:
            names = [name for name in list(found) if found[name] == socket and found.pop(name)]
            faults.append(f"the switches of {' and '.join(names)} answer on {socket}. Give each its own input")
    faults += _inversion_faults(state, inverted) if inverted else []
    if not faults:
        faults = [
            f"{Socket.of(axis)} reads closed. Move {axis.name} off its sensor, or look for a short in its wires"
            for axis in state.spec.axes
            if at_rest[axis.name]
        ]
    state.save()
    if faults:
        raise NeedsHands(faults)


def confirm_ports(state: SetupState, serials: Mapping[str, dict[str, str]]) -> None:
    """Boards that look alike may have changed ports while nobody was watching."""
    findings, rig = state.findings, state.spec
    moved = [name for name, known in findings.serials.items() if known and serials.get(name, known) != known]
    protocols = Counter(each.protocol for each in rig.controllers)
    witnesses = {
        socket.controller: (name, socket)
        for name, socket in findings.switches.items()
        if socket and not serials[socket.controller] and protocols[rig.controller_named[socket.controller].protocol] > 1
    }
    if witnesses and not moved:
        state.dialogue.say("Boards of one kind can change ports unseen, so one switch on each is tried again.")
        with state.adapters() as adapters:
            for controller, (name, socket) in witnesses.items():
                state.dialogue.wait(f"Hold the switch of {name} down, and no other")
                readers = [axis for axis in rig.axes if Socket.of(axis) == socket]
                if not any(adapters[controller].switches(readers).values()):
                    moved.append(controller)
            state.dialogue.wait("Let go of the switches")
    if moved:
        raise NeedsHands(
            [
                f"{name} is not the board that was tested on its port. "
                "Put the cables back, or answer `edit` and give the ports again"
                for name in moved
            ]
        )
    findings.serials = dict(serials)
