"""Finds the rig's description in a config or a plan, and holds a plan to the config that it came from."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from tlma_ctrl.api.defaults import DEFAULT_CONFIG, DEFAULT_PLAN
from tlma_ctrl.errors import InputError, python_warning
from tlma_ctrl.hardware.changes import experiment_hints, metal_changes, pinning_lines, same_array
from tlma_ctrl.planner import plan_reader
from tlma_ctrl.planner.plan import Plan
from tlma_ctrl.spec.rig import Hardware, RigSpec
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
    """Return the rig just as a config or plan has it. No change of config may hinder stopping or simulating."""
    return current_hardware(path, as_planned=True)


def current_hardware(
    source: "RigSource | Hardware | None",
    as_planned: bool = False,
    dry_run: bool = False,
    warn: Callable[[str], None] = python_warning,
) -> Hardware:
    """Return the rig to drive. A plan takes on its config's harmless edits; others raise, or in a dry run warn."""
    described = _read(source) if source is None or isinstance(source, str | os.PathLike) else source
    if isinstance(described, Hardware):
        return described
    if not isinstance(described, Plan):
        if not hasattr(described, "rig"):
            raise InputError(f"expected a Config, a Plan or the path of one, not a {type(described).__name__}")
        return Hardware(described.rig, described.start, described.path)
    planned = Hardware(described.rig, described.start, described.config_path)
    if as_planned:
        return planned
    configs = filter(None, (described.config_path, described.first_config_path))
    rigs = {path: rig for path in configs if (rig := _rig_in(path, warn))}
    try:
        for path, rig in rigs.items():
            _require_current(described, path, rig)
    except InputError as error:
        if not dry_run:
            raise
        warn(next(line for line in str(error).split("\n") if "has changed since" in line))
        return planned
    if rigs:
        _warn_of_another_experiment(described, next(iter(rigs)), warn)
    return replace(planned, rig=next(iter(rigs.values()), described.rig))


def _rig_in(config: Path, warn: Callable[[str], None]) -> RigSpec | None:
    from tlma_ctrl.config.hardware import load_hardware

    try:
        return load_hardware(config).rig if os.path.isfile(config) else None
    except InputError as error:
        warn(f"the plan cannot be compared with its config: {str(error).splitlines()[0]}")
        return None


def _warn_of_another_experiment(plan: Plan, config: Path, warn: Callable[[str], None]) -> None:
    from tlma_ctrl.config.digests import section_digests
    from tlma_ctrl.config.yaml_tree import YamlTree

    now = section_digests(YamlTree(config)) if plan.config_digests else {}
    if changed := [name for name, digest in now.items() if plan.config_digests.get(name) != digest]:
        warn(
            f"the {' and the '.join(changed)} in {config} {'have' if changed[1:] else 'has'} changed since this plan "
            "was made, so it may no longer lead to the best layout; run `tlma-ctrl plan` again"
        )


def _require_current(plan: Plan, config: Path, now: RigSpec) -> None:
    if changes := _plan_changes(plan.rig, now):
        outdated = f"{config} has changed since this plan was made: {'; '.join(changes[:3])}"
        ways_out = (
            "Undo the edit, or plan again; a rig that was rebuilt also needs `tlma-ctrl home --new-rig`. "
            "If the plan's rig is the right one, use `execute --as-planned`"
        )
        raise InputError(
            "\n".join([*experiment_hints(plan.rig, now), outdated, *pinning_lines(plan.rig, now), ways_out])
        )
    try:
        plan.require_fit(now)
    except InputError as error:
        raise InputError(f"{config} has changed since this plan was made, and {error}") from error


def _sockets(spec: RigSpec) -> dict[str, tuple[str, str, str]]:
    """Return where each axis is plugged in. A controller goes by its first axis, since its name may change."""
    sockets: dict[str, tuple[str, str, str]] = {}
    for controller in spec.controllers:
        axes = spec.axes_of(controller.name)
        sockets |= {axis.name: (controller.protocol, axes[0].name, axis.channel) for axis in axes}
    return sockets


def _plan_changes(then: RigSpec, now: RigSpec) -> list[str]:
    if changes := metal_changes(then, now):
        return changes
    if not same_array(then.geometry, now.geometry):
        return ["the frequency is another"]
    before = _sockets(then)
    return [
        f"{axis} is on another controller or output" for axis, socket in _sockets(now).items() if socket != before[axis]
    ]
