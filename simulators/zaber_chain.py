"""A daisy chain speaking Zaber ASCII. It is modelled on the vendor's clients, not firmware.

Options: `late_s` delays every reply, and `parked` starts every axis parked.
"""

import random
import re
from dataclasses import dataclass, field
from functools import partial

from .bank import MotorBank
from .board import Board
from .motor import Motor, Stop
from .spec import ControllerSpec

SPEED_UNITS_PER_STEP_S = 1.6384
ACCEL_UNITS_PER_STEP_S2 = 1.6384 / 10_000
_FLAGS_BY_PRIORITY = ("FD", "FS", "FE", "WL", "WM", "WR", "WH", "NI")
_OUTLAST_CLEARING = {"FD", "WM", "WR", "WH"}
_STEPS_LOST_IN_A_HALT = 64  # one full step
_LONGEST_REQUEST = 80
_REQUEST = re.compile(r"(?:(\d+)(?: +(\d+)(?: +(\d+|--))?)?(?= |$))? *(.*)", re.ASCII)


def _checksum(text: str) -> str:
    return f"{-sum(text.encode('latin-1')) & 0xFF:02X}"


class _Rejected(Exception):
    pass


@dataclass
class _Axis:
    motor: Motor
    device: "_Device"
    number: int
    settings: dict[str, int]
    flags: set[str] = field(default_factory=set)
    homing: bool = False
    parked: bool = False
    stopping: bool = False
    heading_for_sensor: bool = False  # in a move without a reference
    settled_off: int = 0  # what a closed-loop stage reads beside its target
    # A new move takes over from the one in progress once that has braked.
    next_move: tuple[int, int, int] | None = None


@dataclass
class _Device:
    address: int
    settings: dict[str, int]
    axes: dict[int, _Axis] = field(default_factory=dict)


class ZaberChain(Board):
    def __init__(self, spec: ControllerSpec, bank: MotorBank) -> None:
        super().__init__(spec, bank)
        self.devices: dict[int, _Device] = {}
        self._by_motor: dict[Motor, _Axis] = {}
        self.version = (7, 42)
        self.late_s: float = spec.options.get("late_s", 0.0)
        self._pending = b""
        first_serial = random.Random(spec.identity).randrange(10_000, 2**31)
        for channel, motor in sorted(self.motors.items(), key=lambda item: float(item[0])):
            address, _, number = channel.partition(".")
            serial = spec.zaber_serials.get(address, first_serial + int(address))
            # Alerts are on, so that a host meets them between replies.
            shared = {"system.serial": serial, "deviceid": 50_000, "comm.alert": 1, "comm.checksum": 2}
            device = self.devices.setdefault(int(address), _Device(int(address), shared))
            axis = _Axis(motor, device, int(number or 1), self._axis_settings(motor))
            axis.parked = bool(spec.options.get("parked"))
            device.axes[axis.number] = self._by_motor[motor] = axis
            device.settings["system.axiscount"] = max(device.axes)
            motor.on_stop = partial(self._stopped, axis)

    @staticmethod
    def _axis_settings(motor: Motor) -> dict[str, int]:
        spec = motor.spec
        return {
            "limit.min": 0,
            "limit.max": spec.range_steps,
            "limit.home.preset": 0,
            "resolution": 64,
            "knob.enable": 0,
            "maxspeed": max(1, round(spec.speed_mm_s * spec.steps_per_mm * SPEED_UNITS_PER_STEP_S)),
            "accel": max(1, round(spec.acceleration_mm_s2 * spec.steps_per_mm * ACCEL_UNITS_PER_STEP_S2)),
            "limit.approach.maxspeed": max(
                1, round(spec.homing_speed_mm_s * spec.steps_per_mm * SPEED_UNITS_PER_STEP_S)
            ),
        }

    def power_cycle(self) -> None:
        self.halt_motors()
        self._pending = b""
        for axis in self._by_motor.values():
            axis.homing, axis.heading_for_sensor, axis.next_move = False, False, None
            if axis.parked:
                continue
            axis.flags, axis.settled_off = {"WR"}, 0
            axis.motor.rezero(axis.settings["limit.max"])  # an unhomed stage reads a plausible position

    def trip_limit(self, motor: Motor) -> None:
        self._fail(self._by_motor[motor], "WL")

    def stall(self, motor: Motor) -> None:
        self._fail(self._by_motor[motor], "FS")

    def _fail(self, axis: _Axis, flag: str) -> None:
        # The reference (WR) is not dropped: whether real firmware drops it is unconfirmed.
        axis.flags.add(flag)
        axis.homing, axis.next_move = False, None
        axis.motor.halt(self.bank.now_s)

    def _stopped(self, axis: _Axis, outcome: Stop) -> None:
        homing, axis.homing, axis.stopping = axis.homing, False, False
        if axis.heading_for_sensor and axis.motor.switch_closed:
            axis.motor.rezero()
            axis.flags = axis.flags - {"WR"} | {"WH"}
        axis.heading_for_sensor = False
        if homing and outcome in (Stop.FOUND_SWITCH, Stop.LEFT_SWITCH) and not axis.motor.switch_closed:
            self._home(axis)
        elif homing and outcome is Stop.FOUND_SWITCH:
            axis.motor.rezero()
            axis.flags -= {"WR", "WH"}
        elif homing and outcome is Stop.ARRIVED:
            axis.flags.add("FE")
        spec = axis.motor.spec
        if outcome in (Stop.ARRIVED, Stop.FOUND_SWITCH) and spec.tolerance_mm * spec.steps_per_mm > 0.999:
            axis.settled_off = 1 if axis.motor.count % 2 else -1
        if axis.next_move:
            self._move(axis, *axis.next_move)
        if not axis.motor.moving and axis.device.settings["comm.alert"]:
            text = f"{axis.device.address:02} {axis.number} IDLE {self._top_flag([axis])}"
            self._emit("!", text, axis.device.settings["comm.checksum"] == 1)

    def _emit(self, kind: str, text: str, checksum: bool) -> None:
        line = f"{kind}{text}{':' + _checksum(text) if checksum else ''}\r\n".encode()
        if self.late_s:
            self.bank.after(self.late_s, partial(self.send, line))
        else:
            self.send(line)

    @staticmethod
    def _flags(axes: list[_Axis]) -> list[str]:
        return [flag for flag in _FLAGS_BY_PRIORITY if any(flag in axis.flags for axis in axes)]

    def _top_flag(self, axes: list[_Axis]) -> str:
        return [*self._flags(axes), "--"][0]

    def receive(self, data: bytes) -> None:
        *lines, rest = re.split(rb"[\r\n]", self._pending + data)
        self._pending = rest[-_LONGEST_REQUEST:]
        for line in lines:
            if b"/" in line:
                self._request(line[line.rindex(b"/") + 1 :].decode("latin-1"))

    def _request(self, text: str) -> None:
        # The checksum is optional, so only a colon in the right place marks one.
        has_checksum = text[-3:-2] == ":"
        if has_checksum:
            if text[-2:].upper() != _checksum(text[:-3]):
                return
            text = text[:-3]
        match = _REQUEST.fullmatch(text.strip(" "))
        if not match:
            return
        address, number, message_id = int(match[1] or 0), int(match[2] or 0), match[3]
        for device in self.devices.values():
            if address not in (0, device.address):
                continue
            axes = [axis for axis in device.axes.values() if number in (0, axis.number)]
            try:
                if not axes:
                    raise _Rejected("BADAXIS")
                verdict, data = "OK", self._run(device, number, axes, match[4].split())
            except _Rejected as rejection:
                verdict, data = "RJ", str(rejection)
            if message_id != "--":
                state = "BUSY" if any(axis.motor.moving for axis in axes) else "IDLE"
                head = f"{device.address:02} {number}" + (f" {int(message_id):02}" if message_id else "")
                mode = device.settings["comm.checksum"]
                text = f"{head} {verdict} {state} {self._top_flag(axes)} {data}"
                self._emit("@", text, mode == 1 or (mode == 2 and has_checksum))

    def _run(self, device: _Device, number: int, axes: list[_Axis], words: list[str]) -> str:
        match words:
            case []:
                pass
            case ["get", "version"]:
                return "{}.{:02}".format(*self.version)
            case ["get", name]:
                if name in device.settings and number:
                    raise _Rejected("DEVICEONLY")
                values = [device.settings[name]] if name in device.settings else [self._get(a, name) for a in axes]
                return " ".join(map(str, values))
            case ["set", name, value]:
                for settings in [device.settings] if name in device.settings else [axis.settings for axis in axes]:
                    if name not in settings:
                        raise _Rejected("BADCOMMAND")
                    settings[name] = self._numbers([value])[0]
            case ["warnings", *clear] if clear in ([], ["clear"]):
                flags = self._flags(axes)
                for axis in axes if clear else []:
                    axis.flags &= _OUTLAST_CLEARING
                return " ".join([f"{len(flags):02}", *flags])
            case ["stop"]:
                for axis in axes:
                    self._stop(axis)
            case ["tools", "parking", "park" | "unpark" as action]:
                if number and self.version < (7, 0):
                    raise _Rejected("DEVICEONLY")
                for axis in axes:
                    axis.parked = action == "park"
            case ["tools", "parking", "state"] if self.version < (7, 0):
                return str(int(axes[0].parked))
            case ["driver", "enable"]:
                for axis in axes:
                    axis.flags.discard("FD")
            case ["home" | "move", *_] if any(axis.parked for axis in axes):
                raise _Rejected("PARKED")
            case ["home" | "move", *_] if any("FD" in axis.flags for axis in axes):
                raise _Rejected("DRIVERDISABLED")
            case ["home"]:
                for axis in axes:
                    self._home(axis)
            case ["move", "abs" | "rel" as kind, *values] if 1 <= len(values) <= (3 if self.version >= (7, 25) else 1):
                for axis in axes:
                    self._request_move(axis, kind, self._numbers(values))
            case _:
                raise _Rejected("BADCOMMAND")
        return "0"

    @staticmethod
    def _numbers(words: list[str]) -> list[int]:
        if not all(re.fullmatch(r"-?\d{1,10}", word, re.ASCII) for word in words):
            raise _Rejected("BADDATA")
        return [int(word) for word in words]

    def _get(self, axis: _Axis, name: str) -> int:
        live = {
            "pos": round(axis.motor.count) + axis.settled_off,
            "limit.home.triggered": int("WR" not in axis.flags),
            "limit.home.state": int(axis.motor.switch_closed),
        }
        if self.version >= (7, 0):
            live["parking.state"] = int(axis.parked)
        value = live.get(name, axis.settings.get(name))
        if value is None:
            raise _Rejected("BADCOMMAND")
        return value

    def _stop(self, axis: _Axis) -> None:
        motor, now_s = axis.motor, self.bank.now_s
        axis.next_move = None
        if not motor.moving:
            return
        axis.flags.add("NI")
        if axis.stopping and motor.speed(now_s) > 0:
            # A second stop ends the pulses at once, and the rotor does not stay with them.
            motor.halt(now_s)
            motor.miscount(-motor.heading * _STEPS_LOST_IN_A_HALT)
        else:
            axis.stopping = True
            motor.brake(now_s)

    def _home(self, axis: _Axis) -> None:
        axis.flags -= {"NI", "WM"}
        axis.homing, axis.next_move, axis.stopping, axis.settled_off = True, None, False, 0
        speed = min(axis.settings["limit.approach.maxspeed"], axis.settings["maxspeed"]) / SPEED_UNITS_PER_STEP_S
        if axis.motor.switch_closed and axis.motor.backlash_steps:
            self.bank.creep(
                axis.motor, min(axis.motor.steps_to_change(1), axis.settings["limit.max"]), speed, Stop.LEFT_SWITCH
            )
        else:
            self.bank.seek_switch(axis.motor, speed, round(1.2 * axis.settings["limit.max"]) + 100)

    def _request_move(self, axis: _Axis, kind: str, values: list[int]) -> None:
        settings = axis.settings
        target, speed, accel = [*values, *[0, settings["maxspeed"], settings["accel"]][len(values) :]]
        target += round(axis.motor.count) if kind == "rel" else 0
        if not settings["limit.min"] <= target <= settings["limit.max"] or min(speed, accel) < 1:
            raise _Rejected("BADDATA")
        if "WR" in axis.flags and self.version < (7, 0):
            raise _Rejected("BADDATA")
        if axis.motor.moving:
            axis.flags.add("NI")
            axis.homing, axis.next_move = False, (target, speed, accel)
            axis.motor.brake(self.bank.now_s)
        else:
            axis.flags -= {"NI", "WM"}
            self._move(axis, target, speed, accel)

    def _move(self, axis: _Axis, target: int, speed: int, accel: int) -> None:
        axis.next_move, axis.settled_off, motor = None, 0, axis.motor
        if "WR" in axis.flags:
            speed = min(speed, axis.settings["limit.approach.maxspeed"])
            axis.heading_for_sensor = target < motor.count
            if axis.heading_for_sensor:
                target = max(target, round(motor.count) - (0 if motor.switch_closed else motor.steps_to_change(-1)))
        self.bank.run_to(axis.motor, target, speed / SPEED_UNITS_PER_STEP_S, accel / ACCEL_UNITS_PER_STEP_S2)
