"""Seeded rigs as they come off the bench: the true metal, its mistakes, and the config that its owner believes."""

import math
import random
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from simulators.machine import Machine
from tests.trials.random_rigs import random_layout, wire
from tlma_ctrl.geometry import Geometry, axis_name
from tlma_ctrl.hardware.assembly import build_rig
from tlma_ctrl.simulation.machine import machine_spec
from tlma_ctrl.spec.rig import Controller, RigSpec

_PROTOCOLS = ("tlma", "tlma", "grbl", "grbl", "zaber", "python")
_GRBL_BUILDS = ("single-axis", "grblhal", "fluidnc")
_SWITCH_FAULTS = ("dead-switch", "stuck-switch", "inverted-switch")
_STEPS_PER_MM = {"subarray": (40, 80, 100, 160), "element": (200, 400, 800)}
_SPEEDUP = 20  # of the motors, so that the driver polls them less often
NOTES = ("# Bench 2, by the window", "# measured in March", "# the old board")


@dataclass
class MiswiredRig:
    built: RigSpec  # as it would be without its mistakes
    mistakes: list[str]
    machine: Machine
    ruler_mm: float
    config: str | None  # None: the owner starts from nothing


def _geometry(rng: random.Random, ruler_mm: float) -> Geometry:
    carriages, antennas = rng.choice([(1, 2), (1, 3), (2, 1), (2, 2), (2, 2), (3, 1), (2, 3), (3, 2)])
    spacing_mm = round(rng.uniform(6, 16), 1)
    least_gap_mm = 3.0 + 7 * ruler_mm
    carriage_mm = round(antennas * spacing_mm + (antennas + 1) * least_gap_mm * rng.uniform(1, 2), 1)
    length_mm = round(carriages * carriage_mm + (carriages + 1) * least_gap_mm * rng.uniform(1, 5), 1)
    return Geometry(29.9792458, length_mm, carriages, antennas, carriage_mm, spacing_mm)


def _build(rng: random.Random, geometry: Geometry, layers: dict[str, dict[str, Any]]) -> RigSpec:
    """Each switch is mounted a little further in than the config assumes."""
    owners: dict[str, list[str]] = {}
    one_family = rng.choice(_PROTOCOLS) if rng.random() < 0.5 else None
    for r, row in enumerate(geometry.rows()):
        names = [axis_name(r, slot) for slot in range(len(row.low_mm))]
        owners.setdefault(one_family or rng.choice(_PROTOCOLS), []).extend(names)
    wiring: list[tuple[Controller, Mapping[str, str]]] = (
        [(Controller("own", "python"), {name: name for name in owners.pop("python")})] if "python" in owners else []
    )
    for protocol, names in owners.items():
        wiring += wire(names, protocol, build=rng.choice(_GRBL_BUILDS))
    motors, shifts_mm = dict(layers), dict[int, float]()
    for axis in sorted(build_rig(geometry, layers, wiring).axes, key=lambda each: each.slot * each.direction):
        shifts_mm[axis.row] = shifts_mm.get(axis.row, 0.0) + rng.uniform(0.5, 1.2)
        motors[axis.name] = {"home_mm": axis.home_mm + axis.direction * shifts_mm[axis.row]}
    return build_rig(geometry, motors, wiring)


def _mistakes(rng: random.Random, rig: RigSpec) -> list[str]:
    """Stage objects cannot be jogged, so their owner vouches for all but their scale."""
    found, swappable = [], dict[bool, list[str]]()
    for axis in rig.axes:
        protocol = rig.controller_named[axis.controller].protocol
        if rng.random() < 0.25:
            factors = [
                2.0 ** rng.choice([-3, -2, -1, 1, 2, 3, 4]),
                math.exp(rng.uniform(-2, 2.7)),
                rng.uniform(0.8, 1.25),
            ]
            found.append(f"scale={rng.choice(factors):.4f}@{axis.name}")
        if protocol == "python":
            continue
        swappable.setdefault(protocol == "zaber", []).append(axis.name)
        chances = {"reversed": 0.25, rng.choice(_SWITCH_FAULTS): 0.15}
        chances[f"backlash={rng.uniform(0, 0.2):.3f}"] = 0 if axis.backlash_mm else 0.4
        found += [f"{kind}@{axis.name}" for kind, chance in chances.items() if rng.random() < chance]
    for names in swappable.values():
        for kinds in (["swapped-plugs"], ["swapped-switches"], ["swapped-plugs", "swapped-switches"]):
            if len(names) > 1 and rng.random() < 0.35:
                pair = ",".join(rng.sample(names, 2))
                found += [f"{kind}@{pair}" for kind in kinds]
    return found


def _config(rig: RigSpec, layers: dict[str, dict[str, Any]], with_homes: bool) -> str:
    geometry = rig.geometry
    lines = [
        NOTES[0],
        "array:",
        "  frequency: 10 GHz",
        f"  length: {geometry.length_mm} mm   {NOTES[1]}",
        f"  subarrays: {geometry.subarrays}",
        f"  elements_per_subarray: {geometry.elements_per_subarray}",
        f"  subarray_length: {geometry.subarray_length_mm} mm",
        f"  min_spacing: {geometry.min_spacing_mm} mm",
        f"controllers:  {NOTES[2]}",
    ]
    for each in rig.controllers:
        axes = {axis.name: axis.channel for axis in rig.axes_of(each.name)}
        lines.append(
            f"  {each.name}: {{protocol: {each.protocol}, axes: {list(axes) if each.protocol == 'python' else axes}}}"
        )
    lines.append("motors:")
    for layer, fields in layers.items():
        lines += [f"  {layer}:", f"    steps_per_mm: {fields['steps_per_mm']}", f"    direction: {fields['direction']}"]
        lines += [f"    speed: {fields['speed_mm_s']} mm/s", f"    backlash: {fields['backlash_mm']} mm"]
        lines += [f"    release: {fields['release_mm']} mm"]
    lines += [f"  {axis.name}: {{home: {axis.home_mm!r} mm}}" for axis in rig.axes if with_homes]
    return "\n".join([*lines, "channel: {snr_db: 10, random: {users: 1, paths: 2, seed: 1}}", ""])


def _named_as_by_setup(rig: RigSpec) -> RigSpec:
    names = {each.name: f"board{number}" if number > 1 else "main" for number, each in enumerate(rig.controllers, 1)}
    return replace(
        rig,
        axes=tuple(replace(axis, controller=names[axis.controller]) for axis in rig.axes),
        controllers=tuple(replace(each, name=names[each.name]) for each in rig.controllers),
    )


def miswired_rig(seed: int) -> MiswiredRig:
    """Return a rig with at least one mistake or, one time in eight, a sound and homed one that is set up again."""
    rng = random.Random(seed)
    ruler_mm, kind = rng.choice([0.5, 0.5, 0.25, 0.1]), rng.random()
    from_nothing, in_service = kind < 0.25, kind > 0.875
    layers = {
        layer: {
            "steps_per_mm": rng.choice(scales),
            "direction": rng.choice([1, 1, -1]),
            "speed_mm_s": rng.choice([40, 80]),
            "backlash_mm": 0 if from_nothing else rng.choice([0, 0, 0.1]),
        }
        for layer, scales in _STEPS_PER_MM.items()
    }
    for fields in layers.values():
        fields["release_mm"] = 0.15 if fields["backlash_mm"] else 0
    built = _named_as_by_setup(_build(rng, _geometry(rng, ruler_mm), layers))
    mistakes: list[str] = []
    while not in_service and all(each.startswith("backlash") for each in mistakes):
        mistakes = _mistakes(rng, built)
    spec = machine_spec(built, random_layout(rng, built))
    # A bought stage knows its own length, which is more than its row needs at any of these scales.
    controllers = [
        replace(each, motors=tuple(replace(motor, range_steps=16 * motor.range_steps) for motor in each.motors))
        if each.protocol in ("zaber", "python")
        else each
        for each in spec.controllers
    ]
    machine = Machine(
        replace(spec, controllers=tuple(controllers)), faults=mistakes, homed=in_service, speedup=_SPEEDUP
    )
    machine.bank.advance(2.0)
    return MiswiredRig(built, mistakes, machine, ruler_mm, None if from_nothing else _config(built, layers, in_service))
