"""Margins that cover what the ruler could not tell."""

import math
from dataclasses import dataclass, replace

from tlma_ctrl.setup.config_file import InvalidDraft, in_mm
from tlma_ctrl.setup.dialogue import NeedsHands
from tlma_ctrl.setup.dimensions import LAYER_WORDS
from tlma_ctrl.setup.fitting import home_error_mm
from tlma_ctrl.setup.scale import UNSTATED_PLAY_MM
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.spec.rig import RigSpec


@dataclass(frozen=True)
class _Margins:
    """A clearance between neighbours, and less travel for the axes that have the end of their row ahead."""

    clearance_mm: dict[str, float]  # by layer
    travel_mm: dict[str, float]  # by axis
    at_ends_mm: float

    @classmethod
    def covering(cls, spec: RigSpec, errors_mm: dict[str, float]) -> "_Margins":
        clearance_mm, travel_mm = _stated_clearance_mm(spec), {}
        for axis in spec.axes:
            if above := spec.neighbour(axis, 1):
                needed_mm = math.ceil((errors_mm[axis.name] + errors_mm[above.name]) * 10) / 10
                clearance_mm[axis.layer] = max(clearance_mm[axis.layer], needed_mm)
            if not spec.neighbour(axis, axis.direction):
                row_mm = spec.max_steps(replace(axis, travel_mm=None)) / axis.steps_per_mm
                safe_mm = math.floor((row_mm - errors_mm[axis.name] + axis.backlash_mm) * 10) / 10
                if safe_mm < (axis.travel_mm or math.inf):
                    travel_mm[axis.name] = safe_mm
        return cls(clearance_mm, travel_mm, max((errors_mm[name] for name in travel_mm), default=0.0))

    def __str__(self) -> str:
        between = [f"{mm:g} mm between {LAYER_WORDS[layer]}" for layer, mm in self.clearance_mm.items() if mm]
        return ", ".join([*between, f"up to {self.at_ends_mm:.1f} mm less travel at the far ends"])


def _stated_clearance_mm(spec: RigSpec) -> dict[str, float]:
    return {"subarray": spec.geometry.subarray_clearance_mm, "element": spec.geometry.element_clearance_mm}


def _draft(state: SetupState, margins: _Margins) -> None:
    config = state.config
    if margins.clearance_mm != _stated_clearance_mm(state.spec):
        config.set(("array", "clearance"), {layer: in_mm(mm) for layer, mm in margins.clearance_mm.items() if mm})
    for name, travel_mm in margins.travel_mm.items():
        config.set(("motors", name, "travel"), in_mm(travel_mm))
    try:
        config.drafted_rig()
    except InvalidDraft as error:
        config.drop_draft()
        reason = str(error).split("\n")[0]
        raise NeedsHands(f"those margins do not fit. Answer `edit` and measure more finely ({reason})") from error


def offer_margins(state: SetupState) -> None:
    dialogue, spec = state.dialogue, state.spec
    moved_mm = {axis.name: abs(axis.home_mm - state.progress.homes[axis.name].position_mm) for axis in spec.axes}
    homes_mm = {a.name: home_error_mm(state, a) + moved_mm[a.name] + UNSTATED_PLAY_MM / 2 for a in spec.axes}
    both_mm = {
        axis.name: homes_mm[axis.name]
        + state.progress.scale_of(axis).error_mm(axis.steps_per_mm, spec.max_motor_steps(axis))
        for axis in spec.axes
    }
    offers = {"all": _Margins.covering(spec, both_mm), "homes": _Margins.covering(spec, homes_mm)}
    dialogue.heading("Margins")
    dialogue.say(
        "No measurement is exact, so plans should keep a margin. Finer measurements need less.\n"
        f"  all: {offers['all']}\n"
        f"  homes, if each steps_per_mm follows exactly from its drive's data: {offers['homes']}\n"
        "  none, if you know the home positions exactly too"
    )
    if margins := offers.get(dialogue.choose("Which doubts should the config cover?", [*offers, "none"], "all")):
        _draft(state, margins)
    state.progress.margins_settled = state.write_config()
    state.save()
