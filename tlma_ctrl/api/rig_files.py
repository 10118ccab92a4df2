"""Finds the rig's description in a config or a plan."""

from dataclasses import asdict
from pathlib import Path

from tlma_ctrl.api.defaults import DEFAULT_CONFIG, DEFAULT_PLAN
from tlma_ctrl.errors import InputError
from tlma_ctrl.hardware.spec import Hardware
from tlma_ctrl.planner.plan import Plan


def default_rig_file() -> Path | None:
    return next((path for path in (DEFAULT_CONFIG, DEFAULT_PLAN) if path.exists()), None)


def find_hardware(path: Path | None) -> Hardware:
    path = path or default_rig_file()
    if path is None:
        raise InputError(f"there is no {DEFAULT_CONFIG} or {DEFAULT_PLAN} here; name the rig's config with --config")
    if path.suffix.lower() == ".json":
        from tlma_ctrl.planner.plan_reader import load_plan

        plan = load_plan(path)
        return Hardware(plan.rig, plan.start)
    from tlma_ctrl.config.hardware import load_hardware

    return load_hardware(path)


def outdated_by_config(plan: Plan) -> str | None:
    """How the config that the plan came from now contradicts it. One that is gone or broken says nothing."""
    from tlma_ctrl.config.hardware import load_hardware

    try:
        if not (plan.config_path and plan.config_path.is_file()):
            return None
        now = load_hardware(plan.config_path).rig
    except (InputError, OSError, ValueError):
        return None
    changes = (
        ["the array"]
        if now.geometry != plan.rig.geometry
        else [
            f"{new.name}'s {key}"
            for new, old in zip(now.axes, plan.rig.axes, strict=True)
            for key, value in asdict(new).items()
            if value != getattr(old, key)
        ]
    )
    return (
        f"{plan.config_path.name} has changed since this plan was made ({', '.join(changes[:3])})" if changes else None
    )
