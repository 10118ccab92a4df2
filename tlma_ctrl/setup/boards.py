"""Asks which controllers there are, which axes each drives, and which port each is on."""

import re
import secrets
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from tlma_ctrl.config import quantities
from tlma_ctrl.controllers.adapter import Adapter
from tlma_ctrl.controllers.family import Family
from tlma_ctrl.controllers.registry import DEFAULT_FAMILY, FAMILIES
from tlma_ctrl.controllers.transport.serial_port import USB_PREFIX
from tlma_ctrl.errors import TlmaError
from tlma_ctrl.files.text import quoted
from tlma_ctrl.hardware.ports import on_ports
from tlma_ctrl.setup.dialogue import NeedsHands, one_of
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.spec.rig import Controller, RigSpec

_USUAL_OUTPUTS = [*map(str, range(255)), *"XYZABCUVW"]


def _is_output(family: Family, output: str) -> bool:
    return bool(re.fullmatch(family.channel_pattern, output, re.ASCII))


def _read_axes(text: str, family: Family, free: Sequence[str]) -> dict[str, str]:
    """Read words such as `s1=X` as outputs by axis. An axis without one gets the first that is free."""
    words = re.sub(r" *[=:] *", "=", text).replace(",", " ").split()
    pairs = [(one_of(free)(name), output.upper()) for name, _, output in (word.partition("=") for word in words)]
    if not pairs or len(dict(pairs)) < len(pairs):
        raise ValueError("name each of its axes once")
    if not family.on_serial_port:
        return {name: name for name, _ in pairs}
    spare = (each for each in _USUAL_OUTPUTS if _is_output(family, each) and each not in dict(pairs).values())
    axes = {name: output or next(spare, "") for name, output in pairs}
    for name, output in axes.items():
        if not _is_output(family, output):
            raise ValueError(f"{quoted(output)} is no output for {name}; write {family.channel_form}")
    if len(set(map(family.canonical_channel, axes.values()))) < len(axes):
        raise ValueError("give each axis an output of its own")
    return axes


def _spelt(axes: Mapping[str, str]) -> str:
    return " ".join(name if name == output else f"{name}={output}" for name, output in axes.items())


def _outputs_of(spec: RigSpec, controller: str) -> dict[str, str]:
    return {axis.name: axis.channel for axis in spec.axes_of(controller)}


def _ask_controller(state: SetupState, name: str, free: Sequence[str], kept: Mapping[str, str]) -> dict[str, Any]:
    """Return the section of one controller. `kept` are the outputs to offer for its axes."""
    dialogue, section = state.dialogue, state.config.draft.get("controllers", name) or {}
    before = section.get("protocol", DEFAULT_FAMILY.name).lower()
    family = FAMILIES[dialogue.choose(f"Protocol of {name}", list(FAMILIES), before)]
    if family.name != before:
        section, kept = {"port": section["port"]} if "port" in section and family.on_serial_port else {}, {}
    question = f"Axes on {name}, as AXIS or AXIS=OUTPUT" if family.on_serial_port else f"Axes on {name}"
    offer = " ".join(free)
    with suppress(ValueError):  # it has too few outputs for them all
        offer = _spelt(kept or _read_axes(offer, family, free))
    axes = dialogue.ask(question, lambda text: _read_axes(text, family, free), offer)
    section = {"protocol": family.name, **section, "axes": axes if family.on_serial_port else list(axes)}
    if family.on_serial_port:
        baud = section.get("baud", str(Controller.baud))
        if (answer := str(dialogue.ask(f"Baud rate of {name}", quantities.whole_number, baud))) != baud:
            section["baud"] = answer
    return section


def ask_controllers(state: SetupState, axes: Sequence[str]) -> None:
    """Ask which controller and output each of `axes` is plugged into."""
    dialogue, spec = state.dialogue, state.spec
    dialogue.heading("The controllers")
    if has_same_axes := list(spec.by_name) == list(axes):  # otherwise the config's outputs are another rig's
        for each in spec.controllers:
            dialogue.say(f"  {each.name} ({each.protocol}): {_spelt(_outputs_of(spec, each.name))}")
        if dialogue.confirm("Is that how you meant to plug them in", "yes"):
            if not state.config.draft.get("controllers"):
                sections = {
                    c.name: {"protocol": c.protocol, "axes": _outputs_of(spec, c.name)} for c in spec.controllers
                }
                state.config.set(("controllers",), sections)
            return
    dialogue.say("Say what is plugged into each controller, until every axis has one.")
    names = dict.fromkeys([*spec.controller_named, *(f"board{number}" for number in range(2, len(axes) + 2))])
    sections, free = {}, list(axes)
    for name in names:
        if free:
            kept = {axis: output for axis, output in _outputs_of(spec, name).items() if has_same_axes and axis in free}
            sections[name] = _ask_controller(state, name, free, kept)
            free = [axis for axis in free if axis not in sections[name]["axes"]]
    state.config.set(("controllers",), sections)


def _stable_name(device: Mapping[str, str | None], devices: Sequence[Mapping[str, str | None]]) -> str:
    serial = device["usb_serial"]
    is_unique = serial and [each["usb_serial"] for each in devices].count(serial) == 1
    return f"{USB_PREFIX}{serial}" if is_unique else str(device["device"])


def ask_ports(state: SetupState, use_given: bool) -> None:
    """Ask for each controller's port, and open that one to see whether the controller answers on it."""
    dialogue, spec = state.dialogue, state.config.drafted_rig()
    ports = dict(state.backend.given_ports(spec)) if use_given else {}
    asked = [each for each in on_ports(spec.controllers) if each.name not in ports]
    devices = state.backend.serial_devices() if asked else []
    if asked:
        dialogue.heading("The ports")
        listing = "\n".join(
            f"  {n}: {each['device']}  {each['description']}" for n, each in enumerate(devices, start=1)
        )
        dialogue.say(listing or "No serial device was found. Plug the controllers in; `tlma-ctrl ports` lists them.")

    def read_port(name: str, text: str) -> str:
        if text.isdecimal():
            if not 1 <= int(text) <= len(devices):
                raise ValueError(f"there is no device {text} in the list; give a number from it, or a path")
            text = _stable_name(devices[int(text) - 1], devices)
        if text in ports.values() or not text.isprintable():
            raise ValueError("each controller needs a port of its own")
        try:
            dialogue.say(f"  It answers: {state.backend.identify(spec, name, text)}")
        except TlmaError as error:
            raise ValueError(f"{str(error).rstrip('.')}. Type another port, or back to change an answer") from error
        return text

    for each in asked:
        question = f"Port of {each.name}, as a number or a path"
        ports[each.name] = dialogue.ask(question, partial(read_port, each.name), each.port)
    for name, port in ports.items():
        state.config.set(("controllers", name, "port"), port)


def _ask_name(state: SetupState, adapter: Adapter, taken: Collection[str | None], is_needed: bool) -> None:
    controller = adapter.controller.name

    def store(text: str) -> None:
        if text.upper() in taken or (is_needed and text.lower() == "none"):
            raise ValueError("boards of one kind can only be told apart if each has a name of its own")
        if text.lower() != "none":
            adapter.store_name(text)

    state.dialogue.say(f"A name stored on {controller} lets every command notice when that board changes its port.")
    offer = f"{re.sub('[^A-Z0-9]', '', controller.upper())[:20]}-{secrets.token_hex(2).upper()}"
    state.dialogue.ask(f"Name for the board {controller}" + ("" if is_needed else ", or none"), store, offer)


def confirm_boards(state: SetupState) -> None:
    """Make sure that each port still leads to the board that was tested on it, and name the boards that need it."""

    def marks(adapter: Adapter) -> list[str]:
        identity = adapter.identify()
        return [*filter(None, [identity.label]), *sorted(map(" ".join, identity.serials.items()))]

    progress = state.progress
    with state.adapters() as adapters:
        if moved := [name for name, known in progress.boards.items() if known not in ([], marks(adapters[name]))]:
            cure = "Put the cables back, or answer `edit` and give the ports again"
            raise NeedsHands(*(f"{name} is not the board that was tested on its port. {cure}" for name in moved))
        for name, adapter in adapters.items():
            protocol, label = adapter.controller.protocol, adapter.identify().label
            alike = [each for each in adapters.values() if each is not adapter and each.controller.protocol == protocol]
            is_twin = bool(label) and marks(adapter) in map(marks, alike)
            if name not in progress.boards and (adapter.wants_name or is_twin):
                _ask_name(state, adapter, [each.identify().label for each in alike], is_needed=bool(alike))
        progress.boards = {name: marks(adapter) for name, adapter in adapters.items()}
    state.save()
