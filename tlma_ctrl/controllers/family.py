"""What the rest of the program may know about a controller family."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from tlma_ctrl.controllers.adapter import Adapter
from tlma_ctrl.spec.rig import Axis, Controller, RigSpec


@dataclass(frozen=True, kw_only=True)
class Family:
    name: str  # the config's `protocol`
    adapter: Callable[[Any, Controller, RigSpec | None], Adapter]  # given a `Link`, or else `StageObjects`
    channel_pattern: str
    channel_form: str  # the pattern, in words
    # One spelling for each channel, so that a channel mapped twice shows.
    canonical_channel: Callable[[str], str] = str
    on_serial_port: bool = True  # if not, its axes are the user's stage objects
    motor_defaults: Mapping[str, float] = field(default_factory=dict)  # by field of `Axis`
    can_invert: bool = False
    pulls_off: bool = False
    axis_problems: Callable[[Axis], Iterable[str]] = lambda axis: ()
    report_resolution_mm: float = 0.0
    builds: tuple[str, ...] = ()  # the values of `simulate_as` that it adds
    # Further fields of the simulator's `ControllerSpec`.
    simulator_fields: Callable[[RigSpec, Controller], Mapping[str, Any]] = lambda rig, controller: {}
