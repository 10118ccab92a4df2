"""A rig as plans and run logs store it."""

from dataclasses import asdict
from typing import Any

from tlma_ctrl.controllers.channel_checks import checked_rig
from tlma_ctrl.files.problems import dotted, raise_all
from tlma_ctrl.hardware.checks import RigError
from tlma_ctrl.hardware.spec import RigSpec


def rig_to_json(rig: RigSpec) -> dict[str, Any]:
    data = asdict(rig)
    for controller in data["controllers"]:
        del controller["report_resolution_mm"]
    return data


def sound_rig(rig: RigSpec, where: str) -> RigSpec:
    """A rig just read from the file `where`, checked as a config's would be."""
    try:
        return checked_rig(rig)
    except RigError as error:
        raise_all([f"{where}: rig: {dotted(place)}: {text}" for place, text in error.problems])
        raise
