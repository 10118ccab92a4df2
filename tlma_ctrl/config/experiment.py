"""Narrows a rig's layouts to those that `optimizer.freeze`, `optimizer.window` and `optimizer.spacing` allow."""

import math

from tlma_ctrl.errors import InputError, listed, suggest
from tlma_ctrl.files.text import quoted
from tlma_ctrl.geometry import TOLERANCE_MM, Layout
from tlma_ctrl.optimizer.antenna_rules import AntennaRules
from tlma_ctrl.optimizer.settings import OptimizerSettings
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.spec.rig import RigSpec

_LAYERS = {"subarrays": "subarray", "elements": "element"}


def frozen_axes(spec: RigSpec, settings: OptimizerSettings) -> list[str]:
    """Return the motors that `freeze` names. Raises InputError for a name that the rig lacks."""
    if not settings.freeze:
        return []
    known = [*_LAYERS, *spec.geometry.packed().by_axis()]
    for name in settings.freeze:
        if name not in known:
            advice = "; write 'subarrays' for all carriages" if name.startswith("carriage") else suggest(name, known)
            raise InputError(f"optimizer.freeze: the rig has no axis {quoted(name)}{advice}")
    layers = {_LAYERS.get(name) for name in settings.freeze}
    return [axis.name for axis in spec.axes if axis.name in settings.freeze or axis.layer in layers]


def antenna_rules(spec: RigSpec, settings: OptimizerSettings) -> AntennaRules:
    """Return the window and the spacing. A spacing that the metal already keeps is left out."""
    spacing_mm = settings.spacing_mm or 0.0
    binds = spacing_mm > spec.geometry.min_spacing_mm + TOLERANCE_MM
    first_mm, last_mm = settings.window_mm or (-math.inf, math.inf)
    return AntennaRules(first_mm, last_mm, spacing_mm if binds else 0.0)


def spaced_steps(spec: RigSpec, settings: OptimizerSettings) -> StepGrid:
    """Return the layouts that keep `spacing` on each carriage. Raises InputError if there are none."""
    steps, spacing_mm = StepGrid(spec), antenna_rules(spec, settings).spacing_mm
    if spaced := steps.spaced(spacing_mm) if spacing_mm else steps:
        return spaced
    widest_mm = min((row.high_mm[-1] - row.low_mm[0]) / (len(row.low_mm) - 1) for row in steps.reach[1:])
    raise InputError(
        f"optimizer.spacing: the antennas of one carriage cannot stand {spacing_mm:.4f} mm apart on whole motor "
        f"steps; ask for less than {widest_mm:.4f} mm"
    )


def allowed_steps(spec: RigSpec, settings: OptimizerSettings, start: Layout) -> StepGrid:
    """Return the layouts of `spaced_steps` that have the frozen axes at `start`, which lies on whole steps."""
    steps, places_mm = spaced_steps(spec, settings), start.by_axis()
    held_mm = {name: places_mm[name] for name in frozen_axes(spec, settings)}
    if allowed := steps.holding(held_mm) if held_mm else steps:
        return allowed
    if StepGrid(spec).holding(held_mm):
        raise InputError(
            f"optimizer.spacing: with {listed(list(held_mm))} frozen where the plan starts, the antennas cannot "
            f"stand {settings.spacing_mm:g} mm apart; lower the spacing, or freeze fewer axes"
        )
    raise InputError(
        f"optimizer.freeze: where the plan starts, {listed(list(held_mm))} leave no room for the clearance, as just "
        "after homing; run `tlma-ctrl move --layout spread` or `--layout packed` first, or freeze fewer axes"
    )


def no_layout_left(settings: OptimizerSettings, reason: str) -> InputError:
    """Return the error for a window, a spacing and frozen axes that no layout can keep together."""
    keys = {
        "optimizer.window": (settings.window_mm, "widen the window"),
        "optimizer.spacing": (settings.spacing_mm, "lower the spacing"),
        "optimizer.freeze": (settings.freeze, "freeze fewer axes"),
    }
    given = {key: advice for key, (value, advice) in keys.items() if value}
    return InputError(f"{' with '.join(given)}: {reason} for this rig's antennas; {', or '.join(given.values())}")
