"""Builds the rig and its start layout from a config. The channel is not needed, so not read."""

import os
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tlma_ctrl.config.quantities import Length
from tlma_ctrl.config.schema.array import Array
from tlma_ctrl.config.schema.lab import LabFile
from tlma_ctrl.config.schema.motors import ControllerSection, Motor
from tlma_ctrl.config.yaml_tree import YamlTree
from tlma_ctrl.controllers.registry import DEFAULT_FAMILY
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.problems import explain
from tlma_ctrl.geometry import SPEED_OF_LIGHT_MM_S, Geometry, Layout
from tlma_ctrl.hardware.assembly import build_rig
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.spec.checks import RigError
from tlma_ctrl.spec.rig import Controller, Hardware, RigSpec

_UNIT_SUFFIXES = {"speed": "_mm_s", "homing_speed": "_mm_s", "acceleration": "_mm_s2"}
# A start typed to a few decimals may overlap by this much; it is then moved to the nearest valid steps.
_TYPING_ALLOWANCE_MM = 0.001
_NOT_HARDWARE = ("channel", "optimizer", "radio")
_STAND_IN_CHANNEL = {"snr_db": "0", "random": {}}


def sound_sections(tree: YamlTree, root: Any) -> tuple[LabFile | None, set[str]]:
    """Return the file without its faulty sections, and their names, so that the other sections can be checked too."""
    if not isinstance(root, dict):
        raise InputError(
            f"{tree.path}:1: a config needs the sections array and channel; `tlma-ctrl init` writes an example"
        )
    try:
        return LabFile.model_validate(root), set()
    except ValidationError as error:
        for place, text in explain(error, LabFile):
            tree.report(place, text)
        faulty = {str(detail["loc"][0]) for detail in error.errors(include_url=False)}
    rest = {"channel": _STAND_IN_CHANNEL} | {key: value for key, value in root.items() if key not in faulty}
    return None if faulty & {"array", "version"} else LabFile.model_validate(rest), faulty


def build_geometry(tree: YamlTree, array: Array) -> Geometry | None:
    wavelength_mm = SPEED_OF_LIGHT_MM_S / array.frequency
    length_mm = array.length.mm(wavelength_mm)
    carriage = array.subarray_length or Length((array.alpha or 0) * length_mm / array.subarrays)
    sizes = (carriage, array.min_spacing, array.clearance.subarray, array.clearance.element)
    try:
        return Geometry(
            wavelength_mm,
            length_mm,
            array.subarrays,
            array.elements_per_subarray,
            *(size.mm(wavelength_mm) for size in sizes),
        )
    except InputError as error:
        tree.report(("array",), str(error))
        return None


def _axis_fields(motor: Motor, wavelength_mm: float) -> dict[str, Any]:
    fields = {}
    for key, value in motor:
        if isinstance(value, Length):
            fields[key + _UNIT_SUFFIXES.get(key, "_mm")] = value.mm(wavelength_mm)
        elif value is not None:
            fields[key] = value
    return fields


def _wiring(
    name: str, section: ControllerSection, geometry: Geometry, alone: bool
) -> tuple[Controller, dict[str, str]]:
    controller = Controller(name, section.protocol, section.port, section.baud, section.serials, section.simulate_as)
    if section.axes is None and alone and section.protocol == DEFAULT_FAMILY.name:
        return controller, {axis.name: axis.channel for axis in build_rig(geometry).axes}
    return controller, {
        axis: channel if channel == axis else channel.strip().upper() for axis, channel in (section.axes or {}).items()
    }


def _start(tree: YamlTree, array: Array, spec: RigSpec) -> Layout:
    geometry, grid = spec.geometry, StepGrid(spec)  # the grid refuses a clearance that the steps cannot give
    if isinstance(array.start, str):
        named = geometry.packed() if array.start == "packed" else geometry.spread()
        if beyond := grid.out_of_reach(named):
            tree.warnings.append(f"{tree.path}: the start layout is moved to where the axes can reach: {beyond[0]}")
        return grid.snap(named)
    wanted = Layout.from_rows([[x.mm(geometry.wavelength_mm) for x in row] for row in (array.start.q, *array.start.d)])
    grid = StepGrid(spec, clearance=False)
    problems = geometry.violations(wanted, clearance=False, allowance_mm=_TYPING_ALLOWANCE_MM) or grid.out_of_reach(
        wanted
    )
    for problem in problems:
        tree.report(("array", "start"), problem)
    return wanted if problems else grid.snap(wanted)


def build_hardware(tree: YamlTree, lab: LabFile, geometry: Geometry) -> Hardware | None:
    motors = {name: _axis_fields(motor, geometry.wavelength_mm) for name, motor in lab.motors.items()}
    try:
        wiring = [
            _wiring(name, section, geometry, len(lab.controllers) == 1) for name, section in lab.controllers.items()
        ]
        rig = build_rig(geometry, motors, wiring)
        return Hardware(rig, _start(tree, lab.array, rig), tree.path.absolute())
    except RigError as error:
        for place, text in error.problems:
            tree.report(place, text)
    except InputError as error:
        tree.report(("motors",), str(error))
    return None


def load_hardware(path: str | os.PathLike[str]) -> Hardware:
    """Read only the rig from a config, so that a fault in its other sections does not keep it from moving."""
    tree = YamlTree(Path(path))
    root = tree.root
    if isinstance(root, dict):
        root = {key: value for key, value in root.items() if key not in _NOT_HARDWARE} | {"channel": _STAND_IN_CHANNEL}
    lab, faulty = sound_sections(tree, root)
    geometry = lab and build_geometry(tree, lab.array)
    hardware = build_hardware(tree, lab, geometry) if lab and geometry and not faulty else None
    tree.raise_problems()
    assert hardware is not None
    return hardware
