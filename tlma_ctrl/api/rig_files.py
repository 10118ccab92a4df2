"""Finds the rig's description in a config or a plan, and holds a plan to the config that it came from."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from tlma_ctrl.api.defaults import DEFAULT_CONFIG, DEFAULT_PLAN
from tlma_ctrl.errors import InputError
from tlma_ctrl.hardware.changes import metal_changes, pinning_lines, same_array
from tlma_ctrl.hardware.spec import Hardware, RigSpec
from tlma_ctrl.planner import plan_reader
from tlma_ctrl.planner.plan import Plan
from tlma_ctrl.views.notebook import plan_png

if TYPE_CHECKING:
    from tlma_ctrl.config.model import Config

RigSource: TypeAlias = "Config | Plan | str | os.PathLike[str]"


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a plan, and prove its moves safe again."""
    return replace(plan_reader.read_plan(path), draw_png=plan_png)


def default_rig_file() -> Path | None:
    return next((path for path in (DEFAULT_CONFIG, DEFAULT_PLAN) if path.exists()), None)


def _read(path: str | os.PathLike[str] | None) -> Hardware | Plan:
    path = path or default_rig_file()
    if path is None:
        raise InputError(f"there is no {DEFAULT_CONFIG} or {DEFAULT_PLAN} here; name the rig's config with --config")
    if Path(path).suffix.lower() == ".json":
        return load_plan(path)
    from tlma_ctrl.config.hardware import load_hardware

    return load_hardware(path)


def find_hardware(path: str | os.PathLike[str] | None) -> Hardware:
    """Just as the file has it: for stopping and simulating, which no change of config may hinder."""
    return current_hardware(path, as_planned=True)


def current_hardware(
    source: "RigSource | Hardware | None", as_planned: bool = False, warn: Callable[[str], None] | None = None
) -> Hardware:
    """A plan takes on its config's harmless edits. Any other is an InputError, or with `warn` a warning."""
    described = _read(source) if source is None or isinstance(source, str | os.PathLike) else source
    if isinstance(described, Hardware):
        return described
    if not isinstance(described, Plan):
        if not hasattr(described, "rig"):
            raise InputError(f"expected a Config, a Plan or the path of one, not a {type(described).__name__}")
        return Hardware(described.rig, described.start, described.path)
    planned = Hardware(described.rig, described.start, described.config_path)
    if as_planned or not (now := _rig_in(described.config_path)):
        return planned
    if not (changes := _plan_changes(described.rig, now)):
        return replace(planned, rig=now)
    outdated = f"{described.config_path} has changed since this plan was made: {'; '.join(changes[:3])}"
    if warn is None:
        ways_out = (
            "Undo the edit, or plan again; a rig that was rebuilt also needs `tlma-ctrl home --new-rig`. "
            "If the plan's rig is the right one, use `execute --as-planned`"
        )
        raise InputError("\n".join([outdated, *pinning_lines(described.rig, now), ways_out]))
    warn(outdated)
    return planned


def _rig_in(config: Path | None) -> RigSpec | None:
    """A config that is gone or broken says nothing."""
    from tlma_ctrl.config.hardware import load_hardware

    try:
        return load_hardware(config).rig if config and config.is_file() else None
    except (InputError, OSError, ValueError):
        return None


def _plan_changes(then: RigSpec, now: RigSpec) -> list[str]:
    if changes := metal_changes(then, now):
        return changes
    if not same_array(then.geometry, now.geometry):
        return ["the frequency is another"]
    return [
        f"{new.name} is on another controller or channel"
        for old, new in zip(then.axes, now.axes, strict=True)
        if (old.controller, old.channel) != (new.controller, new.channel)
        or then.controller_named[old.controller].protocol != now.controller_named[new.controller].protocol
    ]
