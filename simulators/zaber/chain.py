"""A daisy chain speaking Zaber ASCII. It is modelled on the vendor's clients, not firmware.

Options: `late_s` delays every reply, and `parked` starts every axis parked.
"""

import random
import re
from dataclasses import dataclass, field
from functools import partial

from ..board import Board
from ..physics.bank import MotorBank
from ..physics.motor import Motor
from ..spec import ControllerSpec
from .stage import Stage

_FLAGS_BY_PRIORITY = ("FD", "FS", "FE", "WL", "WM", "WR", "WH", "NI")
_LONGEST_REQUEST = 80
_RESET_AFTER_S = 0.2
_REQUEST = re.compile(r"(?:(\d+)(?: +(\d+)(?: +(\d+|--))?)?(?= |$))? *(.*)", re.ASCII)


def _checksum(text: str) -> str:
    return f"{-sum(text.encode('latin-1')) & 0xFF:02X}"


class _Rejected(Exception):
    pass


@dataclass
class _Device:
    address: int
    settings: dict[str, int]
    axes: dict[int, Stage] = field(default_factory=dict)


class ZaberChain(Board):
    def __init__(self, spec: ControllerSpec, bank: MotorBank) -> None:
        super().__init__(spec, bank)
        self.devices: dict[int, _Device] = {}
        self._by_motor: dict[Motor, Stage] = {}
        self.version = (7, 42)
        self.late_s: float = spec.options.get("late_s", 0.0)
        self._pending = b""
        first_serial = random.Random(spec.identity).randrange(10_000, 2**31)
        for channel, motor in sorted(self.motors.items(), key=lambda item: float(item[0])):
            address, _, number = channel.partition(".")
            serial = spec.zaber_serials.get(address, first_serial + int(address))
            # Alerts are on, so that a host meets them between replies.
            shared = {"system.serial": serial, "deviceid": 50_000, "comm.alert": 1, "comm.checksum": 2}
            shared["user.data.15"] = 0
            device = self.devices.setdefault(int(address), _Device(int(address), shared))
            stage = Stage(motor, bank, parked=bool(spec.options.get("parked")))
            stage.on_idle = partial(self._alert, device, int(number or 1))
            device.axes[int(number or 1)] = self._by_motor[motor] = stage
            device.settings["system.axiscount"] = max(device.axes)

    def power_cycle(self) -> None:
        self._pending = b""
        for stage in self._by_motor.values():
            stage.power_cycle()

    def trip_limit(self, motor: Motor) -> None:
        self._by_motor[motor].fail("WL")

    def stall(self, motor: Motor) -> None:
        self._by_motor[motor].fail("FS")

    def _alert(self, device: _Device, number: int) -> None:
        if device.settings["comm.alert"]:
            text = f"{device.address:02} {number} IDLE {self._top_flag([device.axes[number]])}"
            self._emit("!", text, device.settings["comm.checksum"] == 1)

    def _emit(self, kind: str, text: str, checksum: bool) -> None:
        line = f"{kind}{text}{':' + _checksum(text) if checksum else ''}\r\n".encode()
        if self.late_s:
            self.bank.after(self.late_s, partial(self.send, line))
        else:
            self.send(line)

    @staticmethod
    def _flags(axes: list[Stage]) -> list[str]:
        return [flag for flag in _FLAGS_BY_PRIORITY if any(flag in axis.flags for axis in axes)]

    def _top_flag(self, axes: list[Stage]) -> str:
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
            axes = [axis for each, axis in device.axes.items() if number in (0, each)]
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

    def _run(self, device: _Device, number: int, axes: list[Stage], words: list[str]) -> str:
        match words:
            case []:
                pass
            case ["get", "version"]:
                return "{}.{:02}".format(*self.version)
            case ["get" | "set", "user.data.15", *_] if self.version < (7, 0):
                raise _Rejected("BADCOMMAND")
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
                    axis.clear_warnings()
                return " ".join([f"{len(flags):02}", *flags])
            case ["system", "reset"] if not number:
                for axis in axes:
                    self.bank.after(_RESET_AFTER_S, axis.power_cycle)
            case ["stop"]:
                for axis in axes:
                    axis.stop()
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
                    axis.home()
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

    def _get(self, axis: Stage, name: str) -> int:
        live = {
            "pos": axis.position,
            "limit.home.triggered": int("WR" not in axis.flags),
            "limit.home.state": int(axis.motor.switch_closed),
        }
        if self.version >= (7, 0):
            live["parking.state"] = int(axis.parked)
        value = live.get(name, axis.settings.get(name))
        if value is None:
            raise _Rejected("BADCOMMAND")
        return value

    def _request_move(self, axis: Stage, kind: str, values: list[int]) -> None:
        settings = axis.settings
        target, speed, accel = [*values, *[0, settings["maxspeed"], settings["accel"]][len(values) :]]
        if kind == "rel":
            target += round(axis.motor.count)
        if not settings["limit.min"] <= target <= settings["limit.max"] or min(speed, accel) < 1:
            raise _Rejected("BADDATA")
        if "WR" in axis.flags and self.version < (7, 0):
            raise _Rejected("BADDATA")
        axis.move(target, speed, accel)
