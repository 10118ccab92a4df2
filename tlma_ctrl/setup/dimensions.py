"""Asks for the rig's sizes and its drives."""

from collections.abc import Callable

from tlma_ctrl.config import quantities
from tlma_ctrl.controllers.registry import FAMILIES
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import SPEED_OF_LIGHT_MM_S, Geometry, axis_name
from tlma_ctrl.setup.config_file import in_mm
from tlma_ctrl.setup.dialogue import positive, read_mm
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.spec.rig import Axis, RigSpec

LAYER_WORDS = {"subarray": "carriages", "element": "antennas"}
END_WORDS = {1: "low", -1: "high"}
_WHOLE_ROW = "all"
_SAME_SIZE_MM = 0.05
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


def _sizes_mm(geometry: Geometry) -> tuple[float, float, float]:
    return geometry.length_mm, geometry.subarray_length_mm, geometry.min_spacing_mm


def _metal_of(geometry: Geometry) -> dict[str, str]:
    """Return the keys of `array` that describe the metal, as they are written."""
    sizes_mm, counts = _sizes_mm(geometry), (geometry.subarrays, geometry.elements_per_subarray)
    return dict(zip(_SIZES, map(in_mm, sizes_mm), strict=True)) | dict(zip(_COUNTS, map(str, counts), strict=True))


def _measure_sizes(state: SetupState) -> list[float]:
    """Ask for the sizes until each agrees with the config or with an earlier reading.

    All of them are asked again, because an answer that is asked for twice in a row is simply repeated.
    """
    dialogue, stated = state.dialogue, _sizes_mm(state.spec.geometry)
    earlier: list[list[float]] = [[] if state.progress.from_example else [mm] for mm in stated]
    agreed: dict[int, float] = {}
    while True:
        for index, question in enumerate(_SIZES.values()):
            size_mm = dialogue.ask(question, positive(read_mm))
            if same := [mm for mm in earlier[index] if abs(mm - size_mm) < _SAME_SIZE_MM]:
                agreed[index] = same[0]
            elif earlier[index]:
                source = "the config has" if earlier[index] == [stated[index]] else "before, it was"
                dialogue.say(f"  That is not what was expected: {source} {earlier[index][-1]:g} mm.")
                agreed.pop(index, None)
            earlier[index].append(size_mm)
        if len(agreed) == len(_SIZES):
            return [agreed[index] for index in range(len(_SIZES))]
        dialogue.say("A wrong size ends in a collision, so please measure all three once more.")


def _ask_geometry(state: SetupState) -> tuple[str, Geometry]:
    dialogue, answers = state.dialogue, _metal_of(state.spec.geometry)
    frequency = state.config.draft.get("array", "frequency")
    while True:
        frequency = dialogue.ask("Carrier frequency", _as_typed(positive(quantities.read_frequency_hz)), frequency)
        carriages, antennas = (
            dialogue.ask(text, quantities.whole_number, answers[key]) for key, text in _COUNTS.items()
        )
        length_mm, carriage_mm, spacing_mm = _measure_sizes(state)
        wavelength_mm = SPEED_OF_LIGHT_MM_S / quantities.read_frequency_hz(frequency)
        try:
            geometry = Geometry(wavelength_mm, length_mm, carriages, antennas, carriage_mm, spacing_mm)
            if driven_axes(geometry):
                return frequency, geometry
            dialogue.say("  With these sizes nothing has room to move.")
        except InputError as error:
            dialogue.say(f"  That cannot be built: {error}.")


def ask_metal(state: SetupState) -> Geometry:
    """Ask for the sizes and draft them in mm, so that a later change of frequency leaves the metal alone."""
    state.dialogue.heading("The sizes")
    state.dialogue.say(
        "Call one end of the rail low. From there the carriages are s1, s2, ..., and the antennas on s1 are\n"
        "s1.e1, s1.e2, ... Enter keeps what stands in brackets."
    )
    config, (frequency, geometry) = state.config, _ask_geometry(state)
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


def _ask_scale(state: SetupState, spec: RigSpec, layer: str, axes: list[Axis]) -> None:
    dialogue, draft = state.dialogue, state.config.draft
    if not (axes := [axis for axis in axes if not draft.get("motors", axis.name, "steps_per_mm")]):
        return
    # Stages count in mm by themselves. For them this is only a resolution, which no later move will check.
    is_resolution = [
        "steps_per_mm" in FAMILIES[spec.controller_named[a.controller].protocol].motor_defaults for a in axes
    ]
    stated = None if state.progress.from_example else draft.get("motors", layer, "steps_per_mm")
    default = stated or (f"{axes[0].steps_per_mm:g}" if all(is_resolution) else None)
    question = f"Microsteps per mm of the {LAYER_WORDS[layer]}, as far as you know"
    read, number = _as_typed(positive(quantities.read_number)), quantities.read_number
    scale, expected = dialogue.ask(question, read, default), default or ("0" if any(is_resolution) else None)
    while expected and number(scale) != number(expected):
        dialogue.say("  That is a new figure, so please check it and type it once more.")
        scale, expected = dialogue.ask(question, read), scale
    state.config.set(("motors", layer, "steps_per_mm"), scale)


def _motion_of(state: SetupState, layer: str, axes: list[Axis]) -> tuple[str, str, str]:
    """Return a layer's top speed, its travel, and the end at which its switches are."""
    draft, ends = state.config.draft, {END_WORDS[axis.direction] for axis in axes}
    speed = draft.get("motors", layer, "speed") or f"{axes[0].speed_mm_s:g} mm/s"
    return speed, draft.get("motors", layer, "travel") or _WHOLE_ROW, ends.pop() if len(ends) == 1 else "mixed"


def _ask_motion(state: SetupState, layer: str, axes: list[Axis]) -> None:
    dialogue, config, words = state.dialogue, state.config, LAYER_WORDS[layer]
    speed, travel, end = _motion_of(state, layer, axes)
    if (answer := dialogue.ask(f"Top speed of the {words}", _speed, speed)) != speed:
        config.set(("motors", layer, "speed"), answer)
    question = f"How far can the {words} go from their switches, in mm, if not {_WHOLE_ROW} of the way"
    if (answer := dialogue.ask(question, lambda text: text if text == travel else _travel(text), travel)) != travel:
        config.set(("motors", layer, "travel"), None if answer == _WHOLE_ROW else answer)
    choices = list(dict.fromkeys([*END_WORDS.values(), end]))
    if (answer := dialogue.choose(f"Towards which end do the {words} go to their switches", choices, end)) != end:
        config.set(("motors", layer, "direction"), "1" if answer == END_WORDS[1] else "-1")
        config.set(("motors", layer, "home"), None)
        for axis in axes:
            config.set(("motors", axis.name, "direction"), None)
            config.set(("motors", axis.name, "home"), None)


def ask_drives(state: SetupState) -> None:
    dialogue, spec = state.dialogue, state.config.drafted_rig()
    layers = {layer: axes for layer in LAYER_WORDS if (axes := [axis for axis in spec.axes if axis.layer == layer])}
    dialogue.heading("The drives")
    for layer, axes in layers.items():
        _ask_scale(state, spec, layer, axes)
    for layer, axes in layers.items():
        speed, travel, end = _motion_of(state, layer, axes)
        how_far = "all the way" if travel == _WHOLE_ROW else travel
        where = "at both ends" if end == "mixed" else f"towards the {end} end"
        dialogue.say(f"  The {LAYER_WORDS[layer]} go {how_far} at up to {speed}, and their switches are {where}.")
    if not dialogue.confirm("Is that how the drives are built", "yes"):
        for layer, axes in layers.items():
            _ask_motion(state, layer, axes)
