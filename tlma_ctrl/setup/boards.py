"""Asks which controllers there are, which axes each drives, and which port each is on."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from tlma_ctrl.config import quantities
from tlma_ctrl.controllers.family import Family
from tlma_ctrl.controllers.registry import DEFAULT_FAMILY, FAMILIES
from tlma_ctrl.controllers.transport.serial_port import USB_PREFIX
from tlma_ctrl.files.text import quoted
from tlma_ctrl.setup.dialogue import one_of
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.spec.rig import Controller, RigSpec

_USUAL_CHANNELS = [*map(str, range(255)), *"XYZABCUVW"]


def _is_channel(family: Family, channel: str) -> bool:
    return bool(re.fullmatch(family.channel_pattern, channel, re.ASCII))


def _read_axes(text: str, family: Family, free: Sequence[str]) -> dict[str, str]:
    """Words such as `s1=X`. An axis without a channel gets the first that is free."""
    words = re.sub(r" *[=:] *", "=", text).replace(",", " ").split()
    pairs = [(one_of(free)(name), channel.upper()) for name, _, channel in (word.partition("=") for word in words)]
    if not pairs or len(dict(pairs)) < len(pairs):
        raise ValueError("name each of its axes once")
    if not family.on_serial_port:
        return {name: name for name, _ in pairs}
    spare = (each for each in _USUAL_CHANNELS if _is_channel(family, each) and each not in dict(pairs).values())
    axes = {name: channel or next(spare, "") for name, channel in pairs}
    for name, channel in axes.items():
        if not _is_channel(family, channel):
            raise ValueError(f"{quoted(channel)} is no channel for {name}; write {family.channel_form}")
    if len(set(map(family.canonical_channel, axes.values()))) < len(axes):
        raise ValueError("give each axis a channel of its own")
    return axes


def _spelt(axes: Mapping[str, str]) -> str:
    return " ".join(name if name == channel else f"{name}={channel}" for name, channel in axes.items())


def _channels_of(spec: RigSpec, controller: str) -> dict[str, str]:
    return {axis.name: axis.channel for axis in spec.axes_of(controller)}


def _ask_controller(state: SetupState, name: str, free: Sequence[str]) -> dict[str, Any]:
    dialogue, section = state.dialogue, state.config.draft.get("controllers", name) or {}
    before = section.get("protocol", DEFAULT_FAMILY.name).lower()
    family = FAMILIES[dialogue.choose(f"Protocol of {name}", list(FAMILIES), before)]
    kept = {axis: channel for axis, channel in _channels_of(state.spec, name).items() if axis in free}
    if family.name != before:
        section, kept = {"port": section["port"]} if "port" in section and family.on_serial_port else {}, {}
    question = f"Axes on {name}, as AXIS or AXIS=CHANNEL" if family.on_serial_port else f"Axes on {name}"
    axes = dialogue.ask(question, lambda text: _read_axes(text, family, free), _spelt(kept) or " ".join(free))
    section = {"protocol": family.name, **section, "axes": axes if family.on_serial_port else list(axes)}
    if family.on_serial_port:
        baud = section.get("baud", str(Controller.baud))
        if (answer := str(dialogue.ask(f"Baud rate of {name}", quantities.whole_number, baud))) != baud:
            section["baud"] = answer
    return section


def ask_controllers(state: SetupState, axes: Sequence[str]) -> None:
    """`axes` are those that have a motor."""
    dialogue, rig = state.dialogue, state.spec
    dialogue.heading("The controllers")
    if list(rig.by_name) == list(axes):
        for each in rig.controllers:
            dialogue.say(f"  {each.name} ({each.protocol}): {_spelt(_channels_of(rig, each.name))}")
        if dialogue.confirm("Is that how you meant to plug them in", "yes"):
            if not state.config.draft.get("controllers"):
                sections = {
                    c.name: {"protocol": c.protocol, "axes": _channels_of(rig, c.name)} for c in rig.controllers
                }
                state.config.set(("controllers",), sections)
            return
    dialogue.say("Say what is plugged into each controller, until every axis has one.")
    names = dict.fromkeys([*rig.controller_named, *(f"board{number}" for number in range(2, len(axes) + 2))])
    sections, free = {}, list(axes)
    for name in names:
        if free:
            sections[name] = _ask_controller(state, name, free)
            free = [axis for axis in free if axis not in sections[name]["axes"]]
    state.config.set(("controllers",), sections)


def _stable_name(device: Mapping[str, str | None], devices: Sequence[Mapping[str, str | None]]) -> str:
    serial = device["usb_serial"]
    is_unique = serial and [each["usb_serial"] for each in devices].count(serial) == 1
    return f"{USB_PREFIX}{serial}" if is_unique else str(device["device"])


def ask_ports(state: SetupState, given: Mapping[str, str]) -> None:
    """Listing the devices opens none of them."""
    asked = [
        each for each in state.spec.controllers if FAMILIES[each.protocol].on_serial_port and each.name not in given
    ]
    devices = state.backend.serial_devices() if asked else []
    for number, device in enumerate(devices, start=1):
        state.dialogue.say(f"  {number}: {device['device']}  {device['description']}")
    if asked and not devices:
        state.dialogue.say("No serial device was found. Plug the controllers in; `tlma-ctrl ports` lists them.")
    ports = dict(given)

    def read_port(text: str) -> str:
        if text.isdecimal():
            if not 1 <= int(text) <= len(devices):
                raise ValueError(f"there is no device {text} in the list; give a number from it, or a path")
            text = _stable_name(devices[int(text) - 1], devices)
        if text in ports.values() or not text.isprintable():
            raise ValueError("each controller needs a port of its own")
        return text

    for each in asked:
        ports[each.name] = state.dialogue.ask(f"Port of {each.name}, as a number or a path", read_port, each.port)
    for name, port in ports.items():
        state.config.set(("controllers", name, "port"), port)
