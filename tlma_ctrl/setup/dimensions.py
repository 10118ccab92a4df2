"""Asks for the rig's sizes and its drives."""

from collections.abc import Callable

from tlma_ctrl.config import quantities
from tlma_ctrl.controllers.registry import FAMILIES
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import SPEED_OF_LIGHT_MM_S, Geometry, axis_name
from tlma_ctrl.setup.config_file import in_mm
from tlma_ctrl.setup.dialogue import positive, read_mm
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.spec.rig import Axis

LAYER_WORDS = {"subarray": "carriages", "element": "antennas"}
END_WORDS = {1: "low", -1: "high"}
_WHOLE_ROW = "all"
_SIZES = {
    "length": "Length of rail that the carriages can cover, in mm",
    "subarray_length": "Length of one carriage, in mm",
    "min_spacing": "Least distance between two antennas, centre to centre, in mm",
}
_COUNTS = {"subarrays": "Number of carriages", "elements_per_subarray": "Antennas on each carriage"}


def driven_axes(geometry: Geometry) -> list[str]:
    rows = enumerate(geometry.rows(clearance=False))
    return [axis_name(r, slot) for r, row in rows if row.has_room for slot in range(len(row.low_mm))]


def _as_typed(read: Callable[[str], object]) -> Callable[[str], str]:
    def checked(text: str) -> str:
        read(text)
        return text

    return checked


def _metal_of(geometry: Geometry) -> dict[str, str]:
    sizes_mm = (geometry.length_mm, geometry.subarray_length_mm, geometry.min_spacing_mm)
    counts = (geometry.subarrays, geometry.elements_per_subarray)
    return dict(zip(_SIZES, map(in_mm, sizes_mm), strict=True)) | dict(zip(_COUNTS, map(str, counts), strict=True))


def _ask_geometry(state: SetupState, before: Geometry) -> tuple[str, Geometry]:
    dialogue, answers = state.dialogue, _metal_of(before)
    frequency = state.config.draft.get("array", "frequency")
    while True:
        frequency = dialogue.ask("Carrier frequency", _as_typed(positive(quantities.read_frequency_hz)), frequency)
        for key, question in _COUNTS.items():
            answers[key] = str(dialogue.ask(question, quantities.whole_number, answers[key]))
        for key, question in _SIZES.items():
            answers[key] = in_mm(dialogue.ask(question, positive(read_mm), answers[key]))
        length_mm, carriage_mm, spacing_mm = (read_mm(answers[key]) for key in _SIZES)
        carriages, antennas = (int(answers[key]) for key in _COUNTS)
        wavelength_mm = SPEED_OF_LIGHT_MM_S / quantities.read_frequency_hz(frequency)
        try:
            geometry = Geometry(wavelength_mm, length_mm, carriages, antennas, carriage_mm, spacing_mm)
            if driven_axes(geometry):
                return frequency, geometry
            dialogue.say("  With these sizes nothing has room to move.")
        except InputError as error:
            dialogue.say(f"  That cannot be built: {error}.")


def ask_metal(state: SetupState, suggested: Geometry) -> Geometry:
    """Pins every size in mm, so that a later change of frequency leaves the metal alone."""
    state.dialogue.heading("The metal")
    state.dialogue.say(
        "Call one end of the rail low. From there the carriages are s1, s2, ..., and the antennas on s1 are\n"
        "s1.e1, s1.e2, ... Enter keeps what stands in brackets."
    )
    config, (frequency, geometry) = state.config, _ask_geometry(state, suggested)
    config.set(("array", "frequency"), frequency)
    if config.draft.get("array", "alpha"):
        config.draft.rename(("array", "alpha"), "subarray_length")
    for key, value in _metal_of(geometry).items():
        config.set(("array", key), value)
    if _metal_of(geometry) != _metal_of(state.spec.geometry):
        names = driven_axes(geometry)
        for key in config.draft.get("motors") or {}:
            gone = key not in names and key not in LAYER_WORDS
            config.set(("motors", key) if gone else ("motors", key, "home"), None)  # a home is measured anew
        if not _clearance_fits(state, geometry):
            config.set(("array", "clearance"), None)
            state.dialogue.say("The config's clearance does not fit these sizes, so it is taken out.")
    return geometry


def _clearance_fits(state: SetupState, geometry: Geometry) -> bool:
    margins_mm = (state.spec.geometry.subarray_clearance_mm, state.spec.geometry.element_clearance_mm)
    rows = geometry.rows(clearance=False)
    return all(row.slack_mm >= (len(row.low_mm) - 1) * mm for row, mm in zip(rows, margins_mm, strict=False))


def _speed(text: str) -> str:
    text = text if text[-1].isalpha() else f"{text} mm/s"
    positive(lambda each: quantities.read_speed(each).value)(text)
    return text


def _travel(text: str) -> str:
    return _WHOLE_ROW if text.lower() == _WHOLE_ROW else in_mm(positive(read_mm)(text))


def _ask_layer(state: SetupState, layer: str, axes: list[Axis]) -> None:
    dialogue, config, rig, words = state.dialogue, state.config, state.spec, LAYER_WORDS[layer]

    def stated(key: str) -> str | None:
        value: str | None = config.draft.get("motors", layer, key)
        return value

    if unstated := [axis for axis in axes if not config.draft.get("motors", axis.name, "steps_per_mm")]:
        # A scale that is merely the simulator's default is no answer.
        families = {rig.controller_named[axis.controller].protocol for axis in unstated}
        has_default = all("steps_per_mm" in FAMILIES[name].motor_defaults for name in families)
        default = f"{unstated[0].steps_per_mm:g}" if has_default else None
        question = f"Microsteps per mm of the {words}, as far as you know"
        scale = dialogue.ask(question, _as_typed(positive(quantities.read_number)), stated("steps_per_mm") or default)
        config.set(("motors", layer, "steps_per_mm"), scale)
    speed = stated("speed") or f"{axes[0].speed_mm_s:g} mm/s"
    if (answer := dialogue.ask(f"Top speed of the {words}", _speed, speed)) != speed:
        config.set(("motors", layer, "speed"), answer)
    travel = stated("travel") or _WHOLE_ROW
    question = f"How far can the {words} go from their switches, in mm, if not {_WHOLE_ROW} of the way"
    if (answer := dialogue.ask(question, lambda text: text if text == travel else _travel(text), travel)) != travel:
        config.set(("motors", layer, "travel"), None if answer == _WHOLE_ROW else answer)
    ends = {END_WORDS[axis.direction] for axis in axes}
    before = ends.pop() if len(ends) == 1 else "mixed"
    choices = list(dict.fromkeys([*END_WORDS.values(), before]))
    if (answer := dialogue.choose(f"Towards which end do the {words} go to their switches", choices, before)) != before:
        config.set(("motors", layer, "direction"), "1" if answer == END_WORDS[1] else "-1")
        config.set(("motors", layer, "home"), None)
        for axis in axes:
            config.set(("motors", axis.name, "direction"), None)
            config.set(("motors", axis.name, "home"), None)


def ask_drives(state: SetupState) -> None:
    state.dialogue.heading("The drives")
    for layer in LAYER_WORDS:
        if axes := [axis for axis in state.spec.axes if axis.layer == layer]:
            _ask_layer(state, layer, axes)


def ask_ruler(state: SetupState) -> float:
    question = "To within how many mm can you measure (a ruler 0.5, callipers 0.1)"
    return state.dialogue.ask(question, positive(read_mm), f"{state.findings.ruler_mm:g}")
