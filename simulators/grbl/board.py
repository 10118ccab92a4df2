"""A simulated board with GRBL, grblHAL or FluidNC on it.

`ControllerSpec.options`:

    build_info      the name that `$I` shows
    settings        numbered settings that differ from those of a board set up for its motors
    items           the same for FluidNC's YAML file, by path
    axis_count      of grblHAL or FluidNC, if it has spare axes
    build_options   further letters of `[OPT:`, such as C for CoreXY
    homing_passes   of a GRBL built with other homing cycles
    kinematics      of grblHAL or FluidNC, if not Cartesian
    version         of FluidNC, or "0.9" for an old GRBL
    config_error    FluidNC finds a mistake in its file when it starts
    start_s         how long it takes to start, in which it hears nothing
"""

from functools import partial

from ..board import Board
from ..physics.bank import MotorBank
from ..physics.motor import Motor
from ..spec import ControllerSpec
from .firmware import Grbl, OldGrbl
from .fluidnc import FluidNc
from .hal import GrblHal

_FIRMWARES = {"stock": Grbl, "single-axis": Grbl, "grblhal": GrblHal, "fluidnc": FluidNc}
_ESP32_START = b"rst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)\r\n[MSG:INFO: Machine lab]\r\n"


class GrblBoard(Board):
    def __init__(self, spec: ControllerSpec, bank: MotorBank) -> None:
        super().__init__(spec, bank)
        self._answer: bytearray | None = None
        self._starts = self._started = 0
        kind = OldGrbl if spec.options.get("version") == "0.9" else _FIRMWARES[spec.grbl_build]
        self.firmware = kind(spec, bank, self._send)
        self.firmware.set_up()
        self.motors, self.settings = self.firmware.motors, self.firmware.settings

    def _send(self, data: bytes) -> None:
        if self._answer is None:
            self.send(data)
        else:
            self._answer += data

    def receive(self, data: bytes) -> None:
        if self._started != self._starts:
            return
        self._answer = answer = bytearray()  # sent as one piece, which is far quicker to simulate
        self.firmware.receive(data)
        self._answer = None
        self.send(bytes(answer))

    def power_cycle(self) -> None:
        self.firmware.motion.abort()
        self.forget_positions()
        self._starts += 1
        if start_s := self.spec.options.get("start_s"):
            if isinstance(self.firmware, FluidNc):
                self.send(_ESP32_START)
            self.bank.after(start_s, partial(self._start, self._starts))
        else:
            self._start(self._starts)

    def _start(self, number: int) -> None:
        if number == self._starts:
            self._started = number
            self.firmware.power_up()

    def trip_limit(self, motor: Motor) -> None:
        self.firmware.trip_limit(motor)

    def stall(self, motor: Motor) -> None:
        # GRBL cannot sense a stall; this is a closed-loop driver whose alarm is wired to the limit input.
        self.trip_limit(motor)
