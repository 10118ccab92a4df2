"""What a config may say about a GRBL board."""

from collections.abc import Iterator
from typing import Any

from tlma_ctrl.controllers.family import Family
from tlma_ctrl.controllers.grbl.adapter import GrblAdapter
from tlma_ctrl.controllers.grbl.mark import Mark
from tlma_ctrl.spec.rig import Axis, Controller, RigSpec


def _axis_problems(axis: Axis) -> Iterator[str]:
    if axis.pull_off_mm <= axis.backlash_mm:
        yield "pull_off must exceed backlash, or GRBL cannot leave its switch"


def _simulator_fields(spec: RigSpec, controller: Controller) -> dict[str, Any]:
    mark = Mark.of(spec, controller.name, spec.axes_of(controller.name))
    return {"grbl_build": controller.simulate_as, "grbl_feed": mark.feed}


GRBL = Family(
    name="grbl",
    adapter=GrblAdapter,
    channel_pattern=r"[XYZABCUVW]",
    channel_form="an axis letter such as X, Y or Z",
    motor_defaults={"pull_off_mm": 1.0},  # GRBL's own default for $27
    pulls_off=True,
    axis_problems=_axis_problems,
    report_resolution_mm=0.001,
    builds=("single-axis", "stock", "grblhal", "fluidnc"),
    simulator_fields=_simulator_fields,
)
