"""Zaber ASCII: daisy chains and multi-axis devices."""

import re
from collections.abc import Sequence
from dataclasses import replace

from tlma_ctrl.controllers.adapter import Inspection, Reading, SerialAdapter
from tlma_ctrl.controllers.link import Link
from tlma_ctrl.controllers.zaber.wire import Chain
from tlma_ctrl.errors import HardwareError
from tlma_ctrl.hardware.homes import HomingCycle
from tlma_ctrl.hardware.spec import Axis, Controller, RigSpec

SPEED_UNITS_PER_STEP_S = 1.6384
ACCEL_UNITS_PER_STEP_S2 = 1.6384 / 10_000
_FIRST_WITH_MOVE_OPTIONS = (7, 25)
_TRIES = 8
_UNHOMED_FLAGS = {"WR", "WH"}
# These, and every other flag that starts with F, put the position in doubt. They stay on the
# device until the axis has been homed again, so a later run sees them too.
_CAUSES = {
    "FS": "stalled",
    "FE": "had a limit error",
    "FQ": "has an encoder error",
    "FD": "has its driver disabled",
    "FO": "has its driver disabled",
    "FH": "was halted by the emergency stop",
    "FV": "has a supply voltage fault",
    "WL": "hit a limit sensor",
    "WS": "stalled and recovered",
    "WM": "was pushed while at rest",
}


def _address(axis: Axis) -> tuple[int, int]:
    device, _, number = axis.channel.partition(".")
    return int(device), int(number or 1)


class ZaberAdapter(SerialAdapter):
    trustworthy = False  # its 8-bit checksum is optional, and misses two flips that cancel

    def __init__(self, link: Link, controller: Controller, rig: RigSpec | None) -> None:
        super().__init__(link, controller, rig)
        self._chain = Chain(link)
        self._move_options: dict[str, str] = {}
        self._stage_steps: dict[str, int] = {}
        self._homing: Axis | None = None

    def _get(self, device: int, number: int, setting: str) -> str | None:
        reply = self._chain.ask(device, number, f"get {setting}")
        return reply.data if reply.accepted else None

    def _number(self, axis: Axis, setting: str) -> int | None:
        text = self._get(*_address(axis), setting) or ""
        return int(text) if re.fullmatch(r"-?\d+", text) else None

    def connect(self) -> Inspection:
        wanted = {_address(axis)[0] for axis in self.axes.values()}
        present: set[int] = set()
        for _ in range(_TRIES):
            present |= self._chain.roll_call().keys()
            if wanted <= present:
                break
        if not present:
            raise self.no_greeting()
        found = Inspection("Zaber chain")
        for device in sorted(wanted - present):
            names = ", ".join(axis.name for axis in self.axes.values() if _address(axis)[0] == device)
            found.problems.append(
                f"device {device} ({names}) is missing from the chain; devices {sorted(present)} answer. "
                "Check the daisy-chain cables and the numbers under `axes`"
            )
        for device in sorted(wanted & present):
            self._inspect_device(device, found)
        if not wanted <= self._chain.checksumming and not found.problems:
            found.notes.append("replies carry no checksum; `/set comm.checksum 1` adds one")
        return found

    def _inspect_device(self, device: int, found: Inspection) -> None:
        serial, version = self._get(device, 0, "system.serial"), self._get(device, 0, "version") or "?"
        found.identity += f"; device {device}: serial {serial}, firmware {version}"
        expected = self.controller.serials.get(str(device))
        if expected is not None and serial != str(expected):
            found.problems.append(
                f"device {device} has serial number {serial}, not {expected}; the chain was renumbered or "
                "recabled. Correct `axes` and `serials`"
            )
        takes_options = tuple(map(int, re.findall(r"\d+", version))) >= _FIRST_WITH_MOVE_OPTIONS
        for axis in list(self.axes.values()):
            if _address(axis)[0] == device:
                self._inspect_axis(axis, takes_options, found)

    def _inspect_axis(self, axis: Axis, takes_options: bool, found: Inspection) -> None:
        device, number = _address(axis)
        limit = self._number(axis, "limit.max")
        if limit is None:
            found.problems.append(f"{axis.name}: device {device} has no axis {number}; correct `axes`")
            return
        self._stage_steps[axis.name] = limit
        if limit < (needed := self.rig.max_motor_steps(axis)):
            found.problems.append(
                f"{axis.name}: the stage ends at {limit} microsteps ({limit / axis.steps_per_mm:.3f} "
                "mm at this "
                f"steps_per_mm), and the array needs {needed}. Correct steps_per_mm, "
                "or state the stage's `travel`"
            )
        speed = max(1, round(axis.speed_mm_s * axis.steps_per_mm * SPEED_UNITS_PER_STEP_S))
        accel = max(1, int(axis.acceleration_mm_s2 * axis.steps_per_mm * ACCEL_UNITS_PER_STEP_S2))
        self._move_options[axis.name] = f" {speed} {accel}" if takes_options else ""
        stored_speed = self._number(axis, "maxspeed") or speed
        if not takes_options:
            stored_accel = self._number(axis, "accel") or accel
            for setting, stored, wanted in (("maxspeed", stored_speed, speed), ("accel", stored_accel, accel)):
                if abs(stored - wanted) > 1 + wanted / 100:
                    found.problems.append(
                        f"{axis.name}: this firmware moves at its stored {setting} of {stored}, "
                        "and the config "
                        f"means {wanted}. Send `/{device} {number} set {setting} {wanted}`"
                    )
        if self._number(axis, "limit.home.preset"):
            found.problems.append(f"{axis.name}: home must read 0. Send `/{device} {number} set limit.home.preset 0`")
        if self._number(axis, "knob.enable"):
            found.notes.append(
                f"{axis.name}: its knob can move it; `/{device} {number} set knob.enable 0` prevents that"
            )
        approach = min(stored_speed, self._number(axis, "limit.approach.maxspeed") or stored_speed)
        self.axes[axis.name] = replace(axis, homing_speed_mm_s=approach / SPEED_UNITS_PER_STEP_S / axis.steps_per_mm)

    def _read(self, axis: Axis) -> Reading:
        reply = self._chain.ask(*_address(axis), "get pos")
        if not reply.accepted or not re.fullmatch(r"-?\d+", reply.data):
            if reply.checksummed:
                raise HardwareError(f"{axis.name} on {self.link.title} gives no position: {reply.data}")
            reply = self._chain.ask(*_address(axis), "get pos")
        steps = int(reply.data) if re.fullmatch(r"-?\d+", reply.data) else -1
        # A reply shows only its most urgent flag.
        flags = [] if reply.flag in ("--", "NI") else self._chain.ask(*_address(axis), "warnings").data.split()[1:]
        # Behind its sensor, a stage has missed it while homing and been counting against its end stop.
        referenced = not _UNHOMED_FLAGS.intersection(flags) and steps >= -axis.overshoot_mm * axis.steps_per_mm
        if axis == self._homing and (reply.busy or (referenced and steps == 0)):
            return Reading(steps, reply.busy, referenced)  # flags from before this homing are still up
        for flag in flags:
            if flag in _CAUSES or flag.startswith("F"):
                cause = "did not find its home switch" if axis == self._homing and flag == "FE" else _CAUSES.get(flag)
                return Reading(steps, reply.busy, False, f"{cause or 'has a fault'} (Zaber flag {flag})")
        return Reading(
            steps, reply.busy, referenced, "is under manual control" if "NC" in flags and reply.busy else None
        )

    def read(self, axes: Sequence[Axis]) -> dict[str, Reading]:
        return {axis.name: self._read(axis) for axis in axes}

    def any_moving(self) -> bool:
        if self.axes:
            return any(self._chain.ask(device, 0, "").busy for device in {_address(a)[0] for a in self.axes.values()})
        replies = [reply for _ in range(3) for reply in self._chain.roll_call().values()]
        if not replies:
            raise self.no_greeting()
        return any(reply.busy for reply in replies)

    def prepare(self) -> None:
        self._homing = None

    def _start(self, axis: Axis, command: str, steps: int | None) -> None:
        """Send a motion command, and again only if readback shows that it did not run."""
        refusal = "no answer"
        for _ in range(_TRIES):
            reply = self._chain.try_once(*_address(axis), command)
            if reply and reply.accepted:
                return
            refusal = reply.data if reply else refusal
            reading = self._read(axis)
            if reading.moving or (steps is not None and (reading.steps == steps or not reading.homed)):
                return
            self.link.on_resend()
        raise HardwareError(f"{axis.name} on {self.link.title} refused `{command}`: {refusal}")

    def start_move(self, axis: Axis, steps: int) -> None:
        self._start(axis, f"move abs {steps}{self._move_options[axis.name]}", steps)

    def start_homing(self, cycle: HomingCycle) -> None:
        (self._homing,) = cycle.axes
        self._start(cycle.axes[0], "home", None)

    def homing_steps(self, axis: Axis) -> int:
        return max(super().homing_steps(axis), self._stage_steps[axis.name])

    def finish_homing(self, axis: Axis) -> None:
        self._homing = None
        self._chain.ask(*_address(axis), "warnings clear")

    def send_stop(self) -> None:
        self._homing = None
        self._chain.post(0, 0, "stop")
