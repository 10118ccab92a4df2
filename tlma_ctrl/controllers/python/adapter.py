"""Drives the lab's own stage objects."""

import contextlib
import weakref
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from tlma_ctrl.controllers.adapter import Adapter, Identity, Inspection, Reading
from tlma_ctrl.controllers.python.mapping import mapping_problems, method_problems
from tlma_ctrl.controllers.python.motion import QUIET_S, STAY_AT_TARGET_S, Motion
from tlma_ctrl.controllers.python.stage import Stage, Status
from tlma_ctrl.controllers.transport.connection import WAIT_SLICE_S, StageObjects
from tlma_ctrl.errors import AxisFault, InputError
from tlma_ctrl.spec.homes import HomingCycle
from tlma_ctrl.spec.rig import Axis, Controller, RigSpec

# An object may open its device when it is first called.
_TIME_TO_OPEN_S = 3.0
# The longest that other controllers wait for their stop while these stages are told.
_STOP_HEAD_START_S = 0.02
_TRIES_TO_CONFIRM_A_STOP = 3
_LARGEST_NEAR_MISS_MM = 0.5  # a wider tolerance would only hide a stage that is stuck
_MOST_LAPSES = 4
_RARELY_S = 0.2

# Oldest first. Re-running a notebook cell opens a rig again without closing it, so the latest takes the objects over.
_connected: "list[weakref.ref[PythonAdapter]]" = []
# By id. These are not homed, whatever their flags say, also for a rig that is opened later.
_homing_unfinished: dict[int, object] = {}


def _serial_number(stage: Any) -> str | None:
    serial = getattr(stage, "serial_number", None)
    return str(serial) if isinstance(serial, str | int) and serial != "" else None


class PythonAdapter(Adapter):
    link: StageObjects

    def __init__(self, link: StageObjects, controller: Controller, spec: RigSpec | None) -> None:
        super().__init__(link, controller, spec)
        given = link.stages if isinstance(link.stages, Mapping) else {}
        names = [name for name in (self.axes if spec else given) if name in given]
        self._stages = {name: Stage(name, given[name], link.stops) for name in names}
        self._lapses: list[str] = []
        self._serials: dict[str, str] = {}
        self._latest: dict[str, Status] = {}
        self._answered_s: dict[str, float] = {}
        self._motions: dict[str, Motion] = {}
        self._failures: dict[str, list[AxisFault]] = {}  # in a row, while a stop is being confirmed

    def connect(self) -> Inspection:
        found = Inspection("Python stages", list(mapping_problems(self.link.stages, self.controller, self.rig)))
        found.lapses = self._lapses
        for name, stage in self._stages.items():
            found.problems += stage.ask("attribute look-up", partial(method_problems, name), _TIME_TO_OPEN_S)
        if any(other.is_driving for other in self._sharing_objects()):
            found.problems.append("another open rig is moving these stage objects; wait for it, or call its stop()")
        if found.problems:
            return found
        kinds = dict.fromkeys(type(stage.target).__name__ for stage in self._stages.values())
        found.identity += f" ({', '.join(kinds)})"
        for name, stage in self._stages.items():
            self._latest[name] = stage.status(_TIME_TO_OPEN_S)
            if serial := stage.ask("serial_number", _serial_number):
                self._serials[name] = serial
                found.identity += f"; {name}: serial {serial}"
        _connected.append(weakref.ref(self))
        return found

    @property
    def is_driving(self) -> bool:
        return any(motion.stopped_s is None for motion in list(self._motions.values()))

    @property
    def object_ids(self) -> set[int]:
        return {id(stage.target) for stage in self._stages.values()}

    def _sharing_objects(self) -> "list[PythonAdapter]":
        own = self.object_ids
        return [other for ref in list(_connected) if (other := ref()) and own & other.object_ids]

    def close(self) -> None:
        with contextlib.suppress(ValueError):
            _connected.remove(weakref.ref(self))

    def identify(self) -> Identity:
        return Identity(serials=dict(self._serials))

    def socket(self, axis: Axis) -> tuple[str, str]:
        return axis.name, ""

    def _status(self, name: str) -> Status:
        """Return the stage's own status, corrected by what it has been told to do."""
        stage, asked_s = self._stages[name], self.link.clock.now()
        status = self._latest[name] = stage.status()
        if motion := self._motions.get(name):
            if motion.goes_on(status, asked_s):
                status = status._replace(moving=True)
            else:
                self._motions.pop(name, None)
                if motion.stopped_s is None:
                    self._conclude(motion, status)
        return status._replace(homed=status.homed and id(stage.target) not in _homing_unfinished)

    def _conclude(self, motion: Motion, status: Status) -> None:
        name, miss_mm = motion.axis.name, motion.miss_mm(status)
        advice = f"If nothing is in its way and it does no better, raise its `tolerance` above {miss_mm:.4f} mm"
        if miss_mm > min(_LARGEST_NEAR_MISS_MM, motion.miss_mm(motion.before) / 2):
            advice = "Check that its motor is on, that no limit or obstacle holds it back, and that it counts in mm"
        if motion.arrived(status):
            if (lapse := motion.lapse()) and len(self._lapses) < _MOST_LAPSES:
                self._lapses.append(lapse)
            if motion.homing:
                _homing_unfinished.pop(id(self._stages[name].target), None)
        elif motion.homing and not status.homed:
            raise AxisFault(name, "did not find its home switch: its status() says neither moving nor homed")
        elif motion.homing:
            raise AxisFault(
                name, f"ended its homing at {status.position_mm:.4f} mm, where status() must give 0. {advice}"
            )
        elif status.homed:
            raise AxisFault(
                name,
                f"stopped {status.position_mm:.4f} mm from its home, and its target was {motion.target_mm:.4f} mm. "
                + advice,
            )

    def read(self, axes: Sequence[Axis]) -> dict[str, Reading]:
        readings = {}
        for axis in axes:
            rarely_asked = self.link.clock.now() > self._answered_s.get(axis.name, 0.0) + _RARELY_S
            position_mm, moving, homed = self._status(axis.name)
            # Among many slow stages, the next look would come too late for the move's deadline.
            if rarely_asked and (motion := self._motions.get(axis.name)) and motion.at_target:
                self.link.pause(STAY_AT_TARGET_S)
                position_mm, moving, homed = self._status(axis.name)
            self._answered_s[axis.name] = self.link.clock.now()
            readings[axis.name] = Reading(round(position_mm * axis.steps_per_mm), moving, homed)
        return readings

    def prepare(self) -> None:
        self._require_control()

    def _require_control(self) -> None:
        if self._sharing_objects()[-1:] != [self]:
            raise InputError("a later open_rig has taken these stage objects over; use that rig, or close it")

    def _begin(self, axis: Axis, target_mm: float | None) -> None:
        self._require_control()
        stage, before = self._stages[axis.name], self._latest[axis.name]
        # Noted first: a call that fails may have started the motor all the same.
        motion = self._motions[axis.name] = Motion(axis, target_mm, before, self.link.clock.now())
        try:
            if target_mm is None:
                _homing_unfinished[id(stage.target)] = stage.target
                stage.start_homing()
            else:
                stage.start_move(target_mm)
        finally:
            motion.active_s = self.link.clock.now()

    def start_move(self, axis: Axis, steps: int) -> None:
        self._begin(axis, steps / axis.steps_per_mm)

    def start_homing(self, cycle: HomingCycle) -> None:
        self._begin(cycle.axes[0], None)

    def forget_homing(self, axes: Sequence[Axis]) -> None:
        """Distrust the stages' homed flags while this program runs. A stage has no call that lowers its flag."""
        targets = [self._stages[axis.name].target for axis in axes if axis.name in self._stages]
        _homing_unfinished.update({id(target): target for target in targets})

    def can_home(self, cycle: HomingCycle, homing: Sequence[HomingCycle]) -> bool:
        return True

    def homing_time_s(self, axis: Axis) -> float:
        return super().homing_time_s(axis) + QUIET_S

    def interrupted_homing_steps(self, axis: Axis, before: Reading, now: Reading) -> int | None:
        """Return the travel only if the count plainly ran on. Some stages freeze or zero it when homing starts."""
        jitter_steps = axis.tolerance_mm * axis.steps_per_mm
        ran_on = now.steps > jitter_steps or abs(before.steps) <= jitter_steps
        gone_steps = before.steps - now.steps
        return gone_steps if ran_on and 2 * jitter_steps < gone_steps <= self.homing_steps(axis) else None

    def jog_refusal(self, axis: Axis) -> str:
        return (
            f"{axis.name} is a Python stage, which has no move that works before homing. "
            f"Try it with its own software, or run `tlma-ctrl home {axis.name}` first"
        )

    def send_stop(self) -> None:
        clock = self.link.clock
        for motion in list(self._motions.values()):
            if motion.stopped_s is None:
                motion.stopped_s = clock.now()
        calls = [
            stage.send_stop(urgent=name in self._motions or name not in self._latest or self._latest[name].moving)
            for name, stage in self._stages.items()
        ]
        move_on_s = clock.now() + _STOP_HEAD_START_S
        for stage, call in zip(self._stages.values(), calls, strict=True):
            while clock.now() < move_on_s and not stage.hangs and not call.done.wait(WAIT_SLICE_S):
                pass

    def any_moving(self) -> bool:
        """Tell whether a stage moves. One that cannot be asked is reported only once the others stand still."""
        unsettled = False
        for name, stage in self._stages.items():
            failures = self._failures.setdefault(name, [])
            if len(failures) >= _TRIES_TO_CONFIRM_A_STOP:
                continue
            try:
                moving = self._status(name).moving
                stage.require_stop_taken()
            except AxisFault as fault:
                failures.append(fault)
                moving = len(failures) < _TRIES_TO_CONFIRM_A_STOP
            else:
                failures.clear()
            unsettled = unsettled or moving
        if unsettled:
            return True
        faults = [failures[0] for failures in self._failures.values() if failures]
        self._failures.clear()
        if faults:
            raise faults[0]
        return False
