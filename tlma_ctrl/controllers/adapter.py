"""What the driver needs of a controller."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from tlma_ctrl.controllers.transport.connection import Connection
from tlma_ctrl.controllers.transport.link import Link, LinkDown
from tlma_ctrl.errors import InputError, TlmaError
from tlma_ctrl.spec.homes import HomingCycle
from tlma_ctrl.spec.rig import Axis, Controller, RigSpec

HOMING_MARGIN = 1.1
# A rig's fingerprint has 24 bits. Those above tell it from whatever another program has stored in its place.
RIG_FINGERPRINT_TAG = 0x54 << 24


def is_rig_fingerprint(number: int) -> bool:
    return number >> 24 << 24 == RIG_FINGERPRINT_TAG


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
    lapses: list[str] = field(
        default_factory=list
    )  # breaches of contract that the adapter meets later, and works around


@dataclass(frozen=True)
class Identity:
    """What tells this controller from others of its kind, whichever port it is on."""

    # Unique to the hardware, and kept over a loss of power. By unit: "" is a whole board, others are as in `socket`.
    serials: Mapping[str, str] = field(default_factory=dict)
    label: str | None = None  # a stored name, which another board may carry too
    fingerprint: str | None = None  # of stored settings, which change and may be alike
    homed_as: str | None = None  # another controller of this rig, if the board was homed as that one
    # By unit, for those that have room for one: the fingerprint of the rig that it was last homed in, or 0.
    rig_fingerprints: Mapping[str, int] = field(default_factory=dict)


class Adapter(ABC):
    """Raises `LinkDown` when the controller cannot be reached, and `HardwareError` when it refuses."""

    # Whether a single reply can be believed. If not, the driver asks twice before it acts on one.
    has_strong_checksum = True
    has_watchdog = False
    counts_while_homing = False  # whether `Reading.steps` goes on counting during a homing
    confirms_home = False  # whether its own homing is known to leave the switch and touch it again
    backs_off_to_home = False  # whether `start_homing_again` can leave the switch first
    # Whether any fault, reset or loss of the host halts all its homing axes at once, so that one may follow another.
    halts_together = False
    poll_interval_s = 0.02

    def __init__(self, link: Connection, controller: Controller, spec: RigSpec | None) -> None:
        """Set up an adapter for one controller. Without a `spec`, it can only stop."""
        self.link, self.controller, self._spec = link, controller, spec
        # `connect` lowers speeds here to what the controller will really do.
        self.axes = {axis.name: axis for axis in spec.axes_of(controller.name)} if spec else {}

    @property
    def rig(self) -> RigSpec:
        assert self._spec is not None
        return self._spec

    @abstractmethod
    def connect(self) -> Inspection:
        """Identify the controller and compare it with the config. Starts no motion and stores nothing."""

    def identify(self) -> Identity:
        """Return what `connect` or a later `prepare` learnt of the controller, problems or not. Sends nothing."""
        return Identity()

    @property
    def wants_name(self) -> bool:
        """Whether only a name, which it does not have yet, could tell this board from others of its kind."""
        return False

    def how_to_name(self) -> str:
        """Return a note that asks the user to give this board a name, and says how."""
        return ""

    def store_name(self, name: str) -> None:
        """Store a name on the board, where it outlasts a loss of power. Raises InputError for a name it cannot keep."""
        raise InputError(f"{self.link.title} cannot store a name")

    def store_rig_fingerprint(self, unit: str, fingerprint: int) -> None:  # noqa: B027
        """Store it on a unit that has room for one, where it outlasts a loss of power. The rig is homed and at rest."""

    def socket(self, axis: Axis) -> tuple[str, str]:
        """Return the unit that drives `axis`, as a key of `Identity.serials`, and the output on that unit."""
        return "", axis.channel

    def switches(self, axes: Sequence[Axis]) -> dict[str, bool | None]:
        """Tell whether each home switch is closed, homed or not; None where the controller does not tell."""
        return dict.fromkeys((axis.name for axis in axes), None)

    @abstractmethod
    def read(self, axes: Sequence[Axis]) -> dict[str, Reading]:
        """Return fresh readings of `axes`, and of any others that come with them."""

    @abstractmethod
    def prepare(self) -> None:
        """Get ready to move, while at rest. This never makes a lost position look known."""

    @abstractmethod
    def start_move(self, axis: Axis, steps: int) -> None: ...

    @abstractmethod
    def start_homing(self, cycle: HomingCycle) -> None: ...

    def start_homing_again(self, axis: Axis, back_off_steps: int) -> None:
        """Home an axis that has just homed. First back off until its switch opens, by `back_off_steps` at most."""
        self.start_homing(HomingCycle(((axis,),)))

    @abstractmethod
    def forget_homing(self, axes: Sequence[Axis]) -> None:
        """Make `axes` count as not homed, for later programs too. Call it at rest. It may un-home others."""

    def jog_refusal(self, axis: Axis) -> str | None:
        """Return why this controller cannot move `axis` before it is homed, with the way out; None if it can."""
        return f"{self.link.title} cannot move an axis that is not homed; home {axis.name} first"

    def start_jog(self, axis: Axis, steps: int, speed_mm_s: float) -> None:
        """Move an axis that is not homed by `steps`, positive away from its switch. It stays not homed.

        It stops at its switch, which is no fault. `read` shows it moving until then. While other axes of the rig
        are not homed, `axis` may be a homed one; it stays homed only if the controller keeps its true position.
        """
        raise InputError(self.jog_refusal(axis))

    def finish_jog(self, axis: Axis) -> int | None:
        """End a jog that has come to rest. Returns the steps that it went, if the controller tells."""
        return None

    @abstractmethod
    def send_stop(self) -> None:
        """Brake every axis, without waiting for an answer. Called again and again until `any_moving` is false."""

    @abstractmethod
    def any_moving(self) -> bool:
        """Tell whether anything on the port moves, mapped or not."""

    def can_start(self, axis: Axis, moving: Sequence[Axis]) -> bool:
        """Tell whether `axis` may start while this controller's `moving` axes run."""
        return True

    def can_home(self, cycle: HomingCycle, homing: Sequence[HomingCycle]) -> bool:
        """Tell whether `cycle` may start while this controller's `homing` cycles run."""
        return not homing

    def guards(self, neighbour: Axis) -> bool:
        """Tell whether the controller itself refuses to close on `neighbour`, or to move once that is not homed."""
        return False

    def homing_cycles(self) -> list[HomingCycle]:
        return [HomingCycle(((axis,),)) for axis in self.axes.values()]

    def homing_steps(self, axis: Axis) -> int:
        # Not cut to `travel`, which may have been lowered while the axis stood beyond it.
        return round(HOMING_MARGIN * self.rig.max_motor_steps(replace(axis, travel_mm=None)) + axis.steps_per_mm)

    def homing_time_s(self, axis: Axis) -> float:
        return self.homing_steps(axis) / axis.steps_per_mm / self.axes[axis.name].homing_speed_mm_s

    def finish_homing(self, axis: Axis) -> int | None:
        """End a homing that has succeeded. Returns the count at which `axis` met its switch, if that is known."""
        return None

    def interrupted_homing_steps(self, axis: Axis, before: Reading, now: Reading) -> int | None:
        """Return how far `axis` went in a homing that was stopped, from readings before and after; None if unknown."""
        return None

    def commands_to_reverse(self, axes: Sequence[Axis]) -> list[str]:
        """Return what the user can send to make these motors turn the other way; none if no setting does that."""
        return []

    def commands_to_invert_switches(self, axes: Sequence[Axis]) -> list[str]:
        """Return what the user can send to invert just these switches, if any setting does that."""
        return []

    def keep_alive(self) -> None:  # noqa: B027
        """Feed the watchdog if that is due, without waiting. Called from inside any wait, this adapter's own too."""

    def close(self) -> None:  # noqa: B027
        """Release what the adapter itself holds. The motors are at rest."""


class SerialAdapter(Adapter):
    link: Link

    def no_greeting(self) -> TlmaError:
        """Return the error for a port on which this protocol got no answer."""
        advice = (
            f"Check that this is the right port, that `protocol: {self.controller.protocol}` is right, "
            f"and that its baud rate is {self.link.baud} (`baud` in the config)"
        )
        if self.link.bytes_heard:
            return InputError(
                f"{self.link.title} answers, but not as a {self.controller.protocol} controller. {advice}"
            )
        return LinkDown(f"{self.link.title} does not answer. Is it powered? {advice}")
