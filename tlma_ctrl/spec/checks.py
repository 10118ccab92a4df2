"""Refuses a rig that could not be homed or driven safely, whether from a config or a plan file."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import TOLERANCE_MM, Geometry
from tlma_ctrl.spec.rig import Axis, RigSpec

# Where in lab.yaml the problem lies, as a path of keys, and what it is.
ConfigIssue = tuple[tuple[str, ...], str]

MAX_STEPS = 2**30
MIN_STEPS_PER_MM = 0.5


class RigError(InputError):
    def __init__(self, problems: Sequence[ConfigIssue]) -> None:
        super().__init__("\n".join(f"{'.'.join(place)}: {text}" for place, text in problems))
        self.problems = list(problems)


def check_numbers(geometry: Geometry, axes: Sequence[Axis]) -> None:
    # A layer's setting would otherwise be reported once for each of its axes.
    if first_places := {text: place for place, text in reversed(list(_bad_numbers(geometry, axes)))}:
        raise RigError([(place, text) for text, place in first_places.items()])


def validate_spec(spec: RigSpec, bad_channels: Callable[[RigSpec], Iterable[ConfigIssue]]) -> None:
    # The later checks compute with the numbers and names that the earlier ones vouch for.
    problems = [*_missing_motors(spec), *_bad_numbers(spec.geometry, spec.axes), *_missing_controllers(spec)]
    if problems := problems or [*bad_channels(spec), *_bad_homes(spec), *_uncovered_tolerances(spec)]:
        raise RigError(problems)


def _missing_motors(spec: RigSpec) -> Iterator[ConfigIssue]:
    needed = [(r, slot) for r, row in enumerate(spec.bare_rows) if row.has_room for slot in range(len(row.low_mm))]
    if [(axis.row, axis.slot) for axis in spec.axes] != needed:
        yield ("motors",), "the axes listed are not those of the array; make the plan again"


def _bad_numbers(geometry: Geometry, axes: Sequence[Axis]) -> Iterator[ConfigIssue]:
    for axis in axes:
        positive = [axis.speed_mm_s, axis.acceleration_mm_s2, axis.homing_speed_mm_s]
        positive += [] if axis.travel_mm is None else [axis.travel_mm]
        margins = (axis.backlash_mm, axis.pull_off_mm, axis.overshoot_mm, axis.release_mm, axis.tolerance_mm)
        place = ("motors", axis.name)
        if not MIN_STEPS_PER_MM <= axis.steps_per_mm <= MAX_STEPS / geometry.length_mm:
            most = MAX_STEPS / geometry.length_mm
            yield place, f"steps_per_mm must be between {MIN_STEPS_PER_MM} and {most:.0f}"
        if not all(0 < x < math.inf for x in positive):
            yield place, "speed, acceleration, homing_speed and travel must be positive"
        if not all(0 <= x <= geometry.length_mm for x in margins) or not math.isfinite(axis.home_mm):
            yield (
                place,
                "backlash, pull_off, overshoot, release and tolerance must be from 0 to the rail's length, "
                "and home finite",
            )


def _missing_controllers(spec: RigSpec) -> Iterator[ConfigIssue]:
    names = [controller.name for controller in spec.controllers]
    if sorted(names) != sorted({axis.controller for axis in spec.axes}):
        yield ("controllers",), "the controllers listed are not those the axes name; make the plan again"


def _uncovered_tolerances(spec: RigSpec) -> Iterator[ConfigIssue]:
    geometry = spec.geometry
    for layer, clearance_mm in (
        ("subarray", geometry.subarray_clearance_mm),
        ("element", geometry.element_clearance_mm),
    ):
        pairs = [(below, axis) for axis in spec.axes if axis.layer == layer and (below := spec.neighbour(axis, -1))]
        needs = [(below.tolerance_mm + axis.tolerance_mm, below.name, axis.name) for below, axis in pairs]
        needed_mm, *names = max(needs, default=(0.0, "", ""))
        if needed_mm > clearance_mm + TOLERANCE_MM:
            text = (
                f"the tolerance of {' and '.join(names)} lets them stand {needed_mm:g} mm closer than planned. "
                f"Clearance must cover that: set `clearance: {{{layer}: {needed_mm:.10g} mm}}` or more under `array`"
            )
            yield ("array", "clearance"), text


def _homing_span_mm(axis: Axis) -> tuple[float, float]:
    behind_mm = axis.home_mm - axis.direction * axis.homing_room_mm
    ahead_mm = axis.position_mm(axis.release_steps)
    return min(ahead_mm, behind_mm), max(ahead_mm, behind_mm)


def _backs_off(axis: Axis) -> bool:
    return bool(axis.pull_off_mm or axis.release_steps)


def _bad_homes(spec: RigSpec) -> Iterator[ConfigIssue]:
    for axis in spec.axes:
        if problem := _home_problem(spec, axis):
            yield ("motors", axis.name), problem


def _home_problem(spec: RigSpec, axis: Axis) -> str | None:
    row, below = spec.bare_rows[axis.row], spec.neighbour(axis, -1)
    low_mm, high_mm = _homing_span_mm(axis)
    first_mm, last_mm = row.low_mm[axis.slot], row.high_mm[axis.slot]
    past_mm = max(first_mm - axis.home_mm, axis.home_mm - last_mm)
    beyond = f"its home lies {past_mm:.4g} mm past the end of its travel" if past_mm > TOLERANCE_MM else None
    if below and (lacking_mm := _homing_span_mm(below)[1] + row.pitch_mm - low_mm) > TOLERANCE_MM:
        return (
            f"homing would bring {below.name} and {axis.name} {lacking_mm:.4f} mm too close; "
            f"their home positions must be {row.pitch_mm:.4f} mm apart plus the room homing needs. "
            f"Move a switch and correct `home`{f': {beyond}' if beyond else ''}"
        )
    if below and (below.direction, axis.direction) == (1, -1) and any(map(_backs_off, (below, axis))):
        return (
            f"{below.name} and {axis.name} home apart, "
            "and one backs off its switch towards the other, which may be right beside it. "
            "Put both switches at the same end of the row"
        )
    if beyond:
        return (
            f"no room to home {axis.name}: {beyond}, which is from {first_mm:.4f} to {last_mm:.4f} mm. "
            "Correct `home`, or the array's length, subarray_length and min_spacing"
        )
    if low_mm < first_mm - TOLERANCE_MM or high_mm > last_mm + TOLERANCE_MM:
        return (
            f"no room to home {axis.name}: it would cover {low_mm:.4f} to {high_mm:.4f} mm "
            f"and must stay within {first_mm:.4f} to {last_mm:.4f} mm. "
            "Correct `home`, or reduce pull_off or overshoot"
        )
    if axis.travel_mm is not None and axis.travel_mm < axis.backlash_mm:
        return "travel must exceed backlash"
    if spec.max_steps(axis) < 0:
        return f"the home of {axis.name} lies at the far end of its travel; correct `home` or `direction`"
    return None
