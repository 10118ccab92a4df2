"""What the driver needs of a controller."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from tlma_ctrl.controllers.link import Link, LinkDown
from tlma_ctrl.errors import InputError, TlmaError
from tlma_ctrl.hardware.homes import HomingCycle
from tlma_ctrl.hardware.spec import Axis, Controller, RigSpec

HOMING_MARGIN = 1.1


class Reading(NamedTuple):
    steps: int  # from home
    moving: bool
    homed: bool
    fault: str | None = None


@dataclass
class Inspection:
    identity: str
    problems: list[str] = field(default_factory=list)  # each forbids motion, and names its fix
    notes: list[str] = field(default_factory=list)


class Adapter(ABC):
    """Raises `LinkDown` when the controller cannot be reached, and `HardwareError` when it refuses."""

    # Whether a single reply can be believed. If not, the driver asks twice before it acts on one.
    trustworthy = True
    has_watchdog = False
    poll_interval_s = 0.02

    def __init__(self, link: Link, controller: Controller, rig: RigSpec | None) -> None:
        """Without a rig, an adapter can only stop."""
        self.link, self.controller, self._rig = link, controller, rig
        # `connect` lowers speeds here to what the controller will really do.
        self.axes = {axis.name: axis for axis in rig.axes_of(controller.name)} if rig else {}

    @property
    def rig(self) -> RigSpec:
        assert self._rig is not None
        return self._rig

    @abstractmethod
    def connect(self) -> Inspection:
        """Identify the controller and compare it with the config. Starts no motion and stores nothing."""

    @abstractmethod
    def read(self, axes: Sequence[Axis]) -> dict[str, Reading]:
        """Fresh readings of `axes`, and of any others that come with them."""

    @abstractmethod
    def prepare(self) -> None:
        """At rest, get ready to move. This never makes a lost position look known."""

    @abstractmethod
    def start_move(self, axis: Axis, steps: int) -> None: ...

    @abstractmethod
    def start_homing(self, cycle: HomingCycle) -> None: ...

    @abstractmethod
    def send_stop(self) -> None:
        """Brake every axis, without waiting for an answer."""

    @abstractmethod
    def any_moving(self) -> bool:
        """Whether anything on the port moves, mapped or not."""

    def can_start(self, axis: Axis, moving: Sequence[Axis]) -> bool:
        """Whether `axis` may start while this controller's `moving` axes run."""
        return True

    def guards(self, neighbour: Axis) -> bool:
        """Whether the controller itself refuses to close on `neighbour`, or to move once that is not homed."""
        return False

    def homing_cycles(self) -> list[HomingCycle]:
        return [HomingCycle(((axis,),)) for axis in self.axes.values()]

    def homing_steps(self, axis: Axis) -> int:
        return round(HOMING_MARGIN * self.rig.max_motor_steps(axis) + axis.steps_per_mm)

    def homing_time_s(self, axis: Axis) -> float:
        return self.homing_steps(axis) / axis.steps_per_mm / self.axes[axis.name].homing_speed_mm_s

    def finish_homing(self, axis: Axis) -> int | None:
        """Called once `axis` is home. Returns the count at which it met its switch, if the controller tells."""
        return None

    def no_greeting(self) -> TlmaError:
        """The error for a port on which this protocol got no answer."""
        advice = (
            f"Check that this is the right port, that `protocol: {self.controller.protocol}` is right, "
            f"and that its baud rate is {self.link.baud} (`baud` in the config)"
        )
        if self.link.bytes_heard:
            return InputError(
                f"{self.link.title} answers, but not as a {self.controller.protocol} controller. {advice}"
            )
        return LinkDown(f"{self.link.title} does not answer. Is it powered? {advice}")
