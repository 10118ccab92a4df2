"""What differs between two descriptions of one rig, where that could make it collide."""

import hashlib
import math
from dataclasses import replace

from tlma_ctrl.controllers.adapter import RIG_FINGERPRINT_TAG
from tlma_ctrl.errors import listed
from tlma_ctrl.geometry import Geometry
from tlma_ctrl.spec.homes import place_homes
from tlma_ctrl.spec.rig import Axis, RigSpec

_SAME_MM = 1e-6
# Each field's key in lab.yaml.
_COUNTS = {"subarrays": "subarrays", "elements_per_subarray": "elements_per_subarray"}
_SIZES = {"length_mm": "length", "subarray_length_mm": "subarray_length", "min_spacing_mm": "min_spacing"}
_CLEARANCES = {"subarray_clearance_mm": "subarray", "element_clearance_mm": "element"}
_MOTOR_FACTS = {"steps_per_mm": "steps_per_mm", "direction": "direction", "invert": "invert"}
_MOTOR_LENGTHS = {f"{key}_mm": key for key in ("backlash", "pull_off", "overshoot", "release")}


def _differs(then: object, now: object, field: str) -> bool:
    return not math.isclose(getattr(then, field), getattr(now, field), rel_tol=1e-12, abs_tol=_SAME_MM)


def _shown(value: float | None, field: str) -> str:
    if value is None or isinstance(value, bool):
        return "unlimited" if value is None else str(value).lower()
    return f"{value:.12g} mm" if field.endswith("_mm") and field != "steps_per_mm" else f"{value:.12g}"


def _was_and_is(then: object, now: object, field: str) -> str:
    return f"was {_shown(getattr(then, field), field)} and is now {_shown(getattr(now, field), field)}"


def _less_clearance(then: Geometry, now: Geometry) -> list[str]:
    return [field for field in _CLEARANCES if getattr(now, field) < getattr(then, field) - _SAME_MM]


def _more_travel(then: Axis, now: Axis) -> bool:
    return then.travel_mm is not None and (now.travel_mm is None or now.travel_mm > then.travel_mm + _SAME_MM)


def _axis_pairs(then: RigSpec, now: RigSpec) -> list[tuple[Axis, Axis]]:
    return [(then.by_name[axis.name], axis) for axis in now.axes if axis.name in then.by_name]


def same_array(then: Geometry, now: Geometry) -> bool:
    """Tell whether two arrays are alike in all but clearance."""
    return not any(_differs(then, now, field) for field in ("wavelength_mm", *_COUNTS, *_SIZES))


def metal_changes(then: RigSpec, now: RigSpec) -> list[str]:
    """Return each change in words. Speeds, the carrier, more clearance and less travel are harmless."""
    old, new = then.geometry, now.geometry
    changes = [f"{key} {_was_and_is(old, new, f)}" for f, key in (_COUNTS | _SIZES).items() if _differs(old, new, f)]
    changes += [f"the {_CLEARANCES[f]} clearance {_was_and_is(old, new, f)}" for f in _less_clearance(old, new)]
    pairs = _axis_pairs(then, now)
    for field, key in (_MOTOR_FACTS | _MOTOR_LENGTHS | {"travel_mm": "travel", "home_mm": "home"}).items():
        changed = [pair for pair in pairs if (_more_travel(*pair) if key == "travel" else _differs(*pair, field))]
        if changed:
            others = f" (also changed on {listed([axis.name for axis, _ in changed[1:]], 5)})" if changed[1:] else ""
            changes.append(f"{changed[0][0].name}'s {key} {_was_and_is(*changed[0], field)}{others}")
    return changes


def rig_fingerprint(spec: RigSpec, driven: list[Axis]) -> int:
    """Return a digest of what `metal_changes` wants equal, and of the wiring, for the unit that drives `driven`.

    Boards keep this number, so its recipe is a stored format. Clearance and travel may be tightened, and are left out.
    """

    def rounded(value: float) -> int:
        return math.floor(value * 10_000 + 0.371)  # no round number lies at the edge between two results

    facts: list[object] = [rounded(getattr(spec.geometry, field)) for field in (*_COUNTS, *_SIZES)]
    for axis in spec.axes:
        facts += [axis.name, spec.controller_named[axis.controller].protocol, axis.channel]
        facts += [rounded(getattr(axis, field)) for field in (*_MOTOR_FACTS, *_MOTOR_LENGTHS, "home_mm")]
    facts += sorted(axis.name for axis in driven)
    return RIG_FINGERPRINT_TAG | int.from_bytes(hashlib.sha256(repr(facts).encode()).digest()[:3], "big")


def experiment_hints(then: RigSpec, now: RigSpec) -> list[str]:
    """Name the `optimizer` keys that do what an edit of the array's sizes was probably meant to do."""
    old, new = then.geometry, now.geometry
    if _follows_wavelength(then, now):
        return []
    hints = []
    if new.subarray_length_mm < old.subarray_length_mm - _SAME_MM:
        hints.append("to keep the antennas still on their carriages, set `optimizer.freeze: [elements]`")
    if new.subarray_length_mm > old.subarray_length_mm + _SAME_MM or new.subarrays != old.subarrays:
        hints.append("to keep the carriages still, set `optimizer.freeze: [subarrays]`")
    if new.length_mm < old.length_mm - _SAME_MM:
        half = f"{new.length_mm / 2:.6g} mm"
        hints.append(f"to use only a part of the rail, set `optimizer.window: [-{half}, {half}]`")
    if new.min_spacing_mm > old.min_spacing_mm + _SAME_MM:
        hints.append(f"to keep the antennas further apart, set `optimizer.spacing: {new.min_spacing_mm:.6g} mm`")
    return [f"{hint}, and leave `array` as the rig was built" for hint in hints]


def _follows_wavelength(then: RigSpec, now: RigSpec) -> bool:
    ratio = now.geometry.wavelength_mm / then.geometry.wavelength_mm
    lengths: list[tuple[object, object, str]] = [
        (then.geometry, now.geometry, field) for field in (*_SIZES, *_CLEARANCES)
    ]
    lengths += [
        (*pair, field) for pair in _axis_pairs(then, now) for field in (*_MOTOR_LENGTHS, "home_mm", "travel_mm")
    ]
    pairs_mm = [(getattr(old, field) or 0.0, getattr(new, field) or 0.0) for old, new, field in lengths]
    return any(abs(new - old) > _SAME_MM and math.isclose(new, old * ratio) for old, new in pairs_mm)


def pinning_lines(then: RigSpec, now: RigSpec) -> list[str]:
    """Return the YAML that gives `then`'s sizes in mm, if a new frequency has carried lengths in lambda along."""
    old, new = then.geometry, now.geometry
    if not _follows_wavelength(then, now):
        return []
    lines = [
        "The frequency changed, and lengths in lambda with it. Give the rig's sizes in mm, and remove any alpha:",
        "array:",
        *(f"  {key}: {getattr(old, field):.12g} mm" for field, key in _SIZES.items()),
    ]
    if _less_clearance(old, new):
        layers = ", ".join(f"{key}: {getattr(old, field):.12g} mm" for field, key in _CLEARANCES.items())
        lines.append(f"  clearance: {{{layers}}}")
    motors = []
    for before, axis in _axis_pairs(then, now):
        keys = {field: key for field, key in _MOTOR_LENGTHS.items() if _differs(before, axis, field)}
        if _more_travel(before, axis):
            keys["travel_mm"] = "travel"
        if _differs(before, axis, "home_mm") and not _has_default_home(now, axis):
            keys["home_mm"] = "home"
        if keys:
            pinned = ", ".join(f"{key}: {getattr(before, field):.12g} mm" for field, key in keys.items())
            motors.append(f"  {axis.name}: {{{pinned}}}")
    return [*lines, "motors:", *motors] if motors else lines


def _has_default_home(spec: RigSpec, axis: Axis) -> bool:
    row = [each for each in spec.axes if each.row == axis.row]
    placed = place_homes(spec.bare_rows[axis.row], row, {each.name for each in row} - {axis.name})
    return not _differs(placed[axis.slot], axis, "home_mm")


def with_loosest_limits(then: RigSpec, now: RigSpec) -> RigSpec:
    """Return `now` with the clearance and travel of `then`, so that going back to those needs no confirmation."""
    # The tolerances go with the clearance that covers them.
    clearances = {field: getattr(then.geometry, field) for field in _CLEARANCES}
    axes = tuple(
        replace(axis, travel_mm=before.travel_mm, tolerance_mm=before.tolerance_mm)
        for before, axis in _axis_pairs(then, now)
    )
    return replace(now, geometry=replace(now.geometry, **clearances), axes=axes)
