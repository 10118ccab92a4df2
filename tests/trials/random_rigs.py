"""Seeded random rigs and layouts for the soak and the tests."""

import random
from collections.abc import Sequence
from typing import Any

from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import Geometry, Layout, axis_name
from tlma_ctrl.hardware.assembly import AxisMap, build_rig
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.spec.rig import Controller, RigSpec

PROTOCOLS: tuple[str, ...] = ("tlma", "zaber", "grbl")
EVERY_PROTOCOL = (*PROTOCOLS, "python")  # the last has no bytes to damage
_GRBL_BUILDS: tuple[str, ...] = ("single-axis", "grblhal", "fluidnc")


def wire(names: Sequence[str], protocol: str, prefix: str = "", build: str = "single-axis") -> AxisMap:
    """As few controllers of `protocol` as hold `names`."""
    if protocol == "python":
        return [(Controller(f"{prefix}python1", protocol), {name: name for name in names})]
    channels = {"tlma": range(16), "zaber": range(1, 17), "grbl": "XYZ"}[protocol]
    size = len(channels)
    return [
        (
            Controller(f"{prefix}{protocol}{first // size + 1}", protocol, simulate_as=build),
            dict(zip(names[first : first + size], map(str, channels), strict=False)),
        )
        for first in range(0, len(names), size)
    ]


def _try_rig(rng: random.Random, protocols: Sequence[str]) -> RigSpec:
    subarrays, elements = rng.randint(1, 3), rng.randint(1, 3)
    spacing_mm = rng.uniform(4, 16)
    carriage_mm = elements * spacing_mm + rng.choice([0, rng.uniform(0, 4), rng.uniform(4, 20), rng.uniform(4, 20)])
    length_mm = subarrays * carriage_mm + rng.choice([0, rng.uniform(0, 4), rng.uniform(4, 60), rng.uniform(4, 60)])
    clearance_mm = rng.choice([0, 0, rng.uniform(0, 1)])
    geometry = Geometry(
        2 * spacing_mm, length_mm, subarrays, elements, carriage_mm, spacing_mm, clearance_mm, clearance_mm
    )
    motors: dict[str, dict[str, Any]] = {}
    owners: dict[str, list[str]] = {}
    for r, row in enumerate(geometry.rows()):
        direction = rng.choice([1, 1, 1, -1])
        for slot in range(len(row.low_mm)):
            name, speed_mm_s = axis_name(r, slot), rng.uniform(40, 120)
            owners.setdefault(protocol := rng.choice(protocols), []).append(name)
            motors[name] = {
                "steps_per_mm": rng.choice([80, 400, 1600, round(rng.uniform(10, 300), 2)]),
                "speed_mm_s": speed_mm_s,
                "homing_speed_mm_s": speed_mm_s / 2,
                "acceleration_mm_s2": rng.uniform(400, 3000),
                "backlash_mm": rng.choice([0, 0, rng.uniform(0, 0.3)]),
                "direction": direction,
                "invert": protocol == "tlma" and rng.random() < 0.2,
                "tolerance_mm": min(clearance_mm / 2, 0.05) if protocol == "python" else 0.0,
            }
    wiring = [
        each for protocol, names in owners.items() for each in wire(names, protocol, build=rng.choice(_GRBL_BUILDS))
    ]
    return build_rig(geometry, motors, wiring)


def random_rig(rng: random.Random, protocols: Sequence[str] = PROTOCOLS) -> RigSpec:
    """A rig with at least one motor. Rows may be tight, reversed, or spread over several controllers."""
    while True:
        try:
            rig = _try_rig(rng, protocols)
            StepGrid(rig)
        except InputError:
            continue
        if rig.axes:
            return rig


def random_layout(rng: random.Random, rig: RigSpec) -> Layout:
    """On whole steps; often with neighbours touching or at an end."""
    grid = StepGrid(rig)
    rows = []
    for row in grid.reach:
        shared = rng.random()
        shares = sorted(rng.choice([0, 1, shared, rng.random(), rng.random()]) for _ in row.low_mm)
        rows.append(
            [low + share * (high - low) for share, low, high in zip(shares, row.low_mm, row.high_mm, strict=True)]
        )
    return grid.snap(Layout.from_rows(rows))
