"""What a config may say about the lab's own stages."""

from tlma_ctrl.controllers.family import Family
from tlma_ctrl.controllers.python.adapter import PythonAdapter

PYTHON = Family(
    name="python",
    adapter=PythonAdapter,
    channel_pattern=r"s\d+(\.e\d+)?",
    channel_form="`axes` as a list of axis names, such as [s1, s2]",
    on_serial_port=False,
    # Stages take millimetres, so a step is only the grid that targets and readings are rounded to.
    motor_defaults={"steps_per_mm": 10_000.0},
    axis_problems=lambda axis: (
        [] if axis.channel == axis.name else ["Python stages have no channels; write `axes` as a list of axis names"]
    ),
)
