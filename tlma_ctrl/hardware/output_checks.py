"""Holds a rig's wiring to the rules of each controller's family."""

import re
from collections.abc import Iterator
from dataclasses import replace

from tlma_ctrl.controllers.registry import FAMILIES
from tlma_ctrl.errors import suggest
from tlma_ctrl.spec.checks import ConfigIssue, RigError, validate_spec
from tlma_ctrl.spec.rig import Controller, RigSpec


def checked_spec(spec: RigSpec) -> RigSpec:
    """Return `spec` with its families' facts filled in. Raises `RigError` if it is not fit to drive."""
    spec = replace(spec, controllers=tuple(map(_with_family_facts, spec.controllers)))
    validate_spec(spec, _bad_channels)
    return spec


def _with_family_facts(controller: Controller) -> Controller:
    if controller.protocol not in FAMILIES:
        text = f"{controller.protocol[:40]!r} is not known{suggest(controller.protocol, list(FAMILIES))}"
        raise RigError([(("controllers", controller.name, "protocol"), text)])
    return replace(controller, report_resolution_mm=FAMILIES[controller.protocol].report_resolution_mm)


def _bad_channels(spec: RigSpec) -> Iterator[ConfigIssue]:
    for controller in spec.controllers:
        if controller.port and not FAMILIES[controller.protocol].on_serial_port:
            yield ("controllers", controller.name, "port"), f"{controller.protocol} stages have no port here; remove it"
    taken: dict[tuple[str, str], str] = {}
    for axis in spec.axes:
        family = FAMILIES[spec.controller_named[axis.controller].protocol]
        wiring, motor = ("controllers", axis.controller, "axes", axis.name), ("motors", axis.name)
        if not re.fullmatch(family.channel_pattern, axis.channel, re.ASCII):
            yield wiring, f"{axis.channel!r} is not a {family.name} channel; write {family.channel_form}"
        other = taken.setdefault((axis.controller, family.canonical_channel(axis.channel)), axis.name)
        if other != axis.name:
            yield wiring, f"channel {axis.channel} is mapped twice, also to {other}; give each axis its own"
        if axis.invert and not family.can_invert:
            able = " and ".join(each.name for each in FAMILIES.values() if each.can_invert)
            yield motor, f"invert is for {able} boards; reverse the motor in the {family.name} settings"
        if axis.pull_off_mm and not family.pulls_off:
            yield motor, f"a {family.name} controller does not pull off; use overshoot instead"
        for problem in family.axis_problems(axis):
            yield motor, problem
