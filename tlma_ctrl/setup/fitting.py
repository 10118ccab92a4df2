"""Writes measured scales and homes into the config."""

import math
from dataclasses import replace

from tlma_ctrl.controllers.registry import FAMILIES
from tlma_ctrl.errors import InputError
from tlma_ctrl.setup.config_file import in_mm
from tlma_ctrl.setup.dialogue import NeedsHands
from tlma_ctrl.setup.room import HOME_GAP_MM
from tlma_ctrl.setup.scale import Scale
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.spec.rig import Axis, RigSpec

_WRITTEN_MM = 0.001  # homes are written to this
_SHOWN_MM = 0.005  # and shown to this


def scale_of(state: SetupState, axis: Axis) -> Scale:
    return state.findings.scales.get(axis.name) or Scale.unmeasured(axis)


def home_error_mm(state: SetupState, axis: Axis) -> float:
    """How far the axis's true home may lie from the config's."""
    rescaled = (
        abs(state.findings.homes[axis.name].steps_per_mm - axis.steps_per_mm) * scale_of(state, axis).longest_step_mm
    )
    return state.findings.ruler_mm + _SHOWN_MM + axis.pull_off_mm * rescaled + axis.tolerance_mm


def _nearest_home_mm(spec: RigSpec, axis: Axis, placed: dict[str, Axis]) -> float | None:
    """The home that leaves no gap to what is behind it, if that is placed already."""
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


def _write_homes(state: SetupState, axes: list[Axis]) -> None:
    """A measured home may overlap its neighbour's by the ruler's error. The true one cannot, so it is moved clear."""
    config, placed = state.config, dict[str, Axis]()
    for axis in sorted(axes, key=lambda each: (each.direction, each.slot * each.direction)):
        is_stated = any(config.draft.get("motors", key, "home") for key in (axis.name, axis.layer))
        nearest_mm, measured = _nearest_home_mm(state.spec, axis, placed), state.findings.homes.get(axis.name)
        home_mm = measured.position_mm if measured else axis.home_mm
        gap_mm = math.inf if nearest_mm is None else (home_mm - nearest_mm) * axis.direction
        if nearest_mm is not None and not is_stated and (gap_mm < _SHOWN_MM or not measured):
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
    if not (scale := state.findings.scales.get(axis.name)):
        return axis.steps_per_mm
    if not rough:
        return scale.likeliest_steps_per_mm()
    return scale.cautious_steps_per_mm(HOME_GAP_MM / axis.pull_off_mm if axis.pull_off_mm else math.inf)


def write_scales_and_homes(state: SetupState, rough: bool) -> None:
    """`rough`: no long move has been measured yet."""
    config, findings, axes, news = state.config, state.findings, [], []
    for axis in state.spec.axes:
        steps_per_mm = _fitted_steps_per_mm(state, axis, rough)
        if steps_per_mm != axis.steps_per_mm:
            if not FAMILIES[state.spec.controller_named[axis.controller].protocol].on_serial_port:
                findings.forget_motor(axis.name)
                factor = axis.steps_per_mm / steps_per_mm
                raise NeedsHands([f"the stage of {axis.name} goes {factor:.3g} times as far as it is told. Correct it"])
            config.set(("motors", axis.name, "steps_per_mm"), f"{steps_per_mm:.12g}")
            news.append(f"{axis.name} has steps_per_mm: {steps_per_mm:.12g}" + (" for now" if rough else ""))
        axes.append(replace(axis, steps_per_mm=steps_per_mm))
    try:
        _write_homes(state, axes)
        config.drafted_rig()
    except InputError as error:
        config.reload()
        findings.forget_measurements()
        raise NeedsHands([f"{error}. Measure again, or answer `edit` and correct the sizes"]) from error
    state.save()
    for text in news:
        state.dialogue.say(f"{config.path.name}: {text}.")
