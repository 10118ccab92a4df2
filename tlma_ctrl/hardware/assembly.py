"""Turns per-layer and per-axis motor settings into a checked `RigSpec`."""

from collections.abc import Mapping, Sequence
from typing import Any

from tlma_ctrl.controllers.registry import DEFAULT_FAMILY, FAMILIES
from tlma_ctrl.errors import InputError, listed, suggest
from tlma_ctrl.geometry import Geometry, axis_name
from tlma_ctrl.hardware.output_checks import checked_spec
from tlma_ctrl.spec.checks import RigError, check_numbers
from tlma_ctrl.spec.homes import place_homes
from tlma_ctrl.spec.rig import Axis, Controller, RigSpec

LAYER_DEFAULTS = {
    "subarray": {"steps_per_mm": 80.0, "speed_mm_s": 100.0, "acceleration_mm_s2": 500.0},
    "element": {"steps_per_mm": 400.0, "speed_mm_s": 20.0, "acceleration_mm_s2": 200.0},
}
HOMING_SHARE_OF_SPEED = 0.25
_AXES_PER_DEFAULT_CONTROLLER = 255

AxisMap = Sequence[tuple[Controller, Mapping[str, str]]]


def build_rig(
    geometry: Geometry, motors: Mapping[str, Mapping[str, Any]] | None = None, wiring: AxisMap = ()
) -> RigSpec:
    """Build a rig, or raise `RigError` with every problem found.

    `motors` maps "subarray", "element" or an axis name to fields of `Axis`.
    `wiring` pairs each controller with its axes and their channels.
    """
    motors = motors or {}
    rows = geometry.rows(clearance=False)
    names = [axis_name(r, slot) for r, row in enumerate(rows) for slot in range(len(row.low_mm))]
    driven = [(r, slot) for r, row in enumerate(rows) if row.has_room for slot in range(len(row.low_mm))]
    driven_names = [axis_name(*place) for place in driven]
    wiring = wiring or _default_wiring(driven_names)
    if problems := _naming_problems(names, driven_names, motors, wiring):
        raise RigError(problems)

    wired = {name: (owner, channel) for owner, axes in wiring for name, channel in axes.items()}
    axes: dict[int, list[Axis]] = {}
    measured: set[str] = set()
    stated = True
    for (r, slot), name in zip(driven, driven_names, strict=True):
        layer = "subarray" if r == 0 else "element"
        owner, channel = wired[name]
        given = {**FAMILIES[owner.protocol].motor_defaults, **motors.get(layer, {}), **motors.get(name, {})}
        stated = stated and "steps_per_mm" in given
        if "home_mm" in given:
            measured.add(name)
        fields: dict[str, Any] = {**LAYER_DEFAULTS[layer], "home_mm": 0.0, **given}
        fields.setdefault("homing_speed_mm_s", fields["speed_mm_s"] * HOMING_SHARE_OF_SPEED)
        axes.setdefault(r, []).append(Axis(r, slot, owner.name, channel, **fields))

    check_numbers(geometry, [axis for row in axes.values() for axis in row])
    placed = tuple(axis for r, row in axes.items() for axis in place_homes(rows[r], row, measured))
    used = {axis.controller for axis in placed}
    return checked_spec(RigSpec(geometry, placed, tuple(owner for owner, _ in wiring if owner.name in used), stated))


def require_stated_motors(spec: RigSpec) -> None:
    if not spec.motors_stated:
        raise InputError(
            "the config does not give steps_per_mm for every motor, and a guessed scale can crash a real rig. "
            "Add a `motors` section to it (`tlma-ctrl init` writes an example) and plan again, or use --dry-run."
        )


def _default_wiring(names: Sequence[str]) -> AxisMap:
    size = _AXES_PER_DEFAULT_CONTROLLER
    return [
        (
            Controller("main" if first == 0 else f"main{first // size + 1}", DEFAULT_FAMILY.name),
            {name: str(channel) for channel, name in enumerate(names[first : first + size])},
        )
        for first in range(0, len(names), size)
    ]


def _naming_problems(
    names: Sequence[str], driven: Sequence[str], motors: Mapping[str, object], wiring: AxisMap
) -> list[tuple[tuple[str, ...], str]]:
    known = set(names)
    problems: list[tuple[tuple[str, ...], str]] = [
        (("motors", key), f"{key!r} is neither a layer nor an axis{suggest(key, [*LAYER_DEFAULTS, *names])}")
        for key in motors
        if key not in known and key not in LAYER_DEFAULTS
    ]
    owners: dict[str, str] = {}
    for controller, axes in wiring:
        for name in axes:
            place = ("controllers", controller.name, "axes", name)
            if name not in known:
                problems.append((place, f"this array has no axis {name!r}{suggest(name, names)}"))
            elif name in owners:
                problems.append((place, f"{name} is mapped twice, also under {owners[name]!r}; remove one"))
            owners.setdefault(name, controller.name)
    if missing := [name for name in driven if name not in owners]:
        problems.append(
            (("controllers",), f"not mapped to any controller: {listed(missing, 12)}; add each to an `axes`")
        )
    return problems
