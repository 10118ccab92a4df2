"""Zaber ASCII: daisy chains and multi-axis devices."""

from collections.abc import Sequence
from dataclasses import replace

from tlma_ctrl.controllers.adapter import Identity, Inspection, Reading, SerialAdapter, is_rig_fingerprint
from tlma_ctrl.controllers.transport.link import Link
from tlma_ctrl.controllers.zaber import flags
from tlma_ctrl.controllers.zaber.brake import Brake
from tlma_ctrl.controllers.zaber.settings import Stage, accel_units, address, device_setting, inspect_axis, speed_units
from tlma_ctrl.controllers.zaber.wire import Chain, Reply, Request
from tlma_ctrl.errors import HardwareError, InputError
from tlma_ctrl.spec.homes import HomingCycle
from tlma_ctrl.spec.rig import Axis, Controller, RigSpec

_TRIES = 8
_SILENT_ROLL_CALLS = 4
_RESTART_S = 1.0  # a device restarts only once the line has been quiet for a moment
_FINGERPRINT_SETTING = "user.data.15"  # the last of those that newer firmware keeps for its user
_PARKED = "PARKED"
_REFUSALS_THAT_STAND = (_PARKED, "DRIVERDISABLED")  # any other may come of a damaged request


class ZaberAdapter(SerialAdapter):
    has_strong_checksum = False  # its 8-bit checksum is optional, and misses two flips that cancel
    counts_while_homing = True

    def __init__(self, link: Link, controller: Controller, spec: RigSpec | None) -> None:
        super().__init__(link, controller, spec)
        self._chain = Chain(link)
        braking_s = max((axis.speed_mm_s / axis.acceleration_mm_s2 for axis in self.axes.values()), default=0.0)
        self._brake = Brake(link, self._chain, braking_s)
        self._serials: dict[int, str] = {}
        self._rig_fingerprints: dict[str, int] = {}
        self._stages: dict[str, Stage] = {}
        self._homing: set[str] = set()
        # By axis, until it is homed: a device drops some flags by itself, but the position stays in doubt.
        self._doubts: dict[str, str] = {}
        self._counts_before_jog: dict[str, int] = {}

    def _roll_call(self, wanted: set[int]) -> set[int]:
        present: set[int] = set()
        for tries in range(1, _TRIES + 1):
            present |= self._chain.broadcast("").keys()
            if wanted <= present or (not present and tries == _SILENT_ROLL_CALLS):
                break
        if not present:
            raise self.no_greeting()
        return present

    def connect(self) -> Inspection:
        wanted = {address(axis)[0] for axis in self.axes.values()}
        present = self._roll_call(wanted)
        # Without a checksum, damage can make up a device.
        if unmapped := present - wanted - self._chain.checksumming:
            present -= unmapped - self._chain.broadcast("", enough=present).keys()
        self._brake.expect(present)
        self._serials = device_setting(self._chain, sorted(present), "system.serial")
        versions = device_setting(self._chain, sorted(wanted & present), "version")
        stored = device_setting(self._chain, sorted(wanted & present), _FINGERPRINT_SETTING)
        numbers = {str(device): int(text) for device, text in stored.items() if text.isdecimal()}
        self._rig_fingerprints = {unit: n for unit, n in numbers.items() if not n or is_rig_fingerprint(n)}
        found = Inspection("Zaber chain")
        for device in sorted(wanted):
            axes = [axis for axis in self.axes.values() if address(axis)[0] == device]
            if device in present:
                self._inspect_device(device, axes, versions.get(device, "?"), found)
            else:
                found.problems.append(
                    f"device {device} ({', '.join(axis.name for axis in axes)}) is missing from the chain; "
                    f"devices {sorted(present)} answer. "
                    "Check the daisy-chain cables and the numbers under `axes`"
                )
        if not wanted <= self._chain.checksumming and not found.problems:
            found.notes.append("replies carry no checksum; `/set comm.checksum 1` adds one")
        return found

    def _inspect_device(self, device: int, axes: Sequence[Axis], version: str, found: Inspection) -> None:
        serial, expected = self._serials.get(device), self.controller.serials.get(str(device))
        found.identity += f"; device {device}: serial {serial}, firmware {version}"
        if expected is not None and serial != str(expected):
            found.problems.append(
                f"device {device} has serial number {serial}, not {expected}; the chain was renumbered or recabled. "
                "Correct `axes` and `serials`"
            )
        for axis in axes:
            if stage := inspect_axis(self._chain, axis, version, self.rig.max_motor_steps(axis), found):
                self._stages[axis.name] = stage
                self.axes[axis.name] = replace(axis, homing_speed_mm_s=stage.homing_speed_mm_s)

    def identify(self) -> Identity:
        serials = {str(device): serial for device, serial in self._serials.items()}
        return Identity(serials=serials, rig_fingerprints=dict(self._rig_fingerprints))

    def store_rig_fingerprint(self, unit: str, fingerprint: int) -> None:
        for _ in range(_TRIES):  # a damaged request may store another number
            if not self._chain.ask(int(unit), 0, f"set {_FINGERPRINT_SETTING} {fingerprint}").accepted:
                return
            if device_setting(self._chain, [int(unit)], _FINGERPRINT_SETTING).get(int(unit)) == str(fingerprint):
                self._rig_fingerprints[unit] = fingerprint
                return

    def socket(self, axis: Axis) -> tuple[str, str]:
        device, number = address(axis)
        return str(device), str(number)

    def _ask_each(self, axes: Sequence[Axis], command: str) -> dict[str, Reply]:
        replies = self._chain.ask_all([Request(*address(axis), command) for axis in axes])
        return {axis.name: reply for axis, reply in zip(axes, replies, strict=True)}

    def switches(self, axes: Sequence[Axis]) -> dict[str, bool | None]:
        replies = self._ask_each(axes, "get limit.home.state")
        return {name: None if reply.number is None else bool(reply.number) for name, reply in replies.items()}

    def read(self, axes: Sequence[Axis]) -> dict[str, Reading]:
        replies = self._ask_each(axes, "get pos")
        for name, reply in replies.items():
            if reply.number is None and reply.checksummed:
                raise HardwareError(f"{name} on {self.link.title} gives no position: {reply.data}")
        replies |= self._ask_each([axis for axis in axes if replies[axis.name].number is None], "get pos")
        # A reply shows only its most urgent flag.
        flagged = [axis for axis in axes if replies[axis.name].flag not in flags.NOTHING_TO_ASK_ABOUT]
        raised = {name: reply.data.split()[1:] for name, reply in self._ask_each(flagged, "warnings").items()}
        return {axis.name: self._reading(axis, replies[axis.name], raised.get(axis.name, [])) for axis in axes}

    def _reading(self, axis: Axis, reply: Reply, raised: list[str]) -> Reading:
        steps, homing = -1 if reply.number is None else reply.number, axis.name in self._homing
        # Behind its sensor, a stage has missed it while homing and been counting against its end stop.
        lowest = -axis.overshoot_mm * axis.steps_per_mm - axis.tolerance_steps
        referenced = reply.number is not None and flags.UNHOMED.isdisjoint(raised) and steps >= lowest
        if homing and (reply.busy or (referenced and abs(steps) <= axis.tolerance_steps)):
            return Reading(steps, reply.busy, referenced)  # flags from before this homing are still up
        doubt = flags.first_doubt(raised)
        if doubt == reply.flag:  # it came twice, so it is no damage
            self._doubts.setdefault(axis.name, reply.flag)
        if doubt := doubt or self._doubts.get(axis.name):
            return Reading(steps, reply.busy, False, flags.cause(doubt, address(axis), homing))
        if axis.name in self._stages and self._stages[axis.name].parked:
            return Reading(steps, reply.busy, False, "is parked; homing unparks it")
        by_hand = flags.MANUAL_CONTROL in raised and reply.busy
        return Reading(steps, reply.busy, referenced, "is under manual control" if by_hand else None)

    def any_moving(self) -> bool:
        moving = self._brake.any_moving()
        if moving is None:
            raise self.link.silent() if self._brake.devices else self.no_greeting()
        return moving

    def prepare(self) -> None:
        self._homing.clear()

    def _start(self, axis: Axis, command: str, steps: int | None, jog: bool = False) -> str | None:
        """Send a motion command, and again only if readback shows that it did not run. Returns why it never did."""
        self._brake.release()
        request, refusal = Request(*address(axis), command), "no answer"
        for _ in range(_TRIES):
            reply = self._chain.try_once([request]).get(request)
            if reply and reply.accepted:
                return None
            refusal = reply.data if reply else refusal
            if refusal in _REFUSALS_THAT_STAND:
                break
            reading = self.read([axis])[axis.name]
            if reading.moving:
                return None
            if steps is not None and abs(reading.steps - steps) <= axis.tolerance_steps:
                return None
            if steps is not None and not jog and not reading.homed:
                return None  # the next reading names the fault
            self.link.on_resend()
        return refusal

    def _refused(self, axis: Axis, command: str, refusal: str) -> HardwareError:
        return HardwareError(f"{axis.name} on {self.link.title} refused `{command}`: {refusal}")

    def _move_command(self, axis: Axis, steps: int, speed_mm_s: float) -> str:
        if self._stages[axis.name].takes_move_options:
            return f"move abs {steps} {speed_units(axis, speed_mm_s)} {accel_units(axis)}"
        return f"move abs {steps}"

    def start_move(self, axis: Axis, steps: int) -> None:
        command = self._move_command(axis, steps, axis.speed_mm_s)
        if refusal := self._start(axis, command, steps):
            raise self._refused(axis, command, refusal)

    def can_home(self, cycle: HomingCycle, homing: Sequence[HomingCycle]) -> bool:
        return True

    def start_homing(self, cycle: HomingCycle) -> None:
        (axis,) = cycle.axes
        self._homing.add(axis.name)
        refusal = self._start(axis, "home", None)
        if refusal == _PARKED:
            self._unpark(axis)
            refusal = self._start(axis, "home", None)
        if refusal:
            self._homing.discard(axis.name)
            raise self._refused(axis, "home", refusal)
        self._stages[axis.name] = self._stages[axis.name]._replace(parked=False)

    def forget_homing(self, axes: Sequence[Axis]) -> None:
        """Restart the devices of those axes that are homed, since a device has no other way to drop its reference."""
        homed = [axis for axis in axes if axis.name in self._stages]
        for _ in range(_TRIES):
            readings = self.read(homed)
            if not (homed := [axis for axis in homed if readings[axis.name].homed]):
                return
            for device in {address(axis)[0] for axis in homed}:
                self._chain.post(device, 0, "system reset")
            self.link.pause(_RESTART_S)
        raise HardwareError(f"{homed[0].name} on {self.link.title} stays homed; switch it off and on")

    def _unpark(self, axis: Axis) -> None:
        device, number = address(axis)
        if not self._chain.ask(device, number, "tools parking unpark").accepted:
            self._chain.ask(device, 0, "tools parking unpark")  # older firmware parks a device as a whole

    def homing_steps(self, axis: Axis) -> int:
        return max(super().homing_steps(axis), self._stages[axis.name].end_steps)

    def finish_homing(self, axis: Axis) -> None:
        self._homing.discard(axis.name)
        self._chain.ask(*address(axis), "warnings clear")
        self._doubts.pop(axis.name, None)

    def interrupted_homing_steps(self, axis: Axis, before: Reading, now: Reading) -> int | None:
        # Meeting the sensor restarts the count, and so does a loss of power.
        tolerance = axis.tolerance_steps
        if now.steps > before.steps + tolerance or (now.steps <= tolerance and not before.homed):
            return None
        return abs(before.steps - max(now.steps, -round(axis.overshoot_mm * axis.steps_per_mm)))

    def jog_refusal(self, axis: Axis) -> str | None:
        stage = self._stages[axis.name]
        if not stage.takes_move_options:
            return f"{axis.name} cannot jog before it is homed: a slow move needs Zaber firmware 7.25. Home it first"
        if stage.parked:
            return f"{axis.name} is parked, so it cannot jog. Home it first, which unparks it"
        if doubt := self._doubts.get(axis.name):  # moving it could also make the device drop the flag
            return f"{axis.name} {flags.cause(doubt, address(axis))}. It cannot jog until it has been homed"
        return None

    def _count(self, axis: Axis) -> int:
        """Return the position counter at rest, once it has read the same twice."""
        count = None
        for _ in range(_TRIES):
            count, earlier = self._chain.ask(*address(axis), "get pos").number, count
            if count is not None and count == earlier:
                return count
        raise HardwareError(f"{axis.name} on {self.link.title} reads differently each time; its link is too noisy")

    def start_jog(self, axis: Axis, steps: int, speed_mm_s: float) -> None:
        if refusal := self.jog_refusal(axis):
            raise InputError(refusal)
        count = self._counts_before_jog[axis.name] = self._count(axis)
        if steps < 0 and self.switches([axis])[axis.name]:
            return
        if count + steps > self._stages[axis.name].end_steps:
            raise InputError(
                f"{axis.name} cannot jog past the far end of its stage, where it takes itself to be until it is homed. "
                "Jog it the other way, or home it first"
            )
        # Absolute, so that a repeat goes no further.
        target = max(0, count + steps)
        command = self._move_command(axis, target, speed_mm_s)
        refusal = self._start(axis, command, target, jog=True)
        if refusal == "BADDATA":
            raise InputError(f"{axis.name} on {self.link.title} does not move before it is homed. Home it first")
        if refusal:
            raise self._refused(axis, command, refusal)

    def finish_jog(self, axis: Axis) -> int | None:
        before = self._counts_before_jog.pop(axis.name, None)
        now = self._count(axis)
        if before is None or (now != before and self.switches([axis])[axis.name]):
            return None  # meeting the sensor restarts the count
        return now - before

    def send_stop(self) -> None:
        self._homing.clear()
        self._brake.apply()
