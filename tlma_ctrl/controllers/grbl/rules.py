"""What a config may say about a GRBL board."""

from collections.abc import Iterator

from tlma_ctrl.controllers.family import Family
from tlma_ctrl.controllers.grbl.adapter import HOMED_MARK_FEED, GrblAdapter
from tlma_ctrl.hardware.spec import Axis


def _axis_problems(axis: Axis) -> Iterator[str]:
    if axis.pull_off_mm <= axis.backlash_mm:
        yield "pull_off must exceed backlash, or GRBL cannot leave its switch"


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
    simulator_fields=lambda rig, controller: {"grbl_build": controller.simulate_as, "grbl_feed": HOMED_MARK_FEED},
)
