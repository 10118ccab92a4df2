"""A plan: where the antennas go, in what order, and what that gains. It writes itself as plan.json."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tlma_ctrl.errors import InputError
from tlma_ctrl.files.output import write_whole
from tlma_ctrl.files.problems import raise_all
from tlma_ctrl.geometry import Layout, displacement_mm
from tlma_ctrl.hardware.changes import metal_changes, same_array
from tlma_ctrl.hardware.stored import rig_to_json
from tlma_ctrl.planner.checker import check_plan
from tlma_ctrl.planner.moves import Move
from tlma_ctrl.planner.objective_figures import ObjectiveFigures
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.planner.timing import move_times_s
from tlma_ctrl.spec.rig import RigSpec

PLAN_VERSION = 3
# The attributes that plan.json holds just as they are.
PLAIN_FIELDS = (
    "method",
    "seed",
    "sum_rate",
    "start_sum_rate",
    "fixed_sum_rate",
    "upper_bound",
    "least_travel_mm",
    "max_travel_mm",
    "min_rate",
    "why_unproven",
    "rate_interval",
    "users",
    "user_rates",
    "start_user_rates",
)
_DERIVED_FIELDS = ("objective_value", "objective_bound", "displacement_mm", "duration_s")


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Rates are in bit/s/Hz, computed at the positions the motors can reach.

    The sum-rates and the users' rates are always those at the carrier, with the paths' phases as given.
    """

    rig: RigSpec
    start: Layout
    target: Layout
    moves: tuple[Move, ...]
    method: str
    seed: int
    sum_rate: float
    start_sum_rate: float
    fixed_sum_rate: float | None  # of the fixed half-wavelength array
    upper_bound: float | None
    users: tuple[str, ...]
    user_rates: tuple[float, ...]
    start_user_rates: tuple[float, ...]
    combiners: tuple[tuple[complex, ...], ...]  # [user][antenna], unit-norm MMSE, at the target
    least_travel_mm: float | None = None  # no layout with the rate asked for needs less
    max_travel_mm: float | None = None  # the limit that the plan was made under
    min_rate: float | None = None  # the `objective_value` that keep_rate or min_rate asked for
    why_unproven: str | None = None  # completes "There is no bound, because"
    objective: ObjectiveFigures | None = None  # None if the plain sum-rate was maximised
    rate_interval: tuple[float, float] | None = None  # for noisy samples: holds the true `objective_value` to 90 %
    config_digests: dict[str, str] = field(default_factory=dict, compare=False, repr=False)
    config_path: Path | None = field(default=None, compare=False)
    # Where the config was when the plan was made, if `config_path` is another file beside a copy of the plan.
    first_config_path: Path | None = field(default=None, compare=False, repr=False)
    # Makes the picture that a notebook shows.
    draw_png: Callable[["Plan"], bytes] | None = field(default=None, compare=False, repr=False)

    @property
    def objective_value(self) -> float:
        """What was maximised, at the target."""
        return self.objective.value if self.objective else self.sum_rate

    @property
    def objective_bound(self) -> float | None:
        """A proven bound on `objective_value`, or None."""
        return self.objective.bound if self.objective else self.upper_bound

    @property
    def displacement_mm(self) -> dict[str, float]:
        return displacement_mm(self.start, self.target)

    @property
    def duration_s(self) -> float:
        """The motors' own time for the moves, one after another."""
        return sum(move_times_s(self.rig, self.moves))

    def require_fit(self, spec: RigSpec) -> None:
        """Raise InputError unless the plan is safe on `spec`, which may have more clearance or less travel."""
        if not same_array(self.rig.geometry, spec.geometry):
            raise InputError("the plan was made for another array than this rig's; plan again from this config")
        try:
            check_plan(spec, self.start, self.moves, self.target)
            grid = StepGrid(spec)
            raise_all(grid.out_of_reach(self.target)[:1])
            if (
                spec != self.rig
                and not metal_changes(self.rig, spec)
                and grid.snap(self.target) != StepGrid(self.rig).snap(self.target)
            ):
                raise InputError("its target lies a motor step too close for the new limits")
        except InputError as error:
            raise InputError(f"the plan does not fit this rig: {error}. Plan again from this config") from error

    def _repr_png_(self) -> bytes | None:
        return self.draw_png(self) if self.draw_png else None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan as JSON. An older file at `path` stays whole if this fails."""
        write_whole(path, _as_text(self, path).encode())


def plan_summary(plan: Plan) -> dict[str, Any]:
    """Return the plan as JSON values, without the combiners and the rig."""
    return {
        "version": PLAN_VERSION,
        **{name: getattr(plan, name) for name in (*PLAIN_FIELDS, *_DERIVED_FIELDS)},
        "objective": plan.objective and plan.objective._asdict(),
        "start": plan.start.to_json(),
        "target": plan.target.to_json(),
        "moves": [move._asdict() for move in plan.moves],
    }


def _entry(key: str, value: Any) -> str:
    """Return one key of the file, with a line for each move, user or axis, so that it reads and compares well."""
    if key in ("moves", "combiners", "axes") and value:
        return f'"{key}": [\n' + ",\n".join(f"    {json.dumps(item, allow_nan=False)}" for item in value) + "\n  ]"
    if key == "rig":
        return '"rig": {\n  ' + ",\n  ".join(_entry(*item) for item in value.items()) + "}"
    return f'"{key}": {json.dumps(value, allow_nan=False)}'


def _config_as_seen_from(plan: Plan, path: str | os.PathLike[str]) -> str | None:
    if plan.config_path is None:
        return None
    try:
        return Path(os.path.relpath(plan.config_path, Path(path).parent)).as_posix()
    except ValueError:  # they are on different drives
        return None


def _as_text(plan: Plan, path: str | os.PathLike[str]) -> str:
    combiners = [[(weight.real, weight.imag) for weight in row] for row in plan.combiners]
    data = {
        **plan_summary(plan),
        "combiners": combiners,
        "config": _config_as_seen_from(plan, path),
        "config_absolute": None if plan.config_path is None else os.path.abspath(plan.config_path),
        "config_digests": plan.config_digests,
        "rig": rig_to_json(plan.rig),
    }
    return "{\n  " + ",\n  ".join(_entry(*item) for item in data.items()) + "\n}\n"
