"""Compares what the devices of a chain have stored with the config."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from tlma_ctrl.controllers.adapter import Inspection
from tlma_ctrl.controllers.zaber.wire import Chain, Request
from tlma_ctrl.spec.rig import Axis

SPEED_UNITS_PER_STEP_S = 1.6384
ACCEL_UNITS_PER_STEP_S2 = 1.6384 / 10_000
_FIRST_WITH_MOVE_OPTIONS = (7, 25)
_AXIS_SETTINGS = (
    "limit.max",
    "maxspeed",
    "accel",
    "limit.home.preset",
    "knob.enable",
    "limit.approach.maxspeed",
    "parking.state",
)


class Stage(NamedTuple):
    """What was learnt of one axis."""

    end_steps: int
    takes_move_options: bool
    homing_speed_mm_s: float
    parked: bool


def address(axis: Axis) -> tuple[int, int]:
    device, _, number = axis.channel.partition(".")
    return int(device), int(number or 1)


def speed_units(axis: Axis, speed_mm_s: float) -> int:
    return max(1, round(speed_mm_s * axis.steps_per_mm * SPEED_UNITS_PER_STEP_S))


def accel_units(axis: Axis) -> int:
    return max(1, int(axis.acceleration_mm_s2 * axis.steps_per_mm * ACCEL_UNITS_PER_STEP_S2))


def device_setting(chain: Chain, devices: Sequence[int], setting: str) -> dict[int, str]:
    """Return the value of a setting for each device that has it."""
    replies = chain.ask_settings([Request(device, 0, f"get {setting}") for device in devices])
    return {reply.device: reply.data for reply in replies if reply.accepted}


def inspect_axis(chain: Chain, axis: Axis, version: str, needed_steps: int, found: Inspection) -> Stage | None:
    """Compare an axis's settings with the config. Returns what was learnt, or None if there is no such axis."""
    device, number = address(axis)
    replies = chain.ask_settings([Request(device, number, f"get {setting}") for setting in _AXIS_SETTINGS])
    stored = {setting: reply.number for setting, reply in zip(_AXIS_SETTINGS, replies, strict=True)}
    end_steps = stored["limit.max"]
    if end_steps is None:
        found.problems.append(f"{axis.name}: device {device} has no axis {number}; correct `axes`")
        return None
    if end_steps < needed_steps:
        found.problems.append(
            f"{axis.name}: the stage ends at {end_steps} microsteps "
            f"({end_steps / axis.steps_per_mm:.3f} mm at this steps_per_mm), and the array needs {needed_steps}. "
            "Correct steps_per_mm, or state the stage's `travel`"
        )
    takes_options = tuple(map(int, re.findall(r"\d+", version))) >= _FIRST_WITH_MOVE_OPTIONS
    motion = {"maxspeed": speed_units(axis, axis.speed_mm_s), "accel": accel_units(axis)}
    for setting, wanted in motion.items():
        if not takes_options and abs((stored[setting] or wanted) - wanted) > 1 + wanted / 100:
            found.problems.append(
                f"{axis.name}: this firmware moves at its stored {setting} of {stored[setting]}, "
                f"and the config means {wanted}. "
                f"Send `/{device} {number} set {setting} {wanted}`"
            )
    if stored["limit.home.preset"]:
        found.problems.append(f"{axis.name}: home must read 0. Send `/{device} {number} set limit.home.preset 0`")
    if stored["knob.enable"]:
        found.notes.append(f"{axis.name}: its knob can move it; `/{device} {number} set knob.enable 0` prevents that")
    parking = stored["parking.state"]
    if parking is None:  # older firmware parks a device as a whole, and has no such setting
        parking = chain.ask_settings([Request(device, 0, "tools parking state")])[0].number
    if parking:
        found.notes.append(
            f"{axis.name} is parked, and `tlma-ctrl home` unparks it. "
            f"To go on from its stored position instead, send `/{device} tools parking unpark`"
        )
    top_speed = stored["maxspeed"] or motion["maxspeed"]
    approach = min(top_speed, stored["limit.approach.maxspeed"] or top_speed)
    return Stage(end_steps, takes_options, approach / SPEED_UNITS_PER_STEP_S / axis.steps_per_mm, bool(parking))
