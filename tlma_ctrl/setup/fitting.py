"""Turns the measured scales and homes into values that make a valid config."""

import math
from collections.abc import Sequence
from dataclasses import replace

from tlma_ctrl.errors import InputError
from tlma_ctrl.hardware.ports import on_ports
from tlma_ctrl.setup.config_file import in_mm
from tlma_ctrl.setup.dialogue import NeedsHands
from tlma_ctrl.setup.room import most_overrun
from tlma_ctrl.setup.scale import WORTHWHILE_GAIN
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.spec.rig import Axis, RigSpec

_WRITTEN_MM = 0.001  # homes are written to this
_ROUNDING_MM = 0.005


def home_error_mm(state: SetupState, axis: Axis) -> float:
    """Return how far the axis's true home may lie from the one that was measured."""
    home, step_mm = state.progress.homes[axis.name], state.progress.scale_of(axis).longest_step_mm
    pull_off_error_mm = axis.pull_off_mm * abs(home.steps_per_mm - axis.steps_per_mm) * step_mm
    return home.error_mm + _ROUNDING_MM + pull_off_error_mm + axis.tolerance_mm


def _nearest_home_mm(spec: RigSpec, axis: Axis, placed: dict[str, Axis]) -> float | None:
    """Return the home that leaves no gap to what is behind the axis, or None if that is not placed yet."""
    row, behind = spec.bare_rows[axis.row], spec.neighbour(axis, -axis.direction)
    if behind is None:
        edge_mm = row.low_mm[0] if axis.direction > 0 else row.high_mm[-1]
    elif behind := placed.get(behind.name):
        backed_mm = behind.home_mm + axis.direction * behind.homing_room_mm
        reach_mm = behind.position_mm(behind.release_steps) if behind.direction == axis.direction else backed_mm
        edge_mm = reach_mm + axis.direction * row.pitch_mm
    else:
        return None
    return edge_mm + axis.direction * axis.homing_room_mm


def _place_homes(state: SetupState, axes: Sequence[Axis]) -> None:
    """Draft each home, moved clear of its neighbour's where the ruler's error has made the two overlap."""
    config, placed = state.config, dict[str, Axis]()
    for axis in sorted(axes, key=lambda each: (each.direction, each.slot * each.direction)):
        is_stated = any(config.draft.get("motors", key, "home") for key in (axis.name, axis.layer))
        nearest_mm, measured = _nearest_home_mm(state.spec, axis, placed), state.progress.homes.get(axis.name)
        home_mm = measured.position_mm if measured else axis.home_mm
        gap_mm = math.inf if nearest_mm is None else (home_mm - nearest_mm) * axis.direction
        if nearest_mm is not None and not is_stated and (gap_mm < _ROUNDING_MM or not measured):
            home_mm = nearest_mm  # where the config puts it by itself
        else:
            if nearest_mm is not None and gap_mm < 0:
                home_mm = axis.direction * math.ceil(axis.direction * nearest_mm / _WRITTEN_MM) * _WRITTEN_MM
            if home_mm != axis.home_mm or not is_stated:
                config.set(("motors", axis.name, "home"), in_mm(round(home_mm, 9)))
        if measured and -gap_mm > 2 * home_error_mm(state, axis):
            raise InputError(f"{axis.name} was measured {-gap_mm:.1f} mm nearer to its row's end than the sizes allow")
        placed[axis.name] = replace(axis, home_mm=home_mm)


def _fitted_steps_per_mm(state: SetupState, axis: Axis, rough: bool) -> float:
    if not (scale := state.progress.scales.get(axis.name)):
        return axis.steps_per_mm
    return scale.cautious_steps_per_mm(most_overrun(axis)) if rough else scale.likeliest_steps_per_mm()


def draft_homes(state: SetupState, axes: Sequence[Axis]) -> None:
    """Draft the homes of `axes`. Raises NeedsHands if they do not fit the rig's sizes."""
    try:
        _place_homes(state, axes)
        state.config.drafted_rig()
    except InputError as error:
        state.config.drop_draft()
        state.progress.forget_homes()
        raise NeedsHands(f"{error}. Measure again, or answer `edit` and correct the sizes") from error


def write_measurements(state: SetupState, rough: bool) -> None:
    """Write the measured scales and homes into the config. They are `rough` until the long moves are measured."""
    progress, before = state.progress, state.spec
    axes = [replace(axis, steps_per_mm=_fitted_steps_per_mm(state, axis, rough)) for axis in before.axes]
    ratios = {new.name: old.steps_per_mm / new.steps_per_mm for old, new in zip(before.axes, axes, strict=True)}
    rescaled = [axis for axis in axes if ratios[axis.name] != 1]
    faults = []
    for axis in rescaled:
        if before.controller_named[axis.controller] in on_ports(before.controllers):
            state.config.set(("motors", axis.name, "steps_per_mm"), f"{axis.steps_per_mm:.12g}")
        else:
            progress.forget_motor(axis.name)
            faults.append(
                f"the stage of {axis.name} goes {ratios[axis.name]:.3g} times as far as it is told. Correct it"
            )
    if faults:
        raise NeedsHands(*faults)
    draft_homes(state, axes)
    if rough and rescaled:
        state.dialogue.say("These scales are rough, but safe for homing. Long moves will then make them exact.")
    if not state.write_config():
        for axis in rescaled:
            progress.forget_motor(axis.name)
        progress.forget_homes()
    elif not rough:
        # With a scale that was far off, the driver allowed only a part of the way, so the moves are made again.
        progress.scales_refined = all(1 / WORTHWHILE_GAIN < ratio < WORTHWHILE_GAIN for ratio in ratios.values())
    state.save()
