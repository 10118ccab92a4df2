"""A rig as plans and run logs store it."""

from dataclasses import asdict
from typing import Any

from tlma_ctrl.files.problems import dotted, raise_all
from tlma_ctrl.hardware.output_checks import checked_spec
from tlma_ctrl.spec.checks import RigError
from tlma_ctrl.spec.rig import RigSpec


def rig_to_json(spec: RigSpec) -> dict[str, Any]:
    data = asdict(spec)
    for controller in data["controllers"]:
        del controller["report_resolution_mm"]
    return data


def validate_stored_spec(spec: RigSpec, where: str) -> RigSpec:
    """Check a rig that was read from the file `where` as a config's would be, and return it."""
    try:
        return checked_spec(spec)
    except RigError as error:
        raise_all([f"{where}: rig: {dotted(place)}: {text}" for place, text in error.problems])
        raise
