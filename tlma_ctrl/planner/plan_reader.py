"""Reads plan.json."""

import os
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from tlma_ctrl.errors import InputError
from tlma_ctrl.files.stored import Stored, StoredLayout, parse_object, require_version, validate
from tlma_ctrl.files.text import read_text
from tlma_ctrl.hardware.stored import validate_stored_spec
from tlma_ctrl.limits import MAX_PLAN_BYTES, MAX_PLAN_VALUES
from tlma_ctrl.planner.checker import check_plan
from tlma_ctrl.planner.moves import Move
from tlma_ctrl.planner.objective_figures import ObjectiveFigures
from tlma_ctrl.planner.plan import PLAIN_FIELDS, PLAN_VERSION, Plan
from tlma_ctrl.spec.rig import RigSpec

_WHAT = "a plan written by `tlma-ctrl plan`"


class _StoredMove(Stored):
    axis: str
    from_mm: float
    to_mm: float


class _StoredObjective(Stored):
    name: Literal["sum-rate", "worst-user"]
    weights: tuple[float, ...]
    bandwidth_hz: float | None
    phases: Literal["known", "unknown"]
    cases: int
    value: float
    start_value: float
    bound: float | None
    user_rates: tuple[float, ...]
    start_user_rates: tuple[float, ...]


class _StoredPlan(Stored):
    version: int
    method: str
    seed: int
    sum_rate: float
    start_sum_rate: float
    fixed_sum_rate: float | None
    upper_bound: float | None
    least_travel_mm: float | None = None
    max_travel_mm: Annotated[float, Field(ge=0)] | None = None
    min_rate: float | None = None
    why_unproven: str | None = None
    rate_interval: tuple[float, float] | None = None
    objective: _StoredObjective | None = None
    # These four are worked out again from the other fields.
    objective_value: float | None = None
    objective_bound: float | None = None
    displacement_mm: dict[str, float]
    duration_s: float
    start: StoredLayout
    target: StoredLayout
    moves: Annotated[list[_StoredMove], Field(fail_fast=True)]
    users: tuple[str, ...]
    user_rates: tuple[float, ...]
    start_user_rates: tuple[float, ...]
    combiners: Annotated[list[list[tuple[float, float]]], Field(fail_fast=True)]
    config: str | None = None
    config_absolute: str | None = None
    config_digests: dict[str, str] = Field(default_factory=dict)
    rig: RigSpec


def _configs(stored: _StoredPlan, path: Path) -> list[Path]:
    """Return the plan's configs: the one beside it, in case both were moved, and the one that it was made from."""
    places = [path.parent.absolute() / name for name in (stored.config, stored.config_absolute) if name]
    found = {os.path.realpath(place): place for place in places if os.path.isfile(place)}
    return list(found.values()) or places[:1]


def read_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a plan, and prove its moves safe again."""
    text, where = read_text(Path(path), MAX_PLAN_BYTES), os.fspath(path)
    if sum(map(text.count, ",[{")) > MAX_PLAN_VALUES:
        raise InputError(f"{where}: it has more values than the limit of {MAX_PLAN_VALUES}; it should be {_WHAT}")
    data = parse_object(text, where, _WHAT)
    require_version(data, PLAN_VERSION, where, _WHAT)
    stored = validate(_StoredPlan, data, where)
    configs = _configs(stored, Path(path))
    plan = Plan(
        rig=validate_stored_spec(stored.rig, where),
        config_path=configs[0] if configs else None,
        first_config_path=configs[1] if configs[1:] else None,
        config_digests=stored.config_digests,
        objective=ObjectiveFigures(**dict(stored.objective)) if stored.objective else None,
        start=stored.start.layout(),
        target=stored.target.layout(),
        moves=tuple(Move(move.axis, move.from_mm, move.to_mm) for move in stored.moves),
        combiners=tuple(tuple(complex(*weight) for weight in row) for row in stored.combiners),
        **{name: getattr(stored, name) for name in PLAIN_FIELDS},
    )
    try:
        check_plan(plan.rig, plan.start, plan.moves, plan.target)
    except InputError as error:
        raise InputError(f"{where}: the plan is not safe: {error}. Make it again with `tlma-ctrl plan`") from error
    return plan
