"""Where a plan starts, if not at the config's `start`."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tlma_ctrl.api.connect import Connection, ConnectOptions
from tlma_ctrl.controllers.stages_file import load_stages
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import Layout
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.runlog.reader import read_run_ending
from tlma_ctrl.spec.rig import Hardware, RigSpec


class Start(NamedTuple):
    layout: Layout
    warnings: list[str]


def _on_steps(spec: RigSpec, layout: Layout) -> Layout:
    """Return the nearest layout on whole steps. With backlash or a tolerance, readings are only estimates."""
    return StepGrid(spec, clearance=False).snap(layout)


def _from_log(spec: RigSpec, path: Path) -> Start:
    log, warnings = read_run_ending(path), []
    if log.status == "cut off":
        warnings.append(f"{path} was cut off, so the plan starts where the axes were last seen")
    if log.status == "running":
        warnings.append(f"{path} is still being written, so the plan starts where the axes were last seen")
    if log.header.dry_run:
        warnings.append(f"{path} is the log of a dry run, so no real rig stands there; `plan --port` asks the rig")
    return Start(_on_steps(spec, log.last_layout(spec.geometry)), warnings)


def find_start(
    hardware: Hardware,
    from_log: Path | None,
    ports: list[str] | None,
    stages_file: Path | None,
    warn: Callable[[str], None],
) -> Start:
    """Return where the run of `from_log` left the rig, or else where the rig on those ports and stages stands now."""
    if from_log and (ports or stages_file):
        raise InputError("give either --from or --port, not both")
    if from_log:
        return _from_log(hardware.rig, from_log)
    options = ConnectOptions(port=ports, stages=load_stages(stages_file), warn=warn)
    with Connection.to(hardware, options).open_rig(command="plan") as rig:
        return Start(_on_steps(hardware.rig, rig.layout()), [])
